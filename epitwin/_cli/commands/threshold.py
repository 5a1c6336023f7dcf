"""`epitwin threshold`: the reproduction number, and the value of a parameter at which it is 1."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from epispec.errors import InputError, warn
from epitwin._cli import options
from epitwin._cli.deliver import deliver
from epitwin._cli.output import print_json, say

if TYPE_CHECKING:
    from epispec.scenario import Scenario


def command(
    scenario: options.ScenarioArgument,
    parameter: Annotated[
        str | None, typer.Argument(metavar="[PARAMETER]", help="Find its value at which R = 1.")
    ] = None,
    settings: options.Settings = None,
    low: Annotated[float | None, typer.Option("--low", help="Search no lower than this.")] = None,
    high: Annotated[float | None, typer.Option("--high", help="Search no higher than this.")] = None,
    at: Annotated[
        str | None, typer.Option("--at", metavar="start", help="Take R at the starting state.")
    ] = None,
    day: Annotated[
        int | None,
        typer.Option("--day", help="Count measures as they stand on this day. Default: all started."),
    ] = None,
    closure: Annotated[
        str | None, typer.Option("--closure", metavar="NAME", help="well_mixed leaves a network aside.")
    ] = None,
    agents: Annotated[
        bool, typer.Option("--agents", help="Measure both among simulated people, with 95 % intervals.")
    ] = False,
    precision: Annotated[
        float | None,
        typer.Option(
            "--precision", help="Half the interval's width, as a share of the value. Default: 0.02."
        ),
    ] = None,
    runs: Annotated[
        int | None, typer.Option("--runs", min=1, help="In place of --precision: ask for ± 1 / √RUNS.")
    ] = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Give the reproduction number R, and the value of a parameter at which it is 1."""
    loaded = options.scenario_from(scenario, settings)
    if parameter is None and (low is not None or high is not None):
        raise InputError("--low and --high bound a search. Name the parameter to search for.")
    if agents:
        from epitwin._storage.folder import claim_folder
        from epitwin._studies.thresholds.findings import measured_findings

        if closure is not None:
            raise InputError("--closure is for the mean field, and --agents uses none. Leave one out.")
        if precision is not None and runs is not None:
            raise InputError("--precision and --runs both set the width of the interval. Give one.")
        precision = precision if precision is not None else runs**-0.5 if runs else 0.02
        job = {"parameter": parameter, "at": at, "day": day}
        with claim_folder(out, "threshold", loaded, seed, settings=job) as seed:
            findings = measured_findings(loaded, parameter, (low, high), precision, seed, at, day, workers)
            deliver(findings, out, json)
        return
    given = {"--precision": precision, "--runs": runs, "--seed": seed, "--workers": workers, "--out": out}
    if unused := [name for name, value in given.items() if value is not None]:
        raise InputError(f"{unused[0]} is for a measurement among simulated people. Add --agents.")
    result = _mean_field(loaded, at, day, closure)
    if parameter is not None:
        result |= _search(loaded, parameter, low, high, at, day, closure)
    if json:
        print_json(result)
    else:
        _print(result)


def _mean_field(scenario: Scenario, at: str | None, day: int | None, closure: str | None) -> dict[str, Any]:
    from mean_field.closures import reproduction

    found = reproduction(scenario, at, day, closure)
    for sentence in found.left_out:
        warn(sentence)
    return {
        "reproduction_number": found.value,
        "at": found.free.at,
        "state": found.free.why,
        "day": found.free.day,
        "closure": found.closure,
        "notes": [*found.left_out, *found.notes],
    }


def _search(
    scenario: Scenario,
    parameter: str,
    low: float | None,
    high: float | None,
    at: str | None,
    day: int | None,
    closure: str | None,
) -> dict[str, Any]:
    from epitwin._studies.thresholds.bracketing import NoThreshold
    from epitwin._studies.thresholds.equations import find_threshold

    try:
        found = find_threshold(scenario, parameter, low, high, at, day, closure)
    except NoThreshold as none:
        return {"parameter": parameter, "threshold": None, "answer": str(none)}
    value, there = found.value, found.reproduction
    if found.whole:
        beyond = value + (1 if found.rises else -1)
        answer = f"R is {there.value:.6g} at {parameter} = {value:.0f}, and above 1 at {beyond:.0f}."
    else:
        side = "Lower" if found.rises else "Higher"
        answer = f"R = 1 at {parameter} = {value:.6g}. {side} values bring R below 1."
    answer += f" It is now {scenario.parameters.get(parameter, scenario.population):.10g}."
    return {"parameter": parameter, "threshold": value, "threshold_state": there.free.why, "answer": answer}


def _print(result: dict[str, Any]) -> None:
    say(f"R = {result['reproduction_number']:.6g}")
    say(f"Taken at {result['state']}, with measures and rates as on day {result['day']}.")
    say(f"Closure: {result['closure']}")
    for note in result["notes"]:
        say(f"Note: {note}")
    if "answer" in result:
        say(f"\n{result['answer']}")
    if result.get("threshold_state", result["state"]) != result["state"]:
        say(f"At the threshold, R is taken at {result['threshold_state']}.")
