"""Shuvo, Haque & Kabir 2024, doi:10.5109/7236807. Its results are figures and formulas alone."""

from __future__ import annotations

from collections.abc import Iterator

from epispec.loading import load
from epispec.scenario import Scenario
from epitwin._studies.reproduce.claims import Claim, Study
from epitwin._studies.reproduce.courses import Reading, course_study, last, peak, peak_day
from epitwin._studies.reproduce.growth import measured_study, reproduction_study, threshold_study
from epitwin._twins.solve import reproduction_parts

NOTES = (
    "test_and_treat: the agents measure each part of R0 with the other three routes of infection shut. Cases "
    "would be too rare to count, so β is raised by a factor, and the count is divided by it.",
)
_PARTS = (("Rsd", "S", "I", 200), ("Rsu", "S", "A", 150), ("Rvd", "V", "I", 5), ("Rvu", "V", "A", 5))
_CURVES = (
    ("vaccination_rate", "τ", (0, 0.5, 0.9)),
    ("diagnosed_share", "p", (0.1, 0.9)),
    ("treatment_rate", "ρ", (0.1, 0.5, 0.9)),
)


def _one_route(scenario: Scenario, susceptible: str, infectious: str, factor: float) -> Scenario:
    """The scenario in which only this compartment infects that one, `factor` times as fast."""
    described = scenario.to_dict()
    described["model"]["transitions"] = [
        {**move, "by": {infectious: factor}} if move.get("by") else move
        for move in described["model"]["transitions"]
        if not move.get("by") or move["from"] == susceptible
    ]
    return load(described)


def studies(full: bool) -> Iterator[Study]:
    """The paper works in shares and names no population, so `full` adds nothing."""
    turning = load("test_and_treat", turnover=0.0001)
    parts = reproduction_parts(turning)
    for name, susceptible, infectious, factor in _PARTS:
        claim = Claim(f"{name}, at turnover 0.0001", float(parts[infectious][susceptible]))
        yield measured_study(claim, _one_route(turning, susceptible, infectious, factor), factor)
    yield reproduction_study("R0, their sum", turning)
    yield threshold_study("τ at which R0 = 1", turning, "vaccination_rate", (0.0002, 0.001))

    share = 1 / turning.population
    unchecked = load("test_and_treat", vaccination_rate=0, diagnosed_share=1, treatment_rate=0)
    for label, scenario in (("Table 2", load("test_and_treat")), ("no measures", unchecked)):
        readings = [
            Reading(f"{label}: peak share of I + A", "I + A", peak, scale=share / 4),
            Reading(f"{label}: day of the peak", "I + A", peak_day, whole=True),
        ]
        yield course_study(load(scenario, population=4 * scenario.population, days=18), readings, 32)
        yield course_study(scenario, [Reading(f"{label}: share dead on day 300", "D", last, scale=share)], 80)
    for parameter, symbol, values in _CURVES:
        for value in values:
            reading = Reading(f"{symbol} = {value}: peak share of I + A", "I + A", peak, scale=share)
            yield course_study(load("test_and_treat", days=22, **{parameter: value}), [reading], 20)
