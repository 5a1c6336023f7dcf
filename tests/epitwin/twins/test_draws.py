"""Runs that each have their own parameters."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import epitwin as et
from tests.epitwin.storage.conftest import cli as cli
from tests.released.cases import STUDY

SIR = STUDY / "sir.toml"
DRAWS = pd.DataFrame({"beta": [0.1, 0.9, 0.5], "gamma": [0.3, 0.2, 0.1]}, index=[7, 3, 5])


@pytest.mark.parametrize("workers", [1, 2])
def test_run_k_is_that_of_the_scenario_with_row_k(workers):
    runs = et.simulate(SIR, 7, 4, draws=DRAWS, workers=workers)
    for run in range(7):
        row = DRAWS.iloc[run % 3]
        alone = et.simulate(et.load(SIR, **row), 7, 4)
        assert_frame_equal(*(each.to_frame().query(f"run == {run}") for each in (runs, alone)))
        assert_frame_equal(runs.line_list(run), alone.line_list(run))
        assert runs.parameters.loc[run].to_dict() == row.to_dict()
    assert_frame_equal(pickle.loads(pickle.dumps(runs)).line_list(4), runs.line_list(4))


def test_a_starting_count_may_be_drawn():
    frame = et.simulate(SIR, 4, 1, draws={"initial.I": [1, 9]}).to_frame(by_group=True)
    assert frame.query("day == 0")["I"].tolist() == [1, 9, 1, 9]


def test_each_run_has_its_own_luck():
    """With R = 2 and one index case, half the outbreaks die out."""
    scenario = et.load(SIR, population=1000, days=300)
    runs = et.simulate(scenario, 200, 1, draws={"beta": np.linspace(0.39, 0.41, 200), "initial.I": 1})
    assert runs.died_out == pytest.approx(0.5, abs=4 * 0.5 / 200**0.5)


def test_a_folder_keeps_its_draws_and_refuses_others(tmp_path, cli):
    DRAWS.reset_index(drop=True).to_csv(path := tmp_path / "draws.csv")
    out = tmp_path / "a"
    assert cli("run", SIR, "--draws", path, "--runs", 4, "--seed", 2, "--out", out)[0] == 0
    assert "would be lost" in cli("run", SIR, "--draws", path, "--csv", path)[2]
    path.unlink()
    whole = et.simulate(SIR, 9, 2, draws=DRAWS)
    assert_frame_equal(et.open_results(out).line_list(1), whole.line_list(1))
    assert_frame_equal(et.simulate(SIR, 9, draws=DRAWS.iloc[:, ::-1], out=out).to_frame(), whole.to_frame())
    assert_frame_equal(et.open_results(out).parameters, whole.parameters)
    for other in None, DRAWS * 2:
        with pytest.raises(et.InputError, match="another job: draws"):
            et.simulate(SIR, 9, draws=other, out=out)


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        ({"betta": [1]}, "Did you mean 'beta'"),
        ({"beta": [1, np.nan]}, "blank or not finite in row 1"),
        ({"beta": [1, 2, -1]}, r"row of run 2 \(beta = -1\)"),
        ({"beta": ["a"]}, "list of numbers"),
        ({"beta": []}, "no values"),
        ([0.1, 0.2], "give a DataFrame"),
    ],
)
def test_bad_draws_are_refused(draws, message):
    with pytest.raises(et.InputError, match=message):
        et.simulate(SIR, 5, draws=draws)


def test_draws_cannot_change_the_days():
    scenario = et.load(SIR).to_dict() | {"days": "last", "parameters": {"beta": 1, "gamma": 1, "last": 5}}
    with pytest.raises(et.InputError, match="changes `days`"):
        et.simulate(scenario, 2, draws={"last": [5, 6]})


def test_a_hypercube_of_few_runs_warns_that_they_share_their_luck():
    with pytest.warns(et.EpitwinWarning, match="share their random numbers"):
        et.sweep(SIR, {"beta": (0.39, 0.41)}, samples=4, runs=1, seed=1, twin="agents")
