"""Agents on networks: the built-in models, the complete graph, EoN, and a large random graph."""

import random
import warnings

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import epitwin as et
from epispec.loading import built_in_files
from tests.laws.chance import assert_sharp, difference_surprise
from tests.mean_field.network.scenarios import ERRORS, on, sir, weighted


def final_sizes(scenario, runs, seed=1):
    return et.simulate(scenario, runs=runs, seed=seed, workers=1).outcomes()["infections"].to_numpy()


@pytest.mark.parametrize("name", built_in_files())
def test_every_built_in_model_runs_and_solves_on_a_network(name):
    people = 1500
    described = {
        "model": name,
        "days": 15,
        "network": {"generate": "random", "people": people, "mean_degree": 6},
        "initial": {"I": {"share": 0.05} | ({"group": "residents"} if name == "visitors" else {})},
    }
    if name.startswith("waning"):  # Their counts and their mass action are for tens of millions.
        rates = {"beta_symptomatic": 0.5 / people, "beta_asymptomatic": 0.3 / people}
        described |= {"without": ["initial"], "parameters": rates}
    scenario = et.load(described)
    twin, sizes = et.solve(scenario), final_sizes(scenario, 400)
    reinfects = name == "visitors" or name.startswith("waning")
    assert twin.attrs["closure"] == ("pairwise" if reinfects else "message_passing")
    assert sizes.mean() > 30
    # The project's standard of agreement: 3 %, with the sampling error on top.
    assert abs(twin["infections"].iloc[-1] - sizes.mean()) < 0.03 * sizes.mean() + ERRORS * stats.sem(sizes)
    assert 0 < et.reproduction_number(scenario) < np.inf


def test_visitors_mix_with_residents_who_have_no_contacts():
    scenario = {
        "model": "visitors",
        "days": 30,
        "parameters": {"beta": 1.0},
        "network": {"graph": nx.disjoint_union(nx.path_graph(2), nx.empty_graph(198))},
        "initial": {"I": {"count": 20, "group": "visitors", "extra": True}},
    }
    agents = et.simulate(scenario, runs=5, seed=1, workers=1).to_frame(by_group=True)
    assert agents.query("group == 'residents'")["I"].max() > 5
    assert et.solve(scenario, by_group=True).xs("residents", level="group")["I"].max() > 5


def test_a_complete_graph_is_well_mixed_up_to_a_factor_in_the_rate():
    people, runs = 8, 60_000
    testing = [{"every": 4, "sensitivity": {"I": 0.5}, "isolation_days": 3}]
    basics = {
        "days": 30,
        "parameters": {"beta": 0.6},
        "model": sir(),
        "initial": {"I": 1},
        "testing": testing,
    }
    on_graph = final_sizes(basics | {"network": {"graph": nx.complete_graph(people)}}, runs)

    def surprise(factor):
        mixed = et.load(basics | {"population": people}, beta=0.6 * factor * people / (people - 1))
        return difference_surprise(on_graph, final_sizes(mixed, runs, seed=2))

    assert_sharp(surprise)


def test_the_twin_on_a_complete_graph_is_the_well_mixed_one_but_for_one_part_in_n():
    scenario = on(None, network={"generate": "complete", "people": 200}, initial={"I": 10}, days=30)
    twin, mixed = et.solve(scenario), et.solve(scenario, closure="well_mixed")
    assert np.abs(twin - mixed).max().max() < 2.5  # People, of 200.


def test_outbreak_sizes_on_a_weighted_network_are_those_of_eon():
    with warnings.catch_warnings(action="ignore"):
        eon = pytest.importorskip("EoN")
    graph, beta = weighted(nx.gnm_random_graph(16, 34, seed=2)), 0.12
    random.seed(1)
    np.random.seed(1)  # noqa: NPY002 (EoN draws from the global generators)
    theirs = [
        eon.fast_SIR(graph, beta, 0.25, initial_infecteds=[0], transmission_weight="weight")[3][-1] - 1
        for _ in range(30_000)
    ]

    def surprise(factor):
        """The larger of Pearson's test on the whole distribution and the test of its mean."""
        ours = final_sizes(on(graph, model=sir(), days=120, parameters={"beta": beta * factor}), 60_000)
        counts = np.array([np.bincount(np.asarray(sizes, int), minlength=16) for sizes in (ours, theirs)])
        tail = stats.chi2_contingency(counts[:, counts.any(axis=0)]).pvalue
        return max(stats.norm.isf(tail / 2), difference_surprise(ours, theirs))

    assert_sharp(surprise)


@pytest.mark.validate
def test_forty_thousand_people_tested_every_five_days():
    scenario = et.load(
        {
            "model": "workplace",
            "days": 90,
            "parameters": {"period": 5, "beta": 1.0, "outside_rate": 0},
            "initial": {"I": 400},
            "network": {"generate": "random", "people": 40_000, "mean_degree": 6},
        }
    )
    sizes, twin = final_sizes(scenario, 60), et.solve(scenario)
    assert twin.attrs["closure"] == "message_passing"
    assert twin[["E", "I"]].iloc[-1].sum() < 0.001 * sizes.mean(), "the outbreak should be over"

    def gap(solved):
        return (abs(solved["infections"].iloc[-1] - sizes.mean()) + ERRORS * stats.sem(sizes)) / sizes.mean()

    assert gap(twin) < 0.01
    assert gap(et.solve(scenario, closure="edge_based")) < 0.01
    assert gap(et.solve(et.load(scenario, beta=1.05), closure="edge_based")) > 0.01
    assert gap(et.solve(scenario, closure="well_mixed")) > 0.1
