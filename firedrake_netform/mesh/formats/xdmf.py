"""XDMF. DOLFINx writes the mesh as one grid, and each set of tags as a further one.

meshio takes only one grid. VTK rounds DOLFINx's coordinates to single precision, and crashes on a
topology that it does not know.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from .raw import Block, RawMesh, in_space, leave_out, tags_in, unsupported, warn_of_shared_tags
from .syntax.cell_arrays import block_of, fused, is_whole, tags_among
from .syntax.xdmf_document import document_of, kind_of, values_of

#: Each topology's name, its code in a mixed one, its kind and its nodes. 0 nodes are any number.
TOPOLOGIES = [
    ("polyvertex", 1, "polyvertex", 0), ("polyline", 2, "polyline", 0),
    ("polygon", 3, "polygon", 0), ("tri(angle)?", 4, "triangle", 3),
    ("quad(rilateral)?", 5, "quad", 4), ("tet(rahedron)?", 6, "tetra", 4),
    ("pyramid", 7, "pyramid", 5), ("wedge", 8, "wedge", 6), ("hex(ahedron)?", 9, "hexahedron", 8),
    ("edge", 34, "line", 3),
]  # fmt: skip
CODES = {code: (kind, count) for _, code, kind, count in TOPOLOGIES} | {
    35: ("quad", 9), 36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10),
    48: ("hexahedron", 20), 50: ("hexahedron", 27),
}  # fmt: skip


def _points(path: Path, geometry: Element | None) -> np.ndarray:
    if geometry is None:
        return np.empty((0, 3))
    kind, origin = kind_of(geometry), geometry.get("Origin", "").split()
    if kind not in ("", "x", "xy", "xyz", "x_y", "x_y_z") or any(map(float, origin)):
        raise unsupported(path, f"a geometry with the attributes {geometry.attrib}")
    parts = [values_of(path, item) for item in geometry.findall("DataItem")]
    if "_" in kind:
        return np.column_stack([part.ravel() for part in parts])
    width = len(kind) or (parts[0].shape[1] if parts[0].ndim == 2 else 3)
    return parts[0].reshape(-1, width)


def _cells(path: Path, topology: Element) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """For each kind of cell, its nodes and its positions in the grid."""
    name, _, count = kind_of(topology).partition("_")
    known = [(kind, nodes) for key, _, kind, nodes in TOPOLOGIES if re.fullmatch(key, name)]
    if not (known or name == "mixed") or "Order" in topology.attrib or count.strip("0123456789"):
        raise unsupported(path, f"a topology with the attributes {topology.attrib}")
    values = values_of(path, topology.find("DataItem")).astype(int)
    base = int(topology.get("BaseOffset", 0))
    if known:
        kind, width = known[0]
        width = int(count or width or topology.get("NodesPerElement", 0))
        width = width or (values.shape[1] if values.ndim == 2 else 1 + (kind == "polyline"))
        return [(kind, values.reshape(-1, width) - base, np.arange(values.size // width))]
    found: dict[tuple[str, int], list[tuple[int, int]]] = {}
    stream, at, cell = values.ravel().tolist(), 0, 0
    while at < len(stream):
        if stream[at] not in CODES:
            raise unsupported(path, f"cells of XDMF's type {stream[at]}")
        kind, width = CODES[stream[at]]
        start, width = (at + 1, width) if width else (at + 2, max(stream[at + 1], 0))
        found.setdefault((kind, width), []).append((start, cell))
        at, cell = start + width, cell + 1
    return [
        (kind, values.ravel()[np.array(its)[:, :1] + np.arange(width)] - base, np.array(its)[:, 1])
        for (kind, width), its in found.items()
    ]


def _blocks(path: Path, grid: Element) -> list[Block]:
    if (topology := grid.find("Topology")) is None:
        if kind_of(grid, "uniform") == "uniform":
            raise ValueError(f"the grid {grid.get('Name', '')!r} has no Topology")
        leave_out(path, f"the {kind_of(grid)} grid {grid.get('Name', '')!r}")
        return []
    cells, data = _cells(path, topology), {}
    for attribute in grid.findall("Attribute"):
        name, centre = attribute.get("Name", ""), attribute.get("Center", "").lower()
        item = attribute.find("DataItem")
        if centre in ("cell", "face", "edge") and item is not None:
            if centre != "cell" or kind_of(item, "uniform") != "uniform":
                leave_out(path, f"the attribute {name!r}")
            elif (values := values_of(path, item)).size == sum(len(rows) for *_, rows in cells):
                data[name] = values.ravel()
    for each in grid.findall("Set"):
        leave_out(path, f"the Set {each.get('Name', '')!r}")
    if len(data) == 1 and grid.find("Time") is None:  # tags may be stored as floats
        data = {name: its.astype(int) for name, its in data.items() if is_whole(its)}
    tags = tags_among(path, data)
    return [
        block_of(path, kind, nodes, tags if tags is None else tags[rows])
        for kind, nodes, rows in cells
    ]


def _grids(grid: Element, step: int) -> Iterator[Element]:
    """The grids that a grid is made of, at one of its times."""
    members = grid.findall("Grid")
    if not members or kind_of(grid) == "subset":
        yield grid
    elif grid.get("CollectionType", "").lower() == "temporal":
        yield from _grids(members[step], step)
    else:
        for member in members:
            yield from _grids(member, step)


def read(path: Path) -> RawMesh:
    @cache
    def geometry(element: Element | None) -> bytes:
        return in_space(_points(path, element)).tobytes()

    def doubt(what: str) -> None:
        warnings.warn(f"{path} has {what}.", stacklevel=3)

    document = document_of(path)
    pieces: dict[bytes, list[Block]] = {}
    tags: set[tuple[int, int]] = set()
    for top in document.findall("Xdmf/Domain/Grid"):
        first, last = (
            {geometry(grid.find("Geometry")) for grid in _grids(top, step)} - {b""}
            for step in (0, -1)
        )
        if not last <= first:
            doubt("a temporal collection whose mesh changes. The first time is read")
        if pieces and not first <= pieces.keys():
            doubt("several grids with geometries of their own. They are read as one mesh")
        own: set[tuple[int, int]] = set()
        for grid in _grids(top, 0):
            blocks = _blocks(path, grid)
            key = geometry(grid.find("Geometry")) or next(iter(pieces), b"")
            pieces.setdefault(key, []).extend(blocks)
            own |= tags_in(blocks)
        warn_of_shared_tags(path, own & tags)
        tags |= own
    mesh = fused([RawMesh(np.frombuffer(key).reshape(-1, 3), its) for key, its in pieces.items()])
    for note in document.iter("Information"):  # Gmsh's names, as meshio keeps them
        names = re.findall(r'<map key="(.*?)" dim="(\d)">(\d+)<', note.text or "")
        mesh.names += [(int(dimension), int(tag), name) for name, dimension, tag in names]
    return mesh
