"""A PETSc matrix in a fixed pattern, filled from the matrices of the cells."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from .cellwise import Halo


class Pattern:
    """`corners` has the nodes by basis function and cell. Held nodes get rows of the identity."""

    def __init__(self, nodes: fd.FunctionSpace, corners: np.ndarray, held: np.ndarray) -> None:
        own = nodes.comm.scan(len(held)) - len(held) + np.arange(len(held))
        # PETSc skips negative numbers.
        numbers = Halo(nodes).filled(np.where(held, -1, own)).astype(PETSc.IntType)[corners]
        rows, columns = (
            np.concatenate([part.ravel(), own[held]], dtype=PETSc.IntType)
            for part in np.broadcast_arrays(numbers[:, None], numbers)
        )
        self.ones = np.ones(held.sum())
        self.matrix = PETSc.Mat().create(nodes.comm)
        self.matrix.setSizes(((len(held), None),) * 2)
        self.matrix.setType("aij")
        self.matrix.setPreallocationCOO(rows, columns)

    def fill(self, matrices: np.ndarray) -> None:
        self.matrix.setValuesCOO(np.concatenate([matrices.ravel(), self.ones]))
