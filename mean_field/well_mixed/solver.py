"""The well-mixed twin: ODEs between the days on which something acts, or the map of a daily clock."""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np

from epispec.errors import InputError, suggest
from epispec.mechanisms import caveats
from epispec.memory import as_bytes, free_memory
from epispec.model.states import Floats
from epispec.scenario import Scenario
from mean_field.priorities import MOST_RANKS
from mean_field.solution import Solution
from mean_field.well_mixed.cells import Cells
from mean_field.well_mixed.cohorts import has_newcomers
from mean_field.well_mixed.equations import Equations
from mean_field.well_mixed.impulses import Impulses
from mean_field.well_mixed.integration import Integrator
from mean_field.well_mixed.reuse import cells_of
from mean_field.well_mixed.test_status import result_delay

CLOSURE = "well_mixed"
_COPIES = 5
"""How many times over the course is held, by the time it is a frame or a table."""


def solve(scenario: Scenario, form: str | None = None, start: Floats | None = None) -> Solution:
    """The expected course, from the scenario's start or from people[kind, state].

    With form = "ode", a daily clock's map F becomes y' = F(y) - y.
    """
    if form not in (None, "ode", "map"):
        raise InputError(f"form = {form!r}: this is not a known form. {suggest(form, ['ode', 'map'])}")
    if form == "map" and not scenario.daily:
        raise InputError(
            'form = "map" is for a model with clock = "daily". This one runs in continuous time.'
        )
    _check_memory(scenario)
    cells, states = cells_of(scenario, scenario.days), len(scenario.states)
    course = _course(cells, cells.kinds.start() if start is None else start, as_ode=form == "ode")
    np.maximum(course, 0, out=course)
    totals = _totals(cells, course[:, states:-1]) | {"isolated": course[:, -1]}
    told = caveats(scenario, "well_mixed")
    notes = [*cells.notes, *told.notes, *approximations(scenario)]
    if scenario.daily and form == "ode":
        notes.append("This is the ODE form of a daily model: y' = F(y) - y, where F is the map of one day.")
    return Solution(course[:, :states], totals, CLOSURE, tuple(notes), told.left_out)


def _check_memory(scenario: Scenario) -> None:
    needed = 8 * _COPIES * (scenario.days + 1) * len(scenario.states)
    if needed > 1e7 and needed > (free := free_memory(needed))[0]:
        raise InputError(
            f"the course of {len(scenario.states):,} states over {scenario.days:,} days needs about "
            f"{as_bytes(needed)}, and {as_bytes(free[0])} is free {free[1]}. Give fewer `days`, or fewer "
            "compartments or groups."
        )


def _course(cells: Cells, start: Floats, *, as_ode: bool) -> Floats:
    """By day: people by state, the totals, and how many are isolated."""
    scenario, impulses, equations = cells.scenario, Impulses(cells), Equations(cells)
    course = np.empty((scenario.days + 1, len(scenario.states) + len(cells.total) + 1))
    vector = cells.vector(start)
    equations.record_in(course)
    equations.record(vector, 0)
    changes = {rates.day: rates for rates in scenario.epochs[1:] if rates.day < scenario.days}
    stops = set(np.flatnonzero(impulses.stops(scenario.days) | scenario.daily).tolist())
    for first, last in pairwise(sorted({0, *stops, *changes, scenario.days})):
        if first in changes:
            equations.set_rates(changes[first])
        if not scenario.daily:
            if first in stops:
                impulses.open(first, vector)
            equations.pass_days(vector, first, last)
            impulses.close(vector)
        elif as_ode:
            vector[:] = Integrator(partial(_daily_change, equations, impulses, first)).follow(
                vector, np.ones(1)
            )[0]
        else:
            equations.daily_map(impulses, first, vector)
        equations.record(vector, last)
    return course


def _daily_change(equations: Equations, impulses: Impulses, day: int, time: float, vector: Floats) -> Floats:
    equations.daily_map(impulses, day, after := vector.copy())
    return after - vector


def _totals(cells: Cells, tails: Floats) -> dict[str, Floats]:
    scenario, days = cells.scenario, len(tails)
    totals = {name: np.zeros(days) for name in ("infections", "tests", *scenario.extras)}
    for name, place in cells.total.items():
        column = tails[:, place - cells.count]
        if isinstance(name, tuple):
            delay = min(result_delay(scenario.programmes[name[1]]), days)
            totals[name[0]][delay:] += column[: days - delay]
        else:
            totals[str(name)] = column
    return totals


def approximations(scenario: Scenario) -> list[str]:
    """What even mixing makes of a network's layers and of orders of priority."""
    if scenario.network is None:
        return []
    notes = []
    if scenario.contacts is not None and scenario.contacts.per_edge and has_newcomers(scenario):
        notes.append(
            "Newcomers thin out everyone's contacts here, though they do not weaken an edge of the network."
        )
    if (scenario.leak.layers != scenario.leak.mixed).any():
        notes.append("The leak of isolation is averaged over the layers.")
    if any(pulse.rank is not None and pulse.rank.max() >= MOST_RANKS for pulse in scenario.pulses):
        notes.append(f"A long order of priority is cut into {MOST_RANKS} bands.")
    return notes
