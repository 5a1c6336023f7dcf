"""What happens at the opening of a day: releases, results, pulses and tests, each a linear map of the cells.

The maps' chances may depend on the state, as where a `count` or a `capacity` is shared out or samples are
pooled. So a day is a generator: its caller applies each transfer before asking for the next.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epispec.measures.testing import Programme
from epispec.model.states import Flags, Floats
from epispec.standing import is_idle
from mean_field.priorities import chance_by_rank, serve
from mean_field.well_mixed.cells import Cells
from mean_field.well_mixed.phases import Indices
from mean_field.well_mixed.test_status import UNLISTED, result_delay


class Route:
    """Moves from cells to cells. A cell may be the source of several."""

    def __init__(self, cells: Cells, source: Indices, target: Indices) -> None:
        self.source, self.target, self.effects = source, target, cells.effects(source, target)


@dataclass(frozen=True, eq=False)
class Transfer:
    """Each move of a route is taken with its chance."""

    route: Route
    chance: Floats | float = 1.0
    bookkeeping: bool = False
    """Whether it only puts people on a list, along it or off it."""

    def apply(self, vector: Floats) -> None:
        """Move the people, in place."""
        effects, moving = self.route.effects, vector[self.route.source] * self.chance
        vector += np.bincount(effects.place, moving[effects.move] * effects.amount, minlength=len(vector))


def _relabelling(cells: Cells, target: Indices) -> list[Transfer]:
    source = np.flatnonzero(target != np.arange(cells.count))
    return [Transfer(Route(cells, source, target[source]))] if len(source) else []


def _hold_step(cells: Cells, *step: object) -> Indices:
    return cells.with_hold(np.arange(cells.count), cells.holds.after(*step)[cells.hold])


class _Round:
    """A pulse, over the cells that it reaches."""

    def __init__(self, cells: Cells, number: int) -> None:
        self.cells, self.pulse = cells, cells.scenario.pulses[number]
        pulse, state = self.pulse, cells.state
        rank = cells.kinds.ranks[cells.kind, number]
        if pulse.group_rank is not None:
            rank = rank + pulse.group_rank[cells.scenario.states.group[state]]
        reached = pulse.eligible[state] & (rank >= 0) & (~cells.isolated | pulse.reaches_isolated[state])
        self.source = np.flatnonzero(reached)
        self.rank = rank[self.source]
        outcomes = [pulse.target, pulse.failed_target] if pulse.failure else [pulse.target]
        targets = [cells.moved(self.source, to[state[self.source]].astype(np.intp)) for to in outcomes]
        self.route = Route(cells, np.tile(self.source, len(targets)), np.concatenate(targets))

    def transfer(self, vector: Floats) -> Transfer:
        pulse, people = self.pulse, vector[self.source]
        chance = chance_by_rank(pulse, np.bincount(self.rank, people).astype(np.float64))[self.rank]
        if pulse.is_dose:
            vector[self.cells.total["doses"]] += people @ chance
        if pulse.failure:
            chance = np.concatenate([chance * (1 - pulse.failure), chance * pulse.failure])
        return Transfer(self.route, chance)


class _Clinic:
    """A programme, over the cells that it can sample."""

    def __init__(self, cells: Cells, number: int) -> None:
        self.cells, self.number, self.programme = cells, number, cells.scenario.programmes[number]
        programme, states, holds = self.programme, cells.scenario.states, cells.holds
        self.cohorts = cells.kinds.cohorts[number]
        cohort = cells.kinds.cohort[cells.kind, number]
        able = programme.eligible[cells.state] & ~cells.isolated & self.cohorts.comes[cohort]
        waited = np.array([hold.waited[number] for hold in holds.all])[cells.hold]
        self.has_list = bool(cells.depths[number])
        self.invited = np.flatnonzero(able & (waited == UNLISTED))
        self.cohort, self.group = cohort[self.invited], states.group[cells.state[self.invited]]
        self.symptoms = 0.0 if programme.symptoms is None else programme.symptoms[cells.state[self.invited]]
        self.source = np.flatnonzero(able & (waited != UNLISTED)) if self.has_list else self.invited
        self.well = ~states.infected[cells.state[self.source]]
        by_phase = programme.sensitivity[cells.phases.state] * cells.phases.mean_of(programme.curve)
        self.levels, level = np.unique(by_phase, return_inverse=True)
        self.level = level[cells.phase[self.source]]
        found = self._after("positive", self.source, acts=not result_delay(programme))
        self.results: list[Transfer] = []
        if result_delay(programme):
            due = np.flatnonzero(
                np.array([hold.pending[number][:1] == (0,) for hold in holds.all])[cells.hold]
            )
            self.results.append(Transfer(Route(cells, due, self._after("result", due, acts=True))))
        if not self.has_list:
            self.found = Route(cells, self.source, found)
            return
        off_list = _hold_step(cells, "leave", number)
        self.joining = Route(cells, self.invited, _hold_step(cells, "join", number)[self.invited])
        self.dropped = Route(cells, unable := np.flatnonzero(~able & (waited != UNLISTED)), off_list[unable])
        self.found = Route(cells, np.tile(self.source, 2), np.concatenate([found, off_list[self.source]]))
        self.served = Route(cells, self.source, off_list[self.source])
        self.waiting = Route(cells, self.source, _hold_step(cells, "wait", number)[self.source])
        self.rank = cells.depths[number] - waited[self.source]

    def _after(self, step: str, cell: Indices, *, acts: bool) -> Indices:
        cells, states, to = self.cells, self.cells.scenario.states, self.programme.positives_to
        state, hold = cells.state[cell], cells.hold[cell]
        infected, after = states.infected[state], cells.holds.after
        hold = np.where(infected, after(step, self.number, True)[hold], after(step, self.number, False)[hold])
        cell = cells.with_hold(cell, hold)
        if not acts or to is None:
            return cell
        return cells.moved(cell, np.where(infected, states.in_compartment(to)[state], state))

    def open_on(self, days: Indices) -> Flags:
        """Whether anyone may be sampled on each of these days."""
        timing = self.programme.timing
        always = self.has_list or self.programme.symptoms is not None
        busy = np.asarray(self.cohorts.due.any(axis=(0, 2)) | always)
        turn = timing.pattern[(days - timing.start) % len(timing.pattern)]
        return np.asarray((timing.start <= days) & (days <= timing.end) & (turn >= 0) & busy[turn])

    def transfers(self, turn: int, vector: Floats, *, held: bool) -> Iterator[Transfer]:
        programme = self.programme
        due = self.cohorts.due[self.cohort, turn, self.group]
        coming = programme.attendance * (due + (1 - due) * self.symptoms)
        if not self.has_list:
            yield Transfer(self.found, coming * self._analyse(vector[self.source] * coming, vector))
            return
        yield Transfer(self.dropped, bookkeeping=True)
        yield Transfer(self.joining, coming, bookkeeping=True)
        people = vector[self.source]
        sampled = serve(programme.capacity or 0, np.bincount(self.rank, people).astype(np.float64))[self.rank]
        positive = self._analyse(people * sampled, vector)
        yield Transfer(self.found, np.concatenate([sampled * positive, sampled * (1 - positive)]))
        if held:
            Transfer(self.served, sampled).apply(vector)
        yield Transfer(self.waiting, bookkeeping=True)

    def _analyse(self, samples: Floats, vector: Floats) -> Floats:
        """Each cell's chance of a positive result. The tests and the positives are added to the totals."""
        programme, total = self.programme, self.cells.total
        tests, chance = float(samples.sum()), np.maximum(self.levels, programme.false_positive)
        if programme.pool_size > 1:
            by_level = np.bincount(self.level, np.maximum(samples, 0), minlength=len(self.levels))
            pooled = _pool_chances(programme, self.levels, by_level.astype(np.float64))
            tests, chance = tests / programme.pool_size + float(by_level @ pooled), chance * pooled
        positive = chance[self.level]
        vector[total["tests"]] += tests
        vector[total["positives", self.number]] += samples @ positive
        vector[total["false_positives", self.number]] += (samples * self.well) @ positive
        return positive


def _pool_chances(programme: Programme, levels: Floats, samples: Floats) -> Floats:
    """The chance that a sample's pool is positive, by its own sensitivity, given the day's other samples.

    The highest sensitivity among the k - 1 others has the distribution function F^(k - 1).
    """
    below = np.cumsum(samples) / samples.sum() if samples.any() else np.ones(len(levels))
    below = below ** (programme.pool_size - 1)
    positive = np.maximum(programme.pool_sensitivity * levels, programme.false_positive)
    by_highest = np.diff(below, prepend=0.0) * positive
    return np.asarray(below * positive + by_highest.sum() - np.cumsum(by_highest))


class Impulses:
    """The transfers of each day."""

    def __init__(self, cells: Cells) -> None:
        self.cells, scenario = cells, cells.scenario
        self._rounds = [_Round(cells, n) for n, pulse in enumerate(scenario.pulses) if not is_idle(pulse)]
        self._clinics = [_Clinic(cells, number) for number in range(len(scenario.programmes))]
        self._countdown: list[Transfer] = []
        self.evening: list[Transfer] = []
        """The transfers that close every day."""
        if len(cells.holds) > 1:
            self._countdown = _relabelling(cells, _hold_step(cells, "morning"))
            self.evening += _relabelling(cells, _hold_step(cells, "evening"))
        if cells.phases.track:
            older = cells.phases.older()[cells.phase]
            self.evening += _relabelling(cells, np.arange(cells.count) - cells.phase + older)

    @cached_property
    def _isolation(self) -> dict[int, Indices]:
        cells = self.cells
        chosen = {
            "isolation_days": cells.isolated,
            "needless_isolation_days": cells.holds.needless[cells.hold],
        }
        return {cells.total[name]: np.flatnonzero(flags) for name, flags in chosen.items() if flags.any()}

    def stops(self, days: int) -> Flags:
        """Whether the clock has to stop on each day before `days`."""
        day = np.arange(days)
        stops = np.full(days, bool(self.evening))
        for timing in (entry.pulse.timing for entry in self._rounds):
            turn = timing.pattern[(day - timing.start) % len(timing.pattern)]
            stops |= (timing.start <= day) & (day <= timing.end) & (turn == 0)
        for clinic in self._clinics:
            is_open, programme = clinic.open_on(day), clinic.programme
            lasts = min(result_delay(programme) + programme.isolation_days, days)
            opened = np.cumsum(is_open)
            stops |= opened > np.r_[np.zeros(lasts + 1), opened][:days]
        return stops

    def opening(self, day: int, vector: Floats, *, held: bool = False) -> Iterator[Transfer]:
        """The transfers that open a day. The totals that are no moves are added to `vector` on the way.

        With `held`, the caller applies only the bookkeeping, and all who are sampled just leave their list.
        """
        yield from self._countdown
        for clinic in self._clinics:
            yield from clinic.results
        for entry in self._rounds:
            if entry.pulse.timing.turn(day) == 0:
                yield entry.transfer(vector)
        for clinic in self._clinics:
            if (turn := clinic.programme.timing.turn(day)) >= 0:
                yield from clinic.transfers(turn, vector, held=held)
        for total, chosen in self._isolation.items():
            vector[total] += vector[chosen].sum()

    def open(self, day: int, vector: Floats) -> None:
        """Open a day, in place."""
        for transfer in self.opening(day, vector):
            transfer.apply(vector)

    def close(self, vector: Floats) -> None:
        """Close a day, in place."""
        for transfer in self.evening:
            transfer.apply(vector)
