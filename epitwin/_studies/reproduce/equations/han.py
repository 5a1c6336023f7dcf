"""Han, He, He & Pan 2023, doi:10.3934/mbe.2023719."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Han:
    """Table 1."""

    beta: float = 0.6
    eta: float = 0.4
    alpha: float = 1 / 4
    v: float = 0.3
    gamma: float = 0.0
    Q: float = 0.0
    N: int = 4_000_000
    E0: float = 1.0

    def course(self, days: int) -> pd.DataFrame:
        """System (2.1). Its line for E prints E - q1, which must be E - q2, or E turns negative."""
        beta, eta, alpha, v, gamma, Q, N = self.beta, self.eta, self.alpha, self.v, self.gamma, self.Q, self.N
        rows = [(N - self.E0, self.E0, 0.0, 0.0, 0.0)]
        for _ in range(days):
            S, E, Ev, I, R = rows[-1]
            q1, q2 = (min(S * Q / (S + E), S), min(E * Q / (S + E), E)) if S + E else (0, 0)
            infected = beta * (eta * (E + Ev) + I) / N * (S - q1)
            rows.append(
                (
                    S - q1 - infected,
                    infected + (1 - gamma) * (1 - alpha) * (E - q2),
                    Ev + q2 - alpha * Ev,
                    I + alpha * (1 - gamma) * (E - q2) + alpha * Ev - v * I,
                    R + q1 + gamma * (E - q2) + v * I,
                )
            )
        return pd.DataFrame(rows, columns=["S", "E", "Ev", "I", "R"])

    @property
    def R0(self) -> float:
        """With no doses and no tests."""
        return self.beta * self.eta / self.alpha + self.beta / self.v

    @property
    def least_gamma(self) -> float:
        """Formula (4.1), for Q = 0."""
        beta, eta, alpha, v = self.beta, self.eta, self.alpha, self.v
        return (-alpha + beta * eta + beta * alpha / v) / (1 - alpha + beta * alpha / v)
