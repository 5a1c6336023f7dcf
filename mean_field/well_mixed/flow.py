"""What happens during a day, under one set of rates.

    y' = L y + B (y[source] * force[channel]),    force = W y / N

L holds the moves and the arrivals, B the effects of contagion, and W how infectious each cell is. Flows that
have the same `by` share a channel. On a daily clock the same terms are chances, and are taken all at once.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epispec.model.states import NOWHERE, Floats
from epispec.model.transitions import Rates
from epispec.scenario import Scenario
from mean_field.well_mixed.cells import Cells
from mean_field.well_mixed.phases import Indices

DENSE = 100
"""Up to this size, a full matrix is faster than a sparse one."""
_TINY = 12
_TIMES = 0.5 + np.array([-1, 0, 1]) * 0.15**0.5
"""Gauss's three times of day. A curve's course through the day is the parabola through its values there."""


@dataclass(frozen=True, eq=False)
class Moves:
    """Flows between cells, as parallel arrays."""

    source: Indices
    target: Indices
    rate: Floats


def matrix(row: Indices, column: Indices, value: Floats, shape: tuple[int, int], *, dense: bool) -> Any:
    """A NumPy array or a sparse one, with repeated entries added up."""
    if dense:
        flat = np.bincount(row * shape[1] + column, value, minlength=shape[0] * shape[1])
        return flat.astype(np.float64).reshape(shape)
    from scipy.sparse import csr_array

    return csr_array((value, (row, column)), shape=shape)


def contact_leak(scenario: Scenario) -> float:
    """The leak of isolation, averaged over all contacts."""
    contacts, leak = scenario.contacts, scenario.leak
    if contacts is None or contacts.network.layer is None or (leak.layers == leak.mixed).all():
        along_edges = float(leak.layers[0])
    else:
        layers = contacts.network.layers
        active = np.array([np.mean(layer.weekdays) for layer in layers])
        weight = active * np.bincount(contacts.network.layer, contacts.network.weights, minlength=len(layers))
        along_edges = float(weight @ leak.layers / (weight.sum() or 1))
    share = 1.0 if contacts is None else contacts.mixed_share
    return share * leak.mixed + (1 - share) * along_edges


def _is_closed(scenario: Scenario) -> bool:
    """Whether N never changes."""
    return not (
        scenario.states.absent_compartments
        or any(stay.target == NOWHERE for stay in scenario.stays)
        or any(len(rates.arrivals) or NOWHERE in rates.moves.target for rates in scenario.epochs)
    )


class Flow:
    """The moves, the contagion and the force of infection, over cells."""

    def __init__(self, cells: Cells, rates: Rates) -> None:
        self.cells, scenario = cells, cells.scenario
        self.dense = cells.size <= DENSE
        self._shield = np.where(cells.isolated, contact_leak(scenario), 1.0)
        self.moves = self._moves(rates)

        by, contacts = rates.by_mixed, scenario.contacts
        if contacts is not None:
            by = contacts.even_scale * (contacts.mixed_share * by + (1 - contacts.mixed_share) * rates.by)
        known: dict[bytes, int] = {}
        channel = np.array([known.setdefault(row.tobytes(), len(known)) for row in by], dtype=np.intp)
        flow, source, target = cells.phases.expand(rates.contagion)
        kept, moves = self._in_every_row(source, target, rates.contagion.rate[flow])
        self.contagion = Moves(moves.source, moves.target, moves.rate * self._shield[moves.source])
        self.channel = channel[flow[kept]]
        self.weights = np.zeros((len(known) + 1, cells.size))
        """W, and below it the row that gives N."""
        self.weights[:-1, : cells.count] = by[np.unique(channel, return_index=True)[1]][:, cells.state]
        self.weights[:-1, : cells.count] *= self._shield
        if scenario.mass_action:
            self.weights[-1, cells.one] = 1
        else:
            self.weights[-1, : cells.count] = ~scenario.states.absent[cells.state]
            self.weights[-1, cells.one] = 1e-100  # There may be nobody left.

    def _in_every_row(self, source: Indices, target: Indices, rate: Floats) -> tuple[Indices, Moves]:
        """Flows between phases, for every kind and every hold that is not at rest. Which each was, too."""
        cells = self.cells
        rows = np.flatnonzero((cells.phase == 0) & ~cells.holds.resting[cells.hold])[:, None]
        kept = np.flatnonzero(rate) + 0 * rows
        targets = np.where(target[kept] == NOWHERE, NOWHERE, rows + target[kept])
        return kept.ravel(), Moves((rows + source[kept]).ravel(), targets.ravel(), rate[kept].ravel())

    def _moves(self, rates: Rates) -> Moves:
        cells, scenario = self.cells, self.cells.scenario
        flow, source, target = cells.phases.expand(rates.moves)
        parts = zip((source, target, rates.moves.rate[flow]), *cells.phases.stage_flows(), strict=True)
        moves = self._in_every_row(*(np.concatenate(part) for part in parts))[1]
        if cells.holds.isolated.any():
            infected = np.append(scenario.states.infected[cells.state], False)
            shielded = infected[moves.target] & ~infected[moves.source] & cells.isolated[moves.source]
            moves.rate[shielded] *= scenario.leak.mixed
        if not rates.arrivals.rate.any():
            return moves
        kind, chance = cells.kinds.of_newcomers
        phase = cells.phases.entered(rates.arrivals.target.astype(np.intp), at_opening=False)
        entrance = (kind[:, None] * cells.shape[1] * cells.shape[2] + phase).ravel()
        return Moves(
            np.r_[moves.source, np.full(len(entrance), cells.one)],
            np.r_[moves.target, entrance],
            np.r_[moves.rate, np.outer(chance, rates.arrivals.rate).ravel()],
        )

    def _effects(self, moves: Moves, columns: Indices, width: int) -> Any:
        effects = self.cells.effects(moves.source, moves.target)
        amount, shape = effects.amount * moves.rate[effects.move], (self.cells.size, width)
        return matrix(effects.place, columns[effects.move], amount, shape, dense=self.dense)

    @cached_property
    def linear(self) -> Any:
        """L."""
        return self._effects(self.moves, self.moves.source, self.cells.size)

    @cached_property
    def catching(self) -> Any:
        """B."""
        return self._effects(self.contagion, np.arange(len(self.channel)), len(self.channel))

    @cached_property
    def _parabolas(self) -> Floats:
        cells = self.cells
        values = [cells.phases.mean_of(cells.scenario.infectiousness, time) for time in _TIMES]
        return np.asarray(np.linalg.solve(np.vander(_TIMES), np.array(values)), dtype=np.float64)

    def infectiousness(self, time_of_day: float) -> Floats:
        """The curve's factor for each phase."""
        scenario = self.cells.scenario
        if scenario.daily or scenario.infectiousness is None:
            return self.cells.phases.mean_of(scenario.infectiousness)
        return np.asarray(np.maximum(np.array([time_of_day**2, time_of_day, 1.0]) @ self._parabolas, 0.0))

    def force(self, time_of_day: float, vector: Floats) -> Floats:
        """The force of infection in each channel."""
        cells, weighted = self.cells, vector
        if cells.scenario.infectiousness is not None:
            weighted = vector.copy()
            weighted[: cells.count] *= self.infectiousness(time_of_day)[cells.phase]
        return np.asarray(self.weights[:-1] @ weighted / (self.weights[-1] @ vector))

    @cached_property
    def derivative(self) -> Callable[[float, Floats], Floats]:
        """y' from the time since the day opened and y. A fit spends most of its time here."""
        linear, catching, weights = self.linear.dot, self.catching.dot, self.weights.dot
        source, channel = self.contagion.source, self.channel

        def with_curve(time: float, vector: Floats) -> Any:
            return linear(vector) + catching(vector[source] * self.force(time, vector)[channel])

        def plain(time: float, vector: Floats) -> Any:
            sums = weights(vector)
            return linear(vector) + catching(vector[source] * sums[channel] / sums[-1])

        if self.cells.scenario.infectiousness is not None:
            return with_curve
        return self._quadratic() if self.cells.size <= _TINY else plain

    def _quadratic(self) -> Callable[[float, Floats], Floats]:
        """y' = (Q y) y / N. For a few cells the number of NumPy calls is all that counts."""
        cells, scenario, present = self.cells, self.cells.scenario, self.weights[-1]
        sources = np.eye(cells.size)[self.contagion.source]
        form = np.einsum("if,fj,fk->ijk", self.catching, sources, self.weights[self.channel])
        if not scenario.mass_action and not _is_closed(scenario):
            product, people = (form + self.linear[:, :, None] * present).dot, present.dot
            return lambda time, vector: product(vector).dot(vector) / people(vector)
        form /= 1.0 if scenario.mass_action else scenario.start.sum() or 1.0
        form[:, :, cells.one] += self.linear
        product = form.dot
        return lambda time, vector: product(vector).dot(vector)

    def jacobian(self, time: float, vector: Floats) -> Any:
        """The derivative of y' with the force held fixed. That part is sparse, and holds the stiffness."""
        size, flows = self.cells.size, np.arange(len(self.channel))
        force = self.force(time, vector)[self.channel]
        return self.linear + self.catching @ matrix(
            flows, self.contagion.source, force, (len(flows), size), dense=self.dense
        )

    @cached_property
    def _exits(self) -> Floats:
        exits = np.bincount(self.moves.source, self.moves.rate, minlength=self.cells.size).astype(np.float64)
        exits[self.cells.one] = 0
        return exits

    @property
    def fastest(self) -> float:
        """The highest rate at which a cell empties, contagion apart."""
        return float(self._exits.max())

    def daily_change(self, vector: Floats, force: Floats) -> Floats:
        """What a daily clock's transitions add. Chances out of a cell that sum above 1 are scaled to 1."""
        source, force = self.contagion.source, force[self.channel]
        exits = self._exits + np.bincount(source, self.contagion.rate * force, minlength=len(vector))
        scaled = vector / np.maximum(exits, 1)
        return np.asarray(self.linear @ scaled + self.catching @ (scaled[source] * force))
