"""`schedule = "adaptive"`, and `next_tests`, which drives it from a log."""

import datetime
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import epitwin as et
from abm.runs import replay
from epitwin._cli.app import app
from ext.agents import kernels
from tests.laws.chance import LIMIT

ADAPTIVE = {
    "name": "weekly",
    "every": 7,
    "schedule": "adaptive",
    "sensitivity": {"I": 0.9},
    "positives_to": "R",
}
OFFICE = {"generate": "workplace", "people": 120}
WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]


def seir(*others, network=OFFICE, more=None, **keys):
    described = et.load("workplace", outside_rate=0.002, days=42).to_dict()
    return described | {"network": network, "testing": [ADAPTIVE | keys, *others]} | (more or {})


def omicron(**keys):
    testing = {
        "every": 7,
        "schedule": "adaptive",
        "limit": 6,
        "sensitivity": 0.95,
        "isolation_days": 10,
    } | keys
    parameters = {"outside_incidence": 200, "R0": 4, "initial_cases": 1}
    return {"model": "omicron", "days": 60, "network": OFFICE, "parameters": parameters, "testing": [testing]}


def log_of(scenario, run=0):
    """A simulated run's samples, as its clinic would have written them down."""
    records = pd.DataFrame(replay(scenario, 3, run, None)[0])
    tested, found = (
        records[records["cause"] == kernels.CAUSES.index(cause)] for cause in ("tested", "positive")
    )
    waits = np.array([p.delay + p.retest_delay for p in scenario.programmes])
    found = set(zip(found["person"], found["time"] - waits[found["other"]], found["other"], strict=True))
    rows = dict.fromkeys(zip(tested["person"], tested["time"], tested["other"], strict=True))
    ids, names = scenario.people.ids, [programme.name for programme in scenario.programmes]
    log = [(ids[row], int(day), (row, day, number) in found, names[number]) for row, day, number in rows]
    return pd.DataFrame(log, columns=["person", "day", "positive", "programme"])


def mixed_evenly():
    described = seir(more={"population": 120})
    del described["network"]
    return described


RUNS = {
    "plain": seir(),
    "late results on weekdays": seir(delay=2, weekdays=WEEKDAYS, tests_per_week=90),
    "false positives and caps": seir(false_positive=0.02, isolation_days=5, capacity=12, weekly_cap=70),
    "pools": seir(pool_size=4, retest_delay=1, tests_per_week=112),
    "beside tests on symptoms": seir(
        {"name": "ill", "symptoms": {"I": 0.2}, "sensitivity": {"I": 1}, "positives_to": "R"}
    ),
    "viral loads": omicron(delay=1),
    "even mixing": mixed_evenly(),
}


@pytest.mark.parametrize("described", RUNS.values(), ids=RUNS)
def test_a_log_gives_the_very_lists_of_a_simulated_run(described):
    scenario = et.load(described)
    log = log_of(scenario)
    own = log[log["programme"] == scenario.programmes[0].name]
    assert own["positive"].sum() > 2
    for day in (0, 9, 19, 30, 39):
        asked = et.next_tests(scenario, log.sample(frac=1, random_state=day), day)
        assert sorted(asked) == sorted(own[own["day"] == day]["person"])


def test_a_result_counts_only_once_it_has_come_and_then_leads_to_contacts():
    homes = {"graph": nx.disjoint_union_all([nx.complete_graph(4)] * 35)}
    scenario = et.load(seir(network=homes, delay=2, tests_per_week=21))
    logs = [
        pd.DataFrame({"person": [41], "day": [20], "positive": [result]}) for result in (True, False, None)
    ]
    assert et.next_tests(scenario, logs[0], 21) == et.next_tests(scenario, logs[1], 21)
    assert sorted(et.next_tests(scenario, logs[0], 22)) == [40, 42, 43]
    assert not {40, 42, 43} & {*et.next_tests(scenario, logs[1], 22), *et.next_tests(scenario, logs[2], 22)}


def test_it_is_not_told_who_the_first_cases_are():
    lists = [et.next_tests(seir(more={"initial": {"I": [case]}})) for case in (3, 77)]
    assert lists[0] == lists[1]


def test_it_keeps_to_weekdays_caps_and_those_who_take_part():
    graph = nx.random_regular_graph(4, 100, seed=1)
    nx.set_node_attributes(graph, {node: "staff" if node < 60 else "guest" for node in graph}, "role")
    keys = {
        "weekdays": WEEKDAYS,
        "tests_per_week": 60,
        "capacity": 10,
        "weekly_cap": 45,
        "where": {"role": "staff"},
    }
    log = log_of(et.load(seir(network={"graph": graph}, **keys)))
    assert np.bincount(log["day"], minlength=42).tolist() == [10, 10, 10, 10, 5, 0, 0] * 6
    assert log["person"].max() < 60


def test_it_stops_asking_for_those_who_never_come():
    log = log_of(et.load(seir(never_come=0.5, attendance=0.9)))
    assert (log["day"] >= 35).sum() > 0.75 * 120


@pytest.mark.parametrize(
    ("described", "runs"),
    [(seir(), 150), pytest.param(omicron(), 400, marks=pytest.mark.validate)],
    ids=["compartments", "viral loads"],
)
def test_it_leaves_fewer_infections_than_as_many_tests_at_random(described, runs):
    at_random = described | {"testing": [described["testing"][0] | {"schedule": "random"}]}
    ours, theirs = (et.simulate(each, runs, 1, workers=1).outcomes() for each in (described, at_random))
    gain = theirs["infections"] - ours["infections"]
    assert gain.mean() > LIMIT * gain.sem()
    assert ours["tests"].max() <= 120 * -(-described["days"] // 7)


def test_a_run_depends_on_its_seed_and_number_alone():
    scenario = et.load(seir(delay=1, never_come=0.2, isolation_days=4, more={"random_start": True}))
    alone, shared = (et.simulate(scenario, 6, 1, workers=workers).to_frame() for workers in (1, 3))
    pd.testing.assert_frame_equal(alone, shared)


def test_the_list_after_a_friday_is_mondays():
    testing = {
        "every": 7,
        "schedule": "adaptive",
        "limit": 6,
        "isolation_days": 7,
        "weekdays": ["mon", "fri"],
    }
    scenario = {"model": "omicron", "network": {"generate": "workplace", "people": 20}, "testing": [testing]}
    log = pd.DataFrame({"person": [5], "day": [4], "positive": [1]})
    assert et.next_tests(scenario, log) == et.next_tests(scenario, log, 7) != []


def test_a_clinics_own_file_gives_the_same_list(tmp_path):
    (tmp_path / "s.toml").write_text(
        'model = "omicron"\n[network]\ngenerate = "workplace"\npeople = 70\n'
        '[[testing]]\nevery = 7\nschedule = "adaptive"\nlimit = 6\nisolation_days = 7\n'
    )
    (log := tmp_path / "log.csv").write_text(
        "Student ID;Date;Result\n5;14.09.2026;Positive\n9;15.09.2026;neg\n8;15.09.2026;\n"
    )
    plain = pd.DataFrame({"person": [5, 9, 8], "day": [7, 8, 8], "positive": [1, 0, np.nan]})
    expected = et.next_tests(tmp_path / "s.toml", plain, 9)
    assert et.next_tests(tmp_path / "s.toml", log, datetime.date(2026, 9, 16), start="2026-09-07") == expected
    words = ["next", str(tmp_path / "s.toml"), str(log), "--start", "2026-09-07", "--json", "--csv"]
    assert (
        json.loads(CliRunner().invoke(app, [*words, str(tmp_path / "list.csv")]).stdout)["people"] == expected
    )
    assert pd.read_csv(tmp_path / "list.csv")["person"].tolist() == expected
    assert "would be lost" in str(CliRunner().invoke(app, [*words, str(log)]).exception)


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ({"person": 999}, {}, "999"),
        ({"day": -1}, {}, "days run from 0"),
        ({"day": "2026-09-08"}, {}, "Give `start`"),
        ({"positive": "maybe"}, {}, "not a result"),
        ({"programme": "wekly"}, {}, "weekly"),
        ({}, {"start": "2026-09-09"}, "Monday. The one before this is 2026-09-07"),
        ({}, {"day": 1.5}, "whole"),
    ],
)
def test_a_bad_log_is_refused(row, options, message):
    with pytest.raises(et.InputError, match=message):
        et.next_tests(seir(), pd.DataFrame([{"person": 1, "day": 0, "positive": 0} | row]), **options)


def test_a_result_that_was_never_filled_in_is_pointed_out():
    with pytest.warns(et.EpitwinWarning, match="overdue"):
        et.next_tests(seir(), pd.DataFrame({"person": [1], "day": [0], "positive": [None]}), 5)


def test_a_scenario_that_cannot_give_a_list_says_why():
    with pytest.raises(et.InputError, match="no adaptive programme"):
        et.next_tests("workplace")
    with pytest.raises(et.InputError, match="waits for a condition"):
        et.next_tests(seir(when="positives > 3"))
