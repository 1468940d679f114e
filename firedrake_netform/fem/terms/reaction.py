"""The terms that are linear in u: a u, a Robin condition's h (u - value), and a step's u / dt."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from ...errors import InputError
from ...mesh.build import data_degree
from ...mesh.reference import degree_of
from ...model.signature import signature
from ...model.values import frozen
from ...parallel import anywhere
from ...solvers.data import LinearTerm, ReactionMatrix
from .. import forms
from ..data.values import require_finite


class MassMatrix(LinearTerm):
    """The matrix of some `terms`, each of which is the integral of a u^2 with a >= 0."""

    def __init__(self, space: fd.FunctionSpace, terms: Sequence[forms.ReactionTerm]) -> None:
        self.space, self.terms = space, terms
        self.matrix, *others = map(self._assembled, terms)
        for matrix in others:
            self.matrix.axpy(1.0, matrix)
        self.diagonal = self.matrix.getDiagonal().array
        self._u, self._product = self.matrix.createVecs()

    def _assembled(self, term: forms.ReactionTerm) -> PETSc.Mat:
        facets, a, u = term.facets, term.a, fd.Function(self.space).assign(1.0)
        degree = data_degree(self.space.mesh(), degree_of(self.space))
        what = f"The h of the Robin condition on {facets.name}" if facets else "The reaction's a"
        negative_part = forms.inflow(facets, fd.min_value(a, 0), u, degree)
        if (float(a) if isinstance(a, fd.Constant) else fd.assemble(negative_part)) < 0:
            raise InputError(f"{what} must not be negative, or there may be no least energy.")
        energy = forms.reaction(term._replace(v=0), u, degree)
        matrix = fd.assemble(forms.hessian(0.5 * energy, (u,), self.space), mat_type="aij").petscmat
        require_finite(self.space.comm, matrix.getDiagonal().array, what)
        return _restricted(matrix, facets.nodes(self.space) if facets else True)

    def restricted_to(self, nodes: np.ndarray) -> PETSc.Mat:
        return _restricted(self.matrix.copy(), nodes)

    def __call__(self, u: Any) -> np.ndarray:
        self._u.array[:] = u
        self.matrix.mult(self._u, self._product)
        return self._product.array_r.copy()


class Reactions:
    """The reactions and Robin conditions, whose energy is u . M u - 2 `load` . u + 2 `constant`.

    If u evolves, `rate` is the term of du/dt, and `mass` its matrix.
    """

    def __init__(
        self,
        space: fd.FunctionSpace,
        terms: Sequence[tuple],
        rate: forms.ReactionTerm | None = None,
    ) -> None:
        self.space, self.mass = space, MassMatrix(space, [rate]) if rate else LinearTerm()
        self.signature: Any = None
        self._set(terms)

    def with_terms(self, terms: Sequence[tuple]) -> Reactions:
        """Those of another time. M stays the same object as long as its coefficients do."""
        other = copy.copy(self)
        other._set(terms)
        return other

    def _set(self, terms: Sequence[tuple]) -> None:
        space, self.terms = self.space, [forms.ReactionTerm(*term) for term in terms]
        before, self.signature = self.signature, signature([term.a for term in self.terms], None)
        if anywhere(space.comm, before != self.signature):
            # The data of the next time may be assigned to the same Constants.
            kept = [term._replace(a=frozen(term.a)) for term in self.terms]
            self.M = ReactionMatrix({MassMatrix(space, kept): 1.0} if terms else {})
        self.load, self.constant, q = 0.0, 0.0, fd.TestFunction(space)
        degree = data_degree(space.mesh(), degree_of(space))
        for facets, h, value in ((f, h, value) for f, h, value, _ in self.terms if f):
            load = fd.assemble(forms.inflow(facets, h * value, q, degree)).dat.data_ro
            self.load += require_finite(space.comm, load, f"The flux on {facets.name}")
            self.constant += fd.assemble(forms.inflow(facets, h * value, value, degree)) / 2

    def in_step(self, length: float) -> ReactionMatrix:
        """M, plus any mass matrix over the length of a backward Euler step."""
        return ReactionMatrix({**self.M.factors, self.mass: 1 / length}) if self.mass else self.M


def _restricted(matrix: PETSc.Mat, nodes: Any) -> PETSc.Mat:
    """Keep the rows and columns of a node mask, and drop the rest from the sparsity pattern."""
    mask = matrix.createVecLeft()
    mask.array[:] = nodes
    matrix.diagonalScale(mask, mask)
    rows = sparse.csr_array(matrix.getValuesCSR()[::-1], mask.sizes)
    rows.eliminate_zeros()
    pattern = (part.astype(PETSc.IntType) for part in (rows.indptr, rows.indices))
    return PETSc.Mat().createAIJ(matrix.sizes, csr=(*pattern, rows.data), comm=matrix.comm)
