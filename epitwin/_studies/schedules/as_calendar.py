"""A named schedule as a fixed calendar within the limits, so that the search can fall back on it."""

from __future__ import annotations

import numpy as np

from epispec.measures.test_days import Rota
from epispec.measures.testing import Programme
from epispec.model.states import Flags
from epispec.scenario import Scenario
from epitwin._studies.schedules.limits import Limits


def freeze(scenario: Scenario, programme: Programme, limits: Limits, seed: int) -> Flags:
    """One deal of the programme's rota. A test that finds no room moves to the nearest day that has some."""
    rota, turns, rng = programme.schedule, programme.timing.turns, np.random.default_rng(seed)
    assert isinstance(rota, Rota)
    people, days = scenario.population, len(limits.daily)
    labels = np.zeros(people, dtype=np.int32) if rota.labels is None else rota.labels
    if rota.by_model_group and scenario.groups.fixed is not None:
        labels = np.maximum(scenario.groups.fixed, 0)
    order = np.lexsort((rng.random(people), labels))
    order = order[limits.testable[order]]
    frequency = np.broadcast_to(rota.frequency, people)[order]
    frequency = frequency * min(1.0, limits.weekly.sum() / (frequency.sum() or 1))
    tests = np.diff(np.floor(np.cumsum(frequency) + 1e-6), prepend=0).astype(np.int64)

    day_of_turn, wanted = np.flatnonzero(limits.daily), np.zeros((days, people), dtype=np.bool_)
    for count in np.unique(tests[tests > 0]).tolist():
        who = order[tests == count]
        dealt = np.arange(len(who)) + rng.integers(turns)
        spread = (dealt * count + dealt * np.gcd(count, turns) // turns % count) % turns
        phase = spread if rota.phases is None else rota.phases[labels[who]]
        turn = (phase + np.arange(count)[:, None] * turns) // count
        wanted[day_of_turn[turn * len(day_of_turn) // turns], who] = True

    tested = limits.trim(wanted, rng.random(wanted.shape))
    homeless, noise = wanted & ~tested, rng.random(people)
    while homeless.any():
        first, among = homeless.argmax(axis=0), homeless.max(axis=0)
        homeless[first, np.arange(people)] = False
        late = (np.arange(days)[:, None] - first) % days
        limits.top_up(tested, noise - np.minimum(late, days - late), among)
    return tested
