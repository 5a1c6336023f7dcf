"""Results as one CSV file, of any length."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO

import pandas as pd

from epispec.errors import InputError
from epispec.scenario import Scenario
from epitwin._display.tables import to_csv
from epitwin._storage.disk import atomically
from epitwin._storage.provenance import input_files


def check_export_path(path: Path, scenario: Scenario | None = None) -> None:
    """Refuse a path that cannot be written to or that the scenario reads, before any time is spent on it."""
    if os.path.isfile(path) and any(map(path.samefile, input_files(scenario))):
        raise InputError(
            f"{path}: the scenario is read from this file, which would be lost. Choose another name."
        )
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder. Name a file, such as {path / 'runs.csv'}.")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path}: there is no folder {path.parent}. Make it first.")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"{path}: you may not write there. Choose another place.")


def write_csv(path: str | os.PathLike[str], parts: Iterable[pd.DataFrame]) -> None:
    """Write frames with the same columns one below the other. The file is whole or absent."""
    import pyarrow as pa
    import pyarrow.csv

    check_export_path(path := Path(path).expanduser())
    with _opened(path) as file:
        for number, part in enumerate(parts):
            if not number:
                file.write(to_csv(part[:0]).encode())
            if all(map(pd.api.types.is_integer_dtype, part.dtypes)):  # ten times as fast as pandas
                table = pa.Table.from_pandas(part, preserve_index=False, nthreads=1)
                pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))
            else:
                file.write(to_csv(part, header=False).encode())


def _opened(path: Path) -> AbstractContextManager[IO[bytes]]:
    """A pipe or a device is written to, where a file is replaced."""
    return path.open("wb") if path.exists() and not path.is_file() else atomically(path.resolve())
