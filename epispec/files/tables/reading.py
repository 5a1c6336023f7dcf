"""From a file or a DataFrame to a `Table`."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epispec.errors import InputError, warn
from epispec.files.spreadsheet import from_literal
from epispec.files.tables import limits
from epispec.files.tables.layout import SAMPLE_ROWS, Layout, Row, find_layout, is_value, plain_name
from epispec.files.tables.splitting import (
    SEPARATORS,
    Grid,
    comment_pattern,
    find_separator,
    grid_of,
    split_at_stray_spaces,
    split_body,
    split_rows,
)
from epispec.files.tables.table import SHEET_ERROR, Table
from epispec.files.tables.unpacking import Content, Options, unpack
from epispec.files.tables.workbook import sheet_rows

_LayOut = Callable[[Sequence[Row]], Layout]
_FOOTER_ROWS = 30
_REMARK = re.compile(
    r"(total|source|note|generated|printed|exported|downloaded|end of)s? |page \d|\*|-{3}|©|[^:]{1,40}:( |$)|"
    r"\d[\d,.]* [a-z]+s\b|(\S+ ){5}",
    re.IGNORECASE,
)


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame | pd.Series[Any] | Content,
    *,
    known: Iterable[str] = (),
    header: bool | None = None,
    name: str = "the DataFrame",
    options: Options | None = None,
    header_if: Callable[[list[str]], bool] | None = None,
) -> Table:
    """Read delimited text or xlsx, packed or not, or take a DataFrame, which messages call `name`.

    `known` lists names that columns are likely to have, which helps to find a header among text and under
    a title, and `header_if` can tell a header by its cells. `header` says outright whether there is one.
    `options` holds the user's `sheet` and `encoding`. A table with a header may have no rows.
    """
    if isinstance(source, pd.DataFrame | pd.Series):
        if given := [key for key, value in (options or {}).items() if value is not None]:
            raise InputError(f"`{given[0]}` is for a file, and would have no effect on {name}. Leave it out.")
        return _from_frame(pd.DataFrame(source), name)
    if not isinstance(source, str | os.PathLike | Content):
        raise InputError(f"A table is a path or a DataFrame, and this is a {type(source).__name__}.")
    content = source if isinstance(source, Content) else unpack(source, options)
    words = {plain_name(word) for word in known}
    lay_out = partial(find_layout, known=words, header=header, header_if=header_if)
    return (
        _from_workbook(content, lay_out)
        if content.is_workbook
        else _from_text(content, words, header, lay_out)
    )


def _from_text(content: Content, known: Collection[str], header: bool | None, lay_out: _LayOut) -> Table:
    name, data = content.name, content.as_utf8()
    separator = None
    if declared := re.match(rb'"?sep=([,;|\t])"?[,;]*(?=\n)', data, re.IGNORECASE):
        separator, data = declared[1].decode(), data[declared.end() :]
    head = _head(data, name)
    filled = [line.strip(" \n") for line in head if line.strip()]
    comment = comment_pattern([line.strip() for line in filled])
    sample = [line for line in filled if not re.match(comment, line.strip())]
    if not sample:
        raise InputError(f"{name} is empty: it has no rows of data.")
    separator = separator or find_separator(sample)
    rows: list[Row] = []
    try:
        rows.extend(row for row in split_rows("".join(head), 1, separator, comment, name) if row.cells)
    except InputError:
        if not rows:  # otherwise the sample may have ended inside a cell, and the whole text will tell
            raise
    if not rows:
        raise InputError(f"{name} is empty: it has no rows of data.")
    layout = lay_out(rows)
    if layout.start < len(rows):
        first_line = rows[layout.start].line
    else:
        first_line = rows[-1].line + 1 + "".join(rows[-1].cells).count("\n")
    above = head[: first_line - 1]
    remarks = [line.strip() for line in above if re.match(comment, line.strip())]
    if layout.header is None and header is not False and remarks:
        layout = _commented_header(layout, remarks[-1], separator, len(rows[layout.start].cells), known)
    offset = min(len(data), len("".join(above).encode()))
    grid = split_body(data, offset, first_line, separator, comment, len(rows[-1].cells), name)
    spaced = (
        split_at_stray_spaces(grid, data, offset, first_line, comment, name) if separator == "\t" else None
    )
    grid = (spaced or grid)._replace(comments=grid.comments + len(remarks))
    heading = rows[layout.titles].line if layout.start > layout.titles else first_line - 1
    below = len("".join(head[:heading]).encode()) if layout.header else 0
    _warn_of_doubtful_comment(data, below, separator, comment, grid, name)
    notes = [
        *content.notes,
        f"Read as text separated by {SEPARATORS[separator]}{' or spaces' * bool(spaced)}.",
    ]
    return _table(name, grid, layout, rows, notes, separator)


def _head(data: bytes, name: str) -> list[str]:
    """The first lines, up to a sample's worth of those that are neither empty nor plainly comments."""
    stream, rows = io.BytesIO(data), 0
    lines: list[str] = []
    for line in islice(iter(lambda: stream.readline(limits.LINE_BYTES + 1), b""), 100_000):
        if len(line) > limits.LINE_BYTES:
            raise InputError(
                f"{name}, line {len(lines) + 1}: this is longer than {limits.LINE_BYTES:,} bytes, the limit "
                "for a row of a table."
            )
        lines.append(line.decode())
        rows += bool(line.strip(b" \t\n,;")) and not line.startswith((b"# ", b"% "))
        if rows >= SAMPLE_ROWS or (rows > 8 and stream.tell() > 200_000):
            break
    return lines


def _commented_header(
    layout: Layout, line: str, separator: str, width: int, known: Collection[str]
) -> Layout:
    """The layout with a header such as "# source,target", if the last comment is one."""
    cells = [
        cell.strip(' "') for cell in line.lstrip("#%/ \t").split(None if separator == " " else separator)
    ]
    are_names = separator != " " and width > 2 and all(re.fullmatch(r"[^\W\d]\S*", cell) for cell in cells)
    if separator != " " and len(cells) == width and line.startswith(f"#{separator}") and not cells[0]:
        return replace(layout, header=["#", *cells[1:]]) if all(cells[1:]) else layout  # it numbers the rows
    needed = 1 if are_names else max(min(2, width), width / 2)
    if len(cells) == width and sum(plain_name(cell) in known for cell in cells) >= needed:
        return replace(layout, header=cells)
    return layout


def _warn_of_doubtful_comment(
    data: bytes, offset: int, separator: str, comment: str, grid: Grid, name: str
) -> None:
    """A line such as "#12,7" may be a row that was switched off, or a row whose first id starts with #."""
    if not grid.comments or not re.match(comment, "#1") or len(grid.columns) < 2:
        return
    cell = f"[^\\s{separator}]+"
    row = re.compile(
        f"^[#%]\\w{cell[:-1]}*(?:[{separator}]{cell}){{{len(grid.columns) - 1}}}$".encode(), re.M
    )
    if found := row.search(data, offset, offset + 10_000_000):
        line = data.count(b"\n", 0, found.start()) + 1
        if fault := re.match(SHEET_ERROR, found[0].decode()):
            raise InputError(f"{name}, line {line}: {fault[0]} is a spreadsheet's error. Mend the cell.")
        warn(
            f"{name}, line {line}: {found[0].decode()[:60]!r} was skipped as a comment. If it is a row, put "
            "its first cell in quotation marks."
        )


def _from_workbook(content: Content, lay_out: _LayOut) -> Table:
    sheet, rows = sheet_rows(content)
    comment = re.compile(comment_pattern([" ".join(row.cells).strip() for row in rows[:SAMPLE_ROWS]]))
    kept = [row for row in rows if not (comment.match(row.cells[0]) and not any(row.cells[1:]))]
    if not kept:
        raise InputError(f"{content.name} is empty: it has no rows of data.")
    margin = min(next(at for at, cell in enumerate(row.cells) if cell) for row in kept)
    kept = [Row(line, cells[margin:]) for line, cells in kept]
    width = max(len(row.cells) for row in kept[:SAMPLE_ROWS])
    sample = [Row(line, cells + [""] * (width - len(cells))) for line, cells in kept[:SAMPLE_ROWS]]
    layout = lay_out(sample)
    grid = grid_of(kept[layout.start :], content.name)._replace(comments=len(rows) - len(kept))
    return _table(content.name, grid, layout, sample, [*content.notes, f"Read the sheet {sheet!r}."], None)


def _table(
    name: str, grid: Grid, layout: Layout, sample: list[Row], notes: list[str], separator: str | None
) -> Table:
    """The table, without empty rows and columns, repeats of its header, or a closing row of totals."""
    columns, lines = list(grid.columns), grid.lines
    header = layout.header and [from_literal(cell) for cell in layout.header]
    if grid.comments:
        notes.append(f"Skipped {grid.comments:,} comment line(s).")
    if layout.titles:
        title = " ".join(cell for cell in sample[0].cells if cell)
        notes.append(f"Skipped {layout.titles} line(s) of title, from {title[:60]!r} on.")
    if layout.header and layout.start > layout.titles + 1:
        notes.append("The header takes two rows.")
    notes.append(f"The header is {', '.join(header)[:200]}." if header else "There is no header.")
    if not columns:
        columns = [pa.chunked_array([], pa.string()) for _ in header or ()]

    for unwanted in [[""] * len(columns)] + ([layout.header] if layout.header else []):
        if len(lines) and pc.index(columns[0], unwanted[0]).as_py() >= 0:
            same = reduce(pc.and_, [pc.equal(c, cell) for c, cell in zip(columns, unwanted, strict=False)])
            kept = pc.invert(same)
            columns, lines = [column.filter(kept) for column in columns], np.asarray(lines)[kept.to_numpy()]
    if footer := _footer_rows(columns):
        notes.append(
            f"Skipped {footer} line(s) of remarks at the end, from {columns[0][-footer].as_py()[:60]!r} on."
        )
        columns, lines = [column[:-footer] for column in columns], lines[:-footer]
    if len(lines) > 2 and _ends_in_totals(columns):
        notes.append(f"Skipped the totals on line {lines[-1]}.")
        columns, lines = [column[:-1] for column in columns], lines[:-1]

    def is_empty(column: pa.ChunkedArray) -> bool:
        return not (len(column) and column[0].as_py()) and not pc.max(pc.binary_length(column)).as_py()

    while columns and is_empty(columns[-1]) and not any((header or [])[len(columns) - 1 :]):
        columns.pop()
    if header:
        if len(header) == len(columns) - 1 and _has_row_names(columns):
            header.insert(0, "")
        if len(columns) > len(header):
            longer = reduce(pc.or_, [pc.not_equal(column, "") for column in columns[len(header) :]])
            raise InputError(
                f"{name}, line {lines[pc.index(longer, True).as_py()]}: this row has more cells than the "
                f"{len(header)} of the header. Name every column, and put a cell that holds the separator "
                "in quotation marks."
            )
        while len(header) > len(columns) and not header[-1]:
            header.pop()
        columns += [
            pa.chunked_array([pa.repeat("", len(lines)).cast(columns[0].type)])
            for _ in header[len(columns) :]
        ]
    while columns and is_empty(columns[0]) and not (header and header[0]):
        columns, header = columns[1:], header and header[1:]
    if not columns:
        raise InputError(f"{name} is empty: it has no rows of data.")
    return Table(name, tuple(header) if header else None, tuple(columns), lines, tuple(notes), separator)


def _has_row_names(columns: list[pa.ChunkedArray]) -> bool:
    """Whether full rows start with names of their own, for which R writes no header."""
    rows = len(columns[0])
    return (
        rows > 1 and pc.index(columns[-1], "").as_py() < 0 and pc.count_distinct(columns[0]).as_py() == rows
    )


def _footer_rows(columns: list[pa.ChunkedArray]) -> int:
    """How many rows at the end are lone remarks, such as "Source: ..." or "360 pupils", and unlike those above."""
    tail = list(zip(*(column[-_FOOTER_ROWS:].to_pylist() for column in columns), strict=True))
    count = 0
    while len(columns) > 1 and count < len(tail) and _is_remark(tail[-count - 1]):
        count += 1
    return count if count < len(tail) and not _is_remark(tail[-count - 1][:1]) else 0


def _is_remark(cells: Sequence[str]) -> bool:
    first, filled = cells[0], sum(map(bool, cells))
    return (filled == 1 and bool(_REMARK.match(first)) and not is_value(first)) or (
        filled == 2 and first.endswith(":")
    )


def _ends_in_totals(columns: list[pa.ChunkedArray]) -> bool:
    """Whether the last row is named "Total", and cannot be somebody or something of that name."""
    name, *cells = (column[-1].as_py() for column in columns)
    if plain_name(name) not in ("total", "totals", "grandtotal", "sum") or not all(
        is_value(c) for c in cells if c
    ):
        return False
    if is_value(columns[0][-2].as_py().rstrip("+")) or not all(cells):
        return True
    try:
        numbers = [pc.cast(column, pa.float64()).to_numpy() for column in columns[1:]]
    except pa.ArrowInvalid:
        return False
    return bool(numbers) and all(np.isclose(values[:-1].sum(), values[-1], rtol=1e-3) for values in numbers)


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    """A frame's cells as text. Its index is a column too, unless it is unnamed whole numbers."""
    named = not frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    header = [str(column).strip() if named else "" for column in frame.columns]
    columns: list[Any] = [column for _, column in frame.items()]
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        header[:0] = [str(level or "") for level in frame.index.names]
        columns[:0] = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    if not frame.shape[1]:
        raise InputError(f"{name} is empty: it has no columns.")
    cells = tuple(_as_text(column) for column in columns)
    return Table(name, tuple(header) if any(header) else None, cells, range(1, len(frame) + 1))


def _as_text(column: Any) -> pa.ChunkedArray:
    if (
        pd.api.types.is_float_dtype(column)
        and (column.dropna() % 1 == 0).all()
        and not (abs(column) > 2**53).any()
    ):
        column = column.astype("Int64")
    try:
        texts = pc.cast(pa.array(column, from_pandas=True), pa.large_string())
        if pd.api.types.is_timedelta64_dtype(column):
            texts = pc.cast(
                pa.array(pd.Series(column).dt.total_seconds(), from_pandas=True), pa.large_string()
            )
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        missing = pd.isna(column)
        cells = [
            "" if gap else str(cell).encode(errors="replace")
            for cell, gap in zip(column, missing, strict=True)
        ]
        texts = pa.array(cells, pa.large_string())
    texts = pc.utf8_trim_whitespace(texts.fill_null(""))
    return texts if isinstance(texts, pa.ChunkedArray) else pa.chunked_array([texts])
