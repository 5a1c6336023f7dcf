"""The state and the day at which a reproduction number is taken, in cases that can be worked out by hand."""

import networkx as nx
import pytest

import epitwin as et
from tests.abm.building import move, sir

TOWN = {"days": 50, "population": 1000, "initial": {"I": 1, "R": 399}}


def test_it_is_taken_where_the_model_settles_with_no_infection_from_inside_or_outside():
    scenario = TOWN | {"model": sir(1, 0.25, move("S", "R", 0.03), move("R", "S", 0.01), move("S", "I", 0.5))}
    assert et.reproduction_number(scenario) == pytest.approx(4 * 0.25, rel=1e-4)
    assert et.reproduction_number(scenario, at="start") == pytest.approx(4 * 0.6, rel=2e-3)


def test_where_nobody_could_be_infected_there_it_is_taken_at_the_start():
    scenario = TOWN | {"model": sir(1, 0.25, move("S", "R", 0.03))}
    assert et.reproduction_number(scenario) == pytest.approx(4 * 0.6, rel=2e-3)


def test_changes_count_as_they_stand_on_a_day_and_by_default_once_all_have_come():
    changes = [{"day": 10, "set": {"beta": 0.5}}, {"day": 20, "set": {"beta": 0.1}}]
    scenario = TOWN | {
        "parameters": {"beta": 1},
        "model": sir("beta", 0.25),
        "initial": {},
        "changes": changes,
    }
    numbers = [et.reproduction_number(scenario, day=day) for day in (9, 10, 19, None)]
    assert numbers == pytest.approx([4, 2, 2, 0.4])


def test_on_a_network_a_neighbour_is_infected_once_and_the_infector_is_left_out():
    network = {"graph": nx.random_regular_graph(4, 200, seed=1), "rate_per": "edge"}
    scenario = {"days": 50, "model": sir(0.75, 0.25), "network": network}
    assert et.reproduction_number(scenario) == pytest.approx(3 * 0.75, rel=1e-4)
