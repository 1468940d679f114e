"""Network formation from a narrow source and a uniform sink, with no flux at the boundary."""

from typing import Any

import firedrake as fd
import numpy as np
from ufl.domain import extract_unique_domain

from firedrake_netform.mesh.build import bounding_box, data_degree
from firedrake_netform.model.problem import NetworkProblem, TensorNetworkProblem

from .grids import UnitSquare


class Network(UnitSquare, NetworkProblem):
    """The paper's parameters, with which the cost is convex for small c and few veins form."""

    gamma: float = 0.75
    nu: float | Any = 0.05
    r: float | Any = 1e-4
    eps: float = 1e-3
    t_end: float = 200.0
    n: int = 128

    def source(self, x: Any) -> Any:
        mesh = extract_unique_domain(x)
        centre, size = _source_position(mesh)
        distance = (x - fd.Constant(centre)) / fd.Constant(size)
        peak = fd.exp(-500 * fd.dot(distance, distance))
        dx = fd.dx(mesh, degree=data_degree(mesh))
        return peak - fd.Constant(fd.assemble(peak * dx) / fd.assemble(1 * dx))


class BranchingNetwork(Network):
    """`Network` with a smaller eps, which lets a branching tree form."""

    eps: float = 1e-5


class TensorNetwork(Network, TensorNetworkProblem):
    """`Network` with a tensor conductivity, which starts as the identity."""


def _source_position(mesh: fd.MeshGeometry) -> tuple[np.ndarray, float]:
    """(0.25, 0.25) and 1 on the unit square, and the like in another mesh's bounding box."""
    low, high = bounding_box(mesh)
    centre, size = low + (high - low) / 4, float(np.max(high - low))
    points = mesh.coordinates.dat.data_ro.reshape(-1, len(low))
    distances = np.linalg.norm(points - centre, axis=1)
    closest = [(distances[i], points[i].tolist()) for i in np.argsort(distances)[:1]]
    distance, vertex = min(mesh.comm.allreduce(closest))
    # The point may lie in a hole, or beside the domain.
    return (centre if distance < size / 100 or _holds(mesh, centre) else np.array(vertex)), size


def _holds(mesh: fd.MeshGeometry, point: np.ndarray) -> bool:
    found = fd.VertexOnlyMesh(mesh, [point], missing_points_behaviour="ignore")
    return mesh.comm.allreduce(found.cell_set.size) > 0
