"""Small scenarios and a statistical yardstick that the tests of the network twin share."""

import networkx as nx
import numpy as np

import epitwin as et

ERRORS = 4.5
INFECT = {"from": "S", "to": "E", "rate": "beta", "by": {"I": 1}}
ONSET = {"from": "E", "to": "I", "rate": 0.7}
RECOVER = {"from": "I", "to": "R", "rate": 0.25}


def seir(*transitions, **model):
    """SEIR, with other transitions in place of the usual three if any are given."""
    transitions = list(transitions or (INFECT, ONSET, RECOVER))
    return {"compartments": ["S", "E", "I", "R"], "infected": ["E", "I"], "transitions": transitions, **model}


def sir(*more, recovery=0.25):
    transitions = [INFECT | {"to": "I"}, RECOVER | {"rate": recovery}, *more]
    return {"compartments": ["S", "I", "R"], "infected": ["I"], "transitions": transitions}


def weighted(graph, seed=0, spread=0.7):
    """The graph with lognormal weights."""
    rng = np.random.default_rng(seed)
    for _, _, data in graph.edges(data=True):
        data["weight"] = float(rng.lognormal(0, spread))
    return graph


def tree():
    graph = nx.empty_graph(10)
    graph.add_edges_from([(0, 1), (0, 2), (0, 3), (1, 4), (1, 5), (2, 6), (6, 7), (6, 8), (3, 9)])
    weighted(graph)
    nx.set_node_attributes(graph, {person: "abc"[person % 3] for person in graph}, "team")
    return graph


def forest(copies):
    """Copies of the tree. Person 0 of each has an id that ends in 0."""
    return nx.disjoint_union_all([tree()] * copies)


def on(graph, **entries):
    """A scenario on a graph, with person 0 infectious, in which `beta` is the hazard along an edge of weight 1."""
    network = {"graph": graph, "rate_per": "edge"}
    basics = {"days": 16, "parameters": {"beta": 0.6}, "model": seir(), "initial": {"I": [0]}}
    return basics | {"network": network} | entries


def means(scenario, runs, days, seed=1):
    """The agents' mean of every column on some days, and its standard error."""
    frame = et.simulate(scenario, runs=runs, seed=seed, workers=1).to_frame(extra=True)
    by_day = frame[frame["day"].isin(days)].drop(columns="run").groupby("day")
    # A count that no run has seen may still have a chance of a few in `runs`.
    return by_day.mean(), np.maximum(by_day.sem(), 2 / runs)


def errors_apart(twin, mean, error):
    """The largest gap between a twin and the agents, in standard errors."""
    return float(((twin.loc[mean.index, mean.columns] - mean).abs() / error).to_numpy().max())
