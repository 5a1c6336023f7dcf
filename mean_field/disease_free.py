"""The state at which a reproduction number is taken, and the measures that are in force there."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from epispec.model.states import Floats
from epispec.scenario import Scenario
from epispec.standing import check_state, infects, standing_on
from mean_field.priorities import Classes, classes_of, start_by_class
from mean_field.settling import Settling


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
    check_state(at)
    stands, classes = standing_on(scenario, day), classes_of(scenario)
    closed, standing, kept, day, period = (
        stands.past,
        stands.scenario,
        stands.pulses,
        stands.day,
        stands.period,
    )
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
    caught = infects(flows.source, flows.target, standing.states)
    if flows.rate[caught].any():
        caught &= flows.rate > 0
    return bool(people[flows.source[caught]].sum() > 1e-9 * max(float(people.sum()), 1.0))
