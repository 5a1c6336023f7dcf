"""The deterministic twin that knows the network."""

from mean_field.network.closures import CLOSURES, choose_closure, solve
from mean_field.network.growth import reproduction_number
from mean_field.network.spectral import Guess

__all__ = ["CLOSURES", "Guess", "choose_closure", "reproduction_number", "solve"]
