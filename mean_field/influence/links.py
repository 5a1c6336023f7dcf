"""A network split into strong ties, which are followed one by one, and the rest, which are summed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epispec.model.states import Floats
from epispec.scenario import Scenario
from mean_field.influence.illness import over_time

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Index = NDArray[np.intp]
STRONG = 1 / 8
"""A tie is strong if it has this share of either person's strength, or more where too many would be."""


@dataclass(frozen=True, eq=False)
class Ties:
    """Directed ties in order of sender. Tie `reverse[e]` runs the other way."""

    first: Index
    """By person: where their ties begin."""
    sender: Index
    receiver: Index
    reverse: Index
    weight: Floats
    """[kind of day, tie]: what a dose is multiplied by."""
    mean: Floats
    """The same over the whole cycle."""

    def __len__(self) -> int:
        return len(self.sender)

    def matrix(self, values: Floats, people: int) -> csr_array[np.float64, tuple[int, int]]:
        """[sender, receiver]."""
        from scipy.sparse import csr_array

        return csr_array((values, self.receiver, self.first), shape=(people, people))


@dataclass(frozen=True, eq=False)
class Links:
    """Who can infect whom on each day of a cycle."""

    kind: Index
    """By day. Days with the same layers open are of one kind."""
    strong: Ties
    weak: Ties
    even: float
    """The weight between any two people."""


def links_of(scenario: Scenario, days: int, first_day: int) -> Links:
    """The ties of a cycle. Weekdays count only in a cycle of whole weeks, and a replay counts as its sum."""
    people, contacts = scenario.population, scenario.contacts
    per_head = 1.0 if scenario.mass_action else 1 / people
    if contacts is None:
        nobody = np.empty(0, dtype=np.intp)
        none = Ties(np.zeros(people + 1, np.intp), nobody, nobody, nobody, np.empty((1, 0)), np.empty(0))
        return Links(np.zeros(days, dtype=np.intp), none, none, per_head)
    network = contacts.network
    is_open = np.array([layer.weekdays for layer in network.layers], dtype=np.float64).T
    is_open *= over_time(
        scenario,
        [np.ones(len(network.layers)) if each.layers is None else each.layers for each in scenario.epochs],
    )
    by_day = (
        is_open[(first_day + np.arange(days)) % 7] if days % 7 == 0 else np.tile(is_open.mean(0), (days, 1))
    )
    kinds, kind = np.unique(by_day, axis=0, return_inverse=True)
    source = np.repeat(np.arange(people), np.diff(network.indptr))
    codes, tie = np.unique(source * people + network.indices, return_inverse=True)
    scaled = (1.0 if network.weights is None else network.weights) * contacts.edge_scale * per_head * people
    layer = np.zeros(len(tie), dtype=np.uint8) if network.layer is None else network.layer
    weight = np.array([np.bincount(tie, scaled * shares[layer], len(codes)) for shares in kinds])
    sender, receiver = np.divmod(codes, people)
    mean = np.bincount(kind) @ weight / days
    strength = np.bincount(sender, mean, people)
    least = STRONG * (1 + 1e-9) * np.minimum(strength[sender], strength[receiver])
    while np.count_nonzero(strong := mean > least) > people + 1500:
        least *= 1.25

    def ties(chosen: NDArray[np.bool_]) -> Ties:
        reverse = np.searchsorted(codes[chosen], receiver[chosen] * people + sender[chosen])
        first = np.searchsorted(sender[chosen], np.arange(people + 1))
        weights = np.ascontiguousarray(weight[:, chosen], dtype=np.float64)
        return Ties(first, sender[chosen], receiver[chosen], reverse, weights, mean[chosen])

    even = contacts.mixed_share * contacts.even_scale * per_head
    return Links(kind, ties(strong), ties(~strong), even)
