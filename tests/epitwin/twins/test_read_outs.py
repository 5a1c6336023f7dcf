"""Totals by group, selections of runs, and plots on axes of one's own."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal

import epitwin as et
from tests.released.cases import AGES, CAMPUS, DAILY, DOSES, STUDY, TEST, move, seir

COUNTER = {"counters": [{"name": "cases", "to": "I", "chance": 0.5}]}
IMPORTS = [move("S", "E", count=2, every=3)]


@pytest.mark.parametrize(
    "scenario",
    [
        seir({"to": "E", "rate": 1}, model=COUNTER, groups=AGES, testing=[TEST], pulses=IMPORTS),
        seir(model=COUNTER | DAILY, groups=AGES, testing=[TEST], vaccination=[DOSES], pulses=IMPORTS),
        seir(timed=True, model=COUNTER, network=CAMPUS, groups=AGES, testing=[TEST]),
    ],
)
def test_totals_by_group_add_up_on_every_day_and_follow_the_history(scenario):
    runs, names = et.simulate(scenario, 3, 1), ["infections", "tests", "cases"]
    split = runs.to_frame(by_group=True, extra=True)
    whole = runs.to_frame(extra=True).set_index(["run", "day"])
    assert_frame_equal(split.groupby(["run", "day"])[names].sum(), whole[names])
    last = split.query("run == 2 and day == 40").groupby("group")[names].sum()
    caught = runs.line_list(2).query("how not in ('start', 'arrival')")
    assert last["infections"].to_dict() == caught["group"].value_counts().to_dict()
    assert (
        last["tests"].to_dict()
        == runs.history(2).query("event == 'tested'")["group"].value_counts().to_dict()
    )


def test_pools_give_samples_by_group():
    runs = et.simulate(seir(groups=AGES, days=7, initial={"R": 1}, testing=[TEST | {"pool_size": 5}]), 1, 1)
    with pytest.warns(et.EpitwinWarning, match="belongs to no one group"):
        split = runs.to_frame(by_group=True, extra=True)
    assert "tests" not in split
    assert split.query("day == 7")["samples"].sum() == 300


@pytest.fixture(scope="module")
def runs():
    return et.simulate(seir(initial={"I": 1}, days=150), 30, 3)


def test_the_runs_that_took_off_are_an_ensemble_with_their_own_numbers(runs, tmp_path):
    outcomes, large = runs.outcomes(), runs.select("took_off")
    assert 0 < len(large) < len(runs)
    assert_frame_equal(large.outcomes(), outcomes[outcomes["took_off"]])
    rows = runs.to_frame().query("run in @large.outcomes().index").reset_index(drop=True)
    assert_frame_equal(large.to_frame(), rows)
    assert_frame_equal(large.mean(), rows.drop(columns="run").groupby("day").mean(), check_index_type=False)
    assert_frame_equal(large.line_list(last := rows["run"].max()), runs.line_list(last))
    assert large.to_frame(by_group=True)["I"].tolist() == rows["I"].tolist()
    assert len(large.select(outcomes["peak"] > 90)) == (outcomes["peak"] > 90).sum()
    with pytest.raises(et.InputError, match="none of the"):
        large.select("died_out")
    with pytest.raises(et.InputError, match="True or False"):
        runs.select([0, 1])


def test_curves_go_on_axes_of_ones_own(runs):
    one, *others = (figure := Figure()).subplots(1, 3)
    assert runs.plot(["I", "tests"], ax=one) is figure
    assert [line.get_ydata().tolist() for line in one.lines] == runs.mean()[
        ["I", "tests"]
    ].T.to_numpy().tolist()
    runs.plot(["S", "R"], ax=others)
    assert [axes.get_title() for axes in others] == ["S", "R"]
    assert [axes.get_title() for axes in runs.plot("E").axes] == ["E"]
    with pytest.raises(et.InputError, match="Did you mean 'infections'"):
        runs.plot("infection")
    with pytest.raises(et.InputError, match="ax: give one"):
        runs.plot(ax=figure)


def test_the_histogram_holds_every_run_at_its_size(runs):
    bars = runs.plot_final_sizes().axes[0].patches
    heights, middles = np.array([(bar.get_height(), bar.get_center()[0]) for bar in bars]).T
    assert heights.sum() == pytest.approx(100)
    assert heights @ middles / 100 == pytest.approx(
        runs.outcomes()["infections"].mean(), abs=bars[0].get_width() / 2
    )


def test_a_sweep_may_skip_r_and_draw_on_given_axes(monkeypatch):
    arguments = {"scenario": STUDY / "sir.toml", "vary": {"beta": [0.1, 0.5]}, "runs": 3, "seed": 1}
    usual = et.sweep(**arguments).to_frame()
    monkeypatch.setattr("epitwin._studies.sweep.points.reproduction_number", None)
    quick = et.sweep(**arguments, with_r=False)
    assert_frame_equal(quick.to_frame(), usual.assign(reproduction_number=np.nan))
    assert quick.plot(ax=(axes := Figure().subplots())) is axes.figure
    assert len(axes.lines) == 2


def test_generation_times_have_the_mean_of_the_latent_and_the_infectious_period():
    """Few are ever infected and every line ends, so no infection is lost to the horizon or to another infector."""
    scenario = seir(population=10**6, days=400, parameters={"beta": 0.14}, initial={"I": 1500})
    cases = et.simulate(scenario, 1, 1).line_list()
    assert (cases["generation_time"].isna() == (cases["generation"] <= 1)).all()
    by_infector = cases.dropna(subset="generation_time").groupby("infector")["generation_time"]
    excess = by_infector.sum() - (2 + 5) * by_infector.size()
    assert abs(excess.mean()) < 4 * excess.sem()


def test_a_comparison_on_one_axes_says_which_line_is_the_twin():
    axes = Figure().subplots()
    et.compare(seir(days=10), runs=5, seed=1).plot("I", ax=axes)
    assert "well-mixed twin" in [text.get_text() for text in axes.get_legend().get_texts()]
