"""The growth from one generation to the next on a network.

A generation is v[j -> i, entry, slice]: the infections of i by j, by the state that they lead to and by when
in the cycle of measures they happen. The next is

    v'[i -> k] = (chance that k is open to it) * kernel[i -> k] * (the sum of v[j -> i] over all j but k),

and the reproduction number is the spectral radius of this weighted non-backtracking operator. Infections
through even mixing are further entries of v, one for each node.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from epispec.model.initial import expected_start_by_person
from epispec.model.states import Flags, Floats
from mean_field.disease_free import DiseaseFree
from mean_field.network.closures import course_of, pace
from mean_field.network.course import Link, TooManySituations
from mean_field.network.graph import Graph, Index, graph_of, in_classes, matters, numbered
from mean_field.network.kernels import Cycle
from mean_field.network.measures import Term
from mean_field.network.mixing import mixes_evenly, scales, shielding
from mean_field.network.patterns import Patterns, mixture_of, patterns_of
from mean_field.network.rows import Rows
from mean_field.network.run import Run

MOST_UNKNOWNS = 4_500_000
MOST_NUMBERS = 12_000_000
MOST_SLICES = 64
UNBOUNDED = 1e9
"""Only those who mix evenly and stay infectious for ever come to more than this."""
WEIGHT_RATIO = 1.2
"""Edges whose weights are within this ratio share a kernel, which is then scaled to each."""


def reproduction_number(free: DiseaseFree) -> tuple[float, tuple[str, ...]] | None:
    """The spectral radius with its notes, or None where everyone mixes evenly or the course is too intricate."""
    scenario = free.scenario
    if not matters(scenario):
        return None
    mixtures = [mixture_of(programme, scenario) for programme in scenario.programmes]
    try:
        course = course_of(scenario, mixtures, ends=False)
    except TooManySituations:
        return None
    rows, people = Rows(course, [*course.start]), graph_of(scenario, replay=False)
    threat = course.infected & rows.dangerous
    catches = [link for link in course.catches if threat[link.target] and not course.infected[link.source]]
    ill = np.flatnonzero(threat & rows.reached_from([link.target for link in catches]))
    in_loops = _in_loops(people)
    if not catches or not (mixes_evenly(scenario) or in_loops.any()):
        return 0.0, _notes(people)
    for most_edges in (None, 4000, 400, 40):
        graph = people if most_edges is None or not people.edges else in_classes(people, scenario, most_edges)
        if graph.edges * len({link.target for link in catches}) * min(free.period, 7) > MOST_UNKNOWNS:
            continue
        growth = _Growth(free, rows, graph, patterns_of(scenario, mixtures, graph), ill, catches)
        if growth.fits:
            live = in_loops if most_edges is None and not mixes_evenly(scenario) else None
            radius = _spectral_radius(*growth.operator(live))
            return radius if radius < UNBOUNDED else math.inf, _notes(graph)
    return None


def _notes(graph: Graph) -> tuple[str, ...]:
    notes = {
        f"The network is too large to follow pair by pair, so people are merged into {len(graph.size) - 1:,} "
        "classes by degree and strength. A dense community, where R is higher, is not seen.": graph.count
        is not None,
    }
    return tuple(note for note, applies in notes.items() if applies)


@dataclass(frozen=True, eq=False)
class _Kernels:
    """A kernel for each sort of column, as [sort, output, input]."""

    table: Floats
    sort: Index

    def applier(self) -> Callable[[Floats], Floats]:
        """From [column, input] to [column, output]."""
        if len(self.table) > 100 and len(self.sort) * self.table[0].size <= MOST_NUMBERS:
            each = self.table[self.sort]
            return lambda values: (each @ values[:, :, None])[:, :, 0]
        if len(self.table) == 1:
            return lambda values: values @ self.table[0].T
        members = np.split(np.argsort(self.sort), np.cumsum(np.bincount(self.sort))[:-1])

        def apply(values: Floats) -> Floats:
            result = np.empty((len(values), self.table.shape[1]))
            for kernel, columns in zip(self.table, members, strict=True):
                result[columns] = values[columns] @ kernel.T
            return result

        return apply


class _Growth:
    """The operator's parts on one graph."""

    def __init__(
        self, free: DiseaseFree, rows: Rows, graph: Graph, patterns: Patterns, ill: Index, catches: list[Link]
    ):
        self._free, self._rows, self._graph, self._catches = free, rows, graph, catches
        assert graph.active is not None, "a replay is taken as its summed network"
        scenario, self._active = free.scenario, graph.active
        self._targets = sorted({link.target for link in catches})
        cyclic = scenario.programmes or scenario.pulses or not self._active.all()
        period, entries = free.period if cyclic else 1, len(self._targets)
        room = min(MOST_SLICES, max(1, MOST_UNKNOWNS // (max(graph.edges, 1) * entries)))
        a_day = min(8, max(1, min(room, 32) // period)) if cyclic and not scenario.daily else 1
        slices = min(period * a_day, room)
        events, self._open = self._period(patterns, period, slices)
        positions = np.searchsorted(ill, self._targets)
        self._cycle = Cycle(rows, ill, positions, events, patterns.weight, slices, pace(scenario))

        chances = [chance for day in events for terms in day for _, chance in terms if chance is not None]
        mixer = np.random.default_rng(0)  # People whose chances all agree get the same number.
        mark = sum((mixer.random((len(each), 1)) * each).sum(axis=0) for each in [patterns.weight, *chances])
        _, self._one_node, self._kind = np.unique(np.round(mark, 10), return_index=True, return_inverse=True)
        weights = graph.weights.toarray()
        band = np.floor(np.log(np.maximum(weights, 1e-300)) / math.log(WEIGHT_RATIO)).astype(np.intp)
        self._sort = numbered([self._kind[graph.sender], *band])
        numbers = (
            max(int(self._sort.max(initial=0)) + 1, len(self._one_node))
            * len(patterns.weight)
            * self._cycle.columns
        )
        self.fits = numbers * (len(ill) + slices * rows.by.shape[1]) <= MOST_NUMBERS

    def _period(self, patterns: Patterns, period: int, slices: int) -> tuple[list[list[list[Term]]], Floats]:
        """Each day's events, and the chance of each catch's source as [catch, node, slice]."""
        free, scenario = self._free, self._free.scenario
        run = Run(self._rows, self._graph, patterns, _start_by_node(free, self._graph), 2, spreads=False)
        settled = free.at == "settled"
        mistaken = [p.delay + p.isolation_days for p in scenario.programmes if p.false_positive and settled]
        moving = settled and bool(mistaken or scenario.pulses)
        queued = any(programme.capacity is not None for programme in scenario.programmes)
        warming = max(10 * max(mistaken, default=0), 10 * period * queued)
        for day in range(period * math.ceil(min(warming, 1000) / period)):
            run.open_day(day, acting=moving)
            if moving:
                run.pass_day()
        sources, events, open_ = [link.source for link in self._catches], [], []
        for day in range(period):
            events.append(run.open_day(day, acting=moving))
            open_.append(run.nodes[sources].sum(axis=1))
            if moving:
                run.pass_day()
            if moving and not scenario.daily:
                open_[-1] = (open_[-1] + run.nodes[sources].sum(axis=1)) / 2
        return events, np.stack([open_[now * period // slices] for now in range(slices)], axis=2)

    def operator(self, live: Flags | None) -> tuple[Callable[[Floats], Floats], int]:
        """The step from one generation to the next, and the length of its vector."""
        graph, width = self._graph, len(self._targets) * self._cycle.slices
        scenario = self._free.scenario
        scale, even = scales(scenario, float(self._free.people @ ~scenario.states.absent))
        routes = self._routes(scale, live) if graph.edges else []
        evenly = self._evenly(even) if mixes_evenly(scenario) else None

        def step(vector: Floats) -> Floats:
            along, mixed = np.split(vector.reshape(-1, width), [graph.edges])
            total = graph.total(along)
            cases = graph.cavity(along, total)
            if evenly:
                cases, total = cases + mixed[graph.sender], total + mixed
            result = np.zeros((graph.edges, len(self._targets), self._cycle.slices))
            for kernel, scaled, takers in routes:
                passed = kernel((cases.reshape(result.shape) * scaled).reshape(cases.shape))
                passed = passed.reshape(graph.edges, -1, self._cycle.slices)
                for channel, entry, share in takers:
                    result[:, entry] += passed[:, channel] * share
            return np.concatenate([result.ravel(), evenly(total).ravel()]) if evenly else result.ravel()

        return step, (graph.edges + (len(graph.size) if evenly else 0)) * width

    def _routes(
        self, scale: float, live: Flags | None
    ) -> list[tuple[Callable[[Floats], Floats], Floats, list[tuple[int, int, Floats]]]]:
        """By class of receiver: the kernel, its scale by edge, and each channel's share for each entry."""
        graph, rows, cycle, sort = self._graph, self._rows, self._cycle, self._sort
        edges = np.arange(graph.edges)
        mean = csr_array((1 / np.bincount(sort)[sort], (sort, edges)))
        typical = np.asarray(mean @ graph.weights.toarray().T)
        days = self._active[np.arange(len(cycle.events)) % 7]
        exposure = scale * (days[:, None] * graph.leak ** np.arange(3)[:, None]) @ typical.T
        ratio = (graph.mean_weight / np.maximum(np.asarray(mean @ graph.mean_weight), 1e-300)[sort])[:, None]
        senders = np.zeros(len(typical), dtype=np.intp)
        senders[sort] = graph.sender
        rate = self._free.scenario.epochs[0].contagion.rate

        alike: dict[tuple[bool, bytes], list[int]] = {}
        for number, link in enumerate(self._catches):
            kind = rows.class_of[link.source]
            if kind >= 0 and self._open[number, :-1].any():
                alike.setdefault((bool(rows.shut_in[kind]), rows.rates[0, kind].tobytes()), []).append(number)
        routes = []
        for (shut_in, _), numbers in alike.items():
            rates = rows.rates[0, rows.class_of[self._catches[numbers[0]].source]]
            kernel = cycle.kernel(senders, rates[:, None] * rows.by[0], exposure, shut_in=shut_in)
            chance = np.minimum(kernel.sum(axis=(1, 2)).mean(axis=2), 1)[sort]
            # As for T = a / (a + g) when a is scaled by the ratio.
            scaled = (
                ratio / np.maximum(1 + chance * (ratio - 1), 1e-300) * (1 if live is None else live[:, None])
            )
            shares: dict[tuple[int, int], Floats] = {}
            for number in numbers:
                link = self._catches[number]
                key = (int(rows.channel[link.flow]), self._targets.index(link.target))
                shares[key] = shares.get(key, 0) + self._open[number] * rate[link.flow] / rates[key[0]]
            table = kernel.reshape(len(kernel), -1, len(self._targets) * cycle.slices)
            takers = [(*key, share[graph.receiver]) for key, share in shares.items()]
            routes.append((_Kernels(table, sort).applier(), scaled[:, :, None], takers))
        return routes

    def _evenly(self, even: Floats) -> Callable[[Floats], Floats]:
        """From each node's infections to those that they bring about by even mixing."""
        course, cycle, size = self._rows.course, self._cycle, self._graph.size
        rates, shield = self._free.scenario.epochs[0], shielding(course)
        by, channel = np.unique(rates.by_mixed, axis=0, return_inverse=True)
        kernel = cycle.kernel(self._one_node, course.by_row(by) * shield, None)
        apply = _Kernels(kernel.reshape(len(kernel), len(by) * cycle.slices, -1), self._kind).applier()
        is_new = (np.arange(len(size)) == len(size) - 1).astype(np.intp)

        def infections(cases: Floats) -> Floats:
            given = apply(cases)
            force = (even @ np.stack([size[:-1] @ given[:-1], given[-1]])).reshape(2, len(by), cycle.slices)
            result = np.zeros((len(size), len(self._targets), cycle.slices))
            for link, share in zip(self._catches, self._open, strict=True):
                hazard = force[:, channel[link.flow]] * rates.contagion.rate[link.flow] * shield[link.source]
                result[:, self._targets.index(link.target)] += share * hazard[is_new]
            return result

        return infections


def _start_by_node(free: DiseaseFree, graph: Graph) -> Floats:
    """[node, state]: a class's people of each group, shared out by its members' chance of that group."""
    scenario, states = free.scenario, free.scenario.states
    groups = expected_start_by_person((), states, scenario.groups, scenario.population)
    groups = groups.reshape(len(groups), states.shape[0], -1).sum(axis=2) + 1e-15
    kind = np.zeros(len(groups), np.int32) if free.classes.of_person is None else free.classes.of_person
    sizes = np.zeros((len(free.by_class), states.shape[0]))
    np.add.at(sizes, kind, groups)
    people = (groups / sizes[kind])[:, states.group] * free.by_class[kind]
    return np.vstack([graph.average(people), free.by_class[-1]])


def _in_loops(graph: Graph) -> Flags:
    """The edges that are left when people with one contact are taken away until there are none."""
    degree = np.bincount(graph.receiver, minlength=len(graph.size))
    last = np.bincount(graph.receiver, graph.sender, len(degree)).astype(
        np.intp
    )  # The sum of the neighbours.
    leaves = np.flatnonzero(degree == 1)
    while len(leaves):
        neighbours, degree[leaves] = last[leaves], 0
        np.subtract.at(degree, neighbours, 1)
        np.subtract.at(last, neighbours, leaves)
        leaves = np.unique(neighbours[degree[neighbours] == 1])
    return np.asarray((degree[graph.sender] > 1) & (degree[graph.receiver] > 1))


def _spectral_radius(step: Callable[[Floats], Floats], size: int) -> float:
    """By Arnoldi's method or, where many eigenvalues are nearly as large (a ring), by long-run growth."""
    vector = np.ones(size)
    for _ in range(3):
        vector, before = step(vector), vector
        if not (growth := float(vector.sum() / before.sum())):
            return 0.0
        vector /= growth
        if np.allclose(vector, before, rtol=1e-10, atol=0):
            return growth
    if size <= 60:
        return float(np.abs(np.linalg.eigvals([step(unit) for unit in np.eye(size)])).max())
    try:
        operator = LinearOperator((size, size), step, dtype=np.float64)
        ncv, tolerance = (10, 1e-6) if size > 500_000 else (20, 1e-9)
        return float(eigs(operator, 1, which="LR", v0=vector, ncv=ncv, tol=tolerance, maxiter=40)[0][0].real)
    except ArpackError:
        logs = []
        for _ in range(int(np.clip(2e8 / size, 200, 20_000))):
            vector = step(vector / vector.sum())
            if not vector.any():
                return 0.0
            logs.append(math.log(vector.sum()))
        half = logs[len(logs) // 2 :]
        return math.exp(np.average(half, weights=np.hanning(len(half))))
