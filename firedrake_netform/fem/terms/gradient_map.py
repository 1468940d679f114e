"""The affine map of the gradient under an `Anisotropic` or a `Shifted` law, in the assembler.

With A = L L^T, a law acts on L^T (grad u - b). The assembler's geometry takes up L. The part of b
that is a gradient is a change of the unknown, so under gravity alone no shift remains.
"""

from __future__ import annotations

from contextlib import closing, suppress

import firedrake as fd
import numpy as np

from ...errors import InputError
from ...model.laws import Array
from ...model.laws.affine import MATRIX, SHIFT, Affine
from ...parallel import anywhere, largest, total
from ...solvers.components import Components
from ...solvers.poisson import POISSON_RTOL
from ...solvers.protocols import StepFailure
from ..assembly.assembler import Assembler
from ..assembly.block_system import BlockSystem
from ..data.values import function, matrix_means, values_of, vector_means, with_shape
from ..linalg.solver import LinearSolver

#: The least eigenvalue of A, relative to the largest.
DEFINITE = 1e-14
#: So small a part of b, once a gradient is taken from it, is rounding error.
ROUNDING = 1e-11


class GradientMap:
    """A and b as means in the space of c. `roots` has the matrices L, or is None without a map."""

    def __init__(self, affine: Affine, cells: fd.FunctionSpace) -> None:
        self.cells, self.comm, size = cells, cells.comm, cells.mesh().geometric_dimension
        self.b = None if affine.b is None else vector_means(affine.b, cells, SHIFT)
        self.roots = (
            np.broadcast_to(np.eye(size), (cells.dof_dset.size, size, size)) if affine else None
        )
        #: The typical and the largest factor by which the map stretches a gradient.
        self.typical = self.largest = 1.0
        #: The map for the unknown u - `potential`, in UFL.
        self.affine = Affine()
        #: The u whose gradient is nearest to b.
        self.potential: Array = 0.0
        if affine.A is not None:
            self._set_matrix(matrix_means(affine.A, cells, MATRIX))

    def _set_matrix(self, A: np.ndarray) -> None:
        values, vectors = np.linalg.eigh(A)
        is_wrong = values[:, 0] <= DEFINITE * values[:, -1]
        for wrong in np.concatenate(self.comm.allgather(values[is_wrong][:1])):
            raise InputError(
                f"{MATRIX} must be positive definite, but somewhere has the eigenvalues "
                f"{', '.join(f'{value:.3g}' for value in wrong)}."
                + " A dict needs every region."
                * (not wrong.any())
            )
        self.roots = vectors * np.sqrt(values)[:, None]
        self.typical = np.exp(total(self.comm, np.log(values)) / total(self.comm, values.size) / 2)
        self.largest = np.sqrt(largest(self.comm, values))
        self.affine = Affine(function(with_shape(self.cells, A.shape[1:]), np.moveaxis(A, 0, -1)))

    def fingerprint(self) -> list[Array]:
        """Arrays by cell that change with the map."""
        matrix = [] if self.affine.A is None else list(values_of(self.affine.A))
        return matrix + ([] if self.b is None else [self.b])

    def shift(self, assembler: Assembler, nodes: fd.FunctionSpace, components: Components) -> float:
        """Give the assembler what is left of b beside the potential, and return its mean size."""
        if self.b is None or not anywhere(self.comm, self.b != 0):
            return 0.0
        whole = np.einsum("nst,sn->tn", self.roots, self.b)[:, assembler.points]
        assembler.set_shift(whole)
        self.potential = self._nearest(assembler, nodes, components)
        rest = whole - np.array(assembler.gradient(self.potential))
        if largest(self.comm, np.abs(rest)) < ROUNDING * largest(self.comm, np.abs(whole)):
            assembler.set_shift(None)
            return 0.0
        assembler.set_shift(rest)
        b = function(with_shape(self.cells, self.b.shape[:1]), self.b)
        self.affine = Affine(self.affine.A, b - fd.grad(function(nodes, self.potential)))
        sizes = assembler.weights * np.linalg.norm(rest, axis=0)
        return total(self.comm, sizes) / total(self.comm, assembler.weights)

    def _nearest(
        self, assembler: Assembler, nodes: fd.FunctionSpace, components: Components
    ) -> Array:
        """By Poisson's equation without conditions. Any u would do, so a failure does no harm."""
        u, is_fixed = np.zeros_like(assembler.mass), components.peaks(assembler.mass)
        system = BlockSystem(assembler, (self.cells, nodes), ((), ()), is_fixed, assembler.volumes)
        with closing(LinearSolver(system, None)) as linear, suppress(StepFailure):
            for _ in range(2):
                residual = np.where(is_fixed, 0.0, assembler.outflow(1.0, u))
                step = linear.solve(system.join(0 * assembler.volumes, residual), POISSON_RTOL)
                u = u + np.where(is_fixed, 0.0, system.split(step)[1])
        return (
            u
            - (components.sum(assembler.mass * u) / components.sum(assembler.mass))[
                components.of_node
            ]
        )
