"""Fit the mean field to a case series: the optimum, then the posterior."""

from epitwin._studies.fit.fitting import fit
from epitwin._studies.fit.result import Fit

__all__ = ["Fit", "fit"]
