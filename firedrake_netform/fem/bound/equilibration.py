"""A flux in the Raviart-Thomas space that balances given sources in each cell.

The solver's flux is averaged across the facets. One linear solve with an unknown for each cell, as
in finite volumes, then balances each cell as a whole, and its inner degrees of freedom the rest.
"""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from ...errors import ConvergenceError, InputError
from ...mesh.reference import discontinuous
from ...model.laws import TINY
from ...parallel import largest
from ...solvers.components import SOURCE_TOLERANCE, Components
from ..data.subdomains import Facets
from ..linalg.aggregation import Aggregation
from ..linalg.choice import fastest_cholesky
from .quadrature import Basis, Quadrature

#: The least weight of a facet in the linear solve, relative to the largest.
LEAST_WEIGHT = 1e-10
#: In three dimensions, multigrid solves for more cells than this.
MOST_FACTORED = 20_000
#: The part of the fluxes that may stay unbalanced, which is rounding error.
BALANCE, MOST_SOLVES = 1e-12, 5


class Equilibration:
    """`tests` is the space of the divergence. A flux is given by its Piola transform."""

    def __init__(self, points: Quadrature, degree: int, data_degree: int) -> None:
        self.points, self.data_degree, mesh = points, data_degree, points.mesh
        family = "CG" if points.dimension == 1 else "RT" if mesh.ufl_cell().is_simplex else "RTCF"
        space = fd.FunctionSpace(mesh, family, degree)
        table, derivatives = points.table(space.ufl_element())
        self.basis, self.tests = (
            Basis(space, table),
            fd.FunctionSpace(mesh, discontinuous(mesh), degree - 1),
        )
        self._tests = tests = points.table(self.tests.ufl_element())[0][0]
        #: The moments of the divergence of each basis function, up to the sign of its cell.
        self.divergence = (tests.T * points.rule.weights) @ np.einsum("iiqn->qn", derivatives)
        self.signs = np.sign(points.determinant[:, :1])
        self.inner = space.finat_element.entity_dofs()[mesh.ufl_cell().topological_dimension][0]

    def on_facets(self, facets: Facets, density: Any, is_diagonal: bool = False) -> np.ndarray:
        """The integrals of a density times each basis function's normal part, or its square."""
        space, normal = self.basis.space, fd.FacetNormal(self.points.mesh)
        parts = (fd.TestFunction(space), fd.TrialFunction(space))[: 1 + is_diagonal]
        for each in parts:
            density = density * (fd.dot(each, normal) if each.ufl_shape else each * normal[0])
        form = sum(facets.outer(density, self.data_degree))
        return fd.assemble(form, diagonal=is_diagonal).dat.data_ro * facets.nodes(space)

    def divergence_of(self, moments: np.ndarray) -> np.ndarray:
        """At the points, the divergence that has these moments."""
        mass = (self._tests.T * self.points.rule.weights) @ self._tests
        return moments @ np.linalg.solve(mass, self._tests.T) / np.abs(self.points.determinant)

    def averaged(self, flux: np.ndarray, resistances: np.ndarray) -> np.ndarray:
        """The degrees of freedom of a flux that jumps. The side that resists more counts more."""
        basis, root = self.basis, np.sqrt(self.points.rule.weights)
        matrix = (basis.table * root[:, None]).reshape(-1, basis.table.shape[2])
        projection = np.linalg.pinv(matrix).T.reshape(len(flux), len(root), -1)
        by_cell = ((flux * root) @ projection).sum(axis=0)
        return basis.sums(resistances * by_cell) / basis.sums(resistances)

    def balanced(
        self,
        values: np.ndarray,
        outflows: np.ndarray,
        conductances: np.ndarray,
        uptakes: np.ndarray,
        components: Components,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Correct the degrees of freedom so that the moments of the divergence are `outflows`.

        Each cell gets a rise in u. Its differences drive the changes by their `conductances`, and
        it adds `uptakes` times itself to the moments. Returns the flux, the changes and the rises.
        """
        basis, net = self.basis, self.signs * self.divergence.sum(axis=0)
        net[:, np.abs(self.divergence.sum(axis=0)) < 1e-10] = 0.0
        defects = outflows.sum(axis=1) - (net * basis.by_cell(values)).sum(axis=1)
        size = self.points.total(np.abs(net * basis.by_cell(values))) + self.points.total(
            np.abs(outflows)
        )
        rises, changes = self._rises(
            net, conductances, uptakes.sum(axis=1), defects, components, size
        )
        by_cell = basis.by_cell(values + changes)
        rest = self.signs * (outflows + uptakes * rises[:, None]) - by_cell @ self.divergence.T
        by_cell[:, self.inner] += rest @ np.linalg.pinv(self.divergence[:, self.inner], 1e-10).T
        return basis.field(by_cell), changes, rises

    def _rises(
        self,
        net: np.ndarray,
        conductances: np.ndarray,
        uptakes: np.ndarray,
        defects: np.ndarray,
        components: Components,
        size: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        basis, comm = self.basis, self.points.comm
        scale = largest(comm, conductances) or 1.0
        conductances = np.maximum(conductances / scale, LEAST_WEIGHT * (conductances > 0))
        # What a rise of 1 on a whole component lets out. If that is nothing, one cell is held.
        leaks = uptakes / scale + (net * basis.by_cell(conductances * basis.sums(net))).sum(axis=1)
        is_floating = components.max(leaks) < LEAST_WEIGHT / 1e3
        excess = is_floating * components.sum(defects)
        if (np.abs(excess) > SOURCE_TOLERANCE * size).any():
            raise InputError(
                "The error cannot be bounded: without a Dirichlet condition, the sources and the "
                "fluxes must balance, and here they do so only roughly."
            )
        defects = defects - (excess / components.sum(np.ones(len(defects))))[components.of_node]
        held = is_floating[components.of_node] & components.peaks(
            basis.by_cell(conductances).sum(axis=1)
        )
        with ExitStack() as petsc:

            def kept(thing: Any) -> Any:
                petsc.callback(thing.destroy)
                return thing

            B = kept(self._matrix(net))
            change, rise = map(kept, B.createVecs())
            change.array[:] = np.sqrt(conductances)
            B.diagonalScale(None, change)
            matrix, rest = kept(B.matMult(kept(B.copy().transpose()))), kept(rise.duplicate())
            diagonal = uptakes / scale + held * matrix.getDiagonal().array
            rise.array[:], rest.array[:] = diagonal, -defects / (size + TINY)
            matrix.setDiagonal(rise, PETSc.InsertMode.ADD_VALUES)
            solver, rises, changes = kept(self._solver(matrix)), 0.0, 0.0
            for _ in range(MOST_SOLVES):  # under a large contrast, differences of rises are rough
                solver.solve(rest, rise)
                B.multTranspose(rise, change)
                rises, changes = rises + rise.array, changes + change.array
                rest.array[:] -= kept(B * change).array + diagonal * rise.array
                if rest.norm(PETSc.NormType.NORM_1) < BALANCE:
                    return size / scale * rises, -size * np.sqrt(conductances) * changes
        raise ConvergenceError("The error cannot be bounded: the flux stays unbalanced.")

    def _matrix(self, net: np.ndarray) -> PETSc.Mat:
        """Each cell's net outflow, from the degrees of freedom."""
        basis, comm = self.basis, self.points.comm
        owned, used = basis.space.dof_dset.size, np.abs(self.divergence.sum(axis=0)) > 1e-10
        columns = basis.by_cell(comm.scan(owned) - owned + np.arange(owned))[:, used]
        starts = np.arange(len(net) + 1) * used.sum()
        rows = sparse.csr_array(
            (net[:, used].ravel(), columns.ravel().astype(int), starts),
            (len(net), comm.allreduce(owned)),
        )
        rows.sort_indices()
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        return PETSc.Mat().createAIJ(((len(net), None), (owned, None)), csr=csr, comm=comm)

    def _solver(self, matrix: PETSc.Mat) -> PETSc.KSP:
        ksp = PETSc.KSP().create(matrix.comm)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.setTolerances(rtol=1e-10, atol=0.0, max_it=500)
        if self.points.dimension == 3 and matrix.size[0] > MOST_FACTORED:
            ksp.pc.setType("python")
            ksp.pc.setPythonContext(Aggregation())
        else:
            ksp.pc.setType("cholesky")
            ksp.pc.setFactorSolverType(fastest_cholesky(matrix.comm.size))
        return ksp
