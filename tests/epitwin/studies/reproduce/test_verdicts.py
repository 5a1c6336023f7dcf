"""The rules by which a row is judged, and the intervals that they are applied to."""

import numpy as np
import pytest

import epitwin as et
from epitwin._studies.compare.distance import AGREE, DISAGREE, UNDECIDED
from epitwin._studies.reproduce.claims import FINDING, Claim, Effort, Interval, Study, above, below, number
from epitwin._studies.reproduce.courses import Reading, course_study, last, peak, peak_day
from epitwin._studies.reproduce.growth import measured_study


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
    assert Claim("x", 100).verdict(Interval(100, low, high)) == verdict
    assert Claim("x", 100, finding=True).verdict(Interval(100, low, high)) == FINDING


def test_a_side_binds_both_twins():
    assert Claim("R", 1.02, above(1)).verdict(Interval(1.02, 1.01, 1.03)) == AGREE
    assert Claim("R", 1.02, above(1)).verdict(Interval(1.01, 0.995, 1.03)) == UNDECIDED
    assert Claim("R", 1.02, above(1)).verdict(Interval(0.995, 0.992, 0.998)) == DISAGREE
    assert Claim("R", 1.02, below(1)).verdict(Interval(0.995, 0.992, 0.998)) == DISAGREE


def test_all_looks_together_spend_no_more_than_their_share():
    assert 0.0009 < sum(1 - Effort(1, 0.001).level(look) for look in range(20)) < 0.001


def test_a_study_stops_at_the_first_look_that_decides():
    looks = [[Interval(1, 1 - margin, 1 + margin)] for margin in (0.1, 0.02, 0.001)]
    assert Study([Claim("x", 1)], lambda _: looks).settle(Effort(1, 0.01)) == looks[1]


def test_runs_that_all_peak_on_one_day_still_leave_doubt():
    series = np.tile([0.0, 1, 3, 2], (4, 1))
    interval = Reading("day", "I", peak_day, whole=True).interval(series, 0.99)
    assert interval.value == 2
    assert Claim("day", 2).verdict(interval) == UNDECIDED


def test_a_chance_gets_the_exact_binomial_interval():
    interval = Reading("share", "I", last, chance=True).interval(np.zeros((10, 2)), 0.95)
    assert (interval.low, interval.high) == (0, pytest.approx(1 - 0.025**0.1))


@pytest.mark.parametrize(("factor", "verdict"), [(1, AGREE), (1.05, DISAGREE)])
def test_a_rate_that_is_five_per_cent_off_disagrees(factor, verdict):
    right = et.load("jab_or_test", population=140_000, days=60)
    agents, effort = et.load(right, beta=0.8 * factor), Effort(1, 1e-4)
    readings = [Reading("peak", "I", peak)]
    (claim,) = course_study(right, readings, 16).claims
    course = Study([claim], course_study(agents, readings, 16).looks)
    growth = measured_study(Claim("R", et.reproduction_number(right)), agents)
    for study in (course, growth):
        assert study.claims[0].verdict(study.settle(effort)[0]) == verdict
