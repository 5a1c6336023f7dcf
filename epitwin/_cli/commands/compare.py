"""`epitwin compare`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from epitwin._cli import options
from epitwin._cli.deliver import deliver, interruptible


def command(
    scenario: options.ScenarioArgument,
    settings: options.Settings = None,
    runs: options.Runs = 1000,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    figure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the figure here (.png, .svg or .pdf).")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Set the agents beside the mean field, and say whether they agree."""
    from epitwin._storage.folder import claim_folder
    from epitwin._studies.compare.comparison import compare
    from epitwin._twins.curves import check_figure_path

    if figure is not None:
        check_figure_path(figure)
    loaded = options.scenario_from(scenario, settings)
    with interruptible(out), claim_folder(out, "compare", loaded, seed):
        comparison = compare(loaded, runs, seed, workers=workers, progress=True, out=out, scheduler=scheduler)
        deliver(comparison._findings(), out, as_json)
    if figure is not None:
        comparison.plot().savefig(figure)
        print(f"The figure is in {figure}", file=sys.stderr)
    elif out is None:
        print("For the figure, add --figure compare.png or --out FOLDER.", file=sys.stderr)
