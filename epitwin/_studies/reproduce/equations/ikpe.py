"""Ikpe, "An epidemic dynamics model in a community with vaccinated visitors during a season"."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from epitwin._studies.reproduce.equations.integration import Vector, integrate


@dataclass(frozen=True)
class Ikpe:
    """The b = 10, c = 6 and ε of Figure 2(a). The paper gives no other value, so the rest is our choice."""

    beta: float = 10 * 0.025
    gamma: float = 6 * 0.025
    epsilon: float = 0.55
    q: float = 0.025
    mu: float = 0.5
    rho: float = 0.2
    sigma: float = 0.01
    N: int = 10_000
    I0: float = 10

    def course(self, days: int) -> pd.DataFrame:
        """System (1), with visitors and residents added up."""
        beta, gamma, epsilon, q, rho, sigma = (
            self.beta,
            self.gamma,
            self.epsilon,
            self.q,
            self.rho,
            self.sigma,
        )
        N, m = self.N, self.mu * self.N
        Lambda = q * m

        def slopes(y: Vector) -> list[float]:
            Sv, Iv, Rv, Sr, Ir, Rr = y
            force = beta * (Iv + Ir) / (N + m)
            return [
                (1 - rho) * Lambda - force * Sv - q * Sv,
                force * Sv + epsilon * force * Rv - gamma * Iv - q * Iv,
                rho * Lambda + gamma * Iv - epsilon * force * Rv - q * Rv,
                -force * Sr - sigma * Sr,
                force * Sr + epsilon * force * Rr - gamma * Ir,
                sigma * Sr + gamma * Ir - epsilon * force * Rr,
            ]

        y = integrate(slopes, [(1 - rho) * m, 0, rho * m, N - self.I0, self.I0, 0], days)
        return pd.DataFrame(y[:, :3] + y[:, 3:], columns=["S", "I", "R"])

    @property
    def R00(self) -> float:
        """Section 4: εb/c."""
        return self.epsilon * self.beta / self.gamma

    @property
    def least_rho(self) -> float:
        """The ρ at which condition (3) becomes an equality."""
        b, c, epsilon, mu = self.beta / self.q, self.gamma / self.q, self.epsilon, self.mu
        braces = (1 + c) / (1 / (1 + mu) + c) - epsilon * b / c
        return 1 - (1 + (1 + mu) * c) / (mu * (1 - epsilon) * b) * braces

    @property
    def R(self) -> float:
        """The next-generation number of (1) with every resident in R. It is 1 where (3) is an equality."""
        b, c, epsilon, mu, rho = self.beta / self.q, self.gamma / self.q, self.epsilon, self.mu, self.rho
        return b / (1 + mu) * (epsilon / c + mu * (1 - rho + epsilon * rho) / (c + 1))
