"""Agent runs that each take their parameters from another draw of a posterior."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from epispec.scenario import Scenario
from epispec.syntax.entries import Place
from epitwin._compute.threads import settle_workers
from epitwin._display.progress import progress_bar
from epitwin._twins.ensemble import Ensemble
from epitwin._twins.simulate import simulate


class PosteriorEnsemble(Ensemble):
    """An ensemble whose spread holds both chance and doubt about the parameters.

    `scenario` is the best fit, and `parameters` has a row for each run's own values.
    """

    def __init__(
        self,
        best: Scenario,
        scenario_of: Callable[[dict[str, float]], Scenario],
        parameters: pd.DataFrame,
        seed: int,
        workers: int | None,
        progress: bool,
    ) -> None:
        from concurrent.futures import ThreadPoolExecutor

        self.parameters, self._scenario_of = parameters, scenario_of
        self._values = [{str(name): value for name, value in row.items()} for _, row in parameters.iterrows()]
        self._seeds = np.random.default_rng([seed, 1]).integers(2**53, size=len(parameters)).tolist()
        threads, counts = settle_workers(workers), []
        with progress_bar(progress, len(parameters)) as advance, ThreadPoolExecutor(threads) as pool:
            for first in range(0, len(parameters), 4 * threads):
                runs = range(first, min(first + 4 * threads, len(parameters)))
                # Scenarios are made in this thread, since silencing their warnings is not safe in others.
                scenarios = [scenario_of(self._values[run]) for run in runs]
                counts += [single._counts for single in pool.map(self._run, scenarios, runs)]
                advance(len(runs))
        super().__init__(best, seed, np.concatenate(counts))

    def line_list(self, run: int = 0) -> pd.DataFrame:
        """A row for each infection of a run, index cases included, with who infected whom."""
        return self._again(run).line_list()

    def history(self, run: int = 0) -> pd.DataFrame:
        """A row for each event of a run: moves, tests, results and isolation."""
        return self._again(run).history()

    def _run(self, scenario: Scenario, run: int) -> Ensemble:
        return simulate(scenario, 1, self._seeds[run], workers=1)

    def _again(self, run: int) -> Ensemble:
        run = (Place() / "run").whole(run, 0, len(self) - 1)
        return self._run(self._scenario_of(self._values[run]), run)

    def _by_group(self) -> pd.DataFrame:
        frames = [self._again(run).to_frame(by_group=True).assign(run=run) for run in range(len(self))]
        return pd.concat(frames, ignore_index=True)
