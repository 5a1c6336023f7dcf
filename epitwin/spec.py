"""A scenario as typed Python objects. `load(Description(...))` takes the place of a TOML file or a dict."""

from epispec.networks.mixing import MixingSection as Mixing
from epispec.networks.section import NetworkSection as Network
from epispec.schema import (
    Change,
    Counter,
    Curve,
    Description,
    Duration,
    Group,
    Isolation,
    Model,
    Placement,
    Pulse,
    Testing,
    Tracing,
    Transition,
    Vaccination,
)

__all__ = [
    "Change",
    "Counter",
    "Curve",
    "Description",
    "Duration",
    "Group",
    "Isolation",
    "Mixing",
    "Model",
    "Network",
    "Placement",
    "Pulse",
    "Testing",
    "Tracing",
    "Transition",
    "Vaccination",
]
