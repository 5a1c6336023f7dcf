"""What a row is held against, and the rules by which it is judged.

- The mean field must be within one unit of a printed number's last digit, and must match what the paper's own
  formula or equations give, as closely as the two are solved.
- The agents agree if their interval lies within ± 3 % of the paper's value, and disagree if it lies wholly
  outside. Otherwise there are too few runs to tell.
- Where a paper says on which side of a bound something lies, the mean field and the whole interval must too.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from epitwin._studies.compare.distance import AGREE, DISAGREE, TOLERANCE, UNDECIDED

FINDING = "finding"
NUMBER, FORMULA, EQUATIONS, BOUND, CHANCE = KINDS = (
    "a printed number",
    "a printed formula",
    "the printed equations",
    "a bound, direction or sign",
    "our twin with chance",
)
"""What a row is held against. Only the last owes nothing to a paper."""
ACCURACY = 1e-5
"""How closely the mean field must match a paper's formula or equations, as a share of the value."""
LEVEL = 0.99
"""That of each interval at a paper's own size, where one for the whole table would take too many runs."""


@dataclass(frozen=True)
class Published:
    """A paper's words or figure, and the range of values that bears it out."""

    kind: str
    text: str = ""
    low: float = -math.inf
    high: float = math.inf


BY_FORMULA, BY_EQUATIONS = Published(FORMULA), Published(EQUATIONS)


def number(text: str) -> Published:
    """A figure as it is printed, such as "2.96" or "9.3 %"."""
    printed = Decimal(text.removesuffix(" %")) / (100 if text.endswith("%") else 1)
    decimals = len(text.removesuffix(" %").partition(".")[2]) + (2 if text.endswith("%") else 0)
    unit = Decimal(10) ** -decimals
    return Published(NUMBER, text, float(printed - unit), float(printed + unit))


def above(bound: float, text: str | None = None) -> Published:
    """A claim that something exceeds a bound."""
    return Published(BOUND, text or f"above {bound:g}", low=bound)


def below(bound: float, text: str | None = None) -> Published:
    """A claim that something stays under a bound."""
    return Published(BOUND, text or f"below {bound:g}", high=bound)


@dataclass(frozen=True)
class Interval:
    """A figure from simulated people. `error` is its standard error, and `runs` is 0 where cases were followed."""

    value: float
    low: float
    high: float
    error: float = math.nan
    runs: int = 0


@dataclass(frozen=True)
class Claim:
    """A row of the table.

    `reference` is what the paper's formula or equations give. With none, only the published range is judged.
    """

    quantity: str
    mean_field: float
    published: Published
    reference: float = math.nan

    @property
    def mean_field_holds(self) -> bool:
        """Whether the mean field bears the paper out."""
        gap = abs(self.mean_field - self.reference)
        return self.published.low <= self.mean_field <= self.published.high and (
            math.isnan(self.reference) or gap <= ACCURACY * abs(self.reference)
        )

    @property
    def expected(self) -> float:
        """The value that the agents should show."""
        return self.mean_field if math.isnan(self.reference) else self.reference

    @property
    def allowed(self) -> tuple[float, float]:
        """The range in which the agents' whole interval must lie."""
        low, high = self.published.low, self.published.high
        if math.isnan(self.reference):
            return low, high
        near, far = sorted(self.reference * (1 + side * TOLERANCE) for side in (-1, 1))
        return (max(low, near), min(high, far)) if self.published.kind == BOUND else (near, far)

    def verdict(self, agents: Interval | None) -> str:
        """By the rules at the top of this module."""
        if not self.mean_field_holds:
            return DISAGREE
        low, high = self.allowed
        if agents is None or (low <= agents.low and agents.high <= high):
            return AGREE
        return DISAGREE if agents.high < low or agents.low > high else UNDECIDED

    def runs_needed(self, agents: Interval, level: float) -> float:
        """About how many runs would decide the row nine times in ten, with an interval at this level.

        Where cases were followed in place of runs, it is how many times as many. It is NaN with no spread to go by.
        """
        from scipy.special import ndtri, stdtrit

        truth = (
            (self.expected + agents.value) / 2 if agents.low <= self.expected <= agents.high else agents.value
        )
        room = min(abs(truth - edge) for edge in self.allowed)
        if not room > 0 or not math.isfinite(agents.error):
            return math.nan
        tail, power = (1 + level) / 2, float(ndtri(0.95))
        if not agents.runs:
            return max(2, math.ceil((agents.error * (float(ndtri(tail)) + power) / room) ** 2))
        spread, runs = agents.error * math.sqrt(agents.runs), math.ceil(1.5 * agents.runs)
        while (float(stdtrit(runs - 1, tail)) + power) * spread / math.sqrt(runs) > room:
            runs = math.ceil(1.1 * runs)
        return runs


@dataclass(frozen=True)
class OwnSize(Claim):
    """A figure at a paper's own size, where chance keeps the agents from its equations.

    It is held against the twin with `chance`, to within `tolerance`. With no such twin it is a finding.
    """

    chance: float = math.nan
    tolerance: float = math.nan

    @property
    def expected(self) -> float:
        """The twin with chance."""
        return self.chance

    @property
    def allowed(self) -> tuple[float, float]:
        """Around the twin with chance."""
        return self.chance - self.tolerance, self.chance + self.tolerance

    def verdict(self, agents: Interval | None) -> str:
        """As for any claim, or none."""
        return FINDING if math.isnan(self.chance) else super().verdict(agents)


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

    With no `looks`, the claims are about the mean field alone. `source` is their place in the paper.
    """

    source: str
    claims: Sequence[Claim]
    looks: Callable[[Effort], Iterable[Sequence[Interval]]] | None = None

    def settle(self, effort: Effort) -> Sequence[Interval | None]:
        """The first look that leaves no claim undecided, or else the last."""
        intervals: Sequence[Interval | None] = [None] * len(self.claims)
        for intervals in self.looks(effort) if self.looks else ():
            if UNDECIDED not in (c.verdict(found) for c, found in zip(self.claims, intervals, strict=True)):
                break
        return intervals


@dataclass(frozen=True)
class Paper:
    """A built-in model's source, its studies, and what a reader of them should know."""

    citation: str
    studies: Callable[[bool], Iterable[Study]]
    """With True, also at sizes that take long."""
    notes: Sequence[str]
