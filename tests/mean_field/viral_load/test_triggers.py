"""In the twin for viral loads, a trigger does what the same measure does when dated to the day of firing."""

import networkx as nx
import numpy as np
import pytest

import epitwin as et

FLU = {"model": "influenza_a", "days": 12, "parameters": {"R0": 3, "initial_cases": 100}}
RAPID = {"every": 1, "limit": 5, "isolation_days": 3, "delay": 1}
WHEN = "infections >= 150"


def course(**keys):
    return et.solve(FLU | keys, extra=True).drop(columns="needless_isolation_days")


@pytest.fixture(scope="module")
def fired():
    return int((course()["infections"] >= 150).idxmax())


@pytest.mark.parametrize(
    ("table", "entry"),
    [
        ("testing", RAPID),
        ("testing", {"after_onset": {"tests": 2}, "limit": 5, "isolation_days": 3}),
        ("vaccination", {"count": 500, "every": 2}),
    ],
)
def test_a_measure_reaches_those_who_are_infected_already(table, entry, fired):
    triggered = course(**{table: [entry | {"when": WHEN, "until": f"day >= {fired + 3}"}]})
    dated = course(**{table: [entry | {"start": fired, "end": fired + 2}]})
    np.testing.assert_allclose(triggered, dated, rtol=1e-5, atol=1e-4)
    assert triggered["infections"].iloc[-1] < 0.95 * course()["infections"].iloc[-1]


def test_a_change_of_rates(fired):
    triggered, dated = ({"changes": [{"set": {"R0": 0.5}} | on]} for on in ({"when": WHEN}, {"day": fired}))
    np.testing.assert_allclose(course(**triggered), course(**dated))
    numbers = et.effective_reproduction_number(FLU | triggered)
    assert numbers[fired] < 0.5 < 2.5 < numbers[fired - 1]
    with pytest.warns(et.EpitwinWarning, match="leaves out any `when`"):
        et.extinction_probability(FLU | triggered)


def test_a_layer_that_closes_takes_its_share_of_the_contact():
    layers = [{"name": "home", "graph": nx.cycle_graph(500)}, {"name": "class", "graph": nx.cycle_graph(500)}]
    network = {"layers": [layers[0], layers[1] | {"weight": "open"}]}
    halved = (
        FLU | {"network": network, "parameters": {"open": 1, "R0": 3}, "changes": [{"day": 4, "set": change}]}
        for change in ({"open": 0}, {"R0": 1.5})
    )
    np.testing.assert_allclose(*(et.solve(each, closure="well_mixed") for each in halved))


def test_a_condition_on_what_it_does_not_count_gets_a_warning():
    with pytest.warns(et.EpitwinWarning, match="does not count needless_isolation_days"):
        course(changes=[{"when": "needless_isolation_days > 5", "set": {"R0": 1}}])
