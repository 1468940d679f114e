"""The block system as a PETSc matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc

from ...errors import InputError
from ..assembly.block_system import BlockSystem, nodal_bc


class BlockMatrix:
    """The matrix assembled by Firedrake, for the solvers that need its entries."""

    def __init__(self, system: BlockSystem, mat_type: str) -> None:
        self.system, self.mat_type = system, mat_type
        self._prepare()
        self.tensor = self.assembler.allocate()
        self.petscmat = self.tensor.petscmat

    def _prepare(self) -> None:
        system, mat_type, self.form = self.system, self.mat_type, self.system.form
        # A diagonal of -1 at the constrained nodes keeps the Schur complement negative definite.
        extra: dict = {} if mat_type == "matfree" else {"weight": -1.0, "sub_mat_type": "aij"}
        fixed = nodal_bc(system.mixed.sub(1), system.is_fixed)
        self.assembler = get_assembler(self.form, bcs=[fixed], mat_type=mat_type, **extra)

    def assemble(self) -> None:
        system, has_changed = self.system, self.system.form is not self.form
        if self.mat_type == "matfree" and (has_changed or system.nodal is not None):
            raise InputError(
                "With an Obstacle, a Storage's function or a reaction that changes, this "
                "preconditioner needs -mat_type aij or nest."
            )
        if has_changed:
            self._prepare()
        self.assembler.assemble(tensor=self.tensor)
        if system.nodal is None:
            return
        add_to_diagonal(self.petscmat, system.join(0 * system.volumes, -system.nodal))


class ShellMatrix:
    """The matrix-free operator, which is all that static condensation needs."""

    def __init__(self, system: BlockSystem) -> None:
        self.petscmat = shell(system.apply, system.size, system.nodes.comm)

    def assemble(self) -> None:
        self.petscmat.assemble()  # marks the operator as changed, so that PETSc calls `setUp`


class _Action:
    def __init__(self, product: Callable[[np.ndarray], np.ndarray]) -> None:
        self.product = product

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self.product(x.array_r)

    multTranspose = mult


def add_to_diagonal(matrix: PETSc.Mat, values: np.ndarray) -> None:
    diagonal = matrix.createVecLeft()
    diagonal.array[:] = values
    matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
    diagonal.destroy()


def shell(product: Callable[[np.ndarray], np.ndarray], local_size: int, comm: Any) -> PETSc.Mat:
    """A symmetric matrix-free operator whose action is `product`."""
    return PETSc.Mat().createPython(((local_size, None),) * 2, _Action(product), comm)
