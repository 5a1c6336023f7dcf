"""Who there is: the people of a network, or a number of people who mix evenly."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epispec.errors import InputError, suggest, warn
from epispec.model.states import Flags, Integers
from epispec.networks.groups import overlapping
from epispec.networks.network import Network
from epispec.schema import Where
from epispec.syntax.entries import Place


@dataclass(frozen=True, eq=False)
class People:
    """The people at the start. With no network, their ids are 0, 1, 2, ..."""

    count: int
    network: Network | None

    @property
    def ids(self) -> pd.Index[Any]:
        """The user's name for each person."""
        return pd.RangeIndex(self.count) if self.network is None else self.network.ids

    def positions(self, ids: Sequence[Any], place: Place) -> Integers:
        """The rows of the people with these ids."""
        if self.network is not None:
            try:
                return np.asarray(self.network.positions(ids), dtype=np.int32)
            except InputError as error:
                raise place.error(str(error)) from None
            except TypeError:
                raise place.error("this must be a list of person ids.", list(ids)) from None
        for name in ids:
            whole = isinstance(name, numbers.Integral) and not isinstance(name, bool)
            digits = isinstance(name, str) and name.isascii() and name.isdigit() and len(name) < 12
            if not (whole or digits) or not 0 <= int(name) < self.count:
                raise place.error(
                    f"there is no person {name!r}. With no network, ids run from 0 to {self.count - 1}."
                )
        return np.array([int(name) for name in ids], dtype=np.int32)

    def needs_network(self, place: Place, what: str) -> Network:
        """The network, or an error that says what needs one."""
        if self.network is None:
            raise place.error(f"{what} needs a [network].")
        return self.network

    def attribute(self, name: str, place: Place) -> pd.Series[Any]:
        """A column of people's attributes."""
        table = self.needs_network(place, f"the attribute {name!r}").attributes
        matches = [column for column in table.columns if str(column).casefold() == name.casefold()]
        if not matches:
            hint = (
                suggest(name, table.columns) if len(table.columns) else "Give `attributes` under [network]."
            )
            raise place.error(f"people have no attribute {name!r}. {hint}")
        return table[name if name in matches else matches[0]]

    def having(self, name: str, value: Any, place: Place) -> Flags:
        """Who has this value of an attribute. A number matches text that spells it."""
        column = self.attribute(name, place)
        if isinstance(value, bool):
            words = ("true", "yes", "y", "1", "1.0") if value else ("false", "no", "n", "0", "0.0")
            match = column.astype(str).str.casefold().isin(words)
        elif isinstance(value, numbers.Real):
            match = pd.to_numeric(column.astype(object), errors="coerce") == float(value)
        else:
            match = column.astype(str) == str(value)
            if column.dtype.kind in "iuf" and not match.any():
                match = column == pd.to_numeric(str(value), errors="coerce")
        found = match.to_numpy(dtype=np.bool_, na_value=False, copy=True)
        if groups := overlapping(self.needs_network(place, name), column):
            found[groups.person[groups.labels[groups.group] == str(value).removesuffix(".0")]] = True
        if not found.any():
            raise place.error(f"nobody has {name} = {value!r}. {suggest(value, column.dropna().unique())}")
        return found

    def matching(self, where: Where, place: Place) -> Flags:
        """Who has, for every attribute named, the value given or one of a list."""
        chosen = np.ones(self.count, dtype=np.bool_)
        for name, wanted in where.items():
            either = np.zeros(self.count, dtype=np.bool_)
            values = wanted if isinstance(wanted, list | tuple) else [wanted]
            for value in values:
                either |= self.having(name, value, place)
            words = {value.casefold() for value in values if isinstance(value, str)}
            others = self.attribute(name, place)[~either].dropna().unique() if words else []
            if alike := [other for other in others if str(other).casefold() in words]:
                warn(
                    f"{name} = {wanted!r} leaves out the people who have {alike[0]!r}. If that is the same, "
                    "spell them alike or list both."
                )
            chosen &= either
        return chosen

    def labels(self, name: str, place: Place) -> Integers:
        """A number for each value of an attribute, in order of appearance, and -1 for a blank."""
        column = self.attribute(name, place).astype(object)
        if groups := overlapping(self.needs_network(place, name), column):
            warn(
                f"{place}: some people are in several groups of {name!r}, and each counts in their smallest alone."
            )
            return groups.smallest(self.count)
        return pd.factorize(column.mask(column == ""))[0].astype(np.int32)
