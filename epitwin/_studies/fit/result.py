"""What a fit gives: intervals, draws, the implied R, the curve with its band, and agents."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.seeds import settle_seed
from epispec.errors import EpitwinWarning, warn
from epispec.model.states import Floats
from epispec.scenario import Scenario
from epispec.syntax.entries import Place
from epitwin._studies.fit import diagnosis, noise
from epitwin._studies.fit.chains import Chains
from epitwin._studies.fit.interpolation import over_draws
from epitwin._studies.fit.optimum import Peak
from epitwin._studies.fit.posterior import Posterior
from epitwin._twins.inputs import Inputs
from epitwin._twins.simulate import simulate
from epitwin._twins.solve import reproduction_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epitwin._twins.ensemble import Ensemble

_BAND_DRAWS = 2000


class Fit:
    """What `fit` gives.

    Attributes:
        scenario: The scenario at the maximum of the likelihood, and `log_likelihood` its height.
        converged: Whether the walkers agree and gave enough draws.
        unidentified: Groups of unknowns that the data cannot tell apart, and single ones they say little of.
        warnings: Reasons to doubt the result. `notes` says how the series was read and the fit was made.
    """

    def __init__(
        self,
        posterior: Posterior,
        inputs: Inputs,
        peaks: Sequence[Peak],
        chains: Chains,
        polynomial_error: float | None,
        named: Sequence[str],
        seed: int,
        settings: Mapping[str, Any],
        notes: Sequence[str],
    ) -> None:
        best, points = peaks[0], chains.points
        self._posterior, self._inputs, self._best, self._chains = posterior, inputs, best, chains
        self._named, self._settings = list(named), settings
        self._names = [axis.name for axis in posterior.axes]
        self.seed = seed
        self.scenario: Scenario = inputs(posterior.settings(best.point))
        self.log_likelihood = best.log_likelihood
        self.unidentified = groups = diagnosis.unidentified(posterior, best, points)
        unconverged = diagnosis.convergence(chains, settings["samples"])
        self.converged = not unconverged
        self.warnings = (
            *unconverged,
            *diagnosis.misfit(posterior, best),
            *diagnosis.on_bounds(posterior, best, points, named, groups),
            *diagnosis.open_questions(posterior, points, groups),
            *diagnosis.rival_peaks(posterior, peaks, groups),
        )
        method = (
            f"emcee kept {len(points):,} draws from {chains.steps.shape[1]} walkers, after "
            f"{posterior.solves:,} solves of the mean field."
        )
        if polynomial_error is not None:
            method += (
                " It ran on polynomials through those solves, whose log likelihood was within "
                f"{polynomial_error:.1g} of the exact one at the draws that were checked."
            )
        self.notes = (
            *posterior.cases.notes,
            *notes,
            *diagnosis.correlations(posterior, points, groups),
            method,
        )
        for sentence in self.warnings:
            warn(sentence)

    def __repr__(self) -> str:
        cases = self._posterior.cases
        head = f"<Fit of {self._posterior.observed.name} to {len(cases)} counts, with seed {self.seed}>"
        return "\n".join([head, self.summary().to_string(float_format="{:.4g}".format), *self.warnings])

    def summary(self, level: float = 0.95, *, extra: bool = False) -> pd.DataFrame:
        """A row an unknown: its posterior `median`, and the `low` and `high` of the middle `level`.

        Then come the `best` value by likelihood, the `effective_draws` and `r_hat`. `extra` adds the
        dispersion where `estimate` does not name it.
        """
        table = _quantiles(self._posterior.values(self._chains.points), level)
        table["best"] = self._posterior.values(self._best.point)
        table["effective_draws"], table["r_hat"] = self._chains.effective.round(), self._chains.r_hat
        table.index = pd.Index(self._names, name="parameter")
        return table.loc[self._shown(extra)]

    def to_frame(self, *, extra: bool = False) -> pd.DataFrame:
        """The posterior's draws, a column an unknown. `extra` is as for `summary`."""
        draws = pd.DataFrame(self._posterior.values(self._chains.points), columns=self._names)
        return draws[self._shown(extra)].rename_axis("draw")

    def reproduction_number(self, level: float = 0.95, *, at: str | None = None) -> pd.DataFrame:
        """The `median`, `low` and `high` of R, with `at` as in `epitwin.reproduction_number`.

        There is a row for each set of rates, indexed by the day from which it holds in the best fit.
        """
        closure = "well_mixed" if self._posterior.closure == "well_mixed" else None
        days = [rates.day for rates in self.scenario.epochs]

        def numbers(point: Floats) -> Floats:
            scenario = self._inputs(self._posterior.settings(point))
            firsts = [rates.day for rates in scenario.epochs]
            lasts = [first - 1 for first in (firsts if len(firsts) == len(days) else days)[1:]]
            return np.array(
                [reproduction_number(scenario, at=at, day=d, closure=closure) for d in [*lasts, None]]
            )

        numbers(self._best.point)  # This one gives any warning.
        with warnings.catch_warnings(action="ignore", category=EpitwinWarning):
            values = over_draws(self._chains.points, self._posterior, numbers, self._rng(1))[1]
        return _quantiles(values, level).set_axis(pd.Index(days, name="from_day"))

    def curve(self, level: float = 0.95) -> pd.DataFrame:
        """By day: the `observed` count, the expected one at the `best` fit, and two bands about the `median`.

        `low` and `high` hold the expected count, and `count_low` and `count_high` a count with its noise.
        The rows are those of the series, of its gaps, and of any later days of the scenario.
        """
        cases, (first, after) = self._posterior.cases, self._rows
        best, means, counts = self._curves
        table, noisy = _quantiles(means, level), _quantiles(counts, level)
        table.insert(0, "best", best)
        table.insert(0, "observed", pd.Series(cases.counts, cases.first).reindex(first).to_numpy())
        table["count_low"], table["count_high"] = noisy["low"], noisy["high"]
        if (after - first > 1).any():
            table.insert(0, "days", after - first)
        if cases.day_zero is not None:
            table.insert(0, "date", cases.day_zero + first.astype("timedelta64[D]"))
        return table.set_axis(pd.Index(first, name="day"))

    def simulate(
        self, runs: int = 100, seed: int | None = None, *, workers: int | None = None, progress: bool = False
    ) -> Ensemble:
        """Run the agents from day 0, each run with another posterior draw, which `.parameters` lists.

        The default seed is the fit's. The runs count everyone, reported or not.
        """
        runs, seed = (Place() / "runs").whole(runs, 1), settle_seed(self.seed if seed is None else seed)
        draws = self.to_frame()[list(self._inputs.names)]
        rows = np.random.default_rng([seed, 0]).integers(len(draws), size=runs)
        chosen = draws.iloc[rows].set_axis(pd.RangeIndex(runs, name="run"))
        return simulate(self.scenario, runs, seed, draws=chosen, workers=workers, progress=progress)

    def plot(self) -> Figure:
        """The counts over the fitted curve and its bands, on a plain and on a logarithmic scale."""
        from epitwin._studies.fit.figures import curve_figure

        return curve_figure(self.curve(), self._posterior, self.scenario)

    def plot_posterior(self) -> Figure:
        """Each unknown's histogram, and the draws of each pair."""
        from epitwin._studies.fit.figures import pairs_figure

        return pairs_figure(self.to_frame(), self.summary()["best"])

    def _shown(self, extra: bool) -> list[str]:
        return self._named + [name for name in self._names if extra and name not in self._named]

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, 2, purpose])

    @cached_property
    def _rows(self) -> tuple[Any, Any]:
        """The first day of each row of `curve`, and the day after its last."""
        cases, flow = self._posterior.cases, self._posterior.observed.flow
        length = int((cases.after - cases.first).min())
        opens = [int(cases.first[0]) % length, *cases.after.tolist()]
        closes = [*cases.first.tolist(), self.scenario.days + (not flow)]
        spare = [day for a, b in zip(opens, closes, strict=True) for day in range(a, b - length + 1, length)]
        added = np.array(spare, dtype=np.int64)
        return np.sort(np.r_[cases.first, added]), np.sort(np.r_[cases.after, added + length])

    @cached_property
    def _curves(self) -> tuple[Floats, Floats, Floats]:
        """The best curve, then over the draws the expected counts and counts with noise."""
        posterior, rng = self._posterior, self._rng(2)
        points = rng.permutation(self._chains.points)[:_BAND_DRAWS]

        def curve(point: Floats) -> Floats:
            return posterior.observed.rows(
                posterior.course(self._inputs(posterior.settings(point))), *self._rows
            )

        rows, curves = over_draws(points, posterior, curve, rng)
        means, repeats = curves * posterior.reporting(points[rows]), (2 * _BAND_DRAWS // len(rows), 1)
        counts = noise.draw_counts(
            np.tile(means, repeats), np.tile(posterior.size(points[rows]), repeats), rng
        )
        return curve(self._best.point) * posterior.reporting(self._best.point[None])[0], means, counts


def _quantiles(values: Floats, level: float) -> pd.DataFrame:
    """A row for each column of `values`."""
    tail = (1 - (Place() / "level").chance(level)) / 2
    found = np.quantile(values, [0.5, tail, 1 - tail], axis=0, method="nearest")
    return pd.DataFrame(found.T, columns=["median", "low", "high"])
