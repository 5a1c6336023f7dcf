"""Which inputs decide an outcome: rank correlations over a Latin hypercube, and Sobol indices."""

from epitwin._studies.sensitivity.result import Sensitivity
from epitwin._studies.sensitivity.study import sensitivity

__all__ = ["Sensitivity", "sensitivity"]
