"""What follows a positive test beyond the person: tracing, and how far isolation leaks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epispec import schema
from epispec.errors import warn
from epispec.measures.timing import LONGEST_CYCLE, resolve_span
from epispec.model.people import People
from epispec.model.states import Flags, Floats, Integers, States, listed
from epispec.networks.groups import layer_named_as, overlapping
from epispec.syntax.entries import Place


@dataclass(frozen=True, eq=False)
class Tracing:
    """`delay` days after a positive result, each contact or group member is reached with `chance`."""

    name: str
    contacts: bool
    """Whether it follows the network's edges. Otherwise it takes the positive's whole group."""
    labels: Integers | None
    """By person, where groups come from an attribute, with -1 for none. Otherwise they are the model's."""
    layers: Flags
    min_weight: float
    after: Flags
    """By programme: whose positives set it off."""
    chance: float
    delay: int
    test: bool
    """Whether those reached are tested, by the programme that found the positive, and before quarantine."""
    quarantine_days: int
    start: int
    end: int
    cases: int = 1
    within: int = 7
    """A group is traced on a positive result that makes `cases` people with one in its last `within` days."""
    exempt: Flags | None = None
    """By state, as it stands when they would be reached."""


@dataclass(frozen=True, eq=False)
class Leak:
    """What each isolated party multiplies the hazard of a contact by."""

    layers: Floats
    mixed: float
    """For even mixing, and for infection from outside."""


def _layers(names: schema.Names, people: People, place: Place) -> Flags:
    known = [layer.name for layer in people.needs_network(place, "naming layers").layers]
    return np.isin(np.arange(len(known)), [place.index(name, known, "layer") for name in listed(names)])


def _layer_of_overlapping_groups(entry: schema.Tracing, people: People, place: Place) -> str | None:
    """Those who share any of a person's courses are that person's contacts in the roster's layer of courses."""
    if entry.group_by is None or people.network is None or "cases" in entry.model_fields_set:
        return None
    column = people.attribute(entry.group_by, place)
    return layer_named_as(people.network, str(column.name)) if overlapping(people.network, column) else None


def resolve_tracing(
    entry: schema.Tracing, programmes: Sequence[str], states: States, people: People, place: Place
) -> Tracing:
    """Check a reactive measure."""
    contacts = entry.who == "contacts"
    if contacts and entry.group_by is not None:
        raise place.error('`group_by` goes with who = "group".', entry)
    if contacts and {"cases", "within"} & entry.model_fields_set:
        raise place.error('`cases` and `within` go with who = "group".', entry)
    if "within" in entry.model_fields_set and "cases" not in entry.model_fields_set:
        raise place.error(
            "`within` goes with `cases`, the number that a group must have in so many days.", entry
        )
    if not contacts and {"layers", "min_weight"} & entry.model_fields_set:
        raise place.error('`layers` and `min_weight` go with who = "contacts".', entry)
    if not contacts and entry.group_by is None and len(states.groups) < 2:
        raise place.error("name an attribute in `group_by`, or list [[groups]].", entry)
    if layer := _layer_of_overlapping_groups(entry, people, place / "group_by"):
        entry, contacts = entry.model_copy(update={"group_by": None, "layers": layer}), True
    layers = np.ones(1 if people.network is None else len(people.network.layers), dtype=np.bool_)
    after = [(place / "after").index(name, programmes, "programme") for name in listed(entry.after)]
    start, end = resolve_span(entry.start, entry.end, place)
    tracing = Tracing(
        name=f"tracing #{int(place.path[-1]) + 1}",
        contacts=contacts,
        labels=None if entry.group_by is None else people.labels(entry.group_by, place / "group_by"),
        layers=layers if entry.layers is None else _layers(entry.layers, people, place / "layers"),
        min_weight=(place / "min_weight").number(entry.min_weight),
        after=np.isin(np.arange(len(programmes)), after) | (entry.after is None),
        chance=(place / "chance").chance(entry.chance),
        delay=(place / "delay").whole(entry.delay, 0, LONGEST_CYCLE),
        test=entry.test,
        quarantine_days=(place / "quarantine_days").whole(entry.quarantine_days, 0, 1_000_000),
        start=start,
        end=end,
        cases=(place / "cases").whole(entry.cases, 1, 1000),
        within=(place / "within").whole(entry.within, 1, 1_000_000),
        exempt=states.of_groups(entry.exempt, place / "exempt", or_compartments=True)
        if entry.exempt
        else None,
    )
    reasons = {
        "there is no [[testing]] to find a positive": not tracing.after.any(),
        "with no [network], people have no contacts to trace": contacts and people.network is None,
        "nothing happens to those reached; give `quarantine_days` or test = true": not tracing.test
        and not tracing.quarantine_days,
        "its chance is 0": tracing.chance == 0,
    }
    for reason in [reason for reason, holds in reasons.items() if holds][:1]:
        warn(f"{place} can have no effect: {reason}.")
    return tracing


def resolve_leak(entry: schema.Isolation, people: People, place: Place) -> Leak:
    """The leak is in the layers named, or else in the layer "home", or where there is none in all contacts."""
    leak = (place / "leak").chance(entry.leak)
    known = ["contacts"] if people.network is None else [layer.name for layer in people.network.layers]
    names = entry.layers if entry.layers is not None or "home" not in known else "home"
    if names is None:
        return Leak(np.full(len(known), leak), leak)
    return Leak(np.where(_layers(names, people, place / "layers"), leak, 0.0), 0.0)
