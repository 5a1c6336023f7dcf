"""Ikpe, "An epidemic dynamics model in a community with vaccinated visitors during a season"."""

from __future__ import annotations

from collections.abc import Iterator

from epispec.loading import load
from epitwin._studies.reproduce.claims import BY_FORMULA, Claim, Paper, Study, above, below, number
from epitwin._studies.reproduce.courses import Reading, course_study, last, looks_at, whole_course
from epitwin._studies.reproduce.equations import Ikpe
from epitwin._studies.reproduce.growth import reproduction_study
from epitwin._studies.reproduce.setting import Setting
from epitwin._twins.solve import solve

_NAMES = {
    "beta": "beta",
    "gamma": "recovery_rate",
    "q": "departure_rate",
    "mu": "visitor_ratio",
    "rho": "vaccinated_visitors",
    "sigma": "vaccination_rate",
    "N": "population",
    "I0": "initial_infectious",
}
_PANELS = {"(a)": (10, 6), "(b)": (1.9, 1)}
"""The b and c of the paper's Figure 2."""


def _own() -> Setting[Ikpe]:
    return Setting(load("visitors"), Ikpe(), _NAMES)


def _panel(name: str, ratio: float = 0, vaccinated: float = 0) -> Setting[Ikpe]:
    """The paper fixes ratios alone. Here the rate of recovery is 0.5 a day."""
    b, c = _PANELS[name]
    return _own().but(beta=b * 0.5 / c, gamma=0.5, q=0.5 / c, mu=ratio, rho=vaccinated)


def _theorem_1() -> Iterator[Study]:
    quantity = "(a) Theorem 1: infected on day 600, of 10,000"
    gone = Reading(quantity, "I", last, below(0.5, "none"), whole=True, side_only=True)
    yield course_study("Theorem 1", _panel("(a)").but(days=600), [gone], 24)
    people = 200_000
    endemic = Reading(
        "(b) Theorem 1: endemic share, 1 − 1/R00",
        "I",
        lambda series: series[:, 60:].mean(axis=1),
        scale=1 / people,
    )
    # So near R00 = 1 the share settles slowly, so these start with 4 % infected and vaccinate within hours.
    near = _panel("(b)").but(days=400, N=people, I0=0.04 * people, sigma=5)
    settled = float(solve(near.but(days=2000).scenario)["I"].iloc[-1]) / people
    claim = Claim(endemic.quantity, settled, BY_FORMULA, 1 - 1 / near.paper.R00)
    yield Study("Theorem 1", [claim], looks_at(near.scenario, [endemic], 36))


def _studies(full: bool) -> Iterator[Study]:
    """The paper names no population, so `full` adds nothing."""
    for name, printed in (("(a)", "0.916667"), ("(b)", "1.045")):
        alone, quantity = _panel(name), f"{name} R00, with no visitors"
        yield reproduction_study("Fig. 2", quantity, alone.scenario, alone.paper.R00, number(printed))
    yield whole_course("(1)", _own())
    yield from _theorem_1()
    for name in _PANELS:
        for ratio in (0.2, 0.3, 0.5):
            least = _panel(name, ratio).paper.least_rho
            quantity = f"{name} R on the boundary of (3): μ = {ratio}, ρ = {least:.6f}"
            yield reproduction_study("(3), Fig. 2", quantity, _panel(name, ratio, least).scenario, 1.0)
    for source, name, ratio, vaccinated, what, side in (
        ("Section 6", "(b)", 0.05, 1, "claim 1, few visitors leave it endemic", above),
        ("Section 6", "(b)", 0.5, 1, "claim 2, many vaccinated visitors end it", below),
        ("Section 6", "(a)", 0.5, 0, "claim 3, many unvaccinated visitors start it", above),
        ("Section 6", "(a)", 0.1, 0, "claim 4, few visitors do not", below),
        ("Theorem 2", "(a)", 0.5, 1, "where (3) holds", below),
        ("Theorem 2", "(b)", 0.5, 0, "where (3) fails", above),
    ):
        each, quantity = _panel(name, ratio, vaccinated), f"{name} R, {what}: μ = {ratio}, ρ = {vaccinated}"
        yield reproduction_study(source, quantity, each.scenario, each.paper.R, side(1))


PAPER = Paper(
    'Ikpe, "An epidemic dynamics model in a community with vaccinated visitors during a season"',
    _studies,
    [
        "visitors: (a) and (b) are the paper's (b, ε, c) = (10, 0.55, 6) and (1.9, 0.55, 1). Condition (3) "
        "gives a least ρ for each μ, at which R must be 1. It must be above 1 on one side, and below on the other.",
    ],
)
