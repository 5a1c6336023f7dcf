"""Rosters: a row a person, a row a membership, or a table of people by groups with ticks in it."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from epispec.errors import InputError, warn
from epispec.files.tables import Table
from epispec.files.tables.layout import plain_name, words_of
from epispec.files.tables.table import folded
from epispec.networks.groups import Memberships, network_of_groups
from epispec.networks.layers import MOST_LAYERS
from epispec.networks.network import Network
from epispec.networks.readers.attributes import column_values
from epispec.networks.readers.cells import listed_in, ticks
from epispec.networks.readers.choice import Choice
from epispec.networks.readers.doubts import how_to_drop
from epispec.networks.readers.headers import meaning_of, subject_of
from epispec.networks.readers.roster_columns import (
    Kind,
    group_kinds,
    has_namesakes,
    id_columns,
    is_key,
    is_ticked_table,
)

_LISTS_OF_PEOPLE = {"students", "pupils", "members", "people", "employees", "participants", "attendees"}
_KIND_OF_GROUP = {"type", "kind", "category", "layer", "setting", "grouptype", "groupkind"}
_OF_ONE_PERSON = {"sex", "gender", "age", "dob", "birth", "name", "surname", "email"}
_NO_GROUP = re.compile(r"no|unknown|tb[acd]|\?+|unassigned|not applicable|walk(s|er|ing)?|remote")


def roster_network(table: Table, choice: Choice, integers: frozenset[str] = frozenset()) -> Network:
    """The network of a roster. `integers` names the columns that held whole numbers and not text."""
    if not len(table):
        raise InputError(f"{table.name} has no rows. A roster needs a row a person, or a row a membership.")
    if table.header and any(meaning_of(name) in ("person", "name") for name in table.header[1:]):
        table = table.without_index()
    if meaning_of(table.names[0]) == "group" and not choice.listed and is_ticked_table(table):
        table = _transposed(table)
    columns = id_columns(table, choice)
    table = _a_person_a_row(table, columns, choice.drop)
    if columns:
        ids, person = _people(table, columns)
        if len(columns) == 1 and table.names[columns[0]] in integers and ids.str.len().max() < 19:
            ids = ids.astype(np.int64)
    else:
        ids, person = pd.Index(np.arange(len(table)).astype(str)), np.arange(len(table), dtype=np.int32)
    _warn_of_unknown_header(table, choice)

    id_names = [table.names[at] for at in columns]
    if (by_kind := _a_column_a_kind(table, choice, person)) is not table:
        table, columns = by_kind, [by_kind.position(name) for name in id_names]
    kinds = group_kinds(table, choice, columns)
    if len(kinds) > MOST_LAYERS and all(kind.ticked for kind in kinds):
        kinds = [Kind("groups", tuple(at for kind in kinds for at in kind.columns), ticked=True)]
    groups = [_memberships(table, kind, person, choice.drop) for kind in kinds]
    if len(groups) > MOST_LAYERS or len({kind.name for kind in groups}) < len(groups):
        raise InputError(
            f"{table.name}: a roster may have {MOST_LAYERS} kinds of group, each with a name of its own, and this "
            f"has {', '.join(kind.name for kind in groups)}. Name fewer, or join some, as in "
            f'columns = "roster:{kinds[0].spelled(table)}+{kinds[-1].spelled(table)}".'
        )
    network = network_of_groups(table.name, ids, groups)
    attributes, differing = _attributes(
        table, columns, person, len(ids), dict(zip(kinds, groups, strict=True))
    )
    _warn_of_namesakes(table, columns, ids, person, differing)
    if not differing and "id" not in choice.named:
        _warn_of_other_key(table, columns, len(ids), kinds)

    known_by = " and ".join(map(repr, id_names)) or "the number of their row, from 0"
    notes = [*table.notes, f"A roster of {len(ids):,} people, who go by {known_by}."]
    for kind in groups:
        sizes = kind.sizes if len(kind.labels) else np.zeros(1, int)
        spread = f"{sizes.min():,}" + f" to {sizes.max():,}" * bool(sizes.max() > sizes.min())
        some = ", ".join(
            repr(label[:30]) for label in kind.labels[np.argsort(-kind.sizes, kind="stable")[:3]]
        )
        such = f", such as {some}" * (len(kind.labels) > 1)
        notes.append(f"The layer {kind.name!r} has {len(kind.labels):,} group(s) of {spread} people{such}.")
    used = {*columns, *(at for kind in kinds for at in kind.columns)}
    if others := [repr(name) for at, name in enumerate(table.names) if at not in used]:
        notes.append(f"Not taken as groups: {', '.join(others[:20])}.")
    notes.append("The members of a group all meet, and each pair weighs 1 / (size - 1).")
    return replace(network, attributes=attributes, notes=tuple(notes))


def _transposed(table: Table) -> Table:
    """A table of groups by people, as one of people by groups."""
    rows = zip(*(table.text(at) for at in range(1, table.width)), strict=True)
    cells = tuple(pa.chunked_array([list(texts)]) for texts in (table.names[1:], *rows))
    notes = (*table.notes, "Its rows are groups, and its columns people.")
    return Table(table.name, ("person", *table.text(0)), cells, range(1, table.width), notes)


def _a_person_a_row(table: Table, columns: list[int], nobody: tuple[str, ...]) -> Table:
    """Without the rows of `nobody`, and with a row for each person whom a cell under "members" lists."""
    if len(columns) != 1:
        return table
    at = columns[0]
    if plain_name(table.names[at]) in _LISTS_OF_PEOPLE and meaning_of(table.names[0]) == "group":
        listed = listed_in(table, at, nobody)
        table = table.take(listed.index.to_numpy())
        cells = pa.chunked_array([listed.tolist()], pa.string())
        return replace(table, cells=(*table.cells[:at], cells, *table.cells[at + 1 :]))
    return table.take(np.flatnonzero(~np.isin(table.text(at), nobody))) if nobody else table


def _a_column_a_kind(table: Table, choice: Choice, person: NDArray[np.int32]) -> Table:
    """Rows of person, kind and group, with a column for each kind, so that class 1 is not dorm 1."""
    kinds = [at for at, name in enumerate(table.names) if plain_name(name) in _KIND_OF_GROUP]
    groups = [at for at, name in enumerate(table.names) if subject_of(name) == "group"]
    if len(kinds) != 1 or not groups or any(table.find(item) == groups[0] for item in choice.listed):
        return table
    texts, kind = pd.Series(table.text(kinds[0])), table.cells[kinds[0]]
    if (
        not 1 < texts.nunique() <= MOST_LAYERS
        or texts.groupby(person).nunique().max() == 1
        or "" in set(texts)
    ):
        return table
    names, own = sorted(set(texts)), table.cells[groups[0]]
    cells = [pc.if_else(pc.equal(kind, name), own, pa.scalar("", own.type)) for name in names]
    rest = table.select(at for at in range(table.width) if at not in (*kinds, *groups))
    return replace(rest, header=(*rest.names, *names), cells=(*rest.cells, *cells))


def _people(table: Table, columns: list[int]) -> tuple[pd.Index[Any], NDArray[np.int32]]:
    if len(columns) > 1:
        names = [" ".join(parts).strip() for parts in zip(*map(table.text, columns), strict=True)]
        table, columns = replace(table, header=None, cells=(pa.chunked_array([names], pa.string()),)), [0]
    ids, (person,) = table.people(columns)
    _warn_of_spellings(table, ids, "people")
    return ids, person


def _memberships(table: Table, kind: Kind, person: NDArray[np.int32], nobody: tuple[str, ...]) -> Memberships:
    if kind.ticked:
        lists = [pd.Series(table.names[at], np.flatnonzero(ticks(table, at))) for at in kind.columns]  # type: ignore[arg-type]
    else:
        lists = [listed_in(table, at, nobody) for at in kind.columns]
    if kind.crossed:
        listed = lists[-1]
        for at in reversed(kind.columns[:-1]):
            listed = pd.Series(table.text(at)).take(listed.index.to_numpy()) + "/" + listed
    else:
        listed = pd.concat(lists)
    found = Memberships.of(kind.name, person[listed.index.to_numpy(np.int64)], listed)
    _warn_of_spellings(table, found.labels, f"groups of {kind.name!r}")
    shared = found.labels[found.sizes > 1]
    if not kind.ticked and (marks := [label for label in shared if _NO_GROUP.fullmatch(label.casefold())]):
        warn(
            f"{table.name}: those with {marks[0]!r} under {kind.name!r} were read as a group whose members all "
            f"meet. If it stands for no group, set {how_to_drop([*nobody, *marks])}."
        )
    return found


def _attributes(
    table: Table, ids: list[int], person: NDArray[np.int32], people: int, groups: dict[Kind, Memberships]
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Every column but the id, with the groups first. Where a person has several values, they are listed.

    Of the columns in which one person should have one value, it also gives someone who has two.
    """
    differing = {}
    first = np.unique(person, return_index=True)[1]
    columns: dict[str, pd.Series[Any]] = {}
    for kind, members in groups.items():
        if kind.ticked and len(kind.columns) == 1:  # those without a tick are no group
            columns[kind.name] = pd.Series(1, members.person, "Int64").reindex(range(people))
            continue
        columns[kind.name] = members.as_attribute(people)
        if columns[kind.name].dropna().str.fullmatch(r"0|[1-9]\d{0,14}").all():
            numbers = pd.to_numeric(columns[kind.name])
            columns[kind.name] = numbers.astype("Int64" if numbers.hasnans else "int64")
    boxes = {at for kind in groups if kind.ticked for at in kind.columns}
    for at, name in enumerate(table.names):
        if name in columns or at in boxes or [at] == ids:
            continue
        values = column_values(table, at)
        if len(first) == len(table):
            columns[name] = values.take(first).reset_index(drop=True)
            continue
        by_person = values.groupby(person)
        if (varies := by_person.nunique() > 1).any():
            if meaning_of(name) != "group" and _OF_ONE_PERSON.intersection(words_of(name)):
                differing[name] = int(varies.idxmax())
            known = values.dropna().astype(str)
            columns[name] = Memberships.of(name, person[known.index], known).as_attribute(people)
        else:
            columns[name] = by_person.first().reset_index(drop=True)
    return pd.DataFrame(columns, index=range(people)), differing


def _warn_of_namesakes(
    table: Table, columns: list[int], ids: pd.Index[Any], person: NDArray[np.int32], differing: dict[str, int]
) -> None:
    by_name = bool(columns) and meaning_of(table.names[columns[0]]) == "name"
    if not differing and not (by_name and has_namesakes(len(ids), len(table))):
        return
    name, who = next(iter(differing.items()), ("", int(np.bincount(person).argmax())))
    warn(
        f"{table.where(int(np.flatnonzero(person == who)[-1]))}: {str(ids[who])!r} is listed before"
        f"{f' with another {name!r}' * bool(name)}, and was read as one person. So {len(table):,} rows make "
        f"{len(ids):,} people. If they are two, give each an id of their own; if one, put their groups in one row."
    )


def _warn_of_other_key(table: Table, columns: list[int], people: int, kinds: list[Kind]) -> None:
    """Where names come again and again, a column that never does may number the people or just the rows."""
    if people == len(table) or not columns or meaning_of(table.names[columns[0]]) != "name":
        return
    keys = [name for at, name in enumerate(table.names) if not meaning_of(name) and is_key(table, at)]
    if keys:
        groups = ",".join(kind.spelled(table) for kind in kinds)
        warn(
            f"{table.name}: rows with the same name were read as one person, so {len(table):,} rows make {people:,} "
            f'people. If each row is another person, set columns = "roster:id={keys[0]},{groups}".'
        )


def _warn_of_spellings(table: Table, labels: pd.Index[Any], what: str) -> None:
    plain = pd.Index([folded(label) for label in labels])
    if plain.has_duplicates:
        one, other = labels[plain == plain[plain.duplicated()][0]][:2]
        warn(f"{table.name}: {one!r} and {other!r} are two {what}. If they are one, spell them alike.")


def _warn_of_unknown_header(table: Table, choice: Choice) -> None:
    if table.header or choice.listed or table.width < 2:
        return
    first = [table.text(at, 1)[0] for at in range(table.width)]
    if all(cell and not cell.isdigit() and table.text(at).count(cell) == 1 for at, cell in enumerate(first)):
        warn(
            f"{table.where(0)}: {first[0]!r} was read as a person who shares no group. If this is the header, set "
            f'columns = "roster:id={",".join(first)}"; if not, columns = "roster:{",".join(table.names[1:])}".'
        )
