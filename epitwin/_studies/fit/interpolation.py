"""Polynomials that stand in for solves over a narrow posterior, and are used only once they pass a check.

log(expected + 0.001) is smooth in the unknowns, so a few dozen solves fix a polynomial for each row. Draws
from the posterior that this gives are then solved exactly. If any has its log likelihood wrong by over
`TOLERANCE`, they join the solves and the degree may rise. If that fails too, every step is solved exactly.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from epispec.model.states import Floats
from epitwin._studies.fit.chains import Chains, run_chains
from epitwin._studies.fit.coordinates import Chart
from epitwin._studies.fit.mixture import Mixture
from epitwin._studies.fit.optimum import Peak
from epitwin._studies.fit.posterior import Posterior

TOLERANCE = 0.05
"""So at the draws that are checked, the furthest out among them, the posterior's density is within 5 %."""
_OFFSET = 1e-3
_MOST_TERMS = 350
_CHECKS = 24
_DIRECT = 400


class Polynomial:
    """A least-squares polynomial from points to the logarithms of rows of values, in the best chart."""

    def __init__(
        self, points: Floats, values: Floats, degree: int, bends: Floats, weights: Floats | float = 1.0
    ) -> None:
        self._terms = np.array(list(combinations_with_replacement(range(points.shape[1] + 1), degree)))
        weights, logarithms = np.reshape(weights, (-1, 1)), np.log(values + _OFFSET)
        matters = np.minimum(values.mean(axis=0), 1)

        def fit_in(chart: Chart) -> float:
            self._chart, self._whiten = chart, _whitening(chart.to(points))
            basis = self._basis(points)
            self._factors = np.linalg.lstsq(weights * basis, weights * logarithms)[0]
            return float(np.linalg.norm(weights * matters * (basis @ self._factors - logarithms)))

        fit_in(Chart.best(bends[: points.shape[1]], fit_in))

    def _basis(self, points: Floats) -> Floats:
        factors = np.column_stack([np.ones(len(points)), self._whiten(self._chart.to(points))])
        return np.asarray(math.prod(factors[:, column] for column in self._terms.T))

    def __call__(self, points: Floats) -> Floats:
        return np.maximum(np.exp(np.minimum(self._basis(points) @ self._factors, 60)) - _OFFSET, 0)


def _whitening(points: Floats) -> Callable[[Floats], Floats]:
    centre = points.mean(axis=0)
    inverse = np.linalg.pinv(np.linalg.qr((points - centre) / math.sqrt(len(points)), mode="r"))
    return lambda others: (others - centre) @ inverse


def _spread_out(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Some distinct points: a third from the outermost hundredth, and the rest at random."""
    points = np.unique(points, axis=0)
    order = np.argsort(-np.linalg.norm(_whitening(points)(points), axis=1))
    edge = max(count // 3, len(points) // 100)
    outer, inner = rng.permutation(order[:edge])[: count // 3], rng.permutation(order[edge:])
    return np.take(points, np.concatenate([outer, inner])[:count], axis=0)


def sample_on_polynomials(
    posterior: Posterior, peaks: Sequence[Peak], samples: int, rng: np.random.Generator
) -> tuple[Chains, float] | None:
    """The chains and the largest error that the check found, or None if no polynomial is good enough."""
    own = posterior.own
    degrees = [degree for degree in (3, 4, 5, 6, 7) if math.comb(own + degree, degree) <= _MOST_TERMS]
    if not own or not degrees or any(axis.whole for axis in posterior.axes):
        return None
    points, curves, heights = np.zeros((0, own)), np.zeros((0, len(posterior.cases))), np.zeros(0)

    def solve(new: Floats) -> Floats:
        nonlocal points, curves, heights
        found = posterior.solve(new[:, :own])
        exact = posterior.log_likelihood(new, lambda _: found)
        points, curves, heights = (
            np.vstack([points, new[:, :own]]),
            np.vstack([curves, found]),
            np.r_[heights, exact],
        )
        return exact

    laplace = Mixture.of_peaks(peaks, posterior.slopes)
    tops = np.array([peak.centre for peak in peaks])
    top_heights, near = solve(tops), np.zeros((0, len(posterior.axes)))
    for degree in (*degrees, degrees[-1]):
        wanted = max(3 * math.comb(own + degree, degree) + 10 - len(points), _CHECKS)
        solve(
            _around(near, posterior.bends, wanted, rng) if len(near) else laplace.widened().draw(wanted, rng)
        )
        if np.isnan(curves).any():
            break
        # Far below the peak, it is enough that the polynomial stays far below too.
        weights = 1 / np.clip((peaks[0].log_likelihood - heights) / (own + 3), 1, 1e3)
        polynomial = Polynomial(points, curves, degree, posterior.bends, weights)
        for wanted in (samples // 4, 4 * samples):  # A short run spares the long one of a poor polynomial.
            chains = run_chains(posterior, polynomial, laplace, wanted, 20 * wanted + 3000, rng)
            near, checks = chains.points, _spread_out(chains.points, _CHECKS, rng)
            errors = np.r_[top_heights, solve(checks)] - posterior.log_likelihood(
                np.vstack([tops, checks]), polynomial
            )
            if not np.abs(errors).max() <= TOLERANCE:
                break
        else:
            return (chains, float(np.abs(errors).max())) if chains.suffice(samples) else None
    return None


def _around(points: Floats, bends: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Some of the points, and as many from a wider law about them."""
    chart = Chart.straightest(bends, points)
    wider = chart.back(Mixture.of_points(chart.to(points), 1, rng).widened().draw(count // 2, rng))
    return np.vstack([_spread_out(points, count - len(wider), rng), wider])


def over_draws(
    points: Floats, posterior: Posterior, function: Callable[[Floats], Floats], rng: np.random.Generator
) -> tuple[NDArray[np.intp], Floats]:
    """A function of the scenario's own coordinates over the draws: which draws, and its values at each.

    All are given if a polynomial agrees with further exact values to 2 % of their spread, and otherwise 400.
    """
    count, own, bends = len(points), posterior.own, posterior.bends
    points, stepped = points[:, :own], any(axis.whole for axis in posterior.axes)
    if not own:
        return np.arange(count), np.tile(function(points[0]), (count, 1))
    for degree in () if stepped else (3, 6):  # A wide posterior bends more than a cubic can.
        needed = 2 * math.comb(own + degree, degree) + _CHECKS
        if needed >= _DIRECT / 2:
            break
        chosen = rng.permutation(_spread_out(points, needed, rng))
        values = np.array([function(point) for point in chosen])
        if len(chosen) < needed or not np.isfinite(values).all():
            break
        unchecked = Polynomial(chosen[_CHECKS:], values[_CHECKS:], degree, bends)
        errors = unchecked(chosen[:_CHECKS]) - values[:_CHECKS]
        found = Polynomial(chosen, values, degree, bends)(points)
        if (np.abs(errors) <= 0.02 * found.std(axis=0) + 1e-4).all():
            return np.arange(count), found
    rows = rng.permutation(count)[:_DIRECT]
    distinct, position = np.unique(points[rows], axis=0, return_inverse=True)
    return rows, np.array([function(point) for point in distinct])[position.ravel()]
