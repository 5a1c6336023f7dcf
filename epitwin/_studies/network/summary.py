"""A network in a few figures."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from epispec.networks.network import Network

_WEDGES = 200_000


def summarise(network: Network) -> dict[str, Any]:
    """Counts, degrees, weights, components, clustering and attributes, as plain values."""
    from scipy.sparse.csgraph import connected_components

    matrix = network.to_scipy()
    degree = np.diff(matrix.indptr).astype(np.float64)
    sizes = (
        np.bincount(connected_components(matrix, directed=False)[1]) if network.people else np.zeros(0, int)
    )
    clustering, is_exact = _clustering(matrix)
    layers = network.layers
    entries = (
        [len(network.indices)]
        if network.layer is None
        else np.bincount(network.layer, minlength=len(layers)).tolist()
    )
    return {
        "people": network.people,
        "pairs": matrix.nnz // 2,
        "people_without_contacts": int((degree == 0).sum()),
        "degree": _spread(degree),
        "neighbour_degree": float(degree @ degree / degree.sum()) if matrix.nnz else None,
        "weighted": network.weights is not None,
        "weight": _spread(matrix.data),
        "mean_strength": network.mean_strength,
        "layers": {layer.name: count // 2 for layer, count in zip(layers, entries, strict=True)},
        "components": len(sizes),
        "largest_component": int(sizes.max(initial=0)),
        "clustering": clustering,
        "clustering_is_exact": is_exact,
        "attributes": {str(name): _describe(column) for name, column in network.attributes.items()},
        "notes": list(network.notes),
    }


def _spread(values: np.typing.NDArray[np.float64]) -> dict[str, float] | None:
    if not len(values):
        return None
    low, median, high = np.quantile(values, [0, 0.5, 1]).tolist()
    return {"mean": float(values.mean()), "min": low, "median": median, "max": high}


def _clustering(matrix: Any) -> tuple[float | None, bool]:
    """The chance that two contacts of one person meet each other. A large network is sampled."""
    degree = np.diff(matrix.indptr).astype(np.int64)
    wedges = degree * (degree - 1.0)
    if not wedges.any():
        return None, True
    if wedges.sum() < 2e7:
        linked = (matrix != 0).astype(np.float64)
        return float((linked @ linked).multiply(linked).sum() / wedges.sum()), True
    rng = np.random.default_rng(0)
    centre = rng.choice(len(degree), _WEDGES, p=wedges / wedges.sum())
    one = rng.integers(degree[centre])
    other = (one + rng.integers(1, degree[centre])) % degree[centre]
    first = matrix.indptr[centre]
    return float(np.mean(matrix[matrix.indices[first + one], matrix.indices[first + other]] != 0)), False


def _describe(column: pd.Series[Any]) -> str:
    known = column.dropna()
    counts = (
        known.astype(str).value_counts(sort=False).sort_index().sort_values(ascending=False, kind="stable")
    )
    if len(counts) > 12 and pd.api.types.is_numeric_dtype(known):
        text = f"{known.min():g} to {known.max():g}, mean {known.mean():.4g}"
    else:
        text = ", ".join(f"{str(value)[:30]} ({count:,})" for value, count in counts.head(12).items())
        text += f", and {len(counts) - 12:,} more" if len(counts) > 12 else ""
    missing = len(column) - len(known)
    return "; ".join(filter(None, [text, f"{missing:,} missing" if missing else ""]))
