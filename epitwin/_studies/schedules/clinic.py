"""The limits within which staff can test: open days, a daily cap, pools, whole groups, and a longest gap."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from epispec.errors import warn
from epispec.model.states import Floats
from epispec.scenario import Scenario
from epispec.syntax.entries import WEEKDAYS, Place

Whole = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Clinic:
    """A budget counts tests, of which a pool is one. A cap counts people."""

    open_days: tuple[int, ...]
    """From 0 for Monday."""
    cap: int | None
    pool: int
    takers: float
    """How many people are expected to take part."""
    chance: Floats
    """By person: the chance of taking part. It lies between 0 and 1 where groups are drawn for each run."""
    together: str | None
    """The attribute whose groups are tested whole."""
    labels: Whole | None
    """By person: their group by that attribute."""
    max_gap: int | None

    @cached_property
    def is_drawn(self) -> bool:
        """Whether each run draws who takes part, so that no list of names can know it."""
        return bool(((self.chance > 1e-9) & (self.chance < 1 - 1e-9)).any())

    @property
    def round(self) -> int:
        """The tests that it takes to test everyone once."""
        return math.ceil(self.takers / self.pool - 1e-9)

    @property
    def most(self) -> float:
        """The tests that it takes to test everyone on every open day of a week."""
        return (self.takers if self.pool == 1 else self.round) * len(self.open_days)

    @property
    def room(self) -> float:
        """The most tests a week that the daily cap lets through."""
        return math.inf if self.cap is None else math.ceil(self.cap / self.pool) * len(self.open_days)

    def samples(self, budget: float) -> int:
        """The most people a week who never need more tests than the budget, however they fall on the days."""
        tests = whole(budget)
        return max(tests, tests * self.pool - (len(self.open_days) - 1) * (self.pool - 1))

    def daily_samples(self, budget: float) -> int:
        """The same for a schedule that is chosen daily, which fills every pool if its fullest day has room."""
        tests, days = whole(min(budget, self.room)), len(self.open_days)
        most = whole(min(self.takers, math.inf if self.cap is None else self.cap))
        size = min(self.pool, most)
        if math.ceil(tests / days) * size <= most:
            return tests * size
        return tests // days * days * self.pool + tests % days

    def batches(self, budget: float, labels: Whole | None = None) -> Whole:
        """By person, from 0: who must share a day with whom, or -1 for someone who is never tested.

        A group that no day has room for is cut into equal parts.
        """
        labels, listed = self.labels if labels is None else labels, np.flatnonzero(self.chance > 1e-9)
        batch = np.full(len(self.chance), -1, dtype=np.int64)
        if labels is None:
            batch[listed] = np.arange(len(listed))
            return batch
        largest = max(1, min(whole(budget) * self.pool, len(listed) if self.cap is None else self.cap))
        group = np.unique(labels[listed], return_inverse=True)[1]
        parts = -(-np.bincount(group) // largest)
        batch[listed] = (np.cumsum(parts) - parts)[group] + running_total(group) % parts[group]
        return batch


def clinic_of(
    scenario: Scenario,
    number: int,
    daily_cap: int | None = None,
    weekdays: Sequence[str] | None = None,
    together: str | None = None,
    max_gap: int | None = None,
) -> Clinic:
    """The limits of a programme, narrowed by the user's."""
    programme, top = scenario.programmes[number], Place()
    caps = [] if programme.capacity is None else [int(programme.capacity)]
    caps += [] if daily_cap is None else [(top / "daily_cap").whole(daily_cap, 1)]
    usual = top.weekdays(scenario.source.description.testing[number].weekdays)
    chosen = usual if weekdays is None else weekdays_of(weekdays, top / "weekdays")
    for day, wanted, is_open in zip(WEEKDAYS, chosen, usual, strict=True):
        if wanted and not is_open:
            raise (top / "weekdays").error(
                f"{programme.name} is closed on {day.title()}. Add that to its `weekdays`."
            )
    chance, labels = chance_of_taking_part(scenario, number), None
    if together is not None:
        labels = scenario.people.labels(str(together), top / "together").astype(np.int64)
        if blank := np.count_nonzero((labels < 0) & (chance > 0)):
            warn(f"{blank:,} people have no {together}, so each of them is tested on their own.")
        labels = np.where(labels < 0, labels.max() + 1 + np.arange(len(labels)), labels)
    return Clinic(
        tuple(np.flatnonzero(chosen).tolist()),
        min(caps, default=None),
        programme.pool_size,
        programme.takers,
        chance,
        together,
        labels,
        None if max_gap is None else (top / "max_gap").whole(max_gap, 7, 366),
    )


def weekdays_of(days: Sequence[str], place: Place) -> tuple[bool, ...]:
    """Seven flags, from a list of names or from text such as "mon,thu"."""
    return place.weekdays(days.replace(",", " ").split() if isinstance(days, str) else map(str, days))


def chance_of_taking_part(scenario: Scenario, number: int) -> Floats:
    """By person: the chance of being in a group that the programme tests."""
    programme, groups = scenario.programmes[number], scenario.groups
    reached = np.bincount(scenario.states.group, programme.eligible) > 0
    fixed = np.full(scenario.population, -1, dtype=np.int8) if groups.fixed is None else groups.fixed
    free = (groups.sizes[reached].sum() - reached[fixed[fixed >= 0]].sum()) / max(1, int((fixed < 0).sum()))
    chance = np.where(fixed < 0, free, reached[fixed])
    return np.asarray(chance if programme.covered is None else chance * programme.covered)


def whole(budget: float) -> int:
    """The tests that a budget pays for."""
    return math.floor(budget + 1e-4)


def running_total(labels: Whole, sizes: Whole | None = None) -> Whole:
    """For each entry, the number of earlier ones with its label, or the sum of their sizes."""
    order = np.argsort(labels, kind="stable")
    before = np.arange(len(labels)) if sizes is None else np.cumsum(sizes[order]) - sizes[order]
    total = np.empty(len(labels), dtype=np.int64)
    total[order] = before - before[np.searchsorted(labels[order], labels[order])]
    return total
