import numpy as np
import pandas as pd
import pytest

import epitwin as et
from epitwin._twins.chunked import Piecewise

pytestmark = pytest.mark.usefixtures("small_pieces")


@pytest.mark.parametrize("largest", [0, 1, 300, 2**40])
@pytest.mark.parametrize("bins", [1, 2**20])
def test_statistics_in_parts_are_numpys(largest, bins, monkeypatch):
    monkeypatch.setattr("epitwin._twins.chunked._MOST_BINS", bins)
    counts = np.random.default_rng(1).integers(0, largest + 1, (333, 7, 3))
    parts, levels = Piecewise.of(counts), [0, 0.025, 0.5, 0.9, 1]
    assert len(list(parts.parts())) > 3
    assert np.array_equal(parts.quantile(levels), np.quantile(counts, levels, axis=0))
    assert np.array_equal(parts.mean(), counts.mean(axis=0))
    assert np.allclose(parts.std(ddof=1), counts.std(axis=0, ddof=1), rtol=1e-12)
    mask = counts[:, 0, 0] % 2 == 0
    for key in (mask, np.s_[..., :2], np.s_[:100, ::2], np.s_[:500], np.s_[200, -1]):
        assert np.array_equal(parts[key], counts[key])


@pytest.mark.parametrize("runs", [1, 2, 90])
def test_the_summary_is_that_of_the_outcomes(runs):
    ensemble = et.simulate(et.load("workplace", days=15, outside_rate=0.001), runs, 1)
    summary = ensemble.summary()
    outcomes = ensemble.outcomes()[summary.index].astype(float)
    expected = {"mean": outcomes.mean(), "error": outcomes.sem()}
    expected |= {name: outcomes.quantile(q) for name, q in (("low", 0.025), ("median", 0.5), ("high", 0.975))}
    table = pd.DataFrame(expected)
    table.loc[["took_off", "died_out"], ["low", "median", "high"]] = np.nan
    assert np.allclose(summary, table, equal_nan=True)
    assert "tests" in summary.index
    assert "doses" not in summary.index
