"""The range in which most runs lie, day by day: the courses for each head start, blurred by their fluctuations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epispec.model.states import Floats
from mean_field.chance.course import Courses, by_compartment
from mean_field.chance.fluctuations import variances

_FINER = 4
_UNDER_WAY = 0.1
"""The share of an outbreak's infections by which its timing is taken to be settled."""
_FIRST_DAYS = 5
"""So long, every run varies as the index cases do, whatever its head start."""


def is_too_fast(found: Courses) -> bool:
    """Whether cases multiply too fast for fluctuations that are followed a day at a time. They are then Poisson."""
    return found.early.growth.rate > 2


def quantiles(found: Courses, shares: Sequence[float]) -> Floats:
    """[share, day, column] for the compartments and the infections: the whole number that such a share reach."""
    from scipy.special import ndtr

    chances, means, sds = _components(found)
    low = np.full((len(shares), *means.shape[1:]), -1.0)
    high = low + np.ceil((means + 8 * sds).max(axis=0)) + 1
    while (high - low > 1).any():
        middle = (low + high) // 2
        below = np.array([np.tensordot(chances, ndtr((row + 0.5 - means) / sds), axes=1) for row in middle])
        enough = (below >= np.array(shares)[:, None, None]) & (middle > low)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.asarray(np.maximum(high, 0.0))


def _components(found: Courses) -> tuple[Floats, Floats, Floats]:
    """A mixture of normals: the chance of each, and its mean and sd by [day, column]."""
    from scipy.interpolate import CubicSpline

    scenario = found.scenario
    means, chances = by_compartment(scenario, found.extinct)[None], np.array([found.head_start.extinct])
    leads = np.array([-np.inf if len(found.grid) else 0.0])
    if len(found.grid):
        grid = np.linspace(found.grid[0], found.grid[-1], _FINER * len(found.grid))
        means = np.vstack([means, CubicSpline(found.grid, by_compartment(scenario, found.lasting))(grid)])
        chances = np.r_[chances, found.head_start.chances(grid)]
        rate = found.early.growth.rate
        leads = np.r_[leads, grid / rate if rate > 0 else 0 * grid]
    # A run that is some days ahead varies as the mean field does so many days later.
    ahead, day = (
        np.clip(np.round(leads), -scenario.days, scenario.days).astype(np.intp),
        np.arange(scenario.days + 1),
    )
    if is_too_fast(found):
        return chances, means, np.sqrt(np.maximum(means, 1e-9))
    variance = variances(scenario, scenario.days + max(ahead.max(), 0), _UNDER_WAY * means[-1, -1, -1])
    first = np.minimum(day, _FIRST_DAYS)
    variance = variance[np.clip(day + ahead[:, None], first, day * 4)]
    means = np.maximum(means, 0)
    return chances, means, np.sqrt(np.minimum(variance, means * (1 + means)) + 1e-9)
