"""Liu, Bai, He & Lou 2023. Its results are figures alone, so the rows are held against its equations."""

from __future__ import annotations

from collections.abc import Iterator

from epispec.loading import load
from epispec.model.states import Floats
from epitwin._studies.reproduce.claims import BY_EQUATIONS, Paper, Study, above, below
from epitwin._studies.reproduce.courses import (
    Reading,
    course_study,
    last,
    peak,
    peak_day,
    peak_of_mean,
    whole_course,
)
from epitwin._studies.reproduce.equations import LiuTesting
from epitwin._studies.reproduce.growth import reproduction_study
from epitwin._studies.reproduce.own_size import finding, with_chance
from epitwin._studies.reproduce.setting import Setting

_NAMES = {
    "rho": "efficiency",
    "T": "period",
    "p_V": "coverage",
    "N": "population",
    "I0": "initial_infectious",
}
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
    return (infections[:, -1] < 0.02 * _OWN).astype(float)


def _own_size(setting: Setting[LiuTesting], label: str, runs: int) -> Study:
    readings = [
        Reading(f"{label}, at 7,000 people: peak of the mean of I", "I", peak_of_mean),
        Reading(
            f"{label}, at 7,000 people: share of runs that die out", "infections", _died_out, chance=True
        ),
    ]
    return with_chance("(4)", setting.but(days=160), readings, runs, 3)


def _setting(efficiency: float, period: int) -> Setting[LiuTesting]:
    if efficiency:
        return Setting(load("jab_or_test"), LiuTesting(), _NAMES).but(rho=efficiency, T=period)
    return Setting(load({"model": "jab_or_test", "without": ["testing"]}), LiuTesting(rho=0), _NAMES)


def _r0(label: str, setting: Setting[LiuTesting]) -> Study:
    return reproduction_study("(8), Fig. 7", f"{label}: R0", setting.scenario, setting.paper.R0, BY_EQUATIONS)


def _ends(label: str, setting: Setting[LiuTesting], runs: int, *, took_off: bool = False) -> Study:
    readings = [
        Reading(f"{label}: never infected", "S", last, scale=_OWN / _PEOPLE),
        Reading(f"{label}: severe cases", "severe", last, scale=_OWN / _PEOPLE),
    ]
    return course_study("(4), Figs. 11, 13", setting.but(N=_PEOPLE), readings, runs, took_off=took_off)


def _peak(label: str, people: int = _PEOPLE) -> Reading:
    return Reading(f"{label}: peak of I", "I", peak, scale=_OWN / people)


def _day(label: str) -> Reading:
    return Reading(f"{label}: day of the peak", "I", peak_day, whole=True)


def _daily_tests(full: bool) -> Iterator[Study]:
    """So few first cases escape that the day of the peak varies by weeks. A verdict takes more of them."""
    label, own = _label(0.95, 1), _setting(0.95, 1)
    yield _r0(label, own)
    # The peak is flat, so noise lifts each run's highest value. It takes more people to make that small.
    more = own.but(N=3 * _PEOPLE, days=260)
    yield course_study("(4), Figs. 2-4", more, [_peak(label, 3 * _PEOPLE)], 26, took_off=True)
    yield _ends(label, own, 27, took_off=True)
    crowded = own.but(N=_PEOPLE, I0=_PEOPLE / 10, days=120)
    yield course_study("(4), Figs. 2-4", crowded, [_day(f"{label}, from 1 in 10")], 40)
    yield _own_size(own, label, 5000)
    if full:
        yield finding(
            "(4)", own, [_day(f"{label}, at 7,000 people, in runs that took off")], 1000, took_off=True
        )
    for coverage, side in ((0.2, below), (1, above)):
        each, quantity = own.but(p_V=coverage), f"{label}: R0 at coverage {coverage}"
        yield reproduction_study("(8), Fig. 10", quantity, each.scenario, each.paper.R0, side(1))


def _studies(full: bool) -> Iterator[Study]:
    """R0 and the course of the outbreak against the test period, then R0 against coverage."""
    yield whole_course("(4), Table 2", Setting(load("jab_or_test"), LiuTesting(), _NAMES))
    for efficiency, period, days, runs in _PROGRAMMES:
        label, own = _label(efficiency, period), _setting(efficiency, period)
        yield _r0(label, own)
        yield course_study("(4), Figs. 2-4", own.but(N=_PEOPLE, days=days), [_peak(label), _day(label)], runs)
        yield _ends(label, own, 14)
        if full or period == 3:
            yield _own_size(own, label, 2000 if period == 3 else 300)
    yield from _daily_tests(full)


PAPER = Paper(
    "Liu, Bai, He & Lou 2023, doi:10.1007/s11538-023-01202-y",
    _studies,
    [
        "jab_or_test: the equations are met with 140,000 people or more, of whom 1 in 700 starts infectious, and "
        "counts are given for each 7,000. Severe cases are for ve = 0.9. With ρ = 0.95 and T = 1, the first day's "
        "tests remove most first cases and some runs still die out, so its rows count the runs that took off."
    ],
)
