"""A GraphML file as a NetworkX graph.

NetworkX's own reader skips defaults and nested graphs, and merges nodes or edges that share an id.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import networkx as nx

from ...errors import InputError

YED = "{http://www.yworks.com/xml/graphml}"
#: The elements that may stand in each element, beside `desc` and `data`.
CHILDREN = {
    "graphml": ("key", "graph"),
    "key": ("default",),
    "graph": ("node", "edge"),
    "node": ("graph", "port"),
    "edge": ("graph",),
}
XML_ATTRIBUTES = {
    "node": ("id", "yfiles.foldertype", "parse.indegree", "parse.outdegree"),
    "edge": ("id", "source", "target", "directed", "sourceport", "targetport"),
}
BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
#: A value of any other type stays text. Gephi writes "integer".
TYPES: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("int", "long", "integer"), int),
    **dict.fromkeys(("float", "double"), float),
    "boolean": lambda text: BOOLEANS[text.strip().lower()],
}


def parse(name: str, content: bytes) -> nx.Graph:
    """The file's first graph, with the graphs that are nested in it."""
    try:
        root = ElementTree.fromstring(content)
        graph, left_out = _graph(root)
    except (ElementTree.ParseError, ValueError, LookupError) as error:  # or an unknown encoding
        raise InputError(f"Cannot read {name} as GraphML: {error}.") from None
    if len(root.findall("{*}graph")) > 1:
        warnings.warn(f"{name} holds several graphs. Only the first is read.", stacklevel=2)
    if left_out:
        warnings.warn(f"{name} is read without {', '.join(sorted(left_out))}.", stacklevel=2)
    return graph


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _called(element: Element) -> str:
    if _tag(element) == "edge":
        return f"the edge from {element.get('source')!r} to {element.get('target')!r}"
    return f"the {_tag(element)}" + f" {element.get('id')!r}" * ("id" in element.attrib)


def _children(element: Element) -> Iterator[Element]:
    for child in element:
        if _tag(child) in CHILDREN.get(_tag(element), ()):
            yield child
        elif _tag(child) not in ("desc", "data"):
            raise InputError(f"{_called(element)} has a <{_tag(child)}>, which is not supported")


def _graph(root: Element) -> tuple[nx.Graph, set[str]]:
    """The graph, and what the file has beside it."""
    if _tag(root) != "graphml":
        raise InputError(f"it starts with <{_tag(root)}>, not <graphml>")
    graphs = [child for child in _children(root) if _tag(child) == "graph"][:1]
    if not graphs:
        raise InputError("it has no <graph>")
    attributes, nodes, edges = Attributes(root), {}, []
    for level in graphs:  # which grows by the nested ones
        for element in _children(level):
            for child in _children(element):
                if _tag(child) == "graph":
                    graphs.append(child)
                else:
                    attributes.left_out.add("its ports (an edge ends at the port's node)")
            if _tag(element) == "edge":
                edges.append(element)
            elif (node := element.get("id")) is None or node in nodes:
                raise InputError(f"{_called(element)} needs an id of its own")
            else:
                nodes[node] = attributes.of(element)
    is_directed = graphs[0].get("edgedefault") == "directed" or any(
        edge.get("directed") in ("true", "1") for edge in edges
    )
    ends = [(edge.get("source"), edge.get("target")) for edge in edges]
    if len(set(ends if is_directed else map(frozenset, ends))) < len(ends):
        graph = nx.MultiDiGraph() if is_directed else nx.MultiGraph()
    else:
        graph = nx.DiGraph() if is_directed else nx.Graph()
    graph.graph.update(attributes.of(graphs[0]))
    graph.add_nodes_from(nodes.items())
    for edge, pair in zip(edges, ends, strict=True):
        for end in (end for end in pair if end not in nodes):
            raise InputError(f"{_called(edge)} needs a <node> with the id {end!r}")
        data, name = attributes.of(edge), edge.get("id", "")
        if graph.is_multigraph():
            key = int(name) if name.isdecimal() else name
            is_free = name and not graph.has_edge(*pair, key)
            graph.add_edges_from([(*pair, key if is_free else None, data)])
        else:
            graph.add_edges_from([(*pair, data | {"id": data.get("id", name)} if name else data)])
    return graph, attributes.left_out


class Attributes:
    """A file's keys, which give each attribute its name, its type and its default."""

    def __init__(self, root: Element) -> None:
        self.keys: dict[str | None, Element] = {}
        self.left_out: set[str] = set()
        for key in root.findall("{*}key"):
            if self.keys.setdefault(key.get("id"), key).attrib != key.attrib:
                raise InputError(f"{_called(key)} needs an id of its own")
            if key.get("for", "all") not in (*CHILDREN, "all", "port", "hyperedge", "endpoint"):
                raise InputError(f"{_called(key)} is for {key.get('for')!r}, which is unknown")
        defaults = [
            (key, child)
            for key in self.keys.values()
            for child in _children(key)
            if len(child) or (child.text or "").strip()
        ]
        self.defaults = {
            kind: self._values(
                ((key, child) for key, child in defaults if key.get("for", "all") in (kind, "all")),
                f"the default {kind}",
            )
            for kind in ("graph", "node", "edge")
        }

    def of(self, element: Element) -> dict[str, Any]:
        kind, given = _tag(element), []
        drawn: dict[str, Any] = {}
        for name in element.attrib.keys() - XML_ATTRIBUTES.get(kind, element.attrib):
            self.left_out.add(f"the XML attribute {name!r} of its {kind}s (only <data> counts)")
        for data in (child for child in element if _tag(child) == "data"):
            if (key := self.keys.get(data.get("key"))) is None:
                raise InputError(f"{_called(element)} needs a <key> {data.get('key')!r}")
            if "yfiles.type" in key.attrib:
                drawn |= _drawn(data)
            else:
                given.append((key, data))
        return drawn | self.defaults[kind] | self._values(given, _called(element))

    def _values(self, given: Iterable[tuple[Element, Element]], owner: str) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for key, data in given:
            name, kind = key.get("attr.name") or key.get("id", ""), key.get("attr.type", "")
            if len(data):
                self.left_out.add(f"the XML inside {name!r}")
                continue
            text = data.text or ""
            try:
                value = TYPES.get(kind, str)(text) if text.strip() else text
            except (ValueError, KeyError):
                raise InputError(f"{owner} has {name} = {text!r}, which is no {kind}") from None
            if name in values and values[name] != value:
                raise InputError(f"{owner} has two values of {name!r}")
            values[name] = value
        return values


def _drawn(data: Element) -> dict[str, Any]:
    """What yEd's drawing says. It stores the corner of a node, whose place is its centre."""
    found: dict[str, Any] = {}
    for part in reversed(list(data.iter())):  # so that the first of each kind counts
        if part.tag == f"{YED}Geometry":
            for axis, size in (("x", "width"), ("y", "height")):
                found[axis] = float(part.get(axis, "nan")) + float(part.get(size, 0)) / 2
        elif part.tag in (f"{YED}NodeLabel", f"{YED}EdgeLabel"):
            found["label"] = part.text
        elif part.tag in (f"{YED}Shape", f"{YED}GenericNode"):
            found["shape_type"] = part.get("type", part.get("configuration"))
    return found
