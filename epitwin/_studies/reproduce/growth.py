"""Studies of a reproduction number, or of a parameter's value at which it is 1."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

from epispec.errors import EpitwinWarning
from epispec.scenario import Scenario
from epitwin._studies.reproduce.claims import UNPUBLISHED, Claim, Effort, Interval, Published, Study
from epitwin._studies.thresholds.agents import measure_threshold
from epitwin._studies.thresholds.equations import threshold
from epitwin._twins.measure import measure_reproduction_number
from epitwin._twins.solve import reproduction_number

PRECISIONS = (0.02, 0.012, 0.007, 0.004)
"""The half-width of the interval at each look, as a share of the value. Each look follows new cases."""


def reproduction_study(quantity: str, scenario: Scenario, published: Published = UNPUBLISHED) -> Study:
    """R from the next-generation operator, and from counting whom simulated cases infect."""
    return measured_study(Claim(quantity, reproduction_number(scenario), published), scenario)


def measured_study(claim: Claim, scenario: Scenario, divisor: float = 1.0) -> Study:
    """A claim about the measured R of a scenario, over `divisor`."""
    bounds = (claim.published.low, claim.published.high) if claim.published.binds_agents else ()
    room = min((abs(bound / claim.mean_field - 1) for bound in bounds), default=1.0)

    def looks(effort: Effort) -> Iterator[list[Interval]]:
        for look, precision in enumerate(PRECISIONS):
            found = measure_reproduction_number(
                scenario,
                effort.seed + look,
                precision=max(precision * min(1.0, room / 0.03), 0.002),
                level=effort.level(look),
                workers=effort.workers,
            )
            yield [Interval(found.value / divisor, found.low / divisor, found.high / divisor)]

    return Study([claim], looks)


def threshold_study(
    quantity: str,
    scenario: Scenario,
    parameter: str,
    between: tuple[float, float],
    published: Published = UNPUBLISHED,
) -> Study:
    """Both twins search the same wide range, each on its own."""
    low, high = between

    def looks(effort: Effort) -> Iterator[list[Interval]]:
        for look, precision in enumerate(PRECISIONS[:3]):
            with warnings.catch_warnings(category=EpitwinWarning):
                warnings.filterwarnings("ignore", "R changes little")  # The table shows the interval.
                found = measure_threshold(
                    scenario,
                    parameter,
                    effort.seed + look,
                    low=low,
                    high=high,
                    precision=precision,
                    level=effort.level(look),
                    workers=effort.workers,
                )
            yield [Interval(found.value, found.low, found.high)]

    return Study([Claim(quantity, threshold(scenario, parameter, low=low, high=high), published)], looks)
