import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import epitwin as et
from abm.runs import Runner
from epitwin._storage.findings import read_findings

GRID = {"beta": [0.1, 0.3, 0.6], "gamma": [0.15, 0.25]}

pytestmark = pytest.mark.filterwarnings("ignore:All points share")


def test_each_row_is_what_its_own_scenario_gives(sir):
    frame = et.sweep(sir, GRID | {"days": [9], "initial.I": "4"}, runs=15, seed=2).to_frame()
    assert len(frame) == 12
    assert np.allclose(frame["reproduction_number"], frame["beta"] / frame["gamma"])
    for row in frame.itertuples():
        scenario = et.load(sir | {"initial": {"I": 4}}, beta=row.beta, gamma=row.gamma, days=9)
        if row.twin == "agents":
            runs = et.simulate(scenario, 15, 2)
            assert (row.infections, row.infections_error) == tuple(runs.summary().loc["infections"][:2])
            curves = runs.mean()
        else:
            curves = et.solve(scenario)
            assert row.peak == pytest.approx(curves["I"].max())
        assert row.final_R == pytest.approx(curves["R"].iloc[-1])


def test_a_hypercube_has_one_point_in_each_slice(sir):
    sir["parameters"]["period"] = 7
    sir["testing"] = [{"every": "period", "sensitivity": 0.9, "positives_to": "R"}]
    vary = {"beta": (0.1, 0.7), "gamma": "0.01:1:log", "period": (1, 4), "days": [3, 5]}
    frame = et.sweep(sir, vary, samples=12, twin="agents", runs=1, seed=1).to_frame()
    assert sorted((frame["beta"] - 0.1) // 0.05) == list(range(12))
    assert sorted((np.log10(frame["gamma"]) + 2) * 6 // 1) == list(range(12))
    assert sorted(frame["period"]) == [1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4]
    assert sorted(frame["days"]) == [3] * 6 + [5] * 6
    assert set(frame["twin"]) == {"agents"}


def test_a_parameter_may_have_an_outcomes_name(sir):
    sir["parameters"] |= {"peak": 0.5, "beta": "peak"}
    sweep = et.sweep(sir, {"peak": [0.1, 0.9]}, twin="mean_field")
    assert list(sweep.to_frame()["parameter_peak"]) == [0.1, 0.9]
    assert sweep.to_frame()["peak"][1] > 50
    assert sweep.seed is None


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "Say what to vary"),
        ({"betta": [1]}, "Did you mean 'beta'"),
        ({"beta": "0.1:0.5"}, "0.1:0.5:11.*--samples"),
        ({"beta": "0.5:0.1:3"}, "first below the second"),
        ({"beta": "0:1:3:log"}, "above 0"),
        ({"beta": [0.1, float("nan")]}, "finite numbers"),
        ({"beta": []}, "finite numbers"),
        ({"beta": [1, 1]}, "twice"),
        ({"beta": [0.2, 0.3, -1]}, "At beta = -1.*must lie between 0"),
        ({"days": "1:4:3"}, "At days = 2.5.*whole number"),
        ({"beta": "0:1:1000", "gamma": "0:1:1000"}, "1,000,000 points"),
    ],
)
def test_bad_values_are_refused_before_any_work(sir, tmp_path, vary, message):
    with pytest.raises(et.InputError, match=message):
        et.sweep(sir, vary, out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_mistyped_closure_does_not_take_the_folder(sir, tmp_path):
    with pytest.raises(et.InputError, match="closure"):
        et.sweep(sir, GRID, closure="wel_mixed", out=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("design", [{"vary": GRID}, {"vary": {"beta": (0.1, 1)}, "samples": 6}])
def test_an_interrupted_sweep_goes_on_and_extends(sir, tmp_path, monkeypatch, design):
    made, fill = [], Runner.fill

    def interrupted(self, first, out, stop):
        if len(made) == 30 and not resumed:
            raise KeyboardInterrupt
        made.extend(range(len(out)))
        fill(self, first, out, stop)

    monkeypatch.setattr(Runner, "fill", interrupted)
    resumed = False
    with pytest.raises(KeyboardInterrupt):
        et.sweep(sir, **design, runs=10, workers=1, out=tmp_path)
    with pytest.raises(et.InputError, match="3 of its 6 points are missing"):
        et.open_results(tmp_path)
    assert len(et.open_results(tmp_path, partial=True).to_frame()) == 6 + 3
    resumed = True
    finished = et.sweep(sir, **design, runs=10, out=tmp_path)
    assert len(made) == 60
    next(tmp_path.glob("points/mean_field*")).write_bytes(b"")
    with pytest.warns(et.EpitwinWarning, match="damaged"):
        et.sweep(sir, **design, runs=14, out=tmp_path)
    assert_frame_equal(et.sweep(sir, **design, runs=10, out=tmp_path).to_frame(), finished.to_frame())
    assert len(made) == 84
    plain = et.sweep(sir, **design, runs=14, seed=finished.seed)
    assert_frame_equal(et.open_results(tmp_path).to_frame(), plain.to_frame(), check_exact=True)
    with pytest.raises(et.InputError, match="another job"):
        et.sweep(sir, {"beta": [0.1, 0.2]}, out=tmp_path)


def test_a_sweep_does_not_mix_engines(sir, tmp_path, monkeypatch):
    et.sweep(sir, GRID, runs=5, out=tmp_path)
    monkeypatch.setattr("epitwin._twins.stored.this_build", lambda: "a new compiler")
    et.sweep(sir, GRID, runs=6, out=tmp_path)
    fill = Runner.fill
    monkeypatch.setattr("epitwin._twins.stored.this_build", lambda: "a new generator")
    monkeypatch.setattr(Runner, "fill", lambda self, first, *rest: fill(self, first + 1000, *rest))
    with pytest.raises(et.InputError, match="cannot be mixed"):
        et.sweep(sir, GRID, runs=7, out=tmp_path)


def test_the_heat_map_has_the_outcome_and_r_is_1_along_its_contour(sir):
    sweep = et.sweep(sir, {"beta": "0.1:0.6:6", "gamma": "0.2:0.5:4"}, twin="mean_field")
    cells, contour = sweep.plot().axes[0].collections
    table = sweep.to_frame().pivot(index="gamma", columns="beta", values="infections")
    assert np.array_equal(cells.get_array(), table)
    beta, gamma = contour.get_paths()[0].vertices.T
    assert len(beta) > 3
    assert np.allclose(beta, gamma)


def test_lines_mark_r_at_the_slice_that_is_asked_for(sir):
    sweep = et.sweep(sir, GRID, runs=2)
    lines = sweep.plot(x="beta", at={"gamma": 0.25}).axes[0].lines
    assert [line.get_xdata()[0] for line in lines if line.get_linestyle() == ":"] == [pytest.approx(0.25)]
    assert len(sweep.plot("took_off", lines=True).axes[0].lines) == 2 + 2
    with pytest.raises(et.InputError, match=r"The nearest is 0.25"):
        sweep.plot(at={"gamma": 0.3})
    with pytest.raises(et.InputError, match="Did you mean 'peak'"):
        sweep.plot("peek")


@pytest.mark.parametrize(
    ("vary", "samples", "panels"),
    [
        ({"beta": [0.5]}, None, 1),
        ({"beta": [0.1, 0.5], "gamma": [0, 0.2], "days": [3, 4]}, None, 3),
        ({"beta": (0.1, 1)}, 5, 1),
        ({"beta": (0.01, 1, "log"), "gamma": (0.1, 0.5)}, 2, 3),
        ({"beta": (0.01, 1, "log"), "gamma": (0.1, 0.5)}, 9, 3),
        ({"beta": (0.1, 1), "gamma": (0.1, 0.5), "population": (50, 90)}, 5, 3),
    ],
)
def test_every_design_can_be_drawn(sir, vary, samples, panels):
    figure = et.sweep(sir | {"title": "$\\bad{$"}, vary, samples=samples, runs=1, seed=1).plot()
    figure.draw_without_rendering()
    assert len(figure.axes) == panels


def test_the_command(cli, tmp_path):
    words = ["sweep", "test_and_treat", "--set", "population=300", "--vary", "days=3,6", "--runs", 4]
    code, _, errors = cli(*words, "--outcome", "peek", "--out", tmp_path / "out")
    assert (code, "Did you mean 'peak'" in errors) == (2, True)
    code, printed, _ = cli(*words, "--out", tmp_path / "out", "--csv", tmp_path / "all.csv", "--json")
    frame = et.open_results(tmp_path / "out").to_frame()
    assert code == 0
    assert [row["infections"] for row in json.loads(printed)["sweep"]] == list(frame["infections"])
    assert_frame_equal(pd.read_csv(tmp_path / "all.csv"), frame)
    assert read_findings(tmp_path / "out").pictures[0].name == "infections"
