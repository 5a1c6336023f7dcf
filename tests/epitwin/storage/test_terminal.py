"""What reaches the terminal, whatever its encoding and width, and what a command costs the machine."""

import io
import os
import subprocess
import sys

import pandas as pd
import pytest
import threadpoolctl

import epitwin as et
from epitwin._cli.output import print_table, say
from epitwin._display import progress
from epitwin._storage import disk
from tests.released.cases import STUDY


@pytest.mark.parametrize(
    ("setting", "words", "expected"),
    [
        ({"PYTHONIOENCODING": "cp1252"}, ["threshold", "--help"], b"--precision"),
        ({"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}, ["solve", "a.toml"], b"cole"),
    ],
)
def test_letters_that_the_terminal_lacks_cost_no_output(setting, words, expected, tmp_path):
    (tmp_path / "a.toml").write_bytes('title = "École"\n'.encode() + (STUDY / "sir.toml").read_bytes())
    environment = os.environ | setting | {"PYTHONPATH": str(STUDY.parents[2])}
    done = subprocess.run(
        [sys.executable, "-m", "epitwin", *words], cwd=tmp_path, env=environment, capture_output=True
    )
    assert (done.returncode, expected in done.stdout) == (0, True), done.stderr


def test_a_wide_table_keeps_every_digit(capsys):
    print_table(pd.DataFrame({f"stage_{n}": [1_999_957.0] for n in range(60)}))
    assert capsys.readouterr().out.count("1,999,957") == 60


def test_an_escape_code_in_an_error_is_shown_as_text(cli):
    code, _, errors = cli("run", "workplace", "--set", "be\x1b[2Jta=1")
    assert (code, "\x1b" in errors, "be\\x1b[2Jta" in errors) == (2, False, True)


def test_a_slow_command_shows_a_clock_until_it_prints(monkeypatch, until):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    with progress.waiting():
        pass
    assert not terminal.getvalue()
    monkeypatch.setattr(progress, "PATIENT_SECONDS", 0)
    with progress.waiting():
        until(lambda: "Working" in terminal.getvalue())
        say("The answer")
        assert terminal.getvalue().endswith("\r\x1b[K")


def test_r_is_worked_out_on_one_blas_thread_and_the_users_setting_comes_back(monkeypatch):
    from epitwin._studies.thresholds import equations

    def threads():
        return {
            entry["num_threads"] for entry in threadpoolctl.threadpool_info() if entry["user_api"] == "blas"
        }

    et.reproduction_number(STUDY / "sir.toml")
    seen, plain = [], equations.reproduction
    monkeypatch.setattr(equations, "reproduction", lambda *a, **k: seen.append(threads()) or plain(*a, **k))
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threads()
        et.threshold(STUDY / "sir.toml", "beta")
        assert (seen[0], threads()) == ({1}, before)


@pytest.mark.skipif(sys.platform == "win32", reason="folders cannot be flushed there")
def test_a_file_is_flushed_and_then_its_folder(tmp_path, monkeypatch):
    flushed, path = [], tmp_path / "runs" / "piece"
    monkeypatch.setattr(
        os, "fsync", lambda descriptor: flushed.append((os.fstat(descriptor).st_ino, path.exists()))
    )
    disk.write(path, b"runs")
    inodes = [each.stat().st_ino for each in (tmp_path, path, path.parent)]
    assert flushed == list(zip(inodes, [False, False, True], strict=True))
