"""The measures of influence, from a table of inputs and the outcome at each of its rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from epispec.model.states import Floats

_RESAMPLES = 999


def rank_correlations(inputs: Floats, outcome: Floats) -> pd.DataFrame:
    """PRCC: the correlation of an input's ranks with the outcome's, with the other inputs regressed out.

    With n rows and k inputs, t = r sqrt(f / (1 - r²)) has f = n - k - 1 degrees of freedom (Marino et al.
    2008, doi:10.1016/j.jtbi.2008.04.011). The 95 % interval is Fisher's: atanh r ± 1.96 / sqrt(f - 1).
    `rank_correlation` is Spearman's, with nothing regressed out.
    """
    rows, width = inputs.shape
    ranks = stats.rankdata(np.column_stack([inputs, outcome]), axis=0)
    ranks -= ranks.mean(axis=0)
    partial, plain = np.zeros(width), np.zeros(width)
    for column in range(width):
        pair, others = ranks[:, [column, -1]], np.delete(ranks[:, :-1], column, axis=1)
        plain[column] = _correlation(pair)
        partial[column] = _correlation(pair - others @ np.linalg.lstsq(others, pair)[0])
    freedom = rows - width - 1
    with np.errstate(divide="ignore"):
        centre, reach = np.arctanh(partial), stats.norm.ppf(0.975) / np.sqrt(freedom - 1)
    return pd.DataFrame(
        {
            "prcc": partial,
            "low": np.tanh(centre - reach),
            "high": np.tanh(centre + reach),
            "p_value": _p_value(partial, freedom),
            "rank_correlation": plain,
            "rank_p_value": _p_value(plain, rows - 2),
        }
    )


def _correlation(pair: Floats) -> float:
    """Of two centred columns of ranks. Where nothing is left to explain but rounding error, it is 0."""
    sizes = np.linalg.norm(pair, axis=0)
    return float(np.clip(pair[:, 0] @ pair[:, 1] / sizes.prod(), -1, 1)) if sizes.min() > 1e-5 else 0.0


def _p_value(correlation: Floats, freedom: int) -> Floats:
    with np.errstate(divide="ignore"):
        size = np.abs(correlation) * np.sqrt(freedom / (1 - correlation**2))
    return np.asarray(2 * stats.t.sf(size, freedom))


def saltelli_design(width: int, samples: int, rng: np.random.Generator) -> Floats:
    """Blocks of `samples` rows in the unit cube: A, B, and for each input A with that column from B."""
    first, second = np.hsplit(stats.qmc.Sobol(2 * width, rng=rng).random(samples), 2)
    crossed = [np.where(np.arange(width) == column, second, first) for column in range(width)]
    return np.vstack([first, second, *crossed])


def sobol_indices(outcome: Floats, width: int, rng: np.random.Generator) -> pd.DataFrame:
    """Shares of Var Y: Var E[Y | X_i] for an input alone, E Var[Y | all but X_i] with its interactions.

    The estimators are those of Saltelli et al. 2010 (doi:10.1016/j.cpc.2009.09.018), on `saltelli_design`.
    The 95 % intervals come from resampling its rows.
    """
    blocks = outcome.reshape(width + 2, -1)
    samples = blocks.shape[1]

    def estimate(rows: Floats) -> Floats:
        parts: Any = {"f_A": rows[:1].copy(), "f_B": rows[1:2].copy(), "f_AB": rows[2:, None].copy()}
        found = stats.sobol_indices(func=parts, n=samples)
        return np.array([np.ravel(found.first_order), np.ravel(found.total_order)])

    value = estimate(blocks)
    again = [estimate(blocks[:, rng.integers(samples, size=samples)]) for _ in range(_RESAMPLES)]
    low, high = np.quantile(again, [0.025, 0.975], axis=0)
    columns: dict[str, Floats] = {}
    for row, name in enumerate(("first_order", "total")):
        columns |= {name: value[row], f"{name}_low": low[row], f"{name}_high": high[row]}
    return pd.DataFrame(columns)
