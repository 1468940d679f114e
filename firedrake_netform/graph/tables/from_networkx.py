"""From a NetworkX graph to tables of nodes and edges."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx
import pandas as pd

from ...errors import InputError, nearest

NODE_ATTRIBUTES = ("source", "pos", "x", "y", "z", "fixed_pressure")
EDGE_ATTRIBUTES = ("length", "initial_conductivity")


def from_networkx(graph: nx.Graph, needs_source: bool = True) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Nodes have `source`, and `pos` or `x` and `y`. Edges may have `length`."""
    nodes, others, overruled, sourced = [], set(), set(), False
    for node, given in graph.nodes(data=True):
        data = _in_lower_case(given, NODE_ATTRIBUTES, f"node {node!r}")
        place = _position(data, node)
        data |= {axis: value for axis, value in place.items() if axis not in given}
        overruled |= {axis for axis, value in place.items() if data[axis] != value}
        nodes.append(place | {"source": 0.0} | data | {"id": node})
        sourced |= "source" in data
        others |= {str(key) for key in data if key not in NODE_ATTRIBUTES}
    for axis in sorted(overruled):
        message = f"The nodes' {axis!r} differs from their 'pos', and is used in its place."
        warnings.warn(f"{message} If it is no coordinate, rename it.", stacklevel=2)
    is_driven = any("fixed_pressure" in node for node in nodes)
    if nodes and needs_source and not sourced and (others or not is_driven):
        guess = nearest("source", others)
        warnings.warn(
            f"No node has the attribute 'source'{'' if is_driven else ', so nothing flows'}. "
            f"They have {sorted(others)}."
            + (f" Call {guess!r} 'source' to use it." if guess else ""),
            stacklevel=2,
        )
    edges = [
        _in_lower_case(data, EDGE_ATTRIBUTES, f"edge {(u, v)!r}") | {"from": u, "to": v}
        for u, v, data in graph.edges(data=True)
    ]
    return pd.DataFrame(nodes), pd.DataFrame(edges)


def _in_lower_case(data: Mapping, known: Sequence[str], owner: str) -> dict:
    """The attributes, and under their known names those that differ from them only in case."""
    read = dict(data)
    for key, value in data.items():
        if (name := str(key).strip().casefold()) in known and key != name:
            if name in data:  # the exact name decides, and this one is the user's own
                continue
            if name in read:
                raise InputError(f"The {owner} has two attributes that could be its {name!r}.")
            read[name] = value
    return read


def _position(data: dict, node: Any) -> dict[str, Any]:
    """`pos` is a sequence, or text as Graphviz and GraphML hold it: "1,2!" or "(1, 2)"."""
    given = data.get("pos")
    try:
        if isinstance(given, str):
            text = given.replace(",", ".") if ";" in given else given
            given = re.split(r"\s*[,;]\s*|\s+", text.strip(' "()[]!'))
        elif isinstance(given, Mapping):
            given = [given[axis] for axis in "xyz"[: max(len(given), 1)]]
        values = [] if given is None else [float(value) for value in given]
        if len(values) > 3:
            raise ValueError
    except (TypeError, ValueError, KeyError):
        raise InputError(
            f"The node {node!r} has pos = {data['pos']!r}, which is not one to three numbers."
        ) from None
    return dict(zip("xyz", values, strict=False))
