"""The law of W: how far a run is ahead of the mean field, as a factor on its early cases.

W is 0 if no line lasts. Otherwise, given the first batch of cases with a line that does, it is taken to be a
gamma with the right mean and variance. With no infection from outside there is only one batch.
"""

from __future__ import annotations

import math

import numpy as np

from epispec.model.states import Floats
from mean_field.chance.branching import Lines

_TAIL = 1e-3
_MOST_NODES = 100


class HeadStart:
    """A mixture of gammas and an atom at 0, of mean 1. `total` is the number of infections that 1 stands for."""

    def __init__(self, lines: Lines) -> None:
        self.total = float(lines.mean.sum())
        unit = self.total or 1.0
        survival, mean, variance = lines.survival, lines.mean / unit, lines.variance / unit**2
        none_yet = np.cumprod(np.r_[1.0, 1 - survival])
        first = none_yet[:-1] * survival
        kept = (first > 1e-9) & (mean > 0)
        self.weights: Floats = first[kept]
        self.extinct = 1 - float(self.weights.sum())
        own_mean = mean[kept] / survival[kept]
        own_variance = (variance + mean**2)[kept] / survival[kept] - own_mean**2
        mean, variance = own_mean + _later(mean)[kept], own_variance + _later(variance)[kept]
        self._shape = mean**2 / np.maximum(variance, 1e-8 * mean**2)
        self._scale = mean / self._shape

    @property
    def first_shape(self) -> float:
        """That of the first batch's gamma. The chance of being t days late fades as exp(-shape r t)."""
        return float(self._shape[0])

    def below(self, values: Floats) -> Floats:
        """The chance that W is above 0 and below each value."""
        from scipy.special import gammainc

        return np.asarray(gammainc(self._shape, values[:, None] / self._scale) @ self.weights)

    def grid(self, least: float, widest: float) -> Floats:
        """Evenly spaced values of log W, no more than `widest` apart.

        They cover all but the far tails, and go no lower than `least`.
        """
        from scipy.special import gammainccinv, gammaincinv, polygamma

        share = np.minimum(_TAIL * self.weights.sum() / self.weights / len(self.weights), 0.5)
        high = math.log((gammainccinv(self._shape + 1, share / 3) * self._scale).max())
        low = math.log(max((gammaincinv(self._shape, share) * self._scale).min(), least, 1e-100))
        low, spread = min(low, high - 1e-4), math.sqrt(polygamma(1, self._shape[self.weights.argmax()]))
        return np.linspace(
            low, high, min(max(3, math.ceil((high - low) / min(widest, spread / 2))), _MOST_NODES)
        )

    def chances(self, grid: Floats) -> Floats:
        """The chance that log W is nearest to each value of a grid."""
        edges = self.below(np.exp((grid[1:] + grid[:-1]) / 2))
        return np.asarray(np.diff(np.r_[0.0, edges, self.weights.sum()]))


def _later(values: Floats) -> Floats:
    """For each entry, the sum of those after it."""
    return np.asarray(np.r_[np.cumsum(values[:0:-1])[::-1], 0.0])
