"""A scenario that has been checked: plain numbers and arrays, from which both twins are derived."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from epispec.measures.pulses import Pulse
from epispec.measures.testing import Programme
from epispec.measures.tracing import Leak, Tracing
from epispec.model.durations import Curve
from epispec.model.groups import Groups
from epispec.model.initial import Placement, expected_start
from epispec.model.people import People
from epispec.model.states import Floats, States
from epispec.model.transitions import Counter, Rates, Stay
from epispec.networks.network import Contacts, Network
from epispec.schema import Description
from epispec.syntax.shape import as_dict

TOTALS = ("infections", "tests")
"""The running totals in every result."""
EXTRAS = ("positives", "false_positives", "doses", "isolated", "isolation_days", "needless_isolation_days")
"""Columns on request, before the model's counters. All but `isolated` are running totals.

`positives` counts results as they come, and `false_positives` those among them from someone who was not
infected when sampled. A day of isolation is needless if the person was not infected when it began.
"""


@dataclass(frozen=True, eq=False)
class Source:
    """Where a scenario came from, so that it can be worked out again with other parameters."""

    description: Description
    """With any built-in model merged in."""
    origin: str
    folder: Path
    cache: dict[Any, Any]
    """Networks and calendars that have been read."""


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """What `load` gives.

    `title`, `days`, `population`, `parameters`, `compartments`, `network` and `to_dict` are public.
    The rest is for the engines.
    """

    title: str
    days: int
    parameters: Mapping[str, float]
    states: States
    people: People
    groups: Groups
    placements: tuple[Placement, ...]
    contacts: Contacts | None
    epochs: tuple[Rates, ...]
    """In order of their first day. They differ in their rates alone."""
    stays: tuple[Stay, ...]
    infectiousness: Curve | None
    mass_action: bool
    daily: bool
    """On a daily clock the force of infection is that of the day's opening state, and someone whom a
    result or a pulse has put in another compartment takes no transition that day."""
    counters: tuple[Counter, ...]
    pulses: tuple[Pulse, ...]
    """In the order in which they act: pulses, then vaccination."""
    programmes: tuple[Programme, ...]
    tracing: tuple[Tracing, ...]
    leak: Leak
    outbreak_size: float
    """The number of infections at which a run counts as having taken off."""
    source: Source

    @property
    def population(self) -> int:
        """The number of people at the start, not counting any that are placed as `extra`."""
        return self.people.count

    @property
    def compartments(self) -> tuple[str, ...]:
        """The names of the compartments."""
        return self.states.compartments

    @property
    def network(self) -> Network | None:
        """The contact network, if there is one."""
        return self.people.network

    @property
    def extras(self) -> tuple[str, ...]:
        """The columns that results have on request."""
        return (*EXTRAS, *(counter.name for counter in self.counters))

    @cached_property
    def start(self) -> Floats:
        """The expected number of people in each state on day 0."""
        return expected_start(self.placements, self.states, self.groups, self.population)

    def to_dict(self) -> dict[str, Any]:
        """The scenario as a dict that `load` accepts, with absolute paths."""
        described: dict[str, Any] = as_dict(self.source.description)
        network = described.get("network", {})
        tables = [network, *network.get("layers", []), described.get("mixing", {})]
        for table in tables + described.get("testing", []):
            for key in ("file", "attributes", "matrix", "sizes", "calendar", "degrees"):
                if isinstance(table.get(key), str | Path):
                    table[key] = str(self.source.folder / Path(table[key]).expanduser())
        return described

    def __repr__(self) -> str:
        where = "well mixed" if self.network is None else "on a network"
        model = " ".join(self.compartments)
        return f"<Scenario {self.title!r}: {model}; {self.population:,} people {where}; {self.days} days>"
