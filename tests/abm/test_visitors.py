"""People who arrive and leave."""

import tracemalloc

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import epitwin as et
from tests.abm.building import events, fixed, model, move, table
from tests.laws.chance import LIMIT, assert_sharp, law_surprise, mean_surprise

both = pytest.mark.parametrize(
    "home", [{"population": 50}, {"network": {"graph": nx.cycle_graph(50)}}], ids=["mixed", "network"]
)
TESTS = {"every": 1, "sensitivity": 1, "isolation_days": 2}


def town(home, days, arriving=50, staying=1.0, *others, **more):
    moves = move(None, "S", arriving, groups="visitors"), move(["S", "I"], None, staying, groups="visitors")
    groups = [{"name": "residents"}, {"name": "visitors", "count": 0}]
    return home | {"days": days, "groups": groups, "model": model("SI", *moves, *others, **more)}


@both
@pytest.mark.parametrize(
    ("staying", "clock", "mean"),
    [(0.5, "continuous", 8 * -np.expm1(-1.5)), (fixed(1.5), "continuous", 6), (0.5, "daily", 7)],
    ids=["exponential", "fixed", "daily"],
)
def test_the_number_of_visitors_is_poisson(home, staying, clock, mean):
    present = table(town(home, 3, 4, staying, clock=clock), 10_000)["S"][:, -1] - 50
    assert_sharp(lambda f: law_surprise(present, dict(enumerate(stats.poisson.pmf(range(60), mean * f)))))


def test_arrivals_join_groups_in_proportion_and_are_not_infections():
    scenario = {
        "days": 1,
        "population": 10,
        "groups": [{"name": "a", "count": 3}, {"name": "b"}],
        "model": model("SI", move(None, "I", 60)),
    }
    runs = et.simulate(scenario, 4000, 1)
    arrived = runs.to_frame(by_group=True).query("day == 1 and group == 'a'")["I"]
    assert_sharp(lambda factor: mean_surprise(arrived, 18 * factor))
    assert not runs.outcomes()["infections"].any()


@both
def test_there_is_room_for_many_times_the_starting_population(home):
    scenario = town(home, 4, 5000, 0, move("S", "I", 1, by={"I": 1})) | {
        "initial": {"I": 5},
        "testing": [TESTS],
    }
    runs = table(scenario, 20)
    assert mean_surprise(runs["S"][:, -1] + runs["I"][:, -1], 20_050) < LIMIT


@both
@pytest.mark.parametrize(
    "testing", [[], [TESTS | {"delay": 2}], [TESTS | {"capacity": 5}]], ids=["none", "late", "queue"]
)
def test_memory_does_not_grow_with_the_number_who_have_come_and_gone(home, testing):

    def peak(days):
        scenario = et.load(town(home, days, 2000, 1.0, move("S", "I", 0.1)) | {"testing": testing})
        tracemalloc.start()
        try:
            et.simulate(scenario, 1, 1, workers=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(20)
    more_visitors = 2000 * (300 - 20)
    assert (
        peak(300) - peak(20) < more_visitors / 2
    )  # bytes; the longer table of results takes a tenth of this


@both
def test_a_result_never_falls_on_whoever_has_taken_a_leavers_place(home):
    scenario = town(home, 40, 30, 1.0, move("S", "I", 1, groups="visitors")) | {
        "testing": [TESTS | {"delay": 2}]
    }
    history = et.simulate(scenario, 1, 1).history()
    sampled = set(map(tuple, history.query("event == 'tested' and to == 'I'")[["person", "time"]].values))
    results = history.query("event == 'positive'")
    assert len(results) > 20
    assert all((person, time - 2) in sampled for person, time in results[["person", "time"]].values)


@both
def test_newcomers_do_not_jump_the_queue(home):
    """The wait is many times a visitor's stay, so hardly any of them can reach the front."""
    tested = events(town(home, 100) | {"testing": [TESTS | {"capacity": 5}]}, "tested")
    assert (tested["group"] == "residents").mean() > 0.9


@both
def test_newcomers_are_tested_as_often_as_anyone(home):
    scenario = town(home, 15, 20, 0) | {"testing": [TESTS | {"every": 5, "groups": "visitors"}]}
    tests = table(scenario, 500)["tests"][:, -1]
    assert_sharp(lambda factor: mean_surprise(tests, 20 * sum(range(15)) / 5 * factor))
    days = events(scenario, "tested").groupby("person")["time"].diff().dropna()
    assert set(days) == {5}


def test_newcomers_have_ids_of_their_own():
    named = {"network": {"graph": nx.Graph([("ann", "bo")])}}
    arrivals = events(town(named, 5, 4, 5.0), "transition").query("to == 'S'")["person"].tolist()
    assert arrivals == [f"newcomer {number + 1}" for number in range(len(arrivals))]
    assert arrivals
