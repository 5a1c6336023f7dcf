"""Contagion by even mixing: of newcomers with everyone, and of the network's people in `mixed_share`."""

from __future__ import annotations

import numpy as np

from epispec.model.initial import EXTRA
from epispec.model.states import Floats
from epispec.model.transitions import Rates
from epispec.scenario import Scenario
from mean_field.network.course import Course


def has_newcomers(scenario: Scenario) -> bool:
    """Whether anyone is ever there who is not in the network."""
    arriving = len(scenario.epochs[0].arrivals) > 0 and (
        scenario.rates_are_triggered or any(rates.arrivals.rate.any() for rates in scenario.epochs)
    )
    return arriving or any(entry.way == EXTRA and entry.amount for entry in scenario.placements)


def mixes_evenly(scenario: Scenario) -> bool:
    """Whether there is any contact off the edges."""
    return has_newcomers(scenario) or bool(scenario.contacts and scenario.contacts.mixed_share)


def scales(scenario: Scenario, present: float) -> tuple[float, Floats]:
    """The factor on an edge's weight, and that on `by_mixed` as [to, from], with newcomers last."""
    contacts = scenario.contacts
    assert contacts is not None
    even = np.array([[contacts.mixed_share, 1], [1, 1]]) * contacts.even_scale
    if scenario.mass_action:
        return contacts.edge_scale * scenario.population, even
    present = max(present, 1e-12)
    left_for_edges = 1.0 if contacts.per_edge else min(1.0, scenario.population / present)
    return contacts.edge_scale * left_for_edges, even / present


def shielding(course: Course) -> Floats:
    """By row: the share of even contacts that is kept."""
    return np.where(course.isolated, course.scenario.leak.mixed, 1.0)


def even_hazards(course: Course, rates: Rates, time: float, people: Floats) -> Floats:
    """The hazard of each of the course's catches, as [catch, kind], given people by [row, kind]."""
    scenario, shield = course.scenario, shielding(course)
    even = scales(scenario, float(course.by_row(~scenario.states.absent) @ people.sum(axis=1)))[1]
    force = (
        course.by_row(rates.by_mixed) @ (people * (shield * course.infectiousness(time))[:, None]) @ even.T
    )
    flows, sources = [link.flow for link in course.catches], [link.source for link in course.catches]
    each = rates.contagion.rate[flows] * shield[sources] * [link.weight for link in course.catches]
    return np.asarray(force[flows] * each[:, None])
