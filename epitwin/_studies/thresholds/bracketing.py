"""The values that a search for a threshold tries: ever further from a parameter's own, while valid."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import replace

from epispec.errors import InputError, unknown_parameter
from epispec.loading import vary
from epispec.scenario import Scenario
from epispec.syntax.entries import Place
from epispec.syntax.expressions import names_in
from epispec.syntax.shape import as_dict

_FACTORS = (2, 4, 8, 32, 128, 1e3, 1e4, 1e6)
_FROM_ZERO = (1e-9, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 1, 3, 10, 100, 1e3, 1e4, 1e5, 1e6, 1e7, 1e9)
_LONGEST_CYCLE = 100
"""Days. The walk stops at longer cycles of tests, which cost much and change R little."""


class NoThreshold(InputError):
    """No value of the parameter brings the reproduction number to its target. The message says what R does instead."""


def without_measures(scenario: Scenario) -> Scenario:
    """With no tests, tracing, doses or pulses, and with nobody staying home. Immunity at the start is kept."""
    return replace(scenario, programmes=(), tracing=(), pulses=(), symptoms=None)


def day_for(day: int | None, *, measures: bool) -> int | None:
    """Changes of rates may be measures too, so without measures R is that of day 0 unless a day is given."""
    return 0 if day is None and not measures else day


class Walk:
    """One parameter of a scenario, between optional bounds. It starts at the nearest value to its own."""

    def __init__(
        self,
        scenario: Scenario,
        parameter: str,
        low: float | None,
        high: float | None,
        target: float = 1.0,
        measures: bool = True,
    ) -> None:
        self.target = (Place() / "target").number(target, 1e-6, 1e6)
        if not isinstance(measures, bool):
            raise InputError(f"measures = {measures!r}: give True or False.")
        self._measures = measures
        known = {**scenario.parameters, "population": float(scenario.population)}
        if parameter not in known:
            raise unknown_parameter(parameter, known)
        self.scenario, self.parameter, self.bounds = scenario, parameter, {-1: low, 1: high}
        for name, bound in (("low", low), ("high", high)):
            if bound is not None:
                if isinstance(bound, bool) or not isinstance(bound, numbers.Real) or not math.isfinite(bound):
                    raise InputError(f"{name} = {bound!r}: give a finite number.")
                self.varied(float(bound))
        if low is not None and high is not None and low >= high:
            raise InputError(f"low = {low:g} must be below high = {high:g}.")
        now = known[parameter]
        self.start = float(
            min(max(now, -math.inf if low is None else low), math.inf if high is None else high)
        )
        self.whole = False
        if now == round(now):
            try:
                self.varied(now + 0.37)
            except InputError as error:
                self.whole = "whole number" in str(error) or (
                    self.valid(now - 1) and not self.valid(now - 0.37)
                )

    def varied(self, value: float) -> Scenario:
        """The scenario with the parameter at this value."""
        varied = vary(self.scenario, {self.parameter: value})
        return varied if self._measures else without_measures(varied)

    def valid(self, value: float) -> bool:
        """Whether the scenario takes this value."""
        try:
            self.varied(value)
        except InputError:
            return False
        return True

    def pairs(self, direction: int) -> Iterator[tuple[float, float]]:
        """Neighbouring values, down (-1) or up (1). The last may be at the edge of the valid range."""
        last, usable = self.start, self._affordable if self.bounds[direction] is None else self.valid
        for value in self._steps(direction):
            if not usable(value):
                if (edge := self._edge(last, value, usable)) != last:
                    yield last, edge
                return
            yield last, value
            last = value

    def _affordable(self, value: float) -> bool:
        try:
            pairs = zip(self.varied(value).programmes, self.scenario.programmes, strict=False)
        except InputError:
            return False
        return all(new.timing.turns <= max(old.timing.turns, _LONGEST_CYCLE) for new, old in pairs)

    def _steps(self, direction: int) -> list[float]:
        start, bound = self.start, self.bounds[direction]
        network = names_in(repr(as_dict(self.scenario.source.description.network)))
        factors = _FACTORS[:3] if self.parameter in network else _FACTORS  # Networks cost memory.
        sizes = (
            [abs(start) * factor**power for factor in factors for power in (1, -1)] if start else _FROM_ZERO
        )
        values = {0.0, 1.0, *sizes, *(-size for size in sizes if size >= 1e-3 or start < 0)}
        if bound is not None:
            values |= {start + (bound - start) * step / 8 for step in range(1, 8)}
            values = {value for value in values if (bound - value) * direction > 0} | {bound}
        if self.whole:
            values = {float(round(value)) for value in values}
        return sorted((value for value in values if (value - start) * direction > 0), reverse=direction < 0)

    def _edge(self, inside: float, outside: float, usable: Callable[[float], bool]) -> float:
        first = inside
        for step in range(30):
            probing = not step and not self.whole  # Often the edge is where the walk stands, as at 0 or 1.
            middle = inside + (outside - inside) * (1e-6 if probing else 0.5)
            middle = float(round(middle)) if self.whole else middle
            if usable(middle):
                inside = middle
            elif probing:
                return first
            else:
                outside = middle
        return inside
