"""Parameters that take new values on given days, or when a trigger fires. Only the rates may depend on them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from epispec import schema
from epispec.model.triggers import NO_TRIGGER, Triggers, days_in_force
from epispec.syntax.entries import Place
from epispec.syntax.expressions import names_in
from epispec.syntax.shape import as_dict

_IN_RATES = {"rate", "by", "susceptibility", "infectiousness", "waning_rate"}
_TEXT = {
    *("name", "from", "to", "moves", "groups", "exempt", "where", "order", "group_by", "weekdays", "aim"),
    *("distribution", "schedule", "calendar", "positives_to", "pool_by", "who", "after", "at", "on"),
    *(
        "file",
        "graph",
        "columns",
        "column",
        "attributes",
        "generate",
        "rate_per",
        "time_unit",
        "drop",
        "sheet",
        "encoding",
    ),
}
_TEXT_OR_NUMBERS = {"matrix", "sizes", "degrees"}


@dataclass(frozen=True, eq=False)
class Change:
    """New entries for some parameters, in force from `day` or while `trigger` is on."""

    number: int
    day: int
    undone_on: int | None
    trigger: int
    set: Mapping[str, float | str]
    path: tuple[str | int, ...]


def resolve_change(number: int, entry: schema.Change, triggers: Triggers, place: Place) -> Change:
    """Check when a change is in force. With `when`, its `day` is the first on which it can fire."""
    if entry.day is None and entry.when is None:
        raise place.error('say when this happens, with day = 30 or when = "I >= 50".')
    day = (place / "day").whole(entry.day or 0.0)
    trigger, days = triggers.add(entry, day, place), days_in_force(entry, place)
    undone_on = day + days if days and trigger == NO_TRIGGER else None
    return Change(number, day, undone_on, trigger, entry.set, (*place.path, "set"))


def check_change(before: Place, after: Place, fixed: Iterable[str], place: Place) -> None:
    """Refuse a change that reaches beyond the rates."""
    for name in fixed:
        if after.parameters[name] != before.parameters[name]:
            raise place.error(
                f"{name} would change, and it is used outside the rates. Only rates, `by`, susceptibility, "
                "infectiousness, layers' weights and contact matrices can change. To change a measure, `end` it "
                "and `start` another."
            )


def _contacts(description: schema.Description) -> tuple[list[object], list[object]]:
    """The entries of the network and the mixing that may change, and the rest."""
    network, mixing = as_dict(description.network) or {}, as_dict(description.mixing) or {}
    changing: list[object] = [layer.pop("weight", None) for layer in network.get("layers", [])]
    changing.append({key: mixing.pop(key, None) for key in ("matrix", "layers")})
    return changing, [network, mixing]


def names_that_cannot_change(description: schema.Description, model: schema.Model) -> set[str]:
    """The names that anything but the rates uses."""
    tables = as_dict([*model.transitions, *description.vaccination])
    return _names_in(
        [
            [{key: item for key, item in table.items() if key not in _IN_RATES} for table in tables],
            [
                model.infectiousness,
                model.viral_load,
                model.superspreading,
                model.counters,
                _contacts(description)[1],
            ],
            [description.testing, description.tracing, description.pulses, description.isolation],
            [
                description.symptoms,
                description.costs,
                [[c.when, c.until, c.for_days] for c in description.changes],
            ],
        ]
    )


def names_behind_rates(description: schema.Description, model: schema.Model) -> set[str]:
    """The names that the rates use, directly or through parameters and changes."""
    tables = as_dict([*model.transitions, *description.groups, *description.vaccination])
    found = _names_in([[table.get(key) for table in tables for key in _IN_RATES], _contacts(description)[0]])
    found |= _names_in([list(change.set.values()) for change in description.changes])
    while more := _names_in([description.parameters.get(name) for name in found]) - found:
        found |= more
    return found


def _names_in(value: object) -> set[str]:
    """The names in all the expressions under a value."""
    if isinstance(value, list | tuple):
        return set().union(*map(_names_in, value))
    if isinstance(value := as_dict(value), Mapping):
        return _names_in([item for key, item in value.items() if not _is_text(key, item)])
    return names_in(value) if isinstance(value, str) else set()


def _is_text(key: object, item: object) -> bool:
    if key == "layers":  # their names, or under [network] and [mixing] their tables
        return not (isinstance(item, list) and any(isinstance(layer, Mapping) for layer in item))
    return key in _TEXT or (key in _TEXT_OR_NUMBERS and isinstance(item, str))
