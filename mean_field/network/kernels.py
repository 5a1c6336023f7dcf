"""When in the cycle a case passes infection on, given when in the cycle it was itself infected.

Over one period the infected move by x -> F x + S s, where s says in which slice of the period they were
infected, and they give off C x + D s. Summed over all later periods, the kernel is D + C (1 - F)^-1 S.
Along an edge, those who pass infection on are taken out of x, because a neighbour is infected at most once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from epispec.model.states import Floats
from mean_field.network.graph import Index
from mean_field.network.measures import Term
from mean_field.network.rows import Change, Matrix, Rows, compact

MOST_WORK = 6e7


@dataclass(frozen=True, eq=False)
class Cycle:
    """One period of the infected rows' course."""

    rows: Rows
    ill: Index
    """The infected rows from which someone can become infectious."""
    entries: Index
    """The positions in `ill` at which an infection begins."""
    events: Sequence[Sequence[Sequence[Term]]]
    """For each day, what happens as it opens, in order."""
    slot_weight: Floats
    """[slot, node]."""
    slices: int
    pace: float

    def kernel(self, nodes: Index, by: Floats, exposure: Floats | None, *, shut_in: bool = False) -> Floats:
        """[case, channel, slice of passing on, entry, slice of infection], for a case at each of these nodes.

        `by` is [channel, row], and `exposure` [day, ends isolated, case] is the weight of the case's edge.
        Without that the case is not used up, and the kernel is its infectiousness summed over time.
        """
        days = len(self.events)
        if self.rows.course.scenario.daily:
            return self._at(1, nodes, by, exposure, shut_in)
        heaviest = 0.0 if exposure is None else float(exposure.max() * by.sum(axis=0).max())
        work = days * len(nodes) * len(self.slot_weight) * len(self.ill) * self.columns
        wanted = max(
            self.pace / 0.3, min(max(4 * self.pace, heaviest) / 0.3, MOST_WORK / (work + 3000 * days))
        )
        unit = math.ceil(self.slices / days)
        steps = unit * math.ceil(min(wanted, 2000) / unit)
        coarse, fine = (self._at(count, nodes, by, exposure, shut_in) for count in (steps, 2 * steps))
        return np.maximum((4 * fine - coarse) / 3, 0)  # The errors in the square of the step cancel.

    @property
    def columns(self) -> int:
        """One for each way of being ill as the period opens, and of becoming so within it."""
        return len(self.ill) + len(self.entries) * self.slices

    def _among_ill(self, change: Change) -> Matrix:
        return compact(csr_array(change.matrix)[self.ill][:, self.ill])

    def _at(self, steps: int, nodes: Index, by: Floats, exposure: Floats | None, shut_in: bool) -> Floats:
        course, size, days = self.rows.course, len(self.ill), len(self.events)
        daily, shape = course.scenario.daily, (len(self.slot_weight), len(nodes))
        ill = np.zeros((size, self.columns, *shape))
        ill[np.arange(size), np.arange(size)] = 1
        given = np.zeros((len(by), self.slices, self.columns, *shape))
        links = course.moves[0]
        moves = self._among_ill(self.rows.change(links) if daily else self.rows.over(links, 0.5 / steps))
        slice_of = np.arange(days * steps) * self.slices // (days * steps)
        lengths, ends = np.bincount(slice_of), course.isolated[self.ill].astype(np.intp) + shut_in
        restricted = {change: self._among_ill(change) for day in self.events for e in day for change, _ in e}

        def gain(matrix: Matrix) -> Floats:
            return np.asarray(matrix @ ill.reshape(size, -1)).reshape(ill.shape)

        def give(day: int, time: float, span: float, now: int) -> None:
            hazards = (by * course.infectiousness(time))[:, self.ill]
            for row in np.flatnonzero(hazards.any(axis=0)):
                if exposure is None:
                    given[:, now] += np.multiply.outer(hazards[:, row] * span, ill[row])
                    continue
                hazard = hazards[:, row].sum()
                dose = exposure[day, ends[row]] * (hazard * span)
                passed = ill[row] * (np.minimum(dose, 1) if daily else -np.expm1(-dose))
                given[:, now] += np.multiply.outer(hazards[:, row] / hazard, passed)
                ill[row] -= passed

        def begin(now: int) -> None:
            ill[self.entries, size + np.arange(len(self.entries)) * self.slices + now] += 1 / lengths[now]

        for day, events in enumerate(self.events):
            if daily:
                give(day, 1.0, 1.0, slice_of[day])
            for terms in events:
                ill += sum(gain(restricted[each]) * (1 if p is None else p[:, nodes]) for each, p in terms)
            for step, now in enumerate(slice_of[day * steps : (day + 1) * steps]):
                ill += gain(moves)
                if daily:
                    begin(now)
                    continue
                give(day, (step + 0.25) / steps, 0.5 / steps, now)
                begin(now)
                give(day, (step + 0.75) / steps, 0.5 / steps, now)
                ill += gain(moves)

        after = np.moveaxis(ill, (0, 1), (2, 3))
        out = np.moveaxis(given.reshape(-1, self.columns, *shape), (0, 1), (2, 3))
        # The small excess keeps the sum finite for an illness that never ends.
        carried = np.linalg.solve((1 + 1e-13) * np.eye(size) - after[..., :size], after[..., size:])
        kernel = np.einsum(
            "kn,knab->nab", self.slot_weight[:, nodes], out[..., size:] + out[..., :size] @ carried
        )
        return np.asarray(kernel).reshape(len(nodes), len(by), self.slices, len(self.entries), self.slices)
