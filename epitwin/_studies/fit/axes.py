"""The coordinates in which a fit works: each unknown runs from 0 to 1.

A positive unknown goes by its logarithm, which makes a ridge such as beta * share = constant straight.
The prior stays even over the range as the user gave it, through the Jacobian.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epispec.errors import InputError
from epispec.model.states import Floats
from epitwin._studies.inputs import Range

_MOST_STEPS = 400
"""A whole-number unknown with more values than this is searched as if it were continuous."""


@dataclass(frozen=True)
class Axis:
    """An unknown. A `dispersion` k goes by 1 / sqrt(k), and its prior is even in that."""

    name: str
    range: Range
    whole: bool = False
    dispersion: bool = False

    def __post_init__(self) -> None:
        if self.whole and math.floor(self.range.high) <= math.ceil(self.range.low):
            raise InputError(f"{self.name} must be a whole number, and its range holds under two. Widen it.")

    @cached_property
    def _ends(self) -> tuple[float, float]:
        low, high = self.range.low, self.range.high
        return (math.ceil(low) - 0.499999, math.floor(high) + 0.499999) if self.whole else (low, high)

    @property
    def steps(self) -> int:
        """The number of values of an unknown that is searched one value at a time, or else 0."""
        count = round(self._ends[1] - self._ends[0])
        return count if self.whole and count <= _MOST_STEPS and not self.range.log else 0

    @cached_property
    def bend(self) -> float:
        """b, where the share of the way from the low end to the high one is (e^(b u) - 1) / (e^b - 1)."""
        low, high = self._ends
        if self.steps or self.range.low < 0 or (self.dispersion and not self.range.log):
            return 0.0
        return math.log(high / low if low > 0 else 1e3)

    @property
    def _even(self) -> bool:
        """Whether the prior is even in the coordinate itself."""
        return self.range.log or not self.bend

    def _along(self, coordinate: Floats) -> Floats:
        return np.expm1(self.bend * coordinate) / math.expm1(self.bend) if self.bend else coordinate

    def value(self, coordinate: Floats) -> Floats:
        """The unknown's value."""
        low, high = self._ends
        if self.dispersion and not self.range.log:
            value = (low**-0.5 + coordinate * (high**-0.5 - low**-0.5)) ** -2
        else:
            value = low + (high - low) * self._along(coordinate)
        value = np.clip(value, low, high)
        return np.asarray(np.round(value) if self.whole else value)

    def share(self, coordinate: Floats) -> Floats:
        """The share of the prior that lies below."""
        return coordinate if self._even else self._along(coordinate)

    def locate(self, value: float) -> float:
        """The coordinate of a parameter's value, or of the nearer end."""
        low, high = self._ends
        along = min(max((value - low) / (high - low), 0.0), 1.0)
        return math.log1p(along * math.expm1(self.bend)) / self.bend if self.bend else along

    @property
    def slope(self) -> float:
        """The slope of the prior's log density, which is straight in the coordinate."""
        return 0.0 if self._even else self.bend
