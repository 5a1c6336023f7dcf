"""People who meet in groups. With B the table of people by groups, a layer is B diag(1 / (size - 1)) Bᵀ.

So each group adds 1 to the strength of each member, whatever its size.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epispec.errors import InputError
from epispec.files.tables import limits
from epispec.memory import as_bytes, free_memory
from epispec.networks.network import Layer, Network

BETWEEN_GROUPS = "; "
"""What stands between a person's groups in an attribute."""
_BYTES_A_CONTACT = 13
_CONTACTS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Memberships:
    """One kind of group: `person[k]` is in the group `labels[group[k]]`, and is listed there once."""

    name: str
    person: NDArray[np.int64]
    group: NDArray[np.int64]
    labels: pd.Index[Any]

    @classmethod
    def of(cls, name: str, person: NDArray[Any], label: pd.Series[Any]) -> Memberships:
        """From people and the names of their groups, in any order and with repeats."""
        codes, labels = pd.factorize(label, sort=True)
        keys = np.unique(person.astype(np.int64) << 32 | codes)
        return cls(name, keys >> 32, keys & 0xFFFFFFFF, pd.Index(labels))

    @property
    def sizes(self) -> NDArray[np.int64]:
        """The number of people in each group."""
        return np.bincount(self.group, minlength=len(self.labels))

    def smallest(self, people: int) -> NDArray[np.int32]:
        """Each person's smallest group that has others in it, if any has, and -1 for those in none."""
        sizes = self.sizes[self.group]
        order = np.lexsort((self.group, sizes, sizes == 1, self.person))
        persons, first = np.unique(self.person[order], return_index=True)
        chosen = np.full(people, -1, np.int32)
        chosen[persons] = pd.factorize(self.group[order][first])[0]
        return chosen

    def as_attribute(self, people: int) -> pd.Series[Any]:
        """Each person's groups as one text."""
        names, texts = self.labels.to_numpy(object)[self.group], np.full(people, None, object)
        bounds = np.flatnonzero(np.diff(self.person, prepend=-1, append=people))
        texts[self.person[bounds[:-1]]] = [BETWEEN_GROUPS.join(names[a:b]) for a, b in pairwise(bounds)]
        return pd.Series(texts.tolist())


def network_of_groups(source: str, ids: pd.Index[Any], kinds: Sequence[Memberships]) -> Network:
    """The network in which the members of each group all meet, with a layer for each kind of group."""
    from scipy.sparse import csr_array

    people = len(ids)
    offsets = np.cumsum([0, *(len(kind.labels) for kind in kinds)])
    person = np.concatenate([kind.person for kind in kinds])
    group = np.concatenate([kind.group + offset for kind, offset in zip(kinds, offsets, strict=False)])
    layer_of = np.repeat(np.arange(len(kinds)), [len(kind.person) for kind in kinds])
    others = np.concatenate([kind.sizes for kind in kinds])[group] - 1
    reach = np.cumsum(np.bincount(person, others, people))
    most = int(others.sum())
    _check_size(source, kinds, most)

    # Each layer has a block of columns of its own, so that one product lists a person's contacts in all.
    groups = csr_array((1 / np.maximum(others, 1), (person, group)), (people, offsets[-1]))
    members = csr_array(
        (np.ones(len(group)), (group, layer_of * people + person)), (offsets[-1], len(kinds) * people)
    )
    indptr, indices, weights = np.zeros(people + 1, np.int64), np.empty(most, np.int32), np.empty(most)
    layer = np.empty(most, np.uint8)
    cuts = np.unique([0, *reach.searchsorted(np.arange(0, most, _CONTACTS_AT_ONCE)), people])
    for first, after in pairwise(cuts):
        block = groups[first:after] @ members
        block.sort_indices()
        rows = np.repeat(np.arange(first, after, dtype=np.int32), np.diff(block.indptr))
        layers, met = np.divmod(block.indices, people)
        kept = met != rows
        indptr[first + 1 : after + 1] = indptr[first] + np.cumsum(
            np.bincount(rows[kept] - first, minlength=after - first)
        )
        span = slice(indptr[first], indptr[after])
        indices[span], weights[span] = met[kept], block.data[kept]
        if len(kinds) > 1:
            layer[span] = layers[kept]
    used = slice(0, indptr[-1])
    return Network(
        ids,
        indptr,
        indices[used],
        weights[used],
        layer[used] if len(kinds) > 1 else None,
        tuple(Layer(kind.name) for kind in kinds),
    )


def overlapping(network: Network, column: pd.Series[Any]) -> Memberships | None:
    """The groups that an attribute lists, if it puts somebody in more than one."""
    if column.dtype.kind != "O":
        return None
    texts = column.reset_index(drop=True).dropna().astype(str)
    several = texts.str.contains(BETWEEN_GROUPS, regex=False)
    if not several.any():
        return None
    listed = texts.str.split(BETWEEN_GROUPS).explode()
    has_layer = layer_named_as(network, str(column.name)) is not None
    if not (has_layer or listed[several[listed.index]].isin(texts).any()):
        return None
    return Memberships.of(str(column.name), listed.index.to_numpy(), listed)


def layer_named_as(network: Network, attribute: str) -> str | None:
    """The layer that a roster made of this attribute's column."""
    names = [layer.name for layer in network.layers]
    return next((name for name in names if name == attribute or name.endswith(f".{attribute}")), None)


def _check_size(source: str, kinds: Sequence[Memberships], contacts: int) -> None:
    need = contacts * _BYTES_A_CONTACT
    if need < 32e6:
        return
    free, where = free_memory(need)
    if need > free or contacts > 2 * limits.PAIRS:
        kind = max(kinds, key=lambda kind: kind.sizes.max(initial=0))
        raise InputError(
            f"{source}: its groups make {contacts // 2:,} pairs, which need {as_bytes(need)} of memory. The limit "
            f"is {limits.PAIRS:,} pairs, and {as_bytes(free)} is free {where}. The largest group is "
            f"{kind.labels[int(kind.sizes.argmax())]!r} under {kind.name!r}, of {kind.sizes.max():,} people. "
            'Name smaller kinds of group in columns = "roster:...", and let `mixed_share` stand for the large ones.'
        )
