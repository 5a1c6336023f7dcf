"""The well-mixed twin: ODEs between the days on which something acts, or the map of a daily clock."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from epispec.errors import InputError, suggest
from epispec.mechanisms import caveats
from epispec.model.states import Floats
from epispec.scenario import Scenario
from mean_field.priorities import MOST_RANKS
from mean_field.solution import Solution
from mean_field.well_mixed.cells import Cells
from mean_field.well_mixed.flow import Flow
from mean_field.well_mixed.impulses import Impulses
from mean_field.well_mixed.integration import Integrator
from mean_field.well_mixed.occupied import Occupied
from mean_field.well_mixed.test_status import result_delay

CLOSURE = "well_mixed"
_MOST_VALUES = 4_000_000
"""A stretch is cut so that its rows hold no more numbers than this."""


def solve(scenario: Scenario, form: str | None = None) -> Solution:
    """The expected course. With form = "ode", a daily clock's map F becomes y' = F(y) - y."""
    if form not in (None, "ode", "map"):
        raise InputError(f"form = {form!r}: this is not a known form. {suggest(form, ['ode', 'map'])}")
    if form == "map" and not scenario.daily:
        raise InputError(
            'form = "map" is for a model with clock = "daily". This one runs in continuous time.'
        )
    cells = Cells(scenario, scenario.days)
    people, tails, isolated = [], [], []
    for rows in _course(cells, as_ode=form == "ode"):
        people.append(cells.by_state(rows))
        tails.append(rows[:, cells.count :].copy())
        isolated.append(rows[:, : cells.count] @ cells.isolated)
    totals = _totals(cells, np.concatenate(tails)) | {"isolated": np.maximum(np.concatenate(isolated), 0)}
    told = caveats(scenario, "well_mixed")
    notes = [*cells.notes, *told.notes, *approximations(scenario)]
    if scenario.daily and form == "ode":
        notes.append("This is the ODE form of a daily model: y' = F(y) - y, where F is the map of one day.")
    return Solution(np.maximum(np.concatenate(people), 0), totals, CLOSURE, tuple(notes), told.left_out)


def one_day(flow: Flow, impulses: Impulses, day: int, vector: Floats) -> Floats:
    """The map of a daily clock. Its force of infection is that of the day's opening state."""
    force, vector = flow.force(0.0, vector), vector.copy()
    impulses.open(day, vector)
    vector += flow.daily_change(vector, force)
    impulses.close(vector)
    return vector


def _course(cells: Cells, *, as_ode: bool) -> Iterator[Floats]:
    """The vector on each day, a few rows at a time."""
    scenario, impulses = cells.scenario, Impulses(cells)
    vector = cells.vector(cells.kinds.start())
    yield vector[None]
    stops = impulses.stops(scenario.days)
    ends = [min(rates.day, scenario.days) for rates in scenario.epochs[1:]] + [scenario.days]
    for rates, end in zip(scenario.epochs, ends, strict=True):
        if rates.day >= end:
            break
        flow = Flow(cells, rates)
        if scenario.daily:
            rows = _daily_ode if as_ode else _daily
            for vector in rows(flow, impulses, range(rates.day, end), vector):  # noqa: B020
                yield vector[None]
            continue
        integrator = Occupied(flow)
        cuts = stops[rates.day : end].copy()
        cuts[:: max(1, _MOST_VALUES // cells.size)] = True
        for first, last in pairwise([*(rates.day + np.flatnonzero(cuts)).tolist(), end]):
            vector = vector.copy()
            if stops[first]:
                impulses.open(first, vector)
            stretch = integrator.follow(vector, np.arange(1.0, last - first + 1))
            impulses.close(vector := stretch[-1])
            yield stretch


def _daily(flow: Flow, impulses: Impulses, days: range, vector: Floats) -> Iterator[Floats]:
    for day in days:
        yield (vector := one_day(flow, impulses, day, vector))


def _daily_ode(flow: Flow, impulses: Impulses, days: range, vector: Floats) -> Iterator[Floats]:
    def change(day: int, time: float, vector: Floats) -> Floats:
        return one_day(flow, impulses, day, vector) - vector

    for day in days:
        yield (vector := Integrator(partial(change, day)).follow(vector, np.ones(1))[0])


def _totals(cells: Cells, tails: Floats) -> dict[str, Floats]:
    scenario, days = cells.scenario, len(tails)
    totals = {name: np.zeros(days) for name in ("infections", "tests", *scenario.extras)}
    for name, place in cells.total.items():
        column = np.maximum(tails[:, place - cells.count], 0)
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
    if (scenario.leak.layers != scenario.leak.mixed).any():
        notes.append("The leak of isolation is averaged over the layers.")
    if any(pulse.rank is not None and pulse.rank.max() >= MOST_RANKS for pulse in scenario.pulses):
        notes.append(f"A long order of priority is cut into {MOST_RANKS} bands.")
    return notes
