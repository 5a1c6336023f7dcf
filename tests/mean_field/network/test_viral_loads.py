"""Viral loads and superspreading on a network."""

import networkx as nx
import numpy as np
import pytest
from scipy import integrate

import epitwin as et
from tests.mean_field.network.scenarios import ERRORS, forest, means, on, seir

REGULAR = nx.random_regular_graph(4, 30, seed=1)
EVENLY = {"graph": REGULAR, "mixed_share": 1 - 1e-9}
FOR_GOOD = {"sensitivity": 0.95, "isolation_days": 40}


@pytest.mark.parametrize(
    ("virus", "programme", "removed"),
    [
        ("omicron", {"every": 7, "limit": 6}, 0.261),  # Mean curves give 0.112.
        ("rsv", {"every": 7, "limit": 2.8, "delay": 2}, 0.228),
        ("influenza_a", {"after_onset": {"wait": 1, "tests": 3}, "limit": 5.38}, 0.3168),
    ],
)
def test_tests_remove_the_share_of_transmission_that_a_monte_carlo_gives(virus, programme, removed):
    parameters = {"R0": 1, "symptomatic": 1}
    scenario = {
        "model": virus,
        "network": EVENLY,
        "parameters": parameters,
        "testing": [FOR_GOOD | programme],
    }
    assert 1 - et.reproduction_number(scenario) == pytest.approx(removed, abs=0.004)


def test_superspreading_wastes_contacts_on_neighbours_who_are_already_infected():
    escape = integrate.quad(lambda t: 0.25 * np.exp(-0.25 * t) * (1 + 0.2 * t / 0.16) ** -0.16, 0, np.inf)[0]
    scenario = on(REGULAR, model=seir(superspreading=0.16), parameters={"beta": 0.2})
    assert et.reproduction_number(scenario) == pytest.approx(3 * (1 - escape), rel=2e-3)


@pytest.mark.parametrize(
    "entries",
    [
        {"testing": [{"every": 3, "limit": 6, "sensitivity": 0.9, "isolation_days": 30}]},
        pytest.param({"parameters": {"R0": 1.5, "stay_home": 0.8}}, marks=pytest.mark.validate),
    ],
)
def test_the_course_on_a_forest_is_as_near_to_the_agents_as_its_note_says(entries):
    network = {"graph": forest(5), "rate_per": "edge"}
    basics = {"model": "omicron", "days": 24, "network": network, "without": ["initial"]}
    scenario = et.load(basics | {"initial": {"I": list(range(0, 50, 10))}} | entries)
    mean, error = means(scenario, 8000, range(4, 25, 4))
    columns = ["S", "I", "R", "infections", "positives", "diagnosed", "isolation_days"]
    gap = (et.solve(scenario, extra=True).loc[mean.index] - mean)[columns].abs()
    assert (gap < 0.1 * mean[columns].max() + ERRORS * error[columns]).all().all()
    assert (
        gap.loc[24, "infections"] < 0.02 * mean.loc[24, "infections"] + ERRORS * error.loc[24, "infections"]
    )
