"""The days on which a measure acts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from epispec import schema
from epispec.model.states import Integers
from epispec.syntax.entries import Place

FOREVER = 2_000_000_000
LONGEST_CYCLE = 3660


@dataclass(frozen=True, eq=False)
class Timing:
    """A cycle of turns, laid over the days from `start` to `end`, both included."""

    start: int
    end: int
    pattern: Integers
    """The turn of day `start + i`, or -1 on a closed weekday. It repeats."""

    @property
    def turns(self) -> int:
        """How many turns a cycle has."""
        return int(self.pattern.max()) + 1

    def turn(self, day: int) -> int:
        """A day's turn, or -1 if the measure does not act on it."""
        if not self.start <= day <= self.end:
            return -1
        return int(self.pattern[(day - self.start) % len(self.pattern)])


def resolve_span(start: float | str, end: float | str | None, place: Place) -> tuple[int, int]:
    """The first and the last day."""
    first = (place / "start").whole(start)
    return first, FOREVER if end is None else (place / "end").whole(end, first)


def resolve_timing(entry: schema.Timed, every: int, place: Place) -> Timing:
    """A cycle of whole weeks has a turn for each open day in it. Any other counts open days only."""
    start, end = resolve_span(entry.start, entry.end, place)
    weekdays = np.array((place / "weekdays").weekdays(entry.weekdays))
    open_days = int(weekdays.sum())
    if open_days == 7:
        return Timing(start, end, np.arange(every, dtype=np.int32))
    turns = every // 7 * open_days if every % 7 == 0 else every
    is_open = weekdays[(start + np.arange(7 * turns // math.gcd(turns, open_days))) % 7]
    return Timing(start, end, np.where(is_open, (np.cumsum(is_open) - 1) % turns, -1).astype(np.int32))
