"""Start a solve from the conductivity on another mesh of the same domain."""

from __future__ import annotations

import firedrake as fd
import numpy as np

from ...mesh import shapes
from ...mesh.build import points_of
from ..medium import MeshMedium

#: Each cell starts with at least the c that carries this fraction of its own source.
CARRIED_SHARE = 0.1


def warm_start(c: fd.Function, medium: MeshMedium) -> np.ndarray:
    """Transfer c by nearest-neighbour interpolation, so that the meshes need not be nested."""
    comm = medium.comm
    points = np.concatenate(comm.allgather(points_of(c.function_space())))
    values = np.concatenate(comm.allgather(c.dat.data_ro))
    nearest = values[shapes.search_tree(points).query(points_of(medium.cells))[1]]
    # At large p, c is tiny along ridges of u, and could not carry the source of a new node there.
    area = medium.assembler.per_cell * medium.volumes / medium.widths
    data = medium.data
    undrained = np.where(data.is_dirichlet | (data.reaction.diagonal > 0), 0.0, np.abs(data.load))
    flux = CARRIED_SHARE * medium.assembler.corner_means(undrained) / area
    with np.errstate(all="ignore"):
        least = np.where(medium.law.is_singular, 0.0, medium.law.at_flux(flux**2))
    return np.maximum(nearest, least)
