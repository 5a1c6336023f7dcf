"""`epitwin run`"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from epitwin._cli import options
from epitwin._cli.deliver import Export, deliver, interruptible


def command(
    scenario: options.ScenarioArgument,
    settings: options.Settings = None,
    runs: options.Runs = 100,
    draws: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A table with a column a parameter. Run k takes row k, going round."
        ),
    ] = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    csv: options.Csv = None,
    as_json: options.Json = False,
) -> None:
    """Run an ensemble of the agents. With --out, the same command finishes or extends it."""
    with interruptible(out):
        from epitwin._storage.folder import claim_folder
        from epitwin._storage.guard import check_outputs
        from epitwin._twins.draws import Draws
        from epitwin._twins.simulate import simulate
        from epitwin._twins.stored import settings_of

        loaded = options.scenario_from(scenario, settings)
        drawn = None if draws is None else Draws(loaded, draws)
        with claim_folder(out, "run", loaded, seed, settings=settings_of(None, drawn), outputs=[csv]):
            check_outputs([csv], draws)
            ensemble = simulate(
                loaded, runs, seed, draws=drawn, workers=workers, progress=True, out=out, scheduler=scheduler
            )
            table = Export("The runs are", csv, partial(ensemble.to_csv, extra=True))
            deliver(ensemble._findings(), out, as_json, table)
