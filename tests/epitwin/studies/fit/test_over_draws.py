"""Curves over a posterior's draws, from few solves."""

from types import SimpleNamespace

import numpy as np

from epitwin._studies.fit.interpolation import over_draws


def test_a_wide_posterior_does_not_cost_a_solve_for_each_draw():
    rng, calls = np.random.default_rng(1), []
    points = rng.uniform(0.1, 0.9, (2000, 1))
    posterior = SimpleNamespace(own=1, bends=np.zeros(1), axes=[SimpleNamespace(whole=False)])

    def bent(x):
        return 10 * np.exp(np.sin(6 * x))

    def solve(point):
        calls.append(point)
        return bent(point)

    rows, values = over_draws(points, posterior, solve, rng)
    assert len(rows) == len(points)
    assert 32 < len(calls) < 100  # More than the cubic took, so it did fail.
    assert np.abs(values - bent(points)).max() < 0.02 * values.std()
