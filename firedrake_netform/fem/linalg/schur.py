"""The Schur complement S = C + B A^-1 Bt, which is what remains once dc is eliminated."""

from __future__ import annotations

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from ..assembly.block_system import BlockSystem
from ..assembly.sparsity import Pattern
from .block_matrix import add_to_diagonal, shell
from .cell_block import CellBlock, DiffusiveBlock

#: PETSc's smoothers and coarse solvers take any pivot below 1e-14 for zero, and c can be 1e-60.
#: So S and its right-hand side are multiplied by this power of two, which is exact.
SCALE = 2.0**230
#: Solves with A use this fraction of the tolerance for S, so that S acts as a linear operator.
INNER_SHARE = 0.03


class SchurComplement:
    """`operator` applies S, and `matrix` has the sparsity of the Poisson matrix.

    The two coincide unless diffusion couples the cells, or c couples several loads. Then `matrix`
    omits that coupling, and is used only to build the preconditioner.
    """

    def __init__(self, system: BlockSystem, A: CellBlock) -> None:
        self.system, self.A, self.rtol, self.inner_share = system, A, 1.0, INNER_SHARE
        self.pattern = Pattern(system.scalar_nodes, system.assembler.nodes, system.is_fixed)
        self.operator = self.matrix = self.pattern.matrix
        self.masses: dict[Any, PETSc.Mat] = {}
        if system.diffusion or system.u_shape:
            size = len(system.is_fixed) * system.nodes.block_size
            self.operator = shell(self.apply, size, system.nodes.comm)

    def update(self) -> None:
        system = self.system
        self.A.update()
        u = 0.0 if system.u_shape else system.u
        scaled = (SCALE * system.conductivity, SCALE * system.coupling.around(self.A.inverse))
        self.pattern.fill(system.assembler.matrices(*scaled, u))
        self.masses = {
            mass: self.masses.get(mass) or mass.restricted_to(~system.is_fixed)
            for mass in system.factors
        }
        for mass, factor in system.factors.items():
            within = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
            self.matrix.axpy(SCALE * float(factor), self.masses[mass], within)
        if system.nodal is not None:
            add_to_diagonal(self.matrix, SCALE * system.nodal)
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)

    def diagonal(self) -> np.ndarray:
        diagonal = self.matrix.getDiagonal()
        values = diagonal.array.copy()
        diagonal.destroy()  # in parallel, PETSc would keep it until a collective clean-up
        return values

    def apply(self, vector: np.ndarray) -> np.ndarray:
        system, du = self.system, self.by_load(vector)
        free = np.where(system.is_fixed, 0.0, du)
        dc = self.eliminated(0.0, free) if np.ndim(system.u) else 0.0
        return np.where(system.is_fixed, du, -SCALE * system.apply_second_row(dc, free)).T.ravel()

    def reduced(self, by_cell: np.ndarray, by_node: np.ndarray) -> np.ndarray:
        """Condense the right-hand side of the block system to that of S."""
        dc = self.A.solve(by_cell, self.inner_share * self.rtol)
        return np.where(self.system.is_fixed, 0.0, SCALE * (self.system.apply_B(dc) - by_node))

    def eliminated(self, by_cell: Any, du: np.ndarray) -> np.ndarray:
        """Recover dc from du by back substitution."""
        return self.A.solve(by_cell - self.system.apply_Bt(du), self.inner_share * self.rtol)

    def by_load(self, vector: np.ndarray) -> np.ndarray:
        return vector.reshape(-1, *self.system.u_shape).T

    def close(self) -> None:
        self.A.close()
        if self.operator is not self.matrix:
            self.operator.destroy()  # breaks a reference cycle that Python cannot see


def complement_of(system: BlockSystem, prefix: str) -> SchurComplement:
    """The Schur complement of `system`. `prefix` is the options prefix for solves with A."""
    A = DiffusiveBlock(system, prefix) if system.diffusion else CellBlock(system)
    return SchurComplement(system, A)
