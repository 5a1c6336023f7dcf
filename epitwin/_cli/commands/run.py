"""`epitwin run`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from epitwin._cli import options
from epitwin._cli.deliver import deliver, interruptible


def command(
    scenario: options.ScenarioArgument,
    settings: options.Settings = None,
    runs: options.Runs = 100,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Export a row for each run and day to this file.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Run an ensemble of the agents. With --out, the same command finishes or extends it."""
    with interruptible(out):
        from epitwin._storage.export import check_export_path
        from epitwin._storage.folder import claim_folder
        from epitwin._twins.simulate import simulate

        loaded = options.scenario_from(scenario, settings)
        with claim_folder(out, "run", loaded, seed):
            if csv is not None:
                check_export_path(csv, loaded)
            ensemble = simulate(
                loaded, runs, seed, workers=workers, progress=True, out=out, scheduler=scheduler
            )
            deliver(ensemble._findings(), out, as_json)
        if csv is not None:
            ensemble.to_csv(csv, extra=True)
            print(f"The runs are in {csv}", file=sys.stderr)
