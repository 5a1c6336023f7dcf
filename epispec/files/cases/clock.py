"""When each row of a series opens, and how many days it covers where the calendar says so."""

from __future__ import annotations

import datetime
import numbers
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epispec.errors import InputError, warn
from epispec.files.cases.columns import DAY, MONTHS, YEAR_AND_NUMBER, holds_periods, option, unit_of
from epispec.files.tables import Table
from epispec.files.tables.layout import plain_name, words_of

Days = NDArray[np.int64]
Dates = NDArray[np.datetime64]
LAST_DAY = 19_999
"""A larger number in a column of days is a spreadsheet's date."""
WEEKS = {"iso": "ISO weeks, which start on Monday", "us": "US (MMWR) weeks, which start on Sunday"}
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}


@dataclass(frozen=True)
class Settings:
    """What the user says of a series' times. `confirmed` means that they named the column."""

    start: object = None
    day_first: bool | None = None
    period: int | None = None
    weeks: str | None = None
    confirmed: bool = False


@dataclass
class Clock:
    """Each row's first day in the scenario."""

    days: Days
    lengths: Days | None = None
    zero: np.datetime64 | None = None
    """The date of day 0, if the series has dates."""
    notes: list[str] = field(default_factory=list)
    guess: str = ""
    """A warning, which waits until the user's other choices are made."""


def read_clock(table: Table, columns: list[int], settings: Settings) -> Clock:
    """The times in these columns. With none, the rows are days."""
    unit = unit_of(table.names[columns[-1]]) if columns else None
    if not columns:
        clock = _rows_as_days(table, settings)
    elif len(columns) == 3:
        clock = _dated(table, _from_parts(table, columns), None, settings)
    elif len(columns) == 2 or holds_periods(table, columns[0]):
        clock = _parts_of_years(table, columns, unit, settings)
    elif table.kind(columns[0]) != "number" or table.numbers(columns[0]).min() > LAST_DAY:
        clock = _dates(table, columns[0], unit, settings)
    elif unit in _MONTHS_IN:
        clock = _numbered_months(table, columns[0], unit, settings)
    else:
        clock = _numbered(table, columns[0], unit, settings)
    if clock.days.max() > LAST_DAY:
        row = int(clock.days.argmax())
        raise table.error(
            row, None, f"this is day {clock.days[row]:,}, over 50 years on. Check it, and the first row."
        )
    return clock


def whole(table: Table, at: int) -> Days:
    """A column of whole numbers."""
    return np.clip(table.numbers(at, whole=True), -1e9, 1e9).astype(np.int64)


def _dated(table: Table, dates: Dates, lengths: Days | None, settings: Settings, *notes: str) -> Clock:
    zero = dates.min() if settings.start is None else _start_date(table, settings.start)
    return Clock((dates - zero).astype(np.int64), lengths, zero, [*notes, f"Day 0 is {zero}."])


def _of_months(table: Table, months: Dates, each: int, settings: Settings) -> Clock:
    first, after = (moments.astype("datetime64[D]") for moments in (months, months + each))
    return _dated(table, first, (after - first).astype(np.int64), settings)


def _dates(table: Table, at: int, unit: str | None, settings: Settings) -> Clock:
    try:
        dates = table.dates(at, day_first=settings.day_first).astype("datetime64[D]")
    except InputError as error:
        if "month first" in str(error):
            advice = "Or set day_first = true (--day-first) or day_first = false (--month-first)."
            raise InputError(f"{error} {advice}") from None
        raise
    months, name = dates.astype("datetime64[M]"), table.names[at]
    steps = np.diff(np.unique(dates)).astype(np.int64)
    ends = any(word in ("end", "ending", "ended", "ends") for word in words_of(name))
    if settings.period is None and len(steps):
        at_edges = (dates == months).all() or (dates + 1 == months + 1).all()
        if at_edges and steps.min() <= 31 and (unit == "month" or len(steps) > 1):
            return _of_months(table, months, 1, settings)
    length = settings.period or (7 if unit == "week" and not (steps % 7).any() else None)
    if length is None or not (ends or unit == "week"):
        return _dated(table, dates, None, settings)
    notes = [f"The dates under {name!r} are each row's last day."] * ends
    return _dated(table, dates - (length - 1) * ends, np.full(len(dates), length), settings, *notes)


def _from_parts(table: Table, columns: list[int]) -> Dates:
    found = []
    for row, parts in enumerate(zip(*(whole(table, at).tolist() for at in columns), strict=True)):
        try:
            found.append(datetime.date(*parts))
        except ValueError:
            raise table.error(row, None, "this year, month and day do not make a date.") from None
    return np.array(found, "datetime64[D]")


def _parts_of_years(table: Table, columns: list[int], unit: str | None, settings: Settings) -> Clock:
    """Weeks, months or quarters with their years, in two columns or in one."""
    if len(columns) == 2:
        years, parts = whole(table, columns[0]), whole(table, columns[1])
    else:
        codes, cells = pd.factorize(table.cells[columns[0]].to_pandas())
        pairs = [_year_and_number(cell) for cell in cells]
        if None in pairs:
            row = int(np.argmax(codes == pairs.index(None)))
            raise table.error(row, columns[0], f"this must be a week or a month, like {cells[0]!r}.")
        years, parts = np.array(pairs)[codes].T
        is_week = re.search(r"\d[-/_ ]?k?w", cells[0], re.I) or parts.max() > 12 or settings.weeks
        unit = "week" if is_week or unit == "week" else "month"
    most = 53 if unit == "week" else 12 // _MONTHS_IN[unit or "month"]
    if (odd := (parts < 1) | (parts > most) | (years < 1000) | (years > 9000)).any():
        raise table.error(
            int(odd.argmax()), None, f"this needs a year of four digits and a {unit} from 1 to {most}."
        )
    if unit == "week":
        return _of_weeks(table, columns[-1], years, parts, settings)
    months = (12 * (years - 1970) + 12 // most * (parts - 1)).astype("datetime64[M]")
    return _of_months(table, months, 12 // most, settings)


def _year_and_number(cell: str) -> tuple[int, int] | None:
    if found := YEAR_AND_NUMBER.fullmatch(cell):
        return int(found[1]), int(found[2])
    if cell[:3].lower() in MONTHS and cell[-4:].isdecimal():
        return int(cell[-4:]), MONTHS.index(cell[:3].lower()) + 1
    found = re.fullmatch(r"(\d\d?)/(\d{4})", cell)
    return (int(found[2]), int(found[1])) if found else None


def _week_one(years: Days, system: str) -> Dates:
    """Week 1 is the one that holds 4 January, in either system."""
    fourth = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]") + 3
    return np.asarray(fourth - (fourth.astype(np.int64) + (3 if system == "iso" else 4)) % 7)


def _of_weeks(table: Table, at: int, years: Days, weeks: Days, settings: Settings) -> Clock:
    header = " ".join(table.names).lower()
    beyond = {name: _week_one(years, name) + 7 * (weeks - 1) >= _week_one(years + 1, name) for name in WEEKS}
    proven = [name for name in WEEKS if not beyond[name].any()]  # by a week 53 that only one of them has
    if len(proven) == 2:
        signs = {"iso": r"iso.?week|meldewoche|kalenderwoche", "us": r"mmwr|ilitotal|region type"}
        proven = [name for name in WEEKS if re.search(signs[name], header)]
    system = settings.weeks or next(iter(proven), "us" if "epi" in table.names[at].lower() else "iso")
    if beyond[system].any():
        row = int(beyond[system].argmax())
        raise table.error(row, at, f"{years[row]} has no week 53 in {WEEKS[system]}. Check it, and `weeks`.")
    dates = _week_one(years, system) + 7 * (weeks - 1)
    guess = ""
    if not (settings.weeks or proven):
        other = next(name for name in WEEKS if name != system)
        guess = (
            f"{table.name}: the rows were read as {WEEKS[system]}, the first on {dates.min()}. To confirm that, set "
            f"{option('weeks', system)}; for {WEEKS[other]}, {option('weeks', other)}."
        )
    if re.fullmatch(r"\d\d?", str(settings.start)):  # a week of the first year
        opening = _week_one(np.array([years.min()]), system)[0] + 7 * (int(str(settings.start)) - 1)
        settings = Settings(opening)
    clock = _dated(table, dates, np.full(len(dates), 7), settings, f"The rows are {WEEKS[system]}.")
    return replace(clock, guess=guess)


def _numbered_months(table: Table, at: int, unit: str, settings: Settings) -> Clock:
    """Months differ in length, so bare numbers need the first one's date."""
    parts, each = whole(table, at), _MONTHS_IN[unit]
    if unit == "year" and 1000 < parts.min() <= parts.max() < 9000:
        return _of_months(table, (12 * (parts - 1970)).astype("datetime64[M]"), each, settings)
    _check_order(table, parts, unit, 6)
    if settings.period:
        return _numbered(table, at, unit, settings)
    if settings.start is None or not re.match(r"\d{4}-", str(settings.start)):
        raise InputError(
            f"{table.name} counts by {unit}s, which differ in length. Give the first one, as in "
            f"{option('start', '2024-01')}, or add a column of years."
        )
    first = _start_date(table, settings.start).astype("datetime64[M]")
    return _of_months(table, first + each * np.minimum(parts - parts.min(), LAST_DAY), each, Settings())


def _numbered(table: Table, at: int, unit: str | None, settings: Settings) -> Clock:
    """Days, weeks or other periods by their numbers."""
    name, parts = table.names[at], whole(table, at)
    if unit == "hour":
        raise InputError(f"{table.name} counts by hours. Add them up into days.")
    first = _start_number(table, settings.start)
    is_days = not (table.header and table.header[at]) or not {*DAY, "date", "start"}.isdisjoint(
        [plain_name(name), *words_of(name)]
    )
    length = {"week": 7, "fortnight": 14}.get(unit or "")
    if not (length or is_days) and np.diff(np.unique(parts)).min(initial=LAST_DAY) == 1:
        length = settings.period
    if length and length > 1:
        _check_order(table, parts, unit or name, 25)
        first = int(parts.min()) if settings.start is None else first
        notes = [f"Day 0 opens {unit or name} {first}."]
        return Clock(length * (parts - first), np.full(len(parts), length), None, notes)
    if not (is_days or settings.confirmed):
        if (np.diff(parts) < 0).any() and (np.diff(parts) > 0).any():
            raise InputError(f"{table.name} has no column of days or dates. Name it with `date_column`.")
        if not settings.period:
            warn(
                f"{table.name}: the numbers under {name!r} were read as days. To confirm that, set "
                f"{option('date_column', name)}. If they number longer periods, give their days as `period`."
            )
    less = f", less {first}" if first else ""
    return Clock(parts - first, notes=[f"The scenario's days are the numbers under {name!r}{less}."])


def _check_order(table: Table, parts: Days, unit: str, most: int) -> None:
    if (np.diff(parts) < -most).any():
        raise InputError(
            f"{table.name}: the {unit} numbers start again. Add a column of years, or pick one series with `where`."
        )


def _rows_as_days(table: Table, settings: Settings) -> Clock:
    if len(skips := np.flatnonzero(np.diff(table.lines) > 1)):
        problem = "a line above is empty, so the day is in doubt. Add a day column."
        raise table.error(int(skips[0]) + 1, None, problem)
    first, step = _start_number(table, settings.start), settings.period or 1
    notes = [f"The rows are days {-first}, {step - first} and so on."]
    return Clock(step * np.arange(len(table)) - first, notes=notes)


def _start_number(table: Table, start: object) -> int:
    if start is not None and not re.fullmatch(r"[+-]?\d{1,9}", str(start)):
        raise InputError(f"start = {start!r}: {table.name} has day numbers, so give the one that is day 0.")
    return int(str(start or 0))


def _start_date(table: Table, start: object) -> np.datetime64:
    text = str(start).strip()[:10]
    try:
        if not isinstance(start, numbers.Number):
            return np.datetime64(datetime.date.fromisoformat(text + "-01" * (len(text) == 7)))
    except ValueError:
        pass
    raise InputError(
        f"start = {start!r}: {table.name} has dates, so give the date of day 0, as in 2024-01-31."
    )
