"""From a file, a graph, a matrix or a DataFrame to a `Network`. A file's format goes by its content."""

from __future__ import annotations

import os
import re
import sys
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epispec.errors import InputError
from epispec.files.tables.decoding import as_utf8
from epispec.files.tables.unpacking import unpack
from epispec.networks.edges import Edges, network_of
from epispec.networks.network import Network
from epispec.networks.readers.adjacency import array_edges
from epispec.networks.readers.columns import Choice, Columns, read_choice
from epispec.networks.readers.gml import gml_edges
from epispec.networks.readers.matrix_market import market_edges
from epispec.networks.readers.pajek import pajek_edges
from epispec.networks.readers.records import graph_edges
from epispec.networks.readers.tabular import file_edges, frame_edges
from epispec.networks.readers.xml_formats import xml_edges
from epispec.networks.replay import Replay


def read_contacts(source: Any, columns: Columns | None = None, replay: Replay | None = None) -> Network:
    """The network in any source, before attributes are added."""
    choice = read_choice(columns)
    if not isinstance(source, Network):
        return network_of(_edges(source, choice), replay)
    if choice:
        raise InputError("`columns` has no effect on a network that has been read. Give it to read_network.")
    if replay is None:
        return source
    if source.timeline is None or replay.unit or (replay.loop or source.timeline.loop) < source.timeline.loop:
        raise InputError("This network cannot be replayed so. Give the replay's settings to read_network.")
    return replace(source, timeline=replace(source.timeline, loop=replay.loop)) if replay.loop else source


def _edges(source: Any, choice: Choice) -> Edges:
    if isinstance(source, str | os.PathLike):
        return _file_edges(source, choice)
    if isinstance(source, pd.DataFrame):
        return frame_edges(source, choice)
    networkx, sparse = sys.modules.get("networkx"), sys.modules.get("scipy.sparse")
    if networkx and isinstance(source, networkx.Graph):
        return graph_edges(source, choice)
    if isinstance(source, np.ndarray) and source.ndim == 2 and choice.order:
        return frame_edges(pd.DataFrame(source), choice)
    if isinstance(source, np.ndarray) or (sparse and sparse.issparse(source)):
        if choice.order or choice.named:
            raise InputError("A matrix has no `columns` to choose from. Leave them out.")
        return array_edges(source)
    raise InputError(
        "A network comes from a file, a networkx graph, a SciPy or NumPy matrix or a DataFrame, and this "
        f"is a {type(source).__name__}."
    )


def _file_edges(path: str | os.PathLike[str], choice: Choice) -> Edges:
    content = unpack(path)
    if content.is_workbook:
        return file_edges(content, choice)
    name = content.name
    data = as_utf8(_in_declared_encoding(content.data), name)
    lines = (line.strip() for line in data[:200_000].split(b"\n"))
    start = b"\n".join(line for line in lines if line and not line.startswith((b"%", b"#")))[:5000]
    if re.match(rb"\s*%+MatrixMarket", data[:1000], re.IGNORECASE):
        edges = market_edges(data, name, choice)
    elif re.match(rb"<(\?xml|!|[\w:]+(\s+[\w:]+\s*=|>\s*<))", start):
        edges = xml_edges(data.decode().lstrip(), name, choice)
    elif re.match(rb"\*(vertices|network)\b", start, re.IGNORECASE):
        edges = pajek_edges(data.decode(), name, choice)
    elif re.match(rb'(?:\w+\s+(?:"[^"]*"|[^\s"]+)\s+){0,20}graph\s*\[', start, re.IGNORECASE):
        edges = gml_edges(data.decode(), name, choice)
    elif re.match(rb'\[?\s*\{\s*"|(strict\s+)?(di)?graph\b[^\n,;]*\{', start):
        raise InputError(
            f"{name} is JSON or DOT, which cannot be read. Give an edge list, GraphML or a graph."
        )
    else:
        return file_edges(replace(content, data=data), choice)
    edges.notes[:0] = content.notes
    return edges


def _in_declared_encoding(data: bytes) -> bytes:
    """XML that names its code page, as UTF-8. A file that is UTF-8 in spite of its word stays as it is."""
    declared = re.match(
        rb"<\?xml[^>]{0,80}encoding=[\"']((?:iso|windows|cp|gb|shift|euc|big|koi|latin)[\w-]*)", data, re.I
    )
    if declared:
        for encoding in ("utf-8", declared[1].decode()):
            try:
                return data.decode(encoding).encode()
            except (LookupError, ValueError):
                continue
    return data
