"""A scenario as its user writes it. The TOML file, the dict and these objects have the same shape.

In Python, `from` and `to` are spelled `source` and `target`.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Literal

from pydantic import Field, StrictBool

from epispec.networks.mixing import MixingSection
from epispec.networks.section import NetworkSection
from epispec.syntax.entries import Number, Section

Names = str | list[str]
Where = dict[str, Any]


class Duration(Section):
    """Time in a compartment, by its mean and either its shape or its standard deviation."""

    distribution: Literal["gamma", "exponential", "fixed", "lognormal", "weibull", "uniform"]
    mean: Number
    shape: Number | None = None
    sd: Number | None = None


class Curve(Section):
    """Values against days since infection, joined by straight lines and level beyond the ends."""

    days: list[Number]
    values: list[Number]


class Transition(Section):
    """A move at a `rate` or after a `duration`. With `by` it is caught from others."""

    source: Names | None = Field(default=None, validation_alias="from", serialization_alias="from")
    target: str | None = Field(default=None, validation_alias="to", serialization_alias="to")
    rate: Number | None = None
    duration: Duration | None = None
    by: dict[str, Number] | None = None
    groups: Names | None = None


class Counter(Section):
    """A running total of some moves, each counted with a `chance`, which may be given by group."""

    name: str
    source: Names | None = Field(default=None, validation_alias="from", serialization_alias="from")
    target: Names = Field(validation_alias="to", serialization_alias="to")
    chance: Number | dict[str, Number] = 1.0


class Model(Section):
    """The compartments, and how people move between them."""

    compartments: list[str]
    infected: list[str]
    absent: list[str] = Field(default_factory=list)
    transitions: list[Transition] = Field(default_factory=list)
    counters: list[Counter] = Field(default_factory=list)
    infectiousness: Curve | None = None
    mass_action: StrictBool = False
    clock: Literal["continuous", "daily"] = "continuous"


class Group(Section):
    """People with their own susceptibility and infectiousness. A group with no size takes the rest."""

    name: str
    share: Number | None = None
    count: Number | None = None
    people: list[Any] | None = None
    where: Where | None = None
    susceptibility: Number = 1.0
    infectiousness: Number = 1.0


class Placement(Section):
    """People who start in a compartment."""

    count: Number | None = None
    share: Number | None = None
    group: str | None = None
    joins: str | None = None
    extra: StrictBool = False


class Timed(Section):
    """When a measure is in force. `end` is its last day."""

    start: Number = 0.0
    end: Number | None = None
    every: Number | None = None
    weekdays: list[str] | None = None


class Targeted(Timed):
    """A measure for some people only."""

    groups: Names | None = None
    exempt: Names | None = None
    where: Where | None = None


class Round(Targeted):
    """A measure that takes a `count` or a `share` of people on each of its days."""

    count: Number | None = None
    share: Number | None = None
    aim: Literal["random", "by_group", "by_strength"] = "random"
    group_by: str | None = None
    order: list[Any] | None = None


class Pulse(Round):
    """Moves on set days. `moves` maps several compartments that share one count."""

    source: Names | None = Field(default=None, validation_alias="from", serialization_alias="from")
    target: str | None = Field(default=None, validation_alias="to", serialization_alias="to")
    moves: dict[str, str] | None = None


class Vaccination(Round):
    """Doses that scale a person's susceptibility and infectiousness, unless they fail and until they wane."""

    name: str | None = None
    susceptibility: Number = 0.0
    infectiousness: Number = 1.0
    failure: Number = 0.0
    waning_rate: Number = 0.0
    revaccinate: StrictBool = False


class Testing(Targeted):
    """A testing programme: who is tested when, how good the test is, and what a positive brings."""

    __test__: ClassVar[bool] = False  # pytest would take this for a test, by its name

    name: str | None = None
    schedule: str | Callable[..., Any] | None = None
    calendar: str | Path | Any = None
    group_by: str | None = None
    cohort_shares: list[Number] | None = None
    tests_per_week: Number | None = None
    symptoms: dict[str, Number] | None = None
    sensitivity: Number | dict[str, Number] | None = None
    sensitivity_curve: Curve | None = None
    false_positive: Number = 0.0
    delay: Number = 0.0
    positives_to: str | None = None
    isolation_days: Number | None = None
    attendance: Number = 1.0
    never_come: Number = 0.0
    capacity: Number | None = None
    pool_size: Number = 1.0
    pool_by: Literal["random", "neighbours"] = "random"
    pool_sensitivity: Number = 1.0
    retest_delay: Number = 0.0


class Tracing(Section):
    """What happens to the contacts or the group of someone who tests positive."""

    who: Literal["contacts", "group"] = "contacts"
    test: StrictBool = False
    quarantine_days: Number = 0.0
    chance: Number = 1.0
    delay: Number = 0.0
    group_by: str | None = None
    layers: Names | None = None
    min_weight: Number = 0.0
    after: Names | None = None
    start: Number = 0.0
    end: Number | None = None


class Isolation(Section):
    """The share of their contacts that isolated people keep, and in which layers."""

    leak: Number = 0.0
    layers: Names | None = None


class Change(Section):
    """New values for the parameters behind some rates, from a day on."""

    day: Number
    set: dict[str, Number]


class Description(Section):
    """Everything about a study. `model` may be the name of a built-in one."""

    title: str = ""
    days: Number | None = None
    population: Number | None = None
    parameters: dict[str, Number] = Field(default_factory=dict)
    model: Model | str
    without: list[Literal["initial", "testing", "pulses", "vaccination", "tracing"]] = Field(
        default_factory=list
    )
    network: NetworkSection | None = None
    mixing: MixingSection | None = None
    groups: list[Group] = Field(default_factory=list)
    initial: dict[str, Number | Placement | list[Any]] = Field(default_factory=dict)
    testing: list[Testing] = Field(default_factory=list)
    tracing: list[Tracing] = Field(default_factory=list)
    isolation: Isolation = Field(default_factory=Isolation)
    pulses: list[Pulse] = Field(default_factory=list)
    vaccination: list[Vaccination] = Field(default_factory=list)
    changes: list[Change] = Field(default_factory=list)
    outbreak_size: Number | None = None
