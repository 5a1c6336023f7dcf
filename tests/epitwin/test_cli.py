"""Epitwin as a program: the command line's errors, and what happens on import."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import epitwin as et
from epitwin._cli.app import main
from tests.epispec.scenarios.samples import SEIR


@pytest.fixture
def epitwin(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds seir.toml, and gives its exit code, output and errors."""
    (tmp_path / "seir.toml").write_text(SEIR, encoding="utf-8")
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["epitwin", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


def python(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(Path(et.__file__).parents[1])}
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )


@pytest.mark.parametrize("command", ["run", "solve", "compare"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sier.toml", "sier.toml: there is no such file or built-in model. Did you mean 'seir.toml'?"),
        ("seir.toml --set bta=1", "bta is not a parameter of this scenario. Did you mean 'beta'?"),
        ("seir.toml --set beta", "--set beta: write NAME=VALUE, such as --set beta=0.4."),
        ("seir.toml --set beta=0,5", 'seir.toml: parameters.beta = "0,5": write decimals with a point'),
    ],
)
def test_bad_input_prints_its_message_alone_and_exits_with_2(epitwin, command, arguments, message):
    code, output, errors = epitwin(f"{command} {arguments}")
    assert (code, output, errors.count("\n")) == (2, "", 1)
    assert errors.startswith(message)


@pytest.mark.parametrize("option", ["--runs 0", "--seed -1", "--workers 0", "--runs many", "--rnus 5"])
def test_a_bad_option_exits_with_2(epitwin, option):
    code, output, errors = epitwin(f"run seir.toml {option}")
    assert (code, output) == (2, "")
    assert option.split()[0] in errors


def test_run_prints_json_alone_with_the_numbers_that_python_gives(epitwin):
    code, output, _ = epitwin("run seir.toml --runs 20 --seed 3 --set beta=2*0.4 --set days=15 --json")
    expected = et.simulate(et.load("seir.toml", beta=0.8, days=15), 20, 3).outcomes()["infections"].mean()
    assert code == 0
    assert json.loads(output)["seed"] == 3
    assert repr(float(expected)) in output


def test_run_says_how_many_died_out(epitwin):
    assert "100.0% of the runs died out" in epitwin("run seir.toml --set beta=0 --set days=300")[1]


@pytest.mark.parametrize("name", ["abm.py", "mean_field.py", "ext/__init__.py"])
def test_a_users_file_that_hides_one_of_our_packages_is_named(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("print('the user\\'s own')\n")
    ended = python(tmp_path, "-c", "import epitwin")
    assert f"{name.removesuffix('/__init__.py')} hides Epitwin's own package" in ended.stderr
    assert "Rename it" in ended.stderr
    assert not ended.stdout


def test_a_script_runs_in_parallel_with_no_main_guard_and_loads_nothing_heavy(tmp_path):
    (tmp_path / "ext").mkdir()  # a folder that is not a package hides nothing
    (tmp_path / "study.py").write_text(
        "import sys, epitwin as et\n"
        "print(len(et.simulate(et.load('jab_or_test', days=5), 8, 1, workers=2)))\n"
        "print([name for name in ('mesa', 'matplotlib', 'dask', 'networkx') if name in sys.modules])\n"
    )
    ended = python(tmp_path, "study.py")
    assert (ended.stdout, ended.stderr) == ("8\n[]\n", "")
