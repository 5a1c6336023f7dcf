"""When protection wanes so fast that the network R, which holds each neighbour's susceptibility still, is too low."""

from __future__ import annotations

import numpy as np

from epispec.model.states import NOWHERE
from epispec.standing import infects
from mean_field.disease_free import DiseaseFree

TOO_FAST = 0.01
"""A day. R is too low by about twice this rate in an illness of a week that often infects a neighbour."""


def renewal_rate(free: DiseaseFree) -> float:
    """The susceptibility that the uninfected gain in a day, as a share of all that they have."""
    scenario, people = free.scenario, free.people
    states, rates = scenario.states, scenario.epochs[0]
    caught = rates.contagion.rate * infects(rates.contagion.source, rates.contagion.target, states)
    level = np.bincount(rates.contagion.source, caught, len(states))
    flows = [*zip(rates.moves.source, rates.moves.target, rates.moves.rate, strict=True)]
    flows += [(stay.source, stay.target, 1 / max(stay.duration.mean, 1.0)) for stay in scenario.stays]
    for pulse in scenario.pulses:
        share = pulse.share or min(1.0, (pulse.count or 0.0) / max(float(people @ pulse.eligible), 1.0))
        rate = share * np.mean(pulse.timing.pattern == 0)
        flows += [(state, pulse.target[state], rate) for state in np.flatnonzero(pulse.eligible)]
    gained = sum(
        people[source] * rate * max(level[target] - level[source], 0)
        for source, target, rate in flows
        if target != NOWHERE
    )
    return float(gained / (people @ level)) if free.at == "settled" and people @ level else 0.0
