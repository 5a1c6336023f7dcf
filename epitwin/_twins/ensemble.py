"""The runs of one scenario, and what can be read from them."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.history import history_frame, line_list_frame
from abm.limits import check_results_fit, threads_that_fit
from abm.runs import Counts, ModelClass, by_compartment, replay
from epispec.errors import InputError
from epispec.scenario import TOTALS, Scenario
from epispec.syntax.entries import Place
from epitwin._compute.threads import Job, fill_in_threads, settle_workers
from epitwin._display.findings import Findings, LongTable, Picture, Table
from epitwin._twins.chunked import Piecewise, Tally

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Ensemble:
    """What `simulate` gives. The row for day d is the state before that day's results, pulses and tests.

    With `extra=True`, frames also have positives, doses, isolation and the model's counters.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        counts: Counts | Piecewise,
        model: ModelClass | None = None,
        extras: Sequence[str] | None = None,
    ) -> None:
        self.scenario = scenario
        self.seed = seed
        self._counts: Any = counts  # [run, day, column]; piecewise where many runs lie in a folder
        self._model = model
        self._extras = tuple(scenario.extras if extras is None else extras)
        self._columns = (*scenario.compartments, *TOTALS, *self._extras)

    def __len__(self) -> int:
        return len(self._counts)

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self):,} runs with seed {self.seed}; {self.died_out:.1%} died out>"

    def to_frame(self, *, extra: bool = False, by_group: bool = False) -> pd.DataFrame:
        """A row for each run and day: run, day, the compartments, infections and tests.

        `by_group` gives the compartments by group and vaccine status instead, by repeating the runs.
        """
        if by_group:
            return self._by_group()
        check_results_fit(8 * len(self) * self._counts.shape[1] * (self._width(extra) + 2))
        return self._rows(0, self._runs, extra)

    def to_csv(self, path: str | os.PathLike[str], *, extra: bool = False) -> None:
        """Write `to_frame` to a file piece by piece, so that it need not fit in memory."""
        from epitwin._storage.export import write_csv

        parts = (self._rows(first, Piecewise.of(part), extra) for first, part in self._runs.numbered())
        write_csv(path, parts, self.scenario)

    def mean(self, *, extra: bool = False) -> pd.DataFrame:
        """The mean over all runs, those that died out included, by day, in the shape of `solve`'s frame."""
        return self._frame(self._runs.mean(), extra)

    def band(self, level: float = 0.95, *, extra: bool = False) -> pd.DataFrame:
        """By day, the "low", "median" and "high" of the middle `level` of runs, as in band()["low"]["I"]."""
        tail = (1 - (Place() / "level").chance(level)) / 2
        edges = self._runs[..., : self._width(extra)].quantile([tail, 0.5, 1 - tail])
        return pd.concat([self._frame(edge, extra) for edge in edges], keys=["low", "median", "high"], axis=1)

    def outcomes(self) -> pd.DataFrame:
        """A row a run: its final size (`infections`), the `peak` number infected and its day, and totals.

        A run `took_off` if its infections reached the scenario's `outbreak_size`. It `died_out` if they did
        not and nobody is infected on the last day. `first_detection` is the day of the first true positive.
        """
        parts = [self._outcomes_of(part) for part in self._runs.parts()]
        columns = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
        return pd.DataFrame(columns, copy=False).rename_axis("run")

    def summary(self) -> pd.DataFrame:
        """A row for each outcome in use: its mean, its standard error, and the middle 95 % of runs."""
        rows = {}
        for name, tally in self._tallies.items():
            used = len(tally.values) if name == "first_detection" else tally.values.any()
            if name in ("took_off", "died_out"):
                rows[name] = [tally.mean(), tally.error(), np.nan, np.nan, np.nan]
            elif used or name in ("infections", "peak", "peak_day"):
                rows[name] = [tally.mean(), tally.error(), *tally.quantile([0.025, 0.5, 0.975])]
        columns = ["mean", "error", "low", "median", "high"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("outcome")

    @property
    def died_out(self) -> float:
        """The share of runs that died out."""
        return self._tallies["died_out"].mean()

    def line_list(self, run: int = 0) -> pd.DataFrame:
        """A row for each infection of a run, index cases included, with who infected whom."""
        return line_list_frame(self.scenario, self._records(run))

    def history(self, run: int = 0) -> pd.DataFrame:
        """A row for each event of a run: moves, tests, results and isolation."""
        return history_frame(self.scenario, self._records(run))

    def plot(self) -> Figure:
        """A panel for each compartment, with the mean and the band of the runs."""
        from epitwin._twins.curves import ensemble_figure

        return ensemble_figure(self)

    def _findings(self) -> Findings:
        summary, scenario = self.summary(), self.scenario
        mean, error = summary["mean"], summary["error"]["infections"]
        places = max(0, 1 - math.floor(math.log10(error))) if error > 0 else 0
        margin = f" ± {error:,.{places}f}" if len(self) > 1 else ""
        answer = [
            f"By day {scenario.days} there are {mean['infections']:,.{places}f}{margin} infections "
            f"on average, over {len(self):,} run{'s' * (len(self) > 1)}.",
            f"{mean['died_out']:.1%} of the runs died out, and the means include them. "
            f"{mean['took_off']:.1%} took off, with {max(math.ceil(scenario.outbreak_size), 1):,} "
            "infections or more.",
        ]
        tables = [
            Table(
                "summary", "Outcomes of a run: the mean, its standard error, and the middle 95 %.", summary
            ),
            Table("mean", "The mean over all runs, by day.", self.mean(extra=True), shown=False),
            LongTable(
                "outcomes",
                "The outcomes of each run.",
                next(self._outcome_parts())[:0],
                False,
                self._outcome_parts,
            ),
        ]
        picture = Picture("runs", "People by compartment: the mean and the middle 95 % of runs.", self.plot)
        return Findings(
            "run",
            scenario.title,
            answer,
            tables,
            [picture],
            scenario=scenario,
            seed=self.seed,
            settings={"runs": len(self)},
        )

    @cached_property
    def _runs(self) -> Piecewise:
        return Piecewise.of(self._counts)

    @cached_property
    def _tallies(self) -> dict[str, Tally]:
        tallies: dict[str, Tally] = defaultdict(Tally)
        for part in self._runs.parts():
            for name, values in self._outcomes_of(part).items():
                tallies[name].add(values)
        return tallies

    def _outcomes_of(self, counts: Counts) -> dict[str, NDArray[Any]]:
        return outcomes_of(self.scenario, counts, self._extras)

    def _outcome_parts(self) -> Iterator[pd.DataFrame]:
        for first, part in self._runs.numbered():
            yield pd.DataFrame(self._outcomes_of(part), pd.RangeIndex(first, first + len(part), name="run"))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_runs"}

    def _width(self, extra: bool) -> int:
        return len(self._columns) - (0 if extra else len(self._extras))

    def _rows(self, first_run: int, runs: Piecewise, extra: bool) -> pd.DataFrame:
        days, width = runs.shape[1], self._width(extra)
        table = np.empty((2 + width, len(runs), days), dtype=np.int64)
        table[0], table[1] = first_run + np.arange(len(runs))[:, None], np.arange(days)
        for first, part in runs.numbered():
            table[2:, first : first + len(part)] = part[..., :width].transpose(2, 0, 1)
        columns = ["run", "day", *self._columns[:width]]
        return pd.DataFrame(table.reshape(len(table), -1).T, columns=columns, copy=False)

    def _frame(self, values: NDArray[Any], extra: bool) -> pd.DataFrame:
        width = self._width(extra)
        return pd.DataFrame(values[:, :width], columns=list(self._columns[:width]), copy=True).rename_axis(
            "day"
        )

    def _series(self, column: str) -> Counts:
        """[run, day]"""
        return np.asarray(self._counts[..., self._columns.index(column)])

    def _infected(self) -> Any:
        """[run, day], piecewise if the counts are."""
        infected = self._runs.map(lambda part: _infected(self.scenario, part))
        return infected if isinstance(self._counts, Piecewise) else np.asarray(infected)

    def _records(self, run: int) -> NDArray[np.void]:
        run = (Place() / "run").whole(run, 0, len(self) - 1)
        records, last_row = replay(self.scenario, self.seed, run, self._model)
        self._check_repeat(last_row, self._counts[run, -1])
        return records

    def _by_group(self) -> pd.DataFrame:
        states = self.scenario.states
        shape = (len(self), self._counts.shape[1], len(states) + len(TOTALS) + len(self.scenario.extras))
        workers = settle_workers(1 if self._model else None)
        check_results_fit(size := 8 * 3 * math.prod(shape))
        counts = np.empty(shape, dtype=np.int64)
        job = Job(self.scenario, self.seed, [range(len(self))], self._model, counts, by_state=True)
        fill_in_threads(job, threads_that_fit(self.scenario, workers, size))
        self._check_repeat(by_compartment(self.scenario, counts), np.asarray(self._counts))
        levels: dict[str, Any] = {
            "run": range(len(self)),
            "day": range(counts.shape[1]),
            "group": states.groups,
        }
        if len(states.statuses) > 1:
            levels["vaccine"] = states.statuses
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        people = counts[..., : len(states)].reshape(len(index), -1)
        return pd.DataFrame(people, index, list(states.compartments)).reset_index()

    def _check_repeat(self, again: Counts, before: Counts) -> None:
        made = (*self.scenario.compartments, *TOTALS, *self.scenario.extras)
        if not np.array_equal(again[..., positions_of(self._columns, made)], before):
            raise InputError(
                "This detail comes from repeating the runs, and they came out differently. A model of your "
                "own must draw from `self.rng` or `self.random` alone, and stored runs need the version of "
                "Epitwin that made them."
            )


def positions_of(stored: Sequence[str], made: Sequence[str]) -> list[int]:
    """Where the columns of stored runs are among those of runs made here, which may be more."""
    if unknown := [name for name in stored if name not in made]:
        raise InputError(
            f"The stored runs have a column {unknown[0]!r} that this Epitwin does not make. Upgrade Epitwin."
        )
    return [made.index(name) for name in stored]


def outcomes_of(scenario: Scenario, counts: Counts, extras: Sequence[str]) -> dict[str, NDArray[Any]]:
    """The columns of `Ensemble.outcomes` for some runs, whose last columns are these extras."""
    column = {name: at for at, name in enumerate((*TOTALS, *extras), len(scenario.compartments))}
    last = {name: counts[:, -1, at].copy() for name, at in column.items() if name != "isolated"}
    infected = _infected(scenario, counts)
    found = counts[..., column["positives"]] > counts[..., column["false_positives"]]
    took_off = last["infections"] >= max(scenario.outbreak_size, 1)
    return {
        "infections": last["infections"],
        "peak": infected.max(axis=1),
        "peak_day": infected.argmax(axis=1),
        "took_off": took_off,
        "died_out": ~took_off & (infected[:, -1] == 0),
        "first_detection": np.where(found.any(axis=1), found.argmax(axis=1) - 1, np.nan),
    } | last


def _infected(scenario: Scenario, counts: Counts) -> Counts:
    total = np.zeros(counts.shape[:2], dtype=np.int64)
    for column in np.flatnonzero(scenario.states.infected[: len(scenario.compartments)]):
        total += counts[..., column]
    return total
