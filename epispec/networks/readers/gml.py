"""GML: nested lists of keys and values.

networkx (3.6) does not serve: it refuses accented labels, and an edge that is listed twice.
"""

from __future__ import annotations

import html
import re
from typing import Any

from epispec.errors import InputError
from epispec.files.tables import limits
from epispec.files.tables.table import as_id
from epispec.networks.edges import Edges
from epispec.networks.readers.choice import Choice
from epispec.networks.readers.records import Records, as_number

_TOKEN = re.compile(r'\n|#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_IDS = ("id", "source", "target", "label")


def gml_edges(text: str, name: str, choice: Choice) -> Edges:
    """The edges of a GML document. People go by their labels, where each has its own."""
    records = Records(name, "GML")
    lists: list[tuple[str, int, dict[str, Any]]] = []
    key, line, graphs = None, 1, 0
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token == "\n" or token[0] == "#":
            line += token == "\n"
        elif token == "]":
            if key is not None or not lists:
                raise records.error(line, f"{key!r} has no value." if key else "this ] closes nothing.")
            kind, start, values = lists.pop()
            if len(lists) == 1 and lists[0][0] == "graph" and kind == "node":
                records.add_node(values.pop("id", None), values, start)
            elif len(lists) == 1 and lists[0][0] == "graph" and kind == "edge":
                records.add_edge(values.pop("source", None), values.pop("target", None), values, start)
            elif not lists and kind == "graph":
                records.directed = values.get("directed") == 1
        elif key is None:
            if not (token[0].isalpha() or token[0] == "_"):
                raise records.error(line, f"a key should stand here, and not {token[:40]!r}.")
            key = token
        elif token == "[":
            if len(lists) == limits.NESTING:
                raise records.error(
                    line, f"lists are nested more than {limits.NESTING} deep, which is the limit."
                )
            graphs += not lists and key.lower() == "graph"
            if graphs > 1:
                raise records.error(line, "a second graph starts here. Keep one graph a file.")
            lists.append((key.lower(), line, {}))
            key = None
        else:
            if token[0] == '"' and not token[1:].endswith('"'):
                raise records.error(line, "a quotation mark opens a text and none closes it.")
            if lists:
                lists[-1][2][key.lower() if key.lower() in _IDS else key] = _value(token, key.lower())
            key, line = None, line + token.count("\n")
    if lists:
        raise records.error(
            lists[-1][1], f"the [ of {lists[-1][0]!r} is never closed. The file may be cut short."
        )
    if not graphs:
        raise InputError(f"{name} has no `graph [ ... ]` in it.")
    return records.edges(choice, labelled=True)


def _value(token: str, key: str) -> Any:
    is_id = key in _IDS
    if is_id and key != "label" and re.fullmatch(r"[+-]?[0-9]{1,18}", token):
        return str(int(token))  # +1 and 01 are the number 1
    if token[0] == '"':
        token = re.sub(r"&#?\w{1,12};", lambda entity: html.unescape(entity[0]), token[1:-1])
        return as_id(token) if is_id else token
    number = None if is_id else as_number(token)
    if number is None:
        return token
    return int(token) if re.fullmatch(r"[+-]?[0-9]{1,18}", token) else number
