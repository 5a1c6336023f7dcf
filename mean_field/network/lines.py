"""The backward equations of the branching process on a network.

p[j -> i, entry, slice] is the chance that the line of i, infected by j, goes on. All of i's neighbours share
i's total infectiousness A. Given A they are infected independently, so

    1 - p[j -> i] = the mean over A of the product over k other than j of (1 - m[i -> k] * u[i -> k](A)).

Here m is the chance that i starts a lasting line in k, which the kernels of the reproduction number give, and
u is 1 - exp(-w A) scaled to the mean 1, with the w that gives the edge its chance of infection. The law of A
is a few atoms that have its Laplace transform. This is exact where it does not matter when k is infected.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from epispec.model.states import Floats
from mean_field.network.offspring import Offspring, Route

Chances = NDArray[Any]
"""Real, or complex in a generating function."""
_AT = np.geomspace(1e-4, 1, 25)
_ATOMS = np.append(0, np.geomspace(1e-2, 1e6, 500))


class Lines:
    """One generation back, for every edge and node."""

    def __init__(self, offspring: Offspring):
        self._offspring, graph = offspring, offspring.graph
        self._weight, self._size = _law_of_infectiousness(offspring)
        """[kind, way in, atom]."""
        order = np.argsort(offspring.sort, kind="stable")
        self._of_sort = np.split(order, np.cumsum(np.bincount(offspring.sort))[:-1])
        kind = offspring.kind[graph.sender[[edges[0] for edges in self._of_sort if len(edges)]]]
        self._shapes = [
            _shape(route.kernels.sum(axis=(1, 2)), self._weight[kind], self._size[kind])
            for route in offspring.routes
        ]
        self.width = len(offspring.entries) * offspring.slices
        ways = np.arange(self._weight.shape[1])
        self._scale_of = np.where(
            ways < self.width, ways // offspring.slices, ways - self.width + len(offspring.entries)
        )

    def back(self, along: Chances, by_node: Chances) -> tuple[Chances, Chances]:
        """From the chances that lines go on, as [edge, way] and [node, way], to those of their infectors.

        A node's line has no infector among its neighbours. Its result also has the starts as further ways in.
        """
        offspring, graph = self._offspring, self._offspring.graph
        lasting = [self._lasting(route, along) for route in offspring.routes]
        evenly = None if offspring.evenly is None else self._evenly(offspring.evenly, by_node)
        connected, kind = np.diff(graph.starts) > 0, offspring.kind
        along, by_node = np.zeros_like(along), np.zeros((len(kind), self._weight.shape[1]), along.dtype)
        for way in range(by_node.shape[1]):
            weight, size = self._weight[kind, way], self._size[kind, way]
            spared = np.ones((graph.edges, weight.shape[1]), along.dtype)
            for chance, scaled, shape in zip(lasting, offspring.scaled, self._shapes, strict=True):
                each = (chance[:, way] * scaled[:, self._scale_of[way]])[graph.reverse]
                spared -= each[:, None] * shape[offspring.sort[graph.reverse], way]
            spared[np.abs(spared) < 1e-12] = 1e-12
            ends = weight.astype(along.dtype)
            if graph.edges:
                ends[connected] *= np.multiply.reduceat(spared, graph.starts[:-1][connected])
            if evenly is not None:
                mean = np.maximum((weight * size).sum(axis=1), 1e-300)
                ends *= np.exp(-size * (evenly[:, way] / mean)[:, None])
            by_node[:, way] = 1 - ends.sum(axis=1)
            if way < self.width:
                along[:, way] = 1 - np.einsum("ea->e", np.divide(ends[graph.receiver], spared, out=spared))
        return along, by_node

    def _lasting(self, route: Route, along: Chances) -> Chances:
        graph, slices = self._offspring.graph, self._offspring.slices
        value = np.einsum(
            "necs,nes->ncs", route.shares[graph.receiver], along.reshape(graph.edges, -1, slices)
        )
        found = np.zeros((graph.edges, route.kernels.shape[3]), along.dtype)
        for kernel, edges in zip(route.kernels, self._of_sort, strict=True):
            found[edges] = value[edges].reshape(len(edges), -1) @ kernel.reshape(-1, kernel.shape[2])
        return found

    def _evenly(self, route: Route, by_node: Chances) -> Chances:
        """[node, way in]: the mean number of lasting lines that a case starts by even mixing."""
        offspring = self._offspring
        lines = by_node[:, : self.width].reshape(len(by_node), -1, offspring.slices)
        value = np.einsum("necs,nes,n->ncs", route.shares, lines, offspring.graph.size)
        pull = np.einsum("tf,tcs->fcs", offspring.even_scale, [value[:-1].sum(axis=0), value[-1]])
        by_kind = np.einsum("kcsw,fcs->fkw", route.kernels, pull)
        return np.vstack([by_kind[0, offspring.kind[:-1]], by_kind[1, offspring.kind[-1]]])


def _law_of_infectiousness(offspring: Offspring) -> tuple[Floats, Floats]:
    """Weights and sizes of atoms as [kind, way in, atom], in units that are the same for all."""
    from scipy.optimize import nnls

    chances = offspring.passing_on(_AT)
    kinds, _, ways = chances.shape
    matrix = -np.expm1(-np.outer(_AT, _ATOMS))
    laws = []
    for passed in chances.swapaxes(1, 2).reshape(kinds * ways, -1):
        scale = 1 / np.maximum(passed, 1e-12)
        rows = np.vstack([matrix * scale[:, None], np.full(len(_ATOMS), 10.0)])
        weight = nnls(rows, np.append(passed * scale, 10.0), maxiter=20 * len(_ATOMS))[0]
        laws.append((weight[weight > 0] / weight.sum(), _ATOMS[weight > 0]))
    table = np.zeros((2, len(laws), max(len(weight) for weight, _ in laws)))
    for number, law in enumerate(laws):
        table[:, number, : len(law[0])] = law
    return table[0].reshape(kinds, ways, -1), table[1].reshape(kinds, ways, -1)


def _shape(chance: Floats, weight: Floats, size: Floats) -> Floats:
    """u as [sort, way in, atom]. Bisection on log w finds the edge's chance of infection."""
    low, high = np.full(chance.shape, -45.0), np.full(chance.shape, 12.0)
    for _ in range(32):
        middle = (low + high) / 2
        passed = -np.expm1(-np.exp(middle)[..., None] * size)
        mean = (weight * passed).sum(axis=2)
        low, high = np.where(mean < chance, middle, low), np.where(mean < chance, high, middle)
    # Where no w is large enough, the shape is flattened so that no chance passes 1.
    short = np.maximum(chance - mean, 0) / np.maximum(1 - mean, 1e-12)
    passed += np.minimum(short, 1)[..., None] * (1 - passed)
    return np.asarray(passed / np.maximum((weight * passed).sum(axis=2, keepdims=True), 1e-300))
