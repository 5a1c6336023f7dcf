"""From a description to a scenario: every entry is checked, and every expression becomes a number."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

from epispec import schema
from epispec.errors import warn
from epispec.measures.pulses import resolve_pulse, resolve_vaccination
from epispec.measures.testing import resolve_programme, why_idle
from epispec.measures.tracing import resolve_leak, resolve_tracing
from epispec.model.changes import resolve_changes
from epispec.model.durations import resolve_curve
from epispec.model.groups import mixing_weights, resolve_groups, with_defaults
from epispec.model.initial import EXTRA, resolve_initial
from epispec.model.people import People
from epispec.model.states import MOST_STATES, States
from epispec.model.transitions import resolve_counter, resolve_factors, resolve_rates
from epispec.networks.mixing import read_mixing
from epispec.networks.network import Contacts
from epispec.networks.section import build_contacts
from epispec.scenario import EXTRAS, TOTALS, Scenario, Source
from epispec.syntax.entries import Place
from epispec.syntax.expressions import is_name
from epispec.syntax.parameters import Parameters
from epispec.syntax.shape import misplaced

LONGEST_RUN = 1_000_000
MOST_MEASURES = 60
_RESERVED = ("run", "day", "group", "vaccine", *TOTALS, *EXTRAS)
_OUTCOMES = ("peak", "peak_day", "took_off", "died_out", "first_detection")


def resolve(source: Source) -> Scenario:
    """Check a description and work it out."""
    description, model = source.description, source.description.model
    assert not isinstance(model, str), "built-in models are merged in on loading"
    top, contacts = _parameters(source)
    people = People(int(top.parameters["population"]), contacts.network if contacts else None)
    for key in ("testing", "tracing", "pulses", "vaccination"):
        if len(getattr(description, key)) > MOST_MEASURES:
            raise (top / key).error(f"there may be at most {MOST_MEASURES}. Let one repeat with `every`.")

    mixing = read_mixing(description.mixing, top / "mixing", source.cache) if description.mixing else None
    listed_groups = with_defaults(description.groups, mixing, top)
    groups = resolve_groups(listed_groups, people, top / "groups")
    states = _states(model, groups.names, description.vaccination, top)
    weights = mixing_weights(mixing, groups, top / "mixing")

    epochs = []
    for day, place in [(0, top), *resolve_changes(description, model, top)]:
        factors = resolve_factors(listed_groups, description.vaccination, states, place)
        epochs.append(resolve_rates(day, description, model, states, groups, factors, weights, place))
    programmes = tuple(
        resolve_programme(entry, states, groups, people, top / "testing" / number, source.cache)
        for number, entry in enumerate(description.testing)
    )
    names = _distinct([programme.name for programme in programmes], top / "testing")
    pulses = [resolve_pulse(p, states, people, top / "pulses" / n) for n, p in enumerate(description.pulses)]
    for number, campaign in enumerate(description.vaccination):
        pulses.append(resolve_vaccination(campaign, number, states, people, top / "vaccination" / number))
    size = description.outbreak_size
    scenario = Scenario(
        title=description.title or source.origin,
        days=int(top.parameters["days"]),
        parameters={name: top.parameters[name] for name in description.parameters},
        states=states,
        people=people,
        groups=groups,
        placements=resolve_initial(description.initial, states, groups, people, top / "initial"),
        contacts=contacts,
        epochs=tuple({rates.day: rates for rates, _ in epochs}.values()),
        stays=epochs[0][1],
        infectiousness=resolve_curve(model.infectiousness, top / "model" / "infectiousness"),
        mass_action=model.mass_action,
        daily=model.clock == "daily",
        counters=tuple(
            resolve_counter(entry, states, top / "model" / "counters" / number)
            for number, entry in enumerate(model.counters)
        ),
        pulses=tuple(pulses),
        programmes=programmes,
        tracing=tuple(
            resolve_tracing(entry, names, states, people, top / "tracing" / number)
            for number, entry in enumerate(description.tracing)
        ),
        leak=resolve_leak(description.isolation, people, top / "isolation"),
        # Outbreaks that fail stay below the order of N^(2/3), even at the threshold itself.
        outbreak_size=min(people.count / 10, people.count ** (2 / 3))
        if size is None
        else (top / "outbreak_size").number(size),
        source=source,
    )
    _warn_of_idle_parts(scenario, top)
    return scenario


def _parameters(source: Source) -> tuple[Place, Contacts | None]:
    """The top of the scenario with all its parameters known, and the network, which gives `population`."""
    description, values = source.description, Parameters()
    top = Place(source.origin, source.folder, values)
    for name, entry in description.parameters.items():
        if name in ("days", "population"):
            raise misplaced(name, top / "parameters")
        if not is_name(name):
            raise (top / "parameters").error(
                f"{name!r} cannot be used in arithmetic. Use letters, digits and _."
            )
        values.recipes[name] = partial((top / "parameters" / name).number, entry, -math.inf)
    if description.days is None:
        raise top.error("`days` is missing. Put, say, days = 100 at the top, above every [table].")
    values.recipes["days"] = partial((top / "days").whole, description.days, 0, LONGEST_RUN)

    @cache
    def contacts() -> Contacts | None:
        section = description.network
        return None if section is None else build_contacts(section, top / "network", source.cache)

    def population() -> float:
        stated = description.population
        count = None if stated is None else (top / "population").whole(stated, 1, 10**11)
        if (found := contacts()) is None:
            if count is None:
                raise top.error("give a `population` at the top, above every [table], or a [network].")
            return count
        if count not in (None, found.network.people):
            raise (top / "population").error(
                f"the network has {found.network.people:,} people. Leave `population` out.", stated
            )
        if not found.network.people:
            raise (top / "network").error("it has no people. Give a network with at least one.")
        return found.network.people

    values.recipes["population"] = population
    values["population"]
    return replace(top, parameters=dict(values)), contacts()


def _distinct(names: Sequence[str], place: Place) -> Sequence[str]:
    seen = set()
    for name in names:
        if re.search(r"[\ud800-\udfff]", name):
            raise place.error(f"the name {name!r} is not valid text. Type it again.")
        if not name.strip() or name in seen:
            raise place.error(f"the name {name!r} is blank or used twice. Give each a name of its own.")
        seen.add(name)
    return names


def _states(
    model: schema.Model, groups: tuple[str, ...], campaigns: Sequence[schema.Vaccination], top: Place
) -> States:
    place = top / "model"
    if not model.compartments:
        raise (place / "compartments").error('name the compartments, as in ["S", "I", "R"].', [])
    _distinct(model.compartments, place / "compartments")
    for name in _distinct(
        [*model.compartments, *(entry.name for entry in model.counters)], place / "counters"
    ):
        if name in _RESERVED or (name in _OUTCOMES and name not in model.compartments):
            raise place.error(f"results have their own column named {name!r}. Choose another name.")
    for key in ("infected", "absent"):
        for name in getattr(model, key):
            (place / key).index(name, model.compartments, "compartment")
    doses = [entry.name or f"vaccination #{number + 1}" for number, entry in enumerate(campaigns)]
    statuses = _distinct(
        ["unvaccinated", "unprotected", *doses] if doses else ["unvaccinated"], top / "vaccination"
    )
    states = States(
        tuple(model.compartments), tuple(model.infected), tuple(model.absent), groups, tuple(statuses)
    )
    if len(states) > MOST_STATES:
        raise place.error(
            f"compartments, groups and vaccines make {len(states):,} states, and {MOST_STATES:,} is the limit. "
            "Use fewer groups: schedules and tracing can use an attribute instead."
        )
    return states


def _warn_of_idle_parts(scenario: Scenario, top: Place) -> None:
    for number, programme in enumerate(scenario.programmes):
        traced = any(tracing.after[number] for tracing in scenario.tracing)
        if reason := why_idle(programme, scenario.days, traced=traced):
            warn(f"{top / 'testing' / number} can have no effect: {reason}.")
    for pulse in scenario.pulses:
        if pulse.timing.start >= scenario.days:
            warn(
                f"{top}: {pulse.name} can have no effect: it starts on or after the last day, {scenario.days}."
            )
    closed = not len(scenario.epochs[0].arrivals) and all(entry.way != EXTRA for entry in scenario.placements)
    if (
        scenario.source.description.mixing
        and scenario.contacts
        and not scenario.contacts.mixed_share
        and closed
    ):
        warn(f"{top / 'mixing'} can have no effect: on a network it shapes the `mixed_share`, which is 0.")
