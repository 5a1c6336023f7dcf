"""Counts about their mean m: negative binomial with variance m + m² / k. A large k gives Poisson noise."""

from __future__ import annotations

import numpy as np
from scipy import special

from epispec.model.states import Floats

POISSON = 1e15
"""The k that stands for Poisson noise."""
FLOOR = 1e-9
"""Added to each mean, so that a case where the model has none is very unlikely, but not impossible."""


def _log_ratio(counts: Floats, mean: Floats, size: Floats | float) -> Floats:
    """log p(y | mean y) - log p(y | mean m): half the deviance."""
    return np.asarray(
        special.xlogy(counts, counts / mean) - (counts + size) * np.log1p((counts - mean) / (mean + size))
    )


def log_likelihood(counts: Floats, mean: Floats, size: Floats | float) -> Floats:
    """The sum over the last axis. No large terms cancel, so it holds for any k and for counts in millions."""
    some = counts[counts > 0]
    saturated = (
        -special.betaln(some, size)
        - np.log(some)
        - some * np.log1p(size / some)
        - size * np.log1p(some / size)
    )
    return np.asarray(saturated.sum(axis=-1) - _log_ratio(counts, mean + FLOOR, size).sum(axis=-1))


def deviance_residuals(counts: Floats, mean: Floats, size: float) -> Floats:
    """Residuals whose least squares are the maximum of the likelihood."""
    half = np.maximum(_log_ratio(counts, mean + FLOOR, size), 0)
    return np.asarray(np.sign(counts - mean) * np.sqrt(2 * half))


def variance(mean: Floats, size: Floats | float) -> Floats:
    """Of a count."""
    return mean + FLOOR + mean**2 / size


def draw_counts(mean: Floats, size: Floats, rng: np.random.Generator) -> Floats:
    """Counts as they might be seen: Poisson about a gamma-distributed mean."""
    return np.asarray(
        rng.poisson(np.minimum(mean * rng.gamma(size, 1 / size, mean.shape), 1e15)), dtype=float
    )
