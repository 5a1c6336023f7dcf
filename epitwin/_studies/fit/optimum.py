"""The peaks of the likelihood, each with the normal law that fits it (Laplace's approximation).

Sobol points screen the ranges. From the best of them, bounded least squares on deviance residuals climb
to a peak, until three climbs agree on the highest.
Whole-number unknowns then move one step at a time, with the others fitted again at each step.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from epispec.errors import InputError
from epispec.model.states import Floats
from epitwin._studies.fit import noise
from epitwin._studies.fit.coordinates import Chart
from epitwin._studies.fit.posterior import Posterior

_LOOSE = 4.0
"""The k of the first climb. Loose noise lets no single row decide where it goes."""
_IN_REACH = 8.0
"""A peak this far below the highest, in log likelihood, holds no weight worth sampling."""
_STEP = 1e-5
_PRIOR_PRECISION = 12.0
_MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class Peak:
    """A local maximum. `centre` is `point` with the dispersion at its mean, where it has its bulk."""

    point: Floats
    log_likelihood: float
    centre: Floats
    precision: Floats

    @property
    def covariance(self) -> Floats:
        """The inverse of the precision."""
        return np.asarray(np.linalg.inv(self.precision), dtype=np.float64)

    def distance(self, point: Floats) -> float:
        """In standard deviations."""
        return float(np.sqrt((point - self.point) @ self.precision @ (point - self.point)))


def find_peaks(posterior: Posterior, rng: np.random.Generator) -> list[Peak]:
    """The distinct peaks that are within reach of the highest, which comes first."""
    search = _Search(posterior)
    starts = search.screen(rng)
    least, most = 3 + len(search.moving), 6 + 4 * len(search.moving)
    peaks: list[Peak] = []
    reached: list[tuple[Floats, Peak]] = []
    for start in starts[:most]:
        rough = search.least_squares(start, _LOOSE, 1e-3)
        same = (
            peak for other, peak in reached if np.abs(other - rough)[search.shaping].max(initial=0) < 5e-3
        )
        reached.append((rough, next(same, None) or search.climb(rough)))
        peaks = sorted((peak for _, peak in reached), key=lambda peak: -peak.log_likelihood)
        if len(peaks) >= least and peaks[2].log_likelihood > peaks[0].log_likelihood - 0.1:
            break
    peaks = sorted(search.walk(peaks), key=lambda peak: -peak.log_likelihood)
    kept: list[Peak] = []
    for peak in peaks:
        new = all(other.distance(peak.point) > 1.5 for other in kept)
        if new and peak.log_likelihood > peaks[0].log_likelihood - _IN_REACH:
            kept.append(peak)
    return kept


class _Search:
    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.counts = posterior, posterior.cases.counts
        axes = posterior.axes
        self.stepped = [k for k, axis in enumerate(axes) if axis.steps]
        self.shaping = [k for k, axis in enumerate(axes) if not axis.dispersion]
        # The reporting share comes first in a Jacobian, since it needs no new solve.
        self.moving = [k for k, axis in enumerate(axes) if not axis.steps and not axis.dispersion][::-1]

    def screen(self, rng: np.random.Generator) -> Floats:
        """Starting points, the best first. The scenario's own values are always one of them."""
        posterior, own = self.posterior, self.posterior.own
        power = min(9, 4 + own)
        points = stats.qmc.Sobol(len(posterior.axes), rng=rng).random_base2(power)
        points[::2] = Chart(posterior.slopes).back(points[::2])  # Half are spread as the prior is.
        points[0, :own] = [axis.locate(posterior.inputs.current[axis.name]) for axis in posterior.axes[:own]]
        for k in self.stepped:
            steps = posterior.axes[k].steps
            points[:, k] = (np.minimum(np.floor(points[:, k] * steps), steps - 1) + 0.5) / steps
        means = posterior.means(points)
        if np.isnan(means).all():
            raise InputError(f"{posterior.refusal} No values within the ranges could be solved.")
        if np.nanmax(means) < 1e-6:
            raise InputError(
                f"the model gives no {posterior.observed.name} on the series' days, whatever the values. "
                "Check `observe`, and that someone starts infected."
            )
        scores = noise.log_likelihood(self.counts, means, _LOOSE)
        scores[0] += np.inf
        return points[[row for row in np.argsort(-scores) if not np.isnan(scores[row])]]

    def climb(self, start: Floats) -> Peak:
        """The peak above a point."""
        point = start.copy()
        for _ in range(4):
            point = self._with_best_dispersion(point)[0]
            size = self._size(point)
            point = self._with_best_dispersion(self.least_squares(point, size, 1e-7))[0]
            if abs(np.log(self._size(point) / size)) < 0.2:
                break
        point, middle, spread = self._with_best_dispersion(point)
        centre, diagonal = point.copy(), np.full(len(point), _PRIOR_PRECISION)
        if self.posterior.free_dispersion:
            centre[-1], diagonal[-1] = middle, spread**-2
        for k in self.stepped:
            diagonal[k] *= self.posterior.axes[k].steps ** 2
        mean, slopes = self._slopes(point)
        precision = np.diag(diagonal)
        weighted = slopes / np.sqrt(noise.variance(mean + 1e-3, self._size(centre)))[:, None]
        precision[np.ix_(self.moving, self.moving)] += weighted.T @ weighted
        # At the end of a range the likelihood may still rise, and the posterior's width is then 1 / slope.
        rise = (self.counts - mean) / noise.variance(mean + 1e-3, self._size(centre)) @ slopes
        precision[self.moving, self.moving] += rise**2 * (np.abs(point[self.moving] - 0.5) > 0.4999)
        height = float(noise.log_likelihood(self.counts, mean, self._size(point)))
        return Peak(point, height, centre, precision)

    def walk(self, peaks: list[Peak]) -> list[Peak]:
        """The peaks, and those at the neighbouring values of the whole-number unknowns, best first."""
        if not self.stepped:
            return peaks
        steps = np.array([self.posterior.axes[k].steps for k in self.stepped])

        def cell(point: Floats) -> bytes:
            return bytes(np.floor(point[self.stepped] * steps).tobytes())

        found, waiting, seen = list(peaks), list(peaks), {cell(peaks[0].point)}
        while waiting and len(seen) < _MOST_STEPS * len(steps):
            waiting.sort(key=lambda peak: peak.log_likelihood)
            peak = waiting.pop()
            if peak.log_likelihood < max(other.log_likelihood for other in found) - _IN_REACH:
                break
            for k, count in zip(self.stepped, steps, strict=True):
                for step in (-1 / count, 1 / count):
                    point = peak.point.copy()
                    point[k] += step
                    if 0 < point[k] < 1 and cell(point) not in seen:
                        seen.add(cell(point))
                        if not np.isnan(self._mean(point)).any():
                            found.append(self.climb(point))
                            waiting.append(found[-1])
        return found

    def _mean(self, point: Floats) -> Floats:
        return np.asarray(self.posterior.means(point[None])[0])

    def _size(self, point: Floats) -> float:
        return float(self.posterior.size(point[None])[0, 0])

    def _slopes(self, point: Floats) -> tuple[Floats, Floats]:
        """The mean, and its derivative along each moving axis, from whichever side can be solved."""
        mean, slopes = self._mean(point), np.zeros((len(self.counts), len(self.moving)))
        for column, k in enumerate(self.moving):
            size = 1e-2 if self.posterior.axes[k].whole else _STEP
            for step in (size, -size):
                other = point.copy()
                other[k] += step
                if 0 <= other[k] <= 1 and not np.isnan(moved := self._mean(other)).any():
                    slopes[:, column] = (moved - mean) / step
                    break
        return mean, slopes

    def least_squares(self, start: Floats, size: float, tolerance: float) -> Floats:
        """The likeliest point near `start`, for a given dispersion."""
        if not self.moving:
            return start.copy()

        def placed(free: Floats) -> Floats:
            point = start.copy()
            point[self.moving] = free - 1
            return point

        def residuals(free: Floats) -> Floats:
            return np.nan_to_num(
                noise.deviance_residuals(self.counts, self._mean(placed(free)), size), nan=1e9
            )

        def jacobian(free: Floats) -> Floats:
            mean, slopes = self._slopes(placed(free))
            found, scatter = noise.deviance_residuals(self.counts, mean, size), noise.variance(mean, size)
            with np.errstate(divide="ignore", invalid="ignore"):
                exact = (self.counts - mean) / (scatter * found)
            factor = np.where(np.abs(found) > 1e-3, exact, scatter**-0.5)
            return np.nan_to_num(-factor[:, None] * slopes)

        # The cube is moved to [1, 2], because SciPy sizes its first step by the distance from 0.
        found = optimize.least_squares(
            residuals, start[self.moving] + 1, jacobian, (1, 2), ftol=tolerance, xtol=1e-7, max_nfev=60
        )
        point = placed(np.asarray(found.x, dtype=np.float64))
        return start.copy() if np.isnan(self._mean(point)).any() else point

    def _with_best_dispersion(self, point: Floats) -> tuple[Floats, float, float]:
        """The point with the likeliest dispersion, and that coordinate's mean and spread."""
        if not self.posterior.free_dispersion:
            return point, 0.0, 0.0
        mean, axis = self._mean(point), self.posterior.axes[-1]
        low, high = 0.0, 1.0
        for _ in range(6):
            grid = np.linspace(low, high, 60)
            heights = noise.log_likelihood(self.counts, mean, axis.value(grid)[:, None])
            near = np.flatnonzero(heights > heights.max() - 12)
            low, high = grid[max(near[0] - 1, 0)], grid[min(near[-1] + 1, len(grid) - 1)]
            if len(near) > 40:
                break
        weights = np.exp(heights - heights.max())
        middle = np.average(grid, weights=weights)
        spread = np.sqrt(np.average((grid - middle) ** 2, weights=weights)) + (grid[1] - grid[0]) / 4
        return np.append(point[:-1], grid[heights.argmax()]), float(middle), float(spread)
