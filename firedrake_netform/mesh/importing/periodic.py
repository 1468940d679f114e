"""Glue the sides of a mesh that its file calls periodic."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from .. import shapes
from ..build import MeshArrays


def glued(path: Path, arrays: MeshArrays, pairs: np.ndarray) -> MeshArrays:
    """The mesh in which the two vertices of each row of `pairs` are one."""
    size = len(arrays.points)
    vertex = shapes.components(pairs, size)
    on_seam = np.isin(np.arange(size), pairs)
    facets = shapes.facets_of(arrays.cells, arrays.dimension)
    collapsed = shapes.is_collapsed(vertex[arrays.cells]).any()
    crowded = np.bincount(shapes.numbered(vertex[facets])).max() > 2
    # Facets and edges are identified by their vertices, so two may coincide only on a seam.
    if collapsed or crowded or not on_seam[_merged(facets, vertex)].all():
        raise InputError(
            f"The periodic sides of {path} cannot be joined: they meet in a cell, lie inside the "
            "domain, or have fewer than three cells between them. Mesh it more finely, or leave "
            "them apart with nf.read_mesh(path, periodic=False)."
        )
    if arrays.dimension == 3 and not on_seam[_merged(shapes.facets_of(facets, 2), vertex)].all():
        warnings.warn(
            f"In {path}, two edges reach from one periodic side to the other. The mesh is right as "
            "it is, but refining it would join their midpoints. Mesh it more finely instead.",
            stacklevel=2,
        )

    def renumbered(groups: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
        return {tag: vertex[rows] for tag, rows in groups.items()}

    return replace(
        arrays,
        points=arrays.points[np.unique(vertex, return_index=True)[1]],
        cells=vertex[arrays.cells],
        boundaries=renumbered(arrays.boundaries),
        edges=renumbered(arrays.edges),
        marked_points=renumbered(arrays.marked_points),
        corners=arrays.points[arrays.cells],
    )


def images(points: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """Return the index pairs (image, original) of the points that a 4 x 4 affine map relates."""
    mapped = points @ affine[:3, :3].T + affine[:3, 3]
    distances, nearest = shapes.search_tree(points).query(mapped)
    hit = np.flatnonzero(distances < 1e-8 * np.ptp(points, axis=0).max())
    return np.column_stack([nearest[hit], hit])


def _merged(rows: np.ndarray, vertex: np.ndarray) -> np.ndarray:
    """The rows of vertices that gluing makes equal to another."""
    before, after = shapes.numbered(rows), shapes.numbered(vertex[rows])
    return rows[np.bincount(after)[after] > np.bincount(before)[before]]
