"""Liu, Han, Lin, Zhu & Wei 2023, doi:10.1371/journal.pone.0290640."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from epitwin._studies.reproduce.equations.integration import Vector, integrate


@dataclass(frozen=True)
class LiuWaning:
    """A column of Table 1. `start` is S, E, Ia, I and R on day 0."""

    gamma: float
    theta: float
    Lambda: float
    mu: float
    beta1: float
    beta2: float
    delta: float
    eta: float
    epsilon: float
    gamma1: float
    gamma2: float
    alpha1: float
    alpha2: float
    rho: float
    start: tuple[float, ...]

    @property
    def _h(self) -> tuple[float, float]:
        """h1 and h2, which the paper uses and never defines."""
        return self.eta + self.gamma1 + self.alpha1 + self.mu, self.gamma2 + self.alpha2 + self.mu

    def course(self, days: int) -> pd.DataFrame:
        """System (1), and `new_cases`, the integral of εE."""
        (h1, h2), L, mu, delta = self._h, self.gamma * self.theta, self.mu, self.delta

        def slopes(y: Vector) -> list[float]:
            S, E, Ia, I, R, _ = y
            infected = self.beta1 * S * Ia + self.beta2 * S * I
            return [
                self.Lambda + delta * R - L * S - infected - mu * S,
                infected - (self.epsilon + mu) * E,
                self.rho * self.epsilon * E - h1 * Ia,
                (1 - self.rho) * self.epsilon * E + self.eta * Ia - h2 * I,
                L * S + self.gamma1 * Ia + self.gamma2 * I - (delta + mu) * R,
                self.epsilon * E,
            ]

        y = integrate(slopes, [*self.start, 0], days)
        return pd.DataFrame(y, columns=["S", "E", "Ia", "I", "R", "new_cases"])

    @property
    def Re(self) -> float:
        """Formula (3)."""
        (h1, h2), rho, mu, delta, epsilon = self._h, self.rho, self.mu, self.delta, self.epsilon
        routes = self.beta1 * h2 * rho + self.beta2 * self.eta * rho + (1 - rho) * self.beta2 * h1
        below = mu * (self.gamma * self.theta + delta + mu) * (epsilon + mu) * h1 * h2
        return routes * (delta + mu) * self.Lambda * epsilon / below

    def threshold(self, symbol: str, low: float, high: float) -> float:
        """The value at which formula (3) is 1. Formulas (4) to (6) solve the same equation."""
        from scipy.optimize import brentq

        return float(brentq(lambda x: replace(self, **{symbol: x}).Re - 1, low, high, xtol=1e-20, rtol=1e-12))


JILIN = LiuWaning(
    gamma=0.0014,
    theta=0.7,
    Lambda=15.2935,
    mu=3.50e-05,
    beta1=4.82e-06,
    beta2=5.04e-08,
    delta=6.13e-05,
    eta=0.0304,
    epsilon=0.0062,
    gamma1=0.0008,
    gamma2=0.9670,
    alpha1=6.30e-06,
    alpha2=3.70e-05,
    rho=0.7857,
    start=(23752596, 1000, 50, 4, 14530851),
)
SHANGHAI = LiuWaning(
    gamma=0.0014,
    theta=0.7,
    Lambda=15.9255,
    mu=3.26e-05,
    beta1=1.46e-06,
    beta2=5.35e-08,
    delta=0.0046,
    eta=0.0803,
    epsilon=0.0062,
    gamma1=0.0659,
    gamma2=0.7853,
    alpha1=5.37e-08,
    alpha2=5.19e-05,
    rho=0.8233,
    start=(24882546, 1000, 3, 1, 15222894),
)
