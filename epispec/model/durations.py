"""Waiting times that are not exponential, and curves over the time since infection."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from epispec import schema
from epispec.model.states import Floats
from epispec.syntax.entries import Place

SHORTEST = 1e-6
"""Days. Shorter stays would stall the clock."""


@dataclass(frozen=True)
class Duration:
    """A distribution of waiting times. `shape` is the gamma's or Weibull's, or the lognormal's sigma."""

    distribution: str
    mean: float
    sd: float
    shape: float = 0.0

    @property
    def scale(self) -> float:
        """The scale of a gamma, a Weibull or a lognormal (its median)."""
        if self.distribution == "gamma":
            return self.mean / self.shape
        if self.distribution == "weibull":
            return self.mean / math.gamma(1 + 1 / self.shape)
        return self.mean * math.exp(-(self.shape**2) / 2)


def resolve_duration(entry: schema.Duration, place: Place) -> Duration:
    """Check a duration and fill in whichever of shape and sd was left out."""
    kind, mean = entry.distribution, (place / "mean").number(entry.mean, SHORTEST, 1e9)
    needs = {"gamma": ("shape", "sd"), "weibull": ("shape",), "lognormal": ("sd",), "uniform": ("sd",)}
    given = [key for key in ("shape", "sd") if getattr(entry, key) is not None]
    if kind not in needs:
        if given:
            raise place.error(f"a duration that is {kind} has a mean only. Remove `{given[0]}`.", entry)
        return Duration("gamma", mean, mean, 1.0) if kind == "exponential" else Duration(kind, mean, 0.0)
    if len(given) != 1 or given[0] not in needs[kind]:
        raise place.error(f"a {kind} duration needs its mean and its {' or its '.join(needs[kind])}.", entry)
    if entry.shape is not None:
        shape = (place / "shape").number(entry.shape, 0.05, 1e6)
        if kind == "gamma":
            return Duration(kind, mean, mean / math.sqrt(shape), shape)
        spread = math.gamma(1 + 2 / shape) / math.gamma(1 + 1 / shape) ** 2 - 1
        return Duration(kind, mean, mean * math.sqrt(max(spread, 0)), shape)
    widest = mean / math.sqrt(3) if kind == "uniform" else 4 * mean
    sd = (place / "sd").number(entry.sd or 0.0, mean / 1000, widest)
    shapes = {"gamma": (mean / sd) ** 2, "lognormal": math.sqrt(math.log1p((sd / mean) ** 2))}
    return Duration(kind, mean, sd, shapes.get(kind, 0.0))


@dataclass(frozen=True)
class Curve:
    """Values against days since infection, joined by straight lines and level beyond the ends."""

    days: tuple[float, ...]
    values: tuple[float, ...]

    def __call__(self, age: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(age, dtype=np.float64), self.days, self.values))


def resolve_curve(entry: schema.Curve | None, place: Place, highest: float = 1e6) -> Curve | None:
    """Check a curve."""
    if entry is None:
        return None
    days = tuple((place / "days" / n).number(day, 0, 1e6) for n, day in enumerate(entry.days))
    values = tuple((place / "values" / n).number(value, 0, highest) for n, value in enumerate(entry.values))
    if not days or len(days) != len(values):
        raise place.error(f"there are {len(days)} days and {len(values)} values. Give a value a day.", entry)
    if (np.diff(days) <= 0).any():
        raise (place / "days").error("each day must be later than the one before.", entry.days)
    return Curve(days, values)
