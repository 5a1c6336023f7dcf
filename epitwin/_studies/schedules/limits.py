"""How many tests a calendar may have on each day and in each week.

A calendar of whole weeks has at most the budget in each of them. Any other drifts through the weeks, so its
days get even shares, such that no seven days in a row hold more than the budget.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epispec.model.states import Flags, Floats

Whole = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Limits:
    """Calendars are arrays [day, person] of whether there is a test."""

    daily: Whole
    week: Whole
    """By day."""
    weekly: Whole
    """By week: no more than its days can take."""
    testable: Flags
    """By person."""

    @property
    def allowed(self) -> Flags:
        """[day, person]."""
        return (self.daily > 0)[:, None] & self.testable

    def room(self, tested: Flags) -> tuple[Whole, Whole]:
        """The tests that are left on each day and in each week."""
        used = tested.sum(axis=1)
        return self.daily - used, self.weekly - np.bincount(self.week, used).astype(np.int64)

    def fitting(self, days: Whole, day_room: Whole, week_room: Whole) -> Flags:
        """Which tests on these days find room, when the earlier in the list go first."""
        fits = _ahead(days) < day_room[days]
        weeks = self.week[days[fits]]
        fits[fits] = _ahead(weeks) < week_room[weeks]
        return fits

    def trim(self, tested: Flags, worth: Floats) -> Flags:
        """The calendar without its least useful tests, wherever it has too many."""
        days, people = np.nonzero(tested & self.allowed)
        order = np.argsort(-worth[days, people], kind="stable")
        kept = order[self.fitting(days[order], self.daily, self.weekly)]
        trimmed = np.zeros_like(tested)
        trimmed[days[kept], people[kept]] = True
        return trimmed

    def top_up(self, tested: Flags, worth: Floats, among: Flags) -> Flags:
        """While there is room, add a test each for some people, the most useful first. Gives those people."""
        waiting = among & self.testable
        while True:
            day_room, week_room = self.room(tested)
            days = np.flatnonzero((day_room > 0) & (week_room[self.week] > 0))
            people = np.flatnonzero(waiting)
            if not len(days) or not len(people):
                break
            cells = np.ix_(days, people)
            offers = np.where(tested[cells], -np.inf, worth[cells])
            best = offers.max(axis=0)
            order = np.argsort(-best, kind="stable")[: np.isfinite(best).sum()]
            if not len(order):
                break
            # Someone whose best day is full must get to choose again before all the other days are.
            order = order[: max(1, int(week_room.sum()) // 2)]
            chosen, people = days[offers.argmax(axis=0)[order]], people[order]
            fits = self.fitting(chosen, day_room, week_room)
            tested[chosen[fits], people[fits]] = True
            waiting[people[fits]] = False
        return among & self.testable & ~waiting


def limits_of(budget: int, every: int, cap: int | None, is_open: Flags, testable: Flags) -> Limits:
    """`is_open` is by day of the calendar."""
    people = int(testable.sum())
    daily = is_open * min(people, people if cap is None else cap)
    if every % 7 == 0:
        week = np.arange(every) // 7
        return Limits(daily, week, np.minimum(np.bincount(week, daily), budget).astype(np.int64), testable)
    daily = np.minimum(daily, np.diff(np.arange(every + 1) * (budget * every // 7) // every))
    windows = (np.arange(every)[:, None] + np.arange(7)) % every
    while (sums := daily[windows].sum(axis=1)).max() > budget:
        fullest = windows[sums.argmax()]
        daily[fullest[daily[fullest].argmax()]] -= 1
    return Limits(daily, np.zeros(every, dtype=np.int64), daily.sum(keepdims=True), testable)


def _ahead(labels: Whole) -> Whole:
    """For each entry, how many earlier ones have its label."""
    order = np.argsort(labels, kind="stable")
    ahead = np.empty(len(labels), dtype=np.int64)
    ahead[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return ahead
