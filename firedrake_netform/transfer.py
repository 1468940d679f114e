"""Carry cell values from one mesh to another of the same domain."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from scipy.spatial import KDTree

NEIGHBOURS = 9
#: No value stays below this share of the median of its neighbours.
RAISED_SHARE = 1e-2


def centres(mesh: fd.MeshGeometry) -> np.ndarray:
    space = fd.VectorFunctionSpace(mesh, "DG", 0)
    points = fd.Function(space).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro
    return points.reshape(-1, mesh.geometric_dimension)


def nearest_values(field: fd.Function, mesh: fd.MeshGeometry) -> np.ndarray:
    """For each cell of `mesh`, the conductivity `field` in the nearest cell of its own mesh.

    The meshes need not be nested, nor follow a curved boundary alike. At large p, c is tiny along
    ridges one cell wide, which lie elsewhere on the new mesh, so those values are raised.
    """
    source = field.function_space().mesh()
    points = np.concatenate(source.comm.allgather(centres(source)))
    values = np.concatenate(source.comm.allgather(field.dat.data_ro))
    neighbours = range(1, min(NEIGHBOURS, len(values)) + 1)
    nearby = values[KDTree(points).query(centres(mesh), neighbours)[1]]
    return np.maximum(nearby[:, 0], RAISED_SHARE * np.median(nearby, axis=1))
