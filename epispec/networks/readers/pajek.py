"""Pajek's .net: numbered vertices, and then edges, arcs, lists of neighbours or a matrix.

networkx (3.6) does not serve: it refuses vertices that have no lines, and drops all but one of a list of neighbours.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epispec.errors import InputError
from epispec.files.tables import limits
from epispec.files.tables.table import as_id
from epispec.networks.edges import Edges
from epispec.networks.readers.choice import Choice
from epispec.networks.readers.records import as_number

_WORD = re.compile(r'"((?:[^"\\]|\\.)*)"|(\S+)')
_SECTIONS = ("network", "vertices", "edges", "arcs", "edgeslist", "arcslist", "matrix")


def numbered(people: int, name: str, size: int) -> pd.Index[str]:
    """The ids "1" to `people`, for a file of `size` bytes that declares so many."""
    if people > min(limits.PEOPLE, limits.DECLARED_PEOPLE + size):
        raise InputError(
            f"{name} declares {people:,} people. The limit is {limits.DECLARED_PEOPLE:,} and one more for "
            f"each byte of the file, up to {limits.PEOPLE:,}."
        )
    texts: pd.Series[str] = pc.cast(pa.array(np.arange(1, people + 1)), pa.string()).to_pandas()
    return pd.Index(texts)


def drops_weights(choice: Choice, name: str, kind: str) -> bool:
    """Whether the user wants no weights, which is all that `columns` can say about a format of fixed form."""
    if choice and {role: word.lower() for role, word in choice.named.items()} != {"weight": "none"}:
        raise InputError(
            f'{name} is {kind}, whose columns are fixed. Leave `columns` out, or set "weight=none".'
        )
    return bool(choice)


class _Reader:
    def __init__(self, name: str, size: int) -> None:
        self.name, self.size = name, size
        self.ids: pd.Index[str] | None = None
        self.people = self.line = self.row = 0
        self.labels: dict[int, str] = {}
        self.edges: list[tuple[int, int, float]] = []
        self.section = ""
        self.has_matrix = self.has_arcs = False

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}, line {self.line}: {problem}")

    def vertex(self, word: str) -> int:
        if not (word.isascii() and word.isdigit() and len(word) < 12 and 1 <= int(word) <= self.people):
            raise self.error(f"{word[:40]!r} is not a vertex. They are numbered from 1 to {self.people}.")
        return int(word) - 1

    def weight(self, word: str) -> float:
        number = as_number(word)
        if number is None or not 0 <= number < np.inf:
            raise self.error(f"the weight is {word[:40]!r}. It must be a number, 0 or more.")
        return number

    def start(self, words: list[str]) -> None:
        self.finish()
        self.section, self.row = words[0][1:].lower(), 0
        if self.section not in _SECTIONS:
            raise self.error(f"the section {words[0][:40]} cannot be read. Save the network alone, as .net.")
        if self.section == "vertices":
            if self.ids is not None or len(words) < 2 or not re.fullmatch("[0-9]{1,18}", words[1]):
                raise self.error("*Vertices must stand once, with their number after it.")
            self.people = int(words[1])
            self.ids = numbered(self.people, self.name, self.size)
        self.has_matrix |= self.section == "matrix"

    def finish(self) -> None:
        if self.section == "matrix" and self.row != self.people:
            raise self.error(f"the matrix has {self.row} rows, and needs {self.people}.")

    def read(self, words: list[str]) -> None:
        self.has_arcs |= self.section.startswith("arcs")
        if self.section == "vertices":
            self.labels[self.vertex(words[0])] = as_id(words[min(1, len(words) - 1)])
        elif self.section in ("edges", "arcs"):
            if len(words) < 2:
                raise self.error("an edge needs two vertices.")
            drawn = len(words) > 3 and words[2].isalpha() and len(words[2]) <= 2  # such as "c Blue"
            weight = 1.0 if len(words) == 2 or drawn else self.weight(words[2])
            self.edges.append((self.vertex(words[0]), self.vertex(words[1]), weight))
        elif self.section.endswith("list"):
            self.edges += [(self.vertex(words[0]), self.vertex(word), 1.0) for word in words[1:]]
        elif self.section == "matrix":
            if len(words) != self.people or self.row == self.people:
                raise self.error(f"the matrix must have {self.people} rows of {self.people} numbers.")
            self.edges += [(self.row, at, w) for at, w in enumerate(map(self.weight, words)) if w]
            self.row += 1
        else:
            raise self.error("this stands before *Vertices. Start a comment with %.")


def pajek_edges(text: str, name: str, choice: Choice) -> Edges:
    """The edges of a Pajek file. People go by their labels, where each has its own."""
    unweighted = drops_weights(choice, name, "a Pajek file")
    reader = _Reader(name, len(text))
    for reader.line, line in enumerate(text.split("\n"), 1):
        words = [bare or quoted for quoted, bare in _WORD.findall(line)] if '"' in line else line.split()
        if words and not line.lstrip().startswith(("%", "#")):
            (reader.start if words[0].startswith("*") else reader.read)(words)
    reader.finish()
    ids = reader.ids
    if ids is None:
        raise InputError(f"{name} has no *Vertices line.")
    notes = [f"Read as Pajek: {len(ids):,} vertices and {len(reader.edges):,} edges."]
    attributes = pd.DataFrame()
    if len(set(reader.labels.values()) - {""}) == len(ids) > 0:
        ids = pd.Index([reader.labels[at] for at in range(len(ids))])
        notes.append("People go by their labels.")
    elif reader.labels:
        attributes = pd.Series(reader.labels).reindex(range(len(ids))).to_frame("label")
        notes.append("People go by their numbers, since not all have a label of their own.")
    rows = np.array(reader.edges, np.float64).reshape(-1, 3)
    source, target = rows[:, 0].astype(np.int32), rows[:, 1].astype(np.int32)
    weights = None if unweighted else rows[:, 2].copy()
    return Edges(
        name, ids, source, target, weights, None, attributes, notes, reader.has_matrix, reader.has_arcs
    )
