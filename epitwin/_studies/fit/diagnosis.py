"""What may be wrong with a fit, in sentences: its chains, ranges, open questions and misfit."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

from epispec.model.states import Floats
from epitwin._display.tables import as_text
from epitwin._studies.fit import noise
from epitwin._studies.fit.chains import MOST_R_HAT, Chains
from epitwin._studies.fit.coordinates import Chart
from epitwin._studies.fit.optimum import Peak
from epitwin._studies.fit.posterior import Posterior

_INFLATION = 5.0
"""An unknown is tied to others if its spread is this many times what it would be were they known."""
_COMBINATIONS = {"product": np.multiply, "ratio": np.divide, "sum": np.add, "difference": np.subtract}


def listed(names: Sequence[str]) -> str:
    """a, b and c"""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def convergence(chains: Chains, samples: int) -> list[str]:
    """Nothing, if the walkers agree and are worth 400 draws, or as many as were asked for."""
    if chains.suffice(min(samples, 400)):
        return []
    return [
        f"The chains have not converged: they are worth {chains.effective.min():,.0f} independent draws, and "
        f"R-hat is {chains.r_hat.max():.2f} where it should be under {MOST_R_HAT}. Do not rely on "
        "the intervals. Raise `max_solves`, narrow the ranges or estimate fewer unknowns."
    ]


def unidentified(posterior: Posterior, peak: Peak, points: Floats) -> list[tuple[str, ...]]:
    """Groups of unknowns that are loose and tied together, and single ones of which the data say little.

    An unknown is loose if its 95 % interval covers over half of its prior, or a factor of 2.
    """
    axes = [axis for axis in posterior.axes if not axis.dispersion]
    width = len(axes)
    ends = np.quantile(points, [0.025, 0.975], axis=0)
    covered, (low, high) = np.diff(posterior.shares(ends), axis=0)[0], posterior.values(ends)
    loose = ((covered > 0.5) | ((low > 0) & (high > 2 * low)))[:width]
    if not width:
        return []
    charted = Chart.straightest(posterior.bends, points).to(points)[:, :width]
    linked = np.zeros((width, width), dtype=bool)
    for covariance in (peak.covariance[:width, :width], np.atleast_2d(np.cov(charted.T))):
        spread = np.sqrt(np.diag(covariance)) + 1e-30
        correlation = covariance / np.outer(spread, spread)
        tied = np.diag(np.linalg.pinv(correlation)) > _INFLATION**2
        linked |= (np.abs(correlation) > 0.7) & np.outer(tied, tied)
    labels = connected_components(linked, directed=False)[1]
    groups = []
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        together = len(members) > 1 and loose[members].sum() >= 2
        for group in [members] if together else members[covered[members] > 0.8, None]:
            groups.append(tuple(axes[k].name for k in group))
    return groups


def open_questions(posterior: Posterior, points: Floats, groups: Sequence[tuple[str, ...]]) -> list[str]:
    """A sentence for each group. For a pair, it names the combination that the data do fix, if any."""
    values = dict(zip((axis.name for axis in posterior.axes), posterior.values(points).T, strict=True))
    sentences = []
    for group in groups:
        if len(group) == 1:
            sentences.append(f"The data say little about {group[0]}: its interval is nearly its whole range.")
            continue
        sentence = f"The data cannot tell {listed(group)} apart, so their intervals rest on their ranges."
        if len(group) == 2:
            one, other = values[group[0]], values[group[1]]
            shuffled = np.random.default_rng(0).permutation(other)
            with np.errstate(all="ignore"):
                gains = {
                    word: float(stats.iqr(combine(one, other)) / stats.iqr(combine(one, shuffled)))
                    for word, combine in _COMBINATIONS.items()
                }
            if gains[word := min(gains, key=gains.__getitem__)] < 0.3:
                low, high = np.quantile(_COMBINATIONS[word](one, other), [0.025, 0.975])
                sentence += f" Their {word} is known: {as_text(low)} to {as_text(high)}."
        sentences.append(f"{sentence} Fix one from other evidence.")
    return sentences


def on_bounds(
    posterior: Posterior, peak: Peak, points: Floats, named: Sequence[str], groups: Sequence[tuple[str, ...]]
) -> list[str]:
    """Unknowns whose best value is at an end of their range, although the data do speak of them."""
    sentences, skipped = [], {name for group in groups for name in group}
    for k, axis in enumerate(posterior.axes):
        if axis.name in skipped or axis.name not in named:
            continue
        reach = max(0.25 * points[:, k].std(), 0.51 / axis.steps if axis.steps else 0)
        for end, word, value in ((0, "low", axis.range.low), (1, "high", axis.range.high)):
            if abs(peak.point[k] - end) <= reach:
                sentences.append(
                    f"{axis.name} sits at the {word} end of its range, {value:g}, so the range and not the "
                    "data sets its interval. Widen the range if it can be."
                )
    return sentences


def rival_peaks(posterior: Posterior, peaks: Sequence[Peak], groups: Sequence[tuple[str, ...]]) -> list[str]:
    """A second answer that fits nearly as well, with a valley between."""
    if groups or any(axis.steps for axis in posterior.axes):
        return []
    for peak in peaks[1:]:
        between = posterior.log_likelihood((peak.point + peaks[0].point)[None] / 2)[0]
        if peaks[0].log_likelihood - 3 < peak.log_likelihood > between + 3:
            told = ", ".join(
                f"{axis.name} = {as_text(value)}"
                for axis, value in zip(posterior.axes, posterior.values(peak.point), strict=True)
                if not axis.dispersion
            )
            return [f"A second answer fits nearly as well as the best: {told}. The intervals may span both."]
    return []


def misfit(posterior: Posterior, peak: Peak) -> list[str]:
    """Signs that the counts are not the best curve plus the noise that was assumed."""
    cases, point = posterior.cases, peak.point[None]
    mean, size = posterior.means(point)[0], float(posterior.size(point)[0, 0])
    sentences = []
    if (impossible := (mean < 1e-6) & (cases.counts >= 1)).any():
        sentences.append(
            f"The model has nobody where {impossible.sum()} row(s) have cases, first on day "
            f"{cases.first[impossible][0]}, and that distorts the fit. Check `start` and the starting counts."
        )
    rows = mean > 0.5
    residuals = ((cases.counts - mean) / np.sqrt(noise.variance(mean, size)))[rows]
    freedom, squares = len(residuals) - len(posterior.axes), float(residuals @ residuals)
    if freedom < 3:
        return sentences
    if not posterior.free_dispersion and squares > max(1.5 * freedom, stats.chi2.isf(1e-4, freedom)):
        sentences.append(
            f"The counts scatter {as_text(round(squares / freedom, 1))} times as much as the noise allows "
            "(in variance), so the intervals are too narrow. "
            "Estimate a negative binomial's dispersion."
        )
    deviances = noise.deviance_residuals(cases.counts, mean, size)
    deviances = deviances[rows | (cases.counts > 0)]
    if (total := deviances @ deviances) > 0.2 * freedom:
        lag = float(deviances[1:] @ deviances[:-1] / total)
        if lag > max(0.3, 3.1 / np.sqrt(len(deviances))):
            sentences.append(
                f"The counts run above and below the curve in long stretches (neighbouring residuals "
                f"correlate at {lag:.2f}). The model misses some of the shape: the intervals are too narrow."
            )
    return sentences


def correlations(posterior: Posterior, points: Floats, groups: Sequence[tuple[str, ...]]) -> list[str]:
    """Pairs that are each pinned down, but whose errors go together."""
    ranks = stats.rankdata(points, axis=0)
    pairs = []
    for (i, one), (j, other) in combinations(enumerate(posterior.axes), 2):
        value = np.corrcoef(ranks[:, i], ranks[:, j])[0, 1]
        if abs(value) > 0.9 and not any(one.name in group and other.name in group for group in groups):
            pairs.append(f"{one.name} and {other.name} ({value:+.2f})")
    return [f"Strongly correlated, so use their draws together: {'; '.join(pairs)}."] if pairs else []
