"""Where a population settles when nobody is infected.

With no infection a day is an affine map of the people by state: pulses, then exp(Q) for the rates Q, plus
arrivals. The limit of a period's map M is found by squaring it, which covers 2^k periods in k steps. A pulse
with a `count` makes M depend on the state, and then the limit is taken again until it agrees with its own M.
Groups and classes exchange nobody, so each has its own small matrix.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from epispec.model.states import NOWHERE, Floats
from epispec.model.transitions import Flows, Rates
from epispec.scenario import Scenario
from epispec.standing import is_idle
from mean_field.priorities import Classes, chance_by_rank

_SQUARINGS = 46
_ROUNDS = 400
_PLAIN_DAYS = 20_000


def with_memoryless_waits(scenario: Scenario) -> Scenario:
    """The scenario with rates for the durations of the uninfected, which give the same steady state.

    A wait T that races the hazard m ends first with the chance L = E exp(-mT), as does the rate mL / (1 - L).
    L is that of a gamma with the wait's mean and variance.
    """
    waits = [stay for stay in scenario.stays if not scenario.states.infected[stay.source]]
    if not waits:
        return scenario
    compartment, epochs = scenario.states.compartment, []
    for rates in scenario.epochs:
        moves, rows = rates.moves, []
        leaves = (moves.target == NOWHERE) | (compartment[moves.target] != compartment[moves.source])
        for stay in waits:
            mean, variance = stay.duration.mean, stay.duration.sd**2
            rival = float(moves.rate[leaves & (moves.source == stay.source)].sum())
            exponent = math.log1p(rival * variance / mean) * mean**2 / variance if variance else rival * mean
            rows.append(
                (stay.source, stay.target, rival / math.expm1(min(exponent, 700)) if rival else 1 / mean)
            )
        kept = zip(moves.source.tolist(), moves.target.tolist(), moves.rate.tolist(), strict=True)
        epochs.append(replace(rates, moves=Flows.of([*kept, *rows])))
    stays = tuple(stay for stay in scenario.stays if scenario.states.infected[stay.source])
    return replace(scenario, epochs=tuple(epochs), stays=stays)


class Settling:
    """The days of a scenario that has no infection from outside, as maps of `people[class, state]`.

    A map is a stack of matrices [class, group, from, to] with two more rows: the departed, and a constant 1.
    """

    def __init__(self, scenario: Scenario, classes: Classes) -> None:
        self.scenario, self.classes = with_memoryless_waits(scenario), classes
        states = scenario.states
        self.size = len(states) // len(states.groups)
        self.stack = (len(classes), len(states.groups))
        self.identity = np.tile(np.eye(self.size + 2), (*self.stack, 1, 1))
        self.pulses = [
            (number, pulse)
            for number, pulse in enumerate(scenario.pulses)
            if not is_idle(pulse) and pulse.eligible[~states.infected].any()
        ]
        self.catching = any(rates.by[:, ~states.infected].any() for rates in scenario.epochs)
        self.linear = not self.catching and all(pulse.count is None for _, pulse in self.pulses)
        self._between: dict[int, Floats] = {}

    @property
    def is_still(self) -> bool:
        """Whether nothing ever happens to the uninfected."""
        well = ~self.scenario.states.infected
        return not (self.pulses or self.catching) and not any(
            rates.arrivals.rate.any() or rates.moves.rate[well[rates.moves.source]].any()
            for rates in self.scenario.epochs
        )

    def apply(self, people: Floats, change: Floats) -> Floats:
        """The people after a map."""
        moved = np.einsum("cgi,cgij->cgj", people.reshape(*self.stack, -1), change[..., :-2, :-2])
        return np.asarray(moved + change[..., -1, :-2]).reshape(people.shape)

    def pulse(self, number: int, people: Floats) -> Floats:
        """The map of one pulse, as it acts on these people."""
        pulse, states = self.scenario.pulses[number], self.scenario.states
        rank = self.classes.ranks[:, number, None] + np.zeros(len(states), dtype=np.int32)
        if pulse.group_rank is not None:
            rank = rank + pulse.group_rank[states.group]
        kind, state = np.nonzero((rank >= 0) & pulse.eligible & ~states.infected)
        rank = rank[kind, state]
        chance = chance_by_rank(pulse, np.bincount(rank, people[kind, state]).astype(np.float64))[rank]
        change, rows = self.identity.copy(), (kind, states.group[state], state % self.size)
        change[*rows, state % self.size] -= chance
        change[*rows, pulse.target[state] % self.size] += chance * (1 - pulse.failure)
        change[*rows, pulse.failed_target[state] % self.size] += chance * pulse.failure
        return change

    def day(self, day: int, people: Floats) -> Floats:
        """The map of a day that opens with these people."""
        rates = next(rates for rates in reversed(self.scenario.epochs) if rates.day <= day)
        if self.catching or rates.day not in self._between:
            self._between[rates.day] = self._transitions(rates, people)
        between, pulsed, unmoved = self._between[rates.day], self.identity, self.identity
        compartment = np.r_[self.scenario.states.compartment[: self.size], -1, -2]
        for number, pulse in self.pulses:
            if pulse.timing.turn(day) == 0:
                change = self.pulse(number, people)
                people, pulsed = self.apply(people, change), pulsed @ change
                unmoved = unmoved @ (change * (compartment[:, None] == compartment))
        if pulsed is self.identity:
            return between
        return pulsed - unmoved + unmoved @ between if self.scenario.daily else pulsed @ between

    def _transitions(self, rates: Rates, people: Floats) -> Floats:
        from scipy.linalg import expm

        scenario, size = self.scenario, self.size
        states, total = scenario.states, people.sum(axis=0)
        divisor = 1.0 if scenario.mass_action else max(float(total[~states.absent].sum()), 1e-300)
        scale = 1.0 if scenario.contacts is None else scenario.contacts.even_scale
        caught = rates.contagion.rate * (rates.by_mixed @ total) * scale / divisor
        flows = np.zeros_like(self.identity)
        for moves, rate in ((rates.moves, rates.moves.rate), (rates.contagion, caught)):
            target = np.where(moves.target == NOWHERE, size, moves.target % size)
            np.add.at(flows[0], (states.group[moves.source], moves.source % size, target), rate)
        flows[1:] = flows[0]
        if scenario.daily:
            flows /= np.maximum(flows.sum(axis=-1, keepdims=True), 1)
        flows -= self.identity * flows.sum(axis=-1, keepdims=True)
        entrance = rates.arrivals.target
        np.add.at(flows[-1, :, -1], (states.group[entrance], entrance % size), rates.arrivals.rate)
        return self.identity + flows if scenario.daily else np.asarray(expm(flows), dtype=np.float64)

    def run(self, people: Floats, first: int, last: int) -> Floats:
        """The people who open the day `last`."""
        for day in range(first, last):
            people = self.apply(people, self.day(day, people))
        return people

    def _period(self, people: Floats, period: int) -> Floats:
        total = self.identity
        for day in range(period if self.pulses else 1):
            change = self.day(day, people)
            people, total = self.apply(people, change), total @ change
        return total

    def _limit(self, people: Floats, period: int, guess: Floats) -> Floats:
        """Where people end under the map that `guess` has. A state that grows for ever gets infinity."""
        # Half of each period's step is taken, so that people who swap places in a cycle have a limit too.
        change = (self._period(guess, period) + self.identity) / 2
        for _ in range(_SQUARINGS):
            before, change = change, change @ change
            change[..., :-1, :] /= change[..., :-1, :].sum(axis=-1, keepdims=True)
            change[..., -1, -1] = 1.0
        end = self.apply(people, change)
        earlier = self.apply(people, before)
        growing = (end > 1.9 * earlier + 1e-6 * people.sum()) & (end.sum() > 1.5 * earlier.sum())
        return np.where(growing, np.where(self.scenario.states.absent, people, np.inf), np.maximum(end, 0))

    def _agreed_limit(self, people: Floats, period: int) -> Floats:
        end = people
        for _ in range(1 if self.linear else _ROUNDS):
            guess, end = end, self._limit(people, period, end)
            if not np.isfinite(end).all() or _close(guess, end):
                break
        return end

    def limit(self, people: Floats, period: int) -> Floats | None:
        """The people who open a period in the long run, or None if their number grows without end."""
        end = self._agreed_limit(people, period)
        if not self.linear and np.isfinite(end).all():
            later = self._agreed_limit(self._limit(people, period, people), period)
            if not _close(end, later, 1e-6):  # The end depends on the way there, so go that way.
                for _ in range(_PLAIN_DAYS // period):
                    before, people = people, self.run(people, 0, period)
                    if _close(before, people):
                        break
                end = self._agreed_limit(people, period)
        return end if np.isfinite(end).all() else None


def _close(one: Floats, other: Floats, share: float = 1e-12) -> bool:
    return bool(np.abs(one - other).max() <= share * one.sum())
