import hashlib
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from epitwin._cli.app import main

ROOT = Path(__file__).resolve().parents[3]


@pytest.fixture
def sir():
    return {
        "days": 30,
        "population": 200,
        "parameters": {"beta": 0.5, "gamma": 0.2},
        "model": {
            "compartments": ["S", "I", "R"],
            "infected": ["I"],
            "transitions": [
                {"from": "S", "to": "I", "rate": "beta", "by": {"I": 1}},
                {"from": "I", "to": "R", "rate": "gamma"},
            ],
        },
        "initial": {"I": 3},
    }


@pytest.fixture
def snapshot():
    """Every file in a folder, with its content and the time of its last change."""
    return lambda folder: {
        path: (hashlib.sha256(path.read_bytes()).digest(), path.stat().st_mtime_ns)
        for path in folder.rglob("*")
        if path.is_file()
    }


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run a command in this process. Gives its exit code, output and errors."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["epitwin", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def start():
    """Start Python with some arguments. Whatever is still running at the end is killed."""
    started = []

    def begin(*words, **options):
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
        command = [sys.executable, *map(str, words)]
        started.append(subprocess.Popen(command, env=os.environ | {"PYTHONPATH": path}, text=True, **options))
        return started[-1]

    yield begin
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture(scope="session")
def until():
    """Wait for something to come true."""

    def wait(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "it never came true"
            time.sleep(0.02)

    return wait
