"""Han, He, He & Pan 2023, doi:10.3934/mbe.2023719.

The paper starts from one carrier and calls an outbreak blocked by a rule on the mean curve. While few are
infected, first cases do not affect one another, so the mean of runs with k of them is k times the mean of
runs with one, those that die out included. The agents use that, with k a small share of N.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from epispec.loading import load
from epispec.model.states import Floats
from epispec.scenario import Scenario
from epitwin._studies.reproduce.claims import Claim, Effort, Interval, Published, Study, above, below, number
from epitwin._studies.reproduce.courses import Reading, course_study, peak, peak_day, peak_of_mean, run_series
from epitwin._studies.reproduce.growth import PRECISIONS, reproduction_study, threshold_study
from epitwin._studies.thresholds.crossing import find_crossing, sure_look
from epitwin._twins.solve import solve

NOTES = (
    'vaccinate_and_test: the paper never defines "blocked". Its 9.3 % is where the mean of E never exceeds '
    "its start, and its 0.33 is where the mean of I never reaches that. The agents' means include runs that "
    "die out.",
)
_PEOPLE = 200_000


def _scenario(doses: float, testing: float, people: int, exposed: float, days: int) -> Scenario:
    """`doses` is Q/N."""
    return load(
        "vaccinate_and_test",
        population=people,
        doses_per_day=round(doses * people),
        testing_share=testing,
        initial_exposed=exposed,
        days=days,
    )


def _least(at: Callable[[float, int, float], Scenario], column: str, between: tuple[float, float]) -> float:
    """The mean field's least measure that keeps a column at or under 1 after day 0, from one carrier."""
    from scipy.optimize import brentq

    return float(brentq(lambda x: solve(at(x, 4_000_000, 1))[column].iloc[1:].max() - 1, *between, xtol=1e-7))


def _blocking_study(
    quantity: str,
    published: Published,
    at: Callable[[float, int, float], Scenario],
    column: str,
    between: tuple[float, float],
    exposed: int,
    coarse: float,
) -> Study:
    """The same least measure from the agents' mean curve. `at` takes the measure, N and the first cases.

    `coarse` is the relative error that a first look at the peak needs.
    """

    def looks(effort: Effort) -> Iterator[list[Interval]]:
        rng = np.random.default_rng(effort.seed)

        def measure(x: float, error: float) -> tuple[float, float]:
            scenario, runs = at(x, _PEOPLE, exposed), 32
            series = np.empty((0, scenario.days + 1))
            while True:
                seed = int(rng.integers(2**53))
                more = run_series(scenario, [column], runs - len(series), seed, effort.workers)
                series = np.vstack([series, *more])
                values = peak_of_mean(series) / exposed
                mean, spread = float(values.mean()), float(values.std(ddof=1) / math.sqrt(runs))
                if spread <= 1.1 * error * mean or abs(math.log(mean)) > 12 * spread / mean:
                    return mean, spread
                runs = math.ceil(runs * min((spread / (error * mean)) ** 2, 8))

        for look, precision in enumerate(PRECISIONS[:3]):
            ends = [sure_look(measure, end, coarse=2 * coarse) for end in between]
            if ends[0].side() * ends[1].side() >= 0:  # The agents put it outside the range.
                low, high = (between[1], 1.0) if ends[1].log > 0 else (0.0, between[0])
                yield [Interval(math.nan, low, high)]
                return
            found = find_crossing(measure, ends[0], ends[1], precision, effort.level(look), coarse)
            yield [Interval(found.value, found.low, found.high)]

    return Study([Claim(quantity, _least(at, column, between), published)], looks)


def _by_doses(testing: float, days: int) -> Callable[[float, int, float], Scenario]:
    return lambda doses, people, exposed: _scenario(doses, testing, people, exposed, days)


def _thresholds() -> Iterator[Study]:
    plain = load("vaccinate_and_test")
    yield reproduction_study("R0", plain, number("2.96"))
    yield threshold_study("γ at which R = 1, with Q = 0", plain, "testing_share", (0.2, 0.6), number("0.392"))
    yield _blocking_study(
        "least Q/N, with γ = 0", number("9.3 %"), _by_doses(0, 6), "E", (0.06, 0.12), 400, 0.02
    )
    yield _blocking_study(
        "least γ, with Q/N = 1/400",
        number("0.33"),
        lambda testing, people, exposed: _scenario(1 / 400, testing, people, exposed, 70),
        "I",
        (0.3, 0.38),
        40,
        0.06,
    )
    for testing, days, runs in ((0.1, 8, 100), (0.2, 11, 170), (0.3, 21, 360), (0.4, 12, 100)):
        at = _by_doses(testing, days)
        doses = _least(at, "E", (0.001, 0.1)) if testing < 0.4 else 0.0
        reading = Reading(
            f"γ = {testing}, least Q/N = {100 * doses:.4g} %: highest E over its start of 1 in 200",
            "E",
            peak_of_mean,
            Published("" if doses else "below 1", high=1, binds_agents=not doses),
            scale=1 / 1000,
        )
        yield course_study(at(doses, _PEOPLE, 1000), [reading], runs)


def _peaks(people: int, exposed: int, days: int, runs: int, doses: tuple[float, ...]) -> Iterator[Study]:
    """With one first case the figures are findings."""
    own, start = exposed == 1, f"from {exposed:,} in {people:,}"
    columns = ("E", "Ev", "I")
    readings = [Reading(f"peak of {c}, γ = 0.1, Q/N = 1/400, {start}", c, peak_of_mean) for c in columns]
    if own:
        readings += [
            Reading("  mean of the runs' own peaks of I", "I", peak),
            Reading("  share of runs that die out", "infections", _died_out, chance=True),
        ]
    else:
        readings.append(Reading("  day of the peak of I", "I", peak_day, whole=True))
    yield course_study(
        _scenario(1 / 400, 0.1, people, exposed, days), readings, runs if own else 3 * runs, finding=own
    )

    scenarios = [_scenario(share, 0, people, exposed, days) for share in doses]
    first, middle, third = (solve(scenario)["Ev"].max() for scenario in scenarios)
    claims = (
        below((first + middle) / 2, "rises with Q,"),
        above((middle + max(first, third)) / 2, "is highest,"),
        below((third + middle) / 2, "falls again"),
    )
    for share, scenario, claim in zip(doses, scenarios, claims, strict=True):
        reading = Reading(f"peak of Ev, γ = 0, Q/N = {100 * share:g} %, {start}", "Ev", peak_of_mean, claim)
        yield course_study(scenario, [reading], runs, finding=own)


def _died_out(infections: Floats) -> Floats:
    return (infections[:, -1] < 1000).astype(float)


def studies(full: bool) -> Iterator[Study]:
    """The thresholds, then the peaks of its Figures 2 and 3."""
    yield from _thresholds()
    yield from _peaks(_PEOPLE, 500, 45, 32, (0.005, 0.0125, 0.025))
    if full:
        yield from _peaks(4_000_000, 1, 160, 20, (0.0025, 0.00375, 0.005))
