"""Ensembles of agent runs."""

from __future__ import annotations

import os
from contextlib import closing

import numpy as np

from abm.runs import ModelClass
from abm.seeds import settle_seed
from epispec.errors import InputError, warn
from epispec.loading import ScenarioLike, load
from epispec.mechanisms import caveats
from epispec.memory import ResultsTooLarge
from epispec.syntax.entries import Place
from epitwin._compute.scheduler import Scheduler, machines_for
from epitwin._compute.threads import bytes_a_run, shape_of_run
from epitwin._display.progress import progress_bar
from epitwin._twins.details import Origin
from epitwin._twins.draws import Draws, DrawsLike
from epitwin._twins.ensemble import Ensemble

_RUNS = Place() / "runs"


def simulate(
    scenario: ScenarioLike,
    runs: int = 100,
    seed: int | None = None,
    *,
    draws: DrawsLike | Draws | None = None,
    workers: int | None = None,
    model: ModelClass | None = None,
    progress: bool = False,
    out: str | os.PathLike[str] | None = None,
    scheduler: Scheduler = None,
) -> Ensemble:
    """Run the agents `runs` times. Run k depends on the seed and k alone.

    Args:
        seed: Without one, it is that of the folder `out`, or else is drawn. The result has it.
        draws: A frame or file with a column for each parameter or starting count ("initial.I") that is
            uncertain. Run k takes its values from row k, going round.
        workers: The number of threads, by default one a core.
        model: A subclass of `EpidemicModel` with a policy of its own. It gets one thread unless `workers`
            says more.
        out: A folder that takes the runs as they finish. Those that it has already are not made again.
        scheduler: The address of a Dask scheduler, or a Dask client, to make the runs on.
    """
    scenario, runs = load(scenario), _RUNS.whole(runs, 1)
    if model is not None and not callable(model):
        raise InputError(f"model = {model!r}: give a subclass of EpidemicModel, the class itself.")
    for sentence in caveats(scenario, "agents").left_out:
        warn(sentence)
    drawn = draws if draws is None or isinstance(draws, Draws) else Draws(scenario, draws)
    origin = Origin(scenario, settle_seed(seed), model, drawn)
    machines = machines_for(workers, scheduler, own_model=model is not None)
    if out is not None:
        from epitwin._twins.stored import simulate_into  # it needs pyarrow

        return simulate_into(out, origin, runs, seed is not None, machines, progress)
    try:
        origin.admit(machines, runs, runs * bytes_a_run(scenario))
    except ResultsTooLarge as error:
        raise ResultsTooLarge(
            error.plain, "`simulate` and `compare` can keep runs on disk, with `out=`."
        ) from None
    counts = np.empty((runs, *shape_of_run(scenario)), dtype=np.int64)
    jobs = origin.jobs([range(runs)], counts)
    with progress_bar(progress, runs) as advance, closing(machines.run(jobs)) as batches:
        for batch in filter(None, batches):
            advance(len(batch[2]))
    return Ensemble(scenario, origin.seed, counts, model, draws=drawn)
