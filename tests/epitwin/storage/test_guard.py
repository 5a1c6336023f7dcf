"""Nothing that a user has made is overwritten, and a folder's report is of what it holds."""

import io
import json
import os
import shutil
import sys
from pathlib import Path

import pytest

import epitwin as et
from epitwin._cli.app import main
from epitwin._studies.opening import current_findings
from tests.released.cases import STUDY

SEARCH = "schedules office.toml --optimize --effort 0.01 --budget 0 --runs 4 --seed 1"


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STUDY, tmp_path / "study"))
    return tmp_path / "study"


@pytest.mark.parametrize(
    "line",
    [
        f"{SEARCH} --calendar contacts.csv",
        f"{SEARCH} --calendar people.csv --out a",
        "run office.toml --csv link.csv",
        "run office.toml --csv ./office.toml",
        "sweep ages.toml --vary days=3,4 --csv matrix.csv",
        "compare office.toml --figure link.svg",
        "schedules office.toml --schedule days.csv --figure days.png",
        "fit sir.toml cases.csv --observe I --estimate beta=0.1:1 --figure cases.pdf",
        "sensitivity office.toml --figure link.svg",
    ],
)
def test_no_command_overwrites_what_it_reads(line, cli, study, snapshot):
    os.symlink("contacts.csv", "link.csv")
    for source, name in ("contacts.csv", "link.svg"), ("days.csv", "days.png"), ("cases.csv", "cases.pdf"):
        os.link(source, name)
    before = snapshot(study)
    code, _, errors = cli(*line.split())
    assert (code, "would be lost" in errors, snapshot(study)) == (2, True, before)


def test_python_does_not_either():
    with pytest.raises(et.InputError, match="would be lost"):
        et.simulate("office.toml", 1).to_csv("contacts.csv")
    with pytest.raises(et.InputError, match="would be lost"):
        et.sweep("office.toml", {"days": [2]}, runs=1).to_csv("people.csv")


@pytest.mark.parametrize(
    "target", ["a/manifest.json", "b/manifest.json", "a/inputs/people.parquet", "b/runs"]
)
def test_the_records_of_any_folder_are_refused(target, cli, study, snapshot):
    et.simulate("office.toml", 1, out="a")
    before = snapshot(study)
    code, _, errors = cli("run", "office.toml", "--out", "b", "--csv", target)
    assert (code, "keeps its own records" in errors, snapshot(study)) == (2, True, before)


def test_two_outputs_cannot_share_a_file(cli):
    code, _, errors = cli("sweep", "sir.toml", "--vary", "beta=1,2", "--csv", "x.png", "--figure", "x.png")
    assert (code, "two outputs" in errors) == (2, True)


@pytest.mark.validate
def test_edited_files_in_a_folder_are_kept_and_untouched_ones_replaced(cli):
    assert cli(*SEARCH.split(), "--out", "a")[0] == 0
    table = next(Path("a/tables").glob("*.csv"))
    for path in table, Path("a/calendar.csv"):
        path.write_text("mine")
    for runs in 6, 8:
        with pytest.warns(et.EpitwinWarning, match="was kept") if runs == 6 else io.StringIO():
            code, _, errors = cli(*SEARCH.split(), "--out", "a", "--runs", runs)
        assert (code, "calendar-2.csv" in errors) == (0, True)
    assert table.read_text() == Path("a/calendar.csv").read_text() == "mine"
    assert sorted(path.name for path in Path("a").rglob("*-[0-9].*")) == sorted(
        ["calendar-2.csv", f"{table.stem}-2.csv"]
    )


def test_an_edited_table_is_kept(cli):
    cli("solve", "sir.toml", "--out", "a")
    (table := next(Path("a/tables").glob("*.csv"))).write_text("mine")
    with pytest.warns(et.EpitwinWarning, match="was kept"):
        assert cli("solve", "sir.toml", "--out", "a", "--extra")[0] == 0
    assert table.read_text() == "mine"
    assert table.with_stem(f"{table.stem}-2").exists()


def test_another_calendar_under_the_same_name_is_another_job(cli):
    line = "schedules office.toml --schedule days.csv --every 7 --budget 0 --runs 4 --out a"
    assert cli(*line.split())[0] == 0
    assert any(
        name.endswith("days.csv") for name in json.loads(Path("a/manifest.json").read_text())["inputs"]
    )
    Path("days.csv").write_text("person,day\np1,2\n")
    code, _, errors = cli(*line.split())
    assert (code, "other input files" in errors) == (2, True)


@pytest.mark.parametrize("command", ["run", "compare"])
def test_a_report_is_of_the_runs_that_were_added_since(command, cli):
    cli(command, "sir.toml", "--runs", 5, "--out", "a")
    et.simulate("sir.toml", 40, out="a")
    findings = current_findings(Path("a"))
    assert (findings.kind, findings.settings["runs"]) == (command, 40)
    cli(command, "sir.toml", "--runs", 7, "--out", "a")
    assert current_findings(Path("a")).settings["runs"] == 7


def test_a_closed_pipe_costs_no_file(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise BrokenPipeError(32, "Broken pipe")

    monkeypatch.setattr(sys, "argv", ["epitwin", "compare", "sir.toml", "--runs", "5", "--figure", "a.png"])
    monkeypatch.setattr(sys, "stdout", Closed())
    with pytest.raises((SystemExit, BrokenPipeError)):
        main()
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
