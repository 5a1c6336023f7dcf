"""From a scenario, a series and ranges to a posterior."""

from __future__ import annotations

import datetime
import sys
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from abm.seeds import settle_seed
from epispec.errors import EpitwinWarning, InputError, warn
from epispec.files.cases import CasesLike, read_cases
from epispec.files.cases.columns import option
from epispec.loading import ScenarioLike, load, vary
from epispec.mechanisms import MECHANISMS
from epispec.scenario import Scenario
from epispec.syntax.entries import WEEKDAYS, Place
from epispec.syntax.expressions import names_in
from epitwin._display.progress import end_waiting, progress_bar
from epitwin._studies.fit.axes import Axis
from epitwin._studies.fit.chains import run_chains
from epitwin._studies.fit.forecast import AHEAD, last_day_seen
from epitwin._studies.fit.mixture import Mixture
from epitwin._studies.fit.noise import POISSON
from epitwin._studies.fit.observed import read_observed
from epitwin._studies.fit.optimum import find_peaks
from epitwin._studies.fit.posterior import Posterior
from epitwin._studies.fit.result import Fit
from epitwin._studies.inputs import Range, read_range
from epitwin._twins.inputs import Inputs
from mean_field import closures

_SLOW_SOLVE = 1.0
"""Seconds."""
_NOISES = ("negative_binomial", "poisson")
_ANY_DISPERSION = Range(0.1, 1e10)
_OF_THE_COUNTS = {"reporting": "reporting", "reporting_share": "reporting", "dispersion": "dispersion"}


def fit(
    scenario: ScenarioLike,
    cases: CasesLike,
    *,
    observe: str | Sequence[str],
    estimate: Mapping[str, Any],
    seed: int | None = None,
    noise: str = "negative_binomial",
    reporting: float | None = None,
    dispersion: float | None = None,
    column: str | None = None,
    where: Mapping[str, Any] | None = None,
    add_up: bool = False,
    date_column: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    start: str | int | datetime.date | None = None,
    day_first: bool | None = None,
    cumulative: bool | None = None,
    gaps: str = "skip",
    period: int | None = None,
    weeks: str | None = None,
    samples: int = 1000,
    max_solves: int = 20_000,
    closure: str | None = None,
    progress: bool = False,
) -> Fit:
    """Fit the mean field to a series of counts, and sample the posterior.

    Args:
        cases: A file, DataFrame or Series with day numbers or dates, and counts.
        observe: A level ("I", "E+I"), at the opening of a row's day. Or a flow ("infections", a counter,
            "E->I"), counted during a row's day.
        estimate: The range of each unknown, over which its prior is even: (low, high) or (low, high, "log").
            Unknowns are parameters, starting counts ("initial.I"), "reporting" and "dispersion".
        noise: "negative_binomial", with variance m + m² / dispersion, or "poisson".
        reporting: The share of people that the series counts, if it is known and not 1.
        dispersion: Its value, if it is known. Otherwise it is estimated.
        column, where, add_up, date_column, sheet, encoding, start, day_first, cumulative, gaps, period, weeks:
            How the series is read, as in `read_cases`. `start` is the scenario's day 0.
        samples: How many independent draws the chains should be worth.
        max_solves: Sampling stops after this many solves, converged or not.
        closure: On a network, "well_mixed" leaves the network aside, which is much faster.
    """
    top, seed = Place(), settle_seed(seed)
    samples, max_solves = (top / "samples").whole(samples, 50), (top / "max_solves").whole(max_solves, 500)
    observed, loaded = read_observed(observe, load(scenario))
    ranges, share, size = _unknowns(loaded, estimate, noise, reporting, dispersion)
    series = read_cases(
        cases,
        flow=observed.flow,
        observed=observed.name,
        column=column,
        where=where,
        add_up=add_up,
        date_column=date_column,
        sheet=sheet,
        encoding=encoding,
        start=start,
        day_first=day_first,
        cumulative=cumulative,
        gaps=gaps,
        period=period,
        weeks=weeks,
    )
    _check_weekday(loaded, series.day_zero)
    last_day = last_day_seen(series, observed)
    short, full = _lasting(loaded, last_day)
    inputs = Inputs(short, ranges, others=("reporting", "dispersion"))
    axes = [Axis(name, extent, inputs.must_be_whole(name)) for name, extent in ranges.items()]
    for axis in axes:
        _check_range(inputs, axis)
    began = time.perf_counter()
    solution = closures.solve(short, closure)
    if progress and (seconds := time.perf_counter() - began) > _SLOW_SOLVE:
        _say_how_long(seconds, solution.closure)
    observed.course(short, solution)
    for sentence in solution.left_out:
        warn(sentence)
    posterior = Posterior(inputs, axes, share, size, observed, series, closure)
    if len(series) <= len(estimate):
        raise InputError(f"{series.name} has {len(series)} counts: too few for {len(estimate)} unknowns.")

    rng = np.random.default_rng(seed)
    with (
        progress_bar(progress, None, "Solves") as posterior.on_solve,
        warnings.catch_warnings(action="ignore", category=EpitwinWarning),
    ):
        peaks = find_peaks(posterior, rng)
        laplace = Mixture.of_peaks(peaks, posterior.slopes)
        chains = run_chains(posterior, laplace, samples, max_solves, rng)
        ahead = (
            full
            if full.days >= last_day + 7 or _uses_days(full.to_dict())
            else vary(full, {"days": last_day + AHEAD})
        )
    posterior.on_solve = None
    notes = [*solution.left_out, *solution.notes]
    if full.days > loaded.days:
        notes.append(f"The scenario is run on to day {full.days}, to cover the series.")
    settings = {"observe": observed.name, "noise": noise, "samples": samples, "closure": solution.closure}
    return Fit(
        posterior,
        Inputs(full, ranges),
        Inputs(ahead, ranges),
        peaks,
        chains,
        [*estimate],
        seed,
        settings,
        notes,
        progress,
    )


def _unknowns(
    scenario: Scenario,
    estimate: Mapping[str, Any],
    noise: str,
    reporting: float | None,
    dispersion: float | None,
) -> tuple[dict[str, Range], Axis | float, Axis | float]:
    """The ranges of the scenario's own unknowns, then the reporting share and the dispersion."""
    top = Place()
    (top / "noise").index(noise, _NOISES, "noise")
    if not isinstance(estimate, Mapping) or not estimate:
        raise InputError('estimate: give each unknown with its range, as in {"beta": (0.1, 5)}.')
    ranges = {name: read_range(name, given) for name, given in estimate.items()}
    found: dict[str, Axis | float] = {}
    if reporting is not None:
        found["reporting"] = (top / "reporting").number(reporting, 1e-12, 1)
    if dispersion is not None:
        found["dispersion"] = min((top / "dispersion").positive(dispersion), POISSON)
    for name, role in _OF_THE_COUNTS.items():
        if name in ranges and name not in scenario.parameters:
            if role in found:
                raise InputError(f"{role} is given twice. Either fix it or estimate it.")
            extent = ranges.pop(name)
            if role == "reporting" and not (extent.low >= 0 and extent.high <= 1):
                raise InputError(f"{name} is a share, so its range must lie within 0 and 1.")
            if role == "dispersion":
                if extent.low <= 0:
                    raise InputError("dispersion must be above 0. Start its range at 0.1, say.")
                extent = replace(extent, high=min(extent.high, POISSON))
            found[role] = Axis(name, extent, dispersion=role == "dispersion")
    if noise == "poisson":
        if "dispersion" in found:
            raise InputError("Poisson noise has no dispersion. Leave out one of the two.")
        found["dispersion"] = POISSON
    name = "dispersion" + "_" * ("dispersion" in ranges)
    return (
        ranges,
        found.get("reporting", 1.0),
        found.get("dispersion", Axis(name, _ANY_DISPERSION, False, True)),
    )


def _say_how_long(seconds: float, closure: str) -> None:
    quicker = f" {option('closure', 'well_mixed')} leaves the network aside." * (closure != "well_mixed")
    end_waiting()
    print(
        f"One solve took {seconds:.0f} s, and a fit takes 1,000 or more: expect {1000 * seconds / 60:,.0f} minutes "
        f"at least.{quicker}",
        file=sys.stderr,
    )


def _check_weekday(scenario: Scenario, day_zero: np.datetime64 | None) -> None:
    """Day 0 of a scenario is a Monday, which matters once anything in it keeps to weekdays."""
    timings = [each.timing for each in scenario.programmes] + [each.timing for each in scenario.pulses]
    weekly = MECHANISMS["layers' weekdays"](scenario) or any(timing.on_weekdays for timing in timings)
    if day_zero is not None and weekly and (late := pd.Timestamp(day_zero).weekday()):
        warn(
            f"Day 0 of the series, {day_zero}, is a {WEEKDAYS[late].title()}, and the scenario's is a Monday, so its "
            f"weekdays are out of step. Set {option('start', str(day_zero - np.timedelta64(late, 'D')))}."
        )


def _lasting(scenario: Scenario, last_day: int) -> tuple[Scenario, Scenario]:
    """The scenario as far as the series goes, and as far as the longer of the two goes."""
    if _uses_days(scenario.to_dict()):
        if last_day > scenario.days:
            raise InputError(f"the series needs the scenario to run to day {last_day}. Raise `days` to that.")
        return scenario, scenario
    short = vary(scenario, {"days": last_day})
    return short, short if last_day > scenario.days else scenario


def _uses_days(value: object) -> bool:
    if isinstance(value, Mapping):
        value = [item for key, item in value.items() if key not in ("title", "name", "file", "calendar")]
    if isinstance(value, list):
        return any(map(_uses_days, value))
    return isinstance(value, str) and "days" in names_in(value)


def _check_range(inputs: Inputs, axis: Axis) -> None:
    """Warn of a range that reaches where the scenario cannot go."""
    for value in axis.value(np.array([1e-6, 1 - 1e-6])).tolist():
        try:
            inputs({axis.name: value})
        except InputError as error:
            warn(f"Values that the scenario refuses are left out, such as {axis.name} = {value:.4g}. {error}")
