"""Carry cell values from one mesh to another of the same domain."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from scipy.spatial import KDTree


def centres(mesh: fd.MeshGeometry) -> np.ndarray:
    space = fd.VectorFunctionSpace(mesh, "DG", 0)
    points = fd.Function(space).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro
    return points.reshape(-1, mesh.geometric_dimension)


def nearest_values(field: fd.Function, mesh: fd.MeshGeometry) -> np.ndarray:
    """For each cell of `mesh`, the value of a piecewise constant `field` in the nearest cell.

    The meshes need not be nested, nor follow a curved boundary alike.
    """
    source = field.function_space().mesh()
    points = np.concatenate(source.comm.allgather(centres(source)))
    values = np.concatenate(source.comm.allgather(field.dat.data_ro))
    return values[KDTree(points).query(centres(mesh))[1]]
