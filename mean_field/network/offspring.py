"""Whom a case infects, and when in the cycle of measures, while nearly everyone is still uninfected.

A case's type is the edge along which it was infected, the row that this led to (its entry), and the slice of
the cycle in which it happened. The reproduction number and the extinction probability both stand on this.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from epispec.model.states import Floats
from mean_field.network.closures import pace
from mean_field.network.course import Link
from mean_field.network.graph import Graph, Index, numbered, one_of_each
from mean_field.network.kernels import Cycle
from mean_field.network.measures import Term
from mean_field.network.mixing import mixes_evenly, scales, shielding
from mean_field.network.patterns import Patterns
from mean_field.network.rows import Rows

MOST_NUMBERS = 12_000_000
MOST_SLICES = 64
WEIGHT_RATIO = 1.2
"""Edges whose weights are within this ratio share a kernel, which is then scaled to each."""


@dataclass(frozen=True, eq=False)
class Background:
    """The uninfected population through one period."""

    events: list[list[list[Term]]]
    """For each day, what happens as it opens."""
    open: Floats
    """[catch, node, day]: the chance of being in each catch's source."""
    present: float


@dataclass(frozen=True, eq=False)
class Route:
    """Infection of one class of receiver, or by even mixing."""

    kernels: Floats
    """[sort, channel, slice of passing on, way in]. With even mixing the sorts are the nodes' kinds."""
    shares: Floats
    """[receiver, entry, channel, slice]: how much of what is passed on leads to each entry."""
    by: Floats
    """[channel, row]."""


def threats(rows: Rows, starts: list[int] | None = None) -> tuple[list[Link], Index]:
    """The catches that can lead to more, and the infected rows that they or the `starts` lead through."""
    course = rows.course
    threat = course.infected & rows.dangerous
    catches = [link for link in course.catches if threat[link.target] and not course.infected[link.source]]
    reached = rows.reached_from([*(link.target for link in catches), *(starts or ())])
    return catches, np.flatnonzero(threat & reached)


class Offspring:
    """The kernels on one graph. Call `work_out` if it `fits`."""

    def __init__(
        self,
        rows: Rows,
        graph: Graph,
        patterns: Patterns,
        background: Background,
        *,
        finest: int = 8,
        ratio: float = WEIGHT_RATIO,
        starts: list[int] | None = None,
    ):
        """There are at most `finest` slices a day. `starts` are rows that are infected as the period opens."""
        self._rows, self.graph, self._background = rows, graph, background
        scenario, events = rows.course.scenario, background.events
        self._catches, ill = threats(rows, starts)
        self.targets = sorted({link.target for link in self._catches})
        timed = len(events) > 1 or scenario.programmes or scenario.pulses
        a_day = min(finest, max(1, 32 // len(events))) if timed and not scenario.daily else 1
        self.slices = min(len(events) * a_day, MOST_SLICES)
        self.days = len(events)
        """The days that the slices span."""
        entries, opening = (np.searchsorted(ill, each) for each in (self.targets, starts or []))
        self.cycle = Cycle(rows, ill, entries, events, patterns.weight, self.slices, pace(scenario), opening)

        chances = [chance for day in events for terms in day for _, chance in terms if chance is not None]
        mixer = np.random.default_rng(0)  # People whose chances all agree get the same number.
        mark = sum(mixer.random(len(each)) @ each for each in [patterns.weight, *chances])
        _, self.one_node, self.kind = np.unique(np.round(mark, 10), return_index=True, return_inverse=True)
        self._fine = numbered([self.kind[graph.sender], graph.sort])
        """By edge: a number for its weights and its sender's kind."""
        self._one_edge = one_of_each(self._fine)
        weights = graph.by_part[:, graph.sort[self._one_edge]]
        band = np.floor(np.log(np.maximum(weights, 1e-300)) / math.log(ratio)).astype(np.intp)
        self._band = numbered([self.kind[graph.sender[self._one_edge]], *band])
        cases = max(int(self._band.max(initial=0)) + 1, len(self.one_node))
        numbers = cases * len(patterns.weight) * self.cycle.columns
        self.fits = numbers * (len(ill) + self.slices * (int(rows.channel.max()) + 1)) <= MOST_NUMBERS

        self.sort = self._band[self._fine]
        """By edge: its kernel."""
        self.routes: list[Route] = []
        self.scaled: list[Floats] = []
        """By route, [edge, entry or start]: the factor on the edge's kernel."""
        self.evenly: Route | None = None
        self.edge_scale, self.even_scale = scales(scenario, background.present)

    def work_out(self) -> None:
        """Find the routes, in the fewest slices after which they all repeat."""
        if self.graph.edges:
            self._along_edges()
        if mixes_evenly(self._rows.course.scenario):
            self.evenly = self._by_mixing()
        a_day, rest = divmod(self.slices, self.days)
        for days in range(1, 0 if rest else self.days):
            if self.days % days == 0 and self._repeats(days * a_day):
                self.merge(np.arange(self.slices) % (days * a_day))
                self.days = days
                return

    def merge(self, slice_of: Index) -> None:
        """Take slices together: what is passed on in them is added, and what comes in is spread evenly."""
        added = (slice_of[:, None] == np.arange(slice_of.max() + 1)).astype(np.float64)
        mean, width = added / added.sum(axis=0), len(self.targets) * self.slices

        def merged(route: Route) -> Route:
            kernels = added.T @ route.kernels
            entries = kernels[..., :width].reshape(*kernels.shape[:3], -1, len(slice_of)) @ mean
            ways_in = [entries.reshape(*kernels.shape[:3], -1), kernels[..., width:]]
            return replace(route, kernels=np.concatenate(ways_in, axis=3), shares=route.shares @ mean)

        self.routes, self.slices = [merged(route) for route in self.routes], added.shape[1]
        self.evenly = self.evenly and merged(self.evenly)

    def _repeats(self, shift: int) -> bool:
        def same(array: Floats, axes: tuple[int, ...]) -> bool:
            return bool(np.abs(np.roll(array, shift, axes) - array).max() <= 1e-10 * array.max())

        width = len(self.targets) * self.slices
        return all(
            same(route.kernels[..., :width].reshape(-1, self.slices, len(self.targets), self.slices), (1, 3))
            and same(route.shares, (3,))
            for route in (*self.routes, *([self.evenly] if self.evenly else []))
        )

    def _shares(self, numbers: list[int], channel: Index, factor: Floats) -> Floats:
        """`channel` and `factor` are by catch."""
        day_of = np.arange(self.slices) * self.days // self.slices
        shares = np.zeros((len(self.graph.size), len(self.targets), int(channel.max()) + 1, len(day_of)))
        for number in numbers:
            entry = self.targets.index(self._catches[number].target)
            shares[:, entry, channel[number]] += self._background.open[number][:, day_of] * factor[number]
        return shares

    def _along_edges(self) -> None:
        graph, rows, band = self.graph, self._rows, self._band
        assert graph.active is not None, "a replay is taken as its summed network"
        rates, own = rows.course.rates[0], graph.sort[self._one_edge]
        count = np.bincount(self._fine) / np.bincount(self.sort)[band]
        typical = np.array([np.bincount(band, count * weights[own]) for weights in graph.by_part])
        days = graph.active[np.arange(self.days) % 7]
        exposure = self.edge_scale * (days[:, None] * graph.leak ** np.arange(3)[:, None]) @ typical
        mean = graph.active.mean(axis=0)
        ratio = (mean @ graph.by_part[:, own] / np.maximum(mean @ typical, 1e-300)[band])[:, None]
        senders = graph.sender[self._one_edge[one_of_each(band)]]

        openness, flows = rows.openness(rates), [link.flow for link in self._catches]
        used, channel = np.unique(rows.channel[flows], return_inverse=True)
        alike: dict[tuple[bool, bytes], list[int]] = {}
        for number, link in enumerate(self._catches):
            kind = rows.class_of[link.source]
            if kind >= 0 and self._background.open[number, :-1].any():
                alike.setdefault((bool(rows.shut_in[kind]), openness[kind].tobytes()), []).append(number)
        for (shut_in, _), numbers in alike.items():
            rate = openness[rows.class_of[self._catches[numbers[0]].source]]
            by = rate[:, None] * rows.by(rates)
            kernels = self.cycle.kernel(senders, by, exposure, shut_in=shut_in)
            chance, width = np.minimum(kernels.sum(axis=(1, 2)), 1), len(self.targets) * self.slices
            by_entry = chance[:, :width].reshape(len(chance), -1, self.slices).mean(axis=2)
            chance = np.hstack([by_entry, chance[:, width:]])[band]
            # As for T = a / (a + g) when a is scaled by the ratio.
            self.scaled.append((ratio / np.maximum(1 + chance * (ratio - 1), 1e-300))[self._fine])
            factor = rates.contagion.rate[flows] / np.maximum(rate[used][channel], 1e-300)
            self.routes.append(Route(kernels[:, used], self._shares(numbers, channel, factor), by))

    def _by_mixing(self) -> Route:
        course = self._rows.course
        rates, shield = course.rates[0], shielding(course)
        flows, sources = [link.flow for link in self._catches], [link.source for link in self._catches]
        by, channel = np.unique(rates.by_mixed[flows], axis=0, return_inverse=True)
        by, factor = course.by_row(by) * shield, rates.contagion.rate[flows] * shield[sources]
        shares = self._shares(list(range(len(flows))), channel, factor)
        return Route(self.cycle.kernel(self.one_node, by, None), shares, by)
