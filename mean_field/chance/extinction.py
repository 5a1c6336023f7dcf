"""The chance that the line of the starting cases ends without an outbreak, where people mix evenly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epispec.scenario import Scenario
from mean_field.chance.branching import branching
from mean_field.chance.head_start import HeadStart
from mean_field.chance.scaling import scaled


@dataclass(frozen=True)
class Extinction:
    """`doubts` are the reasons why it may not be the share of runs that die out, in sentences."""

    value: float
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def extinction(scenario: Scenario) -> Extinction:
    """The chance that the branching process dies out or, where its growth is cut short, stays small."""
    early = branching(scaled(scenario, transmission=1.0, imports=0.0))
    growth, size = early.growth, max(scenario.outbreak_size, 1)
    if growth.slow:
        days = len(growth.infections) - 1
        so_far = (
            f"Cases grow so slowly that {days:,} days do not show which lines last. This is the chance that the "
            "line has ended by then, and more will end later. Raise `days` to follow it further."
        )
        return Extinction(1 - float(early.lines.survival[0]), (so_far,))
    if not growth.decided:
        if growth.infections[-1] < size / 2:
            return Extinction(1.0)
        many = (
            f"Cases do not multiply, so every line ends. But about {growth.infections[-1]:,.0f} infections "
            f"come first, and a run counts as having taken off at {size:,.0f}."
        )
        return Extinction(1.0, (many,))
    if growth.lasts:
        return Extinction(1 - float(early.lines.survival[0]))
    head_start = HeadStart(early.lines)
    small = float(head_start.below(np.array([size / head_start.total]))[0])
    cut_short = (
        "Growth is cut short by a change of rates, a measure or a lack of susceptibles, so an outbreak is taken "
        f"to be {size:,.0f} infections or more. That chance is rough: check it with the agents."
    )
    return Extinction(head_start.extinct + small, (cut_short,) if growth.infections[-1] < 30 * size else ())
