"""Results back from their folder."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from abm.runs import ModelClass
from epispec.errors import InputError
from epitwin._storage.findings import (
    FINDINGS,
    StoredFindings,
    outgrown_findings,
    read_findings,
    store_findings,
)
from epitwin._storage.folder import PathLike, as_path, read_manifest
from epitwin._studies.compare.comparison import comparison_of
from epitwin._studies.sweep.study import open_sweep
from epitwin._twins.stored import open_ensemble


def open_results(folder: PathLike, *, partial: bool = False, model: ModelClass | None = None) -> Any:
    """The `Ensemble` that `run` or `compare` left in a folder, or the `Sweep` that `sweep` did.

    The folder is only read, and needs none of the files that the scenario named.

    Args:
        partial: Open as much of an unfinished job as is there, where otherwise it is refused.
        model: The subclass of `EpidemicModel` that made the runs. Only details that repeat them need it.
    """
    manifest = read_manifest(path := as_path(folder))
    if manifest["kind"] == "run":
        return open_ensemble(path, manifest, model, partial)
    if manifest["kind"] == "sweep":
        return open_sweep(path, manifest, partial)
    raise InputError(
        f"{path}: this holds the findings of `epitwin {manifest['kind']}`, and no runs. Its tables are in "
        f"{path / 'tables'} as CSV and Parquet, and `epitwin report` makes a page of it."
    )


def current_findings(folder: Path) -> StoredFindings:
    """The findings of all that a folder holds.

    A command stores its findings. `simulate` and `sweep` store runs alone, so these are then worked out.
    """
    manifest = read_manifest(folder)
    outgrown = outgrown_findings(folder, manifest)
    if manifest["kind"] not in ("run", "sweep") or ((folder / FINDINGS).exists() and not outgrown):
        return read_findings(folder)
    result = open_results(folder)
    if outgrown and outgrown.get("kind") == "compare":
        result = comparison_of(result)
    with tempfile.TemporaryDirectory() as scratch:
        store_findings(result._findings(), scratch)
        findings = read_findings(scratch)
    origin = {"inputs": manifest["inputs"], "versions": manifest["versions"]}
    return replace(findings, scenario=manifest["as_written"], **origin)
