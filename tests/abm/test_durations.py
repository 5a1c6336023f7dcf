"""Waiting times, races between exits, and curves over the time since infection."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import epitwin as et
from tests.abm.building import edges, finals, fixed, model, move, one_run, sir, table
from tests.laws.chance import LIMIT, assert_sharp, distribution_surprise, mean_surprise, share_surprise

PEOPLE = 60_000
RING = et.load(
    {"days": 0, "model": sir(1, 1), "network": {"generate": "random", "people": PEOPLE, "mean_degree": 1}}
).network
both = pytest.mark.parametrize(
    "where", [{"population": PEOPLE}, {"network": {"graph": RING}}], ids=["mixed", "network"]
)
SIGMA = np.sqrt(np.log(1.25))
LAWS = {
    "rate": (0.25, stats.expon(scale=4)),
    "exponential": ({"distribution": "exponential", "mean": 4}, stats.expon(scale=4)),
    "gamma": ({"distribution": "gamma", "mean": 4, "shape": 2.5}, stats.gamma(2.5, scale=1.6)),
    "gamma by sd": ({"distribution": "gamma", "mean": 4, "sd": 1}, stats.gamma(16, scale=0.25)),
    "gamma below 1": ({"distribution": "gamma", "mean": 4, "shape": 0.7}, stats.gamma(0.7, scale=4 / 0.7)),
    "lognormal": (
        {"distribution": "lognormal", "mean": 4, "sd": 2},
        stats.lognorm(SIGMA, scale=4 / 1.25**0.5),
    ),
    "weibull": (
        {"distribution": "weibull", "mean": 4, "shape": 2},
        stats.weibull_min(2, scale=8 / np.pi**0.5),
    ),
    "uniform": ({"distribution": "uniform", "mean": 4, "sd": 3**0.5}, stats.uniform(1, 6)),
    "months": ({"distribution": "gamma", "mean": 100, "shape": 4}, stats.gamma(4, scale=25)),
}


@both
@pytest.mark.parametrize("name", LAWS)
def test_a_stay_has_its_distribution(where, name):
    timing, law = LAWS[name]
    scenario = {"days": int(law.isf(1e-12)) + 1, "model": model("AB", move("A", "B", timing))} | where
    times = et.simulate(scenario, 1, 1).history()["time"].to_numpy()
    assert len(times) == PEOPLE
    assert (np.diff(times) >= 0).all()
    assert_sharp(
        lambda f: max(distribution_surprise(times * f, law.cdf), mean_surprise(times * f, law.mean()))
    )


@both
def test_a_fixed_stay_that_ends_at_midnight_shows_in_that_days_row(where):
    stages = model("ABC", move("A", "B", fixed(2)), move("B", "C", fixed(1.5)))
    run = one_run({"days": 4, "model": stages} | where)
    assert (run["B"], run["C"]) == ([0, 0, PEOPLE, PEOPLE, 0], [0, 0, 0, 0, PEOPLE])


@both
def test_a_duration_races_the_other_exits(where):
    (gamma, first), (weibull, second) = LAWS["gamma"], LAWS["weibull"]
    race = model("ABCD", move("A", "B", gamma), move("A", "C", weibull), move("A", "D", 0.2))
    ends = table({"days": 40, "model": race} | where, 3)

    def surprise(factor):
        def chance(hazard):
            return quad(lambda t: hazard(t) * first.sf(t) * second.sf(t) * np.exp(-0.2 * factor * t), 0, 20)[
                0
            ]

        chances = {"B": chance(lambda t: first.pdf(t) / first.sf(t)), "D": chance(lambda t: 0.2 * factor)}
        flags = {name: np.arange(3 * PEOPLE) < ends[name][:, -1].sum() for name in chances}
        return max(share_surprise(flags[name], chances[name]) for name in chances)

    assert_sharp(surprise)


@both
def test_a_duration_is_drawn_afresh_on_each_entry(where):
    pulses = [
        {"from": "A", "to": "B", "share": 1, "start": 2},
        {"from": "B", "to": "A", "share": 1, "start": 3},
    ]
    run = one_run({"days": 8, "model": model("ABC", move("A", "C", fixed(3.5))), "pulses": pulses} | where)
    assert run["C"] == [0] * 7 + [PEOPLE] * 2


@both
def test_a_duration_runs_on_through_a_dose_isolation_and_a_change_of_rates(where):
    scenario = {
        "days": 5,
        "parameters": {"waning": 0},
        "model": sir(0, fixed(3.5), move("R", "S", "waning")),
        "initial": {"I": PEOPLE},
        "vaccination": [{"share": 1, "start": 1}],
        "testing": [{"every": 1, "start": 2, "sensitivity": 1, "isolation_days": 9}],
        "changes": [{"day": 3, "set": {"waning": 1e-9}}],
    }
    run = one_run(scenario | where)
    assert run["I"] == [PEOPLE] * 4 + [0, 0]
    assert run["doses"][-1] == run["isolated"][-1] == PEOPLE


CURVE = {"days": [1, 2, 4], "values": [0.2, 2, 0.5]}


@pytest.mark.parametrize(
    "where", [{"population": 2}, {"network": {"graph": edges((0, 1))}}], ids=["mixed", "network"]
)
@pytest.mark.parametrize("clock", ["continuous", "daily"])
def test_infectiousness_follows_the_time_since_infection(where, clock):
    scenario = {
        "days": 7,
        "model": model("SI", move("S", "I", 0.4, by={"I": 1}), infectiousness=CURVE, clock=clock),
        "pulses": [{"from": "S", "to": "I", "count": 1, "start": 2}],
    }
    caught = table(scenario | where, 100_000)["I"] == 2
    pair = 0.2 if "population" in where else 0.4

    def level(age):
        return np.interp(age, CURVE["days"], CURVE["values"])

    def chance(days, rate):
        if clock == "daily":  # those moved by a pulse count from the next day's opening state
            return 1 - np.prod(1 - rate * level(np.arange(1, days)))
        return 1 - np.exp(-rate * quad(level, 0, days, points=CURVE["days"])[0])

    assert_sharp(
        lambda f: max(share_surprise(caught[:, 2 + days], chance(days, pair * f)) for days in (2, 3, 5))
    )


def test_a_hub_infects_each_of_its_many_neighbours_independently():
    scenario = {
        "days": 3,
        "model": sir(0.3, fixed(2.5)),
        "network": {"graph": nx.star_graph(200), "rate_per": "edge"},
        "initial": {"I": [0]},
    }
    sizes = finals(scenario, 3000)
    assert_sharp(lambda factor: mean_surprise(sizes, 200 * -np.expm1(-0.75 * factor)))
    assert mean_surprise((sizes - sizes.mean()) ** 2, 200 * np.exp(-0.75) * -np.expm1(-0.75)) < LIMIT
