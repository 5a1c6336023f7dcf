"""`epitwin schedules`"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from epispec.errors import InputError
from epitwin._cli import options
from epitwin._cli.deliver import Export, deliver, figure_export

_HOLIDAYS = (
    "Holidays shape the written calendar alone: the figures are for weeks without them. To see what the missed "
    "tests cost, rank that file with --schedule."
)


def command(
    scenario: options.ScenarioArgument,
    settings: options.Settings = None,
    tests_per_week: Annotated[
        float | None,
        typer.Option(help="The budget; a pool is one test. By default, the scenario's."),
    ] = None,
    every: Annotated[
        int | None, typer.Option(metavar="DAYS", help="Calendars repeat after this: about 28.")
    ] = None,
    schedules: Annotated[
        list[str] | None,
        typer.Option(
            "--schedule", metavar="NAME", help="Rank this name or calendar file, or all. May be repeated."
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
    daily_cap: Annotated[int | None, typer.Option(help="The most people who are sampled on one day.")] = None,
    weekdays: Annotated[
        str | None,
        typer.Option(metavar="DAYS", help="The days with tests, as in mon,wed,fri."),
    ] = None,
    together: Annotated[
        str | None, typer.Option(metavar="ATTRIBUTE", help="Test whole groups at a time, such as Class.")
    ] = None,
    max_gap: Annotated[
        int | None, typer.Option(metavar="DAYS", help="Nobody goes longer than this between tests.")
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
        typer.Option(metavar="FILE", help="Write the best calendar to this CSV file."),
    ] = None,
    start_date: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Give the calendar real dates, from this one: 2027-01-04."),
    ] = None,
    holidays: Annotated[
        list[str] | None,
        typer.Option(
            "--holiday", metavar="DATE", help="No tests on this date, or FIRST..LAST. May be repeated."
        ),
    ] = None,
    runs: Annotated[
        int | None,
        typer.Option(
            min=2, help="Runs for each schedule. The default is 2,000, or with --optimize goes by size."
        ),
    ] = None,
    fixed_start: options.FixedStart = False,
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
    from epitwin._studies.schedules.export import term_of

    for_search = {"effort": effort, "overbook": overbook or None}
    if not optimize and (stray := [name for name, value in for_search.items() if value is not None]):
        raise InputError(f"--{stray[0]} goes with --optimize.")
    if optimize and schedules:
        raise InputError("--optimize sets its calendar beside every named schedule. Remove --schedule.")
    if calendar is not None and (calendar.suffix.lower() != ".csv" or not calendar.parent.is_dir()):
        raise InputError(f"{calendar}: give a name that ends in .csv, in a folder that exists.")
    term_of(start_date, holidays or ())
    loaded = options.scenario_from(scenario, settings)
    given = {"every": every, "runs": runs, "effort": effort, "daily_cap": daily_cap, "weekdays": weekdays}
    given |= {"together": together, "max_gap": max_gap, "random_start": False if fixed_start else None}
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
            comparison, findings = plan.comparison, plan._findings()
        else:
            comparison = compare_schedules(loaded, schedules or None, **shared, progress=True)
            findings = comparison._findings()
        exports = [figure_export(figure, comparison.plot, "schedules.png")]
        label, asked = "optimized" if optimize else comparison._fixed(), calendar or start_date
        if label is not None or asked:
            write = partial(
                comparison.write_calendar, schedule=label, start_date=start_date, holidays=holidays or ()
            )
            default = "calendar.csv" if out is not None or start_date or (optimize and not as_json) else None
            hint = f"For the calendar of {label}, add --calendar days.csv."
            exports.insert(0, Export(f"The calendar of {label} is", calendar, write, default, hint))
        if holidays:
            findings = replace(findings, notes=[*findings.notes, _HOLIDAYS])
        deliver(findings, out, as_json, *exports)
