"""Schedules side by side."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import epitwin as et
from epitwin._cli.app import app
from tests.epitwin.studies.schedules.cases import office, workplace


def compare(scenario, schedules=None, **keys):
    return et.compare_schedules(scenario, schedules, **{"seed": 1, "budgets": (), "runs": 50, **keys})


@pytest.mark.parametrize("people", [{"generate": "workplace", "people": 80}, 80])
def test_histories_are_identical_until_the_programmes_first_differ(people):
    scenario = workplace(people, {"start": 20}, outside_rate=0.003, days=50)
    scenarios = compare(scenario, ["random", "same_day"], runs=2).scenarios
    parted = 0
    for run in range(10):
        one, other = (et.simulate(scenarios[name], 10, 1).history(run) for name in ("random", "same_day"))
        first = min(events["time"][events["event"] == "positive"].min() for events in (one, other))
        one, other = (events[events["event"] != "tested"].reset_index(drop=True) for events in (one, other))
        assert len(one[one["time"] < first])
        assert one[one["time"] < first].equals(other[other["time"] < first])
        parted += not one.equals(other)
    assert parted > 5


def test_pairing_cuts_the_variance_on_the_office(data):
    comparison = compare(office(data), ["random", "same_day", "by_strength"], runs=4000)
    gaps = comparison.differences("random").loc["infections"]
    assert gaps["pairing"][["same_day", "by_strength"]].min() > 1.5
    assert list(comparison.to_frame().index) == ["by_strength", "same_day", "random", "none"]
    assert comparison.best == ["by_strength"]


def test_differences_are_those_of_the_same_runs_simulated_apart():
    scenario = workplace(testing={"isolation_days": 5, "false_positive": 0.02}, outside_rate=0.002)
    comparison = compare(scenario, ["same_day"], runs=200, random_start=False)
    one, none = (et.simulate(comparison.scenarios[name], 200, 1).outcomes() for name in ("same_day", "none"))
    row, gap = comparison.to_frame().loc["same_day"], comparison.differences("none").loc["peak", "same_day"]
    for name in (
        "infections",
        "peak",
        "first_detection",
        "tests",
        "isolation_days",
        "needless_isolation_days",
    ):
        assert row[name] == pytest.approx(one[name].mean())
    assert row["large_outbreak"] == one["took_off"].mean()
    assert 0 < row["needless_isolation_days"] < row["isolation_days"]
    assert not none["tests"].any()
    paired = one["peak"] - none["peak"]
    assert gap["difference"] == pytest.approx(paired.mean())
    assert gap["high"] - gap["difference"] == pytest.approx(1.972 * paired.sem(), rel=1e-3)
    assert gap["verdict"] == "lower"


def test_equal_schedules_tie_and_false_alarms_are_rare():
    # Among people who mix evenly, it cannot matter which half of them has which day.
    scenario = workplace(40, outside_rate=0.005, days=40)
    people = np.arange(40)
    calendars = {
        "halves": pd.DataFrame({"person": people, "day": people // 20 * 3}),
        "alternate": pd.DataFrame({"person": people, "day": people % 2 * 3}),
    }
    results = [compare(scenario, calendars, every=7, runs=100, seed=seed) for seed in range(25)]
    ties = [result for result in results if len(result.best) > 1]
    assert len(ties) >= 21  # 1.7 % of them are expected to miss
    assert "tie for the fewest" in repr(ties[0])
    assert list(ties[0].to_frame()["rank"][:2]) == [1, 1]


def test_more_tests_mean_fewer_infections_in_the_plot():
    comparison = compare(workplace(outside_rate=0.003), ["random"], runs=400, budgets=None)
    curve = comparison.by_budget()
    assert list(curve["tests_per_week"]) == [0, 15, 30, 60, 120, 240]
    assert curve["infections"].iloc[[0, 3, 5]].is_monotonic_decreasing
    assert np.array_equal(comparison.plot().axes[0].lines[0].get_ydata(), curve["infections"])


def test_a_budget_with_fewer_runs_is_freed_of_their_luck():
    keys = {"tests_per_week": 60, "runs": 200, "budgets": [60.5]}  # no week can use the half
    curve = compare(workplace(outside_rate=0.003), ["random"], **keys).by_budget().set_index("tests_per_week")
    assert curve["runs"][60.5] == 50
    assert curve["infections"][60.5] == pytest.approx(curve["infections"][60])
    assert curve["error"][60.5] == pytest.approx(curve["error"][60])


def test_the_default_schedules_suit_the_scenario():
    assert set(compare(workplace(30)).scenarios) == {"random", "same_day", "none"}
    assert len(compare(workplace({"generate": "campus", "people": 60})).scenarios) == 7
    own = workplace(30, {"calendar": pd.DataFrame({"person": range(10), "day": 2})})
    assert "as_written" in compare(own).scenarios
    assert compare(own).tests_per_week == 10


def test_other_testing_goes_on_and_an_unequal_budget_is_named():
    scenario = workplace(testing={"every": None, "symptoms": {"I": 0.5}}, outside_rate=0.01)
    assert compare(scenario, ["random"], tests_per_week=20).to_frame()["tests"]["none"] > 0
    with pytest.warns(et.EpitwinWarning, match="budgets are not equal"):
        compare(workplace(), [pd.DataFrame({"person": [1], "day": [0]})])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"schedules": ["by_strenght"]}, "Did you mean 'by_strength'"),
        ({"schedules": ["random", "random"]}, "Two schedules"),
        ({"schedules": []}, "no schedule"),
        ({"schedules": {"none": "random"}}, "stands for no scheduled tests"),
        ({"tests_per_week": 421}, "takes only 420"),
        ({"programme": "pcr"}, "no programme named"),
        ({"group_by": "floor"}, "no attribute"),
        ({"runs": 1}, "runs"),
    ],
)
def test_bad_requests(keys, message):
    with pytest.raises(et.InputError, match=message):
        compare(workplace(), **keys)


def test_the_command(tmp_path, monkeypatch):
    def run(*words):
        common = [
            "schedules",
            "workplace",
            "--set",
            "days=30",
            "--runs",
            "20",
            "--seed",
            "1",
            "--budget",
            "0",
        ]
        return CliRunner().invoke(app, [*common, *words], catch_exceptions=False).stdout

    monkeypatch.chdir(tmp_path)
    (tmp_path / "calendar.csv").write_text("mine")
    assert "never saw" in run("--optimize", "--effort", "0.01", "--weekdays", "mon,thu", "--figure", "f.png")
    assert (tmp_path / "calendar.csv").read_text() == "mine"
    assert set(pd.read_csv("calendar-2.csv")["weekday"]) <= {"Monday", "Thursday"}
    result = json.loads(
        run("--schedule", "calendar-2.csv", "--schedule", "random", "--json", "--out", "kept")
    )
    assert {row["schedule"] for row in result["ranking"]} == {"calendar-2.csv", "random", "none"}
    assert (tmp_path / "f.png").stat().st_size > 10_000
    with pytest.raises(et.InputError, match="goes with --optimize"):
        run("--effort", "5")


@pytest.mark.parametrize(("budgets", "noted"), [([20], False), ([20, 21], True)])
def test_a_budget_beyond_the_daily_cap_is_pointed_out(budgets, noted):
    scenario = workplace(testing={"capacity": 10, "weekdays": ["mon", "thu"]})
    notes = compare(scenario, ["random"], tests_per_week=10, budgets=budgets, runs=2)._findings().notes
    assert any("room for 20 tests a week" in note for note in notes) == noted


def test_no_schedule_wins_by_testing_the_first_cases_on_day_0():
    settings = {"efficiency": 0.95, "coverage": 0.2}
    network = {"generate": "campus", "people": 240}
    scenario = {"model": "jab_or_test", "days": 150, "parameters": settings, "network": network}
    fair = compare(scenario, ["same_day", "random"], runs=1000)
    lucky = compare(scenario | {"random_start": False}, ["same_day", "random"], runs=200)
    ratios = [
        each.to_frame()["infections"]["same_day"] / each.to_frame()["infections"]["random"]
        for each in (fair, lucky)
    ]
    assert ratios[1] < 0.5
    assert 0.8 < ratios[0] < 1.2
    # Each run draws who is unvaccinated, and some draw more of them than the budget has tests for.
    tests = et.simulate(fair.scenarios["same_day"], 50, 1).to_frame().query("day == 7")["tests"]
    assert tests.max() == fair.tests_per_week == 192


def test_a_daily_test_is_the_papers_pulse():
    pulse = et.load("vaccinate_and_test", testing_share=0.1, days=60)
    test = {"every": 1, "sensitivity": {"E": 0.1}, "positives_to": "R"}
    tested = et.solve({"model": "vaccinate_and_test", "days": 60, "testing": [test]})
    assert np.allclose(tested["infections"], et.solve(pulse)["infections"], rtol=1e-9)
