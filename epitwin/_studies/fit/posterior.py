"""The posterior: p(u | y) ∝ prior(u) ∏ NB(y_row | reporting * expected_row(u), k), for u in the unit cube."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from epispec.errors import InputError
from epispec.files.cases import Cases
from epispec.model.states import Floats
from epispec.scenario import Scenario
from epitwin._studies.fit import noise
from epitwin._studies.fit.axes import Axis
from epitwin._studies.fit.observed import Observed
from epitwin._twins.inputs import Inputs
from mean_field import closures


class Posterior:
    """The axes are the scenario's own, then the reporting share and the dispersion unless they are fixed."""

    def __init__(
        self,
        inputs: Inputs,
        axes: Sequence[Axis],
        reporting: Axis | float,
        dispersion: Axis | float,
        observed: Observed,
        cases: Cases,
        closure: str | None,
    ) -> None:
        self.inputs, self.observed, self.cases, self.closure = inputs, observed, cases, closure
        self.own = len(axes)
        self.axes = (*axes, *(axis for axis in (reporting, dispersion) if isinstance(axis, Axis)))
        self._reporting, self._dispersion = reporting, dispersion
        self.free_dispersion = isinstance(dispersion, Axis)
        self.slopes = np.array([axis.slope for axis in self.axes])
        self.bends = np.array([axis.bend for axis in self.axes])
        self.solves = 0
        self.refusal: InputError | None = None
        """Why the scenario first refused some values."""
        self.on_solve: Callable[[int], None] | None = None
        self._last: tuple[bytes, Floats] | None = None

    def values(self, points: Floats) -> Floats:
        """The unknowns' values at one point or many. A point may stop at the scenario's own axes."""
        values = np.array(points, dtype=float)
        for column, axis in enumerate(self.axes[: values.shape[-1]]):
            values[..., column] = axis.value(values[..., column])
        return values

    def settings(self, point: Floats) -> dict[str, float]:
        """The scenario's own unknowns, by name."""
        return dict(zip(self.inputs.names, self.values(point[: self.own]).tolist(), strict=True))

    def course(self, scenario: Scenario) -> Floats:
        """What is observed, at the opening of each day."""
        return self.observed.course(scenario, closures.solve(scenario, self.closure))

    def solve(self, points: Floats) -> Floats:
        """From rows of the scenario's own coordinates to expected counts before reporting; NaN if refused."""
        curves = np.full((len(points), len(self.cases)), np.nan)
        for row, point in enumerate(points):
            if self._last is None or self._last[0] != point.tobytes():
                self.solves += 1
                if self.on_solve:
                    self.on_solve(1)
                try:
                    course = self.course(self.inputs(self.settings(point)))
                except InputError as error:
                    self.refusal = self.refusal or error
                    continue
                self._last = point.tobytes(), self.observed.rows(course, self.cases.first, self.cases.after)
            curves[row] = self._last[1]
        return curves

    def reporting(self, points: Floats) -> Floats:
        """A column with the reporting share at each point."""
        return self._column(self._reporting, points[:, self.own : self.own + 1])

    def size(self, points: Floats) -> Floats:
        """A column with the dispersion k at each point."""
        return self._column(self._dispersion, points[:, -1:])

    @staticmethod
    def _column(given: Axis | float, coordinates: Floats) -> Floats:
        return given.value(coordinates) if isinstance(given, Axis) else np.full((len(coordinates), 1), given)

    def means(self, points: Floats) -> Floats:
        """The expected count of each row of the series, at each point."""
        return self.solve(points[:, : self.own]) * self.reporting(points)

    def log_likelihood(self, points: Floats) -> Floats:
        """It is minus infinity outside the ranges, and where the scenario refuses the values."""
        result = np.full(len(points), -np.inf)
        inside = ((points >= 0) & (points <= 1)).all(axis=1)
        if inside.any():
            chosen = points[inside]
            with np.errstate(invalid="ignore", divide="ignore"):
                found = noise.log_likelihood(self.cases.counts, self.means(chosen), self.size(chosen))
            result[inside] = np.where(np.isfinite(found), found, -np.inf)
        return result

    def log_density(self, points: Floats) -> Floats:
        """Of the posterior, up to a constant."""
        return np.asarray(self.log_likelihood(points) + points @ self.slopes)

    def shares(self, points: Floats) -> Floats:
        """The share of each unknown's prior that lies below each point."""
        return np.column_stack([axis.share(points[:, k]) for k, axis in enumerate(self.axes)])
