"""Comparing samples with laws. Every comparison raises a false alarm once in 150,000 seeds.

Each function gives a surprise, in standard errors: the normal deviate with the same two-sided tail.
"""

from collections import Counter

import numpy as np
from scipy import stats

LIMIT = 4.5


def _deviate(tail):
    return float(stats.norm.isf(max(tail, 1e-300) / 2))


def mean_surprise(sample, expected, error_of_expected=0.0):
    """How far a sample's mean is from a number, which may have a standard error of its own."""
    sample = np.asarray(sample, dtype=float)
    error = np.hypot(sample.std(ddof=1) / np.sqrt(len(sample)), error_of_expected)
    gap = abs(sample.mean() - expected)
    return gap / error if error else 0.0 if gap < 1e-9 else np.inf


def difference_surprise(one, other):
    """How far apart the means of two independent samples are."""
    return mean_surprise(one, np.mean(other), stats.sem(np.asarray(other, dtype=float)))


def share_surprise(flags, chance):
    """The exact binomial test of independent yes-or-no outcomes."""
    hits, trials = int(np.sum(flags)), np.size(flags)
    tail = min(stats.binom.cdf(hits, trials, chance), stats.binom.sf(hits - 1, trials, chance))
    return _deviate(min(1.0, 2 * tail))


def law_surprise(sample, law):
    """Pearson's test against {outcome: chance}, with rare ones pooled. An impossible one gives infinity."""
    seen = sample if isinstance(sample, Counter) else Counter(np.asarray(sample).tolist())
    assert abs(sum(law.values()) - 1) < 1e-6, "the law itself does not add up to 1"
    if any(law.get(outcome, 0) <= 0 for outcome in seen):
        return np.inf
    cells = [[0.0, 0]]
    for outcome in sorted(law, key=law.get):
        if cells[-1][0] >= 50:
            cells.append([0.0, 0])
        cells[-1][0] += law[outcome] * seen.total()
        cells[-1][1] += seen[outcome]
    expected, observed = np.array(cells).T
    assert len(cells) > 1, "a law with one outcome needs no statistics"
    return _deviate(stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), len(cells) - 1))


def distribution_surprise(sample, cdf):
    """The Kolmogorov-Smirnov test against a continuous distribution."""
    return _deviate(stats.kstest(sample, cdf, method="asymp").pvalue)


def assert_sharp(surprise):
    """`surprise(factor)` compares with the law whose rate is so many times the true one.

    The true law must pass, and the laws that are 5 % off either way must fail.
    """
    assert surprise(1.0) < LIMIT, f"the sample is {surprise(1.0):.1f} standard errors from its law"
    for factor in (0.95, 1.05):
        assert surprise(factor) > LIMIT, f"a rate of {factor} times the true one would pass too"
