"""The deterministic twin that knows the network."""

from mean_field.network.closures import CLOSURES, solve
from mean_field.network.extinction import extinction_probability
from mean_field.network.growth import reproduction_number

__all__ = ["CLOSURES", "extinction_probability", "reproduction_number", "solve"]
