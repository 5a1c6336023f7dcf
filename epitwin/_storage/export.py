"""Results as one CSV file, of any length."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO

import pandas as pd

from epitwin._display.tables import to_csv
from epitwin._storage.disk import atomically
from epitwin._storage.guard import Read, check_output


def write_csv(path: str | os.PathLike[str], parts: Iterable[pd.DataFrame], *read: Read) -> None:
    """Write frames with the same columns one below the other. The file is whole or absent.

    It never replaces one that was `read`: see `check_output`.
    """
    import pyarrow as pa
    import pyarrow.csv

    with _opened(check_output(path, *read)) as file:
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
