"""Calendars of test days, from a table or from the user's own function.

Day 0 of a calendar is the programme's `start`, and it comes again every `every` days.
"""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epispec.errors import InputError, warn
from epispec.files.tables import Table, read_table
from epispec.measures.test_days import Calendar
from epispec.model.people import People
from epispec.networks.caching import Cache, Same, identity, remembered
from epispec.networks.ids import index_of, locate, unknown_id
from epispec.networks.readers.headers import is_own_name, meaning_of, names_person
from epispec.syntax.entries import WEEKDAYS, Place

_PERSON = ("person", "id", "person id", "who", "node", "name")
_DAY = ("day", "test day", "days", "weekday")
_KNOWN = (*_PERSON, *_DAY, "week", "date", "every")
_OWN_COLUMNS = ("person", "day", "week", "weekday", "date", "every")
Whole = NDArray[np.int64]


@dataclass(frozen=True)
class Cycle:
    """A calendar's length in days, and the day of the run on which it starts."""

    every: int
    start: int


def read_calendar(source: Any, cycle: Cycle, people: People, place: Place, cache: Cache) -> Calendar:
    """Rows of person and day, from a file or a DataFrame."""
    if isinstance(source, str | os.PathLike):
        source = place.file(source)
    elif not isinstance(source, pd.DataFrame):
        raise place.error(
            f"give a file or a DataFrame with the columns person and day, not a {type(source).__name__}. "
            "An optimised schedule has one in to_frame()."
        )
    key = (identity(source), cycle, Same(people.network), people.count)
    return remembered(cache, ("calendar", place.path), key, lambda: _read(source, cycle, people, place))


def stated_length(source: Any, start: int) -> int | None:
    """The days after which a calendar repeats, if its `every` column says, or the whole weeks that its dates span."""
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        return None
    table = read_table(source, known=_KNOWN, name="the DataFrame").without_index()
    column = _columns(table)[1]
    if (stated := _stated_length(table)) is None and table.kind(column) == "date":
        return 7 + max(int(_since_start(table, column, opening).max()) // 7 * 7 for opening in (start, 0))
    return stated


def with_names(
    tests: pd.DataFrame, people: People, rows: NDArray[Any], group_by: str | None = None
) -> pd.DataFrame:
    """A list of tests for staff, with the names of the people at these positions, and their group."""
    attributes = pd.DataFrame() if people.network is None else people.network.attributes
    shown = {
        str(name): column.to_numpy()[rows]
        for name, column in attributes.items()
        if (is_own_name(str(name)) or str(name).casefold() == str(group_by).casefold())
        and str(name).casefold() not in _OWN_COLUMNS
    }
    return pd.concat([tests, pd.DataFrame(shown, tests.index)], axis=1)


def person_column(table: Table) -> int | None:
    """The column of ids in a calendar or a log: one with a plain name, or the only one such as "Student ID"."""
    own = [at for at, name in enumerate(table.names) if names_person(name) and meaning_of(name) == "person"]
    found = table.find(*_PERSON[:-1])
    return found if found is not None else own[0] if len(own) == 1 else table.find(_PERSON[-1])


def calendar_from_function(
    function: Callable[..., Any], cycle: Cycle, people: People, place: Place, cache: Cache
) -> Calendar:
    """Call `function(people, every)` once, with a frame of attributes, `degree` and `strength` by id.

    It gives a mapping from person to a day or several, or a frame with the columns person and day.
    """

    def call() -> Calendar:
        frame = pd.DataFrame(index=people.ids.rename("person"))
        if (network := people.network) is not None:
            for name, column in network.attributes.items():
                frame[name] = column.to_numpy(copy=True)
            frame["degree"], frame["strength"] = network.degree.copy(), network.strength.copy()
        answer = function(frame, cycle.every)
        if isinstance(answer, Mapping | pd.Series):
            rows = [(person, day) for person, days in answer.items() for day in _several(days)]
            answer = pd.DataFrame(rows, columns=["person", "day"], dtype=object)
        if not isinstance(answer, pd.DataFrame):
            raise place.error(
                f"the function gave a {type(answer).__name__}. It must return a dict from person to days, "
                "or a DataFrame with the columns person and day."
            )
        return _read(answer, cycle, people, place, "the function's answer")

    key = (Same(function), cycle, Same(people.network), people.count)
    return remembered(cache, ("function", place.path), key, call)


def _several(days: Any) -> Iterable[Any]:
    if days is None:
        return []
    return days if isinstance(days, Iterable) and not isinstance(days, str | numbers.Real) else [days]


def _read(source: Any, cycle: Cycle, people: People, place: Place, name: str = "the DataFrame") -> Calendar:
    try:
        table = read_table(source, known=_KNOWN, name=name).without_index()
        id_column, day_column = _columns(table)
        if not len(table):
            return Calendar(np.empty(0, dtype=np.int32), np.empty(0, dtype=np.int32))
        person = _people(table, id_column, people)
        if (stated := _stated_length(table)) not in (None, cycle.every):
            raise InputError(
                f"{table.name} repeats every {stated} days, as its column says, and the programme has "
                f"every = {cycle.every}. Set every = {stated}, or remove the column."
            )
        if table.kind(day_column) == "date":
            row, day = np.arange(len(table)), _dated_days(table, day_column, cycle)
        elif table.kind(day_column) == "text":
            row, day = _named_days(table, day_column, cycle)
        else:
            row, day = np.arange(len(table)), _numbered_days(table, day_column, cycle)
    except InputError as error:
        raise place.error(str(error)) from None
    code, first = np.unique(day * people.count + person[row], return_index=True)
    if len(code) < len(row):
        repeat = int(row[np.setdiff1d(np.arange(len(row)), first)].min())
        warn(
            f"{table.where(repeat)}: this repeats an earlier person and day. Nobody is tested twice on one "
            f"day, so {len(row) - len(code):,} repeated test(s) were left out."
        )
    day, person = np.divmod(code, people.count)
    return Calendar(person.astype(np.int32), day.astype(np.int32))


def _columns(table: Table) -> tuple[int, int]:
    if table.header is None and table.width == 2:
        return 0, 1
    person, day = person_column(table), table.find(*_DAY[:-1], "date", _DAY[-1])
    if person is None or day is None:
        has = f"the columns {', '.join(table.names[:12])}" if table.header else "no header"
        raise InputError(f"{table.name} has {has}. A calendar needs columns headed person and day, or date.")
    return person, day


def _people(table: Table, column: int, people: People) -> Whole:
    names, (codes,) = table.people([column])
    found = locate(people.ids, names)
    if (unknown := found[codes] < 0).any():
        row = int(unknown.argmax())
        name = names[codes[row]]
        problem = unknown_id(name, people.ids)
        if people.network is None:
            problem = f"there is no person {name!r}. With no network, ids run from 0 to {people.count - 1}."
        raise table.error(row, column, problem)
    return np.asarray(found[codes])


def _stated_length(table: Table) -> int | None:
    if (column := table.find("every")) is None:
        return None
    days = table.numbers(column, whole=True, negative=False, blanks=True)
    stated = np.unique(days[~np.isnan(days)])
    if len(stated) > 1:
        raise table.error(int((days == stated[-1]).argmax()), column, "this must be the same in every row.")
    return int(stated[0]) if len(stated) else None


def _since_start(table: Table, column: int, start: int) -> Whole:
    """Day 0 is the last date, up to the first test, that falls on the weekday of the programme's start."""
    dates = table.dates(column).astype("datetime64[D]")
    first = dates.min()
    return np.asarray((dates - first).astype(np.int64) + (pd.Timestamp(first).weekday() - start) % 7)


def _dated_days(table: Table, column: int, cycle: Cycle) -> Whole:
    days = _since_start(table, column, cycle.start)
    if days.max() >= cycle.every:
        raise table.error(
            int(days.argmax()),
            column,
            f"this is day {days.max()} of the calendar, which has every = {cycle.every}. Correct the date, or set "
            f"every = {days.max() // 7 * 7 + 7}.",
        )
    return days


def _numbered_days(table: Table, column: int, cycle: Cycle) -> Whole:
    every = cycle.every
    days = table.numbers(column, whole=True, negative=False)
    if (late := days >= every).any():
        if days.max() == every and days.min() > 0:
            fix = "These days seem to count from 1: subtract 1 from each."
        else:
            fix = f"Correct it, or raise `every`: the last day here is {days.max():.0f}."
        problem = f"with every = {every}, days run from 0 to {every - 1}, and this is {days[late][0]:.0f}."
        raise table.error(int(late.argmax()), column, f"{problem} {fix}")
    if every >= 14 and days.max() < 7 and len(np.unique(days)) >= 5:
        warn(f"{table.name} has tests in the first week only of its {every} days. Did you mean every = 7?")
    if (named := table.find("weekday")) not in (None, column) and every % 7 == 0:
        weekdays = _weekdays(table, named or 0)
        if (wrong := (weekdays >= 0) & (weekdays != (days + cycle.start) % 7)).any():
            row = int(wrong.argmax())
            warn(
                f"{table.where(row)}: day {days[row]:.0f} falls on a "
                f"{WEEKDAYS[int(days[row] + cycle.start) % 7].title()}, and the weekday column says "
                f"{WEEKDAYS[weekdays[row]].title()}. Only the day column counts."
            )
    return days.astype(np.int64)


def _weekdays(table: Table, column: int) -> Whole:
    """From 0 for Monday, and -1 for a cell that is no weekday's name."""
    codes, words = pd.factorize(index_of(table.text(column)))
    starts = [word.casefold().rstrip(".") for word in words]
    known = [
        next((number for number, day in enumerate(WEEKDAYS) if len(word) > 1 and day.startswith(word)), -1)
        for word in starts
    ]
    return np.array(known, dtype=np.int64)[codes]


def _named_days(table: Table, column: int, cycle: Cycle) -> tuple[Whole, Whole]:
    """The rows and days of a calendar of weekday names. With no `week` column, a row holds for every week."""
    weekdays, (weeks, rest) = _weekdays(table, column), divmod(cycle.every, 7)
    if (weekdays < 0).any():
        row = int(weekdays.argmin())
        raise table.error(
            row,
            column,
            f"{table.text(column)[row][:60]!r} is not a weekday. Give each test a row of its own, with days "
            f"from 0 to {cycle.every - 1} or else names such as Mon throughout.",
        )
    if rest:
        raise table.error(0, column, f"weekdays need an `every` of whole weeks, and it is {cycle.every}.")
    rows, days = np.arange(len(table)), (weekdays - cycle.start) % 7
    if (week_column := table.find("week")) is None:
        if weeks > 1:
            warn(f"{table.name} names weekdays and has no week column, so each row holds for every week.")
        return np.tile(rows, weeks), (days + 7 * np.arange(weeks)[:, None]).ravel()
    week = table.numbers(week_column, whole=True)
    if (outside := (week < 1) | (week > weeks)).any():
        problem = f"with every = {cycle.every}, weeks run from 1 to {weeks}."
        raise table.error(int(outside.argmax()), week_column, problem)
    return rows, days + 7 * (week.astype(np.int64) - 1)
