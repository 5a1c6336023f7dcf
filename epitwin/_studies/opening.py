"""Results back from their folder."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from epispec.errors import InputError
from epitwin._storage.folder import PathLike, as_path, read_manifest

if TYPE_CHECKING:
    from abm.runs import ModelClass


def open_results(folder: PathLike, *, partial: bool = False, model: ModelClass | None = None) -> Any:
    """The `Ensemble` that `run` or `compare` left in a folder, or the `Sweep` that `sweep` did.

    The folder is only read, and needs none of the files that the scenario named.

    Args:
        partial: Open as much of an unfinished job as is there, where otherwise it is refused.
        model: The subclass of `EpidemicModel` that made the runs. Only details that repeat them need it.
    """
    manifest = read_manifest(path := as_path(folder))
    if manifest["kind"] == "run":
        from epitwin._twins.stored import open_ensemble

        return open_ensemble(path, manifest, model, partial)
    if manifest["kind"] == "sweep":
        from epitwin._studies.sweep.study import open_sweep

        return open_sweep(path, manifest, partial)
    raise InputError(
        f"{path}: this holds the findings of `epitwin {manifest['kind']}`, and no runs. Its tables are in "
        f"{path / 'tables'} as CSV and Parquet, and `epitwin report` makes a page of it."
    )
