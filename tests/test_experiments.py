"""The agents against branching-process theory, and the scripts that draw figures."""

import importlib
import sys
from pathlib import Path

import pytest

import epitwin as et


@pytest.fixture
def experiment(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[1] / "experiments")
    return importlib.import_module


@pytest.mark.parametrize(
    ("model", "theory", "settings"),
    [
        ("vaccinate_and_test", "daily_theory", {"testing_share": 0.1}),
        ("jab_or_test", "tested_theory", {"efficiency": 0.95, "initial_infectious": 1}),
    ],
)
def test_outbreaks_die_out_as_often_as_theory_says(experiment, model, theory, settings):
    """The runs are cut short once they have taken off or died, and their N only has to dwarf a dying outbreak."""
    dying_out = experiment("dying_out")
    scenario = et.load(model, population=2000, days=80, **settings)
    share, error = dying_out.share_dying_out(scenario, 10_000, 1)
    assert abs(share - getattr(dying_out, theory)(scenario)) < 4.5 * error


def test_a_figure_script_writes_its_figure(experiment, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "argv", ["figures_visitors.py", "--quick", "--out", str(tmp_path)])
    experiment("figures_visitors").main()
    assert (tmp_path / "figure_2.png").read_bytes().startswith(b"\x89PNG")
