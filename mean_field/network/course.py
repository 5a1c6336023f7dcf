"""One person's course as a Markov chain.

A situation holds all that a person's future depends on, apart from neighbours and test days: the state, the
stage of each duration, the time since infection, the isolation that is left and the results that are awaited.
Only the situations that can be reached are listed. Each becomes a row of the arrays.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from epispec.measures.pulses import Pulse
from epispec.model.states import NOWHERE, Floats
from epispec.model.transitions import Rates
from epispec.scenario import Scenario
from epispec.standing import is_idle
from mean_field.stages import Stages, stages_of

MOST_SITUATIONS = 6000
MOST_STAGES = 40
TALLIES = ("infections", "doses")
INFECTION, DOSE = range(2)
UNENDING = -1


class TooManySituations(Exception):
    """The course is too intricate to follow along every edge."""


class Situation(NamedTuple):
    """All that is known of one person."""

    state: int
    stages: tuple[int, ...] = ()
    age: int = 0
    """Half days from infection to the last midnight: -1 if infected today, so 1 by tomorrow."""
    isolation: int = 0
    """Days left, or UNENDING."""
    needless: bool = False
    results: tuple[tuple[int, int], ...] = ()
    """For each positive on its way: the days left, and the programme."""
    moved: bool = False
    """On a daily clock: whether today's move has been made."""


class Step(NamedTuple):
    """Where a situation leads, with what rate or chance, and what that adds to the running totals."""

    target: Situation
    weight: float
    tallies: tuple[tuple[int, float], ...] = ()


class Link(NamedTuple):
    """A step between rows. Where it is a flow of `Rates`, `flow` is its number and `weight` a factor on it."""

    source: int
    target: int
    weight: float
    tallies: tuple[tuple[int, float], ...]
    flow: int = -1


GONE = Situation(NOWHERE)


class Course:
    """The situations, with GONE in row 0, and the links that each kind of event makes between them."""

    def __init__(self, scenario: Scenario, starts: Sequence[int], gaps: Sequence[int], *, ends: bool = True):
        """`gaps` are each programme's fewest days between tests. Unless it `ends`, time runs on for ever."""
        self.scenario, self._states, self._gaps = scenario, scenario.states, gaps
        self.rates = scenario.epochs
        """All the rates that may be in force."""
        self._moving = np.any([rates.moves.rate for rates in self.rates], axis=0)
        self._catching = np.any([rates.contagion.rate for rates in self.rates], axis=0)
        self._horizon = scenario.days if ends else MOST_SITUATIONS // 10
        self._stays: dict[int, list[tuple[int, Stages]]] = defaultdict(list)
        for stay in scenario.stays:
            self._stays[stay.source].append((stay.target, stages_of(stay.duration, MOST_STAGES)))
        caveats = (stages.caveat for stays in self._stays.values() for _, stages in stays)
        self.caveats = [caveat for caveat in dict.fromkeys(caveats) if caveat]
        curves = [scenario.infectiousness, *(programme.curve for programme in scenario.programmes)]
        self.varies_with_age = scenario.infectiousness is not None
        self._oldest = max((2 * math.ceil(curve.days[-1]) + 1 for curve in curves if curve), default=0)
        self.situations, self._rows = [GONE], {GONE: 0}
        self.start = {state: self._row(self._entered(state, -2)) for state in starts}
        arriving = set(scenario.epochs[0].arrivals.target.tolist())
        self.arrival = {state: self._row(self._entered(state, -1)) for state in sorted(arriving)}

        self.midnight: list[Link] = []
        self.moves: list[Link] = []
        self.catches: list[Link] = []
        self.pulses: list[list[Link]] = [[] for _ in scenario.pulses]
        self.tests: list[list[Link]] = [[] for _ in scenario.programmes]
        events = [(self.midnight, self._midnight)]
        events += [(self.pulses[n], partial(self._pulse, pulse)) for n, pulse in enumerate(scenario.pulses)]
        events += [(links, partial(self._test, number)) for number, links in enumerate(self.tests)]
        for row, here in enumerate(self.situations):  # The list grows as it is read.
            if here == GONE:
                continue
            for links, steps in events:
                links += [self._link(row, step) for step in steps(here) if step.weight > 0]
            self.moves += [self._link(row, step, flow) for flow, step in self._moves(here) if step.weight > 0]
            self.catches += [self._link(row, step, flow) for flow, step in self._catches(here)]

        self.state = np.array([each.state for each in self.situations])
        self.isolated = np.array([each.isolation != 0 for each in self.situations])
        self.needless = np.array([each.needless for each in self.situations])
        self.infected = self.by_row(self._states.infected) > 0
        self._age = np.array([each.age for each in self.situations])
        self.likeness = (self.state, self._age)
        """Keys by row. Rows that agree in all are equally infectious."""
        fates: dict[Situation, int] = {}
        plain = (each._replace(needless=False) for each in self.situations)
        self.fate = np.array([fates.setdefault(each, len(fates)) for each in plain])
        """By row: a number that rows share if they differ only in what the totals count."""

    def __len__(self) -> int:
        return len(self.situations)

    def by_row(self, by_state: np.ndarray[tuple[int, ...], np.dtype[np.generic]]) -> Floats:
        """From [..., state] to [..., row], with 0 for GONE."""
        return np.asarray(by_state[..., self.state] * (self.state != NOWHERE), dtype=np.float64)

    def moves_under(self, rates: Rates) -> list[Link]:
        """The moves, with their rates as weights."""
        rate = [*rates.moves.rate.tolist(), 1.0]
        return [link._replace(weight=link.weight * rate[link.flow]) for link in self.moves]

    def infectiousness(self, time: float) -> Floats:
        """By row: the model's curve, at this fraction of the day."""
        curve = self.scenario.infectiousness
        if curve is None:
            return np.ones(len(self))
        return np.where(self.infected, curve(np.where(self._age == -1, time / 2, self._age / 2 + time)), 1.0)

    def sensitivity(self, programme: int, here: Situation) -> float:
        """The chance that a test finds what is there."""
        entry = self.scenario.programmes[programme]
        aged = entry.curve is not None and self._states.infected[here.state]
        return float(
            entry.sensitivity[here.state] * (entry.curve(here.age / 2) if entry.curve and aged else 1)
        )

    def _link(self, row: int, step: Step, flow: int = -1) -> Link:
        return Link(row, self._row(step.target), step.weight, step.tallies, flow)

    def _row(self, situation: Situation) -> int:
        if situation not in self._rows:
            if len(self) >= MOST_SITUATIONS:
                raise TooManySituations
            self._rows[situation] = len(self)
            self.situations.append(situation)
        return self._rows[situation]

    def _entered(self, state: int, age: int) -> Situation:
        aged = self._oldest and self._states.infected[state]
        return Situation(state, (0,) * len(self._stays[state]), age if aged else 0)

    def _go(self, here: Situation, state: int, weight: float, *, at_midnight: bool = False) -> Step:
        if state == NOWHERE:
            return Step(GONE, weight)
        states, daily = self._states, self.scenario.daily
        new = self._entered(state, 0 if at_midnight or daily else -1)
        compartment, tallies = states.compartment[state], []
        same = bool(compartment == states.compartment[here.state])
        if states.infected[state] and not states.infected[here.state]:
            tallies.append((INFECTION, 1.0))
        for number, counter in enumerate(self.scenario.counters, len(TALLIES)):
            tallies.append((number, float(counter.chance[here.state, compartment])))
        target = here._replace(
            state=state,
            stages=here.stages if same and len(here.stages) == len(new.stages) else new.stages,
            age=here.age if states.infected[state] and states.infected[here.state] else new.age,
            moved=daily and (here.moved or not same or not at_midnight),
        )
        return Step(target, weight, tuple(tallies))

    def _moves(self, here: Situation) -> Iterator[tuple[int, Step]]:
        if here.moved:
            return
        flows, infected = self.rates[0].moves, self._states.infected
        for flow in np.flatnonzero((flows.source == here.state) & self._moving).tolist():
            target = int(flows.target[flow])
            shielded = here.isolation and target != NOWHERE and infected[target] and not infected[here.state]
            yield flow, self._go(here, target, self.scenario.leak.mixed if shielded else 1)
        for number, (target, stages) in enumerate(self._stays[here.state]):
            stage = here.stages[number]
            yield -1, self._go(here, target, stages.out[stage])
            later = (*here.stages[:number], stage + 1, *here.stages[number + 1 :])
            yield -1, Step(here._replace(stages=later), stages.onward[stage])

    def _catches(self, here: Situation) -> Iterator[tuple[int, Step]]:
        scenario = self.scenario
        if here.moved or (here.isolation and not scenario.leak.mixed and not scenario.leak.layers.any()):
            return
        flows = scenario.epochs[0].contagion
        for flow in np.flatnonzero((flows.source == here.state) & self._catching).tolist():
            yield flow, self._go(here, int(flows.target[flow]), 1.0)

    def _pulse(self, pulse: Pulse, here: Situation) -> Iterator[Step]:
        reached = pulse.eligible[here.state] and (not here.isolation or pulse.reaches_isolated[here.state])
        if is_idle(pulse) or not reached:
            return
        for target, chance in ((pulse.target, 1 - pulse.failure), (pulse.failed_target, pulse.failure)):
            step = self._go(here, int(target[here.state]), chance, at_midnight=True)
            yield step._replace(tallies=(*step.tallies, (DOSE, float(pulse.is_dose))))

    def wait(self, programme: int) -> int:
        """The days from a sample to a positive result."""
        entry = self.scenario.programmes[programme]
        return entry.delay + entry.retest_delay * (entry.pool_size > 1)

    def _test(self, number: int, here: Situation) -> Iterator[Step]:
        programme, delay = self.scenario.programmes[number], self.wait(number)
        too_soon = any(of == number and delay - left < self._gaps[number] for left, of in here.results)
        if here.isolation or too_soon or not programme.eligible[here.state]:
            return
        chance = max(self.sensitivity(number, here), programme.false_positive)
        if not delay:
            yield self._result(here, number)._replace(weight=chance)
        elif delay < self._horizon:
            yield Step(here._replace(results=tuple(sorted([*here.results, (delay, number)]))), chance)

    def _result(self, here: Situation, number: int) -> Step:
        programme, infected = self.scenario.programmes[number], self._states.infected[here.state]
        step = Step(here, 1.0)
        if programme.positives_to is not None and infected:
            state = here.state - int(self._states.compartment[here.state]) + programme.positives_to
            step = step if state == here.state else self._go(here, state, 1.0, at_midnight=True)
        target = step.target
        if days := programme.isolation_days:
            unending = days >= self._horizon or here.isolation == UNENDING
            target = target._replace(
                isolation=UNENDING if unending else max(days, here.isolation),
                needless=here.needless if here.isolation else not infected,
            )
        return Step(target, 1.0, step.tallies)

    def _midnight(self, here: Situation) -> Iterator[Step]:
        left = here.isolation - (here.isolation > 0)
        step = Step(
            here._replace(
                age=min(here.age + 2, self._oldest) if self._states.infected[here.state] else 0,
                isolation=left,
                needless=here.needless and left != 0,
                results=tuple((days - 1, of) for days, of in here.results if days > 1),
                moved=False,
            ),
            1.0,
        )
        for days, number in here.results:
            if days == 1:
                result = self._result(step.target, number)
                step = result._replace(tallies=step.tallies + result.tallies)
        if step.target != here or step.tallies:
            yield step
