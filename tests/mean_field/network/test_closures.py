"""Which closure is used, and what it says of itself."""

import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given

import epitwin as et
from mean_field import network
from mean_field.network import closures
from mean_field.network.graph import graph_of
from tests.abm.descriptions import descriptions
from tests.generating import examples
from tests.mean_field.network.scenarios import on, sir, tree

WANING = {"from": "R", "to": "S", "rate": 0.1}
TEST = {"every": 3, "sensitivity": {"I": 0.8}, "isolation_days": 3}
REGULAR = nx.random_regular_graph(4, 60, seed=1)


@pytest.mark.parametrize(
    ("model", "best", "merged"),
    [
        (sir(), "message_passing", "edge_based"),
        (sir(WANING | {"rate": 0}), "message_passing", "edge_based"),
        (sir(WANING), "pairwise", "pairwise_by_class"),
    ],
)
def test_classes_take_over_on_a_large_graph_and_lose_nothing_on_a_regular_one(
    model, best, merged, monkeypatch
):
    scenario = et.load(on(REGULAR, model=model, initial={"I": 3}, testing=[TEST], days=8))
    assert network.solve(scenario).closure == best
    whole, by_class = (network.solve(scenario, closure, steps=4) for closure in (best, merged))
    assert by_class.people == pytest.approx(whole.people)
    assert any("merged" in note for note in by_class.notes)
    monkeypatch.setattr(closures, "MOST_NUMBERS", 1000)
    assert et.solve(scenario).attrs["closure"] == merged


def test_a_closure_that_does_not_apply_is_refused_with_the_one_that_does():
    with pytest.raises(et.InputError, match=r"more than once\. Use 'pairwise'"):
        et.solve(on(tree(), model=sir(WANING)), closure="message_passing")
    with pytest.raises(et.InputError, match="Did you mean 'message_passing'"):
        et.solve(on(tree()), closure="message passing")


@pytest.mark.parametrize("share", [0, 0.5])
def test_with_no_edges_only_the_mixed_share_spreads(share):
    alone = on(None, network={"graph": nx.empty_graph(20), "mixed_share": share}, initial={"I": 10})
    even = {key: value for key, value in alone.items() if key != "network"}
    even = et.load(even | {"population": 20}, beta=0.6 * share)
    with warnings.catch_warnings(action="ignore", category=et.EpitwinWarning):
        alone = et.load(alone)
    assert et.solve(alone).to_numpy() == pytest.approx(et.solve(even).to_numpy(), abs=0.01)
    assert et.reproduction_number(alone) == pytest.approx(share * 0.6 / 0.25)


def test_tracing_is_left_out_aloud():
    with pytest.warns(et.EpitwinWarning, match="tracing #1 is left out"):
        et.solve(on(tree(), testing=[TEST], tracing=[{"quarantine_days": 5}]))


def test_a_course_too_intricate_for_the_edges_falls_back_to_even_mixing():
    scenario = et.load(on(tree(), testing=[TEST | {"every": 1, "delay": 14}]))
    assert network.solve(scenario) is None
    with pytest.raises(et.InputError, match="too many to follow"):
        et.solve(scenario, closure="message_passing")


def test_those_beyond_the_capacity_wait_their_turn():
    testing = [TEST | {"every": 10, "schedule": "same_day", "capacity": 3}]
    twin = et.solve(on(tree(), testing=testing, initial={}))
    assert twin["tests"].iloc[:6].tolist() == pytest.approx([0, 3, 6, 9, 10, 10])
    assert any("capacity" in note for note in twin.attrs["notes"])


def test_too_many_patterns_are_averaged_aloud():
    testing = [TEST | {"every": 9}, TEST | {"every": 10}]
    twin = et.solve(on(tree(), testing=testing, initial={}))
    assert twin["tests"].iloc[-1] == pytest.approx(160 / 9 + 160 / 10)
    assert any("testing #2 have too many patterns" in note for note in twin.attrs["notes"])


def test_with_everyone_mixing_evenly_it_is_the_well_mixed_twin():
    """The two were written apart, and keep people's isolation and test days in different ways."""
    model = sir(WANING, {"to": "S", "rate": 2}, {"from": ["S", "I", "R"], "rate": 0.02})
    scenario = on(
        None,
        model=model,
        network={"graph": REGULAR, "mixed_share": 1},
        testing=[TEST | {"delay": 1, "false_positive": 0.02}],
        vaccination=[{"count": 4, "every": 2, "susceptibility": 0.3}],
        isolation={"leak": 0.2},
        days=6,
    )
    twin = network.solve(et.load(scenario), "pairwise_by_class", steps=8)
    mixed = et.solve(scenario, closure="well_mixed", extra=True)
    for name, values in twin.totals.items():
        assert values == pytest.approx(mixed[name].to_numpy(), rel=2e-3, abs=1e-6), name


@examples(15)
@given(descriptions(closed=True))
def test_any_description_keeps_its_people_and_no_total_falls(described):
    assume("network" in described)
    with warnings.catch_warnings(action="ignore", category=et.EpitwinWarning):
        try:
            scenario = et.load(described | {"days": min(described["days"], 4)})
        except et.InputError:
            assume(False)
    plan = closures._plan(scenario, None, ())
    assume(plan is not None)
    closure, rows = plan.closure, plan.rows
    assume(scenario.population * len(rows.members) ** 2 * rows.height < 200_000)  # Larger ones take seconds.
    solution = network.solve(scenario, closure, steps=2)
    assert solution.people.sum(axis=1) == pytest.approx(scenario.population)
    assert all(
        (np.diff(values) > -1e-9).all() for name, values in solution.totals.items() if name != "isolated"
    )


HOMES = nx.disjoint_union_all([nx.complete_graph(5)] * 100)


def test_separate_homes_make_the_twin_useless_aloud():
    with pytest.warns(et.EpitwinWarning, match=r"useless here.* at most 4\.0 can be infected"):
        et.solve(on(HOMES, model=sir(), days=30, initial={"I": 1}))


def test_tight_groups_that_are_joined_up_bring_a_warning_too():
    with pytest.warns(et.EpitwinWarning, match="tight groups"):
        et.solve(on(nx.connected_caveman_graph(20, 5), model=sir()))
    with pytest.warns(et.EpitwinWarning, match="R does not see loops"):
        et.reproduction_number(on(HOMES))
    assert not et.solve(on(REGULAR, model=sir())).attrs["left_out"]
    assert not et.solve(on(HOMES, model=sir(), parameters={"beta": 0.01})).attrs["left_out"]


def test_newcomers_do_not_weaken_an_edge_that_has_its_own_hazard():
    initial = {"I": [0], "R": {"count": 2, "extra": True}}
    twin = et.solve(on(nx.path_graph(2), model=sir(recovery=0), days=1, initial=initial))
    assert twin["infections"].iloc[-1] == pytest.approx(1 - np.exp(-0.6), rel=1e-3)


def test_a_capacity_follows_its_series():
    testing = [TEST | {"every": 10, "schedule": "same_day", "capacity": "places"}]
    twin = et.solve(on(tree(), testing=testing, initial={}, series={"places": [1, 0, 4, 2]}))
    assert twin["tests"].iloc[:7].tolist() == pytest.approx([0, 1, 1, 5, 7, 9, 10])


def test_a_rotating_schedule_has_its_number_of_tests():
    testing = [TEST | {"every": 7, "schedule": "rotating", "tests_per_week": 7}]
    twin = et.solve(on(tree(), testing=testing, initial={}, days=70))
    assert twin["tests"].iloc[-1] == pytest.approx(70)
    assert any("taken as a random schedule" in note for note in twin.attrs["notes"])


def test_pools_count_their_retests():
    testing = [{"every": 5, "schedule": "same_day", "sensitivity": 1, "pool_size": 5, "isolation_days": 1}]
    twin = et.solve(on(REGULAR, testing=testing, initial={"I": 6}, days=1), extra=True).iloc[-1]
    assert (twin["retests"], twin["diagnosed"]) == pytest.approx((60 * (1 - 0.9**5), 6))


def test_the_graph_is_kept_when_a_parameter_changes():
    scenario = et.load("workplace")
    assert graph_of(et.load(scenario, beta=0.7)) is graph_of(scenario)
