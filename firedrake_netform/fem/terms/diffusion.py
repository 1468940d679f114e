"""The term -D^2 laplace(c), and a space for c in which its discretisation is consistent.

On rectangles or boxes, c is piecewise constant with the two-point flux of Eymard, Gallouet and
Herbin (2000). On any other mesh, c is continuous and (multi)linear, with a lumped mass.
"""

from __future__ import annotations

import itertools

import firedrake as fd
import numpy as np
from scipy import sparse

from ...mesh.build import at_corners
from ...mesh.reference import is_nodal
from ...model.laws import Array
from ...parallel import anywhere
from ...solvers.data import LinearTerm
from .. import forms


def conductivity_space(mesh: fd.MeshGeometry, strength: float) -> fd.FunctionSpace:
    if strength and not _has_only_boxes(mesh):
        return fd.FunctionSpace(mesh, "CG", 1)
    return fd.FunctionSpace(mesh, "DG", 0)


def _has_only_boxes(mesh: fd.MeshGeometry) -> bool:
    dimension = mesh.topological_dimension
    if mesh.coordinates.function_space().cell_node_map().arity != 2**dimension:
        return False
    corners = at_corners(fd.SpatialCoordinate(mesh), mesh)
    offsets = corners - corners[:, :1]
    sides = offsets[:, 2 ** np.arange(dimension)[::-1]]
    lengths = np.linalg.norm(sides, axis=2, keepdims=True)
    cosines = (sides / lengths) @ (sides / lengths).transpose(0, 2, 1) - np.eye(dimension)
    bent = offsets - np.array(list(itertools.product((0, 1), repeat=dimension))) @ sides
    skewed = (np.abs(cosines) > 1e-6).any() or (np.abs(bent) > 1e-6 * lengths[:, :1]).any()
    return not anywhere(mesh.comm, skewed)


class Diffusion(LinearTerm):
    """Calling this gives -D^2 laplace(c). `rows` are this rank's rows of the stiffness matrix."""

    def __init__(self, space: fd.FunctionSpace, strength: float, volumes: np.ndarray) -> None:
        mesh, centres, c = space.mesh(), None, fd.Function(space)
        if not is_nodal(space):
            centres = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0))
            centres.interpolate(fd.SpatialCoordinate(mesh))
        self.term, self.volumes = forms.DiffusionTerm(fd.Constant(strength**2), centres), volumes
        form = forms.hessian(forms.diffusion(self.term, c), (c,), space)
        self.matrix = fd.assemble(form, mat_type="aij").petscmat
        self.diagonal = self.matrix.getDiagonal().array / volumes
        self._c, self._outflow = self.matrix.createVecs()
        self.rows = sparse.csr_array(self.matrix.getValuesCSR()[::-1], (len(volumes), space.dim()))

    def __call__(self, c: Array) -> Array:
        if np.ndim(c) > 1:
            return np.array([self(row) for row in c])
        self._c.array[:] = c
        self.matrix.mult(self._c, self._outflow)
        return self._outflow.array_r / self.volumes
