"""Series of data: a value for each day from day 0, level after the last."""

from __future__ import annotations

import math
import numbers
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epispec import schema
from epispec.errors import InputError, suggest, warn
from epispec.files.tables import Table, read_table
from epispec.files.tables.selecting import rows_where
from epispec.model.states import Floats
from epispec.networks.caching import Cache, identity, remembered
from epispec.syntax.entries import Place
from epispec.syntax.shape import check_section


def read_series(entry: Any, place: Place, cache: Cache) -> Floats:
    """The values of a list, or of a column in a file."""
    if isinstance(entry, dict | schema.Series):
        source = check_section(schema.Series, entry, place)
        path = (place / "file").file(source.file)
        read = partial(_column, path, source, place)
        return remembered(cache, ("series", place.path), (identity(path), repr(source)), read)
    if isinstance(entry, pd.Series):
        _check_index(entry.index, place)
    items = entry.tolist() if isinstance(entry, np.ndarray | pd.Series) else entry
    if not isinstance(items, list | tuple) or not items:
        raise place.error(
            'give a value for each day, as in [10, 20, 30], or { file = "...", column = "..." }.'
        )
    for number, item in enumerate(items):
        if isinstance(item, bool) or not isinstance(item, str | numbers.Real):
            raise (place / number).error("this must be a number.", item)
    return np.array([(place / day).number(item, -math.inf) for day, item in enumerate(items)])


def _check_index(index: pd.Index[Any], place: Place) -> None:
    steps: Any
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        steps = np.diff(index.tz_localize(None).to_numpy().astype("datetime64[D]").astype(np.int64))
    else:
        steps = np.diff(index.to_numpy()) if pd.api.types.is_integer_dtype(index) else np.ones(0)
    if len(wrong := np.flatnonzero(steps != 1)):
        raise place.error(
            f"a series has a value for each day in turn, and in this one's index {index[wrong[0] + 1]} follows "
            f"{index[wrong[0]]}. Sort and fill it, or give `.tolist()` if the index is not the day."
        )


def _column(path: Path, source: schema.Series, place: Place) -> Floats:
    column, options = source.column, {"sheet": source.sheet, "encoding": source.encoding}
    try:
        table = read_table(path, known=("day", "date", column or str(place.path[-1])), options=options)
        table = rows_where(table.without_index(1), source.where)
        if not len(table):
            raise InputError(f"{table.name} has no rows.")
        dated = [at for at in range(table.width) if table.kind(at) == "date"]
        clock = dated[0] if table.find("day") is None and dated else table.find("day")
        others = [at for at in range(table.width) if at != clock and at not in dated]
        named = table.find(str(place.path[-1])) if column is None else table.position(column)
        if named is None and len(others) != 1:
            choices = suggest("", [table.names[at] for at in others])
            raise InputError(f"say which column of {table.name} holds the values, with `column`. {choices}")
        values = table.numbers(others[0] if named is None else named)
        if clock is None and (period := table.find("week", "month", "year")) not in (None, named):
            name = table.names[period or 0]
            warn(f"{place}: each row of {table.name} is taken as one day, though it has a {name} column.")
        if clock is None and not source.where and max(steps := np.diff(table.lines).tolist(), default=1) > 1:
            line = int(table.lines[next(row for row, step in enumerate(steps) if step != 1)]) + 1
            raise InputError(
                f"{table.name}: line {line} is blank or no value, and so may be a day. Fill it, or remove it."
            )
        if clock is None and not source.where and table.lines[0] > 1 + (table.header is not None):
            warn(
                f"{place}: day 0 is taken to be {table.where(0)}, with the value {values[0]:g}, and lines above it "
                "were passed over. A column of days or dates would settle it."
            )
        return values if clock is None else values[_in_order(table, clock)]
    except InputError as error:
        raise place.error(str(error)) from None


def _in_order(table: Table, clock: int) -> Any:
    """The order of rows that have a date or a day's number each, with none missing."""
    if table.kind(clock) == "text":  # the names of weekdays
        return slice(None)
    if table.kind(clock) == "date":
        days = table.dates(clock).astype("datetime64[D]").astype(np.int64)
    else:
        days = table.numbers(clock, whole=True).astype(np.int64)
        if days.min():
            raise table.error(
                int(days.argmin()),
                clock,
                f"a series starts on day 0, and this on day {days.min()}. Renumber it.",
            )
    order = np.argsort(days, kind="stable")
    gaps = np.diff(days[order])
    if len(wrong := np.flatnonzero(gaps != 1)):
        gap = int(gaps[wrong[0]])
        problem = f"this comes {gap} days after the one before" if gap else "this day is listed twice"
        raise table.error(int(order[wrong[0] + 1]), clock, f"{problem}. A series has one row for each day.")
    return order
