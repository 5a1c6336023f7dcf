"""From the worth of tests to a calendar, by deterministic annealing.

Each person has a chance u = 1 / (1 + exp(-z)) of a test on each day. A step moves z along log(worth) - T z,
with a price for each week and day that keeps the tests within the limits. As T falls to 0 the chances
become 0 or 1. How often someone is tested, how evenly, and on which days beside their contacts all come from
the one gradient: a test is worth little just after another, and most when a contact's infection would show.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epispec.model.states import Flags, Floats
from epitwin._studies.schedules.limits import Limits
from mean_field.influence import Influence, Spread

_WARMTH, _STRIDE, _MOMENTUM, _NOISE, _SURE = 0.1, 2.0, 0.8, 0.3, 7.0
_GRID = 4096
"""Logits are kept on a grid, so that the last bits of one machine's arithmetic do not change the calendar."""


@dataclass(frozen=True)
class Guess:
    """What the theory leaves open, and the agents settle."""

    reach: float = 1.0
    """See `Influence`."""
    tilt: float = 0.0
    """A test's worth is multiplied by the person's strength to this power."""
    beats: int = 0
    """The search starts out preferring so many evenly spaced days, on which people may fall into step."""
    lag: float = 0.0
    """How late the first of those days is, as a share of the gap between them."""


def anneal(
    spread: Spread, limits: Limits, guess: Guess, steps: int, seed: int, advance: Callable[[int], None]
) -> Flags:
    """The tests, besides the fixed ones, of a calendar within the limits, after about `steps` sweeps."""
    rng, influence = np.random.default_rng(seed), Influence(spread, guess.reach)
    bias = (spread.strength / (spread.strength.mean() or 1) + 1e-3) ** guess.tilt
    on_beat = np.zeros((spread.days, 1))
    if guess.beats:
        days = np.flatnonzero(limits.daily)
        count = min(len(days), guess.beats)
        on_beat[days[((np.arange(count) + guess.lag) * len(days) // count).astype(np.intp)]] = 0.7

    def worth(tested: Floats | Flags) -> Floats:
        advance(1)
        found = limits.for_batches(influence.sweep(limits.for_people(tested)) * bias)
        found = np.log(np.maximum(found, 1e-200))
        return np.asarray(np.round(found * _GRID) / _GRID)

    allowed = limits.allowed
    logits = rng.normal(0, _NOISE, allowed.shape)
    chances, speed = _priced(logits, limits, allowed), np.zeros_like(logits)
    settling, polishing = min(6, steps // 8), steps // 3
    cooling = steps - settling - polishing
    for _ in range(settling):
        worth(chances)
    for step in range(cooling):
        pull, doubt = worth(chances) + on_beat * (2 * step < cooling), chances * (1 - chances)
        pull -= (pull * doubt).sum() / (doubt.sum() or 1)
        warmth = _WARMTH * max(0.0, 1 - step / (0.8 * cooling))
        speed = _MOMENTUM * speed + _STRIDE * (np.clip(pull, -2, 2) - warmth * logits)
        logits = np.round(np.clip(logits + speed, -_SURE, _SURE) * _GRID) / _GRID
        chances = _priced(logits, limits, allowed)

    tested = limits.trim(_rounded(chances, rng), logits)
    for step in range(polishing):
        # Some people hand in a test, and the tests go to whoever then gains most, on whichever day.
        movers = np.flatnonzero(rng.random(len(limits.sizes)) < 0.4 * (1 - (step + 1) / polishing))
        tested[(tested[:, movers] * rng.random((spread.days, len(movers)))).argmax(axis=0), movers] = False
        limits.top_up(tested, worth(tested))
    return filled(limits, tested, logits)


def filled(limits: Limits, tested: Flags, worth: Floats) -> Flags:
    """The calendar, with whatever room is left given to the most useful tests."""
    while limits.top_up(tested, worth):
        pass
    limits = limits.with_full_pools(tested)
    while limits.top_up(tested, worth):
        pass
    return tested


def _priced(logits: Floats, limits: Limits, allowed: Flags) -> Floats:
    """Shift each day's logits, in place, until the chances fill the limits. Newton's method, with a bound."""
    for _ in range(16):
        chances = allowed / (1 + np.exp(-logits))
        used, slope = chances @ limits.sizes, (chances * (1 - chances)) @ limits.sizes + 1e-9
        left = limits.weekly - np.bincount(limits.week, np.minimum(used, limits.daily))
        free = np.bincount(limits.week, slope * (used < limits.daily)) + 1e-9
        shift = np.clip(np.minimum((left / free)[limits.week], (limits.daily - used) / slope), -1, 1)
        if np.abs(shift * slope).sum() < 0.002 * limits.weekly.sum():
            break
        logits += np.round(shift[:, None] * _GRID) / _GRID
    return np.asarray(chances)


def _rounded(chances: Floats, rng: np.random.Generator) -> Flags:
    """A test each time that a person's chances add up to another whole one, which keeps their tests apart."""
    sure = np.where(chances > 0.9, 1.0, np.where(chances < 0.01, 0.0, chances))
    owed = np.floor(np.cumsum(sure, axis=0) + rng.random(sure.shape[1]))
    return np.asarray(np.diff(owed, axis=0, prepend=0) > 0)
