"""The reproduction number of the well-mixed twin: the spectral radius of its next-generation operator.

Near the disease-free state the infected follow a linear system that repeats each period. A force of infection
f(t) makes new cases B f; they are found at later times as M^-1 B f; and they exert the force W M^-1 B f. R is
the largest eigenvalue of that operator. It is the R for which the one-period map, with all infection divided
by R, has spectral radius 1, and with no rounds it is that of the next-generation matrix F V^-1.

M is one sparse matrix for the whole period. It holds each day's impulses, and between them the equations of
Radau collocation, which is stable for any rates and exact where nothing varies in time.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import LinearOperator, eigs, splu

from epispec.errors import InputError
from epispec.model.states import NOWHERE, Floats
from mean_field.disease_free import DiseaseFree
from mean_field.well_mixed.equations import Equations
from mean_field.well_mixed.flow import Flow, Moves
from mean_field.well_mixed.impulses import Impulses
from mean_field.well_mixed.reuse import cells_of
from mean_field.well_mixed.transfers import Transfer

_LONG = 400
"""Days. Isolation this long is taken never to end."""
_WARM_UP = 1500
"""The most days for which lists and false positives are followed to their own steady cycle."""
_DECAY = 1e-13
"""A rate added to every cell, so that M has an inverse even where an infection never ends."""
_ENDLESS = 1e9
_MOST_ENTRIES = 40_000_000
"""Of M, whose factors then take a few GB."""


@cache
def _radau(count: int) -> tuple[Floats, Floats]:
    """The times of day c and the weights a, where y(c[j]) = y(0) + sum over k of a[j, k] y'(c[k])."""
    legendre = np.polynomial.legendre
    roots = np.sort(np.real(legendre.legroots([0] * (count - 1) + [-1, 1])))
    basis = np.linalg.inv(legendre.legvander(roots, count - 1))
    return (roots + 1) / 2, legendre.legval(roots, legendre.legint(basis, lbnd=-1)).T / 2


@dataclass(frozen=True, eq=False)
class _Day:
    """A day of the disease-free cycle."""

    opening: list[Transfer]
    exposure: Floats
    """[time of day, flow of contagion]: the people open to it, over N."""
    hazard: Floats
    """By channel: the force that the uninfected exert, as where they talk others into something."""


class NextGeneration:
    """The operator at one disease-free state."""

    def __init__(self, free: DiseaseFree) -> None:
        self.free, self.scenario = free, free.scenario
        self.cells = cells = cells_of(self.scenario, _LONG, free.classes)
        self.flow, self.impulses = Flow(cells, self.scenario.epochs[0]), Impulses(cells)
        self.infected = np.flatnonzero(self.scenario.states.infected[cells.state])
        self._place = np.full(cells.size + 1, NOWHERE)  # So NOWHERE has no place either.
        self._place[self.infected] = np.arange(len(self.infected))
        contagion = self.flow.contagion
        self.births = np.flatnonzero(
            (self._place[contagion.source] < 0) & (self._place[contagion.target] >= 0)
        )
        self.period = math.lcm(
            *(len(m.timing.pattern) for m in self.scenario.pulses + self.scenario.programmes)
        )
        steady = self.scenario.daily or not self.impulses.stops(self.period).any()
        self.times, self.weights = _radau(1 if steady else min(5 + int(self.flow.fastest / 3), 10))
        self.notes = [*free.notes, *cells.notes]

    def _settled(self) -> Floats:
        cells, free, well = self.cells, self.free, ~self.scenario.states.infected
        vector = cells.vector(np.zeros((len(cells.kinds), len(well))))
        people = cells.kinds.spread(free.by_phase, free.phases.state)[:, well[free.phases.state]]
        vector[: cells.count].reshape(cells.shape)[:, 0, well[cells.phases.state]] = people
        return vector

    def _cycle(self) -> list[_Day]:
        """Each day of a period, once the holds of the uninfected repeat."""
        cells, held = self.cells, self.free.at == "start"
        vector = cells.vector(cells.kinds.start()) if held else self._settled()
        equations = Equations(cells)
        rounds = max(3, _WARM_UP // self.period) if len(cells.holds) > 1 + self.scenario.daily else 1
        for _ in range(rounds):
            before, days = vector[: cells.count].copy(), []
            for day in range(self.period):
                record, vector = self._day(day, vector, equations, held=held)
                days.append(record)
            if np.abs(vector[: cells.count] - before).max() <= 1e-10 * before.sum():
                return days
        if rounds > 1:
            self.notes.append(
                f"Isolation and waiting lists were still changing after {rounds * self.period:,} days "
                "with no infection, and are taken as they stood then."
            )
        return days

    def _day(self, day: int, vector: Floats, equations: Equations, *, held: bool) -> tuple[_Day, Floats]:
        flow, count, after, opening = self.flow, self.cells.count, vector.copy(), []
        for transfer in self.impulses.opening(day, after, held=held):
            opening.append(transfer)
            if transfer.bookkeeping or not held:
                transfer.apply(after)
        well = after.copy()
        well[self.infected] = 0
        rows = np.tile(after, (len(self.times), 1))
        people = rows @ flow.weights[-1]
        if self.scenario.daily:
            people[:] = vector @ flow.weights[-1]
            if not held:
                equations.daily_map(self.impulses, day, after := vector.copy())
        elif not held and np.abs(flow.derivative(0.0, after)[:count]).max() > 1e-13 * after[:count].sum():
            rows = equations.follow(after, self.times)
            people, after = rows @ flow.weights[-1], rows[-1]
        exposure = rows[:, flow.contagion.source[self.births]] / people[:, None]
        return _Day(opening, exposure * flow.contagion.rate[self.births], flow.force(0.5, well)), after

    def _change(self, moves: Moves) -> Any:
        """What some moves add to the infected, as a matrix."""
        source, target, size = self._place[moves.source], self._place[moves.target], len(self.infected)
        leaves, arrives = source >= 0, (source >= 0) & (target >= 0)
        places = np.r_[source[leaves], target[arrives]], np.r_[source[leaves], source[arrives]]
        return sparse.csr_array((np.r_[-moves.rate[leaves], moves.rate[arrives]], places), shape=(size, size))

    def _map(self, transfers: list[Transfer], total: Any) -> Any:
        for transfer in transfers:
            route = transfer.route
            chance = np.broadcast_to(transfer.chance, len(route.source))
            total = total + self._change(Moves(route.source, route.target, chance)) @ total
        return total

    def _over_the_period(self, days: list[_Day]) -> tuple[Any, Any, Any]:
        """For the infected by day and cell: the rates, the map from the day before, and its evening alone."""
        flow, contagion = self.flow, self.flow.contagion
        hazard = np.mean([day.hazard for day in days], axis=0)[flow.channel]
        rates = self._change(flow.moves)
        if hazard.any():
            rates = rates + self._change(Moves(contagion.source, contagion.target, contagion.rate * hazard))
        _check_size(len(days) * rates.nnz)
        evening = self._map(self.impulses.evening, sparse.eye_array(len(self.infected), format="csr"))
        steps = [self._map(day.opening, evening) for day in days]
        if self.scenario.daily:
            steps, rates = [step + rates @ step for step in steps], 0 * rates
        size = len(days) * len(self.infected)
        yesterday = np.roll(np.arange(size), -len(self.infected))
        return (
            _blocks([rates] * len(days)),
            _blocks(steps)[:, yesterday],
            _blocks([evening] * len(days))[:, yesterday] if self.scenario.daily else None,
        )

    def solve(self) -> tuple[float, Floats]:
        """R, and the stable generation's new cases by [susceptible compartment, infectious compartment]."""
        flow, size, times = self.flow, len(self.infected), len(self.times)
        parts = np.zeros((len(self.scenario.compartments),) * 2)
        days = self._cycle()
        exposure = np.stack([day.exposure for day in days], axis=1)
        day, birth = np.nonzero(exposure.any(axis=0))
        if not len(birth):
            return 0.0, parts
        rates, carried, evening = self._over_the_period(days)
        entrance = day * size + self._place[flow.contagion.target[self.births[birth]]]
        links = ((rates != 0) + (carried != 0)).T.astype(np.float64).tocsr()
        reached = np.flatnonzero(np.isfinite(dijkstra(links, indices=np.unique(entrance), min_only=True)))
        rates, carried = rates[reached][:, reached], carried[reached][:, reached]
        _check_size(times**2 * rates.nnz + times * carried.nnz)
        # The unknowns are ordered by time of day. Each time starts from the last time of the day before.
        last = np.outer(np.ones(times), np.arange(times) == times - 1)
        system = sparse.kron(self.weights, rates, "csc") + sparse.kron(last, carried, "csc")
        factors = splu(((1 + _DECAY) * sparse.eye_array(system.shape[0], format="csc") - system).tocsc())

        channels = len(flow.weights) - 1
        exposure, entrance = exposure[:, day, birth], np.searchsorted(reached, entrance)
        force_of_birth = day * channels + flow.channel[self.births[birth]]
        by, phase = flow.weights[:-1, self.infected], self.cells.phase[self.infected]
        exerting = [
            _blocks([sparse.csr_array(by * flow.infectiousness(t)[phase])] * len(days)) for t in self.times
        ]
        # On a daily clock the force comes from the people who closed the day before.
        exerting = [(matrix if evening is None else matrix @ evening)[:, reached] for matrix in exerting]

        def cases(force: Floats) -> Floats:
            return np.asarray(exposure * force.reshape(times, -1)[:, force_of_birth])

        def course(force: Floats) -> Floats:
            born = np.array([np.bincount(entrance, row, minlength=len(reached)) for row in cases(force)])
            return np.asarray(factors.solve((self.weights @ born).ravel())).reshape(times, -1)

        def force_of(people: Floats) -> Floats:
            return np.concatenate([matrix @ row for matrix, row in zip(exerting, people, strict=True)])

        number, stable = _largest(lambda force: force_of(course(force)), times * len(days) * channels)
        compartment, people = self.scenario.states.compartment[self.cells.state], course(stable)
        exposed, infector = compartment[flow.contagion.source[self.births[birth]]], compartment[self.infected]
        for column in np.unique(infector):
            caused = self.weights[-1] @ cases(force_of(people * (infector[reached % size] == column)))
            parts[:, column] = np.bincount(exposed, caused, minlength=len(parts))
        return math.inf if number > _ENDLESS else number, parts / (parts.sum() or 1)


def _blocks(matrices: list[Any]) -> Any:
    """Matrices of one shape along a diagonal."""
    if len(matrices) == 1:
        return matrices[0]
    (rows, columns), counts = matrices[0].shape, [np.diff(matrix.indptr) for matrix in matrices]
    values = np.concatenate([matrix.data for matrix in matrices])
    places = np.concatenate([matrix.indices + np.int64(n * columns) for n, matrix in enumerate(matrices)])
    starts = np.r_[0, np.cumsum(np.concatenate(counts))]
    return sparse.csr_array((values, places, starts), shape=(len(matrices) * rows, len(matrices) * columns))


def _check_size(entries: int) -> None:
    if entries > _MOST_ENTRIES:
        raise InputError(
            "the mean field has too many classes of people for a reproduction number. Use shorter cycles "
            "and delays or fewer programmes, or take it from the agents with measure_reproduction_number."
        )


def _largest(operator: Callable[[Floats], Floats], size: int) -> tuple[float, Floats]:
    """The largest real eigenvalue of an operator that keeps signs, and its vector."""
    vector = np.full(size, size**-0.5)
    for _ in range(25):
        image = operator(vector)
        number = float(np.linalg.norm(image))
        if number == 0 or np.linalg.norm(image / number - vector) < 1e-12:
            return number, vector
        vector = image / number
    if size < 30:
        values, vectors = np.linalg.eig(np.column_stack([operator(unit) for unit in np.eye(size)]))
    else:
        shaped = LinearOperator((size, size), matvec=lambda f: operator(np.ravel(f)), dtype=np.float64)
        values, vectors = eigs(shaped, k=1, which="LR", v0=vector, tol=1e-12, ncv=25)
    best = vectors[:, values.real.argmax()]
    return float(values.real.max()), np.asarray((best / best[np.abs(best).argmax()]).real)
