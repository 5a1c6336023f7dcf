"""`epitwin fit`"""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from epispec.errors import EpitwinWarning, InputError, warn
from epitwin._cli import options
from epitwin._cli.deliver import deliver, figure_export


def command(
    scenario: options.ScenarioArgument,
    cases: Annotated[
        Path, typer.Argument(metavar="CASES", help="Counts by day, week or month, or a line list.")
    ],
    observe: Annotated[
        str, typer.Option(metavar="NAME", help="A level (I, E+I) or a flow (infections, a counter, 'E->I').")
    ],
    estimate: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=LOW:HIGH[:log]",
            help="A parameter, a starting count such as initial.I, reporting or dispersion. May be repeated.",
        ),
    ],
    noise: Annotated[
        str, typer.Option(metavar="negative_binomial|poisson", help="How counts scatter.")
    ] = "negative_binomial",
    reporting: Annotated[
        float | None, typer.Option(help="The share that is counted, if it is known.")
    ] = None,
    dispersion: Annotated[float | None, typer.Option(help="k in the variance m + m²/k, if known.")] = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column of counts, or a line list's date.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=VALUE", help="Keep these rows. May be repeated; a column's values add up."
        ),
    ] = None,
    add_up: Annotated[bool, typer.Option("--add-up", help="Add up all the rows of a day.")] = False,
    date_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column that tells the time.")
    ] = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    start: Annotated[
        str | None, typer.Option(metavar="DATE|DAY", help="The date or day number that is day 0.")
    ] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
    cumulative: Annotated[bool | None, typer.Option(help="Whether the counts are a running total.")] = None,
    gaps: Annotated[
        str,
        typer.Option(
            metavar="skip|zero|carried", help="A day with no count: unknown, 0, or in the next row."
        ),
    ] = "skip",
    period: Annotated[int | None, typer.Option(help="The days that a row of a flow covers.")] = None,
    weeks: Annotated[
        str | None,
        typer.Option(metavar="iso|us", help="Whether numbered weeks start on Monday or on Sunday."),
    ] = None,
    samples: Annotated[int, typer.Option(help="Independent draws to aim for.")] = 1000,
    max_solves: Annotated[int, typer.Option(help="Stop sampling after this many solves.")] = 20_000,
    closure: options.Closure = None,
    at: options.At = None,
    settings: options.Settings = None,
    runs: Annotated[int, typer.Option(min=0, help="Agent runs to make on posterior draws.")] = 0,
    seed: options.Seed = None,
    workers: options.Workers = None,
    out: options.Out = None,
    figure: options.Figure = None,
    as_json: options.Json = False,
) -> None:
    """Fit parameters and starting counts to a series of case counts."""
    from epitwin._storage.folder import claim_folder
    from epitwin._studies.fit import fit
    from epitwin._studies.fit.findings import fit_findings
    from epitwin._studies.inputs import ranges_from_options
    from mean_field.disease_free import disease_free

    loaded, ranges = options.scenario_from(scenario, settings), ranges_from_options("--estimate", estimate)
    for name, extent in ranges.items():
        if extent is None:
            raise InputError(f"--estimate {name}: give its range, as in --estimate {name}=0.1:5.")
    if at is not None:
        disease_free(loaded, at)
    job: dict[str, Any] = {
        "observe": observe,
        "noise": noise,
        "reporting": reporting,
        "dispersion": dispersion,
        "column": column,
        "start": start,
        "day_first": day_first,
        "cumulative": cumulative,
        "gaps": gaps,
        "period": period,
        "closure": closure,
    }
    picks = {"where": _where(where), "add_up": add_up, "date_column": date_column, "weeks": weeks}
    job |= {name: value for name, value in (picks | {"sheet": sheet, "encoding": encoding}).items() if value}
    with claim_folder(
        out, "fit", loaded, seed, settings=job | {"estimate": estimate}, inputs=[cases], outputs=[figure]
    ) as seed:
        with warnings.catch_warnings(record=True, action="always", category=EpitwinWarning) as caught:
            job |= {"samples": samples, "max_solves": max_solves}
            result = fit(loaded, cases, estimate=ranges, seed=seed, progress=True, **job)
        for message in dict.fromkeys(str(entry.message) for entry in caught or ()):
            if message not in result.warnings:  # Those are part of the answer.
                warn(message)
        agents = result.simulate(runs, workers=workers, progress=True) if runs else None
        deliver(fit_findings(result, at, agents), out, as_json, figure_export(figure, result.plot))


def _where(options: list[str] | None) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for option in options or ():
        name, equals, value = option.partition("=")
        if not (equals and name.strip()):
            raise InputError(f"--where {option}: write COLUMN=VALUE, such as --where location=Spain.")
        values.setdefault(name.strip(), []).append(value)
    return values
