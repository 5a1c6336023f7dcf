"""Liu, Bai, He & Lou 2023, doi:10.1007/s11538-023-01202-y. Its results are figures alone."""

from __future__ import annotations

from collections.abc import Iterator

from epispec.loading import load
from epispec.model.states import Floats
from epispec.scenario import Scenario
from epitwin._studies.reproduce.claims import Study, above, below
from epitwin._studies.reproduce.courses import Reading, course_study, last, peak, peak_day, peak_of_mean
from epitwin._studies.reproduce.growth import reproduction_study

NOTES = (
    "jab_or_test: verdicts are taken with 140,000 people or more, of whom 1 in 700 starts infectious, and "
    "counts are given for each 7,000. Severe cases are for ve = 0.9. With ρ = 0.95 and T = 1, the first day's "
    "tests remove most first cases and some runs still die out, so its rows count the runs that took off.",
)
_OWN, _PEOPLE = 7000, 140_000
_PROGRAMMES = (
    # ρ, T, a day well after the peak, and the runs that the day of the peak is likely to take.
    (0, 7, 60, 27),
    (0.05, 7, 60, 27),
    (0.05, 1, 64, 27),
    (0.95, 14, 68, 32),
    (0.95, 7, 78, 40),
    (0.95, 3, 105, 64),
)


def _label(efficiency: float, period: int) -> str:
    return f"ρ = {efficiency}, T = {period}" if efficiency else "no tests"


def _died_out(infections: Floats) -> Floats:
    return (infections[:, -1] < 0.1 * _OWN).astype(float)


def _own_size(scenario: Scenario, label: str, runs: int) -> Study:
    readings = [
        Reading(f"{label}, at 7,000 people: peak of the mean of I", "I", peak_of_mean),
        Reading("  share of runs that die out", "infections", _died_out, chance=True),
    ]
    return course_study(scenario, readings, runs, finding=True)


def _scenario(efficiency: float, period: int) -> Scenario:
    if efficiency:
        return load("jab_or_test", efficiency=efficiency, period=period)
    return load({"model": "jab_or_test", "without": ["testing"]})


def _ends(label: str) -> list[Reading]:
    return [
        Reading(f"{label}: never infected", "S", last, scale=_OWN / _PEOPLE),
        Reading(f"{label}: severe cases", "severe", last, scale=_OWN / _PEOPLE),
    ]


def _peak(label: str, people: int = _PEOPLE) -> Reading:
    return Reading(f"{label}: peak of I", "I", peak, scale=_OWN / people)


def _day(label: str) -> Reading:
    return Reading(f"{label}: day of the peak", "I", peak_day, whole=True)


def _daily_tests(full: bool) -> Iterator[Study]:
    """So few first cases escape that the day of the peak varies by weeks. A verdict takes more of them."""
    label, own = _label(0.95, 1), _scenario(0.95, 1)
    yield reproduction_study(f"{label}: R0", own)
    many = load(own, population=_PEOPLE)
    # The peak is flat, so noise lifts each run's highest value. It takes more people to make that small.
    more = load(own, population=3 * _PEOPLE, days=260)
    yield course_study(more, [_peak(label, more.population)], 26, took_off=True)
    yield course_study(many, _ends(label), 27, took_off=True)
    crowded = load(many, initial_infectious=_PEOPLE / 10, days=120)
    yield course_study(crowded, [_day(f"{label}, from 1 in 10")], 40)
    yield course_study(
        own, [_day(f"{label}, at 7,000 people")], 1000 if full else 400, finding=True, took_off=True
    )
    yield _own_size(own, label, 1000 if full else 400)
    for coverage, side in ((0.2, below), (1, above)):
        yield reproduction_study(f"{label}: R0 at coverage {coverage}", load(own, coverage=coverage), side(1))


def studies(full: bool) -> Iterator[Study]:
    """R0 and the course of the outbreak against the test period, then R0 against coverage."""
    for efficiency, period, days, runs in _PROGRAMMES:
        label, own = _label(efficiency, period), _scenario(efficiency, period)
        yield reproduction_study(f"{label}: R0", own)
        yield course_study(load(own, population=_PEOPLE, days=days), [_peak(label), _day(label)], runs)
        yield course_study(load(own, population=_PEOPLE), _ends(label), 14)
        if full:
            yield _own_size(own, label, 1000)
    yield from _daily_tests(full)
