"""Where two mechanisms meet: doses and durations, waiting lists, newcomers, and tracing."""

import math

import networkx as nx
import numpy as np
import pytest

import epitwin as et
from tests.abm.building import STILL, calendar, events, fixed, model, move, one_run, sir, table
from tests.laws.chance import LIMIT, assert_sharp, mean_surprise, share_surprise

pytestmark = pytest.mark.filterwarnings("ignore:.*nothing follows", "ignore:.*nobody has a contact")
WORKDAYS = ["mon", "tue", "wed", "thu", "fri"]


@pytest.mark.parametrize("crowd", [{"population": 5}, {"network": {"graph": nx.path_graph(5)}}])
@pytest.mark.parametrize(
    ("unvaccinated", "vaccinated", "everyone", "ends"),
    [
        (None, 4, None, 6),
        (3, None, None, None),
        (3, 4, None, 6),
        (3, None, 5, 5),
        (None, 4, 5, 5),
        (3, 2, 5, 4),
    ],
)
def test_a_dose_starts_stops_and_leaves_durations(crowd, unvaccinated, vaccinated, everyone, ends):
    kinds = [
        (unvaccinated, {"groups": "unvaccinated"}),
        (vaccinated, {"groups": "vaccinated"}),
        (everyone, {}),
    ]
    described = model("SIR", *(move("I", "R", fixed(days), **keys) for days, keys in kinds if days))
    run = one_run(
        {"model": described, "days": 9, "initial": {"I": 5}, "vaccination": [{"share": 1, "start": 2}]}
        | crowd
    )
    assert run["I"] == [5 * (ends is None or day < ends) for day in range(10)]


def test_newcomers_have_a_phase_of_their_own_in_each_programme():
    weekly = {"every": 7, "sensitivity": {"I": 1}, "positives_to": "R"}
    scenario = {"model": STILL, "days": 3, "population": 1, "initial": {"I": {"count": 7000, "extra": True}}}
    for programmes in (2, 3):
        unfound = one_run(scenario | {"testing": [weekly] * programmes})["I"][-1]
        assert share_surprise(np.arange(7000) < unfound, (4 / 7) ** programmes) < LIMIT


def test_those_who_join_a_list_on_one_day_are_served_at_random():
    test = {
        "every": 7,
        "symptoms": {"I": 0.5},
        "capacity": 2000,
        "sensitivity": {"I": 1},
        "isolation_days": 7,
    }
    scenario = {"model": STILL, "days": 1, "population": 20_000, "initial": {"I": 1000}, "testing": [test]}
    ill = 1000 * (1 / 7 + 6 / 7 * 0.5)
    assert_sharp(
        lambda f: mean_surprise(table(scenario, 100)["positives"][:, 1], f * 2000 * ill / (ill + 19_000 / 7))
    )
    listed = {"every": 7, "calendar": calendar((0, 0), (1, 0)), "capacity": 1, "sensitivity": 1}
    pair = {"model": STILL, "days": 2, "population": 2, "initial": {"I": [0]}, "testing": [listed]}
    assert share_surprise(table(pair, 2000)["positives"][:, 1], 0.5) < LIMIT


@pytest.mark.parametrize("clock", ["continuous", "daily"])
def test_newcomers_do_not_weaken_an_edge(clock):
    scenario = {
        "model": sir(0.7, 0, clock=clock),
        "days": 1,
        "network": {"graph": nx.path_graph(2), "rate_per": "edge"},
        "initial": {"I": [0], "R": {"count": 2, "extra": True}},
    }
    chance = 0.7 if clock == "daily" else -math.expm1(-0.7)
    assert_sharp(lambda f: share_surprise(table(scenario, 20_000)["infections"][:, 1], chance * f))


@pytest.mark.parametrize("crowd", [{"population": 100}, {"network": {"graph": nx.empty_graph(100)}}])
def test_a_pending_result_stops_visits_on_symptoms_but_no_scheduled_test(crowd):
    ill = {"symptoms": {"I": 1}, "sensitivity": 1, "isolation_days": 10, "delay": 2}
    scenario = {"model": STILL, "days": 6, "initial": {"I": 100}} | crowd
    assert one_run(scenario | {"testing": [ill]})["positives"][-1] == 100
    missed = one_run(scenario | {"testing": [ill | {"sensitivity": 1e-12, "pool_size": 10}]})
    assert np.diff(missed["tests"]).tolist() == [10, 0, 10, 0, 10, 0]
    scheduled = one_run(scenario | {"testing": [ill | {"every": 1}]})
    assert (scheduled["positives"][-1], scheduled["diagnosed"][-1]) == (200, 100)


@pytest.mark.parametrize("crowd", [{"population": 50}, {"network": {"graph": nx.empty_graph(50)}}])
def test_each_infection_is_diagnosed_once(crowd):
    described = model("SIR", move("S", "I", 0.3), move("I", "S", 0.3))
    scenario = {"model": described, "days": 60, "testing": [{"every": 1, "sensitivity": 0.5}]} | crowd
    runs = et.simulate(scenario, 1, seed=1)
    assert runs.outcomes()["diagnosed"][0] == runs.line_list()["detected"].notna().sum() > 100


@pytest.mark.parametrize(("test_delay", "tracing_delay"), [(0, 2), (2, 0)])
@pytest.mark.parametrize("who", ["contacts", "group", "a newcomer's group"])
def test_tracing_goes_ahead_after_the_positive_has_left(test_delay, tracing_delay, who):
    newcomer = who.startswith("a")
    scenario = {
        "model": model("SIR", move("I", None, fixed(1.5))),
        "days": 3,
        "network": {"graph": nx.disjoint_union(nx.star_graph(4), nx.empty_graph(3))},
        "groups": [{"name": "far", "people": [5, 6, 7]}, {"name": "near"}],
        "initial": {"I": {"count": 1, "group": "near", "extra": True} if newcomer else [0]},
        "testing": [{"symptoms": {"I": 1}, "sensitivity": 1, "isolation_days": 10, "delay": test_delay}],
        "tracing": [{"who": who.split()[-1], "delay": tracing_delay, "quarantine_days": 1}],
    }
    assert one_run(scenario)["needless_isolation_days"][-1] == 4 + newcomer


@pytest.mark.parametrize(
    ("days", "closed"), [((0, 3, 6), 6), ((0, 3, 7), None), ((0, 3, 7, 9), 9), ((2, 2, 2), 2)]
)
def test_a_class_closes_on_its_third_case_within_a_week(days, closed):
    graph = nx.empty_graph(20)
    nx.set_node_attributes(graph, {person: person // 10 for person in graph}, "class")
    rows = [*enumerate(days), (1, 4), (10, 1), (11, 1)]  # a second positive of one person, and another class
    scenario = {
        "model": STILL,
        "days": 12,
        "network": {"graph": graph},
        "groups": [{"name": "staff", "people": [8, 9]}, {"name": "pupils"}],
        "initial": {"I": [0, 1, 2, 3, 10, 11]},
        "vaccination": [{"share": 1, "groups": "staff"}],
        "testing": [{"every": 14, "calendar": calendar(*rows), "sensitivity": 1}],
        "tracing": [
            {
                "who": "group",
                "group_by": "class",
                "cases": 3,
                "within": 7,
                "quarantine_days": 9,
                "exempt": "vaccinated",
            }
        ],
    }
    isolated = events(scenario, "isolated")
    assert set(isolated["time"]) == ({closed} if closed else set())
    assert not closed or set(range(4, 8)) <= set(isolated["person"]) <= set(range(8))


def statuses(scenario):
    frame = et.simulate(scenario, 1, seed=1).to_frame(by_group=True)
    return frame.pivot_table("S", "day", "vaccine", aggfunc="sum", observed=True)


def test_a_further_dose_is_for_all_who_had_the_first_and_a_failed_one_takes_nothing_away():
    campaigns = [
        {"name": "first", "count": 30_000, "failure": 0.25},
        {"name": "second", "after": "first", "share": 1, "start": 2, "failure": 0.5},
        {"name": "third", "after": "first", "share": 1, "start": 4},
    ]
    scenario = {"model": STILL, "population": 40_000, "days": 5, "vaccination": campaigns}
    assert np.diff(one_run(scenario)["doses"]).tolist() == [30_000, 0, 30_000, 0, 30_000]
    after_two = statuses(scenario).loc[3]
    assert_sharp(
        lambda f: share_surprise(np.arange(30_000) < after_two["second, protected by first"], 0.375 * f)
    )
    assert share_surprise(np.arange(30_000) < after_two["second, unprotected"], 0.125) < LIMIT


@pytest.mark.parametrize("crowd", [{"population": 40_000}, {"network": {"graph": nx.empty_graph(40_000)}}])
def test_a_dose_protects_after_its_delay(crowd):
    campaigns = [
        {"name": "first", "share": 1, "start": 1, "delay": 2, "susceptibility": 0.5},
        {"after": "first", "share": 1, "start": 4, "delay": 1, "failure": 0.2},
    ]
    run = one_run({"model": model("SIR", move("S", "I", 0.2)), "days": 6, "vaccination": campaigns} | crowd)
    escapes = [*np.exp([-0.2, -0.2, -0.2, -0.1, -0.1]), 0.8 + 0.2 * math.exp(-0.1)]
    for day, chance in enumerate(escapes):
        assert share_surprise(np.arange(run["S"][day]) < run["S"][day + 1], chance) < LIMIT
    assert run["doses"][-1] == 80_000


def test_rotating_goes_round_everyone_within_the_budget():
    test = {"every": 7, "schedule": "rotating", "tests_per_week": 32, "weekdays": WORKDAYS, "sensitivity": 1}
    scenario = {"model": STILL, "population": 100, "days": 70, "testing": [test]}
    tested = events(scenario, "tested")
    assert tested.groupby(tested["time"] // 7).size().tolist() == [32] * 10
    assert set(tested.groupby("time").size()) == {6, 7}
    assert tested["person"].tolist()[100:] == tested["person"].tolist()[:-100]
    assert tested["person"].nunique() == 100


def test_a_weekly_cap_skips_the_rest_of_the_week():
    test = {"every": 7, "weekly_cap": 45, "sensitivity": 1}
    run = one_run({"model": STILL, "population": 70, "days": 9, "testing": [test]})
    assert np.diff(run["tests"]).tolist() == [10, 10, 10, 10, 5, 0, 0, 10, 10]
