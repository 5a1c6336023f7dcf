"""The model's transitions, spelled out as flows between states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epispec import schema
from epispec.model.durations import Duration, resolve_duration
from epispec.model.groups import Groups
from epispec.model.infections import MILESTONES, ViralLoad
from epispec.model.states import NOWHERE, UNVACCINATED, Flags, Floats, Integers, States, listed
from epispec.syntax.entries import Place

FASTEST = 1e9
"""A day. Much faster moves would be finer than the clock can tell."""


@dataclass(frozen=True, eq=False)
class Flows:
    """Parallel arrays, an entry a flow. Flows whose rate is 0 are kept."""

    source: Integers
    target: Integers
    rate: Floats

    @classmethod
    def of(cls, rows: Sequence[tuple[int, int, float]]) -> Flows:
        """Flows from rows of source, target and rate."""
        table = np.array(rows, dtype=np.float64).reshape(-1, 3)
        return cls(table[:, 0].astype(np.int32), table[:, 1].astype(np.int32), table[:, 2].copy())

    def __len__(self) -> int:
        return len(self.rate)


@dataclass(frozen=True, eq=False)
class Stay:
    """A duration, drawn on entry to `source`.

    A dose starts the durations that newly apply, stops those that no longer do, and lets the others run on.
    """

    source: int
    target: int
    duration: Duration
    transition: int = -1
    """Its number in the model, which is the same for one duration under every vaccine status."""
    at: str | None = None
    """The point of the person's own viral load at which it ends. `duration` then only has its mean and sd."""


@dataclass(frozen=True, eq=False)
class Rates:
    """The flows in force from a day on. On a daily clock a rate is a chance a day.

    A move that is an infection comes from outside. Its rate, like that of `contagion`, includes the
    susceptibility of its source, and isolation shields from both.
    """

    day: int
    moves: Flows
    """Hazards per person. The target of a departure is NOWHERE."""
    arrivals: Flows
    """People a day. Their source is NOWHERE."""
    contagion: Flows
    """Flow k has the hazard rate[k] * (by_mixed[k] @ people) / N, where mass action leaves N out."""
    by: Floats
    """[flow, state]: how infectious each state is along an edge of the network."""
    by_mixed: Floats
    """The same with the contact matrix in it, for people who mix evenly."""
    layers: Floats | None = None
    """What the weights of each of the network's layers are multiplied by. None stands for 1 throughout."""


@dataclass(frozen=True, eq=False)
class Counter:
    """A running total. A move from a state into another compartment counts with chance[state, compartment]."""

    name: str
    chance: Floats


class Route(NamedTuple):
    """The states of a transition's groups, those among them that it leaves, and by state where it leads."""

    chosen: Flags
    sources: list[int]
    target: Integers


def resolve_rates(
    day: int,
    description: schema.Description,
    model: schema.Model,
    routes: Sequence[Route],
    states: States,
    groups: Groups,
    factors: tuple[Floats, Floats],
    mixing: Floats,
    top: Place,
) -> Rates:
    """The flows, given each state's susceptibility and infectiousness."""
    susceptibility, infectiousness = factors
    moves: list[tuple[int, int, float]] = []
    arrivals: list[tuple[int, int, float]] = []
    contagion: list[tuple[int, int, float]] = []
    by: list[Floats] = []
    for number, (entry, (chosen, sources, target)) in enumerate(zip(model.transitions, routes, strict=True)):
        if entry.rate is None:
            continue
        place = top / "model" / "transitions" / number
        if entry.source is None:
            entrances = np.unique(target[chosen & (states.status == UNVACCINATED)])
            sizes = groups.sizes[states.group[entrances]]
            if not len(entrances):
                raise (place / "groups").error("people arrive unvaccinated. Name a group.", entry.groups)
            shares = sizes / sizes.sum() if sizes.any() else np.full(len(sizes), 1 / len(sizes))
            rate = (place / "rate").number(entry.rate or 0.0, 0, 2e9)
            arrivals += [(NOWHERE, to, rate * share) for to, share in zip(entrances, shares, strict=True)]
            continue
        rate = (place / "rate").number(entry.rate or 0.0, 0, FASTEST)
        if entry.by is None:
            infects = ~states.infected & (entry.target in model.infected)
            moves += [(s, target[s], rate * (susceptibility[s] if infects[s] else 1)) for s in sources]
            continue
        weights = np.zeros(len(states.compartments))
        for name, weight in entry.by.items():
            weights[states.find(name, place / "by")] = (place / "by" / name).number(weight, 0, FASTEST)
        contagion += [(source, target[source], rate * susceptibility[source]) for source in sources]
        by += [weights[states.compartment] * infectiousness] * len(sources)

    for number, campaign in enumerate(description.vaccination):
        rate = (top / "vaccination" / number / "waning_rate").number(campaign.waning_rate, 0, FASTEST)
        lapsed = states.following(states.doses.waned)
        moves += [
            (state, lapsed[state], rate) for state in np.flatnonzero(states.protection == number).tolist()
        ]

    caught, along_edges = Flows.of(contagion), np.array(by).reshape(len(by), len(states))
    mixed = along_edges * mixing[np.ix_(states.group[caught.source], states.group)]
    rates = Rates(day, Flows.of(moves), Flows.of(arrivals), caught, along_edges, mixed)
    if model.clock == "daily":
        _check_chances(rates.moves, states, top / "model" / "transitions")
    return rates


def resolve_routes(model: schema.Model, states: States, top: Place) -> list[Route]:
    """Check the transitions, and find who makes each and where it leads."""
    routes = []
    for number, entry in enumerate(model.transitions):
        place = top / "model" / "transitions" / number
        _check_transition(entry, model, place)
        target = np.full(len(states), NOWHERE, dtype=np.int32)
        if entry.target is not None:
            target = states.in_compartment(states.find(entry.target, place / "to"))
        chosen = states.of_groups(entry.groups, place / "groups")
        sources = np.flatnonzero(chosen & states.of_compartments(entry.source or [], place / "from"))
        routes.append(Route(chosen, sources.tolist(), target))
    return routes


def resolve_stays(
    model: schema.Model, routes: Sequence[Route], load: ViralLoad | None, top: Place
) -> tuple[Stay, ...]:
    """The durations, and the moves at points of the viral load."""
    stays = []
    for number, (entry, route) in enumerate(zip(model.transitions, routes, strict=True)):
        if entry.duration is not None:
            duration = resolve_duration(entry.duration, top / "model" / "transitions" / number / "duration")
        elif entry.at is not None and load is not None:
            entries = [
                other.at for other in model.transitions if other.target in listed(entry.source) and other.at
            ]
            duration = load.time_between(min(entries, key=MILESTONES.index, default=None), entry.at)
        else:
            continue
        stays += [
            Stay(source, int(route.target[source]), duration, number, entry.at) for source in route.sources
        ]
    return tuple(stays)


def resolve_factors(
    groups: Sequence[schema.Group], campaigns: Sequence[schema.Vaccination], states: States, top: Place
) -> tuple[Floats, Floats]:
    """Each state's susceptibility and infectiousness: its group's, times its vaccine's."""

    def factor(key: str) -> Floats:
        of_group, of_dose = np.ones(len(states.groups)), np.ones(len(campaigns) + 1)
        for number, group in enumerate(groups):
            of_group[number] = (top / "groups" / number / key).number(getattr(group, key), 0, 1e3)
        for number, dose in enumerate(campaigns):
            of_dose[number] = (top / "vaccination" / number / key).number(getattr(dose, key), 0, 1e3)
        return of_group[states.group] * of_dose[states.protection]

    return factor("susceptibility"), factor("infectiousness")


def _check_transition(entry: schema.Transition, model: schema.Model, place: Place) -> None:
    for key, names in (("from", entry.source), ("groups", entry.groups)):
        if names == []:
            raise (place / key).error("this names nothing. Give a name, or leave the key out.", names)
    sources = listed(entry.source)
    problem = None
    if not sources and entry.target is None:
        problem = "give `from`, `to` or both."
    elif entry.target in sources:
        problem = "`from` and `to` must differ."
    elif entry.at is not None:
        if model.viral_load is None:
            problem = "`at` names a point of the viral load. Give the model a `viral_load`."
        elif entry.rate is not None or entry.duration is not None or entry.by is not None:
            problem = "`at` takes the place of a `rate` or a `duration`, and goes with no `by`."
        elif not sources or not set(sources) <= set(model.infected):
            problem = "only the infected have a viral load. With `at`, `from` must be among `infected`."
        elif entry.target in model.infected and _can_circle(entry, model):
            problem = "moves with `at` lead round in a circle here, which would take no time. Remove one."
    elif (entry.rate is None) == (entry.duration is None):
        problem = "give either a `rate` or a `duration`."
    elif not sources and (entry.duration is not None or entry.by is not None):
        problem = "with no `from` this is an arrival, which takes a `rate` alone."
    elif entry.duration is not None and entry.by is not None:
        problem = "a transition with `by` takes a `rate`, not a `duration`."
    elif entry.duration is not None and model.clock == "daily":
        problem = "on a daily clock, give a `rate`: the chance of the move on each day."
    elif entry.by is not None:
        away = [name for name in (*sources, *entry.by) if name in model.absent]
        well = [name for name in entry.by if name in model.compartments and name not in model.infected]
        if not entry.by:
            problem = "`by` is empty. Name the compartments that infect, as in by = { I = 1 }."
        elif entry.target is None:
            problem = "a transition with `by` needs a `to`."
        elif away:
            problem = (
                f"{away[0]} is `absent`, so it is in contact with nobody. Take it out of one of the two."
            )
        elif (model.viral_load or model.superspreading is not None) and well:
            problem = (
                f"with a viral load or superspreading, only the infected pass anything on. Remove {well[0]}."
            )
        elif well and entry.target in model.infected:
            problem = f"{well[0]} infects, but is not among the model's `infected`. Add it there."
    if problem:
        raise place.error(problem, entry)


def _can_circle(entry: schema.Transition, model: schema.Model) -> bool:
    reached = {entry.target}
    for _ in model.transitions:
        reached |= {
            other.target for other in model.transitions if other.at and reached & set(listed(other.source))
        }
    return bool(reached & set(listed(entry.source)))


def _check_chances(moves: Flows, states: States, place: Place) -> None:
    total = np.bincount(moves.source, moves.rate, minlength=len(states))
    if total.max() > 1 + 1e-9:
        name = states.compartments[states.compartment[total.argmax()]]
        raise place.error(
            f"on a daily clock rates are chances, and those out of {name} add up to {total.max():.6g}. "
            "Keep the sum at 1 or less."
        )


def resolve_counter(entry: schema.Counter, states: States, place: Place) -> Counter:
    """Check a counter. With no `from`, it counts moves from every compartment outside `to`."""
    inside = states.of_compartments(entry.target, place / "to")
    counted = ~inside if entry.source is None else states.of_compartments(entry.source, place / "from")
    if isinstance(entry.chance, dict):
        chance = np.zeros(len(states))
        for name, value in entry.chance.items():
            chance[states.of_groups(name, place / "chance")] = (place / "chance" / name).chance(value)
    else:
        chance = np.full(len(states), (place / "chance").chance(entry.chance))
    table = np.outer(chance * counted, inside[: len(states.compartments)])
    table[np.arange(len(states)), states.compartment] = 0
    return Counter(entry.name, table)
