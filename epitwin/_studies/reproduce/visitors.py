"""Ikpe, "An epidemic dynamics model in a community with vaccinated visitors during a season"."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from epispec.loading import load
from epispec.scenario import Scenario
from epitwin._studies.reproduce.claims import Study, above, below, number
from epitwin._studies.reproduce.courses import Reading, course_study, last
from epitwin._studies.reproduce.growth import reproduction_study

NOTES = (
    "visitors: (a) and (b) are the paper's (b, ε, c) = (10, 0.55, 6) and (1.9, 0.55, 1). Condition (3) "
    "gives a least ρ for each μ, at which R must be 1. It must be above 1 on one side, and below on the other.",
)


@dataclass(frozen=True)
class _Case:
    """One panel of the paper's Figure 2."""

    name: str
    b: float
    reinfection: float
    c: float
    published_r00: str

    def scenario(self, ratio: float, vaccinated: float, **settings: float) -> Scenario:
        """The paper fixes ratios alone. Here the rate of recovery is 0.5 a day."""
        departure = 0.5 / self.c
        return load(
            "visitors",
            beta=self.b * departure,
            recovery_rate=0.5,
            departure_rate=departure,
            reinfection=self.reinfection,
            visitor_ratio=ratio,
            vaccinated_visitors=vaccinated,
            **settings,
        )

    def least_vaccinated(self, ratio: float) -> float:
        """The ρ at which the paper's condition (3) becomes an equality."""
        b, c, reinfection = self.b, self.c, self.reinfection
        braces = (1 + c) / (1 / (1 + ratio) + c) - reinfection * b / c
        return 1 - (1 + (1 + ratio) * c) / (ratio * (1 - reinfection) * b) * braces


A, B = _Case("(a)", 10, 0.55, 6, "0.916667"), _Case("(b)", 1.9, 0.55, 1, "1.045")


def _theorem_1() -> Iterator[Study]:
    gone = Reading(
        "(a) Theorem 1: infected on day 600, of 10,000",
        "I",
        last,
        below(0.5, "none"),
        whole=True,
        side_only=True,
    )
    yield course_study(A.scenario(0, 0, days=600), [gone], 24)
    people = 200_000
    endemic = Reading(
        "(b) Theorem 1: endemic share, 1 − 1/R00",
        "I",
        lambda series: series[:, 60:].mean(axis=1),
        number(f"{1 - 1 / float(B.published_r00):.4f}"),
        scale=1 / people,
    )
    # So near R00 = 1 the share settles slowly, so these start with 4 % infected and vaccinate within hours.
    near = B.scenario(0, 0, days=400, population=people, initial_infectious=0.04 * people, vaccination_rate=5)
    yield course_study(near, [endemic], 36)


def studies(full: bool) -> Iterator[Study]:
    """The paper names no population, so `full` adds nothing."""
    for case in (A, B):
        yield reproduction_study(
            f"{case.name} R00, with no visitors", case.scenario(0, 0), number(case.published_r00)
        )
    yield from _theorem_1()
    for case in (A, B):
        for ratio in (0.2, 0.3, 0.5):
            least = case.least_vaccinated(ratio)
            quantity = f"{case.name} R on the boundary of (3): μ = {ratio}, ρ = {least:.6f}"
            yield reproduction_study(quantity, case.scenario(ratio, least), number("1.000000"))
    for case, ratio, vaccinated, what, side in (
        (B, 0.05, 1, "claim 1, few visitors leave it endemic", above),
        (B, 0.5, 1, "claim 2, many vaccinated visitors end it", below),
        (A, 0.5, 0, "claim 3, many unvaccinated visitors start it", above),
        (A, 0.1, 0, "claim 4, few visitors do not", below),
        (A, 0.5, 1, "where (3) holds", below),
        (B, 0.5, 0, "where (3) fails", above),
    ):
        quantity = f"{case.name} R, {what}: μ = {ratio}, ρ = {vaccinated}"
        yield reproduction_study(quantity, case.scenario(ratio, vaccinated), side(1))
