"""What a paper says, and the rules by which it is judged.

- The mean field agrees with a published number if it is within one unit of the last printed digit.
- The agents agree with the mean field if their interval lies within ± 3 % of it, and disagree if it lies
  wholly outside. Otherwise there are too few runs to tell.
- Where a paper says on which side of a bound something lies, the mean field and the whole interval must too.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from epitwin._studies.compare.distance import AGREE, DISAGREE, TOLERANCE, UNDECIDED

FINDING = "finding"


@dataclass(frozen=True)
class Published:
    """A paper's words or figure, and the range of values that bears it out."""

    text: str = ""
    low: float = -math.inf
    high: float = math.inf
    binds_agents: bool = False


def number(text: str) -> Published:
    """A figure as it is printed, such as "2.96" or "9.3 %"."""
    printed = Decimal(text.removesuffix(" %")) / (100 if text.endswith("%") else 1)
    decimals = len(text.removesuffix(" %").partition(".")[2]) + (2 if text.endswith("%") else 0)
    unit = Decimal(10) ** -decimals
    return Published(text, float(printed - unit), float(printed + unit))


def above(bound: float, text: str | None = None) -> Published:
    """A claim that something exceeds a bound."""
    return Published(text or f"above {bound:g}", low=bound, binds_agents=True)


def below(bound: float, text: str | None = None) -> Published:
    """A claim that something stays under a bound."""
    return Published(text or f"below {bound:g}", high=bound, binds_agents=True)


UNPUBLISHED = Published()


@dataclass(frozen=True)
class Interval:
    """A figure from simulated people."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Claim:
    """A row of the table. A `finding` carries no verdict. With `side_only`, only the bound is judged."""

    quantity: str
    mean_field: float
    published: Published = UNPUBLISHED
    finding: bool = False
    side_only: bool = False

    def verdict(self, agents: Interval | None) -> str:
        """By the rules at the top of this module."""
        if self.finding:
            return FINDING
        published, low, high = self.published, -math.inf, math.inf
        if not published.low <= self.mean_field <= published.high:
            return DISAGREE
        if agents is None:
            return AGREE
        if not self.side_only:
            low, high = sorted(self.mean_field * (1 + side * TOLERANCE) for side in (-1, 1))
        if published.binds_agents:
            low, high = max(low, published.low), min(high, published.high)
        if low <= agents.low and agents.high <= high:
            return AGREE
        return DISAGREE if agents.high < low or agents.low > high else UNDECIDED


@dataclass(frozen=True)
class Effort:
    """What a study may use. `false_alarms` is the chance that one of its rows may miss the truth."""

    seed: int
    false_alarms: float
    workers: int | None = None
    runs: int | None = None

    def level(self, look: int) -> float:
        """The level at look 0, 1, 2, ... The chances of a miss halve, and so add up to the whole."""
        return 1 - self.false_alarms * 0.5 ** (look + 1)


@dataclass(frozen=True)
class Study:
    """Claims that share their simulated people. `looks` gives an interval for each, ever more finely.

    With no `looks`, the claims are about the mean field alone.
    """

    claims: Sequence[Claim]
    looks: Callable[[Effort], Iterable[Sequence[Interval]]] | None = None

    def settle(self, effort: Effort) -> Sequence[Interval | None]:
        """The first look that leaves no claim undecided, or else the last."""
        intervals: Sequence[Interval | None] = [None] * len(self.claims)
        for intervals in self.looks(effort) if self.looks else ():
            if UNDECIDED not in map(Claim.verdict, self.claims, intervals):
                break
        return intervals
