"""Other coordinates for the same cube, in which a ridge may be straighter.

Early growth fixes beta - gamma, which is straight in the values. A reporting share trades against a starting
count as a product, which is straight in their logarithms. A chart takes each axis one way or the other.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epispec.model.states import Floats


@dataclass(frozen=True, eq=False)
class Chart:
    """v = (e^(b u) - 1) / (e^b - 1) on each axis, which is v = u where the bend b is 0."""

    bends: Floats

    @classmethod
    def straightest(cls, bends: Floats, points: Floats) -> Chart:
        """The chart in which one normal law gives the points the highest likelihood.

        Each axis has its bend or none: the better of all and none, and then single changes that help.
        """

        def cost(trial: Floats) -> float:
            chart = cls(trial)
            covariance = np.atleast_2d(np.cov(chart.to(points).T))
            return float(np.linalg.slogdet(covariance)[1] / 2 - chart.log_stretch(points).mean())

        chosen = min((0 * bends, bends), key=cost)
        for axis in np.flatnonzero(bends):
            trial = chosen.copy()
            trial[axis] = bends[axis] - chosen[axis]
            chosen = min((chosen, trial), key=cost)
        return cls(chosen)

    def to(self, points: Floats) -> Floats:
        """From the fit's coordinates to the chart's."""
        bends = self.bends + 1e-30
        return np.asarray(np.expm1(bends * points) / np.expm1(bends))

    def back(self, charted: Floats) -> Floats:
        """The inverse of `to`. What lies outside the cube stays outside."""
        bends, inside = self.bends + 1e-30, np.clip(charted, 0, 1)
        return np.where(inside == charted, np.clip(np.log1p(inside * np.expm1(bends)) / bends, 0, 1), -1.0)

    def log_stretch(self, points: Floats) -> Floats:
        """log |dv/du| at each point."""
        bends = self.bends + 1e-30
        return np.asarray(points @ bends + np.log(bends / np.expm1(bends)).sum())
