"""Parameters that take new values on given days. Only the rates may depend on them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from epispec import schema
from epispec.errors import suggest, warn
from epispec.syntax.entries import Place
from epispec.syntax.expressions import names_in
from epispec.syntax.parameters import Parameters
from epispec.syntax.shape import as_dict

_IN_RATES = {"rate", "by", "susceptibility", "infectiousness", "waning_rate"}
_TEXT = {
    *("name", "from", "to", "moves", "groups", "exempt", "where", "order", "group_by", "weekdays", "aim"),
    *("distribution", "schedule", "calendar", "positives_to", "pool_by", "who", "after"),
    *("file", "graph", "columns", "attributes", "generate", "rate_per", "time_unit"),
}
_TEXT_OR_NUMBERS = {"matrix", "sizes", "degrees"}


def resolve_changes(
    description: schema.Description, model: schema.Model, top: Place
) -> list[tuple[int, Place]]:
    """Each day on which rates change, with the parameters from then on."""
    if not description.changes:
        return []
    numbered = [
        ((top / "changes" / number / "day").whole(change.day), number, change)
        for number, change in enumerate(description.changes)
    ]
    entries: dict[str, float | str] = dict(description.parameters)
    fixed, felt = _names_that_cannot_change(description, model), _names_behind_rates(description, model)
    steps, before = [], top
    for day, number, change in sorted(numbered, key=lambda row: row[:2]):
        place = before / "changes" / number / "set"
        for name, entry in change.set.items():
            if name not in entries:
                raise place.error(f"there is no parameter {name!r}. {suggest(name, entries)}")
            entries[name] = (place / name).number(entry, -math.inf)
        values = Parameters()
        after = replace(top, parameters=values)
        for name, entry in (dict(top.parameters) | entries).items():
            values.recipes[name] = partial((after / "parameters" / name).number, entry, -math.inf)
        for name in sorted(fixed & set(entries)):
            if values[name] != top.parameters[name]:
                raise place.error(
                    f"{name} would change, and it is used outside the rates. Only rates, `by`, "
                    "susceptibility and infectiousness can change. To change a measure, `end` it and "
                    "`start` another."
                )
        if idle := [name for name in change.set if name not in felt]:
            warn(f"{top / 'changes' / number} can have no effect: no rate depends on {idle[0]}.")
        elif day >= top.parameters["days"] > 0:
            warn(f"{top / 'changes' / number} can have no effect: it comes on or after the last day.")
        before = replace(top, parameters=dict(values))
        steps.append((day, replace(before, origin=f"{top.origin} (from day {day})".strip())))
    return steps


def _names_that_cannot_change(description: schema.Description, model: schema.Model) -> set[str]:
    tables = as_dict([*model.transitions, *description.vaccination])
    return _names_in(
        [
            [{key: item for key, item in table.items() if key not in _IN_RATES} for table in tables],
            [model.infectiousness, model.counters, description.network, description.mixing],
            [description.testing, description.tracing, description.pulses, description.isolation],
        ]
    )


def _names_behind_rates(description: schema.Description, model: schema.Model) -> set[str]:
    tables = as_dict([*model.transitions, *description.groups, *description.vaccination])
    found = _names_in([table.get(key) for table in tables for key in _IN_RATES])
    found |= _names_in([list(change.set.values()) for change in description.changes])
    while more := _names_in([description.parameters.get(name) for name in found]) - found:
        found |= more
    return found


def _names_in(value: object) -> set[str]:
    """The names in all the expressions under a value."""
    if isinstance(value, list):
        return set().union(*map(_names_in, value))
    if isinstance(value := as_dict(value), Mapping):
        return _names_in([item for key, item in value.items() if not _is_text(key, item)])
    return names_in(value) if isinstance(value, str) else set()


def _is_text(key: object, item: object) -> bool:
    if key == "layers":  # their names, or under [network] their tables
        return not (isinstance(item, list) and any(isinstance(layer, Mapping) for layer in item))
    return key in _TEXT or (key in _TEXT_OR_NUMBERS and isinstance(item, str))
