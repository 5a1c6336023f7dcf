"""How far the mean of some runs is from a mean field.

The distance is the largest gap over days and compartments, as a share of that compartment's peak in the
mean field. Its interval comes from a band that holds for all days and compartments at once.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epispec.model.states import Floats

TOLERANCE = 0.03
FALSE_ALARMS = 0.01
AGREE, DISAGREE, UNDECIDED = "agree", "disagree", "too few runs to tell"


@dataclass(frozen=True)
class Distance:
    """`error` is the standard error where the gap is largest, on `day` in `compartment`."""

    value: float
    error: float
    low: float
    high: float
    day: int
    compartment: int

    @property
    def verdict(self) -> str:
        """Whether the interval lies within the tolerance, beyond it, or across it."""
        return AGREE if self.high <= TOLERANCE else DISAGREE if self.low > TOLERANCE else UNDECIDED

    def runs_needed(self, runs: int) -> int | None:
        """Roughly how many runs would give a verdict, where these `runs` give none and show their spread.

        The interval narrows as the square root of the runs. A gap that is within the noise narrows with it.
        """
        if self.verdict != UNDECIDED or not np.isfinite(self.high):
            return None
        clearance = max(abs(self.value - TOLERANCE), TOLERANCE / 10)
        narrower = (self.high - self.value) / clearance if self.low > 0 else self.high / TOLERANCE
        needed = 2 * runs * max(narrower, 1) ** 2
        unit = 10 ** math.floor(math.log10(needed))
        return int(unit * math.ceil(needed / unit))


def peaks_of(curves: Floats, mean: Floats) -> Floats:
    """What a gap is a share of: each compartment's peak in the twin or, if that leaves it empty, in the runs."""
    peak = curves.max(axis=0)
    return np.asarray(np.where(peak > 1e-9, peak, np.maximum(mean.max(axis=0), 1)))


def measure_distance(runs: NDArray[Any], curves: Floats) -> Distance:
    """The distance between runs[run, day, compartment] and curves[day, compartment]."""
    mean = runs.mean(axis=0)
    peak = peaks_of(curves, mean)
    gap = np.abs(mean - curves) / peak
    day, compartment = (int(index) for index in np.unravel_index(gap.argmax(), gap.shape))
    if len(runs) < 2:
        return Distance(float(gap.max()), np.inf, 0.0, np.inf, day, compartment)
    error = runs.std(axis=0, ddof=1) / np.sqrt(len(runs)) / peak
    margin = _critical_value(runs) * error
    low, high = max(0.0, float((gap - margin).max())), float((gap + margin).max())
    return Distance(float(gap.max()), float(error[day, compartment]), low, high, day, compartment)


def _critical_value(runs: NDArray[Any]) -> float:
    """How many standard errors cover every day and compartment at once.

    Neighbouring days err together, so the largest error is simulated from the runs' own correlations (a
    Gaussian multiplier bootstrap). Student's t then allows for standard errors that come from few runs.
    """
    from scipy.special import ndtr, stdtrit

    sample = runs[:500, :: 1 + runs.shape[1] // 1000].reshape(min(len(runs), 500), -1)
    residuals = sample - sample.mean(axis=0)
    length = np.linalg.norm(residuals, axis=0)
    draws = np.random.default_rng(0).standard_normal((2000, len(sample))) @ (
        residuals / np.maximum(length, 1e-9)
    )
    tail = min(FALSE_ALARMS / 2, ndtr(-np.quantile(np.abs(draws).max(axis=1), 1 - FALSE_ALARMS)))
    return -float(stdtrit(len(runs) - 1, tail))
