"""A named schedule as a calendar of whole weeks, none of which has more tests than the budget.

People, or whole groups, stand in a queue. Someone who is to have n tests a cycle, has had k, and has the
phase u is next due at (k + u) / n. Each open day takes from the front as many as it has tests for. The
schedules differ only in the tests of each weekday, in the order of the phases, and in n.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epispec.measures.schedules import Request, make_rota
from epispec.measures.test_days import Calendar
from epispec.measures.timing import LONGEST_CYCLE
from epispec.model.states import Floats
from epispec.scenario import Scenario
from epispec.syntax.entries import Place
from epitwin._studies.schedules.clinic import Clinic, Whole, running_total, whole

_MOST_WEEKS = LONGEST_CYCLE // 7
_CHOICES = 9
"""How many lengths of cycle are tried, to find one that closes evenly."""


@dataclass(frozen=True, eq=False)
class Queue:
    """Arrays are by batch: a person, or a group that shares a day."""

    clinic: Clinic
    batch: Whole
    """By person."""
    phase: Floats
    wanted: Floats
    quota: Whole
    """Tests by weekday."""

    @property
    def sizes(self) -> Whole:
        """The people in each batch."""
        return np.bincount(self.batch[self.batch >= 0], minlength=len(self.phase))

    def days(self) -> Iterator[Whole]:
        """The batches that are tested on each day from a Monday on, without end."""
        sizes, pool, done = self.sizes, self.clinic.pool, np.zeros(len(self.phase))
        cap = int(sizes.sum()) if self.clinic.cap is None else self.clinic.cap
        listed = np.flatnonzero(self.wanted)
        in_groups = sizes.max(initial=0) > 1
        while True:
            left = int(self.quota.sum())
            for weekday, tests in enumerate(self.quota.tolist()):
                taken = listed[:0]
                if tests and len(listed):
                    due = (done[listed] + self.phase[listed]) / self.wanted[listed]
                    if in_groups:
                        # A small group may fill a gap, but not get a whole round ahead of those it passes.
                        ready = due < due.min() + 1 / self.wanted[listed]
                        line = listed[ready][np.argsort(due[ready], kind="stable")]
                        aim = (left - int(self.quota[weekday + 1 :].sum())) * pool
                        taken = _packed(line, sizes, aim, min(cap, left * pool))
                    elif count := min(tests * pool, cap, len(listed)):
                        taken = listed[np.argpartition(due, count - 1)[:count]]
                    left -= math.ceil(sizes[taken].sum() / pool)
                    done[taken] += 1
                yield taken

    def calendar(self, weeks: int) -> Calendar:
        """The first weeks, with day 0 a Monday."""
        taken = list(itertools.islice(self.days(), 7 * weeks))
        return by_person(
            self.batch, np.repeat(range(len(taken)), list(map(len, taken))), np.concatenate(taken)
        )


def deal(
    name: str, scenario: Scenario, clinic: Clinic, budget: float, labels: Whole | None, weeks: int, seed: int
) -> tuple[Calendar, int]:
    """A calendar from a Monday on, and its length in weeks. `labels` are people's groups.

    All but `by_strength` go round everyone, in however many weeks that takes, and in `weeks` at least.
    """
    queue = queue_of(name, scenario, clinic, budget, labels, seed)
    if name != "by_strength":
        weeks = _evenest_cycle(queue, weeks)
        return queue.calendar(weeks), weeks
    if clinic.max_gap is not None:
        weeks = min(max(weeks, 2 * math.ceil(clinic.round / max(1, queue.quota.sum()))), _MOST_WEEKS)
    strength = scenario.people.needs_network(Place() / "schedules", "testing by strength").strength
    listed, sizes = queue.batch >= 0, queue.sizes
    strength = np.bincount(queue.batch[listed], strength[listed], len(sizes)) / sizes
    turns, samples = weeks * len(clinic.open_days), weeks * int(queue.quota.sum()) * clinic.pool
    samples = samples if clinic.cap is None else min(samples, turns * clinic.cap)
    least = 0 if clinic.max_gap is None else math.ceil(7 * weeks / clinic.max_gap)
    while True:
        wanted = _apportioned(strength, sizes, samples, least, turns)
        calendar = replace(
            queue, wanted=wanted.astype(np.float64), phase=_spread(wanted, queue.phase)
        ).calendar(weeks)
        if clinic.max_gap is None or longest_gap(calendar, 7 * weeks, clinic) <= clinic.max_gap:
            return calendar, weeks
        if (least := least + 1) * sizes.sum() > samples:
            return calendar, weeks


def queue_of(
    name: str, scenario: Scenario, clinic: Clinic, budget: float, labels: Whole | None, seed: int
) -> Queue:
    """The queue of a named schedule, in which everyone is to have as many tests as everyone else."""
    batch = clinic.batches(budget, labels if name == "by_group" else None)
    quota, count = quota_of(clinic, budget, bunched=name == "same_day"), int(batch.max()) + 1
    place = np.random.default_rng([seed, 2]).random(count)
    if name == "within_groups" and labels is not None:
        place = _spread(labels[batch >= 0], place)
    elif name == "neighbours_apart":
        days = max(1, round(count * len(clinic.open_days) / max(1, quota.sum() * clinic.pool)))
        request = Request(
            days, 1.0, scenario.people, scenario.groups, batch >= 0, None, Place() / "schedules"
        )
        place += np.asarray(make_rota(name, request).labels)[batch >= 0]
    return Queue(clinic, batch, (place.argsort().argsort() + 0.5) / max(1, count), np.ones(count), quota)


def by_person(batch: Whole, days: Whole, batches: Whole) -> Calendar:
    """The calendar in which these batches are tested on these days, in order of day and person."""
    members = np.argsort(batch, kind="stable")[np.count_nonzero(batch < 0) :]
    sizes = np.bincount(batch[members], minlength=1)
    each = sizes[batches]
    shift = (np.cumsum(sizes) - sizes)[batches] - (np.cumsum(each) - each)
    person, day = members[np.repeat(shift, each) + np.arange(each.sum())], np.repeat(days, each)
    order = np.lexsort((person, day))
    return Calendar(person[order].astype(np.int32), day[order].astype(np.int32))


def longest_gap(calendar: Calendar, every: int, clinic: Clinic) -> float:
    """The most days from one of someone's tests to their next. It is infinite if someone has none."""
    order = np.lexsort((calendar.turn, calendar.person))
    person, day = calendar.person[order], calendar.turn[order]
    first = np.flatnonzero(np.diff(person, prepend=-1))
    if not len(first) or (clinic.chance[np.bincount(person, minlength=len(clinic.chance)) == 0] > 1e-9).any():
        return math.inf
    following = np.roll(day, -1)
    following[np.append(first[1:], len(day)) - 1] = day[first] + every
    return float((following - day).max())


def quota_of(clinic: Clinic, budget: float, *, bunched: bool = False) -> Whole:
    """Tests by weekday: even, or in whole rounds on as few days as the cap allows, evenly spaced."""
    days, full = np.array(clinic.open_days), math.ceil(np.count_nonzero(clinic.chance > 1e-9) / clinic.pool)
    most = full if clinic.cap is None else min(full, math.ceil(clinic.cap / clinic.pool))
    left, quota = min(whole(budget), most * len(days)), np.zeros(7, dtype=np.int64)
    if not bunched or not left:
        quota[days] = np.diff(-(-np.arange(len(days) + 1) * left // len(days)))
        return quota
    rounds = math.ceil(left / full)
    for number in range(rounds):
        owed = min(left, full)
        left -= owed
        for day in np.roll(days, -(number * len(days) // rounds)):
            taken = min(owed, most - int(quota[day]))
            quota[day] += taken
            owed -= taken
    return quota


def _packed(line: Whole, sizes: Whole, aim: int, room: int) -> Whole:
    """Groups from the front of the line that fit the room, until they come as near the aim as they can."""
    taken, total = [], 0
    for group, size in zip(line.tolist(), sizes[line].tolist(), strict=True):
        if total + size <= room:
            if total + size / 2 > aim:
                break
            taken.append(group)
            total += size
    return np.array(taken, dtype=np.int64)


def _evenest_cycle(queue: Queue, fewest_weeks: int) -> int:
    """The weeks after which to start again: the longest gap is to be short, and then the shares equal."""
    first, last = np.full((2, len(queue.phase)), -1)
    done, longest, scores = np.zeros(len(first)), 0, {}
    for day, taken in enumerate(itertools.islice(queue.days(), 7 * _MOST_WEEKS)):
        again = last[taken] >= 0
        longest = max(longest, (day - last[taken][again]).max(initial=0))
        first[taken[~again]], last[taken] = day, day
        done[taken] += 1
        if day % 7 == 6 and day >= 7 * fewest_weeks - 1:
            if not done.any():
                return fewest_weeks
            if done.all():
                gap = max(longest, (first + day + 1 - last).max())
                scores[(day + 1) // 7] = (gap, round(done.std() / done.mean(), 2))
            if len(scores) == _CHOICES:
                break
    return min(scores, key=scores.__getitem__, default=_MOST_WEEKS)


def _apportioned(strength: Floats, sizes: Whole, samples: int, least: int, most: int) -> Whole:
    """Whole numbers of tests in proportion to strength, within these bounds, that use up the samples."""
    strength = strength * (1 + 1e-9 * np.linspace(0, 1, len(strength)))  # so that equals are told apart

    def shares(scale: float) -> Whole:
        return np.clip(np.round(scale * strength), least, most).astype(np.int64)

    low, high = 0.0, most / strength[strength > 0].min(initial=np.inf)
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if shares(middle) @ sizes < samples else (low, middle)
    return shares(high)


def _spread(labels: Whole, chances: Floats) -> Floats:
    """Phases that lie evenly between 0 and 1 within each label, in the order of these random numbers."""
    order, phase = np.argsort(chances), np.empty(len(labels))
    labels = np.unique(labels, return_inverse=True)[1][order]
    shift = chances[: labels.max(initial=0) + 1] % 1
    phase[order] = (running_total(labels) + shift[labels]) / np.bincount(labels)[labels]
    return phase
