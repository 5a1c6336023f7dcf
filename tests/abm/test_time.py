"""Rates, counts and contacts that follow the day, and triggers."""

import math

import networkx as nx
import numpy as np
import pytest

import epitwin as et
from tests.abm.building import STILL, edges, model, move, one_run, sir, table
from tests.laws.chance import LIMIT, assert_sharp, mean_surprise, share_surprise

CROWDS = {"even": {"population": 60_000}, "network": {"network": {"graph": nx.empty_graph(60_000)}}}
pytestmark = pytest.mark.filterwarnings("ignore:.*nobody has a contact", "ignore:.*nothing follows")


def daily(column):
    return np.diff(column).tolist()


@pytest.mark.parametrize("crowd", CROWDS)
def test_a_rate_holds_for_the_whole_of_its_day(crowd):
    described = model("SIR", move("S", "R", "0.05 * (1 + sin(pi * day / 2)) + extra"))
    run = one_run({"model": described, "days": 6, "series": {"extra": [0, 0.2, 0.1]}} | CROWDS[crowd])
    for day, hazard in enumerate([0.05, 0.3, 0.15, 0.1, 0.15, 0.2]):
        assert share_surprise(np.arange(run["S"][day]) < run["S"][day + 1], math.exp(-hazard)) < LIMIT
    assert_sharp(lambda f: share_surprise(np.arange(60_000) < run["S"][6], math.exp(-0.95 * f)))


def test_clocks_stay_right_through_more_changes_than_a_stamp_can_count():
    described = model("SIR", move("S", "R", "(1 + 1e-9 * sin(day)) / 4000"))
    run = one_run({"model": described, "days": 5100, "network": {"graph": nx.empty_graph(600)}})
    assert share_surprise(np.arange(run["S"][4100]) < run["S"][5100], math.exp(-1000 / 4000)) < LIMIT


def test_counts_capacities_and_budgets_follow_a_series():
    base = {"model": STILL, "population": 700, "days": 5, "series": {"n": [10, 0, 30]}}
    assert daily(one_run(base | {"vaccination": [{"count": "n", "every": 1}]})["doses"]) == [
        10,
        0,
        30,
        30,
        30,
    ]
    test = {"every": 1, "sensitivity": 1}
    assert daily(one_run(base | {"testing": [test | {"capacity": "n"}]})["tests"]) == [10, 0, 30, 30, 30]
    budget = test | {"tests_per_week": "70 * n", "every": 7}
    assert daily(one_run(base | {"testing": [budget | {"schedule": "rotating"}]})["tests"]) == [
        100,
        0,
        300,
        300,
        300,
    ]
    first = table(base | {"testing": [budget]}, 400)["tests"]
    assert_sharp(lambda f: mean_surprise(first[:, 2], 100 * f))


@pytest.mark.parametrize("clock", ["continuous", "daily"])
@pytest.mark.parametrize("opens", [False, True])
def test_closing_a_layer_removes_its_contacts_and_adds_none(clock, opens):
    """Person 0 has one contact at home and one in class. The mean strength is that of day 0."""
    layers = [
        {"name": "home", "graph": edges((0, 1))},
        {"name": "class", "graph": edges((0, 2)), "weight": "open"},
    ]
    scenario = {
        "model": model("SIR", move("S", "R", 0.4, by={"I": 1}), clock=clock),
        "days": 2,
        "parameters": {"open": 0 if opens else 1},
        "network": {"layers": layers},
        "groups": [{"name": "home", "people": [1]}, {"name": "rest"}],
        "initial": {"I": [0]},
        "changes": [{"day": 1, "set": {"open": "1 - open"}}],
    }
    scenario["model"]["counters"] = [
        {"name": name, "to": "R", "chance": {name: 1}} for name in ("home", "rest")
    ]
    runs, hazard = table(scenario, 60_000), 0.4 if opens else 0.3
    chance = hazard if clock == "daily" else -math.expm1(-hazard)
    assert not np.diff(runs["rest"])[:, 0 if opens else 1].any()
    assert_sharp(lambda f: share_surprise(runs["rest"][:, 2], chance * f))
    assert_sharp(lambda f: share_surprise(runs["home"][runs["home"][:, 1] == 0, 2], chance * f))


@pytest.mark.parametrize("layered", [False, True])
def test_a_contact_matrix_keeps_the_mean_of_day_0(layered):
    school = {"layers": [{"matrix": [[6, 0], [0, 0]], "weight": "open"}], "matrix": [[2, 2], [2, 2]]}
    scenario = {
        "model": model("SIR", move("S", "R", 0.7, by={"I": 1})),
        "population": 200_000,
        "days": 2,
        "series": {"open": [1, 0]},
        "groups": [{"name": "young", "count": 100_000}, {"name": "old"}],
        "mixing": school if layered else {"matrix": [["2 + 6 * open", 2], [2, 2]]},
        "initial": {"I": {"count": 50_000, "group": "young"}},
    }
    young = et.simulate(scenario, 1, seed=1).to_frame(by_group=True).query("group == 'young'")["S"].tolist()
    for day, contacts in enumerate([8, 2]):
        hazard = 0.7 * contacts * 0.5 / 7
        assert share_surprise(np.arange(young[day]) < young[day + 1], math.exp(-hazard)) < LIMIT


RISING = {
    "model": model("SIR", move("S", "R", "rate")),
    "parameters": {"rate": 0},
    "population": 10_000,
    "days": 12,
    "pulses": [
        {"from": "S", "to": "I", "count": 10, "every": 1, "end": 5},
        {"from": "I", "to": "S", "count": 20, "every": 1, "start": 7},
    ],
}
"""I is 0, 10, ... 60 on days 0 to 6, and 60, 40, 20, 0 on days 7 to 10."""


@pytest.mark.parametrize(
    ("keys", "days"),
    [
        ({"when": "I >= 30"}, range(3, 12)),
        ({"when": "I > 30", "until": "I < 30"}, range(4, 9)),
        ({"when": "I == 20", "for_days": 2}, [2, 3, 9, 10]),
        ({"when": "I >= 50", "for_days": 2}, [5, 6, 7, 8]),
        ({"when": "new(infections, 3) >= 30", "until": "new(infections, 2) == 0"}, range(3, 8)),
        ({"when": "I / population > 0.002 and day >= 5 or day == 1", "for_days": 1}, [1, 5, 6, 7, 8]),
        ({"when": "infections / I > 1"}, range(8, 12)),
        ({"until": "I >= 40"}, range(4)),
        ({"for_days": 3}, range(3)),
    ],
)
def test_triggers_read_the_row_of_a_day_and_act_from_its_start(keys, days):
    def active(column, **sections):
        return np.flatnonzero(np.diff(one_run(RISING | sections)[column])).tolist()

    change = keys | {"set": {"rate": 0.01}} | ({} if "when" in keys else {"day": 0})
    assert active("R", changes=[change]) == list(days)
    assert active("tests", testing=[keys | {"every": 1, "sensitivity": 1}]) == list(days)
    assert active("doses", vaccination=[keys | {"every": 1, "count": 1}]) == list(days)


def test_the_twins_read_a_condition_as_the_agents_do():
    when = "new(infections, 3) - 2 * R >= I / 2 and tests < 1 or day == 11"
    scenario = et.load(RISING | {"vaccination": [{"when": when, "for_days": 1, "count": 1}]})
    rows = et.simulate(scenario, 1, seed=1).to_frame(extra=True).drop(columns=["run", "day"])
    holds = [scenario.triggers[0].when.holds(rows.to_numpy(), day) for day in range(12)]
    assert holds == [bool(rise) for rise in daily(rows["doses"])]
    assert 0 < sum(holds) < 12


def test_a_cycle_counts_from_the_firing_and_the_history_shows_it():
    campaign = {"when": "I >= 30", "count": 1}
    assert np.flatnonzero(daily(one_run(RISING | {"vaccination": [campaign]})["doses"])).tolist() == [3]
    weekly = RISING | {"vaccination": [campaign | {"every": 4, "until": "I == 0"}]}
    assert np.flatnonzero(daily(one_run(weekly)["doses"])).tolist() == [3, 7]
    history = et.simulate(weekly, 1, seed=1).history().query("event in ('fired', 'undone')")
    assert history[["time", "event", "by"]].to_numpy().tolist() == [
        [3, "fired", "vaccination #1"],
        [10, "undone", "vaccination #1"],
    ]


def test_the_latest_change_wins_and_arithmetic_follows_the_season():
    changes = [
        {"when": "I >= 50", "set": {"beta": "beta / 2"}, "for_days": 10},
        {"day": 20, "set": {"beta": 1}},
        {"day": 40, "set": {"beta": "3 * beta"}, "for_days": 2},
    ]
    scenario = et.load(
        {
            "model": sir("beta", 0.1),
            "parameters": {"beta": "day + 1"},
            "population": 9,
            "days": 50,
            "changes": changes,
        }
    )

    def beta(day, fired=-1):
        return scenario.rates_on(day, [fired]).contagion.rate[0]

    assert [beta(5), beta(5, 3), beta(9, 3), beta(22, 15), beta(22, 21)] == [6, 3, 5, 1, 0.5]
    assert [beta(39), beta(40), beta(41, 41), beta(42)] == [1, 3, 1.5, 1]


@pytest.mark.parametrize("keys", [{"population": 400}, {"network": {"generate": "campus", "people": 240}}])
def test_a_trigger_on_a_known_day_gives_the_runs_of_a_dated_change(keys):
    base = {"model": sir("beta", 0.2), "parameters": {"beta": 0.6}, "days": 40, "initial": {"I": 5}} | keys
    dated, triggered = (
        {"changes": [{"set": {"beta": 0.1}} | when]} for when in ({"day": 9}, {"when": "day >= 9"})
    )
    assert np.array_equal(table(base | dated, 20)["I"], table(base | triggered, 20)["I"])
    assert not np.array_equal(table(base, 20)["I"], table(base | triggered, 20)["I"])


def test_a_bad_rate_that_only_two_triggers_make_is_an_error_of_the_run():
    changes = [{"when": f"day >= {day}", "set": {"rate": "rate - 0.2"}} for day in (1, 2)]
    with pytest.raises(et.InputError, match=r"from day 2.*comes to -0\.1"):
        one_run(RISING | {"parameters": {"rate": 0.3}, "changes": changes})


def test_a_random_start_keeps_tests_and_contacts_in_step():
    """Contacts are on Tuesdays and tests on Mondays, so every run's first contact is the day after a test day."""
    scenario = {
        "model": model("SIR", move("S", "R", 1000, by={"I": 1})),
        "days": 7,
        "random_start": True,
        "network": {"graph": edges((0, 1)), "weekdays": ["tue"]},
        "initial": {"I": [0]},
        "testing": [
            {"every": 7, "schedule": "same_day", "sensitivity": 1},
            {"every": 7, "end": 0, "schedule": "same_day", "sensitivity": 1},
        ],
    }
    runs = table(scenario, 70)
    tests = np.diff(runs["tests"]) - [2, 0, 0, 0, 0, 0, 0]
    assert np.bincount(tests.argmax(axis=1)).tolist() == [10] * 7
    assert np.array_equal(np.diff(runs["R"]).argmax(axis=1), (tests.argmax(axis=1) + 1) % 7)
