"""What a command found, as files: findings.json, tables in Parquet and CSV, and pictures in PNG."""

from __future__ import annotations

import io
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from epispec.errors import InputError
from epitwin._display.findings import Findings, LongTable, Table
from epitwin._display.tables import plain, to_csv
from epitwin._storage import disk, provenance
from epitwin._storage.folder import PathLike, as_path, hold, read_manifest

FINDINGS = "findings.json"


@dataclass(frozen=True)
class StoredPicture:
    """A figure as the bytes of a PNG file."""

    name: str
    caption: str
    png: bytes


@dataclass(frozen=True)
class StoredFindings:
    """Findings as plain data. All of its text may come from a user, and must be shown as text."""

    kind: str
    title: str
    answer: Sequence[str]
    notes: Sequence[str]
    tables: Sequence[Table]
    """Those that are shown, unless all were asked for."""
    pictures: Sequence[StoredPicture]
    values: Mapping[str, Any]
    scenario: Mapping[str, Any] | None
    """In the shape of a scenario file, with any built-in model and settings merged in."""
    parameters: Mapping[str, float]
    """The value that each parameter came to."""
    seed: int | None
    settings: Mapping[str, Any]
    command: str | None
    """The command line that gives these findings again, seed included, quoted for a shell."""
    versions: Mapping[str, str]
    inputs: Mapping[str, str]
    """The SHA-256 of each input file, by its path."""


def store_findings(findings: Findings, folder: PathLike, command: Sequence[str] | None = None) -> None:
    """Put findings in a folder, in place of any that the same job left there."""
    with hold(folder, findings.kind, findings.scenario, findings.seed) as held:
        held.save(**({} if findings.seed is None else {"seed": findings.seed}))
        path = held.path
        earlier = _files_of(disk.read_json(path / FINDINGS)) if (path / FINDINGS).exists() else set()
        tables = zip(findings.tables, _file_names(table.name for table in findings.tables), strict=True)
        pictures = []
        for picture, name in zip(
            findings.pictures, _file_names(p.name for p in findings.pictures), strict=True
        ):
            picture.draw().savefig(image := io.BytesIO(), format="png", dpi=180)
            entry = {"name": picture.name, "caption": picture.caption, "file": f"pictures/{name}.png"}
            pictures.append(entry | {"sha256": disk.write(path / entry["file"], image.getvalue())})
        record = {
            **{key: plain(getattr(findings, key)) for key in ("kind", "title", "seed", "settings", "values")},
            "answer": list(findings.answer),
            "notes": list(findings.notes),
            "tables": [_store_table(table, path, f"tables/{name}") for table, name in tables],
            "pictures": pictures,
            "command": command and list(command),
            "versions": provenance.versions(),
        }
        disk.write_json(path / FINDINGS, record)
        for name in earlier - _files_of(record):
            disk.inside(path, name).unlink(missing_ok=True)


def read_findings(folder: PathLike, *, every_table: bool = False) -> StoredFindings:
    """The findings in a folder, with every file checked against its hash."""
    import pyarrow.parquet as pq

    manifest = read_manifest(path := as_path(folder))
    if not (path / FINDINGS).exists():
        raise InputError(
            f"{path}: it has no findings yet. `epitwin {manifest['kind']}` with this --out finishes it."
        )
    record = disk.read_json(path / FINDINGS) or {}
    try:
        tables = []
        for entry in record["tables"]:
            if entry["shown"] or every_table:
                content = disk.read_checked(path, entry["file"], entry["sha256"])
                frame = (
                    pq.ParquetFile(io.BytesIO(content))
                    .read(use_threads=False)
                    .to_pandas(ignore_metadata=True)
                )
                frame = frame.set_index(entry["index"]) if entry["index"] else frame
                tables.append(Table(str(entry["name"]), str(entry["caption"]), frame, entry["shown"]))
        return StoredFindings(
            kind=str(record["kind"]),
            title=str(record["title"]),
            answer=[str(line) for line in record["answer"]],
            notes=[str(line) for line in record["notes"]],
            tables=tables,
            pictures=[
                StoredPicture(
                    str(p["name"]), str(p["caption"]), disk.read_checked(path, p["file"], p["sha256"])
                )
                for p in record["pictures"]
            ],
            values=dict(record["values"]),
            scenario=manifest["as_written"],
            parameters=manifest["parameters"] or {},
            seed=record["seed"],
            settings=dict(record["settings"]),
            command=record["command"] and shlex.join(record["command"]),
            versions=dict(record["versions"]),
            inputs=manifest["inputs"],
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{path / FINDINGS} is damaged. Run the command that made it again to mend it."
        ) from None


def _store_table(table: Table, folder: Path, stem: str) -> dict[str, Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    parquet, csv = f"{stem}.parquet", f"{stem}.csv"
    levels = table.frame.index.nlevels if any(table.frame.index.names) else 0
    with (
        disk.atomically(folder / parquet) as binary,
        disk.atomically(folder / csv) as text,
        ExitStack() as stack,
    ):
        writer = None
        for part in table.parts() if isinstance(table, LongTable) else [table.frame]:
            text.write(to_csv(part, header=writer is None).encode(errors="replace"))
            columns = pa.Table.from_pandas(_flat(part, levels), preserve_index=False, nthreads=1)
            writer = writer or stack.enter_context(
                pq.ParquetWriter(binary, columns.schema, compression="zstd")
            )
            writer.write_table(columns)
    return {
        "name": table.name,
        "caption": table.caption,
        "shown": table.shown,
        "index": columns.schema.names[:levels],
        "file": parquet,
        "csv": csv,
        "sha256": disk.file_digest(folder / parquet),
    }


def _flat(frame: pd.DataFrame, levels: int) -> pd.DataFrame:
    """A frame that Parquet can hold: distinct text names, and one type a column."""
    frame = frame.reset_index(drop=not levels, allow_duplicates=True)
    frame.attrs = {}
    frame.columns = pd.Index(
        _distinct(" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame)
    )
    for name, column in frame.items():
        if column.dtype == object and pd.api.types.infer_dtype(column).startswith(("mixed", "unknown")):
            frame[name] = column.map(str, na_action="ignore")
    return frame


def _file_names(names: Iterable[str]) -> list[str]:
    return _distinct(re.sub(r"[^a-z0-9_-]+", "_", name.lower())[:60] or "unnamed" for name in names)


def _distinct(names: Iterable[str]) -> list[str]:
    found: list[str] = []
    for name in names:
        while name in found:
            name += "_"
        found.append(name)
    return found


def _files_of(record: Any) -> set[str]:
    """The tables and pictures that a record lists, or none if it is damaged."""
    try:
        names = [
            entry.get(key, "") for entry in record["tables"] + record["pictures"] for key in ("file", "csv")
        ]
        return {name for name in names if re.fullmatch(r"(tables|pictures)/[\w-]+\.(parquet|csv|png)", name)}
    except (AttributeError, KeyError, TypeError):
        return set()
