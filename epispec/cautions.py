"""Warnings about scenarios that can be run, but do not do what they seem to."""

from __future__ import annotations

import numpy as np

from epispec.errors import warn
from epispec.measures.pulses import Pulse
from epispec.measures.test_days import Rota
from epispec.measures.testing import Programme, why_idle
from epispec.model.initial import EXTRA
from epispec.model.triggers import NO_TRIGGER
from epispec.scenario import TOTALS, Scenario
from epispec.syntax.conditions import Condition
from epispec.syntax.entries import Place


def caution(scenario: Scenario, top: Place) -> None:
    """Give every warning that applies."""
    closed = not len(scenario.epochs[0].arrivals) and all(entry.way != EXTRA for entry in scenario.placements)
    for number, programme in enumerate(scenario.programmes):
        traced = any(tracing.after[number] for tracing in scenario.tracing)
        if reason := why_idle(programme, scenario.days, traced=traced):
            warn(f"{top / 'testing' / number} can have no effect: {reason}.")
        elif (untested := _never_due(programme)) >= 1:
            warn(
                f"{top / 'testing' / number}: {untested:,.0f} of {programme.takers:,.0f} people are never tested in a "
                'run, as each round goes to the same people. To go round everyone, give schedule = "rotating". '
                "Rankings go round by themselves."
            )
    for pulse in scenario.pulses:
        if pulse.timing.start >= scenario.days and not pulse.is_countdown:
            warn(
                f"{top}: {pulse.name} can have no effect: it starts on or after the last day, {scenario.days}."
            )
    for trigger in scenario.triggers:
        for condition in trigger.conditions:
            for name in _always_nought(scenario, condition):
                warn(
                    f'{top}: {trigger.name} reads {name} in "{condition.text}", but no measure of the scenario '
                    "adds to that, so it stays 0 unless a Mesa model acts by hand."
                )
    campaigns = [pulse for pulse in scenario.pulses if pulse.is_dose]
    for number in range(len(campaigns)):
        if reason := _why_nobody_is_due(scenario, campaigns, number, closed=closed):
            warn(f"{top / 'vaccination' / number} can reach nobody: {reason}.")
    if (
        scenario.source.description.mixing
        and scenario.contacts
        and not scenario.contacts.mixed_share
        and closed
    ):
        warn(f"{top / 'mixing'} can have no effect: on a network it shapes the `mixed_share`, which is 0.")
    if scenario.source.rates_for is not None:
        people, entries = scenario.source.rates_for
        kept = all(scenario.source.description.parameters[name] == entry for name, entry in entries.items())
        if kept and not 0.8 < scenario.population / people < 1.25:
            warn(
                f"{top}: this model infects by mass action, with rates made for {people:,.0f} people, and there are "
                f"{scenario.population:,}. To keep R, multiply {' and '.join(entries)} by "
                f"{people / scenario.population:.6g}."
            )


def _always_nought(scenario: Scenario, condition: Condition) -> list[str]:
    idle = set() if scenario.programmes else {"tests", "positives", "false_positives", *scenario.extras[-2:]}
    if not any(pulse.is_dose for pulse in scenario.pulses):
        idle.add("doses")
    names = (*scenario.compartments, *TOTALS, *scenario.extras)
    return [names[column] for column in condition.columns if names[column] in idle]


def _never_due(programme: Programme) -> float:
    rota = programme.schedule
    if not isinstance(rota, Rota) or programme.chosen_by or np.ndim(rota.frequency):
        return 0.0
    return programme.takers * max(0.0, 1 - float(rota.frequency))


def _why_nobody_is_due(
    scenario: Scenario, campaigns: list[Pulse], number: int, *, closed: bool
) -> str | None:
    doses, campaign = scenario.states.doses, campaigns[number]
    if campaign.timing.trigger != NO_TRIGGER:
        return None
    if earlier := doses.follows[number]:
        if campaign.timing.end < min(
            campaigns[other].timing.start + doses.delays[other] for other in earlier
        ):
            return "it is over before anyone has had the earlier dose and waited out its `delay`"
        return None
    if doses.again[number] or not closed:
        return None
    for other, first in enumerate(campaigns):
        covers = first.rank is None and not (campaign.eligible & ~first.eligible).any()
        if other == number or not covers or first.by_day is not None:
            continue
        days = range(first.timing.start, min(first.timing.end + 1, campaign.timing.start + (other < number)))
        rounds = sum(first.timing.turn(day) == 0 for day in days[:10_000])
        if rounds and (first.share == 1 or rounds * (first.count or 0) >= scenario.population):
            return (
                f"it is for the unvaccinated, and {first.name} has dosed everyone by then. For a further dose, "
                f'give after = "{first.name}"'
            )
    return None
