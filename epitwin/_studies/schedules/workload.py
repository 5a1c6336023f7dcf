"""The tests that fall due in each week from Monday to Sunday. A pool is one test, and retests are apart."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from epispec.measures.test_days import Calendar
from epispec.measures.timing import LONGEST_CYCLE
from epispec.model.states import Floats
from epispec.scenario import Scenario
from epitwin._studies.schedules.clinic import chance_of_taking_part, whole


def tests_by_week(scenario: Scenario, numbers: Sequence[int]) -> Floats:
    """For these programmes together, over whole cycles. Where test days are drawn, it is the expected number."""
    programmes = {number: scenario.programmes[number] for number in numbers}
    days = math.lcm(7, *(len(programme.timing.pattern) for programme in programmes.values()))
    day = np.arange(min(days, 7 * LONGEST_CYCLE))
    total = np.zeros(len(day) // 7)
    for number, programme in programmes.items():
        pattern, pool = programme.timing.pattern, programme.pool_size
        due = np.append(_people_by_turn(scenario, number), 0)[
            pattern[(day - programme.timing.start) % len(pattern)]
        ]
        if programme.chosen_by:
            open_days, tests = int((due[:7] > 0).sum()) or 1, whole(programme.tests_per_week) // programme.lot
            turn = np.cumsum(due > 0) % open_days
            due = programme.lot * np.where(due > 0, tests // open_days + (turn < tests % open_days), 0)
        due = due.reshape(-1, 7)
        if programme.weekly_cap is not None:
            due = np.diff(np.minimum(due.cumsum(axis=1), programme.weekly_cap), prepend=0)
        total += (due if pool == 1 else np.ceil(due / pool - 1e-6)).sum(axis=1)
    return total


def busiest_week(scenario: Scenario, numbers: Sequence[int] | None = None) -> int:
    """The most tests that fall due in a week, by default in all the programmes that are in force at once."""
    timings = {
        number: programme.timing
        for number, programme in enumerate(scenario.programmes)
        if (numbers is None or number in numbers) and programme.timing.start < scenario.days
    }
    at_once = {
        tuple(number for number, other in timings.items() if other.start <= timing.start <= other.end)
        for timing in timings.values()
    }
    return max((math.ceil(tests_by_week(scenario, each).max() - 1e-4) for each in at_once), default=0)


def _people_by_turn(scenario: Scenario, number: int) -> Floats:
    programme = scenario.programmes[number]
    schedule, turns = programme.schedule, programme.timing.turns
    if isinstance(schedule, Calendar):
        chance = chance_of_taking_part(scenario, number)[schedule.person]
        return np.bincount(schedule.turn, chance, turns).astype(np.float64)
    if schedule is None:
        return np.zeros(turns)
    labels: ArrayLike
    if schedule.by_model_group:
        people = scenario.groups.sizes * (np.bincount(scenario.states.group, programme.eligible) > 0)
        people, labels = people * programme.takers / (people.sum() or 1), np.arange(len(people))
    elif schedule.labels is None:
        people, labels = np.array([programme.takers]), np.zeros(1)
    else:
        people, labels = chance_of_taking_part(scenario, number), schedule.labels
    alike = np.broadcast_arrays(schedule.frequency, 0 if schedule.phases is None else labels, people)[:2]
    kinds, kind = np.unique(np.column_stack(alike), axis=0, return_inverse=True)
    due = np.zeros(turns)
    for (frequency, label), count in zip(kinds.tolist(), np.bincount(kind.ravel(), people), strict=True):
        for pattern, share in schedule.patterns(turns, frequency, int(label)).items():
            due[list(pattern)] += count * share
    return due
