"""The rules by which a row is judged, and the intervals that they are applied to."""

from dataclasses import replace

import numpy as np
import pytest

import epitwin as et
from epitwin._studies.compare.distance import AGREE, DISAGREE, UNDECIDED
from epitwin._studies.reproduce.claims import (
    BY_FORMULA,
    FINDING,
    Claim,
    Effort,
    Interval,
    OwnSize,
    Study,
    above,
    below,
    number,
)
from epitwin._studies.reproduce.courses import Reading, course_study, last, looks_at, peak, peak_day
from epitwin._studies.reproduce.equations import LiuTesting
from epitwin._studies.reproduce.growth import measured_study
from epitwin._studies.reproduce.setting import Setting


@pytest.mark.parametrize(
    ("printed", "mean_field", "verdict"),
    [
        ("3.32", 3.3142, AGREE),
        ("3.32", 3.3099, DISAGREE),
        ("0.392", 0.3931, DISAGREE),
        ("0.5 %", 0.00498, AGREE),
        ("9.3 %", 0.0941, DISAGREE),
        ("1.000000", 1.000002, DISAGREE),
    ],
)
def test_the_mean_field_must_be_within_a_unit_of_the_last_digit(printed, mean_field, verdict):
    exact = Interval(mean_field, mean_field, mean_field)
    assert Claim("x", mean_field, number(printed)).verdict(exact) == verdict


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (97.1, 102.9, AGREE),
        (96.9, 101, UNDECIDED),
        (0, np.inf, UNDECIDED),
        (103.1, 110, DISAGREE),
        (5, 96, DISAGREE),
    ],
)
def test_the_whole_interval_must_be_within_three_per_cent(low, high, verdict):
    assert Claim("x", 100, BY_FORMULA, 100).verdict(Interval(100, low, high)) == verdict
    assert OwnSize("x", 300, BY_FORMULA, chance=100, tolerance=3).verdict(Interval(100, low, high)) == verdict
    assert OwnSize("x", 100, BY_FORMULA).verdict(Interval(100, low, high)) == FINDING


def test_twins_that_agree_with_each_other_and_not_with_the_paper_disagree():
    assert Claim("x", 100.01, BY_FORMULA, 100).verdict(Interval(100.01, 100, 100.02)) == DISAGREE


def test_the_runs_that_are_said_to_be_needed_mostly_decide():
    claim, reading = Claim("x", 100, BY_FORMULA, 100), Reading("x", "I", last)
    rng, level, decided = np.random.default_rng(1), 1 - 1e-4, []
    for _ in range(200):
        first = replace(reading.interval(rng.normal(100, 10, (30, 1)), level), runs=30)
        assert claim.verdict(first) == UNDECIDED
        runs = claim.runs_needed(first, level)
        decided.append(claim.verdict(reading.interval(rng.normal(100, 10, (runs, 1)), level)) == AGREE)
    assert 0.7 < np.mean(decided) < 0.98


def test_a_side_binds_both_twins():
    assert Claim("R", 1.02, above(1)).verdict(Interval(1.02, 1.01, 1.03)) == AGREE
    assert Claim("R", 1.02, above(1)).verdict(Interval(1.01, 0.995, 1.03)) == UNDECIDED
    assert Claim("R", 1.02, above(1)).verdict(Interval(0.995, 0.992, 0.998)) == DISAGREE
    assert Claim("R", 1.02, below(1)).verdict(Interval(0.995, 0.992, 0.998)) == DISAGREE


def test_all_looks_together_spend_no_more_than_their_share():
    assert 0.0009 < sum(1 - Effort(1, 0.001).level(look) for look in range(20)) < 0.001


def test_a_study_stops_at_the_first_look_that_decides():
    looks = [[Interval(1, 1 - margin, 1 + margin)] for margin in (0.1, 0.02, 0.001)]
    assert Study("", [Claim("x", 1, BY_FORMULA, 1)], lambda _: looks).settle(Effort(1, 0.01)) == looks[1]


def test_runs_that_all_peak_on_one_day_still_leave_doubt():
    series = np.tile([0.0, 1, 3, 2], (4, 1))
    interval = Reading("day", "I", peak_day, whole=True).interval(series, 0.99)
    assert interval.value == 2
    assert Claim("day", 2, BY_FORMULA, 2).verdict(interval) == UNDECIDED


def test_a_chance_gets_the_exact_binomial_interval():
    interval = Reading("share", "I", last, chance=True).interval(np.zeros((10, 2)), 0.95)
    assert (interval.low, interval.high) == (0, pytest.approx(1 - 0.025**0.1))


@pytest.mark.parametrize(("factor", "verdict"), [(1, AGREE), (1.05, DISAGREE)])
def test_a_rate_that_is_five_per_cent_off_disagrees(factor, verdict):
    paper, effort = LiuTesting(N=140_000), Effort(1, 1e-4)
    right = et.load("jab_or_test", population=paper.N, days=60)
    agents, readings = et.load(right, beta=0.8 * factor), [Reading("peak", "I", peak)]
    course = course_study("", Setting(right, paper, {}), readings, 16)
    growth = measured_study("", Claim("R", et.reproduction_number(right), BY_FORMULA, paper.R0), agents)
    for study in (replace(course, looks=looks_at(agents, readings, 16)), growth):
        assert study.claims[0].verdict(study.settle(effort)[0]) == verdict
