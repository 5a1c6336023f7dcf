"""Whole outbreaks against exact laws, the mean field, a plain Mesa model and a separate simulator."""

from collections import defaultdict
from math import comb

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import brentq

import epitwin as et
from tests.abm.building import finals, fixed, model, move, seir, sir, table
from tests.laws.chance import LIMIT, assert_sharp, law_surprise, mean_surprise, share_surprise


def final_size_law(susceptible, escape):
    """Ball 1986, doi:10.2307/1427301, for one index case. A case misses k given people with escape(k)."""
    law = defaultdict(float)
    for size in range(susceptible + 1):
        miss = escape(susceptible - size)
        smaller = sum(comb(susceptible - k, size - k) * law[k] / miss ** (k + 1) for k in range(size))
        law[size] = (comb(susceptible, size) - smaller) * miss ** (size + 1)
    return law


@pytest.mark.parametrize("where", ["mixed", "complete graph"])
@pytest.mark.parametrize(
    ("period", "transform"),
    [
        (1.0, lambda s: 1 / (1 + s)),
        (fixed(1), lambda s: np.exp(-s)),
        ({"distribution": "gamma", "mean": 1, "shape": 3}, lambda s: (1 + s / 3) ** -3),
    ],
    ids=["exponential", "fixed", "gamma"],
)
def test_the_distribution_of_final_sizes(where, period, transform):
    scenario = {"days": 25, "model": sir(1.8, period), "initial": {"I": 1}}
    scenario |= {"population": 12} if where == "mixed" else {"network": {"graph": nx.complete_graph(12)}}
    pair = 1.8 / (12 if where == "mixed" else 11)
    sizes = finals(scenario, 40_000)
    assert_sharp(
        lambda factor: law_surprise(sizes, final_size_law(11, lambda k: transform(k * pair * factor)))
    )


@pytest.mark.parametrize("index_cases", [1, 2])
def test_the_chance_of_being_extinct_by_a_day(index_cases):
    """With mass action and susceptibles who are not used up, this is the linear birth and death process."""
    births = model("SIR", move("S", "I", 1.5 / 2000, by={"I": 1}), move("I", "R", 1), mass_action=True)
    births["transitions"].append(move("R", "S", 1e3))
    scenario = {"days": 3, "population": 2000, "model": births, "initial": {"I": index_cases}}
    extinct = table(scenario, 60_000)["I"][:, -1] == 0

    def chance(birth):
        growth = np.exp((birth - 1) * 3)
        return ((growth - 1) / (birth * growth - 1)) ** index_cases

    assert_sharp(lambda factor: share_surprise(extinct, chance(1.5 * factor)))


def test_the_share_that_dies_out_is_that_of_the_branching_process():
    """A fixed infectious period gives Poisson offspring. Depletion adds well under one standard error."""
    scenario = {"days": 20, "population": 400, "model": sir(2.5, fixed(1)), "initial": {"I": 1}}
    runs = et.simulate(scenario, 40_000, 1)
    died_out = runs.outcomes()["died_out"]
    assert runs.died_out == died_out.mean()
    assert f"{runs.died_out:.1%} died out" in repr(runs)
    assert_sharp(lambda f: share_surprise(died_out, brentq(lambda q: np.exp(2.5 * f * (q - 1)) - q, 0, 0.9)))


def test_the_distance_to_the_ode_falls_as_the_population_grows():
    distances = []
    for people, runs in [(10**3, 400), (10**4, 500), (10**5, 60), (10**6, 8)]:
        scenario = {"days": 60, "population": people, "model": seir(0.8), "initial": {"I": {"share": 0.001}}}
        curves, counts = et.solve(scenario), table(scenario, runs)
        gaps = [
            np.abs(counts[name] - curves[name].to_numpy()).max(axis=1) / curves[name].max() for name in "SEIR"
        ]
        mean = max(
            np.abs(counts[name].mean(axis=0) - curves[name]).max() / curves[name].max() for name in "SEIR"
        )
        distances.append((mean, np.max(gaps, axis=0).mean()))
    of_mean, of_a_run = np.transpose(distances)
    assert (np.diff(of_a_run) < 0).all()
    # From 100,000 on, what is left of the mean's distance is mostly sampling noise, so those two may swap.
    assert of_mean[0] > of_mean[1] > max(of_mean[2:])
    assert max(of_mean[2:]) < 0.03


@pytest.mark.parametrize(("tested", "expected"), [(True, 46.4), (False, 135.5)])
def test_the_office_case(data, tested, expected):
    """The two figures, each ± 0.3, come from a separate simulator."""
    office = {
        "days": 100,
        "parameters": {"beta": 0.5},
        "model": seir("beta", move("S", "E", 0.0003)),
        "network": {"file": str(data / "networks" / "workplace_InVS15_tij.dat.gz")},
        "testing": [{"every": 7, "schedule": "random", "sensitivity": {"I": 0.9}, "positives_to": "R"}]
        * tested,
    }
    office = et.load(office)
    assert_sharp(lambda f: mean_surprise(finals(et.load(office, beta=0.5 * f), 8000), expected, 0.3))


@pytest.mark.parametrize("clock", ["continuous", "daily"])
def test_a_rate_means_the_same_in_both_twins_and_on_the_same_day(clock):
    """Where people do not affect each other, the mean field is the agents' mean exactly."""
    chain = model("SER", move("S", "E", 0.6), move("E", "R", 0.3), clock=clock)
    pulse = {"from": "R", "to": "S", "share": 0.5, "start": 2}
    scenario = {"days": 4, "population": 200, "model": chain, "pulses": [pulse]}
    runs, curves = table(scenario, 2000), et.solve(scenario)
    for name in ("S", "E", "R", "infections"):
        assert max(mean_surprise(runs[name][:, day], curves[name][day], 1e-6) for day in range(5)) < LIMIT
    left = np.exp if clock == "continuous" else lambda rate: 1 + rate
    assert_sharp(lambda factor: mean_surprise(runs["S"][:, 1], 200 * left(-0.6 * factor)))
