"""Middleton & Larremore 2024, doi:10.1126/sciadv.adk5108: the viral loads of their code of January 2024.

Each part is given by its quantile function. Loads are in log10 copies a ml, and times in days.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

Quantile = Callable[[float], float]


def U(low: float, high: float) -> Quantile:
    """Uniform."""
    return lambda chance: low + chance * (high - low)


def LN(mu: float, sigma: float, low: float, high: float = math.inf) -> Quantile:
    """Lognormal, drawn again until it lies between `low` and `high`."""
    logarithm = NormalDist(mu, sigma)
    within = U(logarithm.cdf(math.log(low)), logarithm.cdf(math.log(high)))
    return lambda chance: math.exp(logarithm.inv_cdf(within(chance)))


@dataclass(frozen=True)
class Virus:
    """`onset` is in days from the peak."""

    floor: float
    infectious_above: float
    symptomatic: float
    latent: Quantile
    rise: Quantile
    peak: Quantile
    fall: Quantile
    onset: Quantile


VIRUSES = {
    "sars_cov_2": Virus(
        3,
        5.5,
        0.65,
        U(2.5, 3.5),
        LN(0.87328, 0.78802, 0.5, 10),
        LN(1.99951, 0.19916, 3),
        LN(1.95305, 0.61158, 0.5, 25),
        U(0, 3),
    ),
    "omicron": Virus(
        3,
        5.5,
        0.65,
        U(2.5, 3.5),
        LN(1.05318, 0.68843, 0.5, 10),
        LN(1.87568, 0.18129, 3),
        LN(1.70427, 0.49046, 0.5, 25),
        U(-5, -1),
    ),
    "influenza_a": Virus(2.95, 4, 0.64, U(0.5, 1.5), U(1, 3), U(6, 8.5), U(2, 3), U(-2, 0)),
    "rsv": Virus(2.8, 2.8, 0.57, U(2, 4), U(2, 4), U(4, 8), U(3, 6), U(-1, 1)),
}
