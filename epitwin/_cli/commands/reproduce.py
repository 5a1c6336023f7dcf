"""`epitwin reproduce`"""

from typing import Annotated

import typer

from epitwin._cli import options
from epitwin._cli.deliver import deliver


def command(
    model: Annotated[
        str | None,
        typer.Argument(
            metavar="[MODEL]", help="A paper's built-in model, or viral_loads. The default is all."
        ),
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Add the papers' own population sizes, up to 40 million.")
    ] = False,
    runs: Annotated[
        int | None,
        typer.Option(
            "--runs", min=1, help="Runs in each ensemble. The default is as many as a verdict takes."
        ),
    ] = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Set the papers' published results beside the mean field and the agents. Exit with 1 on a disagreement."""
    from epitwin._storage.folder import claim_folder
    from epitwin._studies.compare.distance import DISAGREE
    from epitwin._studies.reproduce import models_of, reproduce

    with claim_folder(out, "reproduce", seed=seed, settings={"models": models_of(model)}) as seed:
        table = reproduce(model, full=full, runs=runs, seed=seed, workers=workers, progress=True)
        deliver(table.findings(), out, as_json)
    if table.count(DISAGREE):
        raise typer.Exit(1)
