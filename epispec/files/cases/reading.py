"""From a file, a frame or a list to `Cases`."""

from __future__ import annotations

import datetime
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epispec.errors import InputError, warn
from epispec.files.cases import counts as counting
from epispec.files.cases import doubts, wide
from epispec.files.cases.clock import LAST_DAY, WEEKS, Clock, Days, Settings, read_clock, whole
from epispec.files.cases.columns import (
    KNOWN,
    Columns,
    find_columns,
    keys_of,
    names_cases,
    option,
    with_numbered_parts,
)
from epispec.files.cases.counts import NEW, TOTAL, Floats, Rows
from epispec.files.tables import Table, read_table
from epispec.files.tables.layout import words_of
from epispec.files.tables.numbers import MISSING
from epispec.files.tables.selecting import Where, choices, rows_where
from epispec.files.tables.unpacking import Options, unpack
from epispec.syntax.entries import Place

CasesLike = str | os.PathLike[str] | pd.DataFrame | pd.Series | Sequence[float] | NDArray[Any]


@dataclass(frozen=True, eq=False)
class Cases:
    """Counts in order of time. A flow's row covers the days from `first` to the one before `after`."""

    name: str
    column: str
    first: Days
    after: Days
    counts: Floats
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
    where: Where | None = None,
    add_up: bool = False,
    date_column: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    start: str | int | datetime.date | None = None,
    day_first: bool | None = None,
    cumulative: bool | None = None,
    gaps: str = "skip",
    period: int | None = None,
    weeks: str | None = None,
) -> Cases:
    """Read a series. `observed` names what is fitted, as a column may too. `et.read_cases` explains the options."""
    top = Place()
    (top / "gaps").index(gaps, ("skip", "zero", "carried"), "way to treat gaps")
    if weeks is not None:
        (top / "weeks").index(weeks := str(weeks).lower(), tuple(WEEKS), "way to count weeks")
    period = None if period is None else (top / "period").whole(period, 1, LAST_DAY)
    if not flow and (cumulative or period is not None or gaps == "carried"):
        raise InputError(
            f'`cumulative`, `period` and gaps = "carried" are for a flow, and {observed} is a level. '
            'Leave them out, or observe a flow such as "infections".'
        )
    named = [str(name) for name in (column, date_column, *(where if isinstance(where, dict) else ())) if name]
    whole_table = _table(source, named, {"sheet": sheet, "encoding": encoding})
    table, name = rows_where(whole_table, where), whole_table.name
    notes = list(table.notes[len(whole_table.notes) :])
    picked = [table.position(str(key)) for key in where or ()]
    if add_up:
        doubts.warn_of_sums(table, picked)
    if wide.dated(table.names):
        table, column = wide.as_long(table, column, add_up), None
        if flow and cumulative is None and (cumulative := wide.holds_totals(whole_table, day_first) or None):
            warn(
                f"{name}: its rows were read as running totals. To confirm that, set {TOTAL}; if not, {NEW}."
            )
    if len(table) < 2:
        raise InputError(f"{name} has {len(table)} row(s) of data. A series needs at least two.")
    table = with_numbered_parts(table)
    columns = find_columns(table, column, date_column, observed, flow)
    if start is None and isinstance(source, pd.DataFrame) and columns.length is not None:
        start = source.attrs.get("day_zero", {}).get(table.text(columns.clock[0], 1)[0][:10])
    settings = Settings(start, day_first, period, weeks, date_column is not None or columns.count is None)
    if columns.count is None:
        if not flow or cumulative:
            raise InputError(
                f'{name} is a line list, which counts new cases. Observe a flow such as "infections".'
            )
        label = "cases"
        doubts.warn_of_non_cases(table, picked)
        clock, rows = _line_list(table, columns.clock[0], settings, notes)
    else:
        label = table.names[columns.count]
        notes.insert(0, f"The counts are those under {label!r} in {name}.")
        lists = [table.position(key) for key, value in (where or {}).items() if _is_list(table, key, value)]
        clock, counts = _counts_by_day(table, columns, settings, None if add_up else lists, flow, notes)
        if flow and period is None and not cumulative:
            doubts.warn_of_windows(name, label, clock)
        if flow and cumulative is None:
            cumulative = columns.length is None and counting.is_running_total(name, label, counts)
        if cumulative and gaps == "zero":
            raise InputError(
                'gaps = "zero" is not for a running total, which counts its gaps in the next row.'
            )
        if add_up and not cumulative and gaps == "skip" and _lists_only_cases(table, columns.count):
            gaps = "zero"  # it lists only the days that had cases
            if period is None and clock.lengths is None and (np.diff(clock.days) % 7).any():
                period = 1 if flow else None
        rows = _rows(name, label, clock, counts, flow, bool(cumulative), gaps, period, notes)
    if (early := rows.first < 0).any():
        notes.append(f"{early.sum()} rows before day 0 are left out.")
        warn(f"{name}: {notes[-1]} An earlier `start` would keep them.")
    rows = counting.without_corrections(name, label, rows.only(~early), clock.zero, notes)
    if len(rows.counts) < (2 if observed else 1):
        raise InputError(f"{name}: fewer than two counts of {label} lie on or after day 0. Check `start`.")
    if observed and not rows.counts.any():
        raise InputError(f"{name}: every count of {label} is 0, so there is no outbreak to fit.")
    if tests := [
        other for other in table.names if {"tests", "tested"} & {*words_of(other)} and other != label
    ]:
        notes.append(f"{tests[0]!r} is not used: the counts are not adjusted for the number of tests.")
    return Cases(name, label, *rows, clock.zero, tuple(notes))


def _table(source: CasesLike, named: list[str], options: Options) -> Table:
    name = "the DataFrame" if isinstance(source, pd.DataFrame) else "the series"
    if not isinstance(source, str | bytes) and isinstance(source, Sequence | np.ndarray):
        source = pd.DataFrame(source)
    if isinstance(source, str | os.PathLike):
        content, known = unpack(source, options), (*KNOWN, *named)
        table = read_table(content, known=known, header_if=lambda cells: bool(wide.dated(cells)))
        if (top := wide.dated(table.names)) and table.kind(top[0]) == "date":  # a line list's first row
            table = read_table(content, header=False)
        return table.without_index()
    if not isinstance(source, pd.DataFrame | pd.Series):
        raise InputError(
            f"A case series is a path, a DataFrame or a list, and this is a {type(source).__name__}."
        )
    frame = pd.DataFrame(source)
    if isinstance(frame.index, pd.PeriodIndex):
        unit = {"W": "week", "M": "month"}.get(frame.index.freqstr[0], "date")
        frame = frame.set_axis(frame.index.to_timestamp().rename(unit))
    if isinstance(frame.index, pd.TimedeltaIndex):
        frame = frame.set_axis(pd.Index(frame.index / pd.Timedelta(days=1), name="day"))
    is_dated = frame.shape[1] == 1 and read_table(frame.head(20).reset_index(drop=True)).kind(0) == "date"
    if (
        frame.shape[1] == 1
        and pd.api.types.is_integer_dtype(frame.index)
        and not frame.index.name
        and not is_dated
    ):
        frame = frame.rename_axis("day")
    return read_table(frame, name=name, options=options).without_index()


def _lists_only_cases(table: Table, at: int) -> bool:
    """Whether no count is 0, blank or withheld."""
    return all(cell.lstrip("-")[:1] in tuple("123456789") for cell in set(table.text(at)))


def _is_list(table: Table, key: str, value: object) -> bool:
    return isinstance(value, list | tuple | set) and table.find(key) is not None


def _line_list(table: Table, at: int, settings: Settings, notes: list[str]) -> tuple[Clock, Rows]:
    """The number of rows by period, from the first case to the last."""
    blank = np.array([cell.casefold() in (*MISSING, "unknown", "nat") for cell in table.text(at)])
    if blank.all():
        raise InputError(f"{table.name}: no row has a {table.names[at]!r}.")
    notes.insert(0, f"Each row of {table.name} is one case, counted by its {table.names[at]!r}.")
    if blank.any():
        notes.append(
            f"{blank.sum():,} of the {len(table):,} cases have no {table.names[at]!r}, and are left out."
        )
        warn(f"{table.name}: {notes[-1]}")
    clock = read_clock(table := table.take(np.flatnonzero(~blank)), [at], settings)
    doubts.warn_of_stray_day(table, clock)
    if clock.guess:
        warn(clock.guess)
    notes += clock.notes
    length = settings.period or 1
    lengths = np.full(len(clock.days), length) if clock.lengths is None else clock.lengths
    days = clock.days - clock.days % length if clock.lengths is None else clock.days
    first, row, counts = np.unique(days, return_index=True, return_counts=True)
    return clock, counting.with_gaps(Rows(first, first + lengths[row], counts.astype(np.float64)), "zero", [])


def _counts_by_day(
    table: Table, columns: Columns, settings: Settings, summed: list[int] | None, flow: bool, notes: list[str]
) -> tuple[Clock, Floats]:
    """One count for each day that has a row, in order. Rows add up over the `summed` columns, or over all."""
    assert columns.count is not None
    clock, questions = read_clock(table, columns.clock, settings), columns.questions
    if columns.length is not None:
        clock.lengths = whole(table, columns.length)
    days, row, day_of = np.unique(clock.days, return_index=True, return_inverse=True)
    if len(days) < len(table) and summed is not None:
        series = pd.DataFrame({at: table.text(at) for at in summed}).assign(day=clock.days)
        if (twice := series.duplicated().to_numpy()).any():
            questions.append(_repeated_days(table, columns, series, int(twice.argmax()), summed))
    if questions:
        raise InputError(f"{table.name}: {' '.join(questions)}")
    if clock.guess:
        warn(clock.guess)
    doubts.warn_of_stray_day(table, clock)
    counts = counting.counts_in(table, columns.count, notes)
    if not flow and (counts < -1e-6).any():
        at = int(np.argmax(counts < -1e-6))
        raise table.error(
            at, columns.count, f"{counts[at]:g} is negative, which a level cannot be. Leave it blank."
        )
    known = np.bincount(day_of, ~np.isnan(counts)) > 0
    if len(days) < len(table):
        notes.append(f"The {len(table):,} rows are added up by day.")
        if blanks := np.count_nonzero(np.isnan(counts) & known[day_of]):
            warn(
                f"{table.name}: {blanks:,} of the counts that are added up are unknown, so some sums are too low."
            )
        if (counts < 0).any():
            notes.append(
                f"{np.count_nonzero(counts < 0):,} negative count(s) are taken off the others of their day."
            )
    notes += clock.notes
    lengths = None if clock.lengths is None else clock.lengths[row]
    return Clock(days, lengths, clock.zero), np.where(
        known, np.bincount(day_of, np.nan_to_num(counts)), np.nan
    )


def _repeated_days(table: Table, columns: Columns, series: pd.DataFrame, row: int, summed: list[int]) -> str:
    earlier = int((series == series.iloc[row]).all(axis=1).to_numpy().argmax())
    one, other = (table.where(at).rpartition(", ")[2] for at in (row, earlier))
    others = [at for at in range(table.width) if at not in (*columns.clock, columns.count, *summed)]
    keys = keys_of(table, np.asarray(series.groupby([*series]).ngroup(), np.int64), others)
    advice = f"{choices(table, keys)} Or add" if keys else "Remove one, or add"
    advice += " up each day's rows, with add_up = true (--add-up)."
    is_dated = columns.clock and table.kind(columns.clock[0]) == "date"
    if is_dated and not columns.questions and not any(map(names_cases, table.names)):
        advice += f" If each row is one case, set {option('column', table.names[columns.clock[0]])}."
    return f"The row on {one} has the same day as {other}. {advice}"


def _rows(
    name: str,
    label: str,
    clock: Clock,
    counts: Floats,
    flow: bool,
    cumulative: bool,
    gaps: str,
    period: int | None,
    notes: list[str],
) -> Rows:
    """New cases by period, or levels by day."""
    days = clock.days
    if not flow:
        notes.append("A row is the level at the opening of its day.")
        return counting.with_gaps(Rows(days, days + 1, counts), gaps, notes)
    lengths = clock.lengths if period is None else np.full(len(days), period)
    if cumulative:
        notes.append(
            f"{label} is read as a running total at the end of each row, and its rises are the cases."
        )
        rows = counting.rises_of(Rows(days, days + (1 if clock.lengths is None else clock.lengths), counts))
        if (
            len(rows.counts)
            and (reported := counting.without_silent_days(name, rows, gaps, True)) is not rows
        ):
            return counting.with_gaps(reported, gaps, notes)
        return rows
    if lengths is None:
        lengths = np.full(len(days), _usual_length(name, np.diff(days)))
    if (lengths[:-1] > np.diff(days)).any() or lengths.min() < 1:
        raise InputError(
            f"{name}: a row covers {lengths.max() if lengths.min() > 0 else lengths.min()} days, and some are only "
            f"{np.diff(days).min(initial=LAST_DAY)} day(s) apart. Check `period`."
        )
    if lengths.max() == 1:
        notes.append("The row for day d counts what happened during that day, up to the opening of d + 1.")
    else:
        span = " to ".join(map(str, sorted({lengths.min(), lengths.max()})))
        notes.append(f"A row counts what happened in the {span} days that start with its own.")
    return counting.with_gaps(
        counting.without_silent_days(name, Rows(days, days + lengths, counts), gaps, False), gaps, notes
    )


def _usual_length(name: str, steps: Days) -> int:
    """The days that a row covers, where only the distance between rows shows it."""
    if not len(steps) or steps.min() == 1:
        return 1
    if steps.min() != 7 or (steps % 7).any():
        raise InputError(
            f"{name}: no two rows are on neighbouring days. Set `period` to the days that a row counts, as in "
            f"period = {steps.min()}, or 1 for its own alone. If a row counts all since the one before, set 1 and add "
            f"{option('gaps', 'carried')}."
        )
    warn(
        f"{name}: the rows are a week apart, so each is read as the total of the 7 days from its own on. To confirm "
        "that, set period = 7 (--period 7); for single days, period = 1."
    )
    return 7
