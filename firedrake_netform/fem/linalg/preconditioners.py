"""Wrappers that extend a scalar, degree 1 preconditioner to several loads or a higher degree."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..data.values import function

SWEEP = PETSc.Mat.SORType.LOCAL_SYMMETRIC_SWEEP


class EachLoad:
    """Block Jacobi over the loads, with the same preconditioner for each."""

    def __init__(self, single: PETSc.PC, count: int) -> None:
        self.single, self.count = single, count
        self.x, self.y = single.getOperators()[1].createVecs()

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        for load in range(self.count):
            self.x.array[:] = x.array_r[load :: self.count]
            self.single.apply(self.x, self.y)
            y.array[load :: self.count] = self.y.array_r

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self.single.view(viewer)


class PMultigrid:
    """Two-level p-multigrid. `coarse` preconditions `matrix`, the degree 1 Galerkin operator."""

    coarse: PETSc.PC

    def __init__(self, nodes: fd.FunctionSpace, is_fixed: np.ndarray, fine: PETSc.Mat) -> None:
        self.fine, self.prolongation = fine, _prolongation(nodes, is_fixed)
        self.matrix = fine.ptap(self.prolongation)
        self.correction, self.restricted = self.matrix.createVecs()
        self.residual = fine.createVecLeft()

    def update(self) -> None:
        self.fine.ptap(self.prolongation, result=self.matrix)
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.fine.SOR(x, y, sortype=SWEEP | PETSc.Mat.SORType.ZERO_INITIAL_GUESS)
        self.fine.mult(y, self.residual)
        self.residual.aypx(-1.0, x)
        self.prolongation.multTranspose(self.residual, self.restricted)
        self.coarse.apply(self.restricted, self.correction)
        self.prolongation.multAdd(self.correction, y, y)
        self.fine.SOR(x, y, sortype=SWEEP)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("Symmetric Gauss-Seidel around this, at degree 1:\n")
        self.coarse.view(viewer)


def _prolongation(nodes: fd.FunctionSpace, is_fixed: np.ndarray) -> PETSc.Mat:
    """Interpolation from degree 1, without coupling between constrained and free nodes."""
    linear = fd.FunctionSpace(nodes.mesh(), "CG", 1)
    free = fd.assemble(fd.interpolate(fd.TrialFunction(linear), nodes), mat_type="aij").petscmat
    fixed, (right, left) = free.copy(), free.createVecs()
    at_vertices = fd.Function(linear).interpolate(function(nodes, is_fixed)).dat.data_ro > 0.5
    for matrix, is_held in ((free, False), (fixed, True)):
        left.array[:], right.array[:] = is_fixed == is_held, at_vertices == is_held
        matrix.diagonalScale(left, right)
    free.axpy(1.0, fixed, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    return free
