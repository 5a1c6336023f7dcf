"""The sampled posterior against one worked out on a grid, from SciPy's own laws and another ODE solver."""

import numpy as np
import pytest
from scipy import stats

import epitwin as et
from epitwin._studies.fit import noise
from epitwin._studies.fit.chains import Chains
from tests.epitwin.studies.fit.models import sir, sir_course
from tests.laws.chance import LIMIT, assert_sharp

pytestmark = pytest.mark.filterwarnings("ignore::epispec.errors.EpitwinWarning")


def surprise(fit, name, grid, log_density):
    """The furthest that a quantile of the draws lies from the grid's, in standard errors."""
    weights = np.exp(log_density - log_density.max())
    marginal = weights.reshape(len(grid), -1).sum(axis=1)
    below = (np.cumsum(marginal) - marginal / 2) / marginal.sum()
    levels = np.array([0.1, 0.5, 0.9])
    found = np.interp(np.quantile(fit.to_frame()[name], levels), grid, below)
    errors = np.sqrt(levels * (1 - levels) / fit.summary().loc[name, "effective_draws"])
    return np.abs((found - levels) / errors).max()


def middles(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


@pytest.mark.parametrize("size", [0.3, 7.0, 1e4])
def test_the_likelihood_is_scipys(size):
    counts, mean = np.array([0, 1, 5, 300, 2_000_000.0]), np.array([0.5, 3, 4, 350, 1.99e6])
    expected = stats.nbinom.logpmf(counts, size, size / (size + mean)).sum()
    assert noise.log_likelihood(counts, mean, size) == pytest.approx(expected, abs=1e-6)
    poisson = stats.poisson.logpmf(counts, mean).sum()
    assert noise.log_likelihood(counts, mean, noise.POISSON) == pytest.approx(poisson, abs=1e-5)


def test_a_level_with_poisson_noise():
    counts = np.random.default_rng(1).poisson(sir_course(days=8)[1])
    estimate = {"beta": (0.1, 5)}
    fit = et.fit(sir(), counts, observe="I", estimate=estimate, noise="poisson", samples=400, seed=1)
    grid = middles(0.35, 0.65, 400)

    def heights(factor):
        return stats.poisson.logpmf(counts, sir_course(factor * grid, days=8)[1]).sum(axis=1)

    assert_sharp(lambda factor: surprise(fit, "beta", grid, heights(factor)))
    assert fit.summary().loc["beta", "best"] == pytest.approx(
        grid[heights(1).argmax()], abs=grid[1] - grid[0]
    )


@pytest.mark.validate
def test_a_flow_with_a_reporting_share_and_a_free_dispersion():
    mean = -0.4 * np.diff(sir_course()[0])
    counts = np.random.default_rng(2).negative_binomial(8, 8 / (8 + mean))
    estimate = {"beta": (0.1, 5), "reporting": (0, 1)}
    fit = et.fit(sir(), counts, observe="infections", estimate=estimate, seed=1)
    beta, share, size = middles(0.45, 0.55, 50), middles(0.2, 0.7, 50), middles(0.01, 0.9, 24)[:, None] ** -2

    def heights(factor):
        means = -np.diff(sir_course(factor * beta)[0])[:, None, None] * share[:, None, None]
        return stats.nbinom.logpmf(counts, size, size / (size + means)).sum(axis=-1)

    assert_sharp(lambda factor: surprise(fit, "beta", beta, heights(factor)))
    table = heights(1).swapaxes(0, 1)
    assert_sharp(lambda factor: surprise(fit, "reporting", factor * share, table))


@pytest.mark.validate
def test_a_ridge_is_followed_to_its_ends_and_named():
    counts = np.random.default_rng(3).poisson(sir_course(days=9)[1])
    estimate = {"beta": (0.1, 5), "gamma": (0.01, 1)}
    fit = et.fit(sir(), counts, observe="I", estimate=estimate, noise="poisson", seed=1)
    gamma, growth = middles(0.01, 1, 60), middles(0.24, 0.37, 40)
    ill = sir_course(gamma[:, None] + growth, gamma[:, None], days=9)[1]
    assert surprise(fit, "gamma", gamma, stats.poisson.logpmf(counts, ill).sum(axis=-1)) < LIMIT
    assert fit.unidentified == [("beta", "gamma")]
    assert any("Their difference is known" in sentence for sentence in fit.warnings)


@pytest.mark.validate
@pytest.mark.parametrize("prior", [(1, 100), (1, 100, "log"), (0, 100), (-100, 100)])
def test_an_idle_parameter_keeps_its_prior(prior):
    counts = np.random.default_rng(4).poisson(sir_course(days=9)[1])
    scenario = sir(parameters={"idle": 2.5})
    fit = et.fit(scenario, counts, observe="I", estimate={"idle": prior}, noise="poisson", seed=1)
    grid = middles(*prior[:2], 5000)
    assert surprise(fit, "idle", grid, -np.log(grid) if "log" in prior else 0 * grid) < LIMIT
    assert fit.unidentified == [("idle",)]


@pytest.mark.validate
def test_two_peaks_share_the_draws_by_their_mass():
    # The rate is 0.5 at x = -0.5 and at x = 0.25, where it is twice as steep and so has half the mass.
    scenario = sir(rate="max(-x, 2 * x)", parameters={"x": 0.25})
    counts = np.random.default_rng(5).poisson(sir_course(days=12)[1])
    fit = et.fit(scenario, counts, observe="I", estimate={"x": (-1, 1)}, noise="poisson", samples=400, seed=1)
    error = np.sqrt(2 / 9 / fit.summary().loc["x", "effective_draws"])
    assert (fit.to_frame()["x"] > 0).mean() == pytest.approx(1 / 3, abs=LIMIT * error)
    assert any("A second answer" in sentence for sentence in fit.warnings)


def test_walkers_that_disagree_have_not_converged():
    steps = np.random.default_rng(6).normal(size=(100, 16, 1))
    assert Chains.of(steps).suffice(1000)
    assert not Chains.of(steps + 3 * (np.arange(16) < 4)[:, None]).suffice(100)
    assert not Chains.of(steps + np.linspace(0, 4, 100)[:, None, None]).suffice(100)
