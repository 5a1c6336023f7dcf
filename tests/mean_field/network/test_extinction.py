"""The extinction probability on a network, against quadrature and against the agents."""

import networkx as nx
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import epitwin as et
from mean_field.network import extinction_probability
from tests.mean_field.network.scenarios import ERRORS, INFECT, ONSET, on, seir, sir, weighted

REGULAR = nx.random_regular_graph(4, 200, seed=1)


def on_a_regular_tree(beta, law):
    """A case with the total infectiousness A has three further neighbours, and an index case four."""

    def all_end(each, neighbours):
        return integrate.quad(lambda u: (each + (1 - each) * np.exp(-beta * law.ppf(u))) ** neighbours, 0, 1)[
            0
        ]

    return all_end(optimize.brentq(lambda each: all_end(each, 3) - each, 0, 1 - 1e-4, xtol=1e-7), 4)


def value(description):
    return extinction_probability(et.load(description)).value


def test_an_exponential_period_and_several_index_cases():
    exact = on_a_regular_tree(0.2, stats.expon(scale=4))
    assert value(on(REGULAR, parameters={"beta": 0.2}, initial={"I": 1})) == pytest.approx(exact, abs=1e-4)
    assert value(on(REGULAR, parameters={"beta": 0.2}, initial={"E": 3})) == pytest.approx(exact**3, abs=1e-4)


def test_a_gamma_period():
    stay = {"from": "I", "to": "R", "duration": {"distribution": "gamma", "mean": 4, "shape": 5}}
    scenario = on(REGULAR, model=seir(INFECT, ONSET, stay), parameters={"beta": 0.15}, initial={"I": 1})
    assert value(scenario) == pytest.approx(on_a_regular_tree(0.15, stats.gamma(5, scale=0.8)), abs=1e-4)


def test_even_mixing_alone_gives_one_over_r():
    network = {"graph": REGULAR, "mixed_share": 1 - 1e-9}
    assert value(on(None, network=network, initial={"I": 1})) == pytest.approx(0.25 / 0.6, abs=1e-4)


def test_below_the_threshold_and_in_small_parts_every_line_ends():
    assert value(on(REGULAR, parameters={"beta": 0.1})) == pytest.approx(1, abs=1e-5)
    assert value(on(nx.disjoint_union_all([nx.complete_graph(5)] * 100))) == 1


def assert_as_the_agents(description, runs):
    scenario = et.load(description)
    small = ~et.simulate(scenario, runs=runs, seed=1, workers=1).outcomes()["took_off"]
    assert abs(value(scenario) - small.mean()) < ERRORS * small.sem()
    return small


@pytest.mark.parametrize(("beta", "size"), [(0.3, 12), (0.6, 50)])
def test_on_a_tree_it_is_the_chance_of_a_small_outbreak(beta, size):
    tree = weighted(nx.balanced_tree(3, 4))
    scenario = on(tree, model=sir(), days=100, parameters={"beta": beta}, outbreak_size=size)
    small = assert_as_the_agents(scenario, 20_000)
    assert abs(value(scenario | {"parameters": {"beta": 1.1 * beta}}) - small.mean()) > ERRORS * small.sem()


SPARSE = {"generate": "random", "people": 2000, "mean_degree": 6}
WEEKLY = {"every": 7, "sensitivity": {"I": 0.9}, "isolation_days": 5}
WORK = SPARSE | {"name": "work", "seed": 4, "weekdays": ["mon", "tue", "wed"]}


@pytest.mark.validate
@pytest.mark.parametrize(
    "entries",
    [
        {"testing": [WEEKLY | {"schedule": "same_day"}], "model": seir(), "initial": {"E": 2}},
        {"model": seir(superspreading=0.3)},
        {"network": SPARSE | {"mixed_share": 0.4}, "vaccination": [{"share": 0.5, "susceptibility": 0.3}]},
        {
            "network": {"layers": [SPARSE | {"name": "home", "mean_degree": 2}, WORK]},
            "testing": [WEEKLY],
            "isolation": {"leak": 0.5},
        },
    ],
)
def test_the_agents_die_out_as_often(entries):
    basics = {"days": 60, "model": sir(), "parameters": {"beta": 1.2}, "initial": {"I": 1}}
    assert_as_the_agents(basics | {"network": SPARSE, "outbreak_size": 30} | entries, 3000)


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"changes": [{"day": 5, "set": {"beta": 0.1}}]}, "here they change"),
        ({"vaccination": [{"share": 0.05, "every": 1}]}, "openness to infection changes"),
        ({"testing": [WEEKLY | {"capacity": 5}]}, "reaches its capacity"),
        ({"model": sir({"from": "S", "to": "I", "rate": 0.01})}, "from outside"),
        ({"network": {"graph": nx.connected_caveman_graph(40, 6), "rate_per": "edge"}}, "tight groups"),
    ],
)
def test_out_of_its_range_it_says_so(entries, words):
    assert not extinction_probability(et.load(on(REGULAR))).left_out
    assert any(words in each for each in extinction_probability(et.load(on(REGULAR, **entries))).left_out)
