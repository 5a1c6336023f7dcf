"""The expected number of cases if they never got in each other's way, for as long as chance matters."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epispec.model.states import Floats
from mean_field.chance.few_cases import CaseDay, FewCases

FASTEST = 200.0
"""A rate a day. A cell that is busier is slowed down as a whole, which leaves its offspring as they were."""
LONGEST = 3650
"""The days for which a line is followed, unless the scenario has more."""
_SETTLED = 1e6
"""Once cases have grown by this factor, a line that is still alive is as good as certain to last."""
_NOBODY = 1e-6
_HUGE = 1e60


@dataclass(frozen=True, eq=False)
class Growth:
    """The mean of the branching process, from day 0 to the last day that is followed."""

    infections: Floats
    """By day: the running total."""
    decided: int
    """The day on which cases have grown the most, or 0 if they never grow."""
    cases: Floats
    """By cell, halfway to that day."""
    lasts: bool
    """Whether growth goes on unbroken, so that a line either dies out early or grows without end."""
    slow: bool
    """Whether cases still rise on the last day, and too slowly for it to show which lines will last."""

    @property
    def rate(self) -> float:
        """The rate of growth a day, over the second half of the time to `decided`."""
        late, early = self.infections[self.decided], self.infections[self.decided // 2]
        return math.log(late / early) / (self.decided - self.decided // 2) if late > early > 0 else 0.0


def through_the_day(change: Callable[[float, Floats], Floats], values: Floats, speed: float) -> Floats:
    """Runge and Kutta's classical method over one day.

    It keeps chances positive only while no step is longer than the shortest mean stay. With longer ones, a long
    chain of stages is unstable.
    """
    steps = max(2, math.ceil(min(speed, FASTEST)))
    for time in np.arange(steps) / steps:
        first = change(time, values)
        second = change(time + 0.5 / steps, values + 0.5 / steps * first)
        third = change(time + 0.5 / steps, values + 0.5 / steps * second)
        fourth = change(time + 1 / steps, values + third / steps)
        values = values + (first + 2 * (second + third) + fourth) / (6 * steps)
    return values


def at_time(rows: Floats, time: float) -> Floats:
    """The parabola through a day's values at its start, middle and end."""
    weights = np.array([(1 - time) * (1 - 2 * time), 4 * time * (1 - time), time * (2 * time - 1)])
    return np.asarray((weights @ rows.reshape(3, -1)).reshape(rows.shape[1:]))


def speeds(day: CaseDay, infectiousness: Floats) -> Floats:
    """[cell, level of infectiousness]: the rate at which something happens to a case."""
    births = day.exposure.sum(axis=2).max(axis=0) @ day.by.max(axis=0)
    return np.asarray(np.outer(births, infectiousness) - day.moves.diagonal()[:, None])


def _forwards(day: CaseDay, cases: Floats, *, daily: bool) -> Floats:
    """The rows are all cases and the index cases alone. The last column is the running total."""
    opened = cases.copy()
    if day.opening is not None:
        opened[:, :-1] = cases[:, :-1] @ day.opening
    for batch in day.pulsed:
        opened[0] += np.r_[batch.cases, batch.cases.sum()]
    speed = speeds(day, np.ones(1))[:, 0]
    slowed = 1.0 if daily else FASTEST / np.maximum(speed, FASTEST)
    onward = day.moves.T

    def change(time: float, values: Floats) -> Floats:
        result, active = np.zeros_like(values), values[:, :-1] * slowed
        result[:, :-1] = (onward @ active.T).T
        new = at_time(day.by, time) @ (cases[0, :-1] if daily else active[0]) @ at_time(day.exposure, time)
        result[0, day.entrances] += new
        result[0, -1] = new.sum()
        if day.imported is not None:
            result[0] += np.r_[day.imported, day.imported.sum()]
        return result

    closed = opened + change(0.0, opened) if daily else through_the_day(change, opened, speed.max())
    if day.evening is not None:
        closed[:, :-1] = closed[:, :-1] @ day.evening
    return closed


def growth_of(few: FewCases, longest: int, *, imports: bool) -> Growth:
    """Follow the mean until cases have grown beyond doubt, are gone, or fall back after an outbreak."""
    scenario = few.scenario
    start = sum((batch.cases for batch in few.index_cases()), np.zeros(len(few.infected)))
    cases = np.tile(np.r_[start, 0.0], (2, 1))
    timings = [*(pulse.timing for pulse in scenario.pulses), *(each.timing for each in scenario.programmes)]
    cycle = min(max((len(timing.pattern) for timing in timings), default=1), 60)
    history, active, lowest, most, decided, lasts = (
        [cases[0]],
        [start @ few.may_infect],
        math.inf,
        3.0,
        0,
        True,
    )
    for day in range(1, max(scenario.days, longest) + 1):
        cases = _forwards(few[day - 1], cases, daily=scenario.daily)
        everyone, index_cases = cases[:, :-1] @ few.may_infect
        history.append(cases[0])
        active.append(everyone)
        level = float(max(active[-cycle:]))  # Rounds of tests are no break in growth.
        lowest = min(lowest, level or math.inf)
        if (grown := level / lowest) >= most or level > _HUGE:
            most, decided = grown, day
        outbreaks = cases[0, -1] / max(scenario.outbreak_size, 1)
        fallen = decided > 0 and grown < most / 2
        lasts &= not (fallen and outbreaks > 0.1)
        waiting = imports and day < scenario.days
        settled = min(grown, level) >= _SETTLED and index_cases <= 1e-5 * active[0]
        if level > _HUGE or (fallen and outbreaks > 30) or (not waiting and (settled or level < _NOBODY)):
            break
    rows = np.array(history)
    slow = (
        len(rows) > max(longest, LONGEST) and 1.001 * max(active[: len(active) // 2]) < level < 100 * lowest
    )
    decided = len(rows) - 1 if slow else decided
    return Growth(rows[:, -1], decided, rows[decided // 2, :-1], lasts and not fallen, bool(slow))
