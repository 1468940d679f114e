"""Turn a mesh as its file lists it into the arrays of a mesh with one kind of cell."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from ...errors import InputError
from .. import shapes
from ..build import MeshArrays
from ..curved import Bends, bends_of, joined
from ..formats.raw import Block, RawMesh
from ..tags import Kind
from . import checks
from .groups import Numbering
from .periodic import glued

#: Each tuple is a corner of a shape, then its neighbours along edges, in one orientation.
FRAMES = {
    "line": [(0, 1)],
    "triangle": [(0, 1, 2)],
    "quad": [(0, 1, 3), (1, 2, 0), (2, 3, 1), (3, 0, 2)],
    "tetra": [(0, 1, 2, 3)],
    "hexahedron": [(0, 1, 3, 4), (2, 3, 1, 6), (5, 4, 6, 1), (7, 6, 4, 3)],
}


def arrays_of(path: Path, listing: RawMesh, periodic: bool) -> MeshArrays:
    numbering = Numbering(listing)
    for group in listing.groups:
        numbering.add(group)
    listing.blocks = [block for block in listing.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in listing.blocks), default=0)
    if dimension == 0:
        raise InputError(f"The mesh {path} has no cells. Generate them before saving it.")
    if not len(listing.points):
        raise InputError(
            f"{path} has no points. If it holds the tags of a mesh in another file, use "
            "nf.read_mesh(mesh, tags=this)."
        )
    given = [block for block in listing.blocks if block.dimension == dimension]
    if any(b.nodes.min() < 0 or b.nodes.max() >= len(listing.points) for b in given):
        raise InputError(f"The mesh {path} is damaged: a cell uses a node that is not listed.")
    blocks = _of_one_shape(path, listing.points, given)
    listed = np.concatenate([block.corners for block in blocks])
    # A file may list a cell once for each of its groups.
    _, first, cell_of_row = np.unique(
        np.sort(listed), axis=0, return_index=True, return_inverse=True
    )
    used, cells = np.unique(listed[first], return_inverse=True)
    cells, points = cells.reshape(len(first), -1), _flattened(path, listing.points, used, dimension)
    _require_volume(path, points[used], cells, blocks[0].shape)
    vertex = np.full(len(points) + 1, -1)  # the last stands for a node that is not listed
    vertex[used] = np.arange(len(used))

    bends = _bends(points, given, is_split=blocks is not given)
    arrays = MeshArrays(points[used], cells, dimension, bends=bends)
    if listing.node_sets:
        numbering.add_node_sets(used[shapes.facets_of(cells, dimension)])
    arrays.regions = {
        tag: np.unique(cell_of_row.ravel()[rows]) for tag, rows in _groups(blocks).items()
    }
    kinds: dict[int, Kind] = {0: "point", 1: "edge", dimension - 1: "boundary", dimension: "region"}
    widths = {0: 1, 1: 2, dimension - 1: shapes.facets_of(cells[:1], dimension).shape[1]}
    for lower in range(dimension):
        members = _members([b for b in listing.blocks if b.dimension == lower], widths[lower])
        for tag, rows in members.items():
            arrays.tagged(kinds[lower])[tag] = vertex[rows.clip(-1, len(points))]
    arrays.names = [(kinds[d], name, tag) for d, tag, name in listing.names if d <= dimension]
    checks.require_no_overlap(path, arrays)
    checks.drop_loose_elements(path, arrays)
    checks.warn_of_walls(path, arrays)
    if not periodic or listing.periodic is None:
        return arrays
    pairs = vertex[listing.periodic()]
    pairs = pairs[(pairs >= 0).all(axis=1)]
    return glued(path, arrays, pairs) if len(pairs) else arrays


def _of_one_shape(path: Path, points: np.ndarray, blocks: list[Block]) -> list[Block]:
    found = sorted({block.shape for block in blocks})
    if "quad" in found:
        quads = np.vstack([block.corners for block in blocks if block.shape == "quad"])
        quads = quads[np.unique(shapes.numbered(quads), return_index=True)[1]]
        if cause := _cause_to_split(points, quads, is_mixed=len(found) > 1):
            warnings.warn(
                f"{path} has {cause}. Its {len(quads):,} quadrilaterals are split into triangles, "
                "which keep their tags.",
                stacklevel=2,
            )
            return [part for block in blocks for part in _as_triangles(points, block)]
    if found == ["hexahedron"] and any(shapes.is_collapsed(b.corners).any() for b in blocks):
        found.append("hexahedra with repeated corners, which are wedges or pyramids")
    if len(found) > 1 or found[0] not in FRAMES:
        raise InputError(
            f"The mesh {path} has {'mixed cells: ' * (len(found) > 1)}{' and '.join(found)}. "
            "Firedrake needs only intervals, triangles, quadrilaterals, tetrahedra or hexahedra. "
            "Mesh it again without recombining, or recombine it fully."
        )
    return blocks


def _cause_to_split(points: np.ndarray, quads: np.ndarray, is_mixed: bool) -> str | None:
    if is_mixed or shapes.is_collapsed(quads).any():
        return "mixed cells, and Firedrake needs one kind"
    if not np.ptp(points, axis=0).all():
        return None
    # On a surface in space, Firedrake must direct the opposite edges of each cell alike.
    ends = shapes.facets_of(quads, 2)
    edges = shapes.numbered(ends)
    if np.bincount(edges).max() > 2:
        return "a junction, where more than two cells share an edge"
    directed = (2 * edges + (ends[:, 0] < ends[:, 1])).reshape(-1, 2, 2)
    alike = np.column_stack([directed[:, 0].ravel(), directed[:, 1].ravel() ^ 1])
    classes = shapes.components(np.vstack([alike, alike ^ 1]), 2 * edges.max() + 2)
    return "a one-sided strip of cells" if (classes[::2] == classes[1::2]).any() else None


def _as_triangles(points: np.ndarray, block: Block) -> list[Block]:
    """Split each quadrilateral through its widest pair of angles, which suits a concave one."""
    if block.shape == "triangle":
        return [block]
    corners = points[block.corners]
    sides = np.roll(corners, -1, axis=1) - corners
    sides /= np.maximum(np.linalg.norm(sides, axis=2, keepdims=True), 1e-300)
    before, normal = (
        np.roll(sides, 1, axis=1),
        np.cross(*(corners[:, 2:] - corners[:, :2]).swapaxes(0, 1)),
    )
    normal /= np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), 1e-300)
    turns = np.arctan2(
        np.einsum("cix,cx->ci", np.cross(before, sides), normal), (before * sides).sum(axis=2)
    )
    start = turns @ [1, -1, 1, -1] > 1e-9
    rolled = np.where(start[:, None], np.roll(block.corners, -1, axis=1), block.corners)
    halves = rolled[:, [0, 1, 2]], rolled[:, [0, 2, 3]]
    # A quadrilateral with a repeated corner is a triangle, which is then listed twice.
    return [
        Block("triangle", np.where(shapes.is_collapsed(half)[:, None], other, half), block.groups)
        for half, other in (halves, halves[::-1])
    ]


def _flattened(path: Path, points: np.ndarray, used: np.ndarray, dimension: int) -> np.ndarray:
    """Drop the coordinates that are constant, since files always give three."""
    if not np.isfinite(points[used]).all():
        raise InputError(f"The mesh {path} has coordinates that are NaN or infinite.")
    extent = np.ptp(points[used], axis=0)
    flat = np.flatnonzero(extent <= 1e-12 * extent.max())[::-1][: points.shape[1] - dimension]
    return np.delete(points, flat, axis=1)


def _bends(points: np.ndarray, blocks: list[Block], is_split: bool) -> Bends | None:
    kinds: dict[tuple[str, int], list[np.ndarray]] = {}
    for block in blocks:
        kinds.setdefault((block.shape, block.nodes.shape[1]), []).append(block.nodes)
    return joined(
        [bends_of(points[np.vstack(nodes)], shape, is_split) for (shape, _), nodes in kinds.items()]
    )


def _groups(blocks: list[Block]) -> dict[int, np.ndarray]:
    """Map each tag to the rows of its elements, numbered consecutively through the blocks."""
    parts: dict[int, list[np.ndarray]] = {}
    first = 0
    for block in blocks:
        every = np.arange(len(block.nodes))
        for tag, rows in block.groups.items():
            parts.setdefault(tag, []).append(first + every[rows])
        first += len(block.nodes)
    return {tag: np.concatenate(rows) for tag, rows in parts.items()}


def _members(blocks: list[Block], width: int) -> dict[int, np.ndarray]:
    """Map each tag to its elements' corners, which are -1 unless there are `width` of them."""
    rows = [
        b.corners if b.corners.shape[1] == width else np.full((len(b.nodes), width), -1)
        for b in blocks
    ]
    corners = np.vstack([np.empty((0, width), int), *rows])
    return {tag: corners[members] for tag, members in _groups(blocks).items()}


def _require_volume(path: Path, points: np.ndarray, cells: np.ndarray, shape: str) -> None:
    frames = points[cells[:, FRAMES[shape]]]
    edges = frames[:, :, 1:] - frames[:, :, :1]
    with np.errstate(all="ignore"):
        directions = edges / np.linalg.norm(edges, axis=-1, keepdims=True)
        sines = np.linalg.svd(np.nan_to_num(directions), compute_uv=False)[..., -1]
    flat = np.flatnonzero(~(sines.max(axis=1) > 1e-12))
    if len(flat):
        raise InputError(
            f"The mesh {path} has {len(flat)} cells of no volume, the first with the corners "
            f"{points[cells[flat[0]]].tolist()}. Remove them, or mesh the domain again."
        )
