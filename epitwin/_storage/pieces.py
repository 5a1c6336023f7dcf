"""Pieces: Parquet files whose names say which runs they hold and what their hash is.

No list of them is kept, so writing one is a single atomic step, and there is nothing to fall out of step.
"""

from __future__ import annotations

import itertools
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from epispec.errors import InputError, warn
from epitwin._storage import disk

Columns = Mapping[str, NDArray[Any]]
_NAME = re.compile(r"(?:([\w-]+)\.)?(\d{10})-(\d{10})\.([0-9a-f]{16})\.parquet")
_SECONDS_HELD, _BYTES_HELD = 1.0, 8_000_000


@dataclass(frozen=True)
class Piece:
    """The file that holds some numbers of a series, such as runs 0 to 99."""

    path: Path
    series: str
    span: range
    digest: str


class Shelf:
    """The pieces of one job in one directory. Each carries the job's `mark`, its series and its span."""

    def __init__(self, path: Path, mark: str) -> None:
        self.path, self._mark = path, mark
        self.damaged: list[Path] = []
        self._pieces: dict[str, list[Piece]] = {}
        for file in sorted(path.iterdir()) if path.is_dir() else ():
            if found := _NAME.fullmatch(file.name):
                piece = Piece(file, found[1] or "", range(int(found[2]), int(found[3]) + 1), found[4])
                before = self._pieces.setdefault(piece.series, [])
                if self._open(piece) is None or (before and piece.span.start < before[-1].span.stop):
                    self.damaged.append(file)
                else:
                    before.append(piece)

    def pieces(self, series: str | None = "") -> list[Piece]:
        """The sound pieces of a series in order, or with None those of all."""
        lists = self._pieces.values() if series is None else [self._pieces.get(series, [])]
        return sorted(itertools.chain(*lists), key=lambda piece: (piece.series, piece.span.start))

    def gaps(self, count: int, series: str = "") -> list[range]:
        """Which of the first `count` numbers no piece holds."""
        spans = [range(0), *(piece.span for piece in self.pieces(series)), range(count, count)]
        return [gap for a, b in itertools.pairwise(spans) if (gap := range(a.stop, min(b.start, count)))]

    def unbroken(self, series: str = "") -> int:
        """How many numbers from 0 on are there with no gap."""
        return self.gaps(2**62, series)[0].start

    def read(self, piece: Piece, names: Iterable[str] | None = None) -> dict[str, NDArray[Any]]:
        """The columns of a piece, which is checked once more."""
        if (file := self._open(piece)) is None:
            raise InputError(f"{piece.path} is missing or damaged. Run the same job again to mend it.")
        table = file.read(names and list(names), use_threads=False)
        return {name: table[name].to_numpy() for name in table.column_names}

    def put(self, series: str, span: range, columns: Columns) -> None:
        """Write a piece."""
        table = pa.table(dict(columns), metadata={"epitwin": self._label(series, span)})
        whole = {name: "DELTA_BINARY_PACKED" for name, column in columns.items() if column.dtype.kind == "i"}
        sink = pa.BufferOutputStream()
        pq.write_table(table, sink, compression="zstd", use_dictionary=False, column_encoding=whole)
        digest = disk.digest(content := sink.getvalue().to_pybytes())[:16]
        path = self.path / f"{series}.{span[0]:010}-{span[-1]:010}.{digest}.parquet".lstrip(".")
        disk.write(path, content)
        self._pieces.setdefault(series, []).append(Piece(path, series, span, digest))

    def clear_damaged(self) -> None:
        """Remove the pieces that failed their check, so that they are made again."""
        if self.damaged:
            more = f" and {len(self.damaged) - 1:,} more" if len(self.damaged) > 1 else ""
            warn(f"Found damaged: {self.damaged[0]}{more}. What is missing is made again.")
        while self.damaged:
            self.damaged.pop().unlink()

    def _label(self, series: str, span: range) -> str:
        return f"{self._mark} {series} {span.start} {span.stop}"

    def _open(self, piece: Piece) -> pq.ParquetFile | None:
        try:
            content = piece.path.read_bytes()
        except FileNotFoundError:
            return None
        if not (piece.span and disk.digest(content).startswith(piece.digest)):
            return None
        try:
            file = pq.ParquetFile(pa.BufferReader(content))
        except (pa.ArrowException, OSError):
            return None
        label = (file.metadata.metadata or {}).get(b"epitwin")
        return file if label == self._label(piece.series, piece.span).encode() else None


class Writer:
    """Gathers small batches into pieces. Nothing waits much over a second, nor past Ctrl-C or an error."""

    def __init__(self, shelf: Shelf | None) -> None:
        self._shelf = shelf
        self._held: list[tuple[str, range, Columns]] = []
        self._bytes, self._written = 0, time.monotonic()

    def __enter__(self) -> Writer:
        return self

    def __exit__(self, *_: object) -> None:
        self.flush()

    def add(self, series: str, span: range, columns: Columns) -> None:
        """Take a batch."""
        self._held.append((series, span, columns))
        self._bytes += sum(column.nbytes for column in columns.values())
        self.tick()

    def tick(self) -> None:
        """Write what is held, if it is time."""
        if self._bytes >= _BYTES_HELD or time.monotonic() - self._written >= _SECONDS_HELD:
            self.flush()

    def flush(self) -> None:
        """Write what is held, with batches that follow one another in one piece."""
        held = sorted(self._held, key=lambda batch: (batch[0], batch[1].start))
        self._held, self._bytes = [], 0
        while held and self._shelf:
            joined = [held.pop(0)]
            while held and (held[0][0], held[0][1].start) == (joined[-1][0], joined[-1][1].stop):
                joined.append(held.pop(0))
            series, first, names = joined[0]
            columns = {name: np.concatenate([batch[2][name] for batch in joined]) for name in names}
            self._shelf.put(series, range(first.start, joined[-1][1].stop), columns)
            self._written = time.monotonic()
