"""The terms that are linear in u: a u, a Robin condition's h (u - value), and a step's u / dt."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from ...errors import InputError
from ...mesh.build import data_degree
from ...mesh.reference import degree_of
from ...solvers.protocols import LinearTerm
from .. import forms
from ..data.values import require_finite


class ReactionMatrix(LinearTerm):
    """Applies M, where the terms have the energy u . M u - 2 `load` . u + 2 `constant`.

    If u `evolves`, M includes `inertia` times the mass matrix.
    """

    def __init__(
        self, space: fd.FunctionSpace, terms: Sequence[tuple], evolves: bool = False
    ) -> None:
        self.space, self.terms = space, [forms.ReactionTerm(*term) for term in terms]
        self.degree = data_degree(space.mesh(), degree_of(space))
        self.inertia = fd.Constant(1.0)
        step = forms.ReactionTerm(None, self.inertia, is_lumped=degree_of(space) == 1)
        self.matrix, *others = map(self._assembled, self.terms or [step._replace(a=fd.Constant(0))])
        for matrix in others:
            self.matrix.axpy(1.0, matrix)
        #: M is the sum of these matrices, each times its factor.
        self.parts = [
            (1.0, self.matrix),
            *([(self.inertia, self._assembled(step))] if evolves else []),
        ]
        self._diagonals = [matrix.getDiagonal().array for _, matrix in self.parts]
        self.diagonal = sum(self._diagonals)
        self._u, self._product = self.matrix.createVecs()
        self.load, self.constant, q = 0.0, 0.0, fd.TestFunction(space)
        for facets, h, value in ((f, h, value) for f, h, value, _ in self.terms if f):
            load = fd.assemble(forms.inflow(facets, h * value, q, self.degree)).dat.data_ro
            self.load += require_finite(space.comm, load, f"The flux on {facets.name}")
            self.constant += fd.assemble(forms.inflow(facets, h * value, value, self.degree)) / 2
        self.terms += [step] * evolves

    def set_inertia(self, inertia: float) -> None:
        self.inertia.assign(inertia)
        self.diagonal = self._diagonals[0] + inertia * self._diagonals[1]

    def without_inertia(self, u: Any) -> np.ndarray:
        return self._times(self.matrix, u)

    def mass_times(self, u: Any) -> np.ndarray:
        return self._times(self.parts[1][1], u)

    def _assembled(self, term: forms.ReactionTerm) -> PETSc.Mat:
        facets, a, u = term.facets, term.a, fd.Function(self.space).assign(1.0)
        what = f"The h of the Robin condition on {facets.name}" if facets else "The reaction's a"
        negative_part = forms.inflow(facets, fd.min_value(a, 0), u, self.degree)
        if (float(a) if isinstance(a, fd.Constant) else fd.assemble(negative_part)) < 0:
            raise InputError(f"{what} must not be negative, or there may be no least energy.")
        energy = forms.reaction(term._replace(v=0), u, self.degree)
        matrix = fd.assemble(forms.hessian(0.5 * energy, (u,), self.space), mat_type="aij").petscmat
        require_finite(self.space.comm, matrix.getDiagonal().array, what)
        return _restricted(matrix, facets.nodes(self.space) if facets else True)

    def restricted_to(self, nodes: np.ndarray) -> list[tuple[Any, PETSc.Mat]]:
        return [(factor, _restricted(matrix.copy(), nodes)) for factor, matrix in self.parts]

    def __call__(self, u: Any) -> np.ndarray:
        return sum(float(factor) * self._times(matrix, u) for factor, matrix in self.parts)

    def _times(self, matrix: PETSc.Mat, u: Any) -> np.ndarray:
        self._u.array[:] = u
        matrix.mult(self._u, self._product)
        return self._product.array_r.copy()


def _restricted(matrix: PETSc.Mat, nodes: Any) -> PETSc.Mat:
    """Keep the rows and columns of a node mask, and drop the rest from the sparsity pattern."""
    mask = matrix.createVecLeft()
    mask.array[:] = nodes
    matrix.diagonalScale(mask, mask)
    rows = sparse.csr_array(matrix.getValuesCSR()[::-1], mask.sizes)
    rows.eliminate_zeros()
    pattern = (part.astype(PETSc.IntType) for part in (rows.indptr, rows.indices))
    return PETSc.Mat().createAIJ(matrix.sizes, csr=(*pattern, rows.data), comm=matrix.comm)
