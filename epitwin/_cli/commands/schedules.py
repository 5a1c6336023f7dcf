"""`epitwin schedules`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from epispec.errors import InputError
from epitwin._cli import options
from epitwin._cli.deliver import Export, deliver, figure_export


def command(
    scenario: options.ScenarioArgument,
    settings: options.Settings = None,
    tests_per_week: Annotated[
        float | None, typer.Option(help="The budget. The default is what the scenario uses.")
    ] = None,
    every: Annotated[
        int | None, typer.Option(metavar="DAYS", help="Schedules repeat after this: about 28.")
    ] = None,
    schedules: Annotated[
        list[str] | None,
        typer.Option(
            "--schedule", metavar="NAME", help="Rank only this name or calendar file. May be repeated."
        ),
    ] = None,
    budgets: Annotated[
        list[float] | None,
        typer.Option("--budget", help="Tests a week for the plot. May be repeated; 0 leaves the others out."),
    ] = None,
    group_by: Annotated[str | None, typer.Option(metavar="ATTRIBUTE", help="What makes a group.")] = None,
    programme: Annotated[
        str | None, typer.Option(metavar="NAME", help="The [[testing]] that varies.")
    ] = None,
    optimize: Annotated[bool, typer.Option("--optimize", help="Search for the best calendar.")] = False,
    daily_cap: Annotated[int | None, typer.Option(help="With --optimize: the most tests on one day.")] = None,
    weekdays: Annotated[
        str | None,
        typer.Option(metavar="DAYS", help="With --optimize: the days with tests, as in mon,wed,fri."),
    ] = None,
    overbook: Annotated[
        bool,
        typer.Option("--overbook", help="With --optimize: make up for people who turn out to be exempt."),
    ] = False,
    effort: Annotated[
        float | None, typer.Option(help="With --optimize: multiplies the search's work.")
    ] = None,
    calendar: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="With --optimize: write the calendar to this CSV file."),
    ] = None,
    runs: Annotated[
        int | None,
        typer.Option(
            min=2, help="Runs for each schedule. The default is 2,000, or with --optimize goes by size."
        ),
    ] = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    figure: options.Figure = None,
    as_json: options.Json = False,
) -> None:
    """Rank testing schedules on an equal budget, or search for the best calendar."""
    from epitwin._storage.folder import claim_folder
    from epitwin._studies.schedules import compare_schedules, optimize_schedule

    for_search: dict[str, Any] = {
        "daily-cap": daily_cap,
        "weekdays": weekdays,
        "effort": effort,
        "calendar": calendar,
    }
    for_search["overbook"] = overbook or None
    if not optimize and (stray := [name for name, value in for_search.items() if value is not None]):
        raise InputError(
            f"--{stray[0]} goes with --optimize. To rank a calendar, give it as --schedule FILE."
        )
    if optimize and schedules:
        raise InputError("--optimize sets its calendar beside every named schedule. Remove --schedule.")
    if calendar is not None and (calendar.suffix.lower() != ".csv" or not calendar.parent.is_dir()):
        raise InputError(f"{calendar}: give a name that ends in .csv, in a folder that exists.")
    loaded = options.scenario_from(scenario, settings)
    given = {"every": every, "runs": runs, "effort": effort, "daily_cap": daily_cap, "weekdays": weekdays}
    shared: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    shared |= {"overbook": True} if overbook else {}
    shared |= {"tests_per_week": tests_per_week, "group_by": group_by, "programme": programme}
    job = {name: value for name, value in shared.items() if name != "runs"}
    job |= {"optimize": optimize, "schedules": schedules or []}
    with claim_folder(
        out,
        "schedules",
        loaded,
        seed,
        settings=job,
        inputs=map(Path, schedules or []),
        outputs=[calendar, figure],
    ) as seed:
        shared |= {"seed": seed, "budgets": budgets or None, "workers": workers, "scheduler": scheduler}
        if optimize:
            plan = optimize_schedule(loaded, **shared, progress=True)
            default = "calendar.csv" if out is not None or not as_json else None
            days = Export(
                f"The calendar, which goes with every = {plan.every}, is", calendar, plan.to_csv, default
            )
            deliver(
                plan._findings(),
                out,
                as_json,
                days,
                figure_export(figure, plan.comparison.plot, "schedules.png"),
            )
        else:
            comparison = compare_schedules(loaded, schedules or None, **shared, progress=True)
            deliver(
                comparison._findings(), out, as_json, figure_export(figure, comparison.plot, "schedules.png")
            )
