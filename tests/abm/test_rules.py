"""The order of a day, and the other rules that decide numbers. Nothing here is left to chance."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import epitwin as et
from tests.abm.building import STILL, calendar, edges, events, fixed, model, move, one_run, sir, table
from tests.laws.chance import assert_sharp, mean_surprise

both = pytest.mark.parametrize(
    "ten", [{"population": 10}, {"network": {"graph": nx.complete_graph(10)}}], ids=["mixed", "network"]
)
DAILY = {"every": 1, "sensitivity": 1}
ONCE = {"every": 1, "end": 0, "sensitivity": 1}


@both
def test_a_row_is_the_state_before_that_days_measures(ten):
    pulses, testing = (
        [{"from": "S", "to": "I", "count": 4, "start": 1}],
        [DAILY | {"start": 2, "positives_to": "R"}],
    )
    run = one_run(ten | {"days": 3, "model": STILL, "pulses": pulses, "testing": testing})
    assert run["day"] == [0, 1, 2, 3]
    assert (run["I"], run["R"]) == ([0, 0, 4, 0], [0, 0, 0, 4])
    assert (run["infections"], run["tests"]) == ([0, 0, 4, 4], [0, 0, 0, 10])


@both
def test_pulses_come_before_tests(ten):
    pulses, testing = [{"from": "S", "to": "I", "count": 4}], [ONCE | {"positives_to": "R"}]
    assert one_run(ten | {"days": 1, "model": STILL, "pulses": pulses, "testing": testing})["R"] == [0, 4]


@both
def test_results_come_before_pulses(ten):
    pulses, testing = (
        [{"from": "R", "to": "S", "share": 1, "start": 1}],
        [ONCE | {"positives_to": "R", "delay": 1}],
    )
    run = one_run(
        ten | {"days": 2, "model": STILL, "initial": {"I": 3}, "pulses": pulses, "testing": testing}
    )
    assert (run["S"], run["R"]) == ([7, 7, 10], [0, 0, 0])


@both
@pytest.mark.parametrize("delay", [0, 1, 2])
def test_a_result_acts_after_exactly_its_delay(ten, delay):
    scenario = ten | {"days": 4, "model": STILL, "initial": {"I": 3}}
    found = events(scenario | {"testing": [ONCE | {"positives_to": "R", "delay": delay}]}, "result")
    assert found["time"].tolist() == [delay] * 3


@both
def test_a_result_with_no_delay_leaves_no_time_to_infect(ten):
    scenario = ten | {"days": 2, "model": sir(50, 0), "initial": {"I": 3}}
    for follows in ({"positives_to": "R"}, {"isolation_days": 2}):
        assert not table(scenario | {"testing": [ONCE | follows]}, 200)["infections"].any()


@both
def test_the_clock_stops_on_every_test_day_however_quiet_the_run(ten):
    testing = [{"every": 100, "start": 30, "schedule": "same_day", "sensitivity": 1, "isolation_days": 1}]
    scenario = ten | {"days": 400, "model": sir(0, 1e-9), "initial": {"I": 1}, "testing": testing}
    assert events(scenario, "tested")["time"].value_counts().to_dict() == {30: 10, 130: 10, 230: 10, 330: 10}


@both
def test_only_the_isolated_the_absent_and_the_gone_skip_a_test(ten):
    scenario = ten | {
        "days": 3,
        "model": model("SIRDL", move("L", None, fixed(0.5)), absent=["D"]),
        "initial": {"I": 1, "R": 2, "D": 3, "L": 1},
    }
    testing = DAILY | {"isolation_days": 5}
    assert one_run(scenario | {"testing": [testing]})["tests"] == [0, 7, 12, 17]
    assert one_run(scenario | {"testing": [testing | {"exempt": "R"}]})["tests"] == [0, 5, 8, 11]


@both
def test_a_late_positive_isolates_whatever_the_state_and_moves_only_the_infected(ten):
    scenario = ten | {
        "days": 5,
        "model": model("SEIRT", move("I", "R", fixed(1.5))),
        "initial": {"E": 2, "I": 3},
        "testing": [ONCE | {"delay": 2, "isolation_days": 2, "positives_to": "T"}],
    }
    run = one_run(scenario)
    assert (run["R"][-1], run["T"][-1]) == (3, 2)
    assert run["isolated"] == [0, 0, 0, 5, 5, 0]
    assert (run["isolation_days"][-1], run["needless_isolation_days"][-1]) == (10, 6)
    assert (run["positives"], run["false_positives"][-1]) == ([0, 0, 0, 5, 5, 5], 0)


@both
def test_isolation_ends_in_time_for_that_days_test_and_a_later_positive_extends_it(ten):
    scenario = ten | {"days": 8, "model": STILL, "initial": {"I": [4]}}
    again = scenario | {"testing": [DAILY | {"isolation_days": 3}]}
    assert events(again, "positive")["time"].tolist() == [0, 3, 6]
    extended = scenario | {"testing": [DAILY | {"end": 1, "delay": 2, "isolation_days": 3}]}
    assert events(extended, "isolated")["time"].tolist() == [2]
    assert events(extended, "released")["time"].tolist() == [6]


@both
def test_the_illness_runs_its_course_in_isolation(ten):
    scenario = ten | {"days": 3, "model": sir(0, fixed(1.5)), "initial": {"I": 4}}
    run = one_run(scenario | {"testing": [ONCE | {"isolation_days": 9}]})
    assert (run["R"], run["isolated"]) == ([0, 0, 4, 4], [0, 4, 4, 4])


def test_the_isolated_stay_in_n():
    scenario = {
        "days": 1,
        "population": 100,
        "model": model("SIRC", move("S", "R", 40, by={"I": 1})),
        "initial": {"I": 1, "C": 50},
        "testing": [{"every": 1, "sensitivity": {"C": 1}, "isolation_days": 5}],
    }
    left = table(scenario, 4000)["S"][:, 1]
    assert_sharp(lambda factor: mean_surprise(left, 49 * np.exp(-0.4 * factor)))


@both
def test_an_infection_is_a_move_into_the_infected_and_not_the_fall_in_s(ten):
    moves = [("S", "V", 5), ("S", "E", 2), ("E", "I", 2), ("V", "I", 1), ("I", "S", 3), ("S", "I", 1)]
    pulses = [{"from": a, "to": b, "count": count, "start": day} for day, (a, b, count) in enumerate(moves)]
    run = one_run(ten | {"days": 6, "model": model("SVEI"), "initial": {"I": 1}, "pulses": pulses})
    assert run["infections"] == [0, 0, 2, 2, 3, 3, 4]


def test_a_calendar_names_people_and_repeats():
    testing = [
        {
            "every": 4,
            "calendar": calendar(("ann", 1), ("ann", 2), ("cy", 0)),
            "sensitivity": 1,
            "positives_to": "R",
        }
    ]
    scenario = {
        "days": 7,
        "model": STILL,
        "network": {"graph": edges(("ann", "bo"), ("bo", "cy"))},
        "testing": testing,
    }
    tested = events(scenario, "tested").groupby("person")["time"].agg(list).to_dict()
    assert tested == {"ann": [1, 2, 5, 6], "cy": [0, 4]}


def test_self_loops_infect_nobody_and_dilute_nothing():
    scenario = {"days": 2, "model": sir(1, 0.5), "initial": {"I": [0]}}
    plain = table(scenario | {"network": {"graph": edges((0, 1, 2.0), (1, 2, 1.0))}}, 200)
    looped = nx.Graph([(0, 1, {"weight": 2.0}), (1, 2, {"weight": 1.0}), (0, 0, {"weight": 9.0})])
    with pytest.warns(et.EpitwinWarning, match="self-loop"):
        assert (table(scenario | {"network": {"graph": looped}}, 200)["I"] == plain["I"]).all()


def test_text_labels_and_people_with_no_contacts_come_back_as_they_are():
    graph = nx.Graph([("007", "NA"), ("NA", "Zoë")])
    graph.add_node("7")
    runs = et.simulate(
        {"days": 5, "model": sir(50, 0), "network": {"graph": graph}, "initial": {"I": ["007"]}}, 1, 1
    )
    cases = runs.line_list()
    assert cases["person"].tolist() == ["007", "NA", "Zoë"]
    assert cases["infector"].tolist() == [None, "007", "NA"]


def test_a_graph_with_no_edges_warns_and_one_with_no_people_is_refused():
    scenario = {"days": 5, "model": sir(5, 1), "initial": {"I": 1}}
    with pytest.warns(et.EpitwinWarning, match="nobody has a contact"):
        assert not table(scenario | {"network": {"graph": nx.empty_graph(4)}}, 20)["infections"].any()
    with pytest.raises(et.InputError):
        et.load(scenario | {"network": {"graph": nx.Graph()}})


def test_one_person_and_no_days_are_enough():
    frame = et.simulate(
        {"days": 0, "population": 1, "model": sir(1, 1), "initial": {"I": 1}}, 2, 1
    ).to_frame()
    expected = {"run": [0, 1], "day": 0, "S": 0, "I": 1, "R": 0, "infections": 0, "tests": 0}
    pd.testing.assert_frame_equal(frame, pd.DataFrame(expected))


@both
def test_a_run_goes_on_when_everyone_has_left(ten):
    leaving = model("SI", move("S", "I", 1, by={"I": 1}), move(["S", "I"], None, fixed(1)))
    measures = {
        "testing": [DAILY | {"isolation_days": 4, "delay": 1}],
        "vaccination": [{"count": 1, "every": 1}],
    }
    run = one_run(ten | {"days": 6, "model": leaving, "initial": {"I": 5}} | measures)
    assert run["S"][-1] == run["I"][-1] == run["isolated"][-1] == 0


@pytest.mark.parametrize("where", [{}, {"network": {"graph": nx.complete_graph(50), "mixed_share": 1}}])
def test_those_who_recover_on_the_day_that_infection_begins_stop_infecting(where):
    scenario = {
        "days": 3,
        "population": 50,
        "parameters": {"beta": 0},
        "model": model("SIRC", move("S", "C", "beta", by={"I": 1}), move("I", "R", fixed(2.1))),
        "initial": {"I": 10},
        "changes": [{"day": 2, "set": {"beta": 2}}],
    }
    left = table(scenario | where, 30_000)["C"][:, -1]
    assert_sharp(lambda factor: mean_surprise(left, 40 * (1 - np.exp(-0.04 * factor))))
