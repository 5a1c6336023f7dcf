"""GraphML and GEXF, read as a stream so that errors have lines and no tree is built."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from epispec.errors import InputError, warn
from epispec.files.tables import limits
from epispec.files.tables.markup import walk_xml
from epispec.files.tables.table import as_id
from epispec.networks.edges import Edges
from epispec.networks.readers.columns import Choice
from epispec.networks.readers.records import Records, as_number

_KINDS = {"graphml": "GraphML", "gexf": "GEXF"}


@dataclass
class _Key:
    """A declared attribute."""

    name: str
    kind: str
    owner: str
    default: Any = None

    def value(self, text: str) -> Any:
        text = text.strip()
        if self.kind == "boolean":
            return text.lower() in ("true", "1")
        number = as_number(text) if self.kind in ("int", "integer", "long", "float", "double") else None
        if number is None:
            return text
        return (
            number
            if self.kind in ("float", "double") or not abs(number) < 2**53 or number % 1
            else int(number)
        )


@dataclass
class _Item:
    """A node or an edge whose element is still open."""

    attributes: dict[str, str]
    line: int
    values: dict[str, Any] = field(default_factory=dict)


class _Reader:
    def __init__(self, name: str) -> None:
        self.records = Records(name, "")
        self.keys: dict[tuple[str, str], _Key] = {}
        self.declaring: _Key | None = None
        self.owner = "node"
        self.open: list[tuple[str, _Item]] = []
        self.data_key: str | None = None
        self.depth = self.graphs = 0
        self.is_dynamic = False

    def opened(self, tag: str, attributes: dict[str, str], line: int) -> None:
        records = self.records
        self.depth += 1
        if self.depth == 1:
            if tag not in _KINDS:
                raise records.error(
                    line, f"this is XML that starts with <{tag}>, and neither GraphML nor GEXF."
                )
            records.kind = _KINDS[tag]
        elif tag in ("node", "edge"):
            self.open.append((tag, _Item(attributes, line)))
            self.is_dynamic |= "start" in attributes or "timestamp" in attributes
        elif tag == "data":
            self.data_key = attributes.get("key")
        elif tag == "attvalue" and self.open:
            self._set(attributes.get("for", attributes.get("id", "")), attributes.get("value", ""), add=True)
        elif tag == "attributes":
            self.owner = attributes.get("class", "node")
        elif tag in ("key", "attribute") and "yfiles.type" not in attributes:
            key, owner = (
                attributes.get("id", ""),
                attributes.get("for", "all") if tag == "key" else self.owner,
            )
            name = attributes.get("attr.name") or attributes.get("title") or key
            self.declaring = _Key(name, attributes.get("attr.type") or attributes.get("type", ""), owner)
            self.keys[owner, key] = self.declaring
        elif tag == "key":
            self.keys[attributes.get("for", "all"), attributes.get("id", "")] = _Key("", "", "drawing")
        elif tag == "spell":
            self.is_dynamic = True
        elif tag == "hyperedge":
            raise records.error(line, "hyperedges cannot be read. List their pairs as edges.")
        elif tag == "graph" and self.depth == 2:
            self.graphs += 1
            if self.graphs > 1:
                raise records.error(line, "a second graph starts here. Keep one graph a file.")

    def closed(self, tag: str, text: str) -> None:
        self.depth -= 1
        if tag == "data" and self.open and self.data_key is not None:
            self._set(self.data_key, text)
        elif tag == "default" and self.declaring:
            self.declaring.default = self.declaring.value(text)
        elif tag in ("key", "attribute"):
            self.declaring = None
        elif tag in ("node", "edge"):
            item = self.open.pop()[1]
            own = {
                key: as_id(item.attributes[key])
                for key in ("id", "source", "target")
                if key in item.attributes
            }
            if tag == "edge":
                if "weight" in item.attributes:
                    item.values.setdefault("weight", item.attributes["weight"])
                self.records.add_edge(own.get("source"), own.get("target"), item.values, item.line)
                return
            if item.attributes.get("label", item.attributes.get("id")) != item.attributes.get("id"):
                item.values["label"] = item.attributes["label"]
            self.records.add_node(own.get("id"), item.values, item.line)

    def _set(self, key: str, text: str, add: bool = False) -> None:
        tag, item = self.open[-1]
        declared = self.keys.get((tag, key)) or self.keys.get(("all", key)) or _Key(key, "", tag)
        value, earlier = declared.value(text), item.values.get(declared.name)
        if add and tag == "edge" and isinstance(value, int | float) and isinstance(earlier, int | float):
            value, self.is_dynamic = value + earlier, True
        if declared.name:
            item.values[declared.name] = value


def xml_edges(text: str | bytes, name: str, choice: Choice) -> Edges:
    """The edges of a GraphML or GEXF document. People go by their ids."""
    reader = _Reader(name)
    walk_xml(text, name, reader.opened, reader.closed)
    records = reader.records
    if not reader.graphs:
        raise InputError(f"{name} is {records.kind} with no <graph> in it.")
    if len(reader.keys) * len(records.nodes) > limits.SHEET_CELLS + len(text):
        raise InputError(f"{name} declares {len(reader.keys):,} attributes, too many for a file of its size.")
    for key in reader.keys.values():
        if key.default is not None and key.owner in ("edge", "all"):
            records.edge_defaults[key.name] = key.default
        if key.default is not None and key.owner in ("node", "all"):
            given = records.node_values.get(key.name, {})
            records.node_values[key.name] = dict.fromkeys(range(len(records.nodes)), key.default) | given
    if records.kind == "GEXF" and "weight" in records.edge_values:
        records.edge_defaults.setdefault("weight", 1.0)  # the format's own default, which Gephi leaves out
    if reader.is_dynamic:
        warn(f"{name}: the graph changes in time, and was summed. To replay it, give a time-stamped list.")
    return records.edges(choice)
