"""The graph that messages run on: the people themselves, or classes of people who are alike.

A value on the edge j -> i is something that j does to i. `total` sums what a node receives. `cavity` gives,
for j -> i, the sum of what j receives from everyone but i: it is the non-backtracking matrix.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from epispec.model.states import Flags, Floats
from epispec.scenario import Scenario
from mean_field.priorities import classes_of

Index = NDArray[np.intp]
WEIGHT_BANDS = 6
PARTS_A_DAY = 48


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes and directed edges. Arrays by node have one more entry at the end, for the newcomers."""

    node_of: Index
    """By person."""
    sender: Index
    receiver: Index
    reverse: Index
    weights: csr_array
    """[part, edge]. A part is a kind of layer, or in a replay half an hour of the loop."""
    active: Flags | None
    """[weekday, part], or None in a replay."""
    leak: Floats
    """By part."""
    count: Floats | None = None
    """Between classes: how many edges of the network each edge stands for."""
    onward: csr_array | None = None
    """Between classes: the non-backtracking matrix, averaged over each edge's members."""
    bundle: Index | None = None
    """Between classes: a number for the edges that differ only in their sender's class."""

    @cached_property
    def size(self) -> Floats:
        """People by node. The newcomers' node holds counts, not chances, so its size is 1."""
        return np.append(np.bincount(self.node_of), 1.0)

    @property
    def edges(self) -> int:
        """The number of directed edges."""
        return len(self.sender)

    @cached_property
    def mean_weight(self) -> Floats:
        """Each edge's weight, averaged over the days."""
        parts = len(self.leak)
        return np.asarray(
            (np.full(parts, 1 / parts) if self.active is None else self.active.mean(0)) @ self.weights
        )

    @cached_property
    def _gather(self) -> csr_array:
        each = np.ones(self.edges) if self.count is None else self.count / self.size[self.receiver]
        return csr_array((each, (self.receiver, np.arange(self.edges))), shape=(len(self.size), self.edges))

    def total(self, values: Floats) -> Floats:
        """From [edge, ...] to [node, ...]."""
        return np.asarray(self._gather @ values)

    def cavity(self, values: Floats, total: Floats) -> Floats:
        """From [edge, ...] and its `total` to [edge, ...]."""
        if self.onward is not None:
            return np.asarray(self.onward @ values)
        return np.take(total, self.sender, axis=0) - np.take(values, self.reverse, axis=0)

    def weight(self, day: int, start: float, end: float, isolated: int) -> Floats:
        """Each edge's mean weight between two fractions of a day, when so many of its ends are isolated."""
        if self.active is None:
            first = day * PARTS_A_DAY % len(self.leak)
            bounds = np.clip(np.linspace(0, 1, PARTS_A_DAY + 1), start, end)
            parts, share = first + np.arange(PARTS_A_DAY), np.diff(bounds) / (end - start)
        else:
            parts, share = np.arange(len(self.leak)), self.active[day % 7].astype(np.float64)
        return np.asarray((share * self.leak[parts] ** isolated) @ self.weights[parts])

    def average(self, by_person: Floats) -> Floats:
        """From [person, ...] to [node, ...], without the newcomers."""
        return np.asarray(self.members @ by_person)

    @cached_property
    def members(self) -> csr_array:
        """[node, person]: each person's share of their node."""
        people = np.arange(len(self.node_of))
        return csr_array((1 / self.size[self.node_of], (self.node_of, people)))


def matters(scenario: Scenario) -> bool:
    """Whether a network shapes the contacts. One with no edges does: it keeps people apart."""
    return scenario.contacts is not None and scenario.contacts.mixed_share < 1


def graph_of(scenario: Scenario, *, replay: bool = True) -> Graph:
    """A node a person and an edge for each direction of a pair, in however many layers the pair meets."""
    network = scenario.network
    assert network is not None
    people, timeline = network.people, network.timeline if replay else None
    rows = network if timeline is None else timeline
    weights = np.ones(len(rows.indices)) if rows.weights is None else rows.weights
    active = None
    if timeline is None:
        described = np.column_stack([[layer.weekdays for layer in network.layers], scenario.leak.layers])
        kinds, kind = np.unique(described, axis=0, return_inverse=True)
        part = np.full(len(weights), kind[0]) if network.layer is None else kind[network.layer]
        active, leak = kinds[:, :7].T > 0, kinds[:, 7]
    else:
        parts = timeline.loop * PARTS_A_DAY
        part = ((timeline.start + timeline.step / 2) * PARTS_A_DAY).astype(np.intp) % parts
        weights, leak = weights * parts, np.full(parts, scenario.leak.layers[0])
    codes = np.repeat(np.arange(people), np.diff(rows.indptr)) * people + rows.indices
    pairs, edge = (codes, np.arange(len(codes)))
    if (np.diff(codes) <= 0).any():
        pairs, edge = np.unique(codes, return_inverse=True)
    receiver, sender = np.divmod(pairs, people)
    numbered = csr_array((np.arange(len(pairs)), (sender, receiver)), shape=(people, people))
    by_part = csr_array((weights, (part, edge)), shape=(len(leak), len(pairs)))
    return Graph(np.arange(people), sender, receiver, numbered.data, by_part, active, leak)


def in_classes(graph: Graph, scenario: Scenario, most_edges: int) -> Graph:
    """People merged by degree, strength, named group and place in the pulses' order, as finely as fits."""
    people = len(graph.node_of)
    degree = np.bincount(graph.receiver, minlength=people)
    strength = np.bincount(graph.receiver, graph.mean_weight, minlength=people)
    fixed = [key for key in (scenario.groups.fixed, classes_of(scenario).of_person) if key is not None]
    part = np.zeros(graph.edges, dtype=np.intp)
    if len(graph.leak) > 1 and graph.active is not None:
        part = np.asarray(graph.weights.toarray().argmax(axis=0))
    for bands in (48, 24, 12, 6, 3, 1):
        node_of = numbered([_bands(degree, bands), _bands(strength, max(1, bands // 4)), *fixed])
        weight = _bands(graph.mean_weight, min(bands, WEIGHT_BANDS))
        edge_of = numbered([node_of[graph.receiver], node_of[graph.sender], weight, part])
        if edge_of.max(initial=0) < most_edges:
            break
    count = np.bincount(edge_of).astype(np.float64)
    one = np.zeros(len(count), dtype=np.intp)
    one[edge_of] = np.arange(graph.edges)
    reverse, ones = edge_of[graph.reverse[one]], np.ones(graph.edges)
    inward = csr_array((ones, (graph.receiver, edge_of)), shape=(people, len(count)))
    outward = csr_array((ones, (edge_of, graph.sender)), shape=(len(count), people))
    back = csr_array((count, (np.arange(len(count)), reverse)), shape=(len(count),) * 2)
    mean = csr_array((1 / count[edge_of], (np.arange(graph.edges), edge_of)), shape=(graph.edges, len(count)))
    return replace(
        graph,
        node_of=node_of,
        sender=node_of[graph.sender[one]],
        receiver=node_of[graph.receiver[one]],
        reverse=reverse,
        weights=csr_array(graph.weights @ mean),
        count=count,
        bundle=numbered([node_of[graph.receiver[one]], weight[one], part[one]]),
        onward=csr_array((outward @ inward - back) * (1 / count[:, None])),
    )


def numbered(keys: list[NDArray[np.integer]]) -> Index:
    """A number from 0 for each distinct combination of whole-number keys."""
    code = np.zeros(len(keys[0]), dtype=np.intp)
    for key in keys if len(code) else []:
        code = code * (int(key.max()) - int(key.min()) + 1) + (key - key.min())
        if code.max() > 4 * len(code) + 1000:
            code = np.unique(code, return_inverse=True)[1]
        else:
            code = (np.cumsum(np.bincount(code) > 0) - 1)[code]
    return code


def _bands(values: NDArray[np.number], bands: int) -> Index:
    """Bands of equal ratio that span the positive values, and one more for 0."""
    positive = values > 0
    band = np.zeros(len(values), dtype=np.intp)
    if positive.any():
        logs = np.log(values[positive])
        band[positive] = 1 + ((logs - logs.min()) * bands / (np.ptp(logs) + 1e-6)).astype(np.intp)
    return band
