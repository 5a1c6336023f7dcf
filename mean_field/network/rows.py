"""What the rows of a course mean to a neighbour, and events as matrices on them.

A node's array has a row for each situation, and under those one for each running total. A message keeps only
the rows from which someone can still become infectious, and gathers the others in row 0.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import breadth_first_order

from epispec.model.states import Flags, Floats
from mean_field.network.course import TALLIES, Course, Link
from mean_field.network.graph import Index

Matrix = Floats | csr_array


class Rows:
    """The rows that matter in a message, and the classes of receiver that need a message of their own.

    A channel is one way of being infectious, that is one `by`. Where nobody is infected twice, a class holds
    the uninfected who are equally open to each channel. Otherwise it is a state. The isolated are kept apart.
    """

    def __init__(self, course: Course, states: Sequence[int]):
        """`states` are those in which the network's people may start. Only what they reach needs messages."""
        self.course, epochs = course, course.scenario.epochs
        self.height = len(course) + len(TALLIES) + len(course.scenario.counters)
        by, self.channel = np.unique(np.hstack([rates.by for rates in epochs]), axis=0, return_inverse=True)
        self.by = course.by_row(by.reshape(len(by), len(epochs), len(course.scenario.states))).swapaxes(0, 1)
        """[epoch, channel, row]."""
        used = np.unique([self.channel[link.flow] for link in course.catches]).astype(np.intp)
        self.infectious: Flags = np.asarray(self.by[:, used].any(axis=(0, 1)))
        events = [course.midnight, course.catches, *course.moves, *course.pulses, *course.tests]
        self._ends = np.array([link[:2] for links in events for link in links], np.intp).reshape(-1, 2).T
        inside = self.reached_from([course.start[state] for state in states])
        self.catches = [link for link in course.catches if inside[link.source]]
        at_risk = inside & self.leading_to([link.source for link in self.catches])
        caught = [link.target for link in self.catches]
        self.once = not at_risk[caught].any() and not (at_risk & self.infectious).any()

        self.dangerous = self.leading_to(np.flatnonzero(self.infectious).tolist())
        self.kept = np.append(0, np.flatnonzero(inside & self.dangerous))
        self.place = np.zeros(len(course), dtype=np.intp)
        """Each row's place in a message."""
        self.place[self.kept] = np.arange(len(self.kept))

        rates = np.zeros((len(course.scenario.states), len(epochs), len(by)))
        for number, flows in enumerate(each.contagion for each in epochs):
            np.add.at(rates[:, number], (flows.source, self.channel), flows.rate)
        likeness = rates.reshape(len(rates), -1) if self.once else np.arange(len(rates))[:, None]
        keys = np.column_stack([likeness[course.state], course.isolated])[at_risk]
        _, first, found = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        one = np.flatnonzero(at_risk)[first]
        self.class_of = np.full(len(course), -1)
        self.class_of[at_risk] = found
        self.rates = rates[course.state[one]].swapaxes(0, 1)
        """[epoch, class, channel]."""
        self.shut_in = course.isolated[one]
        """By class."""
        self.members = (self.class_of == np.arange(len(one))[:, None]).astype(np.float64)
        """[class, row]."""

    def reached_from(self, rows: Sequence[int]) -> Flags:
        """The rows that someone in these can come to."""
        return self._search(rows, *self._ends)

    def leading_to(self, rows: Sequence[int]) -> Flags:
        """The rows from which someone can come to these."""
        return self._search(rows, *self._ends[::-1])

    def _search(self, rows: Sequence[int], tails: Index, heads: Index) -> Flags:
        size = len(self.course)
        tails, heads = np.append(tails, np.full(len(rows), size)), np.append(heads, np.array(rows, np.intp))
        links = csr_array((np.ones(len(tails)), (tails, heads)), shape=(size + 1, size + 1))
        return np.isin(np.arange(size), breadth_first_order(links, size, return_predecessors=False))

    def change(self, links: Iterable[Link]) -> Change:
        """The event that moves a share `weight` of each source to its target."""
        entries: list[tuple[int, int, float]] = []
        for source, target, weight, tallies, _ in links:
            entries += [(target, source, weight), (source, source, -weight)]
            entries += [(len(self.course) + tally, source, weight * amount) for tally, amount in tallies]
        row, column, value = np.array(entries).reshape(-1, 3).T
        where = (row.astype(np.intp), column.astype(np.intp))
        if self.height <= 40:
            matrix = np.zeros((self.height, self.height))
            np.add.at(matrix, where, value)
            return Change(self, matrix)
        return Change(self, csr_array((value, where), shape=(self.height, self.height)))

    def over(self, links: Iterable[Link], days: float) -> Change:
        """The change exp(Q * days) - 1 that rates bring, by scaling and squaring."""
        rates = self.change(links).matrix * days
        squarings = max(0, math.ceil(math.log2(max(4 * float(abs(rates.diagonal()).max()), 1))))
        total = term = rates = rates / 2**squarings
        for order in range(2, 14):
            term = term @ rates / order
            total = total + term
        for _ in range(squarings):
            total = total @ total + 2 * total
        return Change(self, total)

    @cached_property
    def lump(self) -> csr_array:
        """[place, row]."""
        rows = np.arange(len(self.course))
        return csr_array((np.ones(len(rows)), (self.place, rows)), shape=(len(self.kept), self.height))


class Change:
    """An event x -> x + matrix @ x, in the forms that nodes and messages need."""

    def __init__(self, rows: Rows, matrix: Matrix):
        self._rows, self.matrix = rows, matrix

    @cached_property
    def on_messages(self) -> Matrix:
        """The matrix on the rows of a message."""
        return compact(self._rows.lump @ self.matrix[:, self._rows.kept])

    @cached_property
    def wholly_on_messages(self) -> Matrix:
        """The same with the identity added."""
        return compact(self.on_messages + eye_array(len(self._rows.kept), format="csr"))

    @cached_property
    def touched(self) -> tuple[Index, Index, Matrix]:
        """The places in a message that this writes and reads, and the matrix between just those."""
        return _touched(self.on_messages)

    @cached_property
    def on_nodes(self) -> tuple[Index, Index, Matrix]:
        """The same for the rows of a node."""
        return _touched(self.matrix)

    @cached_property
    def between_classes(self) -> Floats | None:
        """[to class, from class, row]: the share of a row that changes class, or None if none does."""
        members = self._rows.members
        size = members.shape[1]
        shares = np.asarray(members @ self.matrix[:size, :size])[:, None] * members
        shares[np.arange(len(members)), np.arange(len(members))] = 0
        return shares if shares.any() else None


def _touched(matrix: Matrix) -> tuple[Index, Index, Matrix]:
    size: Any = abs(matrix)
    written, read = np.flatnonzero(size.sum(axis=1)), np.flatnonzero(size.sum(axis=0))
    return written, read, compact(matrix[written][:, read])


def compact(matrix: Any) -> Matrix:
    """Dense where that multiplies faster."""
    if isinstance(matrix, np.ndarray):
        return matrix
    return matrix.toarray() if 12 * matrix.nnz > math.prod(matrix.shape) else csr_array(matrix)
