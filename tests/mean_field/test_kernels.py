"""The compiled equations against SciPy, and kept cells against fresh ones."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epitwin as et
from mean_field.well_mixed import reuse
from mean_field.well_mixed.cells import Cells
from mean_field.well_mixed.equations import Equations
from mean_field.well_mixed.flow import Flow
from tests.mean_field.scenarios import gamma, move, programme, seir, sir

TURNOVER = [move(None, "S", 600), move(None, "I", 20), move(["S", "E", "I", "R"], None, 0.03)]
CURVE = {"days": [0, 2, 5], "values": [0.2, 2, 0.5]}


@pytest.mark.parametrize(
    "scenario",
    [
        seir(
            *TURNOVER,
            move("S", "E", 0.01),
            testing=[programme(every=2, isolation_days=2)],
            isolation={"leak": 0.3},
        ),
        seir(model={"infectiousness": CURVE, "counters": [{"name": "over", "to": "R", "chance": 0.3}]}),
        seir(
            onset=move("E", "I", duration=gamma(2, 30)),
            model={"mass_action": True},
            parameters={"beta": 1e-4},
        ),
    ],
)
def test_the_series_agrees_with_scipy_on_the_spelled_out_flows(scenario):
    loaded = et.load(scenario)
    cells = Cells(loaded, 30)
    vector = np.ones(cells.size)
    vector[: cells.count] = np.random.default_rng(1).random(cells.count) * 40_000 / cells.count
    times, flow = np.array([0.3, 1.0]), Flow(cells, loaded.epochs[0])
    expected = solve_ivp(flow.derivative, (0, 1), vector, "DOP853", times, rtol=1e-12, atol=1e-12).y.T
    assert Equations(cells).follow(vector, times) == pytest.approx(expected, rel=1e-8)


def test_the_few_who_are_left_between_two_waves_are_kept():
    frame = et.solve(sir(days=400, parameters={"beta": 0, "gamma": 0.5}))
    assert frame.I[400] == pytest.approx(10 * math.exp(-200), rel=1e-2, abs=0)


@pytest.mark.parametrize("beta", [1e4, 1e9])
def test_a_huge_rate_gets_an_answer(beta):
    frame = et.solve(sir(days=50, parameters={"beta": beta, "gamma": 0.2}))
    assert frame.I[10] == pytest.approx(10_000 * math.exp(-2), rel=1e-3)


def test_a_course_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setenv("EPITWIN_MEMORY", "100MB")
    compartments = ["S", "I", "R", *(f"X{n}" for n in range(4000))]
    with pytest.raises(et.InputError, match=r"4,003 states over 10,000 days needs about 1\.6 GB"):
        et.solve(sir(days=10_000, model={"compartments": compartments}))


NUMBERS = {
    "beta": 0.5,
    "onset": 3,
    "shape": 2,
    "visitors": 10,
    "old": 0.3,
    "frail": 1.5,
    "ill": 100,
    "severe": 0.2,
    "found": 0.7,
    "wrong": 0.01,
    "visits": 0.2,
    "comes": 0.9,
    "never": 0.1,
    "room": 400,
    "pooled": 0.8,
    "cycle": 2,
    "delay": 1,
    "home": 2,
    "doses": 50,
    "failure": 0.1,
    "waning": 0.1,
    "cured": 0.1,
    "leak": 0.2,
}


@pytest.mark.parametrize("name", NUMBERS)
def test_kept_cells_give_what_fresh_ones_give(name):
    tests = programme(every="cycle", delay="delay", isolation_days="home", sensitivity={"I": "found"})
    tests |= {
        "false_positive": "wrong",
        "symptoms": {"I": "visits"},
        "attendance": "comes",
        "never_come": "never",
    }
    tests |= {"capacity": "room", "pool_size": 2, "pool_sensitivity": "pooled"}
    scenario = seir(
        move(None, "S", "visitors"),
        onset=move("E", "I", duration=gamma("onset", "shape")),
        model={"counters": [{"name": "bad", "to": "R", "chance": "severe"}]},
        days=6,
        population=2000,
        parameters=NUMBERS,
        initial={"I": "ill"},
        groups=[{"name": "old", "share": "old", "susceptibility": "frail"}, {"name": "young"}],
        testing=[tests],
        isolation={"leak": "leak"},
        pulses=[{"from": "I", "to": "R", "share": "cured", "every": 2}],
        vaccination=[{"count": "doses", "every": 1, "failure": "failure", "waning_rate": "waning"}],
    )
    reuse._known.clear()
    before = et.solve(scenario, extra=True)
    other = et.load(scenario, **{name: NUMBERS[name] * (2 if NUMBERS[name] >= 1 else 0.5)})
    kept = et.solve(other, extra=True)
    rebuilt = len(reuse._known) > 1
    reuse._known.clear()
    assert kept.equals(et.solve(other, extra=True))
    assert not kept.equals(before)
    assert rebuilt == (name in ("shape", "severe", "never", "room", "cycle", "delay", "home"))
