"""GraphML that is well-formed, whatever the graph holds."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from . import atomic

#: XML cannot hold these, even as references.
FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _text(value: Any) -> str:
    return FORBIDDEN.sub(lambda found: ascii(found[0])[1:-1], str(value))


def _attributes(data: Mapping) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        return value if isinstance(value, numbers.Real) else _text(value)

    return {_text(key): plain(value) for key, value in data.items() if value is not None}


def write(graph: nx.Graph, path: Path) -> None:
    """A control character becomes its escape in Python, and any value but a number its text."""
    clean = type(graph)()
    clean.graph = _attributes({k: v for k, v in graph.graph.items() if not isinstance(v, dict)})
    clean.add_nodes_from((_text(node), _attributes(data)) for node, data in graph.nodes(data=True))
    edges = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
    clean.add_edges_from((*map(_text, ends), _attributes(data)) for *ends, data in edges)
    with atomic.replacing(path) as draft:
        nx.write_graphml(clean, draft)
