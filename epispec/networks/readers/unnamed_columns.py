"""What the values of unnamed columns prove: time,i,j or i,j,weight, and i,j,weight or i,j,time.

Two columns of people draw on the same ids, and yet seldom agree within a row. A time or a weight does not
share its values with an id, or else it equals the id beside it as often as chance would have it. In a list of
times, which rise, the same pairs come again far more often than chance would bring them together.
"""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from epispec.errors import InputError
from epispec.files.tables import Table
from epispec.files.tables.numbers import MISSING
from epispec.networks.readers.durations import holds_durations, seconds_in

_SAMPLE = 100_000
_UNIX_TIME = 3e8
"""Seconds since 1970, in 1979. No count of contacts comes near it."""


@dataclass(frozen=True)
class _Reading:
    """Two columns seen as people: the share of ids in both, self-loops, and those that chance would give."""

    shared: float
    loops: int
    by_chance: float

    @classmethod
    def of(cls, one: NDArray[np.int64], other: NDArray[np.int64], values: int) -> _Reading:
        here, there = np.bincount(one, minlength=values), np.bincount(other, minlength=values)
        shared = np.count_nonzero(here * there) / np.count_nonzero(here + there)
        return cls(float(shared), int((one == other).sum()), float((here * there).sum() / len(one)))

    @property
    def avoids_loops(self) -> bool:
        return self.by_chance >= 8 and self.loops <= 0.2 * self.by_chance

    @property
    def loops_freely(self) -> bool:
        return self.loops >= max(4, 0.5 * self.by_chance)


def people_start_at(table: Table, columns: list[int]) -> int | None:
    """0 if the first two of three columns are the people, 1 if the last two are, and None if unproven."""
    first, second, third = (_nature(table, column) for column in columns)
    if not len(table) or table.kind(columns[0]) == "text" or (first == "id" and third != "id"):
        return 0
    if third == "amount" != second:
        return 0
    if first == "amount" != second:
        return 1
    if table.kind(columns[1]) == table.kind(columns[2]) == "text":
        numbers = _numbers(table, columns[0])
        is_time = numbers is not None and (_rises(numbers) or numbers.min() > _UNIX_TIME or table.header)
        return 1 if is_time else None
    if table.kind(columns[2]) == "text" and second != "id":
        return 0
    heads = [_numbers(table.head(2000), column) for column in columns]
    is_unix = [numbers is not None and _UNIX_TIME < numbers.min() < 1e13 for numbers in heads]
    if is_unix in ([True, False, False], [False, False, True]):
        return int(is_unix[0])
    start = _by_overlap(table, columns, -(-len(table) // _SAMPLE))
    return _by_overlap(table, columns, 1) if start is None and len(table) > _SAMPLE else start


def time_or_weight(table: Table, source: int, target: int, column: int) -> Literal["time", "weight"] | None:
    """What a column of numbers after the people is. Pairs come again and again only in a list of times."""
    numbers = _numbers(table.head(_SAMPLE), column)
    if numbers is None or numbers.min() < 0 or np.ptp(numbers) == 0:
        return "weight"
    if numbers.min() > _UNIX_TIME:
        return "time"
    repeats = _share_repeated(table, source, target)
    return None if len(table) >= 5 and repeats > (0.05 if _rises(numbers) else 0.5) else "weight"


def may_be_duration(table: Table, roles: dict[str, int]) -> bool:
    """Whether a column named as a time looks like an amount of it."""
    head, column = table.head(_SAMPLE), roles["time"]
    numbers = _numbers(head, column) if table.kind(column) == "number" else None
    if holds_durations(table, column):
        with suppress(InputError):
            numbers = seconds_in(head, column)
    if numbers is None or _rises(numbers) or numbers.min() > _UNIX_TIME:
        return False
    return _share_repeated(table, roles["source"], roles["target"]) == 0


def _share_repeated(table: Table, source: int, target: int) -> float:
    head = pa.table([table.cells[source][:_SAMPLE], table.cells[target][:_SAMPLE]], ["source", "target"])
    return float(1 - head.group_by(head.column_names).aggregate([]).num_rows / head.num_rows)


def _nature(table: Table, column: int) -> Literal["id", "amount", "either"]:
    """Text and 007 can only be ids. Fractions, signs and gaps can only be amounts, or faults in them."""
    if table.kind(column) == "text":
        return "id"
    cells = table.text(column, 2000)
    if any(re.fullmatch(r"0\d+", cell) for cell in cells):
        return "id"
    if any(re.search(r"^-|\d[.,]\d|\de[+-]?\d", cell) or not cell for cell in cells):
        return "amount"
    return "amount" if all(cell.casefold() in MISSING for cell in cells) else "either"


def _numbers(table: Table, column: int) -> NDArray[np.float64] | None:
    try:
        return table.numbers(column)
    except InputError:
        return None


def _rises(numbers: NDArray[np.float64]) -> bool:
    return bool((numbers[1:] >= numbers[:-1]).all())


def _repeats(one: NDArray[np.int64], other: NDArray[np.int64]) -> int:
    return len(one) - len(pd.unique(one << 32 | other))


def _by_overlap(table: Table, columns: list[int], stride: int) -> int | None:
    rows = np.arange(0, len(table), stride)
    cells = [table.cells[column].take(rows) if stride > 1 else table.cells[column] for column in columns]
    encoded = pc.dictionary_encode(
        pa.chunked_array([part for c in cells for part in c.chunks])
    ).combine_chunks()
    codes = np.split(encoded.indices.to_numpy().astype(np.int64), 3)
    values, count = len(encoded.dictionary), len(rows)
    early, late = _Reading.of(codes[0], codes[1], values), _Reading.of(codes[1], codes[2], values)
    variety = [np.count_nonzero(np.bincount(column)) for column in codes]
    if count >= 3 and variety[2] == 1 < min(variety[:2]):
        return 0
    if early.shared >= max(0.2, 3 * late.shared) or (early.avoids_loops and late.loops_freely):
        return 0
    if count >= 20 and 10 * variety[2] <= variety[1] <= 10 * variety[0] and early.shared > late.shared:
        return 0

    times = _numbers(table, columns[0])
    rises = times is not None and _rises(times)
    if times is not None and variety[0] > 1 and (rises or times.min() > _UNIX_TIME or late.avoids_loops):
        apart = early.shared == 0 and late.shared >= 0.2 and late.loops <= 0.2 * late.by_chance
        if apart or (late.avoids_loops and (late.shared >= 3 * early.shared or early.loops_freely)):
            return 1
    is_simple = early.loops == 0 and _repeats(codes[0], codes[1]) == 0
    if rises and late.loops == 0 and late.shared >= 0.2 and (not is_simple or late.shared > early.shared):
        by_chance = _repeats(codes[1], np.random.default_rng(0).permutation(codes[2]))
        if _repeats(codes[1], codes[2]) > 2 * by_chance + 20:
            return 1
    if count >= 20 and is_simple and early.shared >= 0.2:
        seconds = _numbers(table, columns[1])
        ordered = times is not None and seconds is not None and bool((times < seconds).all())
        if ordered or late.loops > 1 or (not rises and early.shared > 1.5 * late.shared):
            return 0
    return None
