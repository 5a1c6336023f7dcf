import errno
import json
import os
import pickle
import shutil
import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import epitwin as et
from abm.runs import Runner
from epitwin._storage.folder import claim_folder

pytestmark = pytest.mark.usefixtures("small_pieces")


def assert_same(one, other):
    assert (one.seed, len(one)) == (other.seed, len(other))
    assert_frame_equal(one.to_frame(extra=True), other.to_frame(extra=True), check_exact=True)


@pytest.fixture
def made(monkeypatch):
    """The numbers of the runs that are made."""
    runs, fill = [], Runner.fill

    def counting(self, first, out, stop=None):
        runs.extend(range(first, first + len(out)))
        fill(self, first, out, stop)

    monkeypatch.setattr(Runner, "fill", counting)
    return runs


def test_a_stored_ensemble_answers_as_one_in_memory(sir, tmp_path):
    plain = et.simulate(sir, 61, 5, workers=1)
    et.simulate(sir, 61, 5, workers=3, out=tmp_path)
    stored = et.open_results(tmp_path)
    assert len(list(tmp_path.glob("runs/*.parquet"))) > 5
    assert_same(stored, plain)
    for method in ("mean", "band", "outcomes", "summary", "line_list", "history"):
        assert_frame_equal(getattr(stored, method)(), getattr(plain, method)(), check_exact=True)
    assert_frame_equal(stored.line_list(60), plain.line_list(60))
    assert_frame_equal(stored.to_frame(by_group=True), plain.to_frame(by_group=True))
    assert_frame_equal(pd.read_parquet(tmp_path / "runs"), plain.to_frame(extra=True))
    assert_same(pickle.loads(pickle.dumps(plain)), plain)


def test_a_stored_comparison_answers_as_one_in_memory(sir, tmp_path):
    sir["initial"]["I"] = 1
    plain, stored = et.compare(sir, 80, 5), et.compare(sir, 80, 5, out=tmp_path)
    assert_frame_equal(stored.summary(), plain.summary(), check_exact=True)
    assert repr(stored) == repr(plain)
    assert_same(et.open_results(tmp_path), plain.ensemble)


def test_more_runs_extend_and_fewer_lose_nothing(sir, tmp_path, made):
    seed = et.simulate(sir, 20, out=tmp_path).seed
    made.clear()
    longer = et.simulate(sir, 45, out=tmp_path)
    assert sorted(made) == list(range(20, 45))
    shorter = et.simulate(sir, 7, out=tmp_path)
    assert len(made) == 25
    assert_same(longer, et.simulate(sir, 45, seed))
    assert_same(shorter, et.simulate(sir, 7, seed))
    assert_same(et.open_results(tmp_path), longer)


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 7] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("harm", [flip_a_bit, os.unlink, lambda path: os.truncate(path, 0)])
def test_a_damaged_piece_is_found_and_it_alone_is_redone(sir, tmp_path, made, harm, recwarn):
    whole = et.simulate(sir, 40, 1, out=tmp_path).to_frame()
    piece = sorted(tmp_path.glob("runs/*"))[2]
    held = sorted(set(pd.read_parquet(piece)["run"]))
    harm(piece)
    with pytest.raises(et.InputError, match=f"{len(held)} of its 40 runs are missing"):
        et.open_results(tmp_path)
    assert len(et.open_results(tmp_path, partial=True)) == held[0]
    made.clear()
    assert_frame_equal(et.simulate(sir, 40, out=tmp_path).to_frame(), whole)
    assert sorted(made) == held
    assert (harm is os.unlink) != any("damaged" in str(warning.message) for warning in recwarn)
    assert_frame_equal(pd.read_parquet(tmp_path / "runs")[whole.columns], whole)


def test_damage_after_opening_is_not_read(sir, tmp_path):
    stored = et.simulate(sir, 20, 1, out=tmp_path)
    flip_a_bit(next(tmp_path.glob("runs/*")))
    with pytest.raises(et.InputError, match="damaged"):
        stored.mean()


def test_pieces_of_another_job_are_not_taken(sir, tmp_path):
    et.simulate(sir, 20, 1, out=tmp_path / "one")
    et.simulate(sir, 20, 2, out=tmp_path / "two")
    shutil.rmtree(tmp_path / "one" / "runs")
    shutil.copytree(tmp_path / "two" / "runs", tmp_path / "one" / "runs")
    with pytest.warns(et.EpitwinWarning, match="damaged"):
        assert_same(et.simulate(sir, 20, out=tmp_path / "one"), et.simulate(sir, 20, 1))


@pytest.mark.parametrize("writes", range(7))
def test_a_full_disk_at_any_write_loses_nothing(sir, tmp_path, monkeypatch, writes):
    del sir["population"]
    sir["network"] = {"generate": "workplace", "people": 60}
    allowed = iter(range(writes))

    def fsync(_):
        if next(allowed, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left on device.*Make room"):
            et.simulate(sir, 40, 1, out=tmp_path)
    assert not list(tmp_path.rglob(".unfinished*"))
    et.simulate(sir, 40, 1, out=tmp_path)
    assert_same(et.open_results(tmp_path), et.simulate(sir, 40, 1))


def test_another_job_is_refused_and_nothing_is_touched(sir, tmp_path, snapshot):
    et.simulate(sir, 5, 1, out=tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(et.InputError, match=r"parameters.beta is 0.5 there and 0.6 here"):
        et.simulate(et.load(sir, beta=0.6), 9, 1, out=tmp_path)
    with pytest.raises(et.InputError, match="seed 1, not 0"):
        et.simulate(sir, 9, 0, out=tmp_path)
    with pytest.raises(et.InputError, match="model is absent there"):
        et.simulate(sir, 9, 1, out=tmp_path, model=et.EpidemicModel)
    with pytest.raises(et.InputError, match="results of `epitwin run`"):
        et.sweep(sir, {"beta": [1]}, out=tmp_path)
    assert snapshot(tmp_path) == before


def test_an_edited_input_file_is_another_scenario_and_a_moved_one_is_not(sir, tmp_path):
    del sir["population"]
    rows = "source,target\na,b\nb,c\nc,d\n"
    for name, text in (("one", rows), ("moved", rows), ("edited", rows + "a,d\n")):
        (tmp_path / f"{name}.csv").write_text(text)

    def run(name):
        return et.simulate(sir | {"network": {"file": tmp_path / f"{name}.csv"}}, 3, out=tmp_path / "out")

    assert_same(run("one"), run("moved"))
    with pytest.raises(et.InputError, match="content of network"):
        run("edited")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("thesis.tex", "", "other files, such as 'thesis.tex'"),
        ("manifest.json", '{"name": "my app"}', "not Epitwin's"),
        ("manifest.json", "[" * 100_000, "damaged"),
        ("manifest.json", '{"format": "epitwin results", "version": 2}', "format 2, from a newer Epitwin"),
    ],
    ids=["unrelated", "foreign", "broken", "newer"],
)
def test_a_folder_that_is_not_ours_is_refused(sir, tmp_path, snapshot, name, text, message):
    (tmp_path / name).write_text(text)
    before = snapshot(tmp_path)
    with pytest.raises(et.InputError, match=message):
        et.simulate(sir, 2, out=tmp_path)
    with pytest.raises(et.InputError, match=r"manifest.json|format 2"):
        et.open_results(tmp_path)
    with pytest.raises(et.InputError, match="a file is in the way"):
        et.simulate(sir, 2, out=tmp_path / name)
    assert snapshot(tmp_path) == before


def test_an_edited_manifest_is_not_believed(sir, tmp_path):
    et.simulate(sir, 2, 1, out=tmp_path)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    manifest["scenario"]["parameters"]["beta"] = 9
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(et.InputError, match="edited"):
        et.open_results(tmp_path)


def test_another_thread_is_kept_out_and_an_idle_claim_leaves_no_trace(sir, tmp_path):
    out, errors = tmp_path / "new" / "out", []

    def intrude():
        try:
            et.simulate(sir, 2, out=out)
        except et.InputError as error:
            errors.append(str(error))

    with claim_folder(out, "run", et.load(sir)):
        (thread := threading.Thread(target=intrude)).start()
        thread.join()
    assert "another job is writing" in errors[0]
    assert not list(tmp_path.iterdir())


def test_another_build_goes_on_only_if_it_draws_the_same(sir, tmp_path, monkeypatch, snapshot):
    et.simulate(sir, 10, 1, out=tmp_path)
    monkeypatch.setattr("epitwin._twins.stored.this_build", lambda: "a new compiler")
    twenty = et.simulate(sir, 20, out=tmp_path)
    assert_same(twenty, et.simulate(sir, 20, 1))

    before, fill = snapshot(tmp_path), Runner.fill
    monkeypatch.setattr("epitwin._twins.stored.this_build", lambda: "a new generator")
    monkeypatch.setattr(Runner, "fill", lambda self, first, *rest: fill(self, first + 1000, *rest))
    with pytest.raises(et.InputError, match="cannot be mixed"):
        et.simulate(sir, 30, out=tmp_path)
    assert snapshot(tmp_path) == before
    assert_same(et.simulate(sir, 20, out=tmp_path), twenty)


def test_a_model_of_ones_own_is_stored_by_name_and_a_change_in_it_is_noticed(sir, tmp_path):
    class Policy(et.EpidemicModel):
        day_of_closing = 3

        def step(self):
            if self.day == self.day_of_closing:
                for person in list(self.agents)[:100]:
                    person.isolate(10)
            super().step()

    ensemble = et.simulate(sir, 3, 1, model=Policy, out=tmp_path)
    assert_same(et.open_results(tmp_path), ensemble)
    with pytest.raises(et.InputError, match="model=Policy"):
        et.open_results(tmp_path).line_list()
    assert_frame_equal(et.open_results(tmp_path, model=Policy).line_list(), ensemble.line_list())
    Policy.day_of_closing = 4
    with pytest.raises(et.InputError, match="model's own code has changed"):
        et.simulate(sir, 4, 1, model=Policy, out=tmp_path)


def test_memory_does_not_grow_with_the_runs(sir, tmp_path, monkeypatch):
    monkeypatch.setattr("epitwin._compute.threads._BATCH_BYTES", 300_000)
    monkeypatch.setattr("epitwin._twins.chunked._MOST_BINS", 1 << 13)

    def peak(runs):
        tracemalloc.start()
        try:
            ensemble = et.simulate(sir, runs, 1, workers=1, out=tmp_path / str(runs))
            ensemble.summary(), ensemble.mean(), ensemble.band(), ensemble.to_csv(tmp_path / "runs.csv")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)
    assert peak(4000) < 1.3 * peak(500)


def test_csv_has_the_frame_and_no_formula(sir, tmp_path):
    sir["model"]["compartments"].append("=1+1")
    ensemble = et.simulate(sir, 30, 1, out=tmp_path / "out")
    ensemble.to_csv(tmp_path / "runs.csv")
    read = pd.read_csv(tmp_path / "runs.csv")
    assert "'=1+1" in read
    assert np.array_equal(read, ensemble.to_frame())
    with pytest.raises(et.InputError, match="there is no folder"):
        ensemble.to_csv(tmp_path / "nowhere" / "runs.csv")


def test_a_key_at_its_default_makes_no_other_job(sir, tmp_path):
    test = {"every": 7, "sensitivity": 0.9, "isolation_days": 3}
    et.simulate(sir | {"testing": [test]}, 2, 1, out=tmp_path)
    assert len(et.simulate(sir | {"testing": [test | {"delay": 0}], "isolation": {}}, 3, out=tmp_path)) == 3
    with pytest.raises(et.InputError, match="delay is absent there and 1 here"):
        et.simulate(sir | {"testing": [test | {"delay": 1}]}, 3, out=tmp_path)
