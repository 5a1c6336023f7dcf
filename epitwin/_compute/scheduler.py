"""The user's choice between this machine's threads and a Dask scheduler."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

from epispec.errors import InputError, warn
from epitwin._compute.machines import Machines, Threads
from epitwin._compute.threads import settle_workers

if TYPE_CHECKING:
    from distributed import Client

Scheduler: TypeAlias = "str | Client | None"


def machines_for(workers: int | None, scheduler: Scheduler, *, own_model: bool = False) -> Machines:
    """The user's choice, checked. A model of their own gets one thread unless they ask for more."""
    if scheduler is None:
        return Threads(settle_workers(1 if own_model and workers is None else workers))
    try:
        from epitwin._compute.cluster import cluster_at
    except ModuleNotFoundError as error:
        if error.name not in ("dask", "distributed"):
            raise
        raise InputError(
            'A scheduler needs Dask. In Epitwin\'s folder, run: pip install ".[cluster]"'
        ) from None
    if workers is not None:
        warn("`workers` counts threads on this machine, and has no effect on a cluster.")
    return cluster_at(scheduler)
