"""Message passing is exact on a tree: against the master equation, and against the agents for every feature."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.sparse import dok_array
from scipy.sparse.linalg import expm_multiply

import epitwin as et
from mean_field import network
from tests.mean_field.network.scenarios import (
    ERRORS,
    INFECT,
    ONSET,
    RECOVER,
    errors_apart,
    forest,
    means,
    on,
    seir,
    sir,
    tree,
    weighted,
)

TEST = {"every": 3, "sensitivity": {"I": 0.8}}
REMOVE, ISOLATE = TEST | {"positives_to": "R"}, TEST | {"isolation_days": 3}


def master_equation(graph, start, test_days, days, waning=0.0):
    """Each person's chance of S, I and R by day, as [day, person, compartment], from the whole joint law."""
    worlds = list(itertools.product(range(3), repeat=len(graph)))
    number = {world: at for at, world in enumerate(worlds)}
    rates = dok_array((len(worlds),) * 2)
    for world, person in itertools.product(worlds, graph):
        force = 0.6 * sum(edge["weight"] for other, edge in graph[person].items() if world[other] == 1)
        after = (*world[:person], (world[person] + 1) % 3, *world[person + 1 :])
        rate = (force, 0.25, waning)[world[person]]
        rates[number[after], number[world]] += rate
        rates[number[world], number[world]] -= rate
    law, record = np.eye(len(worlds))[number[start]], []
    for day in range(days + 1):
        record.append(np.tensordot(law, np.eye(3)[np.array(worlds)], 1))
        for person in [person for person, turn in test_days if turn == day % 3]:
            by_person = np.moveaxis(law.reshape((3,) * len(graph)), person, 0)
            by_person[2] += 0.8 * by_person[1]
            by_person[1] *= 0.2
        law = expm_multiply(rates.tocsr(), law)
    return np.array(record)


def gap(scenario, exact, steps, closure="message_passing"):
    return np.abs(network.solve(et.load(scenario), closure, steps=steps).people - exact.sum(axis=1)).max()


@pytest.fixture(scope="module")
def small():
    graph = nx.empty_graph(5)
    graph.add_edges_from([(0, 1), (1, 2), (1, 3), (3, 4)])
    return weighted(graph)


def test_a_calendar_converges_on_the_master_equation_with_the_square_of_the_step(small):
    days = [(0, 2), (1, 0), (1, 1), (3, 2)]
    testing = [REMOVE | {"calendar": pd.DataFrame(days, columns=["person", "day"])}]
    scenario = on(small, model=sir(), days=8, testing=testing)
    exact = master_equation(small, (1, 0, 0, 0, 0), days, 8)
    coarse, fine = gap(scenario, exact, 16), gap(scenario, exact, 64)
    assert fine < 1e-4
    assert coarse / fine == pytest.approx(16, rel=0.1)
    assert np.abs(et.solve(scenario)[["S", "I", "R"]] - exact.sum(axis=1)).max().max() < 1e-3


def test_a_rota_is_a_mixture_of_calendars_and_not_a_daily_average():
    path = weighted(nx.path_graph(3))
    calendars = [list(enumerate(turns)) for turns in itertools.product(range(3), repeat=3)]
    exact = np.mean([master_equation(path, (1, 0, 0), days, 6) for days in calendars], axis=0)
    assert gap(on(path, model=sir(), days=6, testing=[REMOVE]), exact, 64) < 1e-4
    averaged = REMOVE | {"every": 1, "attendance": 1 / 3}
    assert gap(on(path, model=sir(), days=6, testing=[averaged]), exact, 64) > 0.05


def test_a_loop_makes_message_passing_too_high():
    triangle = weighted(nx.complete_graph(4))
    exact = master_equation(triangle, (1, 0, 0, 0), [], 16)
    assert et.solve(on(triangle, model=sir()))["S"].iloc[-1] < exact[-1, :, 0].sum() - 0.01


def test_the_pair_approximation_is_exact_for_one_pair():
    pair = weighted(nx.path_graph(2))
    scenario = on(pair, model=sir({"from": "R", "to": "S", "rate": 0.4}), days=10)
    assert et.solve(scenario).attrs["closure"] == "pairwise"
    assert gap(scenario, master_equation(pair, (1, 0), [], 10, waning=0.4), 128, "pairwise") < 1e-3


def test_a_very_heavy_edge_is_certain_and_stays_stable():
    path = nx.Graph([(0, 1, {"weight": 1e6}), (1, 2, {"weight": 1.0})])
    final = et.solve(on(path, days=80))["infections"].iloc[-1]
    assert final == pytest.approx(1 + 0.6 / 0.85, abs=5e-3)


COPIES = 30
FOREST = forest(COPIES)


def gamma(mean, shape):
    return {"distribution": "gamma", "mean": mean, "shape": shape}


def layers(**keys):
    """Some pairs meet in both."""
    edges = list(FOREST.edges)
    home, work = (FOREST.edge_subgraph(part).copy() for part in (edges[::2] + edges[1::4], edges[1::2]))
    work = {"name": "work", "graph": work, "weekdays": ["mon", "tue", "thu"]} | keys
    return {"rate_per": "edge", "layers": [{"name": "home", "graph": home}, work]}


def replay():
    rng = np.random.default_rng(0)
    times = [rng.choice(2 * 144, 12, replace=False) * 600 for _ in FOREST.edges]
    rows = [(time, *edge) for edge, stamps in zip(FOREST.edges, times, strict=True) for time in stamps]
    return {"graph": pd.DataFrame(rows, columns=["time", "source", "target"]), "replay": True}


FEATURES = {
    "isolation after a delay": {"testing": [ISOLATE | {"delay": 2, "attendance": 0.8, "never_come": 0.2}]},
    "symptoms": {"testing": [ISOLATE | {"symptoms": {"I": 0.3}, "delay": 1}]},
    "two programmes": {
        "testing": [
            REMOVE | {"where": {"team": ["a", "b"]}, "start": 2, "end": 9},
            ISOLATE | {"every": 2, "schedule": "same_day", "weekdays": ["mon", "wed", "fri"]},
        ]
    },
    "a budget": {"testing": [REMOVE | {"tests_per_week": 33 * COPIES}]},
    "stages": {
        "model": seir(
            INFECT,
            {"from": "E", "to": "I", "duration": gamma(2, 3)},
            {"from": "I", "to": "R", "duration": gamma(4, 4)},
        )
    },
    "groups": {
        "groups": [{"name": "x", "share": 0.4, "susceptibility": 0.3, "infectiousness": 2}, {"name": "y"}],
        "testing": [REMOVE | {"schedule": "by_group"}],
    },
    "outside and a change": {
        "model": seir(INFECT, ONSET, RECOVER, {"from": "S", "to": "E", "rate": 0.03}),
        "changes": [{"day": 4, "set": {"beta": 0.2}}],
    },
    "two infections and a counter": {
        "model": seir(
            INFECT,
            INFECT | {"to": "I", "rate": 0.2, "by": {"E": 1, "I": 0.3}},
            ONSET,
            RECOVER,
            counters=[{"name": "ill", "to": "I", "chance": 0.5}],
        )
    },
    "pulses": {
        "pulses": [
            {"from": "S", "to": "E", "share": 0.1, "every": 4},
            {"from": ["S", "E"], "to": "R", "share": 0.2, "start": 3},
        ]
    },
    "a leaky vaccine": {"vaccination": [{"share": 0.5, "susceptibility": 0.3, "failure": 0.2}]},
    "aimed doses": {"vaccination": [{"count": COPIES, "start": 1, "every": 2, "aim": "by_strength"}]},
    "layers and a leak": {"network": layers(), "testing": [ISOLATE], "isolation": {"leak": 0.5}},
    "curves": {
        "model": seir(infectiousness={"days": [0, 3, 6], "values": [0, 2, 0.5]}),
        "testing": [REMOVE | {"sensitivity_curve": {"days": [0, 4], "values": [0, 1]}}],
    },
    "pools and false positives": {"testing": [ISOLATE | {"pool_size": 4, "false_positive": 0.05}]},
    "a daily clock": {"model": seir(clock="daily"), "parameters": {"beta": 0.25}, "testing": [REMOVE]},
    "a replay": {"network": replay()},
    "the same people never come": {"testing": [REMOVE | {"never_come": 0.5}, ISOLATE | {"never_come": 0.3}]},
    "no visit while a result is awaited": {
        "testing": [{"symptoms": {"I": 0.8}, "sensitivity": 0.5, "delay": 2, "isolation_days": 2}]
    },
    "a dose that brings another duration": {
        "model": seir(
            INFECT,
            {"from": "E", "to": "I", "duration": gamma(2, 2)},
            {"from": "I", "to": "R", "duration": gamma(6, 2), "groups": "unvaccinated"},
            {"from": "I", "to": "R", "duration": gamma(2, 2), "groups": "vaccinated"},
        ),
        "vaccination": [{"share": 0.6, "start": 2, "susceptibility": 1}],
    },
    "series": {
        "series": {"open": [1, 1, 0, 0, 0, 2], "uptake": [0, 0.2, 0.1, 0], "budget": [700, 100, 300]},
        "model": seir(INFECT | {"rate": "beta * (1 + sin(day) / 2)"}, ONSET, RECOVER),
        "network": layers(weight="open"),
        "pulses": [{"from": "S", "to": "R", "share": "uptake", "every": 1}],
        "testing": [REMOVE | {"tests_per_week": "budget"}],
    },
    "triggers": {
        "model": seir(INFECT, ONSET, RECOVER, {"from": "S", "to": "E", "rate": "outside"}),
        "parameters": {"beta": 0.6, "outside": 0},
        "changes": [{"when": "tests > 0", "for_days": 2, "set": {"outside": 0.05}}],
        "testing": [REMOVE | {"when": "day >= 2", "until": "day >= 9"}],
    },
    "further doses": {
        "vaccination": [
            {"name": "first", "share": 0.6, "susceptibility": 0.5, "delay": 2},
            {"after": "first", "share": 0.7, "start": 3},
        ]
    },
    "superspreading": {"model": seir(superspreading=0.4)},
    "staying home for some days": {"symptoms": {"on": "I", "share": 0.6, "stay_home": 0.7, "days": 2}},
    "tests after onset": {
        "symptoms": {"on": "I", "share": 0.8, "stay_home": 0.3},
        "testing": [
            {"after_onset": {"wait": 1, "tests": 2}, "sensitivity": 0.6, "isolation_days": 3, "delay": 1}
            | {"weekdays": ["mon", "wed", "thu", "fri"], "attendance": 0.8, "start": 2}
        ],
    },
    "test to release": {"testing": [ISOLATE | {"isolation_days": 6, "test_to_release": 2, "delay": 1}]},
}


IN_VALIDATE = ("series", "further doses", "staying home for some days", "test to release", "superspreading")


@pytest.mark.parametrize(
    "feature", [pytest.param(name, marks=[pytest.mark.validate] * (name in IN_VALIDATE)) for name in FEATURES]
)
def test_the_twin_is_the_mean_of_the_agents_on_a_forest(feature):
    entries = {"initial": {"I": list(range(0, 10 * COPIES, 10))}, "days": 12} | FEATURES[feature]
    scenario = et.load(on(FOREST, **entries))
    mean, error = means(scenario, 5000, [4, 12])
    if "pools" in feature:  # The day's last pool is not full, which the twin says that it leaves aside.
        mean, error = mean[["S", "E", "I", "R"]], error[["S", "E", "I", "R"]]
    twin = et.solve(scenario, extra=True)
    assert twin.attrs["closure"] == "message_passing"
    assert errors_apart(twin, mean, error) < ERRORS
    faster = et.load(scenario, beta=1.05 * scenario.parameters["beta"])
    assert errors_apart(et.solve(faster, extra=True), mean, error) > ERRORS


def test_nothing_grows_on_a_tree():
    assert et.reproduction_number(on(tree(), parameters={"beta": 50}, testing=[REMOVE])) == 0
