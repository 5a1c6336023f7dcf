"""`epitwin choose`"""

from typing import Annotated

import typer

from epispec.errors import InputError
from epitwin._cli import options
from epitwin._cli.deliver import deliver, figure_export


def command(
    scenarios: Annotated[
        list[str],
        typer.Argument(
            metavar="SCENARIO...", help="Files or built-in names. none is the first with no tests."
        ),
    ],
    settings: options.Settings = None,
    under: Annotated[
        list[str] | None,
        typer.Option(
            metavar="OUTCOME=LEVEL",
            help="Find the fewest tests a week that keep the mean of infections, peak or large_outbreak under this.",
        ),
    ] = None,
    open_days: Annotated[
        str | None,
        typer.Option(metavar="DAYS", help="The days that count as lost, as in mon,tue,wed,thu,fri."),
    ] = None,
    runs: Annotated[int, typer.Option(min=2, help="Runs for each scenario.")] = 2000,
    fixed_start: options.FixedStart = False,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    figure: options.Figure = None,
    as_json: options.Json = False,
) -> None:
    """Set whole programmes side by side: infections, tests, money and open days lost."""
    from epitwin._storage.folder import claim_folder
    from epitwin._storage.provenance import input_files
    from epitwin._studies.choose.comparing import compare_scenarios, labelled

    levels = None if under is None else dict(map(_level, under))
    loaded = labelled(scenarios, **options.settings_from(settings))
    first, *others = loaded.values()
    start = False if fixed_start else None
    job = {"labels": list(loaded), "under": levels, "open_days": open_days, "random_start": start}
    read = dict.fromkeys(file for other in others for file in input_files(other))
    with claim_folder(
        out, "choose", first, seed, settings=job, inputs=read, outputs=[figure], others=others
    ) as seed:
        comparison = compare_scenarios(
            loaded,
            runs,
            seed,
            under=levels,
            open_days=open_days,
            random_start=start,
            workers=workers,
            scheduler=scheduler,
            progress=True,
        )
        deliver(comparison._findings(), out, as_json, figure_export(figure, comparison.plot, "choice.png"))


def _level(text: str) -> tuple[str, float]:
    name, _, level = text.partition("=")
    try:
        return name.strip(), float(level)
    except ValueError:
        raise InputError(f"--under {text}: write OUTCOME=LEVEL, such as --under infections=100.") from None
