"""The expected course. Each step's new cases add their outlook to the days to come."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from epispec.mechanisms import caveats
from epispec.model.states import Floats
from epispec.model.transitions import Rates
from epispec.scenario import Scenario
from epispec.standing import infects
from mean_field.solution import Solution
from mean_field.viral_load.cases import AT_OPENING, STEPS
from mean_field.viral_load.outlook import Outlook, outlook_of
from mean_field.viral_load.population import Population, entries, own_states
from mean_field.viral_load.results import COUNTS
from mean_field.well_mixed.solver import CLOSURE, approximations

METHOD = (
    "Viral loads are followed by a renewal equation over 10,240 evenly spread curves, in steps of six hours."
)
_POOLS = (
    "The twin for viral loads takes each pool to hold one infected sample at most. While many are infected, it "
    "counts too many retests and finds too few of those with a low load."
)


def _add(future: Floats, first: int, values: Floats) -> None:
    part = future[first : first + len(values)]
    part += values[: len(part)]


class Course:
    """The uninfected, and all that the infections so far will bring."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.population = scenario, Population(scenario)
        days, shape = scenario.days + 1, (len(self.population.kinds), len(scenario.states))
        self.infected = np.zeros((days, shape[1]))
        self.counts = np.zeros((days, len(COUNTS) + 1))
        self.infections, self.doses = np.zeros(days), np.zeros(days)
        self.isolated = np.zeros(shape)
        """The share of the uninfected, by [kind, state]."""
        self._spread = np.zeros((days * STEPS, shape[1]))
        self._leaving, self._kept_in = np.zeros((days * STEPS, *shape)), np.zeros((days, *shape))
        self._today: dict[tuple[int, int], Outlook] = {}

    def mornings(self) -> Iterator[Floats]:
        """Run to the end, giving the people by state before each day opens."""
        scenario, population = self.scenario, self.population
        start = population.kinds.start()
        population.add(start)
        self.infected[0] = start.sum(axis=0) * scenario.states.infected
        for day in range(scenario.days + 1):
            yield (people := population.by_state.sum(axis=0) + self.infected[day])
            if day < scenario.days:
                self._today = {}
                self._infect(day, AT_OPENING, start * scenario.states.infected * (day == 0))
                self._pass(day, people @ ~scenario.states.absent)

    def _pass(self, day: int, present: float) -> None:
        population, rates = self.population, self.scenario.rates_on(day)
        new, self.doses[day], self.isolated = population.open_day(day, self._kept_in[day])
        self.infections[day] = new.sum()
        self._infect(day, AT_OPENING, new)
        out = np.maximum(population.by_state - self._kept_in[day], 0)
        for (name, ahead), each in population.results.counts.items():
            _add(self.counts[:, COUNTS.index(name)], day + ahead, np.array([(out * each).sum()]))
        self.counts[day, -2:] += (out * population.results.isolated).sum()
        for step in range(STEPS):
            population.half_step(rates)
            early = self._leaving[day * STEPS + step] / 2
            population.add(early)
            self._infect(day, step, self._catch(day, rates, self._spread[day * STEPS + step], present))
            population.add(self._leaving[day * STEPS + step] - early)
            population.half_step(rates)

    def _catch(self, day: int, rates: Rates, spread: Floats, present: float) -> Floats:
        """Take a step's new cases out of the uninfected, and give them by [kind, state]."""
        population, states = self.population, self.scenario.states
        moves, arrivals, caught = rates.moves, rates.arrivals, rates.contagion
        outside = infects(moves.source, moves.target, states)
        source, target = (
            np.r_[caught.source, moves.source[outside]],
            np.r_[caught.target, moves.target[outside]],
        )
        shield = 1 - (1 - self.scenario.leak.mixed) * self.isolated[:, moves.source[outside]]
        from_others = population.catching(rates, self.isolated, present) * (
            population.contacts.weights(rates) @ spread
        )
        hazards = np.hstack([from_others, shield * moves.rate[outside] / STEPS])
        total, new = np.zeros((2, *self.isolated.shape))
        np.add.at(total.T, source, hazards.T)
        cases = population.by_state * -np.expm1(-total) / np.maximum(total, 1e-300)
        np.add.at(new.T, target, (cases[:, source] * hazards).T)
        population.people *= np.exp(-total)[:, population.phases.state]
        self.infections[day] += new.sum()
        np.add.at(
            new.T,
            arrivals.target,
            np.outer(arrivals.rate * states.infected[arrivals.target], population.newcomers) / STEPS,
        )
        return new

    def _infect(self, day: int, start: int, new: Floats) -> None:
        scenario = self.scenario
        for kind, state in entries(new):
            if (kind, state) not in self._today:
                self._today[kind, state] = outlook_of(
                    self.population.prospect(scenario, day, kind, state, scenario.days)
                )
            outlook, cases, own = self._today[kind, state], new[kind, state], own_states(scenario, state)
            spread = cases * outlook.spread[start]
            if start != AT_OPENING and start + 1 < len(
                spread
            ):  # Its own step is over, so that part comes in the next.
                spread[start + 1] += spread[start]
            _add(self._spread[:, own], day * STEPS, spread)
            _add(self._leaving[:, kind, own], day * STEPS, cases * outlook.leaving[start])
            _add(self.infected[:, own], day + 1, cases * outlook.people[start])
            _add(self._kept_in[:, kind, own], day, cases * outlook.kept_in[start])
            _add(self.counts, day, cases * outlook.counts[start])


def solve(scenario: Scenario) -> Solution:
    """The expected course where people mix evenly."""
    course = Course(scenario)
    people = np.array(list(course.mornings()))
    names = [*COUNTS[:3], *scenario.extras[-2:], COUNTS[-1], "isolated", "infections", "doses"]
    added = np.column_stack([course.counts, course.infections, course.doses])
    rows = np.vstack([np.zeros(len(names)), added[:-1]]).T
    totals = {
        name: row if name == "isolated" else row.cumsum() for name, row in zip(names, rows, strict=True)
    }
    told = caveats(scenario, "viral_load")
    notes = (METHOD, *told.notes, *course.population.notes, *approximations(scenario))
    pools = (_POOLS,) * any(programme.pool_size > 1 for programme in scenario.programmes)
    return Solution(np.maximum(people, 0), totals, CLOSURE, notes, (*told.left_out, *pools))
