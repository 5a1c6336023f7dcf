"""Networks laid over one another, each layer with its own weight and weekdays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epispec.networks.assembly import Pairs, assemble, keys_of, pieces
from epispec.networks.ids import extended, locate
from epispec.networks.network import Layer, Network

MOST_LAYERS = 32


@dataclass(frozen=True)
class Part:
    """A network, with a new name and weekdays for each of its layers and a factor on that layer's weights."""

    network: Network
    layers: tuple[Layer, ...]
    factors: tuple[float, ...]
    by_position: bool = False
    """Whether its people are everyone in order, as those of a generated layer are, whatever their ids."""


def everyone(networks: Sequence[Network]) -> pd.Index[Any]:
    """The people of all these networks, in order of first appearance."""
    ids = networks[0].ids
    for network in networks[1:]:
        ids = extended(ids, network.ids[locate(ids, network.ids) < 0])
    return ids


def stack(ids: pd.Index[Any], parts: Sequence[Part]) -> Network:
    """One network of all the parts' layers. Where parts give the same attribute, the first counts."""
    layers = tuple(layer for part in parts for layer in part.layers)
    first = parts[0]
    if len(parts) == 1 and all(first.factors) and first.network.ids.equals(ids):
        network = first.network
        if set(first.factors) == {1}:
            return network if layers == network.layers else replace(network, layers=layers)
        factors = np.array(first.factors)
        weights = (
            np.full(len(network.indices), factors[0]) if network.layer is None else factors[network.layer]
        )
        if network.weights is not None:
            weights *= network.weights
        return replace(network, weights=weights, layers=layers)

    pairs: list[Pairs] = []
    attributes = pd.DataFrame(index=range(len(ids)))
    notes: list[str] = []
    for part in parts:
        places = np.arange(len(ids)) if part.by_position else locate(ids, part.network.ids)
        pairs += [_pairs(part, number, places) for number in range(len(part.layers))]
        if part.network.attributes.shape[1]:
            own = part.network.attributes.set_axis(places).reindex(attributes.index)
            for name, column in own.items():
                attributes[name] = attributes[name].combine_first(column) if name in attributes else column
        notes += [
            f"{part.layers[0].name}: {note}" if len(part.layers) == 1 else note for note in part.network.notes
        ]
    return replace(assemble(ids, pairs), attributes=attributes, notes=tuple(notes))


def _pairs(part: Part, number: int, places: NDArray[np.int64]) -> Pairs:
    network, factor = part.network, part.factors[number]
    keys, weights = [np.empty(0, np.int64)], [np.empty(0)]
    for piece in pieces(len(network.indices) if factor else 0):
        rows = network.indptr.searchsorted(np.arange(piece.start, piece.stop), side="right") - 1
        once = rows < network.indices[piece]
        if network.layer is not None:
            once &= network.layer[piece] == number
        keys.append(keys_of(places[rows[once]], places[network.indices[piece][once]]))
        if network.weights is not None:
            weights.append(factor * network.weights[piece][once])
    joined = np.concatenate(keys)
    if network.weights is None:
        joined.sort()
        return Pairs(joined, factor, part.layers[number])
    order = np.argsort(joined)
    return Pairs(joined[order], np.concatenate(weights)[order], part.layers[number])
