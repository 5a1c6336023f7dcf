"""A mixture of Student's t laws, from which the sampler proposes points wherever its walkers stand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from epispec.model.states import Floats
from epitwin._studies.fit.optimum import Peak

_FREEDOM = 6.0
"""Heavy tails keep the proposal above the posterior far out, where a walker would otherwise stick."""

Random = np.random.Generator | np.random.RandomState


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each part has a weight, a centre and the Cholesky root of its scale matrix."""

    weights: Floats
    centres: Floats
    roots: Floats

    @classmethod
    def of_peaks(cls, peaks: Sequence[Peak], slopes: Floats) -> Mixture:
        """Laplace's approximation. Its weights are flattened, since they are only rough."""
        roots = np.array([np.linalg.cholesky(peak.covariance) for peak in peaks])
        centres = np.array([peak.centre for peak in peaks])
        mass = np.array([peak.log_likelihood for peak in peaks]) + centres @ slopes + _log_volumes(roots)
        return cls(special.softmax(0.7 * mass), centres, roots)

    @classmethod
    def of_points(cls, points: Floats, parts: int, rng: np.random.Generator) -> Mixture:
        """A fit by expectation and maximisation. A few made-up points keep each part from collapsing."""
        count, width = points.shape
        whole = np.atleast_2d(np.cov(points.T)) + 1e-18 * np.eye(width)
        roots = np.array([np.linalg.cholesky(whole / parts)] * parts)
        mixture = cls(np.full(parts, 1 / parts), points[rng.choice(count, parts, replace=False)], roots)
        made_up = (width + 2.0) * (parts > 1)
        for _ in range(25 if parts > 1 else 1):
            normal = np.log(mixture.weights) - _log_volumes(mixture.roots) - mixture._squares(points) / 2
            shares = special.softmax(normal, axis=1) + 1e-12
            sizes = shares.sum(axis=0)
            centres = shares.T @ points / sizes[:, None]
            offsets = points[None] - centres[:, None]
            scatter = (offsets * shares.T[:, :, None]).transpose(0, 2, 1) @ offsets + 1e-9 * np.diag(
                np.diag(whole)
            )
            scales = (scatter + made_up * whole / parts**2) / (sizes + made_up)[:, None, None]
            mixture = cls(sizes / sizes.sum(), centres, np.linalg.cholesky(scales))
        return mixture

    def joined(self, other: Mixture, share: float) -> Mixture:
        """With this share of another."""
        weights = np.concatenate([(1 - share) * self.weights, share * other.weights])
        return Mixture(
            weights, np.vstack([self.centres, other.centres]), np.vstack([self.roots, other.roots])
        )

    def draw(self, count: int, random: Random) -> Floats:
        """Points from the part of the mixture that lies in the unit cube."""
        found = np.zeros((0, self.centres.shape[1]))
        while len(found) < count:
            part = random.choice(len(self.weights), size=4 * count, p=self.weights)
            normal = random.standard_normal((len(part), found.shape[1], 1))
            stretch = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (len(part), 1)))
            points = self.centres[part] + stretch * (self.roots[part] @ normal)[..., 0]
            found = np.vstack([found, points[((points >= 0) & (points <= 1)).all(axis=1)]])
        return found[:count]

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant."""
        tails = (_FREEDOM + points.shape[1]) / 2 * np.log1p(self._squares(points) / _FREEDOM)
        return np.asarray(
            np.logaddexp.reduce(np.log(self.weights) - _log_volumes(self.roots) - tails, axis=1)
        )

    def _squares(self, points: Floats) -> Floats:
        """[point, part]: the squared distance in the part's own scale."""
        offsets = (points[None] - self.centres[:, None]).transpose(0, 2, 1)
        return np.asarray(((np.linalg.inv(self.roots) @ offsets) ** 2).sum(axis=1).T)


def _log_volumes(roots: Floats) -> Floats:
    return np.asarray(np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1))
