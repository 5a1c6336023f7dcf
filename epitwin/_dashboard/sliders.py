"""A slider for each parameter that is used. The scenario itself says what it allows, by refusing the rest."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epispec.errors import InputError
from epispec.loading import built_in_files, vary
from epispec.scenario import Scenario
from epispec.syntax.expressions import names_in

_REACH = 3
"""A slider goes up to about this many times the scenario's own value."""


@dataclass(frozen=True)
class Slider:
    """It runs from 0 to `high`."""

    name: str
    high: float
    step: float
    meaning: str


def sliders_for(scenario: Scenario) -> list[Slider]:
    """Shares and chances end at 1, and what must be whole moves in whole steps."""
    described = scenario.to_dict()
    rounds = [*described.get("pulses", []), *described.get("vaccination", [])]
    counts = names_in(str([entry.get("count") for entry in rounds]))
    meanings, sliders = _meanings(scenario), []
    used = _used(described)
    for name, value in scenario.parameters.items():
        if name not in used:
            continue
        usual = abs(value) or (max(scenario.population / 100, 3) if name in counts else 1 / _REACH)
        high = _rounded_up(_REACH * usual)
        meaning = meanings.get(name, "")
        if 0.01 <= value <= 1 and ("the share of" in meaning or _ends_at_one(scenario, name)):
            high = 1
        step = 10.0 ** math.floor(math.log10(high / 50))
        if step < 1 and float(value).is_integer() and _is_whole(scenario, name, value):
            high, step = max(high, 10), 1
        sliders.append(Slider(name, high, step, meaning))
    return sliders


def _used(described: dict[str, Any]) -> set[str]:
    """The names that the scenario mentions, itself or through other parameters."""
    parameters = described.get("parameters", {})
    used = _mentioned({key: entry for key, entry in described.items() if key not in ("parameters", "title")})
    for _ in parameters:
        used |= _mentioned([entry for name, entry in parameters.items() if name in used])
    return used


def _mentioned(entry: object) -> set[str]:
    if isinstance(entry, dict | list | tuple):
        return set().union(*map(_mentioned, entry.values() if isinstance(entry, dict) else entry))
    return names_in(entry) if isinstance(entry, str) else set()


def _ends_at_one(scenario: Scenario, name: str) -> bool:
    return not _allows(scenario, name, 1.01) and _allows(scenario, name, 0.99)


def _is_whole(scenario: Scenario, name: str, value: float) -> bool:
    return not _allows(scenario, name, value + 0.5) and _allows(scenario, name, value + 1)


def _allows(scenario: Scenario, name: str, value: float) -> bool:
    try:
        vary(scenario, {name: value})
    except InputError:
        return False
    return True


def _rounded_up(value: float) -> float:
    """To one significant digit."""
    value = min(max(value, 1e-300), 1e300)
    unit = 10.0 ** math.floor(math.log10(value))
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.1g}")


def _meanings(scenario: Scenario) -> dict[str, str]:
    """The comment beside each parameter in the scenario's file."""
    source = scenario.source
    path = built_in_files().get(source.origin) or source.folder / Path(source.origin).name
    try:
        text = path.read_text(encoding="utf-8")
    except (OSError, ValueError):
        return {}
    section = re.search(r"^\[parameters\]\s*$(.*?)(?=^\[|\Z)", text, re.MULTILINE | re.DOTALL)
    return dict(re.findall(r"^(\w+) *=[^#\n]*# *(.*)$", section[1] if section else "", re.MULTILINE))
