"""Cases let loose in a population that is held at the disease-free state.

The scenario gets a second copy of every group, for the cases. A case goes through the same kernels as anyone
else, with the contacts and test days of the person whom it stands for. Those whom it infects are written
down and left as they are, so cases neither use up the susceptible nor meet each other.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.blueprint import Blueprint
from abm.flow_tables import mixed_bound, peak_infectiousness
from abm.measure_tables import or_empty
from epispec.disease_free import DiseaseFree
from epispec.errors import InputError
from epispec.measures.pulses import Pulse
from epispec.measures.test_days import Calendar, Rota
from epispec.measures.testing import Programme
from epispec.model.groups import Groups
from epispec.model.initial import EXTRA, Placement
from epispec.model.people import People
from epispec.model.states import NOWHERE, Floats, Integers
from epispec.model.transitions import Flows, Rates, Stay
from epispec.priorities import start_by_class
from epispec.scenario import Scenario
from ext.agents import kernels

LONGEST_ILLNESS = 100_000
_FEW = 20_000
CASE = np.dtype(
    [
        ("time", np.float64),
        ("state", np.int32),
        ("home", np.int64),
        ("infector", np.int64),
        ("burden", np.int64),
    ]
)
"""When in the period someone is infected, into which state, who they are, along an edge from whom,
and any isolation or false positive that they carry."""
Cases = NDArray[np.void]


@dataclass(frozen=True)
class Population:
    """One draw of the people, with their groups and test days."""

    key: int
    run: int


class Probe:
    """Follows cases for one generation."""

    def __init__(self, free: DiseaseFree) -> None:
        scenario, self._start_fields = _at_rest(free)
        self._free, self._size, self.people = free, len(scenario.states), scenario.population
        states = scenario.states
        isolating = any(
            p.isolation_days and p.sensitivity[~states.infected].any() for p in scenario.programmes
        )
        isolating |= any(p.isolation_days and p.false_positive for p in scenario.programmes)
        pulsing = any(pulse.eligible[~states.infected].any() for pulse in scenario.pulses)
        # Where measures keep moving the uninfected, they have to live on. Elsewhere they are frozen.
        still = free.at == "start" or not (isolating or pulsing)
        waits = [
            3 * (p.isolation_days * isolating + p.delay + p.retest_delay) + _round(p, self.people)
            for p in scenario.programmes
            if isolating or p.capacity is not None
        ]
        self._settled_on = free.period * math.ceil(min(max(waits, default=0), 3660) / free.period)
        self._blueprint = Blueprint(_with_cases(scenario, still=still), by_hand=True)
        self._blueprint.fields |= {"first_case": self._size, "held_still": still}
        self._blueprint.fields["in_contact"][self._size :] = 0
        self.most_at_once = _most_at_once(scenario, float(free.people[~states.absent].sum()))

    def engine(self) -> kernels.Engine:
        """An engine for one thread."""
        return self._blueprint.engine(["edge", "mixing"])

    def first_cases(self, count: int, rng: np.random.Generator) -> Cases:
        """Any people at any time, in the states that infections lead to. Later generations forget this choice."""
        flows, infected = self._free.scenario.epochs[0].contagion, self._free.scenario.states.infected
        chances = (
            flows.rate * self._free.people[flows.source] * (infected[flows.target] & ~infected[flows.source])
        )
        cases = np.zeros(count if chances.any() else 0, dtype=CASE)
        if len(cases):
            cases["state"] = rng.choice(flows.target, count, p=chances / chances.sum())
            cases["time"] = rng.integers(self._free.period, size=count)
            cases["home"] = rng.integers(self.people + round(self._free.by_class[-1].sum()), size=count)
            cases["infector"] = -1
        return cases

    def offspring(
        self,
        engine: kernels.Engine,
        cases: Cases,
        population: Population,
        variation: int,
        *,
        same_people: bool,
    ) -> Cases:
        """Whom these cases infect. Along edges, a case infects each neighbour once at most, and not its infector."""
        table = kernels.Cases(
            times=cases["time"] + self._settled_on,
            states=cases["state"] + np.int32(self._size),
            homes=cases["home"].copy(),
            burdens=cases["burden"].copy(),
            **self._start_fields,
        )
        # Among few people, one draw of who is immune would weigh on every generation, so each has its own.
        same_people &= self.people > _FEW
        engine.start_cases(table, population.key, population.run, variation, same_people)
        while not engine.follow_cases(LONGEST_ILLNESS):
            pass
        if engine.cases_left:
            raise InputError(
                f"Some cases are still infected after {LONGEST_ILLNESS:,} days, so whom they infect cannot be "
                "counted. Give every infected compartment a way out."
            )
        log, infected = engine.records(), self._free.scenario.states.infected
        log = log[infected[log["target"]] & ~infected[log["source"]]]
        parent, by_edge = -1 - log["other"], (log["cause"] & 255) == kernels.CAUSES.index("edge")
        counts = ~by_edge
        onward = np.flatnonzero(by_edge & (log["person"] != cases["infector"][parent]))
        counts[
            onward[np.unique(parent[onward] * self.people + log["person"][onward], return_index=True)[1]]
        ] = True
        children = np.empty(int(counts.sum()), dtype=CASE)
        children["time"], children["state"] = log["time"][counts] % self._free.period, log["target"][counts]
        children["home"], children["burden"] = log["person"][counts], log["cause"][counts] >> 8
        children["infector"] = np.where(by_edge, cases["home"][parent], -1)[counts]
        return children


def _round(programme: Programme, people: int) -> int:
    """Days for a waiting list to settle."""
    return 2 * (len(programme.timing.pattern) + (people // programme.capacity if programme.capacity else 0))


def _most_at_once(scenario: Scenario, present: float) -> int:
    """On a daily clock a chance cannot pass 1, so the cases together must keep the mixed force below that."""
    rates = scenario.epochs[0]
    force = float((rates.contagion.rate @ rates.by_mixed).max(initial=0)) * peak_infectiousness(scenario)
    force *= mixed_bound(scenario) * (scenario.contacts.even_scale if scenario.contacts else 1)
    if not scenario.daily or not force:
        return 1_000_000
    return max(1, min(1_000_000, int(0.5 * (1 if scenario.mass_action else present) / force)))


def _at_rest(free: DiseaseFree) -> tuple[Scenario, dict[str, Any]]:
    """The scenario with the disease-free people, and the fields by which the engine draws their states."""
    scenario, kinds = free.scenario, free.classes.of_person
    groups, states = scenario.groups, scenario.states
    by_class = free.by_class.copy()
    calendars = any(isinstance(programme.schedule, Calendar) for programme in scenario.programmes)
    if scenario.network is None and groups.fixed is None and not calendars:
        by_class = np.array([free.people, np.zeros(len(states))])
        people, sizes = (
            max(1, round(free.people.sum())),
            free.people.reshape(len(groups.names), -1).sum(axis=1),
        )
        if people > 2**30:
            raise InputError(f"The disease-free state holds {people:,} people, too many to simulate.")
        shares = sizes / (sizes.sum() or 1)
        groups = Groups(groups.names, None, np.zeros_like(groups.counts), shares, shares > 0, sizes)
        scenario, members = replace(scenario, people=People(people, None), groups=groups), sizes[None, :]
    else:
        members = (
            start_by_class(scenario, (), kinds)[:-1].reshape(len(by_class) - 1, len(groups.names), -1).sum(2)
        )
    within = by_class[:-1].reshape(*members.shape, -1)
    chances = (
        np.cumsum(within, axis=2) / np.maximum(np.maximum(members, within.sum(axis=2)), 1e-300)[..., None]
    )
    if (chances[members > 0] > 1 - 1e-12).all():
        chances = chances[:0]
    # A placement's compartment is an offset within its group, and so can carry a vaccine status too.
    size = within.shape[2]
    extra = [
        Placement(EXTRA, state % size, by_class[-1, state], state // size)
        for state in np.flatnonzero(by_class[-1]).tolist()
    ]
    fields = {"start_shares": chances, "start_kinds": or_empty(kinds, np.int32)}
    return replace(scenario, placements=tuple(extra)), fields


def _twice(by_state: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([by_state, by_state])


def _with_cases(scenario: Scenario, *, still: bool) -> Scenario:
    """The scenario with each group again, for cases. Only they infect, and only the others are infected."""
    states, rates, size = scenario.states, scenario.epochs[0], len(scenario.states)

    def shifted(targets: Integers) -> Integers:
        return np.where(targets == NOWHERE, NOWHERE, targets + size).astype(np.int32)

    def for_both(targets: Integers) -> Integers:
        return np.concatenate([targets, shifted(targets)])

    def from_cases(by: Floats) -> Floats:
        return np.hstack([np.zeros_like(by), by])

    def pulse_for_both(pulse: Pulse) -> Pulse:
        return replace(
            pulse,
            eligible=_twice(pulse.eligible),
            reaches_isolated=_twice(pulse.reaches_isolated),
            target=for_both(pulse.target),
            failed_target=for_both(pulse.failed_target),
        )

    def programme_for_both(programme: Programme) -> Programme:
        rota, symptoms = programme.schedule, programme.symptoms
        if isinstance(rota, Rota) and rota.by_model_group and rota.phases is not None:
            rota = replace(rota, phases=_twice(rota.phases))
        return replace(
            programme,
            schedule=rota,
            symptoms=None if symptoms is None else _twice(symptoms),
            eligible=_twice(programme.eligible),
            sensitivity=_twice(programme.sensitivity),
        )

    moves = Flows(
        for_both(rates.moves.source),
        for_both(rates.moves.target),
        np.concatenate([rates.moves.rate * (not still), rates.moves.rate]),
    )
    arrivals = replace(rates.arrivals, rate=rates.arrivals.rate * (not still))
    stays = [
        Stay(stay.source + size, NOWHERE if stay.target == NOWHERE else stay.target + size, stay.duration)
        for stay in scenario.stays
    ]
    return replace(
        scenario,
        states=replace(states, groups=(*states.groups, *states.groups)),
        epochs=(
            Rates(0, moves, arrivals, rates.contagion, from_cases(rates.by), from_cases(rates.by_mixed)),
        ),
        stays=(*(() if still else scenario.stays), *stays),
        counters=(),
        pulses=tuple(map(pulse_for_both, scenario.pulses)),
        programmes=tuple(map(programme_for_both, scenario.programmes)),
        tracing=(),
    )
