"""What testing has left on a person: days of isolation, a place on a list, positive results on their way.

All of it counts down in whole days, so carrying each combination as its own class is exact. Of several
positive results on their way from one programme, the first and the last are kept.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from epispec.measures.testing import Programme
from mean_field.well_mixed.cohorts import TooMany
from mean_field.well_mixed.phases import Indices

UNLISTED = -1
_FOR_GOOD = 10**9


class Hold(NamedTuple):
    """The tuples have an entry a programme."""

    isolated: int
    """Days of isolation left, today included."""
    needless: bool
    resting: bool
    """On a daily clock: whether a result or a pulse has moved the person today."""
    waited: tuple[int, ...]
    """Open days on the list."""
    pending: tuple[tuple[int, ...], ...]
    """Days until positive results."""
    awaiting: tuple[int, ...]
    """Days until the last result of either sign. It is kept only where it stops visits on symptoms."""


def result_delay(programme: Programme) -> int:
    """Days from a sample to a positive result."""
    return programme.delay + (programme.retest_delay if programme.pool_size > 1 else 0)


class Holds:
    """Every hold that can come about. Hold 0 is none, and each table gives the hold after a step.

    `depths` says how many days of waiting each list tells apart, 0 where nobody waits. `overlaps` says if
    someone can be sampled again before a result. Isolation for `horizon` days or more never ends.
    """

    def __init__(
        self,
        programmes: Sequence[Programme],
        depths: Sequence[int],
        overlaps: Sequence[bool],
        *,
        daily: bool,
        horizon: int,
        most: int,
    ) -> None:
        self._programmes, self._depths, self._overlaps, self._horizon = programmes, depths, overlaps, horizon
        steps: dict[tuple[object, ...], Callable[[Hold], Hold]] = {
            ("morning",): _morning,
            ("rest",): lambda hold: hold._replace(resting=daily),
            ("evening",): lambda hold: hold._replace(resting=False),
        }
        for number in range(len(programmes)):
            steps["join", number] = partial(self._join, number)
            steps["wait", number] = partial(self._wait, number)
            steps["leave", number] = partial(self._leave, number)
            for retested in (False, True):
                steps["negative", number, retested] = partial(self._sampled, number, retested)
            for infected in (False, True):
                steps["positive", number, infected] = partial(self._positive, number, infected)
                steps["result", number, infected] = partial(self._result, number, infected)
        count = len(programmes)
        self.all = [Hold(0, False, False, (UNLISTED,) * count, ((),) * count, (0,) * count)]
        known, rows = {self.all[0]: 0}, []
        for hold in self.all:
            row = []
            for step in steps.values():
                if (after := step(hold)) not in known:
                    known[after] = len(self.all)
                    self.all.append(after)
                row.append(known[after])
            rows.append(row)
            if len(self.all) > most:
                raise TooMany
        self._tables: dict[object, Indices] = dict(zip(steps, np.array(rows, dtype=np.intp).T, strict=True))
        self.isolated = np.array([hold.isolated > 0 for hold in self.all])
        self.needless = np.array([hold.needless for hold in self.all])
        self.resting = np.array([hold.resting for hold in self.all])

    def __len__(self) -> int:
        return len(self.all)

    def after(self, *step: object) -> Indices:
        """The table of a step, such as after("morning") or after("positive", programme, infected)."""
        return self._tables[step]

    def _join(self, number: int, hold: Hold) -> Hold:
        if hold.isolated or not self._depths[number] or hold.waited[number] != UNLISTED:
            return hold
        return _with_wait(hold, number, 0)

    def _wait(self, number: int, hold: Hold) -> Hold:
        waited = hold.waited[number]
        return hold if waited == UNLISTED else _with_wait(hold, number, min(waited + 1, self._depths[number]))

    def _leave(self, number: int, hold: Hold) -> Hold:
        return _with_wait(hold, number, UNLISTED)

    def _sampled(self, number: int, retested: bool, hold: Hold) -> Hold:
        programme, hold = self._programmes[number], self._leave(number, hold)
        if programme.symptoms is None or hold.isolated:
            return hold
        days = max(hold.awaiting[number], result_delay(programme) if retested else programme.delay)
        return hold._replace(awaiting=(*hold.awaiting[:number], days, *hold.awaiting[number + 1 :]))

    def _positive(self, number: int, infected: bool, hold: Hold) -> Hold:
        programme, pending = self._programmes[number], hold.pending[number]
        hold, delay = self._sampled(number, True, hold), result_delay(programme)
        has_effect = programme.isolation_days or programme.positives_to is not None
        if hold.isolated or not has_effect or (pending and not self._overlaps[number]):
            return hold
        if not delay:
            return self._isolate(programme, infected, hold)
        return _with_pending(hold, number, tuple(sorted({*pending[:1], delay})))

    def _result(self, number: int, infected: bool, hold: Hold) -> Hold:
        if hold.pending[number][:1] != (0,):
            return hold
        rest = _with_pending(hold, number, hold.pending[number][1:])
        return self._isolate(self._programmes[number], infected, rest)

    def _isolate(self, programme: Programme, infected: bool, hold: Hold) -> Hold:
        days = programme.isolation_days
        if not days:
            return hold
        return hold._replace(
            isolated=max(hold.isolated, days if days < self._horizon else _FOR_GOOD),
            needless=hold.needless if hold.isolated else not infected,
            waited=(UNLISTED,) * len(hold.waited),
        )


def _morning(hold: Hold) -> Hold:
    if any(days[:1] == (0,) for days in hold.pending):  # Such a hold never lasts until a morning.
        return hold
    left = hold.isolated if hold.isolated in (0, _FOR_GOOD) else hold.isolated - 1
    pending = tuple(tuple(day - 1 for day in days) for days in hold.pending)
    awaiting = tuple(max(days - 1, 0) for days in hold.awaiting)
    return hold._replace(
        isolated=left, needless=hold.needless and left > 0, pending=pending, awaiting=awaiting
    )


def _with_wait(hold: Hold, number: int, days: int) -> Hold:
    return hold._replace(waited=(*hold.waited[:number], days, *hold.waited[number + 1 :]))


def _with_pending(hold: Hold, number: int, days: tuple[int, ...]) -> Hold:
    return hold._replace(pending=(*hold.pending[:number], days, *hold.pending[number + 1 :]))
