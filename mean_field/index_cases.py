"""Cases that start lines of their own, in batches."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from epispec.model.initial import BY_ID, SHARE_OF_GROUP, Placement
from epispec.model.states import Floats
from epispec.scenario import Scenario

_MOST_NAMED = 30
"""So many index cases who are named by id are each followed in their own class."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Cases that start independently of each other. `cases` is the expected number in each class.

    They come from `trials` people, a number that is rounded at random, or infinite for a Poisson number.
    """

    cases: Floats
    trials: float

    def log_none(self, lasting: float) -> float:
        """The logarithm of the chance that no line lasts, where so many are expected to."""
        if math.isinf(self.trials):
            return -lasting
        whole, part = divmod(round(self.trials, 9), 1)
        each = min(lasting / self.trials, 1 - 1e-16)
        return whole * math.log1p(-each) + math.log1p(-part * each)


def index_cases(scenario: Scenario, infected: Callable[[tuple[Placement, ...]], Floats]) -> Iterator[Batch]:
    """Those who are infected at the start, given how many in each class are `infected` by some placements."""
    placed: list[Placement] = []
    before: Floats | float = 0.0
    for whole in scenario.placements:
        if not scenario.states.infected[whole.compartment]:
            placed.append(whole)
            continue
        for entry in _one_by_one(whole):
            placed.append(entry)
            after = infected(tuple(placed))
            cases, before = np.maximum(after - before, 0), after
            if cases.any():
                yield Batch(
                    cases, cases.sum() / entry.amount if entry.way == SHARE_OF_GROUP else entry.amount
                )


def _one_by_one(entry: Placement) -> list[Placement]:
    if entry.way != BY_ID or entry.people is None or len(entry.people) > _MOST_NAMED:
        return [entry]
    return [replace(entry, amount=1, people=person) for person in entry.people[:, None]]
