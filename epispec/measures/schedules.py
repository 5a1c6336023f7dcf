"""The schedules that have names."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epispec.measures.test_days import Rota
from epispec.model.groups import Groups
from epispec.model.people import People
from epispec.model.states import Flags, Floats, Integers
from epispec.syntax.entries import Place

SCHEDULES = ("random", "same_day", "by_group", "within_groups", "neighbours_apart", "by_strength")
STRETCH = 4
"""With no budget given, `by_strength` shares out the tests of this many rounds in one cycle."""


@dataclass(frozen=True, eq=False)
class Request:
    """What a schedule is made for."""

    turns: int
    frequency: float
    """The mean number of tests a cycle, over the people who take part."""
    people: People
    groups: Groups
    taking_part: Flags | None
    """By person, where it is known before a run that some do not."""
    group_by: str | None
    place: Place


def make_rota(name: str, request: Request) -> Rota:
    """The rota of a named schedule."""
    frequency, turns = request.frequency, request.turns
    if name == "random":
        return Rota(frequency)
    if name == "same_day":
        return Rota(frequency, phases=np.zeros(1, dtype=np.int32))
    if name == "by_strength":
        frequencies = _by_strength(request)
        return Rota(frequencies, labels=np.round(frequencies).astype(np.int32))
    days = max(1, round(turns / frequency)) if frequency else turns
    phases = -(-np.arange(days, dtype=np.int32) * np.int32(turns) // np.int32(days))
    phases = np.minimum(phases, np.int32(turns - 1))
    if name == "neighbours_apart":
        return Rota(frequency, labels=_neighbours_apart(request, days), phases=phases)
    labels, sizes = _group_labels(name, request)
    if name == "within_groups":
        return Rota(frequency, labels, by_model_group=labels is None)
    return Rota(frequency, labels, by_model_group=labels is None, phases=phases[_level(sizes, days)])


def _group_labels(name: str, request: Request) -> tuple[Integers | None, Floats]:
    if request.group_by is None:
        if len(request.groups.names) < 2:
            raise request.place.error("name an attribute in `group_by`, or list [[groups]].", name)
        return None, request.groups.sizes
    labels = request.people.labels(request.group_by, request.place)
    labels[labels < 0] = labels.max() + 1
    return labels, np.bincount(labels, request.taking_part).astype(np.float64)


def _level(sizes: Floats, days: int) -> Integers:
    """A day for each group: the largest first, each on the day with the fewest people so far."""
    day, load = np.zeros(len(sizes), dtype=np.int32), np.zeros(days)
    for group in np.argsort(-sizes, kind="stable"):
        day[group] = load.argmin()
        load[day[group]] += sizes[group]
    return day


def _by_strength(request: Request) -> Floats:
    """Whole numbers of tests in proportion to strength, at most one a turn, by largest remainder."""
    strength = request.people.needs_network(request.place, "testing by strength").strength
    if request.taking_part is not None:
        strength = strength * request.taking_part
    takers = len(strength) if request.taking_part is None else int(request.taking_part.sum())
    budget = min(round(request.frequency * takers), request.turns * int(np.count_nonzero(strength)))
    wanted, full = np.zeros(len(strength)), np.zeros(len(strength), dtype=np.bool_)
    while (rest := strength[~full].sum()) > 0:
        wanted = np.where(full, request.turns, strength * (budget - request.turns * full.sum()) / rest)
        if wanted.max() <= request.turns:
            break
        full |= wanted > request.turns
    wanted = np.minimum(wanted, request.turns)
    tests = np.floor(wanted)
    tests[np.argsort(tests - wanted, kind="stable")[: budget - int(tests.sum())]] += 1
    return tests


def _neighbours_apart(request: Request, days: int) -> Integers:
    """Strongest people first, each on the day with room that has the least weight of their neighbours."""
    network = request.people.needs_network(request.place, "keeping neighbours apart")
    taking_part = np.ones(network.people, np.bool_) if request.taking_part is None else request.taking_part
    weights = network.to_scipy()
    day = np.full(network.people, days, dtype=np.int32)
    load, room = np.zeros(days), -(-int(taking_part.sum()) // days)
    order = np.argsort(-network.strength, kind="stable")
    for person in order[taking_part[order]]:
        row = slice(weights.indptr[person], weights.indptr[person + 1])
        clash = np.bincount(day[weights.indices[row]], weights.data[row], minlength=days + 1)[:days]
        day[person] = np.lexsort((load, clash, load >= room))[0]
        load[day[person]] += 1
    return day % np.int32(days)
