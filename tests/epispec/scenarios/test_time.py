"""Series, conditions, and the refusals and warnings of what changes as a run goes on."""

import pickle
import re

import pandas as pd
import pytest

import epitwin as et
from tests.abm.building import model, move, sir

BASE = {
    "model": sir("beta", 0.2),
    "parameters": {"beta": 0.4},
    "population": 100,
    "days": 20,
    "initial": {"I": 1},
}
TEST = {"every": 7, "sensitivity": 1, "isolation_days": 5}
LOAD = {"floor": 3, "infectious_above": 5, "latent": 1, "rise": 2, "peak": 7, "fall": 4}


def series_in(tmp_path, text, **keys):
    (tmp_path / "data.csv").write_text(text)
    return (
        et.load(BASE | {"series": {"doses": {"file": tmp_path / "data.csv"} | keys}}).series["doses"].tolist()
    )


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("5\n7\n9\n", {}),
        ("day,given\n0,5\n1,7\n2,9\n", {}),
        ("date;Doses;other\n2024-03-03;9;0\n2024-03-02;7;0\n2024-03-01;5;0\n", {}),
        (",a,b\n0,1,5\n1,1,7\n2,1,9\n", {"column": "b"}),
        ("day,town,n\n0,A,5\n0,B,1\n1,A,7\n1,B,1\n2,A,9\n", {"column": "n", "where": {"town": "A"}}),
    ],
)
def test_a_series_is_read_in_the_order_of_its_days(tmp_path, text, keys):
    assert series_in(tmp_path, text, **keys) == [5, 7, 9]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,doses\n2024-03-01,5\n2024-03-08,7\n", "line 3.*7 days after the one before"),
        ("day,doses\n0,5\n0,7\n", "listed twice"),
        ("day,doses\n1,5\n2,7\n", "starts on day 0"),
        ("day,a,b\n0,5,6\n", "say which column.*a, b"),
        ("day,doses\n0,5\n1,\n2,3\n", "line 3"),
        ("doses\n5\n\n3\n", "line 3 is blank"),
    ],
)
def test_a_series_with_a_hole_is_refused(tmp_path, text, message):
    with pytest.raises(et.InputError, match=message):
        series_in(tmp_path, text)


def test_a_first_value_that_may_be_missing_is_warned_of(tmp_path):
    with pytest.warns(et.EpitwinWarning, match="day 0 is taken to be .*line 3"):
        series_in(tmp_path, "doses\n#DIV/0!\n7\n")


def change(**keys):
    return {"changes": [{"set": {"beta": 0.1}} | keys]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (change(), "say when this happens"),
        (change(when="I"), "this is not a condition"),
        (change(when="I = 5"), "this is not a condition"),
        (change(when="(I > 5 or R > 5) and S > 1"), "this is not a condition"),
        (change(when="positive > 5"), "Did you mean 'positives'?"),
        (change(when="new(tests, 0.5) > 5"), "whole number of days"),
        (change(when="log(I) > 5"), "+ - * / alone"),
        (change(when="population > 5"), "reads nothing of the results"),
        (change(when="I > beta.real"), "not arithmetic"),
        (change(when="I > 100 * beta"), "beta would change"),
        (change(when="I > 5") | {"parameters": {"beta": 1, "I": 2}}, "both a parameter and a column"),
        (change(when="I > 5", set={"beta": -1}), "comes to -1"),
        (
            {"testing": [TEST | {"sensitivity": "day / 100"}]},
            'sensitivity = "day / 100": day differs from day to day',
        ),
        ({"parameters": {"beta": "day"}, "initial": {"I": "beta"}}, "beta differs from day to day"),
        ({"parameters": {"beta": "1 - day / 10"}}, "(from day 11)"),
        ({"parameters": {"beta": "day"}, "days": 50_000}, "may last 36,600 days"),
        ({"series": {"beta": [1]}}, "is a parameter too"),
        ({"series": {"x": []}}, "give a value for each day"),
        ({"vaccination": [{"share": 1, "after": "first"}]}, "no campaign above this one is named 'first'"),
        ({"testing": [TEST | {"limit": 5}]}, "no `viral_load`"),
        ({"testing": [TEST | {"after_onset": {}}]}, "nobody has an onset"),
        ({"testing": [TEST | {"test_to_release": 5}]}, "before the isolation ends anyway"),
        ({"symptoms": {"on": "S"}}, "among the model's `infected`"),
        ({"model": model("SIR", {"from": "I", "to": "R", "at": "peak"})}, "Give the model a `viral_load`"),
        ({"model": model("SIR", viral_load=LOAD | {"peak": 1000})}, "write 6 for a million"),
        ({"model": model("SIR", viral_load=LOAD | {"peak": 4})}, "ever passes `infectious_above`"),
        ({"model": model("SIR", viral_load=LOAD, clock="daily")}, "continuous time"),
        (
            {
                "model": model(
                    "SIR", viral_load=LOAD | {"rise": {"distribution": "normal", "mean": 2, "sd": 1}}
                )
            },
            "low = 0",
        ),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(et.InputError, match=re.escape(message)):
        et.load(BASE | keys)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (BASE | {"vaccination": [{"share": 1}, {"share": 1, "start": 9}]}, 'give after = "vaccination #1"'),
        (BASE | {"vaccination": [{"count": 20, "every": 1}, {"count": 5, "start": 5}]}, "has dosed everyone"),
        (
            BASE
            | {
                "vaccination": [{"name": "a", "share": 1, "delay": 9}, {"share": 1, "after": "a", "start": 8}]
            },
            "`delay`",
        ),
        (BASE | {"testing": [TEST | {"tests_per_week": 30}]}, "70 of 100 people are never tested"),
        (BASE | {"series": {"n": [1, 2]}, "vaccination": [{"count": "n"}]}, "Add every = 1"),
        (BASE | {"model": model("SIR", move("I", "R", 0.2), viral_load=LOAD)}, "cuts some short"),
        ({"model": "waning_jilin", "population": 5000}, "made for 38,284,501 people"),
        ({"model": "waning_jilin", "network": {"generate": "campus", "people": 240}}, "mass action"),
    ],
)
def test_what_cannot_do_as_it_seems_is_warned_of(scenario, message):
    with pytest.warns(et.EpitwinWarning, match=re.escape(message)):
        et.load(scenario)


@pytest.mark.filterwarnings("error")
def test_a_users_own_names_keep_their_meaning():
    counter = {"name": "diagnosed", "to": "R"}
    own = {
        "parameters": {"day": 2, "pi": 3, "sin": 4, "beta": "day * pi * sin"},
        "model": sir("beta", 9, counters=[counter]),
    }
    scenario = et.load(BASE | own | change(when="diagnosed >= day"))
    assert (len(scenario.epochs), scenario.parameters["beta"]) == (1, 24)
    last = et.simulate(scenario, 5, seed=1).to_frame(extra=True).query("day == 20")
    assert last["diagnosed"].tolist() == last["R"].tolist()
    assert not last["diagnosed_"].any()


def test_a_scenario_that_changes_survives_a_round_trip():
    scenario = et.load(
        BASE
        | change(when="I > 5", for_days=3)
        | {"parameters": {"beta": "x"}, "series": {"x": pd.Series([0.9, 0.6])}}
    )
    runs = et.simulate(scenario, 9, seed=1).to_frame()
    for again in (pickle.loads(pickle.dumps(scenario)), scenario.to_dict()):
        assert et.simulate(again, 9, seed=1).to_frame().equals(runs)


@pytest.mark.parametrize("index", [[1, 0], [0, 2], pd.to_datetime(["2021-01-04", "2021-01-11"])])
def test_a_pandas_series_whose_index_skips_days_is_refused(index):
    with pytest.raises(et.InputError, match="a value for each day in turn"):
        et.load(BASE | {"series": {"doses": pd.Series([5, 6], index)}})
    daily = pd.Series([5, 6], pd.date_range("2021-03-28", periods=2, tz="Europe/Paris"))
    assert et.load(BASE | {"series": {"doses": daily}}).series["doses"].tolist() == [5, 6]


@pytest.mark.parametrize("when", ["new(positives, 7) > 2", "I > 5 and doses > 1", "diagnosed > 0"])
def test_a_condition_on_a_total_that_nothing_adds_to_gets_a_warning(when):
    with pytest.warns(et.EpitwinWarning, match="so it stays 0"):
        et.load(BASE | {"changes": [{"when": when, "set": {"beta": 0}}]})
