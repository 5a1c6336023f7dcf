"""The graph that messages run on: the people themselves, or classes of people who are alike.

A value on the edge j -> i is something that j does to i. `total` sums what a node receives. The cavity is,
for j -> i, the sum of what j receives from everyone but i: it is the non-backtracking matrix.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from epispec.model.states import Flags, Floats
from epispec.networks.network import Network
from epispec.scenario import Scenario
from ext.twin.kernels import sum_doses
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
    sort: Index
    """By edge: a number that edges with the same weights share."""
    weights: csr_array
    """[part, sort]. A part is a kind of layer, or in a replay half an hour of the loop."""
    active: Flags | None
    """[weekday, part], or None in a replay."""
    leak: Floats
    """By part."""
    layer: Index
    """By part: one of its layers. Layers whose weights may change have a part each."""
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
        """By sort: the weight, averaged over the days."""
        parts = len(self.leak)
        return np.asarray(
            (np.full(parts, 1 / parts) if self.active is None else self.active.mean(0)) @ self.weights
        )

    @cached_property
    def starts(self) -> Index:
        """By node, and one more: the first edge that it receives. Edges are in order of their receiver."""
        return np.searchsorted(self.receiver, np.arange(len(self.size) + 1))

    @cached_property
    def _gather(self) -> csr_array:
        each = np.ones(self.edges) if self.count is None else self.count / self.size[self.receiver]
        columns, starts = np.arange(self.edges, dtype=np.int32), self.starts.astype(np.int32)
        return csr_array((each, columns, starts), shape=(len(self.size), self.edges))

    def total(self, values: Floats) -> Floats:
        """From [edge, ...] to [node, ...]."""
        return np.asarray(self._gather @ values)

    def received(self, values: Floats) -> tuple[Floats, Floats]:
        """From [row, edge] to the total as [row, node] and the cavity as [row, edge]."""
        if self.onward is not None:
            return self.total(values.T).T.copy(), np.maximum((self.onward @ values.T).T, 0, order="C")
        total, cavity = np.empty((len(values), len(self.size))), np.empty_like(values)
        sum_doses(values, self.starts, self.sender, self.reverse, total, cavity)
        return total, cavity

    @cached_property
    def by_part(self) -> Floats:
        """`weights` as a dense array. Not for a replay."""
        return self.weights.toarray()

    def weight(self, day: int, start: float, end: float, layers: Floats | None) -> Floats:
        """The mean weight between two fractions of a day, as [ends isolated, sort], with factors on the layers."""
        kept = self.leak ** np.arange(3 if self.leak.any() else 1)[:, None]
        kept = kept if layers is None else kept * layers[self.layer]
        if self.active is not None:
            return np.asarray((kept * self.active[day % 7]) @ self.by_part)
        bounds = np.clip(np.linspace(0, 1, PARTS_A_DAY + 1), start, end)
        parts = day * PARTS_A_DAY % len(self.leak) + np.arange(PARTS_A_DAY)
        return np.asarray((kept[:, parts] * np.diff(bounds) / (end - start)) @ self.weights[parts])

    @cached_property
    def component(self) -> Index:
        """By person: a number for the connected part of the network."""
        shape = (len(self.node_of),) * 2
        links: csr_array = csr_array((np.ones(self.edges), self.sender, self.starts[:-1]), shape=shape)
        return np.asarray(connected_components(links, connection="strong")[1], np.intp)

    @cached_property
    def in_loops(self) -> Flags:
        """The edges that are left when people with one contact are taken away until there are none."""
        degree = np.diff(self.starts)
        neighbours_sum = np.bincount(self.receiver, self.sender, len(degree)).astype(np.intp)
        leaves = np.flatnonzero(degree == 1)
        while len(leaves):
            neighbours, degree[leaves] = neighbours_sum[leaves], 0
            np.subtract.at(degree, neighbours, 1)
            np.subtract.at(neighbours_sum, neighbours, leaves)
            leaves = np.unique(neighbours[degree[neighbours] == 1])
        return np.asarray((degree > 1)[self.sender] & (degree > 1)[self.receiver])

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


_GRAPHS: WeakKeyDictionary[Network, dict[bool, tuple[bytes, Graph]]] = WeakKeyDictionary()


def graph_of(scenario: Scenario, *, replay: bool = True) -> Graph:
    """A node a person and an edge for each direction of a pair. It is kept as long as the network is."""
    network = scenario.network
    assert network is not None
    known, replay = _GRAPHS.setdefault(network, {}), replay and network.timeline is not None
    apart = scenario.rates_are_triggered or any(rates.layers is not None for rates in scenario.epochs)
    key = scenario.leak.layers.tobytes() + bytes([apart])
    if (found := known.get(replay)) is None or found[0] != key:
        found = known[replay] = key, _graph_of(network, scenario.leak.layers, replay=replay, apart=apart)
    return found[1]


def _graph_of(network: Network, leaks: Floats, *, replay: bool, apart: bool) -> Graph:
    people, timeline = network.people, network.timeline if replay else None
    rows = network if timeline is None else timeline
    weights = np.ones(len(rows.indices)) if rows.weights is None else rows.weights
    active = None
    part: NDArray[np.integer]
    if timeline is None:
        described = np.column_stack(
            [[layer.weekdays for layer in network.layers], leaks, np.arange(len(leaks)) * apart]
        )
        kinds, layer, kind = np.unique(described, axis=0, return_index=True, return_inverse=True)
        part = kind.astype(np.uint8)[
            np.zeros(len(weights), np.uint8) if network.layer is None else network.layer
        ]
        active, leak = kinds[:, :7].T > 0, kinds[:, 7]
    else:
        parts = timeline.loop * PARTS_A_DAY
        part = ((timeline.start + timeline.step / 2) * PARTS_A_DAY).astype(np.intp) % parts
        weights, leak = weights * parts, np.full(parts, leaks[0])
        layer = np.zeros(parts, np.intp)
    merged = csr_array(
        (np.ones(len(weights), np.int8), rows.indices, rows.indptr), (people, people), copy=True
    )
    merged.sum_duplicates()
    sender, receiver = merged.indices.astype(np.intp), np.repeat(np.arange(people), np.diff(merged.indptr))
    edge = np.arange(len(sender))
    reverse = csr_array((edge, merged.indices, merged.indptr), merged.shape).tocsc().data
    if not np.array_equal(sender, rows.indices):
        codes = np.repeat(np.arange(people) * people, np.diff(rows.indptr)) + rows.indices
        edge = np.searchsorted(receiver * people + sender, codes)
        del codes
    del merged
    if timeline is not None:
        by_part = csr_array((weights, (part, edge)), shape=(len(leak), len(sender)))
        return Graph(
            np.arange(people), sender, receiver, reverse, np.arange(len(sender)), by_part, None, leak, layer
        )
    sort, table = np.zeros(len(sender), np.intp), np.zeros((0, min(1, len(sender))))
    for number in range(len(leak)):
        weight = np.bincount(edge, weights * (part == number), len(sender))
        finer = pd.factorize(weight, size_hint=1000)[0]
        finer = numbered([sort, finer]) if number else finer
        one = one_of_each(finer)
        sort, table = finer, np.vstack([table[:, sort[one]], weight[one]])
    return Graph(np.arange(people), sender, receiver, reverse, sort, csr_array(table), active, leak, layer)


def in_classes(graph: Graph, scenario: Scenario, most_edges: int) -> Graph:
    """People merged by degree, strength, named group and place in the pulses' order, as finely as fits."""
    people = len(graph.node_of)
    degree = np.bincount(graph.receiver, minlength=people)
    strength = np.bincount(graph.receiver, graph.mean_weight[graph.sort], minlength=people)
    fixed = [
        key
        for key in (scenario.groups.fixed, classes_of(scenario, by_start=True).of_person)
        if key is not None
    ]
    part = np.zeros(graph.edges, dtype=np.intp)
    if len(graph.leak) > 1 and graph.active is not None:
        part = graph.by_part.argmax(axis=0)[graph.sort]
    for bands in (48, 24, 12, 6, 3, 1):
        node_of = numbered([_bands(degree, bands), _bands(strength, max(1, bands // 4)), *fixed])
        weight = _bands(graph.mean_weight, min(bands, WEIGHT_BANDS))[graph.sort]
        edge_of = numbered([node_of[graph.receiver], node_of[graph.sender], weight, part])
        if edge_of.max(initial=0) < most_edges:
            break
    count = np.bincount(edge_of).astype(np.float64)
    one = one_of_each(edge_of)
    reverse, ones = edge_of[graph.reverse[one]], np.ones(graph.edges)
    inward = csr_array((ones, (graph.receiver, edge_of)), shape=(people, len(count)))
    outward = csr_array((ones, (edge_of, graph.sender)), shape=(len(count), people))
    back = csr_array((count, (np.arange(len(count)), reverse)), shape=(len(count),) * 2)
    shape = (len(graph.mean_weight), len(count))
    mean = csr_array((1 / count[edge_of], (graph.sort, edge_of)), shape=shape)
    return replace(
        graph,
        node_of=node_of,
        sender=node_of[graph.sender[one]],
        receiver=node_of[graph.receiver[one]],
        reverse=reverse,
        sort=np.arange(len(count)),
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


def one_of_each(numbers: Index) -> Index:
    """For each number from 0, a position at which it stands."""
    one = np.zeros(int(numbers.max(initial=-1)) + 1, dtype=np.intp)
    one[numbers] = np.arange(len(numbers))
    return one


def _bands(values: NDArray[np.number], bands: int) -> Index:
    """Bands of equal ratio that span the positive values, and one more for 0."""
    positive = values > 0
    band = np.zeros(len(values), dtype=np.intp)
    if positive.any():
        logs = np.log(values[positive])
        band[positive] = 1 + ((logs - logs.min()) * bands / (np.ptp(logs) + 1e-6)).astype(np.intp)
    return band
