"""Where a table starts, and whether it has a header, judged from its first rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from epispec.files.tables.dates import looks_like_date
from epispec.files.tables.numbers import MISSING, looks_like_number

SAMPLE_ROWS = 200
_TITLE_ROWS = 30
_UNIT = re.compile(
    r"\(.*\)|\[.*\]|[-n%#]|[ymd]{2,4}([-/.][ymd]{2,4}){2}|(per|number of|no\.? of) .*|"
    r"(id|text|name|date|unit|number|count|person|people|day|week|year|sec|second|min|minute|hour)s?",
    re.IGNORECASE,
)


class Row(NamedTuple):
    """The trimmed cells of a row, and the line that it starts on."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    """A table's header, how many rows of title stand above it, and the position of its first row of data."""

    header: list[str] | None
    titles: int
    start: int


def plain_name(text: str) -> str:
    """A column's name without its letter case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", text.casefold())


def words_of(name: str) -> list[str]:
    """The words in a name such as "CourseID" or "first_name", in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).casefold())


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, as names of columns seldom are."""
    return looks_like_number(cell) or looks_like_date(cell)


def find_layout(
    rows: Sequence[Row],
    known: Collection[str],
    header: bool | None,
    header_if: Callable[[list[str]], bool] | None = None,
) -> Layout:
    """The layout of a table that starts with these rows. `known` holds plain names of expected columns."""
    later = [row.cells for row in rows[len(rows) // 2 :]]
    width = Counter(len(cells) for cells in reversed(later)).most_common(1)[0][0]
    filled = max(sum(map(bool, cells)) for cells in later)
    valued = [column for column in range(min(width, 50)) if _holds_values(later, column)]

    def has_words_for_values(cells: list[str]) -> bool:
        return any(cell and not is_value(cell) for cell in (cells[c] for c in valued if c < len(cells)))

    def is_title(position: int) -> bool:
        cells = rows[position].cells
        words = [cell for cell in cells if cell]
        if is_value(words[0]) and (len(words) == 1 or not has_words_for_values(cells)):
            return False
        if words[0].endswith(":"):
            return True
        if len(words) == 1 and filled > 1:  # but not the header ",cases" of a series, or a row with gaps
            recurs = any(words[0] in row.cells for row in rows[position + 1 :])
            return not recurs and (bool(cells[0]) or filled > 2)
        stands_apart = rows[position + 1].line > rows[position].line + 1
        if len(cells) == width - 1 and not stands_apart:  # R leaves out the header of the row names
            below = rows[position + 1].cells
            return has_words_for_values(below) and not any(map(is_value, below))
        return len(cells) != width and (has_words_for_values(cells) or (stands_apart and not valued))

    titles = 0
    while titles < min(_TITLE_ROWS, len(rows) - 1) and is_title(titles):
        titles += 1
    plain_titles = titles  # with no header below it, "Ann," is a row with a gap
    while plain_titles and 0 not in valued and len(rows[plain_titles - 1].cells) == width:
        if rows[plain_titles].line > rows[plain_titles - 1].line + 1:
            break
        plain_titles -= 1
    if header is False:
        return Layout(None, plain_titles, plain_titles)

    best, most = None, 0
    for position, (_, cells) in enumerate(rows[:_TITLE_ROWS]):
        if valued and position >= titles and _holds_only_values(cells, valued) and len(cells) == width:
            break
        names = [cell for cell in cells if plain_name(cell) in known]
        is_near_top = position == 0 or position <= min(titles + 2, len(rows) - 2)
        if header_if and best is None and is_near_top and len(cells) >= width and header_if(cells):
            best, most = position, len(cells)
        needed = 1 if position == titles else 2
        if len(names) >= needed and len(names) > most and not any(map(is_value, cells)):
            below = {cell for row in rows[position + 1 :] if row.cells != cells for cell in row.cells}
            if sum(map(bool, cells)) >= min(filled, 2) and not below.issuperset(names):
                best, most = position, len(names)
    if best is not None:
        return _headed(rows, best, known, valued)

    first = rows[titles].cells
    if header or _is_header(first, [row.cells for row in rows[titles + 1 :]], width, valued):
        return _headed(rows, titles, known, valued)
    return Layout(None, plain_titles, plain_titles)


def _headed(rows: Sequence[Row], position: int, known: Collection[str], valued: list[int]) -> Layout:
    """With this row as the header, and with a row of units or a second row of names if there is one."""
    names = rows[position].cells
    if position + 2 < len(rows) and _is_second_row(names, rows[position + 1].cells, known, valued):
        lower = rows[position + 1].cells
        are_units = all(not cell or _UNIT.fullmatch(cell) for cell in lower)
        return Layout(names if are_units else _stacked(names, lower), position, position + 2)
    if position and len(set(names) - {""}) < sum(map(bool, names)):  # the row above may tell them apart
        upper = rows[position - 1].cells
        stacked = _stacked(upper, names)
        if len(upper) == len(names) == len(set(stacked)) and not any(map(is_value, upper)):
            return Layout(stacked, position - 1, position + 1)
    return Layout(names, position, position + 1)


def _is_second_row(names: list[str], cells: list[str], known: Collection[str], valued: list[int]) -> bool:
    """Whether a row has words where the others have values, and holds nothing that could be somebody."""
    if cells == names or len(cells) > len(names) or any(map(is_value, cells)):
        return False
    if not cells[0] and set(cells) == {"", "-"}:  # the units of columns that have none
        return True
    if not any(cell.casefold() not in MISSING for at, cell in enumerate(cells) if at in valued):
        return False
    labels = {at for at, cell in enumerate(cells) if _UNIT.fullmatch(cell) or plain_name(cell) in known}
    labels -= {at for at in labels if len(cells[at]) < 2}
    rest = [cell for at, cell in enumerate(cells) if at not in labels and at not in valued]
    return not any(rest) and bool(labels or not cells[0])


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    """Names from two rows. A merged cell of the upper one stands over the empty cells to its right."""
    names, over = [], ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        over = above or over
        names.append(f"{over} {below}".strip() if below else above)
    return names


def _is_header(first: list[str], rest: list[list[str]], width: int, valued: list[int]) -> bool:
    """Whether a row with no known names is a header: words above values, or the labels of a matrix."""
    if not rest:
        return False
    labels = [cells[0].casefold() for cells in rest]
    top = [cell.casefold() for cell in first]
    if len(labels) > 1 and valued[-min(width - 1, 49) :] == list(range(1, min(width, 50))):
        if len(first) == width - 1 > 1 and top[: len(labels)] == labels:
            return True
        if not is_value(first[0]) and 2 * len(set(top[1:]) & set(labels)) > len(labels):
            return True
    if not first[0] and first[1:] == [str(number) for number in range(len(first) - 1)] and all(labels):
        return True  # pandas, with no names for its columns
    if any(map(is_value, first)):
        return False
    if not first[0] and all(first[1:]) and all(labels):
        return True
    if not any(top[column] not in MISSING for column in valued if column < len(top)):
        return False
    recurring = set(filter(None, first)).intersection(cell for cells in rest for cell in cells)
    return not recurring or len(recurring) > 2


def _holds_values(rows: list[list[str]], column: int) -> bool:
    cells = [cells[column] for cells in rows if column < len(cells) and cells[column]]
    return bool(cells) and sum(map(is_value, cells)) > 0.6 * len(cells)


def _holds_only_values(cells: list[str], columns: list[int]) -> bool:
    """Whether a row is plainly data, so that no header can stand below it."""
    return all(column < len(cells) and looks_like_number(cells[column]) for column in columns)
