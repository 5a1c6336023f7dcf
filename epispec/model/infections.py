"""What is drawn for each infection: a viral load, its infectiousness and symptoms."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epispec import schema
from epispec.errors import warn
from epispec.model.distributions import Distribution, resolve_distribution
from epispec.model.durations import SHORTEST, Duration
from epispec.model.states import Flags, States
from epispec.syntax.entries import Place

MILESTONES = ("rise", "peak", "clearance")


@dataclass(frozen=True)
class ViralLoad:
    """A triangle in log10 copies a ml: at `floor` after `latent` days, at `peak` after `rise` more, and at
    `floor` again after `fall` more. It lasts while the person is infected, and outside it there is no virus.

    Every `by` is multiplied by max(load - infectious_above, 0) / mean_infectiousness, whose integral over
    time has the mean 1. So with even mixing, the rate of infection is R0.
    """

    floor: float
    infectious_above: float
    latent: Distribution
    rise: Distribution
    peak: Distribution
    fall: Distribution
    onset: Distribution | None
    """Days from the peak. An onset before the infection is put at the infection."""

    @cached_property
    def mean_infectiousness(self) -> float:
        """The mean area of the triangle's part above the threshold."""
        peaks, weights = self.peak.nodes
        above = np.maximum(peaks - self.infectious_above, 0)
        area = above**2 / (2 * np.maximum(peaks - self.floor, 1e-300))
        return float(area @ weights) * (self.rise.mean + self.fall.mean)

    def time_between(self, first: str | None, last: str) -> Duration:
        """A gamma with the mean and sd of the time from one milestone, or the infection, to a later one."""
        phases = (self.latent, self.rise, self.fall)[: MILESTONES.index(last) + 1]
        phases = phases[0 if first is None else MILESTONES.index(first) + 1 :]
        mean = max(sum(phase.mean for phase in phases), SHORTEST)
        sd = math.sqrt(sum(phase.variance for phase in phases))
        return (
            Duration("gamma", mean, sd, (mean / sd) ** 2)
            if sd > mean / 1000
            else Duration("fixed", mean, 0.0)
        )


@dataclass(frozen=True, eq=False)
class Symptoms:
    """An infection has symptoms with the chance `share`, and has one onset at most."""

    share: float
    on: Flags | None
    """By state: the onset is the first entry into one of these. If None, the viral load gives it."""
    stay_home: float
    """The chance that someone with symptoms is isolated from the moment of onset."""
    days: int | None
    """How many starts of a day they spend at home. If None, all on which they are still infected."""


def resolve_viral_load(model: schema.Model, place: Place) -> ViralLoad | None:
    """Check a model's viral load."""
    entry, here = model.viral_load, place / "viral_load"
    if entry is None:
        return None
    if model.clock == "daily":
        raise here.error('a viral load runs in continuous time. Remove clock = "daily".')
    if model.infectiousness is not None:
        raise here.error("a viral load gives the infectiousness over time. Remove `infectiousness`.")
    floor = (here / "floor").number(entry.floor, -20, 20)
    load = ViralLoad(
        floor=floor,
        infectious_above=(here / "infectious_above").number(entry.infectious_above, floor, 20),
        latent=resolve_distribution(entry.latent, 0, here / "latent"),
        rise=resolve_distribution(entry.rise, 0, here / "rise"),
        peak=resolve_distribution(entry.peak, floor, here / "peak"),
        fall=resolve_distribution(entry.fall, 0, here / "fall"),
        onset=None if entry.onset is None else resolve_distribution(entry.onset, -math.inf, here / "onset"),
    )
    if load.peak.mean > 20:
        raise (here / "peak").error("loads are in log10 copies a ml: write 6 for a million.", entry.peak)
    if load.mean_infectiousness < 1e-6:
        raise here.error(
            "next to nobody's load ever passes `infectious_above`. Lower it, or raise the `peak`."
        )
    for number, transition in enumerate(model.transitions):
        names = [transition.source] if isinstance(transition.source, str) else transition.source or []
        ends = set(names) & set(model.infected) and transition.target not in model.infected
        if ends and transition.at is None and not any(other.at == "clearance" for other in model.transitions):
            warn(
                f"{place / 'transitions' / number} ends infections whatever their viral load, which cuts some short, "
                'so R0 is less than the rate of infection. To let the load end them, write at = "clearance".'
            )
            break
    return load


def resolve_superspreading(model: schema.Model, load: ViralLoad | None, place: Place) -> float | None:
    """The shape of the gamma of mean 1 that multiplies each infection's infectiousness."""
    if model.superspreading is None:
        return None
    if load is not None and load.peak.low < load.peak.high:
        warn(
            f"{place / 'superspreading'}: viral loads already differ between people, and this comes on top. "
            "A published k includes both, so it would count that part twice."
        )
    return (place / "superspreading").number(model.superspreading, 0.01, 1e6)


def resolve_symptoms(
    entry: schema.Symptoms | None, load: ViralLoad | None, states: States, place: Place
) -> Symptoms | None:
    """Check the symptoms."""
    if entry is None:
        return None
    on = None if entry.on is None else states.of_compartments(entry.on, place / "on")
    if on is None and (load is None or load.onset is None):
        raise place.error(
            'say when they begin: on = "I" names a compartment, or a viral load gives an `onset`.'
        )
    if on is not None and (not on.any() or (on & ~states.infected).any()):
        raise (place / "on").error("name compartments that are among the model's `infected`.", entry.on)
    return Symptoms(
        share=(place / "share").chance(entry.share),
        on=on,
        stay_home=(place / "stay_home").chance(entry.stay_home),
        days=None if entry.days is None else (place / "days").whole(entry.days, 1, 1_000_000),
    )
