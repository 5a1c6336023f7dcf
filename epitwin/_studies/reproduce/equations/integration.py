"""SciPy's solver, at a tolerance far below the one by which the twins are judged."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Vector = NDArray[np.float64]


def integrate(slopes: Callable[[Vector], ArrayLike], start: ArrayLike, days: int) -> Vector:
    """The solution of y' = slopes(y) on each whole day, as [day, variable]."""
    from scipy.integrate import odeint

    first, times = np.asarray(start, dtype=float), np.arange(days + 1.0)
    return np.asarray(odeint(lambda y, _: np.asarray(slopes(y)), first, times, rtol=1e-11, atol=1e-13))
