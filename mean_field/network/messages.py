"""The messages along the edges.

m[c, y, k, j -> i] is the chance that j is in situation y with the test days k, given that i is in class c.
While j is infectious with the hazard a(y) on i, knowing that i has escaped makes y less likely:

    m(y) -> m(y) exp(-a(y) h) / theta,    theta = sum over y of m(y) exp(-a(y) h).

The dose of the edge is -log(theta). A person is infected with the chance 1 - exp(-the sum of their doses),
and j in the message to i with the same sum but for i's dose. With one class this is dynamic message passing
(Karrer & Newman 2010, doi:10.1103/PhysRevE.82.016101), which is exact on a tree.

When i changes class, the messages of the two classes are blended in proportion. Where people can be infected
again, every state is a class and i can infect j in j's own message: that is the pair approximation.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from epispec.model.states import Floats
from mean_field.network.course import Link
from mean_field.network.graph import Graph, Index
from mean_field.network.measures import Term
from mean_field.network.rows import Rows

TINY = 1e-150
LARGEST_DOSE = 30.0
IN_CACHE = 50_000


def _pieces(columns: int, height: int) -> list[slice]:
    """Runs of columns that are small enough to be worked on within the processor's cache."""
    width = max(256, IN_CACHE // max(height, 1))
    return [slice(first, first + width) for first in range(0, columns, width)]


class Messages:
    """All messages, as [class, place, slot, edge]. Between blends they add up to `mass`, not to 1."""

    def __init__(self, rows: Rows, graph: Graph, nodes: Floats):
        self._rows, self._graph, self._daily = rows, graph, rows.course.scenario.daily
        start = (rows.lump @ nodes.reshape(len(nodes), -1)).reshape(-1, *nodes.shape[1:])
        self.values: Floats = np.repeat(np.take(start, graph.sender, axis=2)[None], len(rows.members), axis=0)
        self._mass = np.ones((len(rows.members), graph.edges))
        self._doses = np.zeros((*rows.rates.shape[1:], graph.edges))
        """[class, channel, edge]: given, and not yet acted on."""
        self._caught: Floats | None = None
        """Like `values`, given that the receiver is infected in this step. For the pair approximation."""
        self._odds = np.ones((len(rows.members), 0 if graph.bundle is None else graph.edges))
        """Between classes: how much likelier each edge is, given that its receiver has escaped."""
        self._put_off: list[tuple[Floats, Floats]] = []
        self._returned = np.zeros((0, 0))
        self._exposure: list[Floats] = []
        self._by, self._rates, self._epoch = rows.by[0], rows.rates[0], 0

    def normalise(self) -> None:
        """Make each message add up to 1."""
        for values in (self.values, self._caught):
            if values is not None:
                values *= 1 / np.maximum(values.sum(axis=(1, 2), keepdims=True), TINY)
        self._mass[:] = 1

    def change(self, terms: Sequence[Term]) -> None:
        """Let an event happen to the senders."""
        _, places, slots, edges = self.values.shape
        for values in (*self.values, *(() if self._caught is None else self._caught)):
            if len(terms) == 1 and terms[0].chance is None:
                flat = values.reshape(places, -1)
                for piece in _pieces(slots * edges, places):
                    flat[:, piece] = terms[0].change.wholly_on_messages @ flat[:, piece]
                continue
            for piece in _pieces(edges, slots * min(places, 16)):
                gains = []
                for change, chance in terms:
                    written, read, matrix = change.touched
                    affected, senders = values[read, :, piece], self._graph.sender[piece]
                    if chance is not None:
                        affected *= np.take(chance, senders, axis=1)
                    gain = matrix @ affected.reshape(len(read), slots * len(senders))
                    gains.append((written, gain.reshape(len(written), slots, len(senders))))
                for written, gain in gains:
                    values[written, :, piece] += gain

    def blend(self, flows: Floats, after: Floats, source: Floats | None = None) -> None:
        """Let receivers change class, by [to, from, node], so that the classes then hold [class, node]."""
        if self._caught is not None:
            self._put_off.append((flows, after))  # A daily force is that of the class that opened the day.
            return
        self.normalise()
        shares = np.clip(flows / np.maximum(after[:, None], TINY), 0, 1)
        staying, changes = np.maximum(1 - shares.sum(axis=1), 0), np.argwhere(shares.any(axis=2)).tolist()
        for piece in _pieces(self._graph.edges, self.values[0, :, :, 0].size // 2):
            receivers, values = self._graph.receiver[piece], self.values[..., piece]
            old = values.copy() if source is None else source[..., piece]
            values *= np.take(staying, receivers, axis=1)[:, None, None]
            for to, origin in changes:
                values[to] += old[origin] * np.take(shares[to, origin], receivers)

    def expose(self, epoch: int, time: float, exposure: list[Floats], nodes: Floats) -> None:
        """Give a step's doses. `exposure` is an edge's weight times the step, by its isolated ends."""
        rows = self._rows
        self._by = rows.by[epoch] * rows.course.infectiousness(time)
        self._rates, self._exposure, self._epoch = rows.rates[epoch], exposure, epoch
        before = None if rows.once else self.values.copy()
        infectious = rows.kept[rows.infectious[rows.kept]].tolist()
        for kind, values in enumerate(self.values):
            self._give(kind, [(row, values[rows.place[row]]) for row in infectious], 1.0)
        if before is not None:
            doses = self._doses.sum(axis=1).T
            others = self._graph.cavity(doses, self._graph.total(doses))[self._graph.reverse].T
            escape = np.clip(1 - others, 0, 1) if self._daily else np.exp(-np.maximum(others, 0))
            self._caught = np.maximum(before - self.values * escape[:, None, None], TINY * 1e30 * before)
            people = nodes[: len(rows.course)].sum(axis=1)
            returned = (rows.members[:, None] * self._by) @ people
            self._returned = returned / np.maximum(rows.members @ people, TINY)[:, None]

    def _give(self, kind: int, senders: Sequence[tuple[int, Floats]], part: float) -> None:
        """Thin the senders' [slot, edge] in place to those who pass nothing on, and add up the doses."""
        rates, isolated = self._rates[kind], self._rows.course.isolated
        alike: dict[tuple[int, bytes], list[tuple[int, Floats]]] = {}
        for row, values in senders:
            key = (int(self._rows.shut_in[kind]) + int(isolated[row]), self._by[:, row].tobytes())
            if key[0] < len(self._exposure):
                alike.setdefault(key, []).append((row, values))
        lost = np.zeros(self._doses.shape[1:])
        for (ends, _), group in alike.items():
            hazards = rates * self._by[:, group[0][0]]
            if not (hazard := hazards.sum()):
                continue
            dose = self._exposure[ends] * (hazard * part)
            passed = np.minimum(dose, 1) if self._daily else -np.expm1(-np.minimum(dose, LARGEST_DOSE))
            lost += (hazards / hazard)[:, None] * (passed * sum(values.sum(axis=0) for _, values in group))
            for _, values in group:
                values *= 1 - passed
        whole = np.maximum(lost.sum(axis=0), TINY)
        share = np.minimum(whole / self._mass[kind], 1 - 1e-13)
        self._doses[kind] += lost * ((share if self._daily else -np.log1p(-share)) / whole)
        self._mass[kind] = np.maximum(self._mass[kind] * (1 - share), TINY)

    def infect(self, nodes: Floats, free: Floats) -> None:
        """Act on the doses. `free` is the share of each row that made no other move on a daily clock."""
        rows, graph = self._rows, self._graph
        doses, self._doses = self._doses, np.zeros_like(self._doses)
        if rows.once and graph.bundle is not None:
            self._favour_the_harmless(doses, graph.bundle)
        flat = np.ascontiguousarray(doses.reshape(-1, graph.edges).T)
        total = graph.total(flat)
        cavity = np.maximum(graph.cavity(flat, total).T, 0, order="C").reshape(doses.shape)
        received = total.T.reshape(*doses.shape[:2], -1)

        flows = np.zeros((len(doses), len(doses), nodes.shape[2]))
        for link, moved in self._catch(nodes, lambda row: row, received, free):
            for tally, amount in link.tallies:
                nodes[len(rows.course) + tally] += amount * moved
            kind, to = rows.class_of[link.source], rows.class_of[link.target]
            if to not in (-1, kind):
                flows[to, kind] += moved.sum(axis=0)

        for kind, values in enumerate(self.values):
            dose = cavity if rows.once else cavity + self._back(kind)
            if self._caught is not None:
                self._catch(self._caught[kind], rows.place.__getitem__, dose, free)
            fresh = self._catch(values, rows.place.__getitem__, dose, free)
            if not self._daily:
                # Those who are infectious at once have half the step left. Their dose acts in the next.
                fresh = [(link, moved) for link, moved in fresh if rows.infectious[link.target]]
                for link, moved in fresh:
                    values[rows.place[link.target]] -= moved
                if fresh:
                    self._give(kind, [(link.target, moved) for link, moved in fresh], 0.5)
                for link, moved in fresh:
                    values[rows.place[link.target]] += moved
        if self._caught is not None:
            self.normalise()
            caught, self._caught = self._caught, None
            while self._put_off:
                moved, after = self._put_off.pop(0)
                self.blend(moved, np.maximum(after - flows.sum(axis=0), moved.sum(axis=1)))
            self.blend(flows, rows.members @ nodes[: len(rows.course)].sum(axis=1), caught)

    def _favour_the_harmless(self, doses: Floats, bundle: Index) -> None:
        """A neighbour's class is a draw, so whoever has escaped so far more likely drew a harmless one."""
        count = np.ones(len(bundle)) if self._graph.count is None else self._graph.count
        for odds, dose in zip(self._odds, doses, strict=True):
            half = np.exp(-dose.sum(axis=0) / 2)
            odds *= half
            odds *= (np.bincount(bundle, count) / np.maximum(np.bincount(bundle, count * odds), TINY))[bundle]
            dose *= odds
            odds *= half

    def _back(self, kind: int) -> Floats:
        """[class, channel, edge]: the dose that a receiver of this class gives the sender."""
        returned = np.take(self._returned[kind], self._graph.receiver, axis=1)
        back = np.zeros_like(self._doses)
        for other, ends in enumerate(self._rows.shut_in.astype(np.intp) + self._rows.shut_in[kind]):
            if ends < len(self._exposure):
                back[other] = self._rates[other][:, None] * returned * self._exposure[ends]
        return back

    def _catch(
        self, values: Floats, place: Callable[[int], int], doses: Floats, free: Floats
    ) -> list[tuple[Link, Floats]]:
        """Move [row, slot, column] in place by the doses [class, channel, column], and say who moved."""
        rows, moves = self._rows, []
        rate = rows.course.scenario.epochs[self._epoch].contagion.rate
        whole = np.maximum(doses.sum(axis=1), TINY)
        per_dose = None if self._daily else -np.expm1(-whole) / whole
        for link in rows.catches:
            kind, channel = rows.class_of[link.source], rows.channel[link.flow]
            if rate[link.flow] and place(link.source):
                each = 1 / np.maximum(whole[kind], free[link.source]) if per_dose is None else per_dose[kind]
                chance = doses[kind, channel] * each * (rate[link.flow] / self._rates[kind, channel])
                moves.append((link, values[place(link.source)] * chance))
        for link, moved in moves:
            values[place(link.source)] -= moved
            values[place(link.target)] += moved
        return moves
