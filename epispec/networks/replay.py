"""Time stamps, and the timeline that replays them.

A row lasts one step of the file's clock, which is the greatest common divisor of the gaps between its
stamps. Day 0 starts at the midnight before the first row, and the loop is a whole number of days.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from epispec.errors import InputError, suggest, warn
from epispec.files.tables import Table
from epispec.files.tables.dates import looks_like_clock, parse_dates
from epispec.files.tables.layout import plain_name
from epispec.networks.assembly import LOW_BITS, Keys
from epispec.networks.network import Timeline

_DAY = 86_400_000_000
"""In microseconds, as all times here are."""
UNITS = {"milliseconds": 1000, "seconds": 10**6, "minutes": 60 * 10**6, "hours": _DAY // 24, "days": _DAY}
_UNIT_WORDS = {
    "milliseconds": "ms|millis|milliseconds?",
    "seconds": "s|secs?|seconds?",
    "minutes": "mins?|minutes?",
    "hours": "h|hours?",
    "days": "days?",
}


@dataclass(frozen=True)
class Replay:
    """The wish to replay a list, with the loop's days and the unit of bare numbers where they are given."""

    loop: int | None = None
    unit: str | None = None


class Stamps:
    """A table's time stamps. They are read as times only for a replay; a sum just tells them apart."""

    def __init__(self, table: Table, column: int, clock_column: int | None = None) -> None:
        self.table, self.column = table, column
        self.cells = table.cells[column]
        if clock_column is not None:
            space = pc.cast(" ", self.cells.type)
            self.cells = pc.binary_join_element_wise(
                self.cells, table.cells[clock_column].cast(space.type), space
            )
        self.codes: NDArray[np.int32] = pc.dictionary_encode(self.cells).combine_chunks().indices.to_numpy()

    def times(self, unit: str | None) -> tuple[NDArray[np.int64], int]:
        """The time of each code since some midnight, and how long a row lasts if all have the same time."""
        if unit is not None and unit not in UNITS:
            raise InputError(f"time_unit = {unit!r} is not a unit. {suggest(unit, UNITS)}")
        table, column = self.table, self.column
        is_date = table.kind(column) == "date" or (unit is None and plain_name(table.names[column]) == "date")
        if is_date:
            cells = self.cells
            if looks_like_clock(cells[0].as_py()):
                cells = pc.replace_substring_regex(cells, "^(.+)$", r"2000-01-01 \1")
            moments = parse_dates(cells, lambda row, problem: table.error(row, column, problem), None)
            times = moments.astype(np.int64)
            tick = UNITS["seconds"] if (times % _DAY).any() else _DAY
        else:
            numbers = table.numbers(column)
            tick = UNITS[unit or self._unit_of(numbers)]
            if abs(numbers).max() > 4e18 / tick:
                raise table.error(
                    int(abs(numbers).argmax()), column, "this is too large for a time. Set time_unit."
                )
            whole = np.floor(numbers)
            grain = 1000 if tick <= UNITS["seconds"] else UNITS["seconds"]  # rounding in the file is no step
            times = (
                whole.astype(np.int64) * tick
                + np.rint((numbers - whole) * (tick / grain)).astype(np.int64) * grain
            )
        of_code = np.zeros(self.codes.max() + 1, np.int64)
        of_code[self.codes] = times
        return of_code, tick

    def _unit_of(self, numbers: NDArray[np.float64]) -> str:
        words = re.findall("[a-z]+", self.table.names[self.column].lower())
        for unit, pattern in _UNIT_WORDS.items():
            if any(re.fullmatch(pattern, word) for word in words):
                return unit
        if 1e11 < numbers.min() < 1e13:  # since 1970
            return "milliseconds"
        if 30_000 < numbers.min() < 60_000 and np.ptp(numbers) < 3600 and (numbers % 1).any():
            problem = 'this may be seconds or a spreadsheet\'s date. Set time_unit to "seconds" or "days".'
            raise self.table.error(0, self.column, problem)
        if np.ptp(numbers) < 3600:
            warn(
                f"{self.table.name}: the time stamps were taken as seconds, and so span less than an hour. "
                f"Set time_unit to one of {', '.join(UNITS)}."
            )
        return "seconds"


def timeline_of(
    people: int,
    keys: Keys,
    codes: NDArray[np.int32],
    weights: NDArray[np.float64] | None,
    stamps: Stamps,
    replay: Replay,
) -> Timeline:
    """The timeline of rows with these pairs, codes of time stamps and weights."""
    if not len(stamps.codes):
        raise InputError(f"{stamps.table.name} has no rows to replay.")
    times, tick = stamps.times(replay.unit)
    times -= times.min() // _DAY * _DAY
    step = int(np.gcd.reduce(times - times.min())) or tick
    needed = -(-(int(times.max()) + step) // _DAY)
    if needed > 36_500:
        raise InputError(
            f"{stamps.table.name}: the time stamps span {needed:,} days, which is over 100 years. "
            "Look for a stray stamp, or set time_unit."
        )
    if replay.loop is not None and replay.loop < needed:
        raise InputError(
            f"loop_days = {replay.loop} is shorter than the {needed} days that {stamps.table.name} covers. "
            "Lengthen the loop, or cut the list."
        )
    low, high = keys >> 32, keys & LOW_BITS
    owner, other, start = np.concatenate([low, high]), np.concatenate([high, low]), np.tile(times[codes], 2)
    order = np.lexsort((other, start, owner))
    return Timeline(
        indptr=np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=people))]).astype(np.int64),
        indices=other[order].astype(np.int32),
        start=start[order] / _DAY,
        weights=None if weights is None or (weights == 1).all() else np.tile(weights, 2)[order],
        step=step / _DAY,
        loop=replay.loop or needed,
    )
