"""Switches that the results so far turn on and off."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from epispec import schema
from epispec.syntax.conditions import Condition, read_condition
from epispec.syntax.entries import Place

NO_TRIGGER = -1
MOST_TRIGGERS = 60


@dataclass(frozen=True)
class Trigger:
    """Looked at on each day from `start` on, before anything else happens, with that day's row.

    One that is on goes off when `until` holds or it has been on for `for_days`. Then one that is off fires if
    `when` holds and `until` does not. With no `when`, it can fire on the day `start` alone.
    """

    name: str
    start: int
    when: Condition | None
    until: Condition | None
    for_days: int | None

    @property
    def conditions(self) -> list[Condition]:
        """Its `when` and its `until`, where it has them."""
        return [condition for condition in (self.when, self.until) if condition is not None]


@dataclass(eq=False)
class Triggers:
    """Collects a scenario's triggers. Conditions read the compartments, `TOTALS` and the extras, in order."""

    columns: Sequence[str]
    added: Sequence[str]
    found: list[Trigger] = field(default_factory=list)

    def add(self, entry: schema.Triggered, start: int, place: Place) -> int:
        """The number of an entry's trigger, or NO_TRIGGER if the calendar alone says when it is in force."""
        if entry.when is None and entry.until is None:
            return NO_TRIGGER
        if len(self.found) == MOST_TRIGGERS:
            raise place.error(f"at most {MOST_TRIGGERS} entries may have `when` or `until`. Use fewer.")
        when, until = (
            None if text is None else read_condition(text, self.columns, self.added, place / key)
            for key, text in (("when", entry.when), ("until", entry.until))
        )
        name = f"{place.path[0]} #{int(place.path[1]) + 1}"
        self.found.append(Trigger(name, start, when, until, days_in_force(entry, place)))
        return len(self.found) - 1


def days_in_force(entry: schema.Triggered, place: Place) -> int | None:
    """An entry's `for_days`."""
    return None if entry.for_days is None else (place / "for_days").whole(entry.for_days, 1, 1_000_000)
