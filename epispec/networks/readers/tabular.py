"""Edges from a table, which is an edge list, a time-stamped list or an adjacency matrix."""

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
from epispec.files.tables import Table, read_table
from epispec.files.tables.unpacking import Content
from epispec.networks.edges import Edges
from epispec.networks.ids import index_of
from epispec.networks.readers.adjacency import array_edges, matrix_edges
from epispec.networks.readers.columns import HEADER_WORDS, ROLES, Choice, find_roles
from epispec.networks.readers.durations import holds_durations, seconds_in
from epispec.networks.replay import Stamps

_SAVETXT = re.compile(r"[0-9]\.[0-9]{18}e\+0[0-9]")
"""How numpy.savetxt spells a whole number unless told otherwise. Nobody means that as a name."""


def file_edges(content: Content, choice: Choice) -> Edges:
    """The edges in a text table or a workbook."""
    if plain := _without_dicts(content):
        order = choice.order or ("source", "target", "weight")
        return table_edges(read_table(plain, header=False), Choice(order))
    return table_edges(read_table(content, known=[*HEADER_WORDS, *choice.named.values()]), choice)


def frame_edges(frame: pd.DataFrame, choice: Choice) -> Edges:
    """The edges in a DataFrame. Ids that it holds as whole numbers stay whole numbers."""
    is_square = (
        len(frame) == frame.shape[1] and frame.columns.is_unique and set(frame.index) == set(frame.columns)
    )
    is_labelled = not isinstance(frame.columns, pd.RangeIndex)  # or else the values must tell, as in a file
    if is_square and (choice.matrix or (is_labelled and not choice)):
        try:
            values = frame.loc[:, frame.index].to_numpy(np.float64, na_value=np.nan, copy=True)
        except (TypeError, ValueError) as error:
            raise InputError(f"The DataFrame is a matrix, and must hold numbers ({error}).") from None
        np.fill_diagonal(values, np.nan_to_num(values.diagonal()))
        ids = index_of(frame.index.tolist())
        return replace(array_edges(values), name="the DataFrame", ids=ids, notes=["An adjacency matrix."])
    if not any(frame.index.names) and not isinstance(frame.index, pd.DatetimeIndex) and frame.shape[1] > 1:
        frame = frame.reset_index(drop=True)
    table = read_table(frame)
    kinds = [frame.index.get_level_values(level).dtype for level in range(table.width - frame.shape[1])]
    return table_edges(
        table, choice, [pd.api.types.is_integer_dtype(kind) for kind in (*kinds, *frame.dtypes)]
    )


def table_edges(table: Table, choice: Choice, integers: list[bool] | None = None) -> Edges:
    """The edges in a table. `integers` says which columns held numbers and not text."""
    if not (choice.order or choice.named) and (edges := matrix_edges(table, choice.matrix)):
        if integers and all(integers):
            edges.ids = edges.ids.astype(np.int64)
        return edges
    if choice.order[:1] != ("skip",):
        table = table.without_index(keep=max(2, len(choice.order)))
    roles = find_roles(table, choice)
    ends = [roles["source"], roles["target"]]
    ids: pd.Index[Any]
    ids, (source, target) = table.people(ends)
    if integers and all(integers[end - table.width] for end in ends):
        ids = ids.astype(np.int64) if ids.str.len().max() < 19 else ids
    elif len(ids) and _SAVETXT.fullmatch(ids[0]) and all(map(_SAVETXT.fullmatch, ids)):
        numbers = ids.astype(np.float64)
        if numbers.is_unique and (numbers % 1 == 0).all():
            ids = numbers.astype(np.int64).astype(str)
    else:
        _warn_of_doubtful_ids(table, ids, source, target)
    _warn_of_numbered_header(table, source, target)
    if not choice.order and "source" not in choice.named:
        _warn_of_more_people(table, roles)
    stamps = Stamps(table, roles["time"], roles.get("clock")) if "time" in roles else None
    told = [f"{role} is {table.names[roles[role]]!r}" for role in (*ROLES, "clock") if role in roles]
    notes = [*table.notes, f"{len(table):,} rows, in which {', '.join(told)}."]
    weights = None
    if "weight" in roles and holds_durations(table, roles["weight"]):
        weights = seconds_in(table, roles["weight"])
        notes.append("The weights are lengths of time, and count in seconds.")
    elif "weight" in roles:
        weights = table.numbers(roles["weight"], negative=False)
    if unused := [repr(name) for at, name in enumerate(table.names) if at not in roles.values()]:
        notes.append(f"Not used: {', '.join(unused[:20])}.")
    return Edges(table.name, ids, source, target, weights, stamps, notes=notes)


def _warn_of_numbered_header(table: Table, source: NDArray[np.int32], target: NDArray[np.int32]) -> None:
    """pandas heads unnamed columns 0, 1, 2, which reads as an edge."""
    if table.header is not None or not table.separator or len(table) < 3:
        return
    numbered = all(table.text(at, 1) == [str(at)] for at in range(table.width))
    if numbered and not any(
        (ends[1:] == at).any() for ends in (source, target) for at in (source[0], target[0])
    ):
        warn(
            f"{table.where(0)}: this was read as a contact of two people who occur nowhere else. If it only "
            "numbers the columns, remove it."
        )


def _warn_of_more_people(table: Table, roles: dict[str, int]) -> None:
    """A row that lists all of a person's contacts would lose all but the first."""
    unused = [
        at for at in range(min(table.width, 50)) if at not in roles.values() and table.kind(at) == "text"
    ]
    people = {cell for end in ("source", "target") if unused for cell in table.text(roles[end], 2000)}
    for at in unused:
        cells = set(table.text(at, 2000)) - {""}
        if 2 * len(cells & people) >= len(cells):
            warn(
                f"{table.name}: {table.names[at]!r} seems to name people too, and was not used. Give each "
                "contact a row of its own, or else set `columns`."
            )
            return


def _warn_of_doubtful_ids(
    table: Table, ids: pd.Index[str], source: NDArray[np.int32], target: NDArray[np.int32]
) -> None:
    """Say so where a header or a gap may have been taken for a person, or one person has two spellings."""
    texts = pa.array(ids, pa.large_string())
    words = texts.filter(pc.invert(pc.ascii_is_decimal(texts)))
    if not len(words):
        return
    if table.header is None and table.separator and len(table) > 1:
        first = [source[0], target[0]]
        one, other = ids[first]
        named = all(len(name) > 1 and not name.isdigit() for name in (one, other))
        likely = len(table) >= max(4, len(ids) - 2) or (one + other).islower()
        if named and likely and not any((source[1:] == at).any() or (target[1:] == at).any() for at in first):
            warn(
                f"{table.where(0)}: {one!r} and {other!r} were read as people, and occur nowhere else. If "
                f'they are a header, set columns = "source={one},target={other}".'
            )
    if len(words) == 1 < len(ids) and words[0].as_py().lower() in ("nan", "n/a", "null", "none", "inf", "-"):
        warn(
            f"{table.name}: {words[0].as_py()!r} was read as a person. If it marks a gap, remove those rows."
        )
    plain = pc.utf8_lower(
        texts if pc.all(pc.string_is_ascii(words)).as_py() else pc.utf8_normalize(texts, "NFKC")
    )
    if pc.any(pc.match_substring_regex(words, r"\.|  ")).as_py():
        plain = pc.replace_substring_regex(plain, r"\.0*$|( ) +", r"\1")
    if not plain.equals(texts) and (twins := pd.Index(plain.to_pandas()).duplicated()).any():
        one, other = texts.filter(pc.equal(plain, plain[int(twins.argmax())])).to_pylist()[:2]
        warn(f"{table.name}: {one!r} and {other!r} are two people. If they are one, spell them alike.")


def _without_dicts(content: Content) -> Content | None:
    """networkx's own edge lists, "a b {'weight': 2}", with the weight as a plain column."""
    keys: set[str] = set()

    def weight(found: re.Match[bytes]) -> bytes:
        numbers = dict(re.findall(rb"'(\w{1,99})': (?:np\.\w{1,20}\()?([-+\w.]+)", found[2]))
        keys.update(key.decode() for key, value in numbers.items() if value[:1].isdigit())
        return found[1] + bytes(numbers.get(b"weight", default))

    if not re.match(rb"(?:#.*\n)*[^\s,;]+([ \t,;])[^\s,;]+\1\{[}']", content.data[:10_000]):
        return None
    default = b"NA" if b"'weight'" in content.data else b"1"
    data = re.sub(rb"([ \t,;])\{((?:'[^\r\n{]*)?)\}(?=[ \t]*(?:\n|$))", weight, content.data)
    if keys and "weight" not in keys:
        warn(
            f"{content.name}: {', '.join(sorted(keys))} was not used as a weight. Name it 'weight' to use it."
        )
    return replace(content, data=data, notes=(*content.notes, "Read as a networkx edge list."))
