"""Find the faults in a mesh file that would otherwise change the problem silently."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from ...errors import InputError
from .. import shapes, tags
from ..build import MeshArrays

#: Two outer facets touch if one's centre is within this share of its size of the other.
TOUCHING = 1e-2
NEIGHBOURS = 8


def require_no_overlap(path: Path, arrays: MeshArrays) -> None:
    """Only a surface or a curve can branch. In a mesh that fills its space, the cells overlap."""
    if arrays.points.shape[1] == arrays.dimension:
        facets = shapes.facets_of(arrays.cells, arrays.dimension)
        numbers = shapes.numbered(facets)
        for facet in facets[np.bincount(numbers)[numbers] > 2][:1]:
            raise InputError(
                f"The mesh {path} has cells that overlap: more than two share the side with the "
                f"corners {arrays.points[facet].tolist()}. Mesh the domain again."
            )


def drop_loose_elements(path: Path, arrays: MeshArrays) -> None:
    """Keep the tagged facets, edges and points that belong to cells, and warn of the others."""
    facets = shapes.facets_of(arrays.cells, arrays.dimension)
    names = {(kind, tag): name for kind, name, tag in reversed(arrays.names)}
    for kind in filter(arrays.tagged, tags.BELOW_CELLS):
        groups = arrays.tagged(kind)
        tagged = np.concatenate(list(groups.values()))
        near = facets[np.isin(facets, tagged).any(axis=1)]
        if kind != "boundary":
            near = shapes.facets_of(near, 2) if kind == "edge" else near.reshape(-1, 1)
        numbers = shapes.numbered(np.concatenate([tagged, near]))
        belongs = np.isin(numbers[: len(tagged)], numbers[len(tagged) :])
        ends = np.cumsum([len(rows) for rows in groups.values()])
        for tag, kept in zip(groups, np.split(belongs, ends), strict=False):
            groups[tag] = groups[tag][kept]
            # A tagged point off the mesh, as a circle's centre, is reported only when it is used.
            if not kept.all() and (kind == "boundary" or kept.any()):
                warnings.warn(
                    f"In {path}, {(~kept).sum()} of the {len(kept)} elements of the {kind} "
                    f"{names.get((kind, tag), tag)!r} are not sides of cells, so no condition "
                    "reaches them. Embed them in Gmsh (`Curve{...} In Surface{...}`, or "
                    "`BooleanFragments`).",
                    stacklevel=2,
                )


def warn_of_walls(path: Path, arrays: MeshArrays) -> None:
    """Warn where the boundary touches itself, whether or not the two sides' vertices match."""
    facets = shapes.facets_of(arrays.cells, arrays.dimension)
    numbers = shapes.numbered(facets)
    outer = np.flatnonzero(np.bincount(numbers)[numbers] == 1)
    if len(outer) < 2:
        return
    corners = arrays.points[facets[outer]]
    cells = arrays.points[arrays.cells[outer // (len(facets) // len(arrays.cells))]]
    centres = corners.mean(axis=1)
    # The depth of the cell bounds the size too, or both faces of a thin plate would touch.
    sizes = np.linalg.norm(cells.mean(axis=1) - centres, axis=1)
    if corners.shape[1] > 1:
        sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
        sizes = np.minimum(sizes, sides.min(axis=1))
    touching = np.zeros(len(outer), bool)
    for others in shapes.search_tree(centres).query(centres, min(NEIGHBOURS, len(outer)))[1].T:
        close = shapes.nearest_points(corners[others], centres)[0] < TOUCHING * sizes
        touching |= close & (others != np.arange(len(outer)))
    if touching.any():
        warnings.warn(
            f"In {path}, parts of the mesh touch without sharing their vertices, as at "
            f"{np.round(centres[touching][0], 6).tolist()}. No flux crosses there. Unless that is "
            "a slit, fuse them in Gmsh (`Coherence`, or `BooleanFragments`), or mesh the domain "
            "without hanging nodes.",
            stacklevel=2,
        )
