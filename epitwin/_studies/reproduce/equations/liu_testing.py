"""Liu, Bai, He & Lou 2023, doi:10.1007/s11538-023-01202-y.

Arrays run over the partly protected, those whose vaccine failed, and the T cohorts of the unvaccinated.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epitwin._studies.reproduce.equations.integration import Vector, integrate


@dataclass(frozen=True)
class LiuTesting:
    """Table 2. The paper gives no first cases: `I0` is our choice, 1 in 700 unless it is given."""

    N: int = 7000
    beta: float = 0.8
    phi_S: float = 0.4
    phi_I: float = 0.8
    epsilon: float = 1 / 2.5
    gamma: float = 1 / 5.5
    p_V: float = 0.8
    p_f: float = 0.15
    rho: float = 0.05
    T: int = 7
    severe: float = 0.1367
    v_e: float = 0.9
    I0: float | None = None

    def _by_group(self, protected: float, failed: float, each_cohort: float) -> Vector:
        return np.array([protected, failed, *[each_cohort] * self.T])

    @property
    def _shares(self) -> Vector:
        return self._by_group(self.p_V * (1 - self.p_f), self.p_V * self.p_f, (1 - self.p_V) / self.T)

    def course(self, days: int) -> pd.DataFrame:
        """System (4), with the groups added up. A row is the state before that day's tests."""
        phi_S, phi_I = self._by_group(self.phi_S, 1, 1), self._by_group(self.phi_I, 1, 1)
        I0 = self.N / 700 if self.I0 is None else self.I0

        def slopes(y: Vector) -> Vector:
            S, E, I, _ = y.reshape(4, -1)
            infected = phi_S * self.beta * (phi_I @ I) / self.N * S
            onset, recovery = self.epsilon * E, self.gamma * I
            return np.concatenate([-infected, infected - onset, onset - recovery, recovery])

        nobody = self._by_group(0, 0, 0)
        rows = [np.array([self._shares * (self.N - I0), nobody, self._by_group(0, 0, I0 / self.T), nobody])]
        for day in range(days):
            y, m = rows[-1].copy(), 2 + day % self.T
            y[2:, m] += np.array([-1, 1]) * self.rho * y[2, m]
            rows.append(integrate(slopes, y.ravel(), 1)[1].reshape(4, -1))
        frame = pd.DataFrame(np.sum(rows, axis=2), columns=["S", "E", "I", "R"])
        return frame.assign(severe=self.severe * np.array(rows)[:, 3] @ self._by_group(1 - self.v_e, 1, 1))

    @property
    def R0(self) -> float:
        """1/λ, where λ gives the map of one period of system (8) the spectral radius 1."""
        from scipy.linalg import expm
        from scipy.optimize import brentq

        caught = self._by_group(self.phi_S, 1, 1) * self.beta * self._shares
        F = np.kron(np.outer(caught, self._by_group(self.phi_I, 1, 1)), [[0, 1], [0, 0]])
        V = np.kron(np.eye(self.T + 2), np.array([[self.epsilon, 0], [-self.epsilon, self.gamma]]))

        def radius(lam: float) -> float:
            day, U = expm(lam * F - V), np.eye(len(V))
            for m in range(self.T):
                U[2 * (m + 2) + 1] *= 1 - self.rho
                U = day @ U
            return float(np.abs(np.linalg.eigvals(U)).max())

        return 1 / float(brentq(lambda lam: radius(lam) - 1, 0.01, 10, xtol=1e-12))
