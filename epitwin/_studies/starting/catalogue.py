"""The built-in models."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import pandas as pd

from epispec.loading import built_in_files, load


def models() -> pd.DataFrame:
    """A row for each built-in model, by the name that `load` takes, with its parameters and their meanings."""
    return pd.DataFrame([describe(name, path) for name, path in built_in_files().items()]).set_index("name")


def describe(name: str, path: Path) -> dict[str, Any]:
    """A model's size and parameters. A parameter's meaning is the comment beside it."""
    scenario = load(name)
    comments = dict(re.findall(r"^(\w+) = [^#\n]*# (.*)$", path.read_text(encoding="utf-8"), re.MULTILINE))
    return {
        "name": name,
        "title": scenario.title,
        "compartments": scenario.compartments,
        "population": scenario.population,
        "days": scenario.days,
        "parameters": dict(scenario.parameters),
        "meanings": {parameter: comments.get(parameter, "") for parameter in scenario.parameters},
    }
