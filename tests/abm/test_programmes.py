"""Who is tested, what a test says, and whom tracing reaches."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epitwin as et
from tests.abm.building import STILL, calendar, edges, events, model, move, one_run, table
from tests.laws.chance import LIMIT, assert_sharp, law_surprise, mean_surprise, share_surprise

pytestmark = pytest.mark.filterwarnings("ignore:.*nothing follows a positive")
both = pytest.mark.parametrize(
    "hundred", [{"population": 100}, {"network": {"graph": nx.cycle_graph(100)}}], ids=["mixed", "network"]
)


def programme(where, days, initial=None, **keys):
    testing = [{"every": 1, "sensitivity": 1} | keys]
    return where | {"days": days, "model": STILL, "initial": initial or {}, "testing": testing}


def days_by_person(scenario, seed=1):
    return events(scenario, "tested", seed).groupby("person")["time"].agg(list)


def binomial(trials, chance):
    return dict(enumerate(stats.binom.pmf(range(trials + 1), trials, chance)))


@both
def test_random_cohorts_are_equal_keep_their_day_and_are_drawn_for_each_run(hundred):
    scenario = programme(hundred, 21, every=7)
    days = days_by_person(scenario)
    assert len(days) == 100
    assert all(np.diff(own).tolist() == [7, 7] for own in days)
    assert set(days.str[0].value_counts()) == {14, 15}
    assert not days.equals(days_by_person(scenario, seed=2))
    found = table(programme(hundred, 7, {"I": [0]}, every=7), 5000)["positives"].argmax(axis=1) - 1
    assert law_surprise(found, dict.fromkeys(range(7), 1 / 7)) < LIMIT


@both
def test_cohorts_can_have_any_shares(hundred):
    run = one_run(programme(hundred, 6, every=3, cohort_shares=[0.7, 0, 0.3]))
    assert np.diff(run["tests"]).tolist() == [70, 0, 30] * 2


@both
def test_start_end_and_weekdays(hundred):
    run = one_run(
        programme(hundred, 21, every=7, start=2, end=15, weekdays=["mon", "tue", "wed", "thu", "fri"])
    )
    assert np.diff(run["tests"]).tolist() == [0, 0, 20, 20, 20, 0, 0, *[20] * 5, 0, 0, 20, 20, *[0] * 5]


@both
def test_a_budget_is_spent_in_full(hundred):
    assert set(table(programme(hundred, 14, every=7, tests_per_week=250), 20)["tests"][:, -1]) == {500}


@both
def test_sensitivity_and_false_positives(hundred):
    runs = table(programme(hundred, 1, {"I": 40}, sensitivity={"I": 0.6}, false_positive=0.1), 10_000)
    false = runs["false_positives"][:, 1]
    assert_sharp(lambda factor: law_surprise(runs["positives"][:, 1] - false, binomial(40, 0.6 * factor)))
    assert_sharp(lambda factor: law_surprise(false, binomial(60, 0.1 * factor)))


@both
def test_sensitivity_follows_the_time_since_infection(hundred):
    curve = {"days": [1, 3, 4], "values": [0, 1, 0.5]}
    scenario = programme(hundred, 8, sensitivity=0.8, sensitivity_curve=curve)
    runs = table(scenario | {"pulses": [{"from": "S", "to": "I", "share": 1, "start": 2}]}, 1000)
    found, expected = np.diff(runs["positives"]).T, np.array([0, 0, 0, 0, 40, 80, 40, 40])
    assert_sharp(lambda factor: max(map(mean_surprise, found, expected * factor)))


@both
def test_some_miss_a_test_and_some_never_come(hundred):
    missing = table(programme(hundred, 2, attendance=0.7), 3000)["tests"][:, -1]
    assert_sharp(lambda factor: law_surprise(missing, binomial(200, 0.7 * factor)))
    staying_away = table(programme(hundred, 2, never_come=0.3), 3000)["tests"]
    assert (staying_away[:, 2] == 2 * staying_away[:, 1]).all()
    assert_sharp(lambda factor: law_surprise(staying_away[:, 1], binomial(100, 1 - 0.3 * factor)))


@both
def test_symptoms_bring_people_in_with_a_daily_chance(hundred):
    scenario = programme(hundred, 3, {"I": 50}, every=None, symptoms={"I": 0.2}, positives_to="R")
    runs = table(scenario, 3000)
    assert (runs["tests"] == runs["R"]).all()
    assert_sharp(lambda factor: law_surprise(runs["I"][:, -1], binomial(50, (1 - 0.2 * factor) ** 3)))


@both
def test_nobody_is_sampled_twice_a_day_by_one_programme_but_two_programmes_are_independent(hundred):
    scenario = programme(hundred, 1, {"I": 100}, symptoms={"I": 1}, sensitivity=0.5)
    assert one_run(scenario)["tests"] == [0, 100]
    twice = table(scenario | {"testing": [{"every": 1, "sensitivity": 0.5, "positives_to": "R"}] * 2}, 2000)
    assert_sharp(lambda factor: law_surprise(twice["I"][:, 1], binomial(100, (1 - 0.5 * factor) ** 2)))


@both
def test_under_a_capacity_those_who_waited_longest_go_first_and_everyone_is_reached(hundred):
    tested = events(programme(hundred, 30, capacity=13), "tested")
    assert set(tested["time"].value_counts()) == {13}
    order = tested["person"].tolist()
    assert sorted(order[:100]) == list(range(100))
    assert set(tested.groupby("person")["time"].diff().dropna()) == {7, 8}


@both
def test_capacity_is_not_spent_on_those_who_dropped_out_while_they_waited(hundred):
    scenario = programme(hundred, 4, every=10, schedule="same_day", capacity=30, exempt="R")
    run = one_run(scenario | {"pulses": [{"from": "S", "to": "R", "count": 100, "start": 2}]})
    assert run["tests"] == [0, 30, 60, 60, 60]


@both
@pytest.mark.parametrize(("size", "pools"), [(10, 10), (30, 4), (33, 4), (1000, 1)])
def test_negative_pools_cost_one_test_each(hundred, size, pools):
    assert one_run(programme(hundred, 1, pool_size=size))["tests"] == [0, pools]


@both
def test_a_positive_pool_is_retested_one_by_one(hundred):
    """Dorfman 1943, doi:10.1214/aoms/1177731363, with an imperfect test."""
    keys = {
        "pool_size": 5,
        "sensitivity": 0.9,
        "pool_sensitivity": 0.8,
        "delay": 1,
        "retest_delay": 2,
        "end": 0,
    }
    runs = table(programme(hundred, 4, {"I": 10}, **keys), 4000)
    assert not runs["positives"][:, :4].any()
    occupied = 20 * stats.hypergeom.sf(0, 100, 10, 5)
    assert_sharp(lambda factor: mean_surprise(runs["tests"][:, -1], 20 + 5 * occupied * 0.72 * factor))
    assert_sharp(lambda factor: mean_surprise(runs["positives"][:, -1], 10 * 0.72 * 0.9 * factor))


def test_neighbours_share_a_pool():
    homes = {"network": {"graph": nx.disjoint_union_all([nx.complete_graph(4)] * 10)}}
    scenario = programme(homes, 1, {"I": [4, 5, 6, 7]}, pool_size=4, pool_by="neighbours")
    assert set(table(scenario, 50)["tests"][:, 1]) == {14}


@both
def test_the_vaccinated_can_be_exempt_from_the_day_of_their_dose(hundred):
    scenario = programme(hundred, 4, exempt="vaccinated") | {
        "vaccination": [{"count": 30, "every": 1, "failure": 0.5}]
    }
    assert np.diff(one_run(scenario)["tests"]).tolist() == [70, 40, 10, 0]


def traced(graph, days=6, infected=(0,), network=None, **keys):
    """Only person 0 is due for a test, on day 0."""
    where = {"network": {"graph": graph} if network is None else network}
    scenario = programme(
        where, days, {"I": list(infected)}, every=50, calendar=calendar((0, 0)), isolation_days=9
    )
    return scenario | {"tracing": [keys]}


def times(scenario, event):
    return dict(events(scenario, event)[["person", "time"]].values.tolist())


def test_contacts_are_quarantined_after_the_delay_and_for_the_set_time():
    scenario = traced(edges((0, 1), (0, 2), (2, 3)), quarantine_days=2, delay=1)
    assert times(scenario, "isolated") == {0: 0, 1: 1, 2: 1}
    assert times(scenario, "released") == {1: 3, 2: 3}
    assert one_run(scenario)["needless_isolation_days"][-1] == 4


def test_each_contact_is_reached_with_the_chance():
    reached = (
        table(traced(nx.star_graph(30), days=1, quarantine_days=2, chance=0.4), 5000)["isolated"][:, 1] - 1
    )
    assert_sharp(lambda factor: law_surprise(reached, binomial(30, 0.4 * factor)))


@pytest.mark.parametrize("delay", [0, 1])
def test_tracing_with_tests_follows_a_chain_to_its_first_negative(delay):
    scenario = traced(nx.path_graph(6), infected=(0, 1, 2, 4), test=True, delay=delay)
    assert times(scenario, "tested") == {person: person * delay for person in range(4)}
    assert set(times(scenario, "isolated")) == {0, 1, 2}


def test_tracing_keeps_to_its_layers_and_least_weight():
    layers = [
        {"name": "home", "graph": edges((0, 1, 5.0), (0, 2, 1.0))},
        {"name": "work", "graph": edges((0, 3, 5.0))},
    ]
    for keys, reached in [({}, {1, 2, 3}), ({"layers": "home"}, {1, 2}), ({"min_weight": 5}, {1, 3})]:
        scenario = traced(None, network={"layers": layers}, quarantine_days=1, **keys)
        assert set(times(scenario, "isolated")) == {0} | reached


def test_a_positives_whole_group_can_be_quarantined():
    rooms = pd.DataFrame({"id": range(6), "room": list("abaaba")})
    network = {"graph": nx.path_graph(6), "attributes": rooms}
    by_room = traced(None, network=network, who="group", group_by="room", quarantine_days=1)
    assert set(times(by_room, "isolated")) == {0, 2, 3, 5}
    groups = [{"name": "team", "people": [0, 4]}, {"name": "rest"}]
    by_group = traced(None, network=network, who="group", quarantine_days=1) | {"groups": groups}
    assert set(times(by_group, "isolated")) == {0, 4}


def test_tracing_follows_only_its_own_programmes_and_days():
    scenario = traced(nx.path_graph(3), quarantine_days=1, start=1)
    assert set(times(scenario, "isolated")) == {0}
    scenario["testing"].append(
        {"name": "other", "symptoms": {"R": 1}, "sensitivity": {"R": 1}, "isolation_days": 1}
    )
    assert set(times(scenario | {"tracing": [{"quarantine_days": 1, "after": "other"}]}, "isolated")) == {0}


def test_tracing_with_no_testing_warns():
    scenario = traced(nx.path_graph(3), quarantine_days=1) | {"testing": []}
    with pytest.warns(et.EpitwinWarning, match=r"tracing #1 can have no effect: there is no \[\[testing\]\]"):
        et.load(scenario)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"sensitivity": 0}, "finds nobody"),
        ({"capacity": 0}, "capacity is 0"),
        ({"attendance": 0}, "nobody comes"),
        ({"start": 3, "delay": 2}, "no result comes before the last day"),
        ({"exempt": ["S", "I", "R"]}, "leave nobody"),
        ({"isolation_days": 0}, "nothing follows"),
    ],
)
def test_a_programme_that_can_have_no_effect_warns(keys, reason):
    with pytest.warns(et.EpitwinWarning, match=f"testing #1 can have no effect: .*{reason}"):
        et.load(programme({"population": 10}, 5, **{"isolation_days": 3} | keys))


@both
def test_a_counter_counts_each_move_with_its_groups_chance(hundred):
    counter = {"name": "severe", "from": "I", "to": "R", "chance": {"old": 0.7}}
    scenario = hundred | {
        "days": 1,
        "model": model("SIR", move("I", "R", 50), move("S", "R", 50), counters=[counter]),
        "groups": [{"name": "old", "count": 1}, {"name": "young"}],
        "initial": {"I": 100},
    }
    severe = table(scenario, 25_000)["severe"][:, 1]
    assert severe.max() == 1
    assert_sharp(lambda factor: share_surprise(severe, 0.7 * factor))
