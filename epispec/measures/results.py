"""A clinic's log: a row for each sample, with the person, the day and the result."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epispec.errors import InputError, suggest, warn
from epispec.files.tables import Table, read_table
from epispec.measures.calendars import person_column
from epispec.model.people import People
from epispec.model.states import Flags, Integers
from epispec.networks.ids import locate, unknown_id

LAST_DAY = 36_600
_PERSON = ("person", "id", "person id", "who", "node", "name")
_DAY = ("day", "date", "test day", "sample date", "test date")
_RESULT = ("positive", "result", "test result", "outcome")
_PROGRAMME = ("programme", "program")
_POSITIVE = ("1", "1.0", "1,0", "true", "yes", "y", "positive", "pos", "+", "detected")
_NEGATIVE = ("0", "0.0", "0,0", "false", "no", "n", "negative", "neg", "-", "not detected")
_PENDING = ("", "nan", "na", "n/a", "<na>", "none", "null", "pending")


@dataclass(frozen=True, eq=False)
class Results:
    """Parallel arrays, an entry a sample."""

    person: Integers
    day: Integers
    positive: Flags
    pending: Flags
    programme: Integers | None
    """None where the log does not say."""


def first_day(start: object) -> np.datetime64 | None:
    """The date of day 0, checked."""
    if start is None:
        return None
    date = as_date(start, "start")
    if weekday := pd.Timestamp(date).weekday():
        raise InputError(
            f"start = {date}: day 0 is a Monday. The one before this is {date - np.timedelta64(weekday, 'D')}."
        )
    return date


def as_date(value: object, name: str) -> np.datetime64:
    """A date, or text that spells one as 2026-09-07."""
    try:
        date = datetime.date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        date = None
    if not isinstance(date, datetime.date):
        raise InputError(f"{name} = {value!r}: give a date, such as 2026-09-07.")
    return np.datetime64(datetime.date(date.year, date.month, date.day))


def read_results(
    source: Any, people: People, programmes: Sequence[str], start: np.datetime64 | None, **options: Any
) -> Results:
    """A log from a file or a DataFrame. `options` are `day_first`, `sheet` and `encoding`."""
    nobody = np.empty(0, dtype=np.int32)
    empty = Results(nobody, nobody, nobody > 0, nobody > 0, nobody)
    if source is None or (isinstance(source, pd.DataFrame | list) and not len(source)):
        return empty
    day_first = options.pop("day_first", None)
    table = read_table(source, known=(*_PERSON, *_DAY, *_RESULT, *_PROGRAMME), options=options).without_index(
        3
    )
    person, day, result = person_column(table), table.find(*_DAY), table.find(*_RESULT)
    if person is None or day is None or result is None:
        has = f"the columns {', '.join(table.names[:12])}" if table.header else "no header"
        raise InputError(
            f"{table.name} has {has}. A log of results needs columns headed person, day and positive."
        )
    if not len(table):
        return empty
    words = np.array([word.strip().casefold() for word in table.text(result)])
    if (unknown := ~np.isin(words, [*_POSITIVE, *_NEGATIVE, *_PENDING])).any():
        row = int(unknown.argmax())
        problem = (
            f"{table.text(result)[row][:60]!r} is not a result. Write positive or negative, or 1 or 0, "
            "and leave it empty while it is awaited. Remove the row of a void test."
        )
        raise table.error(row, result, problem)
    results = Results(
        _people(table, person, people),
        _days(table, day, start, day_first),
        np.isin(words, _POSITIVE),
        np.isin(words, _PENDING),
        _programmes(table, programmes),
    )
    _warn_of_conflicts(table, results)
    return results


def _people(table: Table, column: int, people: People) -> Integers:
    names, (codes,) = table.people([column])
    found = locate(people.ids, names)[codes]
    if (found < 0).any():
        row = int(found.argmin())
        raise table.error(row, column, unknown_id(names[codes[row]], people.ids))
    return np.asarray(found, dtype=np.int32)


def _days(table: Table, column: int, start: np.datetime64 | None, day_first: bool | None) -> Integers:
    if table.kind(column) != "date":
        days = table.numbers(column, whole=True)
    elif start is None:
        raise table.error(0, column, "these are dates. Give `start` (--start), the Monday that is day 0.")
    else:
        days = (table.dates(column, day_first=day_first).astype("datetime64[D]") - start).astype(np.float64)
    if (outside := (days < 0) | (days > LAST_DAY)).any():
        row = int(outside.argmax())
        problem = (
            f"this is day {days[row]:.0f}, and days run from 0 to {LAST_DAY:,}. Day 0 is the first Monday."
        )
        raise table.error(row, column, problem)
    return days.astype(np.int32)


def _programmes(table: Table, programmes: Sequence[str]) -> Integers | None:
    column = table.find(*_PROGRAMME)
    if column is None:
        return None
    names = table.text(column)
    for row, name in enumerate(names):
        if name not in programmes:
            raise table.error(
                row, column, f"the scenario has no programme {name[:60]!r}. {suggest(name, programmes)}"
            )
    return np.array([programmes.index(name) for name in names], dtype=np.int32)


def _warn_of_conflicts(table: Table, results: Results) -> None:
    keys = pd.DataFrame(
        {
            "person": results.person,
            "day": results.day,
            "programme": 0 if results.programme is None else results.programme,
        }
    )
    again = keys.duplicated() & ~keys.assign(positive=results.positive).duplicated()
    if again.any():
        warn(
            f"{table.where(int(again.argmax()))}: this person has two results for that day. The positive one counts."
        )
