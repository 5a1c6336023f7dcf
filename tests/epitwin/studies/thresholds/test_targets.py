"""The value of a parameter that gives a wanted R."""

import json

import networkx as nx
import pytest
from typer.testing import CliRunner

import epitwin as et
from epitwin._cli.app import app
from mean_field.closures import reproduction
from mean_field.guess import Guess
from mean_field.network import growth
from tests.mean_field.network.scenarios import ERRORS, on, sir

MIXED = {"days": 30, "population": 1000, "parameters": {"beta": 0.4}, "model": sir(), "initial": {"I": 1}}
MEASURES = {
    "testing": [{"every": 3, "sensitivity": 0.8, "isolation_days": 5}],
    "vaccination": [{"share": 0.5}],
    "symptoms": {"on": "I", "share": 0.5, "stay_home": 1},
    "changes": [{"day": 20, "set": {"beta": 0.1}}],
}
REGULAR = nx.random_regular_graph(4, 30, seed=1)


def test_a_target_with_even_mixing_and_on_a_network():
    assert et.threshold(MIXED, "beta", target=3) == pytest.approx(0.75)
    assert et.threshold(on(REGULAR), "beta", target=2) == pytest.approx(0.5, rel=1e-5)


def test_measures_can_be_left_aside():
    assert et.threshold(MIXED | MEASURES, "beta", target=3, measures=False) == pytest.approx(0.75)
    assert et.threshold(MIXED | MEASURES, "beta", target=3, day=0) > 3


def test_the_agents_find_the_same_value():
    found = et.measure_threshold(MIXED | MEASURES, "beta", seed=1, target=3, measures=False, workers=1)
    assert abs(found.value - 0.75) < ERRORS * found.error < 0.05 * 0.75


def test_a_target_out_of_reach_is_named():
    with pytest.raises(et.NoThreshold, match=r"at which R = 4: .* stays below 4"):
        et.threshold(on(REGULAR), "beta", target=4, high=20)


@pytest.mark.parametrize("keys", [{"target": 0}, {"target": float("nan")}, {"measures": "no"}])
def test_a_bad_target_is_refused(keys):
    with pytest.raises(et.InputError, match=next(iter(keys))):
        et.threshold(MIXED, "beta", **keys)


def test_a_season():
    model = sir() | {"transitions": [dict(each) for each in sir()["transitions"]]}
    model["transitions"][0]["rate"] = "beta * (1 + sin(2 * pi * day / 10) / 2)"
    found = et.threshold(MIXED | {"model": model, "days": 20}, "beta", target=2, period=10)
    assert found == pytest.approx(0.5, rel=5e-3)


def test_the_command():
    words = ["threshold", "workplace", "beta", "--target", "2", "--no-measures", "--closure", "well_mixed"]
    found = json.loads(CliRunner().invoke(app, [*words, "--json"], catch_exceptions=False).stdout)
    assert (found["target"], found["threshold"]) == (2, pytest.approx(2 / 5.5))
    assert found["reproduction_number"] == pytest.approx(0.5 * 5.5)


def test_each_number_of_a_search_starts_from_the_last(monkeypatch):
    steps, kernel, guess = [], growth.next_cases, Guess()
    monkeypatch.setattr(growth, "next_cases", lambda *arrays: steps.append(kernel(*arrays)))
    scenario = et.load("workplace", beta=0.501)
    afresh, needed = reproduction(scenario).value, len(steps)
    reproduction(et.load("workplace"), guess=guess)
    steps.clear()
    assert reproduction(scenario, guess=guess).value == pytest.approx(afresh, rel=1e-7)
    assert len(steps) < 0.8 * needed
