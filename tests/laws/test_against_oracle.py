"""The kernels against a plain Mesa model that shares no code with them."""

import networkx as nx
import numpy as np

import epitwin as et
from tests.abm.building import seir, table
from tests.laws.chance import assert_sharp, difference_surprise
from tests.laws.oracle import run_jab_or_test, run_on_network


def furthest_from_oracle(scenario, oracle_runs, days):
    ours = table(scenario, 2500)
    return max(
        difference_surprise(ours[name][:, day], [frame[name][day] for frame in oracle_runs])
        for name in ("S", "E", "I", "R", "tests")
        for day in days
    )


def test_jab_or_test_agrees_with_the_plain_mesa_model():
    settings = {"population": 400, "initial_infectious": 40, "efficiency": 0.6, "period": 3, "coverage": 0.6}
    oracle = [run_jab_or_test(seed, days=12, **settings) for seed in range(850)]
    assert_sharp(
        lambda f: furthest_from_oracle(
            et.load("jab_or_test", days=12, beta=0.8 * f, **settings), oracle, (4, 12)
        )
    )


def test_isolation_on_a_network_agrees_with_the_plain_mesa_model():
    graph, rng = nx.gnm_random_graph(400, 1600, seed=1), np.random.default_rng(1)
    nx.set_edge_attributes(graph, {edge: rng.gamma(2) for edge in graph.edges}, "weight")
    graph.add_nodes_from(range(400, 410))
    settings = {"beta": 1.0, "period": 4, "sensitivity": 0.7, "isolation_days": 3, "initial_infectious": 40}
    oracle = [run_on_network(seed, graph, days=12, **settings) for seed in range(450)]
    testing = [{"every": 4, "sensitivity": {"I": 0.7}, "isolation_days": 3}]
    scenario = {"days": 12, "network": {"graph": graph}, "initial": {"I": 40}, "testing": testing}
    assert_sharp(lambda f: furthest_from_oracle(scenario | {"model": seir(f)}, oracle, (4, 12)))
