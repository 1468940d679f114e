"""Solves with A, the block of c: cell by cell, unless diffusion couples the cells."""

from __future__ import annotations

import math

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from ...parallel import anywhere
from ..assembly.block_system import BlockSystem, block_product
from .choice import STIFF, solver_for_c

#: The Schur preconditioner replaces diffusion by this fraction of its diagonal. The value is a
#: compromise between smooth modes of c, which diffusion hardly damps, and oscillatory ones.
DIFFUSION_SHARE = 0.1


def inverted(blocks: np.ndarray) -> np.ndarray:
    """Invert a number or a positive definite matrix in each cell. The cell is the last index."""
    if blocks.ndim == 1:
        return 1 / blocks
    # Gauss-Jordan on all cells at once is many times as fast as LAPACK on each.
    result = blocks.copy()
    for i in range(len(result)):
        column = result[:, i].copy()
        result[:, i], result[i, i] = 0.0, 1.0
        row = result[i] / column[i]
        result -= column[:, None] * row
        result[i] = row
    return result


class CellBlock:
    """A block diagonal A. `update` stores the inverses of its blocks in `inverse`."""

    def __init__(self, system: BlockSystem) -> None:
        self.system = system

    def update(self) -> None:
        self.inverse = inverted(self.system.diagonal)

    def solve(self, rhs: np.ndarray, rtol: float) -> np.ndarray:
        """Solve with A. The result is NaN if the solve fails."""
        return block_product(self.inverse, rhs)

    def close(self) -> None:
        pass


class DiffusiveBlock(CellBlock):
    """A with diffusion, solved by CG under the options of split `c`. `inverse` is approximate."""

    def __init__(self, system: BlockSystem, prefix: str) -> None:
        super().__init__(system)
        assert system.diffusion is not None
        self.comm, self.prefix, diffusion = system.cells.comm, prefix, system.diffusion
        size, count = math.prod(system.c_shape), len(system.volumes)
        self.own_rate = system.volumes * diffusion.diagonal / 2
        self.identity = np.eye(size)[:, :, None] if system.c_shape else 1.0
        coupling = sparse.kron(diffusion.rows / 2, sparse.eye_array(size), "coo")
        first = self.comm.scan(count) - count
        i, j, cell = np.indices((size, size, count)).reshape(3, -1) + [[0], [0], [first]]
        self.couplings = coupling.data
        self.matrix = PETSc.Mat().create(self.comm)
        self.matrix.setSizes(((size * count, None),) * 2, size)
        self.matrix.setType("aij")
        rows = np.concatenate([coupling.row + size * first, size * cell + i])
        columns = np.concatenate([coupling.col, size * cell + j])
        self.matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
        self.solution, self.rhs = self.matrix.createVecs()
        self.ksp, self.is_stiff = PETSc.KSP(), False

    def update(self) -> None:
        blocks = self.system.diagonal
        self.matrix.setValuesCOO(np.concatenate([self.couplings, blocks.ravel()]))
        self.inverse = inverted(blocks + DIFFUSION_SHARE * self.own_rate * self.identity)
        reaction = blocks if blocks.ndim == 1 else np.einsum("iin->in", blocks)
        is_stiff = anywhere(self.comm, self.own_rate > STIFF * reaction)
        if not self.ksp or self.ksp.reason < 0 or is_stiff != self.is_stiff:
            self.is_stiff = is_stiff
            self.ksp.destroy()
            self.ksp = solver_for_c(self.matrix, self.prefix, is_stiff)

    def solve(self, rhs: np.ndarray, rtol: float) -> np.ndarray:
        if not PETSc.Options(self.prefix).hasName("ksp_rtol"):
            self.ksp.rtol = rtol
        self.rhs.array[:] = rhs.T.ravel()
        self.ksp.solve(self.rhs, self.solution)
        solution = self.solution.array_r.reshape(rhs.T.shape).T
        return solution.copy() if self.ksp.reason > 0 else np.full_like(solution, np.nan)

    def close(self) -> None:
        self.ksp.destroy()
