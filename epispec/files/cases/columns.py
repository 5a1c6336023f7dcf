"""Which columns of a case series tell the time, which one counts, and which tell several series apart."""

from __future__ import annotations

import re
import shlex
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from epispec.errors import InputError, warn
from epispec.files.tables import Table
from epispec.files.tables.layout import plain_name, words_of
from epispec.files.tables.numbers import MISSING, looks_like_number

DATE = ("date", "dates", "datum", "fecha", "日期", "timestamp", "datetime")
DAY = ("day", "days", "t", "time", "daynumber", "dayno", "step", "tag", "jour", "dia", "día", "giorno")
_UNITS = {
    "fortnight": "biweeks?|fortnights?",
    "week": "(year|iso|epi|mmwr|calendar|kalender|melde)?(weeks?|woche|wk)|semaine|semana|kw",
    "month": "(year|melde)?(months?|monat)|mois|mes",
    "quarter": "quarters?|qtr",
    "year": "(iso|epi|mmwr|melde)?(years?|jahr)|année|año",
    "hour": "hours?",
}
_COUNT = ("cases", "count", "counts", "casecount", "observed", "reported", "reportedcases")
_FLOW = ("newcases", "dailycases", "dailynewcases", "incidence", "new", "newinfections", "onsets")
_LEVEL = ("active", "activecases", "prevalence", "infected", "infectious", "inbed")
_ALSO_CASES = re.compile(
    r"(new|daily|weekly|num(ber)?(of)?)*(positives?|confirmed)(cases|tests|results|count)?|weekly(count|cases)|"
    r"ilitotal|anzahlfall|f(ä|ae)lle(neu)?|casos"
)
_NO_CASES = re.compile(
    "test|negativ|death|todes|recover|genesen|hospital|rate|%|percent|positivity|cum|provider|patients|^neuer|^ist|^id"
)
_NO_COUNTS = {"id", "age", "lat", "long", "lon", "latitude", "longitude", "fips", "zip", "code", "population"}
_PLACES = re.compile("location|entity|countr|region|state|province|name|land")
KNOWN = (*DATE, *DAY, *_COUNT, *_FLOW, *_LEVEL, "week", "month", "year", "value", "n", "y", "onset", "caseid")
"""Names that help to find the header."""
YEAR_AND_NUMBER = re.compile(r"((?:18|19|20)\d\d)(?:[-/_ ]?(?:K?W|week ?|M)|[-/_]|(?=\d\d$))(\d\d?)", re.I)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_PART = re.compile(rf"(?:week|wk|k?w|day|q) ?(\d{{1,4}})|({'|'.join(MONTHS)})[a-z]*\.?", re.I)
NAMED_MONTH = re.compile(
    r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?[- /]\d{4}|\d\d?/\d{4}", re.I
)


@dataclass
class Columns:
    """`count` is None where each row is one case. `questions` are the choices that only the user can make."""

    clock: list[int]
    count: int | None
    length: int | None = None
    """The column that gives each row's days, as `read_cases` writes it."""
    questions: list[str] = field(default_factory=list)


def option(name: str, value: str) -> str:
    """An option as Python and the command line spell it."""
    return f'{name} = "{value}" (--{name.replace("_", "-")} {shlex.quote(value)})'


def unit_of(name: str) -> str | None:
    """The unit of time other than the day that a column's name speaks of, as in "Epi week" or "year_week"."""
    words = [word for word in words_of(name) if word not in ("number", "no", "nr", "num", "of", "index")]
    if len(words) > 3 or {"cases", "count", "per", "day", "last", "rate", "total", "avg"}.intersection(words):
        return None
    spellings = [*words, "".join(words)]
    return next(
        (unit for unit, form in _UNITS.items() if any(re.fullmatch(form, w) for w in spellings)), None
    )


def holds_periods(table: Table, at: int) -> bool:
    """Whether a column has cells such as 2024-W05, 2024-05 or May 2024."""
    cells = [cell for cell in table.text(at, 20) if cell]
    if not cells or (cells[0].isdigit() and unit_of(table.names[at]) not in ("week", "month")):
        return False
    return all(YEAR_AND_NUMBER.fullmatch(cell) or NAMED_MONTH.fullmatch(cell) for cell in cells)


def with_numbered_parts(table: Table) -> Table:
    """With numbers for cells such as "Week 3" or "March", in a column that is named for that unit of time."""
    cells = list(table.cells)
    for at, name in enumerate(table.names):
        if (unit_of(name) or plain_name(name) in DAY) and _NAMED_PART.fullmatch(table.text(at, 1)[0]):
            found = [(cell, _NAMED_PART.fullmatch(cell)) for cell in table.text(at)]
            numbers = [
                cell if not part else part[1] or str(MONTHS.index(part[2].lower()) + 1)
                for cell, part in found
            ]
            cells[at] = pa.chunked_array([numbers], cells[at].type)
    return replace(table, cells=tuple(cells))


def find_columns(
    table: Table, column: str | None, date_column: str | None, observed: str, flow: bool
) -> Columns:
    """The columns that the user names, and the others by their names and cells."""
    kinds = {at: kind for at in range(table.width) if (kind := _kind(table, at)) != "empty"}
    if not kinds:
        raise InputError(f"{table.name} has no column of counts: every cell is blank.")
    counted, timed = (None if name is None else table.position(name) for name in (column, date_column))
    dates = [at for at, kind in kinds.items() if kind == "date"]
    numbers = [at for at, kind in kinds.items() if kind == "number" and _may_count(table, at)]
    if counted is not None and (counted == timed or counted in dates):
        if timed is None and (amounts := [at for at in numbers if names_cases(table.names[at])]):
            warn(
                f"{table.name}: each row was counted as one case. To confirm that, add "
                f"{option('date_column', table.names[counted])}. If {table.names[amounts[0]]!r} holds the counts, "
                f"give that as `column`."
            )
        return Columns([counted], None)
    if counted is None and dates and not numbers and _lists_cases(table, dates, kinds):
        if timed is None and len(dates) > 1:
            raise InputError(
                f"{table.name} is a line list with several dates: {', '.join(table.names[at] for at in dates)}. "
                f"Say by which its rows are counted, as in {option('column', table.names[dates[0]])}."
            )
        return Columns([dates[0] if timed is None else timed], None)
    names = [plain_name(name) for name in table.names]
    if {"start", "days"} <= set(names) and timed is None and table.width > 2:
        found = Columns([names.index("start")], None, names.index("days"))
    else:
        found = _clock(table, {at: kind for at, kind in kinds.items() if at != counted}, timed)
    found.count = _count(table, kinds, found, observed, flow) if counted is None else counted
    repeats = bool(dates) and pc.count_distinct(table.cells[dates[0]]).as_py() < len(table)
    if found.questions and counted is None and repeats and not any(map(names_cases, table.names)):
        found.questions[:0] = [
            f"If each row is one case, set {option('column', table.names[dates[0]])}. If not:"
        ]
    return found


def keys_of(table: Table, days: NDArray[np.int64], others: list[int]) -> list[int]:
    """A few of these columns that tell the rows of one day apart, with names of places first."""
    keys: list[int] = []
    rows = pd.factorize(days)[0]
    words = [at for at in others if _kind(table, at) == "text"]
    codes = [at for at in others if at not in words and _NO_COUNTS.intersection(words_of(table.names[at]))]
    words.sort(
        key=lambda at: not _PLACES.search(table.names[at].lower()) or "code" in table.names[at].lower()
    )
    codes += [
        at for at in others if re.search("group|region|district|site|zone|area", table.names[at].lower())
    ]
    for candidates in (words[:20], codes[:20]):
        values = {at: pd.factorize(table.cells[at].to_pandas())[0] for at in candidates}
        while values and len(keys) < 4 and rows.max() + 1 < len(table):
            split = {at: pd.factorize(rows << 32 | cells)[0] for at, cells in values.items()}
            best = max(split, key=lambda at: int(split[at].max()))
            if split[best].max() == rows.max():
                break
            keys.append(best)
            rows = split[best]
    return keys


def _kind(table: Table, at: int) -> str:
    """Judged by the cells that are filled, since a place's first months are often blank."""
    kind = table.kind(at)
    if kind == "empty" and len(table) > 200:
        filled = np.flatnonzero(pc.not_equal(table.cells[at], "").to_numpy())
        return table.select([at]).take(filled[:200]).kind(0)
    if kind == "number" and re.search("date|datum|onset", table.names[at].lower()):
        serials = [re.fullmatch(r"[34]\d{4}(\.\d+)?|20\d{6}|", cell) for cell in table.text(at, 200)]
        return "date" if all(serials) else kind  # as a spreadsheet or a database keeps it
    if kind == "text":
        cells = [
            cell for cell in table.text(at, 200) if cell.casefold() not in MISSING and not is_withheld(cell)
        ]
        return "number" if cells and all(map(looks_like_number, cells)) else kind
    return kind


def is_withheld(cell: str) -> bool:
    """Whether a cell stands for a count that is not published."""
    return re.fullmatch(r"[xX*]|\.\.+|[<≤]=? ?\d+|(?i:suppressed)", cell) is not None


def _may_count(table: Table, at: int) -> bool:
    return _NO_COUNTS.isdisjoint(words_of(table.names[at])) and not unit_of(table.names[at])


def names_cases(name: str) -> bool:
    return plain_name(name) in (*_COUNT, *_FLOW, *_LEVEL) or bool(_ALSO_CASES.fullmatch(plain_name(name)))


def _lists_cases(table: Table, dates: list[int], kinds: dict[int, str]) -> bool:
    if any(map(names_cases, table.names)):
        return False
    describes = any(not _NO_COUNTS.isdisjoint(words_of(table.names[at])) for at in kinds)
    return describes or len(dates) > 1 or pc.count_distinct(table.cells[dates[0]]).as_py() < len(table)


def _clock(table: Table, kinds: dict[int, str], timed: int | None) -> Columns:
    """The column that tells the time, or those of a year and its parts, or none for counts alone."""
    names = {plain_name(table.names[at]): at for at in reversed(kinds)}
    units = {unit_of(table.names[at]): at for at in reversed(kinds) if kinds[at] == "number"}
    if timed is not None:
        has_year = "year" in units and timed in (units.get("week"), units.get("month"))
        return Columns(
            [units["year"], timed] if has_year and not holds_periods(table, timed) else [timed], None
        )
    parts = [names[name] for name in ("year", "month", "day") if name in names]
    dates = [at for at, kind in kinds.items() if kind == "date"]
    if len(parts) == 3 and (not dates or (len(dates) == 1 and _spell_alike(table, dates, parts))):
        return Columns(parts, None)  # which, unlike 01/02/2024, leave no doubt
    if dates:
        for wanted in ("|".join(DATE), ".*(start|begin|from|commenc).*"):
            if len(named := [at for at in dates if re.fullmatch(wanted, plain_name(table.names[at]))]) == 1:
                return Columns(named, None)
        question = (
            f"It has several columns of dates: {', '.join(table.names[at] for at in dates)}. Say which tells the "
            f"time, as in {option('date_column', table.names[dates[0]])}."
        )
        return Columns(dates[:1], None, questions=[question] * (len(dates) > 1))
    for name in (*DAY, *DATE):
        if name in names and (kinds[names[name]] == "number" or name in DATE):
            return Columns([names[name]], None)
    if periods := [at for at in kinds if holds_periods(table, at)]:
        return Columns(periods[:1], None)
    for unit in _UNITS:
        if unit in units:
            has_year = "year" in units and unit in ("week", "month", "quarter")
            return Columns([units["year"], units[unit]] if has_year else [units[unit]], None)
    filled = [at for at in range(table.width) if at in kinds or _kind(table, at) != "empty"]
    if len(filled) == 1:
        return Columns([], None)
    if filled[0] in kinds or len(kinds) == 1:
        return Columns([min(kinds)], None)
    raise InputError(f"{table.name} has no column of days or dates. Name it with `date_column`.")


def _spell_alike(table: Table, *sides: list[int]) -> bool:
    """Whether some columns hold the same numbers as some others, in the first row."""
    one, other = (
        sorted(map(int, re.findall("[0-9]{1,9}", " ".join(table.text(at, 1)[0] for at in side))))
        for side in sides
    )
    return one == other


def _count(table: Table, kinds: dict[int, str], columns: Columns, observed: str, flow: bool) -> int:
    others = [at for at in kinds if at not in (*columns.clock, columns.length)]
    numbers = [at for at in others if kinds[at] == "number"]
    found = [at for at in numbers if _may_count(table, at) and plain_name(table.names[at]) not in DAY]
    if not (found := found or numbers or others[-1:]):
        raise InputError(
            f"{table.name} has no column of counts. Give a day or a date and a count in each row."
        )
    rivals = [
        at
        for at in found
        if _ALSO_CASES.fullmatch(plain_name(table.names[at])) or not _NO_CASES.search(table.names[at].lower())
    ]
    own = _FLOW if flow else _LEVEL
    for chosen in (
        [at for at in numbers if table.names[at] == observed],
        found,
        [at for at in found if plain_name(table.names[at]) == plain_name(observed) != ""],
        [at for at in found if plain_name(table.names[at]) in (*own, *_COUNT)],
        [at for at in rivals if flow and len(rivals) == 1 and names_cases(table.names[at])],
    ):
        if len(chosen) == 1:
            label = table.names[chosen[0]]
            if not flow and plain_name(label) in _FLOW and label != observed:
                warn(
                    f"{table.name}: {label} sounds like new cases, and {observed} counts the people there at one "
                    f'time. For new cases, observe "infections" or a flow such as "E->I"; if it is a level, set '
                    f"{option('column', label)}."
                )
            return chosen[0]
    lower = {at: table.names[at].lower() for at in rivals or found}
    likely = max(
        lower, key=lambda at: len(re.findall("new_|_new|neu|case|positive|confirmed", lower[at])) > 0
    )
    columns.questions.append(
        f"It has several columns of counts: {', '.join(table.names[at] for at in found[:30])}. Say which with "
        f"`column`, as in {option('column', table.names[likely])}."
    )
    return likely
