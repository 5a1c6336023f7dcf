"""Whole programmes side by side."""

import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import epitwin as et
from epitwin._cli.app import app
from tests.epitwin.studies.schedules.cases import workplace
from tests.laws.chance import LIMIT, mean_surprise

HOME = {"positives_to": None, "isolation_days": 6}
PRICES = {"costs": {"test": 2, "day_at_home": 50}}


def programme(people=80, sections=PRICES, **testing):
    return workplace(people, HOME | testing, sections, outside_rate=0.002, days=56)


def test_each_row_is_that_of_the_same_runs_simulated_apart():
    scenarios = {"single": programme(), "pooled": programme(pool_size=5), "nothing": "none"}
    frame = et.compare_scenarios(scenarios, 100, 1, random_start=False).to_frame()
    row, runs = frame.loc["pooled"], et.simulate(scenarios["pooled"], 100, 1).outcomes()
    assert row["infections"] == runs["infections"].mean()
    assert [row["low"], row["high"]] == list(runs["infections"].quantile([0.025, 0.975]))
    assert row["retests"] > 0
    assert row["tests"] + row["retests"] == pytest.approx(runs["tests"].mean())
    assert row["cost"] == pytest.approx(2 * runs["tests"].mean() + 50 * runs["isolation_days"].mean())
    assert frame["busiest_week"].to_dict() == {"single": 80, "pooled": 21, "nothing": 0}
    assert frame["cost"]["nothing"] == 0


def test_only_open_days_are_lost_whatever_weekday_a_run_starts_on():
    # Everyone is sent home on Friday, until Monday night.
    test = {"weekdays": ["fri"], "false_positive": 1, "isolation_days": 4}
    scenario = et.load(programme(10, **test), outside_rate=0, days=28)
    runs = et.compare_scenarios(
        {"a": scenario, "none": "none"}, 40, 1, open_days="mon,tue,wed,thu,fri"
    ).outcomes()
    assert set(runs["days_lost"]["a"]) == {
        70,
        80,
    }  # a run that starts from Saturday to Monday misses one Monday


def test_a_scenario_is_marked_only_if_another_is_no_worse_on_every_count():
    dear = programme(sections={"costs": {"test": 3, "day_at_home": 50}})
    scenarios = {
        "cheap": programme(),
        "dear": dear,
        "twin": programme(),
        "often": programme(every=3),
        "none": "none",
    }
    beaten = et.compare_scenarios(scenarios, 200, 1).to_frame()["beaten_by"]
    assert beaten.to_dict() == {"cheap": "", "dear": "cheap, twin", "twin": "", "often": "", "none": ""}


def test_a_stated_budget_holds_in_every_week():
    crowded = programme(every=28, schedule="same_day", tests_per_week=30)
    comparison = et.compare_scenarios({"crowded": crowded, "none": "none"}, 20, 1)
    assert comparison.to_frame()["busiest_week"]["crowded"] == 30
    assert comparison.outcomes()["tests"].max() <= 8 * 30
    assert et.simulate(crowded, 1, 1).to_frame()["tests"][1] == 80


def test_the_fewest_tests_keep_the_level_and_a_fifth_fewer_do_not():
    frame = et.compare_scenarios(
        {"a": programme(), "none": "none"}, 1600, 1, under={"infections": 25}
    ).to_frame()
    budget = frame["tests_per_week"]["a"]
    assert frame["busiest_week"]["a"] == budget
    assert np.isnan(frame["tests_per_week"]["none"])
    enough, fewer = (
        et.compare_schedules(
            programme(), ["random"], tests_per_week=tests, runs=8000, seed=2, budgets=()
        ).outcomes()["infections"]["random"]
        for tests in (budget, 0.8 * budget)
    )
    assert enough.mean() < 25 or mean_surprise(enough, 25) < LIMIT
    assert fewer.mean() > 25


def test_the_fewest_pools_come_with_the_people_whom_they_sample():
    choice = et.compare_scenarios({"a": programme(pool_size=5)}, 100, 1, under={"infections": 25})
    assert f"({5 * choice.to_frame()['tests_per_week']['a']:,.0f} people sampled)" in repr(choice)


def test_a_level_that_needs_no_tests_or_is_out_of_reach_is_said_to():
    assert "needs no scheduled tests" in repr(
        et.compare_scenarios({"a": programme()}, 50, 1, under={"peak": 80})
    )
    hopeless = et.compare_scenarios({"a": programme(capacity=5)}, 50, 1, under={"infections": 1})
    assert "not enough even at its most, 35 tests" in repr(hopeless)
    assert hopeless.to_frame()["tests_per_week"].isna().all()


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: programme(60), "differ in the number of people"),
        (lambda: programme(sections={}), "money there is unknown"),
        (lambda: programme(positives_to="R", isolation_days=None), "seems to lose no days"),
    ],
)
def test_what_would_flatter_a_scenario_is_warned_of(other, message):
    with pytest.warns(et.EpitwinWarning, match=message):
        et.compare_scenarios({"a": programme(), "b": other()}, 2, 1)


def test_the_answer_says_where_the_outbreaks_differ_and_not_only_the_programmes():
    plain = et.compare_scenarios({"a": programme(), "b": programme(delay=1), "none": "none"}, 2, 1)
    assert "not only" not in repr(plain)
    stale = et.compare_scenarios(
        {"a": et.load(programme(), beta=0.5), "b": et.load(programme(), beta=0.25)}, 2, 1
    )
    assert "but also in beta (0.5 in a, 0.25 in b)." in repr(stale)


def test_none_says_that_it_keeps_the_vaccination():
    with pytest.warns(et.EpitwinWarning, match="keeps all else, such as vaccination"):
        et.compare_scenarios(
            {"a": programme(sections={"vaccination": [{"share": 0.5}]}), "none": "none"}, 2, 1
        )


@pytest.mark.parametrize(
    ("scenarios", "keys", "message"),
    [
        (["workplace"], {}, "two scenarios or more"),
        (["none"], {}, "no scenario"),
        (["workplace", "workplace"], {}, "same name"),
        ({"a": "workplace", "broken": {"model": "workplace", "dayz": 1}}, {}, "^broken: "),
        (["workplace"], {"under": {"infection": 3}}, "Did you mean 'infections'"),
        (["workplace"], {"under": {"large_outbreak": 10}}, "0.1 for 10 %"),
    ],
)
def test_bad_requests(scenarios, keys, message):
    with pytest.raises(et.InputError, match=message):
        et.compare_scenarios(scenarios, **keys)


def test_a_folder_belongs_to_all_of_its_scenarios(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (other := Path("twice.toml")).write_text('model = "workplace"\nparameters = { period = 3 }')
    words = [
        "choose",
        "workplace",
        "twice.toml",
        "--set",
        "days=14",
        "--runs",
        "5",
        "--out",
        "kept",
        "--json",
    ]
    result = json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)
    assert {row["scenario"]: row["busiest_week"] for row in result["scenarios"]} == {
        "workplace": 300,
        "twice": 700,
    }
    other.write_text('model = "workplace"\nparameters = { period = 2 }')
    with pytest.raises(et.InputError, match=r"another job|other input files"):
        CliRunner().invoke(app, words, catch_exceptions=False)
