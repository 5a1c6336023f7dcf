"""What a fit gives: intervals, draws, the implied R, the curve with its band, and agents."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.seeds import settle_seed
from epispec.errors import EpitwinWarning, InputError, warn
from epispec.files.cases import Days
from epispec.model.states import Floats
from epispec.scenario import Scenario
from epispec.syntax.entries import Place
from epitwin._display.progress import progress_bar
from epitwin._studies.fit import diagnosis, noise
from epitwin._studies.fit.chains import Chains
from epitwin._studies.fit.forecast import last_day_seen, outcomes
from epitwin._studies.fit.optimum import Peak
from epitwin._studies.fit.posterior import Posterior
from epitwin._twins.inputs import Inputs
from epitwin._twins.simulate import simulate
from epitwin._twins.solve import reproduction_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epitwin._twins.ensemble import Ensemble

_SOLVES, _SOLVES_ON_A_NETWORK, _FEWEST_DRAWS = 2500, 200, 200
"""What bands and intervals of R may cost. Where the draws would take more, a sample of them is solved."""
_NOISY_COUNTS = 4000
_MOST_RATES, _SPREAD_DAYS = 30, 8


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
        ahead: Inputs,
        peaks: Sequence[Peak],
        chains: Chains,
        named: Sequence[str],
        seed: int,
        settings: Mapping[str, Any],
        notes: Sequence[str],
        progress: bool,
    ) -> None:
        best, points = peaks[0], chains.points
        self._posterior, self._inputs, self._best, self._chains = posterior, inputs, best, chains
        self._named, self._settings, self._ahead, self._progress = list(named), settings, ahead, progress
        self._numbers: dict[str | None, Floats] = {}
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

        There is a row for each set of rates, indexed by the day from which it holds in the best fit. Where rates
        change on more than 30 days, there are rows for 8 of those days, evenly spread.
        """
        closure = "well_mixed" if self._posterior.closure == "well_mixed" else None
        days = [rates.day for rates in self.scenario.epochs]
        if sampled := len(days) > _MOST_RATES:
            days = [days[round(at)] for at in np.linspace(0, len(days) - 1, _SPREAD_DAYS)]

        def numbers(point: Floats) -> Floats:
            scenario = self._inputs(self._posterior.settings(point))
            firsts = [rates.day for rates in scenario.epochs]
            lasts = [first - 1 for first in (firsts if len(firsts) == len(days) else days)[1:]]
            taken_on: Sequence[int | None] = days if sampled else [*lasts, None]
            return np.array([reproduction_number(scenario, at=at, day=d, closure=closure) for d in taken_on])

        numbers(self._best.point)  # This one gives any warning.
        if at not in self._numbers:
            self._numbers[at] = self._over_draws(numbers, len(days))[1]
        return _quantiles(self._numbers[at], level).set_axis(pd.Index(days, name="from_day"))

    def forecast(self, level: float = 0.95) -> pd.DataFrame:
        """The `median`, `low` and `high` of what follows the series, up to the opening of `attrs["until"]`.

        `count` is a flow's further total, or a level's last count, with the noise of counting. `peak` is the highest
        expected count of any day, and `peak_day` that day. The forecast ends with the scenario, or four weeks after
        the series if the scenario lasts less than a week beyond it.
        """
        observed, (points, courses) = self._posterior.observed, self._courses
        seen, end = last_day_seen(self._posterior.cases, observed), courses.shape[1] - 1
        if end <= seen:
            raise InputError(f"the scenario ends with the series, on day {end}. Raise `days` for a forecast.")
        expected = np.maximum(np.diff(courses) if observed.flow else courses, 0)
        counts = noise.draw_counts(expected[:, seen:], self._posterior.size(points), self._rng(3))
        draws = outcomes(expected, counts, observed.flow)
        table = _quantiles(draws.to_numpy(), level).set_axis(draws.columns.rename("outcome"))
        table.attrs["until"] = end
        return table

    def curve(self, level: float = 0.95) -> pd.DataFrame:
        """By day: the `observed` count, the expected one at the `best` fit, and two bands about the `median`.

        `low` and `high` hold the expected count, and `count_low` and `count_high` a count with its noise.
        The rows are those of the series, of its gaps, and of any later days of the scenario.
        """
        return self._curve(level, self.scenario.days)

    def _curve(self, level: float, end: int) -> pd.DataFrame:
        cases, (first, after) = self._posterior.cases, self._rows(end)
        best, means, counts = self._curves(first, after)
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
        """The counts over the fitted curve, its bands and its forecast, on a plain and on a logarithmic scale."""
        from epitwin._studies.fit.figures import curve_figure

        return curve_figure(self._curve(0.95, self._ahead.scenario.days), self._posterior, self.scenario)

    def plot_posterior(self) -> Figure:
        """Each unknown's histogram, and the draws of each pair."""
        from epitwin._studies.fit.figures import pairs_figure

        return pairs_figure(self.to_frame(), self.summary()["best"])

    def _shown(self, extra: bool) -> list[str]:
        return self._named + [name for name in self._names if extra and name not in self._named]

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, 2, purpose])

    def _rows(self, end: int) -> tuple[Days, Days]:
        """The first day of each row of `curve`, and the day after its last."""
        cases, flow = self._posterior.cases, self._posterior.observed.flow
        length = int((cases.after - cases.first).min())
        opens = [int(cases.first[0]) % length, *cases.after.tolist()]
        closes = [*cases.first.tolist(), end + (not flow)]
        spare = [day for a, b in zip(opens, closes, strict=True) for day in range(a, b - length + 1, length)]
        added = np.array(spare, dtype=np.int64)
        return np.sort(np.r_[cases.first, added]), np.sort(np.r_[cases.after, added + length])

    def _over_draws(
        self, function: Callable[[Floats], Floats], solves_each: int = 1
    ) -> tuple[Floats, Floats]:
        """As many draws as can be afforded, and at each the values of a function of the scenario's own unknowns."""
        on_network = self.scenario.network is not None and self._posterior.closure != "well_mixed"
        most = max(_FEWEST_DRAWS, (_SOLVES_ON_A_NETWORK if on_network else _SOLVES) // solves_each)
        points = self._rng(1).permutation(self._chains.points)[:most]
        distinct, position = np.unique(points[:, : self._posterior.own], axis=0, return_inverse=True)
        values = []
        with (
            progress_bar(self._progress, len(distinct), "Draws") as advance,
            warnings.catch_warnings(action="ignore", category=EpitwinWarning),
        ):
            for point in distinct:
                values.append(function(point))
                advance(1)
        return points, np.array(values)[position.ravel()]

    def _course(self, point: Floats) -> Floats:
        return self._posterior.course(self._ahead(self._posterior.settings(point)))

    @cached_property
    def _courses(self) -> tuple[Floats, Floats]:
        """Some draws, and what each would have counted at the opening of each day, to the forecast's end."""
        points, courses = self._over_draws(self._course)
        return points, courses * self._posterior.reporting(points)

    def _curves(self, first: Days, after: Days) -> tuple[Floats, Floats, Floats]:
        """The best curve, then over the draws the expected counts and counts with noise."""
        posterior, (points, courses), best = self._posterior, self._courses, self._best.point
        means, repeats = posterior.observed.rows(courses, first, after), (-(-_NOISY_COUNTS // len(points)), 1)
        counts = noise.draw_counts(
            np.tile(means, repeats), np.tile(posterior.size(points), repeats), self._rng(2)
        )
        curve = posterior.observed.rows(self._course(best), first, after)
        return curve * posterior.reporting(best[None])[0], means, counts


def _quantiles(values: Floats, level: float) -> pd.DataFrame:
    """A row for each column of `values`."""
    tail = (1 - (Place() / "level").chance(level)) / 2
    found = np.quantile(values, [0.5, tail, 1 - tail], axis=0, method="nearest")
    return pd.DataFrame(found.T, columns=["median", "low", "high"])
