"""A PETSc matrix in a fixed pattern, filled from the matrices of the cells."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from .cellwise import Halo


class Pattern:
    """`corners` has the nodes by basis function and cell. Held nodes get rows of the identity."""

    def __init__(self, nodes: fd.FunctionSpace, corners: np.ndarray, held: np.ndarray) -> None:
        own = nodes.comm.scan(len(held)) - len(held) + np.arange(len(held))
        # PETSc skips negative numbers.
        numbers = Halo(nodes).filled(np.where(held, -1, own)).astype(PETSc.IntType)
        # SciPy finds and adds the entries that cells share twice as fast as PETSc would.
        corners = corners.astype(PETSc.IntType)
        rows, columns = (part.ravel() for part in np.broadcast_arrays(corners[:, None], corners))
        links = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), (len(numbers),) * 2)
        links.data = np.arange(links.nnz)
        self.places = links[rows, columns] if len(rows) else rows
        self.shared, self.held = links.nnz, held.sum()
        self.matrix = PETSc.Mat().create(nodes.comm)
        self.matrix.setSizes(((len(held), None),) * 2)
        self.matrix.setType("aij")
        pairs = (numbers.repeat(np.diff(links.indptr)), numbers[links.indices])
        self.matrix.setPreallocationCOO(
            *(np.concatenate([part, own[held]], dtype=PETSc.IntType) for part in pairs)
        )

    def fill(self, matrices: np.ndarray) -> None:
        values = np.bincount(self.places, matrices.ravel(), self.shared + self.held)
        values[self.shared :] = 1.0
        self.matrix.setValuesCOO(values)
