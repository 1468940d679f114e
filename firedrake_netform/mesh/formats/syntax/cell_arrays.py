"""Meshes in pieces, with tags in arrays of data by cell, as VTK and XDMF have them."""

from __future__ import annotations

import re
import warnings
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..raw import FACET_SHAPES, NO_TAG, SHAPES, Block, RawMesh, in_space, unsupported

#: The names that programs give to a cell's tag, the likeliest first.
TAG_NAMES = (
    "gmsh:physical", "medit:ref", "su2:tag", "name_to_read", "cellentityids", "materialid",
    "materialids", "material", "region", "regionid", "subdomains", "tag", "tags", "marker",
    "markers",
)  # fmt: skip
#: Integer cell data with these names are not tags.
OTHER_DATA = re.compile(r"gmsh:geometrical|vtk.*|global.*ids?", re.IGNORECASE)
#: The kinds of cell that are a chain of simplices, and the corners of each simplex.
CHAINS = {"polyvertex": 1, "polyline": 2, "strip": 3}
BOXES = {"pixel": ("quad", [0, 1, 3, 2]), "voxel": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}


def block_of(path: Path, kind: str, nodes: np.ndarray, tags: np.ndarray | None = None) -> Block:
    """Cells of one kind and number of nodes. A negative tag means none."""
    count = nodes.shape[1]
    if width := CHAINS.get(kind):
        block = Block(FACET_SHAPES[width], sliding_window_view(nodes, width, 1).reshape(-1, width))
    elif kind in BOXES:
        block = Block(BOXES[kind][0], nodes[:, BOXES[kind][1]])
    elif kind == "polygon" and count in (3, 4):
        block = Block(FACET_SHAPES[count], nodes)
    elif kind in SHAPES and count >= SHAPES[kind][1]:
        block = Block(kind, nodes)
    else:
        raise unsupported(path, f"a {kind} with {count} corners", "Triangulate it.")
    if tags is not None and len(nodes):
        block.tag_by(np.repeat(tags, len(block.nodes) // len(nodes)), least=0)
    return block


def is_whole(values: np.ndarray) -> bool:
    return values.dtype.kind != "f" or bool(
        ((np.abs(values) < NO_TAG) & (values == values.round())).all()
    )


def tags_among(path: Path, data: dict[str, np.ndarray]) -> np.ndarray | None:
    """Choose among arrays that have a number for each cell, and join those that do not overlap."""
    by_folded = {name.lower(): name for name in data}
    known = [by_folded[n] for n in TAG_NAMES if n in by_folded and is_whole(data[by_folded[n]])]
    whole = [n for n, its in data.items() if its.dtype.kind in "iu" and not OTHER_DATA.fullmatch(n)]
    if not (names := list(dict.fromkeys(known + whole))):
        return None
    tags, unused = data[names[0]].astype(int), []
    for name in names[1:]:  # regions and boundaries often have an array each, filled with 0 or -1
        if ((tags > 0) & (data[name] > 0)).any():
            unused.append(name)
        else:
            tags = np.where(data[name] > 0, data[name], tags).astype(int)
    if unused:
        warnings.warn(
            f"{path} has several sets of whole numbers by cell. {names[0]!r} gives the tags, and "
            f"{unused} are not used. For another, call it 'tags' and remove {names[0]!r}.",
            stacklevel=2,
        )
    return np.where(tags == 0, -1, tags) if names[0] in ("gmsh:physical", "su2:tag") else tags


def fused(pieces: list[RawMesh]) -> RawMesh:
    """Join pieces at their common points, except those that a piece doubles, as at a slit."""
    if len(pieces) == 1:
        return pieces[0]
    points = np.vstack([np.empty((0, 3)), *(in_space(piece.points) for piece in pieces)])
    _, first, place = np.unique(points, axis=0, return_index=True, return_inverse=True)
    whole, start = RawMesh(points, []), 0
    for piece in pieces:
        own = start + np.arange(len(piece.points))
        _, again, counts = np.unique(place[own], return_inverse=True, return_counts=True)
        renumbered = np.append(np.where(counts[again] > 1, own, first[place[own]]), -1)
        for block in piece.blocks:
            block.nodes = renumbered[block.nodes.clip(-1, len(own))]
        whole.blocks += piece.blocks
        whole.names += piece.names
        start += len(own)
    return whole
