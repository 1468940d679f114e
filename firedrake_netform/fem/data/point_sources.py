"""The load vector of point sources."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients

from ...errors import InputError
from ...mesh import reference, shapes
from ...mesh.build import at_corners, is_embedded
from ...model.conditions import PointSources
from ..assembly import halo

#: A point counts as on a surface within this fraction of a cell diameter. This admits every point
#: of the smooth surface, even if the mesh is as coarse as an icosahedron.
NEAR_SURFACE = 0.25
#: The same tolerance outside a flat domain: the sagitta of an arc whose radius equals its chord.
NEAR_RIM = 0.134
#: The vertices of a cell, or of each face of a 3D cell, in cyclic order and Firedrake's numbering.
SHEETS = {
    "interval": [(0, 1)],
    "triangle": [(0, 1, 2)],
    "quadrilateral": [(0, 1, 3, 2)],
    "tetrahedron": [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)],
    "hexahedron": [
        (0, 1, 3, 2),
        (4, 5, 7, 6),
        (0, 1, 5, 4),
        (2, 3, 7, 6),
        (0, 2, 6, 4),
        (1, 3, 7, 5),
    ],
}


def _number(value: Any) -> float:
    """UFL cannot evaluate a formula of Functions in the space R, as a control may be."""
    fields = extract_coefficients(value) if isinstance(value, ufl.core.expr.Expr) else ()
    return float(ufl.replace(value, {each: float(each) for each in fields}) if fields else value)


def point_load(space: fd.FunctionSpace, sources: PointSources) -> np.ndarray:
    dimension = space.mesh().geometric_dimension
    try:
        points = np.array(list(sources.strengths), float).reshape(-1, dimension)
        strengths = np.array([_number(value) for value in sources.strengths.values()])
        strengths = strengths.reshape(len(points))
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"PointSources takes a dict from points of {dimension} coordinates to numbers."
        ) from None
    for point in points[~np.isfinite(points).all(axis=1)]:
        raise _outside(point)
    if is_embedded(space.mesh()):
        return _at_nearest(space, points, strengths, NEAR_SURFACE)
    return _in_cells(space, points, strengths)


def _outside(point: np.ndarray, detail: str = "") -> InputError:
    return InputError(f"The point source at {point.tolist()} lies outside the mesh{detail}.")


def _in_cells(space: fd.FunctionSpace, points: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    mesh = space.mesh()
    users_tolerance = mesh.tolerance  # Firedrake keeps the tolerance of the last search
    cells, local_points, distances = mesh.locate_cells_ref_coords_and_dists(points, tolerance=1e-6)
    mesh.tolerance = users_tolerance
    # Several ranks may find a point, and the one whose cell is nearest takes it.
    distances = np.array(mesh.comm.allgather(np.where(cells >= 0, distances, np.inf)))
    outside, load = np.isinf(distances).all(axis=0), np.zeros(space.node_count)
    if (mine := ~outside & (distances.argmin(axis=0) == mesh.comm.rank)).any():
        basis = reference.tabulated(space.ufl_element(), local_points[mine])[0]
        nodes = space.cell_node_map().values_with_halo[cells[mine]]
        np.add.at(load, nodes, strengths[mine, None] * basis)
    load = halo.Halo(space).combined(np.add, load)
    reach = NEAR_RIM * (mesh.topological_dimension > 1)
    return (
        load + _at_nearest(space, points[outside], strengths[outside], reach)
        if outside.any()
        else load
    )


def _at_nearest(
    space: fd.FunctionSpace, points: np.ndarray, strengths: np.ndarray, reach: float
) -> np.ndarray:
    """Move each source to the nearest point of the mesh, which Firedrake's search cannot find."""
    mesh, nodes = space.mesh(), space.cell_node_map().values
    corners = at_corners(fd.SpatialCoordinate(mesh), mesh)
    diameters = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3).max(axis=(1, 2))
    sheets = np.array(SHEETS[mesh.ufl_cell().cellname])
    in_reference, load = reference.corners(mesh.ufl_cell())[sheets], np.zeros(space.node_count)
    for point, strength in zip(points, strengths, strict=True):
        to_corner = np.linalg.norm(corners[:, 0] - point, axis=1)
        near = np.flatnonzero(to_corner - diameters <= to_corner.min(initial=np.inf))
        flat = corners[near][:, sheets].reshape(-1, sheets.shape[1], len(point))
        distances, weights = shapes.nearest_points(flat, np.tile(point, (len(flat), 1)))
        best = np.argsort(distances)[:1]
        cell, sheet = near[best // len(sheets)], best % len(sheets)
        mine = [
            (*pair, mesh.comm.rank) for pair in zip(distances[best], diameters[cell], strict=True)
        ]
        distance, diameter, owner = min(mesh.comm.allreduce(mine))
        if distance > reach * diameter:
            raise _outside(point, f", at a distance of {distance:.3g}")
        if owner == mesh.comm.rank:
            local_point = weights[best] @ in_reference[sheet[0]]
            load[nodes[cell]] += strength * reference.tabulated(space.ufl_element(), local_point)[0]
    return halo.Halo(space).combined(np.add, load)
