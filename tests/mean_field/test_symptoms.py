"""Symptoms, tests that follow them, and the people who are diagnosed, against values worked out by hand."""

import math

import numpy as np
import pytest

import epitwin as et
from tests.mean_field.scenarios import move, programme, seir, sir

STILL = {"beta": 0, "gamma": 0}


def test_each_infection_is_diagnosed_once_when_its_result_comes():
    tests = programme(every=1, delay=1, sensitivity=0.5, isolation_days=1)
    frame = et.solve(sir(days=30, parameters=STILL, testing=[tests]), extra=True)
    assert frame.diagnosed[:3].tolist() == pytest.approx([0, 0, 5])
    assert frame.diagnosed[30] == pytest.approx(10)
    assert frame.positives[30] > 50


def test_a_second_infection_is_diagnosed_again():
    scenario = sir(
        days=6,
        population=10,
        parameters=STILL,
        testing=[programme(every=1, sensitivity=1, isolation_days=1)],
        pulses=[
            {"from": "I", "to": "S", "share": 1, "start": 2},
            {"from": "S", "to": "I", "share": 1, "start": 4},
        ],
    )
    assert np.diff(et.solve(scenario, extra=True).diagnosed) == pytest.approx([10, 0, 0, 0, 10, 0])


def test_retests_are_those_after_a_positive_pool():
    frame = et.solve(
        sir(days=1, initial={"I": 200}, testing=[programme(every=1, pool_size=10, sensitivity=1)]), extra=True
    )
    assert frame.retests[1] == pytest.approx(10_000 * (1 - 0.98**10))


def test_those_who_stay_home_infect_nobody_and_take_no_test():
    scenario = seir(symptoms={"on": "I", "share": 0.8, "stay_home": 0.5}, days=400, initial={"E": 40})
    assert et.reproduction_number(scenario) == pytest.approx(2.5 * 0.6)
    frame = et.solve(scenario, extra=True)
    cases = frame.infections[400] + 40
    assert frame.S[400] == pytest.approx(39_960 * math.exp(-1.5 * cases / 40_000), rel=1e-6)
    assert frame.isolation_days[400] == pytest.approx(0.4 * cases * 5, rel=1e-3)
    assert frame.tests[400] == frame.needless_isolation_days[400] == 0


def test_a_stay_at_home_lasts_its_days():
    frame = et.solve(
        sir(days=4, parameters=STILL, symptoms={"on": "I", "stay_home": 0.5, "days": 2}), extra=True
    )
    assert frame.isolation_days.tolist() == pytest.approx([0, 5, 10, 10, 10])


def test_an_infection_has_one_onset():
    scenario = seir(move("I", "E", 1), symptoms={"on": "I", "stay_home": 0.5})
    plain = et.reproduction_number(seir(move("I", "E", 1)))
    assert et.reproduction_number(scenario) == pytest.approx(plain / 2)


@pytest.mark.parametrize(
    "entry", [{"pulses": [{"from": "S", "to": "I", "count": 10}]}, {"more": move(None, "I", 10)}]
)
def test_a_pulse_or_an_arrival_brings_an_onset_too(entry):
    moves, sections = [entry["more"]] if "more" in entry else [], {"pulses": entry.get("pulses", [])}
    scenario = sir(
        *moves, days=1, parameters=STILL, initial={}, symptoms={"on": "I", "stay_home": 0.3}, **sections
    )
    assert et.solve(scenario, extra=True).isolated[1] == pytest.approx(3)


def test_tests_after_onset_wait_repeat_and_stop_at_a_positive():
    tests = programme(every=None, after_onset={"wait": 1, "tests": 3}, sensitivity=0.5)
    symptoms = {"on": "I", "share": 0.8, "stay_home": 0.5}
    frame = et.solve(sir(days=6, parameters=STILL, symptoms=symptoms, testing=[tests]))
    assert np.diff(frame.tests) == pytest.approx([0, 8, 4, 2, 0, 0])


def test_a_negative_test_ends_the_isolation():
    tests = programme(every=50, schedule="same_day", sensitivity=0.5, isolation_days=5, test_to_release=2)
    frame = et.solve(sir(days=6, population=10, parameters=STILL, testing=[tests]), extra=True)
    assert np.diff(frame.tests) == pytest.approx([10, 0, 5, 2.5, 1.25, 0])
    assert np.diff(frame.isolation_days) == pytest.approx([5, 5, 2.5, 1.25, 0.625, 0])


def test_a_release_waits_for_its_result():
    tests = programme(every=50, schedule="same_day", sensitivity=0.5, delay=1, test_to_release=1)
    frame = et.solve(sir(days=5, population=10, parameters=STILL, testing=[tests]), extra=True)
    assert np.diff(frame.tests) == pytest.approx([10, 0, 5, 2.5, 1.25])
    assert np.diff(frame.isolation_days) == pytest.approx([0, 5, 5, 2.5, 1.25])
