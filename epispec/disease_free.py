"""The state at which a reproduction number is taken, and the measures that are in force there."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from epispec.errors import InputError, suggest
from epispec.measures.pulses import Pulse
from epispec.measures.timing import FOREVER, Timing
from epispec.model.states import Flags, Floats, Integers, States
from epispec.model.transitions import Rates
from epispec.priorities import Classes, classes_of, is_idle, start_by_class
from epispec.scenario import Scenario
from epispec.settling import Settling

LONGEST_PERIOD = 30_000
LATEST_DAY = 1_000_000


@dataclass(frozen=True, eq=False)
class DiseaseFree:
    """A population into which a first case may be brought."""

    by_class: Floats
    """[class, state]: `people`, split as `classes` says. The last class is the newcomers'."""
    classes: Classes
    """People whom every pulse, past or standing, treats alike, with their ranks in `scenario.pulses`."""
    at: Literal["settled", "start"]
    """If settled, nobody is infected, and the uninfected return to `people` after each period.

    At the start, `people` are the literal starting counts. The uninfected are then held still, and measures
    act on the infected only: a pulse's `count` is still shared out among all who are eligible.
    """
    why: str
    """A phrase that says which state this is, and why if it is the fall-back."""
    day: int
    """The day of the original scenario whose measures and rates count."""
    period: int
    """The days after which all measures, network weekdays and any replay repeat."""
    scenario: Scenario
    """With measures and rates as they stand on `day`, for ever, and no infection from outside.

    It has one epoch, and its timings have the start 0 and no end. Its day 0 is a Monday that opens with
    `people`, which is also its `start`. Its `placements` are the original's, and do not give that state.
    """

    @property
    def people(self) -> Floats:
        """Expected people by state."""
        return np.asarray(self.by_class.sum(axis=0))


def disease_free(scenario: Scenario, at: str | None = None, day: int | None = None) -> DiseaseFree:
    """The state that the scenario settles in with no infection or, failing that, its starting state."""
    if at not in (None, "settled", "start"):
        raise InputError(f"at = {at!r}: this is not a known state. {suggest(at, ['settled', 'start'])}")
    day = _day(scenario, day)
    states = scenario.states
    closed = replace(
        scenario,
        epochs=tuple(_no_imports(rates, states) for rates in scenario.epochs if rates.day <= day),
        pulses=tuple(_no_seeding(pulse, states) for pulse in scenario.pulses),
        stays=tuple(stay for stay in scenario.stays if not _infects(stay.source, stay.target, states)),
    )
    classes, kept = classes_of(scenario), _standing_pulses(closed, day)
    standing = _standing(closed, day, kept)
    period = _period(standing)
    people, why = None, "the starting state"
    if at != "start":
        people = _settle(closed, standing, classes, kept, day, period)
        if people is None:
            why += ", since the population grows without end"
        elif not _can_be_infected(standing, people.sum(axis=0)):
            people, why = None, why + ", since nobody could be infected in the state that it settles in"
    settled = people is not None
    if people is None:
        people = start_by_class(scenario, scenario.placements, classes.of_person)
    vars(standing)["start"] = people.sum(axis=0)
    if settled:
        why = "the state that the model settles in with no infection"
    classes = replace(classes, ranks=classes.ranks[:, kept])
    return DiseaseFree(people, classes, "settled" if settled else "start", why, day, period, standing)


def _day(scenario: Scenario, day: int | None) -> int:
    if day is None:
        timings = [entry.timing for entry in scenario.programmes]
        timings += [pulse.timing for pulse in scenario.pulses]
        starts = [*(timing.start for timing in timings), *(tracing.start for tracing in scenario.tracing)]
        day = max([*starts, scenario.epochs[-1].day])
    if isinstance(day, bool) or not isinstance(day, numbers.Real) or not 0 <= day <= LATEST_DAY or day % 1:
        raise InputError(f"day = {day!r}: give a whole number from 0 to {LATEST_DAY:,}.")
    return int(day)


def _infects(source: Integers | int, target: Integers | int, states: States) -> Flags:
    infected = np.append(states.infected, False)  # NOWHERE is the last entry.
    return np.asarray(infected[target] & ~infected[source])


def _no_imports(rates: Rates, states: States) -> Rates:
    moves, arrivals = (
        replace(flows, rate=flows.rate * ~_infects(flows.source, flows.target, states))
        for flows in (rates.moves, rates.arrivals)
    )
    return replace(rates, moves=moves, arrivals=arrivals)


def _no_seeding(pulse: Pulse, states: States) -> Pulse:
    return replace(pulse, eligible=pulse.eligible & (states.infected | ~states.infected[pulse.target]))


def _standing_pulses(scenario: Scenario, day: int) -> list[int]:
    """A pulse that acts only once is part of the past, never a standing measure."""
    return [
        number
        for number, pulse in enumerate(scenario.pulses)
        if pulse.timing.start <= day <= pulse.timing.end
        and pulse.timing.start < pulse.timing.end
        and not is_idle(pulse)
    ]


def _for_ever(timing: Timing) -> Timing:
    return Timing(0, FOREVER, np.roll(timing.pattern, timing.start))


def _standing(scenario: Scenario, day: int, pulses: list[int]) -> Scenario:
    running = np.array([p.timing.start <= day <= p.timing.end for p in scenario.programmes], dtype=np.bool_)
    return replace(
        scenario,
        epochs=(replace(scenario.epochs[-1], day=0),),
        pulses=tuple(replace(p, timing=_for_ever(p.timing)) for p in (scenario.pulses[n] for n in pulses)),
        programmes=tuple(
            replace(programme, timing=_for_ever(programme.timing))
            for programme, runs in zip(scenario.programmes, running, strict=True)
            if runs
        ),
        tracing=tuple(
            replace(tracing, after=tracing.after[running], start=0, end=FOREVER)
            for tracing in scenario.tracing
            if tracing.start <= day <= tracing.end and tracing.after[running].any()
        ),
    )


def _period(standing: Scenario) -> int:
    cycles = [len(pulse.timing.pattern) for pulse in standing.pulses]
    cycles += [len(programme.timing.pattern) for programme in standing.programmes]
    if (network := standing.network) is not None:
        cycles += [7 for layer in network.layers if not all(layer.weekdays)]
        cycles += [] if network.timeline is None else [network.timeline.loop]
    period = math.lcm(*cycles)
    if period > LONGEST_PERIOD:
        raise InputError(
            f"the measures repeat together only after {period:,} days, and a reproduction number needs "
            f"{LONGEST_PERIOD:,} or fewer. Give them cycles (`every`) that divide one another."
        )
    return period


def _settle(
    closed: Scenario, standing: Scenario, classes: Classes, kept: list[int], day: int, period: int
) -> Floats | None:
    """Follow the scenario through `day`, and the standing measures from there to their limit."""
    states = closed.states
    well = tuple(entry for entry in closed.placements if not states.infected[entry.compartment])
    people = start_by_class(closed, well, classes.of_person) * ~states.infected
    past = Settling(closed, classes)
    if past.is_still:
        return people
    people = past.run(people, 0, day + 1)
    future = Settling(standing, replace(classes, ranks=classes.ranks[:, kept]))
    return future.limit(future.run(people, day + 1, -(-(day + 1) // period) * period), period)


def _can_be_infected(standing: Scenario, people: Floats) -> bool:
    """Whether anyone is open to infection. A rate of 0 for all counts as open: R is then 0 either way."""
    flows = standing.epochs[0].contagion
    infects = _infects(flows.source, flows.target, standing.states)
    if flows.rate[infects].any():
        infects &= flows.rate > 0
    return bool(people[flows.source[infects]].sum() > 1e-9 * max(float(people.sum()), 1.0))
