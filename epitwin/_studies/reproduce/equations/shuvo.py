"""Shuvo, Haque & Kabir 2024, doi:10.5109/7236807."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from epitwin._studies.reproduce.equations.integration import Vector, integrate


@dataclass(frozen=True)
class Shuvo:
    """Table 2, with Λ = μ. It gives no γ and works in shares: γ = 0 and `N` are our choice."""

    alpha: float = 0.1667
    alpha_t: float = 0.3333
    alpha_v: float = 0.0005
    beta: float = 0.8333
    eta: float = 0.5
    omega: float = 0.001
    omega_t: float = 0.0005
    p: float = 0.5
    rho: float = 0.08
    sigma: float = 0.5
    tau: float = 0.1
    mu: float = 0.0
    gamma: float = 0.0
    N: int = 100_000

    def course(self, days: int) -> pd.DataFrame:
        """Equations (1.1) to (1.8)."""
        alpha, beta, eta, omega, p, rho = self.alpha, self.beta, self.eta, self.omega, self.p, self.rho
        sigma, tau, mu, gamma = self.sigma, self.tau, self.mu, self.gamma

        def slopes(y: Vector) -> list[float]:
            S, V, E, I, A, T, R, D = y
            return [
                mu - tau * S - beta * S * (I + A) + gamma * T - mu * S,
                tau * S - (1 - eta) * beta * V * (I + A) - self.alpha_v * V - mu * V,
                beta * (S + (1 - eta) * V) * (I + A) - sigma * E - mu * E,
                p * sigma * E - rho * I - alpha * I - omega * I - mu * I,
                (1 - p) * sigma * E - alpha * A - omega * A - mu * A,
                -gamma * T + rho * I - self.alpha_t * T - self.omega_t * T - mu * T,
                self.alpha_v * V + alpha * I + alpha * A + self.alpha_t * T - mu * R,
                omega * I + omega * A + self.omega_t * T - mu * D,
            ]

        shares = integrate(slopes, [0.9505, 0, 0.048, 0.0005, 0.0005, 0.0002, 0.0003, 0], days)
        return pd.DataFrame(self.N * shares, columns=list("SVEIATRD"))

    @property
    def parts(self) -> dict[str, float]:
        """Formulas (14a) to (14d), at the state (10)."""
        p, sigma, beta, mu, tau = self.p, self.sigma, self.beta, self.mu, self.tau
        S, V = mu / (tau + mu), tau * mu / ((self.alpha_v + mu) * (tau + mu))
        diagnosed = p * sigma * beta / ((sigma + mu) * (self.rho + self.alpha + self.omega + mu))
        undiagnosed = (1 - p) * sigma * beta / ((sigma + mu) * (self.alpha + self.omega + mu))
        return {
            "Rsd": diagnosed * S,
            "Rsu": undiagnosed * S,
            "Rvd": diagnosed * (1 - self.eta) * V,
            "Rvu": undiagnosed * (1 - self.eta) * V,
        }

    @property
    def R0(self) -> float:
        """Formula (13). Its S0 has to be S* + (1 - η)V*, which makes it the sum of the parts."""
        return sum(self.parts.values())

    @property
    def least_tau(self) -> float:
        """The τ at which R0 is 1."""
        from scipy.optimize import brentq

        return float(brentq(lambda tau: replace(self, tau=tau).R0 - 1, 0, 1, xtol=1e-15))
