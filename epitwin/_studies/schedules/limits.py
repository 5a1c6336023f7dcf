"""How many tests the search may put on each day and in each week.

A calendar of whole weeks has at most the budget in each of them, counted from Monday and from its own first
day. Any other drifts through the weeks, so its days get even shares, such that no seven days in a row hold
more than the budget.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from epispec.model.states import Flags, Floats
from epitwin._studies.schedules.clinic import Clinic, Whole, running_total


@dataclass(frozen=True, eq=False)
class Limits:
    """Calendars are arrays [day, batch] of whether there is a test. A batch is a person or a whole group."""

    daily: Whole
    week: Whole
    """By day."""
    weekly: Whole
    """By week: no more than its days can take."""
    batch: Whole
    """By person, or -1."""
    sizes: Whole
    """By batch: how much of the limits its test takes."""
    fixed: Flags
    """[day, batch]: tests that are settled already. The limits are what these leave."""
    pool: int
    """How much of the limits one test of the budget covers."""
    budget: int
    start: int

    @property
    def allowed(self) -> Flags:
        """[day, batch]."""
        return (self.daily[:, None] >= self.sizes) & ~self.fixed

    def room(self, tested: Flags) -> tuple[Whole, Whole]:
        """What is left on each day and in each week."""
        used = tested @ self.sizes
        return self.daily - used, self.weekly - np.bincount(self.week, used).astype(np.int64)

    def fitting(self, days: Whole, batches: Whole, day_room: Whole, week_room: Whole) -> Flags:
        """Which of these tests find room, when the earlier in the list go first."""
        sizes = self.sizes[batches]
        fits = running_total(days, sizes) + sizes <= day_room[days]
        weeks, sizes = self.week[days[fits]], sizes[fits]
        fits[fits] = running_total(weeks, sizes) + sizes <= week_room[weeks]
        return fits

    def trim(self, tested: Flags, worth: Floats) -> Flags:
        """The calendar without its least useful tests, wherever it has too many."""
        days, batches = np.nonzero(tested & self.allowed)
        order = np.argsort(-worth[days, batches], kind="stable")
        kept = order[self.fitting(days[order], batches[order], self.daily, self.weekly)]
        trimmed = np.zeros_like(tested)
        trimmed[days[kept], batches[kept]] = True
        return trimmed

    def top_up(self, tested: Flags, worth: Floats) -> bool:
        """While there is room, add a test each for some batches, the most useful first. Gives whether it did."""
        waiting = np.ones(len(self.sizes), dtype=np.bool_)
        while True:
            day_room, week_room = self.room(tested)
            room = np.minimum(day_room, week_room[self.week])
            days, batches = np.flatnonzero(room > 0), np.flatnonzero(waiting)
            if not len(days) or not len(batches):
                break
            cells = np.ix_(days, batches)
            closed = tested[cells] | self.fixed[cells] | (room[days, None] < self.sizes[batches])
            offers = np.where(closed, -np.inf, worth[cells])
            best = offers.max(axis=0)
            order = np.argsort(-best, kind="stable")[: np.isfinite(best).sum()]
            if not len(order):
                break
            # Someone whose best day is full must get to choose again before all the other days are.
            order = order[: max(1, int(week_room.sum() / self.sizes.mean()) // 2)]
            chosen, batches = days[offers.argmax(axis=0)[order]], batches[order]
            fits = self.fitting(chosen, batches, day_room, week_room)
            tested[chosen[fits], batches[fits]] = True
            waiting[batches[fits]] = False
        return not waiting.all()

    def with_full_pools(self, tested: Flags) -> Limits:
        """Limits under which this calendar fills the last pool of each day, and spends the pools that are left."""
        if self.pool == 1:
            return self
        day, settled = np.arange(len(self.daily)), self.fixed @ self.sizes
        most, pools = self.daily + settled, -(-(tested @ self.sizes + settled) // self.pool)
        weeks = [day // 7, (day + self.start % 7) % len(day) // 7]
        while len(day) % 7 == 0:
            spare = np.all([np.bincount(week, pools)[week] < self.budget for week in weeks], axis=0)
            if not len(days := np.flatnonzero(spare & (pools * self.pool < most))):
                break
            pools[days[pools[days].argmax()]] += 1
        daily = np.minimum(pools * self.pool, most) - settled
        return replace(self, daily=daily, weekly=np.bincount(self.week, daily).astype(np.int64))

    def for_people(self, values: Floats | Flags) -> Floats:
        """From the chance of a test by [day, batch] to that by [day, person], with the fixed tests."""
        return np.asarray(np.maximum(values, self.fixed)[:, self.batch] * (self.batch >= 0), dtype=np.float64)

    def for_batches(self, values: Floats) -> Floats:
        """From [day, person] to the sum over each batch, for each part of the limits that the batch takes."""
        listed = self.batch >= 0
        sums = [np.bincount(self.batch[listed], row, len(self.sizes)) for row in values[:, listed]]
        return np.asarray(np.array(sums) / self.sizes)


def limits_of(
    clinic: Clinic, budget: int, cap: int | None, every: int, start: int, fixed: Flags | None = None
) -> Limits:
    """For a calendar of `every` days from day `start`. They count people, or pools where whole groups fill them."""
    batch = clinic.batches(budget)
    sizes, pool = np.bincount(batch[batch >= 0]), clinic.pool
    cap = int(sizes.sum()) if cap is None else min(cap, int(sizes.sum()))
    weekly = clinic.samples(budget)
    if clinic.together is not None and pool > 1:
        sizes, weekly, pool = -(-sizes // pool), budget, 1
        cap = int(sizes.sum()) if clinic.cap is None else cap // clinic.pool
    weekday = (start + np.arange(every)) % 7
    fixed = np.zeros((every, len(sizes)), dtype=np.bool_) if fixed is None else fixed
    used = fixed @ sizes
    daily = np.maximum(np.isin(weekday, clinic.open_days) * cap - used, 0)
    windows = (np.arange(every)[:, None] + np.arange(7)) % every
    if every % 7:
        tests = np.diff(np.arange(every + 1) * (budget * every // 7) // every)
        while (sums := tests[windows].sum(axis=1)).max() > budget:
            fullest = windows[sums.argmax()]
            tests[fullest[tests[fullest].argmax()]] -= 1
        daily = np.minimum(daily, tests * pool)
        week, left = np.zeros(every, dtype=np.int64), daily.sum(keepdims=True)
    elif start % 7:
        week = np.cumsum((weekday == 0) | (weekday == start % 7)) - 1
        spare = weekly - used[windows].sum(axis=1).max()
        late = spare * sum(day >= start % 7 for day in clinic.open_days) // len(clinic.open_days)
        left = np.tile([late, spare - late], every // 7)
    else:
        week = np.arange(every) // 7
        left = weekly - np.bincount(week, used)
    left = np.clip(left, 0, np.bincount(week, daily)).astype(np.int64)
    return Limits(daily, week, left, batch, sizes, fixed, pool, budget, start)
