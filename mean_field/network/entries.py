"""Sparse linear events in the form that the compiled kernels take."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from epispec.model.states import Floats
from ext.twin.kernels import transfer
from mean_field.network.graph import Index

CERTAIN = -1
_NO_FACTORS = np.ones((0, 1))


class Entries(NamedTuple):
    """x[target] += weight * factors[factor] * x[source], all at once, in order of falling target."""

    target: Index
    source: Index
    weight: Floats
    factor: Index

    @classmethod
    def of(
        cls, target: ArrayLike, source: ArrayLike, weight: ArrayLike, factor: ArrayLike = CERTAIN
    ) -> Entries:
        """Put in order, with entries at the same place added up."""
        to, origin = np.asarray(target, np.intp), np.asarray(source, np.intp)
        by = np.broadcast_to(np.asarray(factor, np.intp), to.shape)
        code = (-to * (origin.max(initial=0) + 1) + origin) * (by.max(initial=0) + 2) + by
        _, first, found = np.unique(code, return_index=True, return_inverse=True)
        total = np.bincount(found, np.asarray(weight, np.float64), len(first)).astype(np.float64)
        first, total = first[total != 0], total[total != 0]
        return cls(to[first], origin[first], total, by[first])

    def apply(self, values: Floats, factors: Floats = _NO_FACTORS, owner: Index | None = None) -> None:
        """Change [row, column] in place. The factors are by column, or by the columns' owners."""
        transfer(values, *self, factors, owner)


def together(parts: Sequence[tuple[Entries, Floats | None]]) -> tuple[Entries, Floats]:
    """One event of several, each with its own table of factors or none."""
    tables = [table for _, table in parts if table is not None]
    factors = np.concatenate(tables) if tables else _NO_FACTORS
    if len(parts) == 1:
        return parts[0][0], factors
    offsets = np.cumsum([0, *(0 if table is None else len(table) for _, table in parts)])
    shifted = [
        each._replace(factor=np.where(each.factor == CERTAIN, CERTAIN, each.factor + offset))
        for (each, _), offset in zip(parts, offsets, strict=False)
    ]
    return Entries.of(*(np.concatenate(column) for column in zip(*shifted, strict=True))), factors
