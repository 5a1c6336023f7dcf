"""The ranges over which a study varies its inputs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from epispec.errors import InputError


@dataclass(frozen=True)
class Range:
    """The values from `low` to `high`, spread evenly, or with `log` evenly in their logarithm."""

    low: float
    high: float
    log: bool = False

    def at(self, share: float) -> float:
        """The value below which this share of the range lies."""
        if self.log:
            value = self.low * math.exp(share * (math.log(self.high) - math.log(self.low)))
        else:
            value = self.low + share * (self.high - self.low)
        return min(max(value, self.low), self.high)

    def share(self, value: float) -> float:
        """The inverse of `at`."""
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def read_range(name: str, given: Any) -> Range:
    """A range from (low, high), (low, high, "log"), or the text LOW:HIGH[:log]."""
    if isinstance(given, Range):
        return given
    parts = given.split(":") if isinstance(given, str) else list(given) if isinstance(given, Iterable) else []
    log = len(parts) == 3 and str(parts[2]).strip() == "log"
    try:
        low, high = (float(part) for part in (parts[:2] if log else parts))
    except (TypeError, ValueError, OverflowError):
        form = "LOW:HIGH or LOW:HIGH:log" if isinstance(given, str) else '(low, high) or (low, high, "log")'
        raise InputError(f"{name} = {given!r}: give a range as {form}.") from None
    if not (math.isfinite(high - low) and low < high):
        raise InputError(f"{name} = {given!r}: the ends must be finite, and the first below the second.")
    if log and low <= 0:
        raise InputError(f"{name} = {given!r}: a log range must start above 0.")
    return Range(low, high, log)


def ranges_from_options(option: str, entries: Sequence[str]) -> dict[str, Range | None]:
    """The ranges of a command line, each NAME=LOW:HIGH[:log] or a bare NAME."""
    ranges: dict[str, Range | None] = {}
    for entry in entries:
        name, equals, text = (part.strip() for part in entry.partition("="))
        if name in ranges:
            raise InputError(f"{option} {name} is given twice. Keep one.")
        ranges[name] = (
            read_range(f"{option} {name}", text.replace(",", ":", ":" not in text)) if equals else None
        )
    return ranges
