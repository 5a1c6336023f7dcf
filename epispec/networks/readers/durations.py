"""Weights that are written as lengths of time, as spreadsheets and pandas write them. They count in seconds."""

from __future__ import annotations

import re

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from epispec.files.tables import Table

_DURATION = (
    r"^(?:(?P<d>[0-9]{1,9}) days?,? )?(?P<h>[0-9]{1,9}):(?P<m>[0-5][0-9]):(?P<s>[0-5][0-9](?:\.[0-9]+)?)$"
)
_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}


def holds_durations(table: Table, column: int) -> bool:
    """Whether most of a column's first cells are H:MM:SS. With one colon they may be hours or minutes."""
    cells = table.text(column, 200)
    return 2 * sum(re.match(_DURATION, cell) is not None for cell in cells) > len(cells)


def seconds_in(table: Table, column: int) -> NDArray[np.float64]:
    """A column of H:MM:SS, in seconds."""
    parts = pc.extract_regex(table.cells[column], _DURATION)
    if (row := pc.index(pc.is_null(parts), True).as_py()) >= 0:
        raise table.error(row, column, "is not a length of time. Write it as H:MM:SS, like the others.")
    seconds = np.zeros(len(table))
    for name, each in _SECONDS.items():
        digits = pc.utf8_lpad(pc.struct_field(parts, name), 1, "0")
        seconds += each * pc.cast(digits, "float64").to_numpy()
    return seconds
