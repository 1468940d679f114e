"""Point sources as a load."""

from __future__ import annotations

import firedrake as fd
import numpy as np

from ..errors import InputError
from ..mesh import reference, shapes
from ..mesh.build import at_corners, is_embedded
from ..model.conditions import PointSources
from . import cellwise

#: A point is on a surface if it is within this share of a cell's diameter of it. That lets in a
#: point of the smooth surface, even if the mesh is as coarse as an icosahedron.
NEAR_SURFACE = 0.25


def point_load(space: fd.FunctionSpace, sources: PointSources) -> np.ndarray:
    dimension = space.mesh().geometric_dimension
    try:
        points = np.array(list(sources.strengths), float).reshape(-1, dimension)
        strengths = np.array([float(value) for value in sources.strengths.values()])
        strengths = strengths.reshape(len(points))
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"PointSources takes a dict from points of {dimension} coordinates to numbers."
        ) from None
    for point in points[~np.isfinite(points).all(axis=1)]:
        raise _outside(point)
    return (_on_surface if is_embedded(space.mesh()) else _in_cells)(space, points, strengths)


def _outside(point: np.ndarray, detail: str = "") -> InputError:
    return InputError(f"The point source at {point.tolist()} lies outside the mesh{detail}.")


def _in_cells(space: fd.FunctionSpace, points: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    mesh = space.mesh()
    cloud = fd.VertexOnlyMesh(mesh, points, missing_points_behaviour="ignore", tolerance=1e-6)
    at_points = fd.FunctionSpace(cloud, "DG", 0)
    numbering = fd.Function(fd.FunctionSpace(cloud.input_ordering, "DG", 0))
    numbering.dat.data_wo[:] = np.arange(numbering.dat.data_wo.size)
    mine = np.rint(fd.Function(at_points).interpolate(numbering).dat.data_ro).astype(int)
    for lost in np.setdiff1d(range(len(points)), np.concatenate(mesh.comm.allgather(mine))):
        raise _outside(points[lost])
    weights = fd.Cofunction(at_points.dual())
    weights.dat.data_wo[:] = strengths[mine]
    return fd.assemble(fd.interpolate(fd.TestFunction(space), weights)).dat.data_ro


def _on_surface(space: fd.FunctionSpace, points: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Each goes to the nearest point of the mesh. Firedrake's search ignores the distance."""
    mesh, nodes = space.mesh(), space.cell_node_map().values
    corners = at_corners(fd.SpatialCoordinate(mesh), mesh)
    order = [0, 1, 3, 2] if corners.shape[1] == 4 else slice(None)
    corners, in_reference = corners[:, order], reference.corners(mesh.ufl_cell())[order]
    diameters = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3).max(axis=(1, 2))
    load = np.zeros(space.node_count)
    for point, strength in zip(points, strengths, strict=True):
        to_corner = np.linalg.norm(corners[:, 0] - point, axis=1)
        near = np.flatnonzero(to_corner - diameters <= to_corner.min(initial=np.inf))
        distances, weights = shapes.nearest_points(corners[near], np.tile(point, (len(near), 1)))
        best = np.argsort(distances)[:1]
        mine = [(distances[i], diameters[near[i]], mesh.comm.rank) for i in best]
        distance, diameter, owner = min(mesh.comm.allreduce(mine))
        if distance > NEAR_SURFACE * diameter:
            raise _outside(point, f", at a distance of {distance:.3g}")
        if owner == mesh.comm.rank:
            basis = reference.tabulated(space.ufl_element(), weights[best] @ in_reference)[0]
            load[nodes[near[best]]] += strength * basis
    return cellwise.Halo(space).combined(np.add, load)
