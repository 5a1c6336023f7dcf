"""What can be read from an ensemble: frames, outcomes, line lists and histories."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import epitwin as et
from tests.abm.building import STILL, model, move, seir, sir
from tests.laws.chance import LIMIT, assert_sharp, law_surprise, share_surprise

GROUPS = [{"name": "young", "share": 0.7}, {"name": "old", "susceptibility": 2}]
TOWN = {"days": 80, "population": 300, "model": seir(0.4), "initial": {"I": 1}, "groups": GROUPS}


@pytest.fixture(scope="module")
def runs():
    return et.simulate(TOWN, 200, 1)


def test_the_frame_has_a_row_for_each_run_and_day(runs):
    frame = runs.to_frame()
    assert list(frame) == ["run", "day", "S", "E", "I", "R", "infections", "tests"]
    assert len(frame) == len(runs) * 81
    assert (frame["infections"] == 299 - frame["S"]).all()


def test_means_bands_and_outcomes_are_those_of_the_frame(runs):
    frame = runs.to_frame()
    by_day, outcomes = frame.drop(columns="run").groupby("day"), runs.outcomes()
    pd.testing.assert_frame_equal(runs.mean(), by_day.mean(), check_index_type=False)
    assert np.allclose(runs.band(0.8)["low"], by_day.quantile(0.1))
    assert np.allclose(runs.band(0.8)["high"], by_day.quantile(0.9))
    infected = (frame["E"] + frame["I"]).to_numpy().reshape(200, -1)
    assert (outcomes["peak"] == infected.max(axis=1)).all()
    assert (outcomes["peak_day"] == infected.argmax(axis=1)).all()
    assert (outcomes["infections"] == frame.groupby("run")["infections"].last()).all()
    assert runs.summary().loc["infections", "mean"] == pytest.approx(outcomes["infections"].mean())


def test_runs_that_die_out_are_told_apart(runs):
    outcomes = runs.outcomes()
    assert 0.1 < runs.died_out < 0.9
    assert not (outcomes["died_out"] & outcomes["took_off"]).any()
    assert (outcomes["took_off"] == (outcomes["infections"] >= 30)).all()
    assert not et.simulate(TOWN | {"outbreak_size": 300}, 20, 1).outcomes()["took_off"].any()


def test_the_breakdown_adds_up_to_the_totals(runs):
    parts = runs.to_frame(by_group=True)
    assert set(parts["group"]) == {"young", "old"}
    assert (
        parts.groupby(["run", "day"])[list("SEIR")].sum().values == runs.to_frame()[list("SEIR")].values
    ).all()


def test_changing_a_frame_leaves_the_ensemble_alone(runs):
    frame = runs.to_frame()
    frame.loc[:, "S"] = 0
    assert runs.to_frame()["S"].all()


def test_compare_shows_all_runs_and_those_that_took_off_and_names_the_cause():
    comparison = et.compare(TOWN, runs=400, seed=1)
    distances = comparison.summary()["distance"].droplevel("twin")
    assert comparison.verdict == "disagree"
    assert distances["runs that took off"] < distances["all runs"] == comparison.distance
    assert "died out" in repr(comparison)


def test_compare_agrees_at_a_large_size_and_withholds_a_verdict_on_one_run():
    city = TOWN | {"population": 30_000, "initial": {"I": {"share": 0.02}}}
    assert et.compare(city, runs=40, seed=1).verdict == "agree"
    assert et.compare(city, runs=1, seed=1).verdict == "too few runs to tell"


def test_an_index_case_who_infects_nobody_is_in_the_line_list():
    cases = et.simulate(
        {"days": 50, "population": 5, "model": sir(0, 1), "initial": {"I": [3]}}, 1, 1
    ).line_list()
    assert cases[["person", "time", "infector", "how", "generation", "offspring"]].values.tolist() == [
        [3, 0, None, "start", 0, 0]
    ]
    assert cases["entered_R"].notna().all()


def test_with_no_infection_the_line_list_is_empty():
    runs = et.simulate({"days": 5, "population": 5, "model": STILL}, 1, 1)
    assert runs.line_list().empty
    assert runs.history().empty
    assert "infector" in runs.line_list()


def test_the_line_list_is_a_tree_along_the_networks_edges():
    graph = nx.relabel_nodes(nx.gnm_random_graph(300, 1200, seed=1), "p{}".format)
    testing = [{"every": 7, "sensitivity": {"I": 0.5}, "positives_to": "R"}]
    scenario = {
        "days": 60,
        "model": seir(1),
        "network": {"graph": graph},
        "initial": {"I": 10},
        "testing": testing,
    }
    runs = et.simulate(scenario, 3, 1)
    cases = runs.line_list(2).set_index("person")
    caught = cases[cases["how"] == "contact"]
    parents = cases.loc[caught["infector"]]
    assert len(caught) == runs.outcomes()["infections"][2] > 50
    assert all(map(graph.has_edge, caught.index, caught["infector"]))
    assert (parents["entered_I"].values < caught["time"].values).all()
    assert not (parents["entered_R"].values < caught["time"].values).any()
    assert (parents["generation"].values + 1 == caught["generation"].values).all()
    assert caught["infector"].value_counts().to_dict() == cases["offspring"][cases["offspring"] > 0].to_dict()
    found = cases.dropna(subset="detected")
    assert len(found) == runs.outcomes()["positives"][2]
    assert (found["detected"] == found["entered_R"]).all()


def test_a_reinfection_is_a_row_of_its_own():
    sis = model("SI", move("S", "I", 2, by={"I": 1}), move("I", "S", 1), move("S", "I", 0.1))
    cases = et.simulate({"days": 50, "population": 10, "model": sis}, 1, 1).line_list()
    assert set(cases["how"]) == {"outside", "contact"}
    ended = cases.groupby("person")["entered_S"].shift().dropna()
    assert len(ended) > 50
    assert (ended < cases["time"][ended.index]).all()


@pytest.mark.parametrize("clock", ["continuous", "daily"])
def test_infectors_are_picked_in_proportion_to_their_infectiousness(clock):
    catching = model("SEIC", move("S", "C", 2000, by={"E": 0.25, "I": 1}), clock=clock)
    scenario = {"days": 10, "population": 60_000, "model": catching, "initial": {"E": [0, 1], "I": [2]}}
    by = et.simulate(scenario, 1, 1).history().query("event == 'contact'")["by"].astype(int)
    assert law_surprise(by, {0: 1 / 6, 1: 1 / 6, 2: 2 / 3}) < LIMIT
    assert_sharp(lambda factor: share_surprise(by == 2, 2 / 3 * factor))


def test_a_run_that_is_not_there_is_refused(runs):
    with pytest.raises(et.InputError, match="between 0 and 199"):
        runs.line_list(200)
