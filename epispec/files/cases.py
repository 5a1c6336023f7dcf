"""Case series: counts against day numbers or dates, as the days of a scenario that each row speaks of."""

from __future__ import annotations

import datetime
import numbers
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epispec.errors import InputError, warn
from epispec.files.tables import Table, read_table
from epispec.files.tables.layout import plain_name
from epispec.syntax.entries import Place

CasesLike = str | os.PathLike[str] | pd.DataFrame | pd.Series | Sequence[float] | NDArray[Any]
Days = NDArray[np.int64]
LAST_DAY = 19_999
"""A larger number in a column of days is a spreadsheet's date."""

_DATE = ("date", "dates", "datum", "fecha", "日期", "timestamp", "datetime")
_DAY = ("day", "days", "t", "time", "daynumber", "dayno", "step", "tag", "jour", "dia", "día", "giorno")
_WEEK = ("week", "weeks", "epiweek", "weeknumber", "woche", "semaine", "semana")
_COUNT = ("cases", "count", "counts", "casecount", "observed", "reported", "reportedcases", "value", "n", "y")
_FLOW = ("newcases", "dailycases", "dailynewcases", "incidence", "new", "newinfections", "onsets")
_LEVEL = ("active", "activecases", "prevalence", "infected", "infectious", "inbed")
_RUNNING = re.compile("cum|kum|total|todate|累计")


@dataclass(frozen=True, eq=False)
class Cases:
    """Counts in order of time. A flow's row covers the days from `first` to the one before `after`."""

    name: str
    column: str
    first: Days
    after: Days
    counts: NDArray[np.float64]
    day_zero: np.datetime64 | None
    """The date of day 0, if the series has dates."""
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.counts)


def read_cases(
    source: CasesLike,
    *,
    flow: bool,
    observed: str = "",
    column: str | None = None,
    start: str | int | datetime.date | None = None,
    day_first: bool | None = None,
    cumulative: bool | None = None,
    gaps: str = "skip",
    period: int | None = None,
) -> Cases:
    """Read a series. `observed` names what is fitted, as a column may too. `fit` explains the options."""
    (Place() / "gaps").index(gaps, ("skip", "zero", "carried"), "way to treat gaps")
    if not flow and (cumulative or period is not None or gaps == "carried"):
        raise InputError(
            f'`cumulative`, `period` and gaps = "carried" are for a flow, and {observed} is a level. '
            'Leave them out, or observe a flow such as "infections".'
        )
    table = _table(source)
    if len(table) < 2:
        raise InputError(f"{table.name} has {len(table)} row(s) of data. A series needs at least two.")
    clock = _clock_columns(table, column)
    at = _count_column(table, clock, column, observed, flow)
    days, day_zero, notes = _days(table, clock, start, day_first)
    order = np.argsort(days, kind="stable")
    if len(twice := np.flatnonzero(np.diff(days[order]) == 0)):
        other = table.where(int(order[twice[0]])).rpartition(", ")[2]
        raise table.error(
            int(order[twice[0] + 1]),
            None,
            f"this is the same day as {other}. Give one row a day: add up the cases, or keep one place.",
        )
    days, counts = days[order], _counts(table, at)[order]
    name, label = table.name, table.names[at]
    notes.insert(0, f"The counts are those under {label!r} in {name}.")
    if (early := days < 0).any():
        notes.append(f"{early.sum()} rows before day 0 are left out.")
        warn(f"{name}: {notes[-1]} An earlier `start` would keep them.")
    if flow and cumulative is None:
        cumulative = _is_running_total(name, label, counts[~np.isnan(counts)])
    if cumulative:
        first, after, counts = _rises(table, at, order, days, counts, gaps)
        notes.append(f"{label} is read as a running total at the end of each day, and its rises are fitted.")
    else:
        length = _period(name, days, period) if flow else 1
        first, after, counts = _rows(days, counts, length, gaps, notes)
        if not flow:
            notes.append("A row is the level at the opening of its day.")
        elif length == 1:
            notes.append(
                "The row for day d counts what happened during that day, up to the opening of d + 1."
            )
        else:
            notes.append(f"A row counts what happened in the {length} days that start with its own.")
    kept = first >= 0
    if kept.sum() < 2:
        raise InputError(f"{name}: fewer than two counts of {label} lie on or after day 0. Check `start`.")
    if not counts[kept].any():
        raise InputError(f"{name}: every count of {label} is 0, so there is no outbreak to fit.")
    return Cases(name, label, first[kept], after[kept], counts[kept], day_zero, tuple(notes))


def _table(source: CasesLike) -> Table:
    name = "the DataFrame" if isinstance(source, pd.DataFrame) else "the series"
    if not isinstance(source, str | bytes) and isinstance(source, Sequence | np.ndarray):
        source = pd.DataFrame(source)
    if not isinstance(source, pd.DataFrame | pd.Series):
        return read_table(source, known=(*_DATE, *_DAY, *_WEEK, *_COUNT, *_FLOW, *_LEVEL)).without_index()
    frame = pd.DataFrame(source)
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.set_axis(frame.index.to_timestamp())
    if isinstance(frame.index, pd.TimedeltaIndex):
        frame = frame.set_axis(pd.Index(frame.index / pd.Timedelta(days=1), name="day"))
    if frame.shape[1] == 1 and pd.api.types.is_integer_dtype(frame.index) and not frame.index.name:
        frame = frame.rename_axis("day")
    return read_table(frame, name=name).without_index()


def _clock_columns(table: Table, column: str | None) -> list[int]:
    """The column that tells the time, or those of year, month and day, or none for counts alone."""
    counted = None if column is None else table.position(column)
    filled = [at for at in range(table.width) if table.kind(at) != "empty"]
    if not filled:
        raise InputError(f"{table.name} has no column of counts: every cell is blank.")
    timed = table.kind(filled[0]) == "date" or plain_name(table.names[filled[0]]) in (*_DAY, *_DATE, *_WEEK)
    if len(filled) == 1 and not timed:
        return []
    others = [at for at in filled if at != counted]
    names = {plain_name(table.names[at]): at for at in reversed(others)}
    dates = [at for at in others if table.kind(at) == "date"]
    if len(dates) > 1:
        if len(named := [at for at in dates if plain_name(table.names[at]) in _DATE]) != 1:
            listed = ", ".join(table.names[at] for at in dates)
            raise InputError(
                f'{table.name} has several columns of dates: {listed}. Name the one to use "date".'
            )
        return named
    if dates:
        return dates
    if {"year", "month", "day"} <= names.keys():
        return [names["year"], names["month"], names["day"]]
    for name in (*_DAY, *_DATE, *_WEEK):
        if name in names and (table.kind(names[name]) == "number" or name in _DATE):
            return [names[name]]
    if others and (others[0] == filled[0] or len(others) == 1):
        return others[:1]
    raise InputError(f'{table.name} has no column of days or dates. Name one "day" or "date".')


def _count_column(table: Table, clock: list[int], column: str | None, observed: str, flow: bool) -> int:
    if column is not None:
        return table.position(column)
    times = (*_DAY, *_WEEK, "year", "month") if table.width > 2 else ()
    others = [at for at in range(table.width) if at not in clock and table.kind(at) != "empty"]
    found = [at for at in others if table.kind(at) == "number" and plain_name(table.names[at]) not in times]
    found = found or [at for at in others if table.kind(at) == "number"] or others[-1:]
    if not found:
        raise InputError(
            f"{table.name} has no column of counts. Give a day or a date and a count in each row."
        )
    own = _FLOW if flow else _LEVEL
    for chosen in (
        found,
        [at for at in found if table.names[at] == observed],
        [at for at in found if plain_name(table.names[at]) == plain_name(observed) != ""],
        [at for at in found if plain_name(table.names[at]) in (*own, *_COUNT[:-3])],
    ):
        if len(chosen) == 1:
            label = table.names[chosen[0]]
            if not flow and plain_name(label) in _FLOW and label != observed:
                warn(
                    f"{table.name}: {label} sounds like new cases, and {observed} counts the people there "
                    'at one time. For new cases, observe "infections" or a flow such as "E->I".'
                )
            return chosen[0]
    listed = ", ".join(table.names[at] for at in found[:30])
    raise InputError(f"{table.name} has several columns of counts: {listed}. Say which with `column`.")


def _counts(table: Table, at: int) -> NDArray[np.float64]:
    try:
        counts = table.numbers(at, blanks=True, whole=True)
    except InputError:
        counts = table.numbers(at, blanks=True)
        if np.nanmax(counts) <= 1:
            raise InputError(
                f"{table.name}: {table.names[at]} looks like shares. Multiply it by the population."
            ) from None
        warn(
            f"{table.name}: {table.names[at]} is not in whole numbers. The noise is that of counts, so with "
            "rates or running averages the intervals are too narrow."
        )
    if (counts < -1e-6).any():
        row = int(np.argmax(counts < -1e-6))
        raise table.error(
            row,
            at,
            f"{counts[row]:g} is negative. Take a correction off the days it mends, or leave it blank.",
        )
    return np.maximum(counts, 0)


def _days(
    table: Table, clock: list[int], start: object, day_first: bool | None
) -> tuple[Days, np.datetime64 | None, list[str]]:
    """Each row's day in the scenario, the date of day 0, and a note that says how they were found."""
    dates = _dates(table, clock, day_first) if clock else None
    if dates is not None:
        zero = dates.min() if start is None else _start_date(start)
        days, notes = (dates - zero).astype(np.int64), [f"Day 0 is {zero}."]
    else:
        if start is not None and not re.fullmatch(r"[+-]?\d{1,9}", str(start)):
            raise InputError(
                f"start = {start!r}: {table.name} has day numbers, so give the one that is day 0."
            )
        zero, first = None, int(str(start or 0))
        if not clock:
            if len(skips := np.flatnonzero(np.diff(table.lines) > 1)):
                raise table.error(
                    int(skips[0]) + 1,
                    None,
                    "a line above is empty, so the day is in doubt. Add a day column.",
                )
            days, notes = (
                np.arange(len(table)) - first,
                [f"The rows are days {-first}, {1 - first} and so on."],
            )
        elif plain_name(table.names[clock[0]]) in _WEEK:
            weeks = _whole(table, clock[0])
            if (np.diff(weeks) < -25).any():
                raise InputError(f"{table.name}: the week numbers start again. Give each week's first date.")
            first = int(weeks.min()) if start is None else first
            days, notes = 7 * (weeks - first), [f"Day 0 opens week {first}."]
        else:
            days = _whole(table, clock[0]) - first
            less = f", less {first}" if first else ""
            notes = [f"The scenario's days are the numbers under {table.names[clock[0]]!r}{less}."]
            named = plain_name(table.names[clock[0]]) in _DAY or table.header is None
            if (np.diff(days) < 0).any() and (np.diff(days) > 0).any() and not named:
                raise InputError(f'{table.name} has no column of days or dates. Name one "day" or "date".')
    if days.max() > LAST_DAY:
        row = int(days.argmax())
        raise table.error(
            row, None, f"this is day {days[row]:,}, over 50 years on. Check it, and the first row."
        )
    return days, zero, notes


def _whole(table: Table, at: int) -> Days:
    return np.clip(table.numbers(at, whole=True), -1e9, 1e9).astype(np.int64)


def _dates(table: Table, clock: list[int], day_first: bool | None) -> NDArray[np.datetime64] | None:
    if len(clock) == 3:
        found = []
        for row, parts in enumerate(zip(*(_whole(table, at).tolist() for at in clock), strict=True)):
            try:
                found.append(datetime.date(*parts))
            except ValueError:
                raise table.error(row, None, "this year, month and day do not make a date.") from None
        return np.array(found, "datetime64[D]")
    if table.kind(clock[0]) == "number" and table.numbers(clock[0]).min() <= LAST_DAY:
        return None
    try:
        return table.dates(clock[0], day_first=day_first).astype("datetime64[D]")
    except InputError as error:
        if "month first" in str(error) and "day_first" not in str(error):
            raise InputError(f"{error} Or set `day_first` (--day-first or --month-first).") from None
        raise


def _start_date(start: object) -> np.datetime64:
    try:
        if not isinstance(start, numbers.Number):
            return np.datetime64(datetime.date.fromisoformat(str(start).strip()[:10]))
    except ValueError:
        pass
    raise InputError(f"start = {start!r}: the series has dates, so give the date of day 0, as in 2024-01-31.")


def _is_running_total(name: str, label: str, counts: NDArray[np.float64]) -> bool:
    """Only a name can settle it, since new cases too may rise from the first row to the last."""
    steps = np.diff(counts)
    if re.match("cum|kum|累计", plain_name(label)) or "cumul" in plain_name(label):
        return True
    if len(steps) < 4 or (steps < -1e-6).any():
        return False
    if _RUNNING.search(plain_name(label)):
        return True
    if len(steps) >= 8:
        warn(
            f"{name}: {label} never falls, and is read as new cases. If it is a running total, set "
            "`cumulative`; if not, set that to false."
        )
    return False


def _rises(
    table: Table, at: int, order: NDArray[np.intp], days: Days, totals: NDArray[np.float64], gaps: str
) -> tuple[Days, Days, NDArray[np.float64]]:
    """A running total's rises. The first row is only a base: nothing says which days it covers."""
    if gaps == "zero":
        raise InputError('gaps = "zero" is not for a running total, which counts its gaps in the next row.')
    known = ~np.isnan(totals)
    rises = np.diff(totals[known])
    if (rises < -1e-6).any():
        raise table.error(
            int(order[known][1 + np.argmax(rises < -1e-6)]),
            at,
            "a running total cannot fall. Mend or blank the rows, or set `cumulative` to false.",
        )
    return days[known][:-1] + 1, days[known][1:] + 1, np.maximum(rises, 0)


def _period(name: str, days: Days, period: int | None) -> int:
    """The days that a row of a flow covers."""
    steps = np.diff(days)
    if period is not None:
        period = (Place() / "period").whole(period, 1, LAST_DAY)
        if steps.min() < period:
            raise InputError(f"period = {period}: some rows of {name} are only {steps.min()} day(s) apart.")
        return period
    if steps.min() == 1:
        return 1
    if steps.min() != 7 or (steps % 7).any():
        raise InputError(
            f"{name}: no two rows are on neighbouring days. Set `period` to the days that a row counts: 1 if "
            'its own alone. If a row counts all since the one before, add gaps = "carried".'
        )
    warn(
        f"{name}: the rows are a week apart, so each is read as the total of the 7 days from "
        "its own on. Set `period` to 7 to confirm it, or to 1 for single days."
    )
    return 7


def _rows(
    days: Days, counts: NDArray[np.float64], length: int, gaps: str, notes: list[str]
) -> tuple[Days, Days, NDArray[np.float64]]:
    """The rows that have a count, once gaps and blanks are dealt with."""
    known = ~np.isnan(counts)
    every = np.arange(days[0], days[-1] + 1, length)
    days, counts = days[known], counts[known]
    first, missing = days, np.setdiff1d(every, days)
    if gaps == "zero":
        if not np.isin(days, every).all():
            raise InputError(f'gaps = "zero" needs rows that are a multiple of {length} days apart.')
        filled = np.zeros(len(every))
        filled[np.searchsorted(every, days)] = counts
        first, days, counts = every, every, filled
    elif gaps == "carried":
        first = np.concatenate([days[:1], days[:-1] + length])
    if len(missing):
        fate = {
            "skip": "unknown, not 0, and left out",
            "zero": "read as 0",
            "carried": "counted in the next row",
        }
        unit = "day" if length == 1 else "period"
        amount = f"1 {unit} has" if len(missing) == 1 else f"{len(missing)} {unit}s have"
        notes.append(f"{amount} no count: {fate[gaps]}.")
    return first, days + length, counts
