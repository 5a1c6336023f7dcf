"""Distributions of what is drawn for each infection. A draw outside `low` to `high` is drawn again."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from epispec import schema
from epispec.model.states import Floats
from epispec.syntax.entries import Place

_NEEDS = {
    "uniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("mu", "sigma"),
    "gamma": ("mean", "sd"),
}


@dataclass(frozen=True)
class Distribution:
    """`kind` is "fixed" or "uniform", which `low` and `high` give, or has the parameters `a` and `b`.

    They are the mean and sd of a "normal", those of the logarithm of a "lognormal", and a "gamma"'s shape and scale.
    """

    kind: str
    low: float
    high: float
    a: float = 0.0
    b: float = 0.0

    def quantile(self, chance: ArrayLike) -> Floats:
        """The values below which these shares of the draws lie."""
        chance = np.asarray(chance, dtype=np.float64)
        if self.kind in ("fixed", "uniform"):
            return np.asarray(self.low + (self.high - self.low) * chance)
        from scipy import special

        first, last = self.range_of_chances
        chance = np.clip(first + (last - first) * chance, 1e-300, 1 - 1e-16)
        if self.kind == "gamma":
            return np.asarray(special.gammaincinv(self.a, chance) * self.b)
        values = self.a + self.b * special.ndtri(chance)
        return np.asarray(np.exp(values) if self.kind == "lognormal" else values)

    @cached_property
    def range_of_chances(self) -> tuple[float, float]:
        """The chances of a first draw below `low`, and below `high`."""
        if self.kind in ("fixed", "uniform"):
            return 0.0, 1.0
        from scipy import special

        ends = np.array([self.low, self.high])
        if self.kind == "gamma":
            first, last = special.gammainc(self.a, ends / self.b)
        else:
            ends = np.log(np.maximum(ends, 1e-300)) if self.kind == "lognormal" else ends
            first, last = special.ndtr((ends - self.a) / self.b)
        return float(first), float(last)

    @cached_property
    def nodes(self) -> tuple[Floats, Floats]:
        """Values and weights for taking means, evenly spaced in the normal score so that tails count."""
        scores = np.linspace(-7, 7, 1401)
        weights = np.exp(-(scores**2) / 2)
        return self.quantile([math.erfc(-z / math.sqrt(2)) / 2 for z in scores]), weights / weights.sum()

    @cached_property
    def mean(self) -> float:
        """The mean of the draws that are kept."""
        return float(self.nodes[0] @ self.nodes[1])

    @property
    def variance(self) -> float:
        """Their variance."""
        return float((self.nodes[0] - self.mean) ** 2 @ self.nodes[1])


def resolve_distribution(
    entry: float | str | schema.Distribution, least: float, place: Place
) -> Distribution:
    """Check a distribution, or a number that stands for a fixed value. No draw may lie below `least`."""
    if not isinstance(entry, schema.Distribution):
        value = place.number(entry, max(least, -1e4), 1e4)
        return Distribution("fixed", value, value)
    kind, needs = entry.distribution, _NEEDS[entry.distribution]
    given = {key for key in entry.model_fields_set if getattr(entry, key) is not None} - {"distribution"}
    if not set(needs) <= given <= {*needs, "low", "high"}:
        raise place.error(
            f"a {kind} takes `{needs[0]}` and `{needs[1]}`, and may be cut by `low` and `high`.", entry
        )
    lowest = 0.0 if kind in ("lognormal", "gamma") else -math.inf
    low = lowest if entry.low is None else (place / "low").number(entry.low, max(lowest, -1e4), 1e4)
    high = math.inf if entry.high is None else (place / "high").number(entry.high, max(low, -1e4), 1e4)
    if low < least:
        raise place.error(f"a draw could lie below {least:g}. Give low = {least:g}, or more.", entry)
    if kind == "uniform":
        return Distribution(kind, low, high)
    largest = 5 if kind == "lognormal" else 1e4
    a = (place / needs[0]).number(getattr(entry, needs[0]), 1e-3 if kind == "gamma" else -largest, largest)
    b = (place / needs[1]).number(getattr(entry, needs[1]), 1e-6, 2 if kind == "lognormal" else largest)
    found = Distribution(kind, low, high, *(((a / b) ** 2, b * b / a) if kind == "gamma" else (a, b)))
    first, last = found.range_of_chances
    if last - first < 0.01:
        raise place.error("fewer than 1 in 100 draws lie between `low` and `high`. Widen the range.", entry)
    return found
