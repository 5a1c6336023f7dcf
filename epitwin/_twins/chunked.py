"""Statistics of more runs than memory holds. They are exact, so how the runs are cut makes no difference."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.limits import check_results_fit
from abm.runs import Counts
from epispec.model.states import Floats

PART_BYTES = 8_000_000
_MOST_BINS = 1 << 20


class Piecewise:
    """An array [run, ...] of counts that is read part by part whenever it is needed.

    It has as much of NumPy's interface as ensembles and comparisons use. `np.asarray` gives all of it.
    """

    def __init__(self, parts: Callable[[], Iterable[Counts]], shape: tuple[int, ...]) -> None:
        self.parts, self.shape = parts, shape

    @classmethod
    def of(cls, counts: Counts | Piecewise) -> Piecewise:
        """Any counts in parts, so that working on them takes little memory more."""
        if isinstance(counts, Piecewise):
            return counts
        step = max(1, PART_BYTES // max(counts[:1].nbytes, 1))
        return cls(lambda: (counts[at : at + step] for at in range(0, len(counts), step)), counts.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Counts:
        check_results_fit(8 * math.prod(self.shape))
        whole = np.empty(self.shape, dtype=dtype or np.int64)
        for first, part in self.numbered():
            whole[first : first + len(part)] = part
        return whole

    def __getitem__(self, key: Any) -> Any:
        """One run or the first few as an array; some columns, or the runs of a mask, piecewise."""
        runs, *rest = key if isinstance(key, tuple) else (key,)
        if runs is Ellipsis:
            return self.map(lambda part: part[key])
        if isinstance(runs, np.ndarray):
            return Piecewise(
                lambda: (
                    kept for at, part in self.numbered() if len(kept := part[runs[at : at + len(part)]])
                ),
                (int(runs.sum()), *self.shape[1:]),
            )
        if not isinstance(runs, slice):
            return next(part[(runs - at, *rest)] for at, part in self.numbered() if runs < at + len(part))
        assert runs == slice(runs.stop), "only the first runs can be sliced off"
        taken = []
        for first, part in self.numbered():
            taken.append(part[(slice(runs.stop - first), *rest)].copy())
            if first + len(part) >= runs.stop:
                break
        return np.concatenate(taken)

    def numbered(self) -> Iterator[tuple[int, Counts]]:
        """Each part, with the number of its first run."""
        first = 0
        for part in self.parts():
            yield first, part
            first += len(part)

    def map(self, change: Callable[[Counts], Counts]) -> Piecewise:
        """The array after a change that treats each run by itself."""
        shape = change(np.zeros((1, *self.shape[1:]), dtype=np.int64)).shape
        return Piecewise(lambda: map(change, self.parts()), (len(self), *shape[1:]))

    def max(self, axis: int) -> Counts:
        """The largest value within each run."""
        return np.concatenate([part.max(axis=axis) for part in self.parts()])

    def argmax(self, axis: int) -> NDArray[np.intp]:
        """Where the largest value within each run is."""
        return np.concatenate([part.argmax(axis=axis) for part in self.parts()])

    def mean(self, axis: int = 0) -> Floats:
        """The mean over runs."""
        return np.asarray(self._total / len(self))

    def std(self, axis: int = 0, ddof: int = 0) -> Floats:
        """The standard deviation over runs, added up run by run as NumPy does it."""
        mean, squares = self.mean(), np.zeros(self.shape[1:])
        for part in self.parts():
            gaps = np.square(part - mean)
            gaps[0] += squares
            squares = gaps.sum(axis=0)
        return np.asarray(np.sqrt(squares / (len(self) - ddof)))

    def quantile(self, levels: Sequence[float]) -> Floats:
        """[level, ...]: quantiles over runs, as `np.quantile` gives them."""
        if 8 * math.prod(self.shape) <= 4 * PART_BYTES:
            return np.quantile(np.asarray(self), levels, axis=0, overwrite_input=True)
        return _between(levels, len(self), self._ranked)

    @cached_property
    def _total(self) -> Counts:
        return sum((part.sum(axis=0) for part in self.parts()), np.zeros(self.shape[1:], dtype=np.int64))

    def _ranked(self, ranks: Counts) -> Counts:
        """[rank, ...]: order statistics. Each pass over the runs finds some more of their leading bits."""
        cells = math.prod(self.shape[1:])
        bits = max(1, (_MOST_BINS // cells).bit_length() - 1)
        left = max(int(part.max()) for part in self.parts()).bit_length()
        found = np.zeros((len(ranks), cells), dtype=np.int64)
        below = np.repeat(ranks[:, None], cells, axis=1)
        while left:
            step = -(-left // -(-left // bits))
            left -= step
            prefixes, which = np.unique(found, axis=0, return_inverse=True)
            tallies = np.zeros((len(prefixes), cells << step), dtype=np.int32)
            for part in self.parts():
                leading = part.reshape(len(part), cells) >> left
                bins = (leading & ((1 << step) - 1)) + (np.arange(cells) << step)
                leading >>= step
                for tally, prefix in zip(tallies, prefixes, strict=True):
                    tally += np.bincount(bins[leading == prefix], minlength=len(tally))
            for row, number in enumerate(which.ravel()):
                tally = tallies[number].reshape(cells, -1)
                passed = tally.cumsum(axis=1) <= below[row, :, None]
                below[row] -= (tally * passed).sum(axis=1)
                found[row] = (found[row] << step) + passed.sum(axis=1)
        return found.reshape(len(ranks), *self.shape[1:])


class Tally:
    """How often each value of an outcome came. NaN is left out."""

    def __init__(self) -> None:
        self.values, self.times = np.empty(0), np.empty(0, dtype=np.int64)

    def add(self, values: NDArray[Any]) -> None:
        """Count some more runs."""
        values = values[values == values]
        self.values, where = np.unique(np.concatenate([self.values, values]), return_inverse=True)
        self.times = np.bincount(where, np.concatenate([self.times, np.ones(len(values))])).astype(np.int64)

    def mean(self) -> float:
        """The mean."""
        return float((self.values * self.times).sum() / self.times.sum()) if len(self.values) else math.nan

    def error(self) -> float:
        """The standard error of the mean."""
        count, squares = int(self.times.sum()), ((self.values - self.mean()) ** 2 * self.times).sum()
        return math.sqrt(squares / (count - 1) / count) if count > 1 else math.nan

    def quantile(self, levels: Sequence[float]) -> Floats:
        """Quantiles, as `np.quantile` gives them."""
        if not len(self.values):
            return np.full(len(levels), np.nan)
        upto = self.times.cumsum()
        return _between(levels, int(upto[-1]), lambda ranks: self.values[upto.searchsorted(ranks, "right")])


def _between(levels: Sequence[float], count: int, ranked: Callable[[Counts], NDArray[Any]]) -> Floats:
    """Quantiles by straight lines between order statistics."""
    share, low = np.modf(np.multiply(levels, count - 1))
    ends = ranked(np.minimum(low[:, None] + [0, 1], count - 1).astype(np.int64).ravel())
    return np.array([np.quantile(ends[2 * n : 2 * n + 2], part, axis=0) for n, part in enumerate(share)])
