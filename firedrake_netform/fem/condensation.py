"""A PETSc preconditioner that eliminates c cell by cell and solves for u alone."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc

from .block_system import BlockSystem, HeldNodes, repeated

#: What setting up a preconditioner costs, in Krylov iterations. Rough figures are enough.
SETUP_COST = {"cholesky": 12, "gamg": 7}
#: GAMG's interpolation is built anew once a digit takes this many times its first iterations.
STALE_INTERPOLATION = 1.5
MOST_ITERATIONS = 1000
#: PETSC_ERR_MAT_CH_ZRPVT, which CHOLMOD raises where other factorisations give a reason.
BAD_PIVOT = 81
#: PETSc's smoothers and coarse solvers take any pivot below 1e-14 for zero, and c can be 1e-60.
#: So both sides are multiplied by this, which is exact.
LIFT = 2.0**230


class Condensation:
    """The block system's exact factorisation, with S = C + B A^-1 Bt in a fixed pattern.

    The solver for S has the prefix of the split `u`. Under `-ksp_type preonly` it takes its
    tolerance from the outer solver, so that `-ksp_rtol` and Eisenstat-Walker reach it.
    """

    def __init__(self) -> None:
        self.ksp = PETSc.KSP()

    def attach(self, system: BlockSystem, outer: PETSc.KSP) -> None:
        self.system = system
        self.prefix = f"{outer.getOptionsPrefix()}fieldsplit_u_"
        self.outer_limits = outer.getTolerances if outer.getType() == "preonly" else None
        self.inverse, self.eliminated = fd.Function(system.cells), fd.Function(system.cells)
        self.du = fd.Function(system.nodes)
        dc, b = fd.TrialFunction(system.cells), fd.TestFunction(system.cells)
        du, q = fd.TrialFunction(system.nodes), fd.TestFunction(system.nodes)
        C, Bt = fd.Tensor(system.C(du, LIFT * q)), fd.Tensor(system.B(b, du))
        complement = C + fd.Tensor(system.B(self.inverse * dc, LIFT * q)) * Bt
        self.assembler = get_assembler(
            complement, bcs=[HeldNodes(system.nodes, system.held)], mat_type="aij"
        )
        self.complement = self.assembler.allocate()
        self.apply_B = repeated(system.B(self.eliminated, q))
        self.apply_Bt = repeated(system.B(b, self.du))
        self.solution, self.rhs = self.complement.petscmat.createVecs()
        #: Set by the caller: whether the matrix is close to the last one.
        self.similar = False
        self.iterations = 0
        self.factorisation = fastest_cholesky(system.nodes.comm.size)
        self._new_solver()

    def _new_solver(self) -> None:
        self.ksp.destroy()
        self.ksp = PETSc.KSP().create(self.system.nodes.comm)
        self.ksp.setOptionsPrefix(self.prefix)
        self.ksp.setOperators(self.complement.petscmat)
        self.ksp.pc.setType("cholesky")
        self.ksp.pc.setFactorSolverType(self.factorisation)
        self.ksp.setTolerances(atol=0.0, max_it=MOST_ITERATIONS)
        self.ksp.setFromOptions()
        self.most_iterations = self.ksp.max_it
        self.first_pace = self.pace = 0.0
        self.spent: list[int] = []

    def setUp(self, pc: PETSc.PC) -> None:
        pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        self.inverse.dat.data_wo[:] = 1 / self.system.diagonal
        self.assembler.assemble(tensor=self.complement)
        self.complement.petscmat.setOption(PETSc.Mat.Option.SPD, True)
        self.changed = True

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        cell_part, node_part = self.system.split(x.array_r)
        inverse = self.inverse.dat.data_ro
        self.eliminated.dat.data_wo[:] = inverse * cell_part
        self.rhs.array[:] = np.where(self.system.held, 0.0, LIFT * (self.apply_B() - node_part))
        if not (self._solve() or self._solve_with_mumps()):
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
            self.solution.zeroEntries()
            self._new_solver()
        self.du.dat.data_wo[:] = self.solution.array_r
        dc = inverse * (cell_part - self.apply_Bt())
        y.array[:] = np.concatenate(
            [dc, np.where(self.system.held, node_part, self.du.dat.data_ro)]
        )

    def _solve(self) -> bool:
        """Solve with as old a preconditioner as pays."""
        changed, self.changed = self.changed, False
        if not changed:
            return self._iterate(self.most_iterations, reuse=True)
        cost = SETUP_COST.get(self.ksp.pc.getType(), 0) if self.ksp.getType() == "cg" else 0
        # An old one pays while a solve costs less than the mean since its set-up, that included.
        if self.similar and cost and self.spent:
            mean = (cost + sum(self.spent)) / len(self.spent)
            if self.spent[-1] < mean and self._iterate(int(cost + mean), reuse=True):
                return True
        if self.ksp.pc.getType() == "gamg" and self.pace > STALE_INTERPOLATION * self.first_pace:
            self._new_solver()
        self.spent = []
        converged = self._iterate(self.most_iterations, reuse=False)
        digits = max(-np.log10(max(self.ksp.rtol, 1e-16)), 1.0)
        self.pace = max(self.ksp.its, 1) / digits
        self.first_pace = min(self.first_pace or self.pace, self.pace)
        return converged

    def _solve_with_mumps(self) -> bool:
        """Rounding leaves pivots of zero or less, at which CHOLMOD stops and MUMPS goes on."""
        if self.factorisation == "mumps" or self.ksp.pc.getType() != "cholesky":
            return False
        self.factorisation = "mumps"
        self._new_solver()
        return self._iterate(self.most_iterations, reuse=False)

    def _iterate(self, most: int, reuse: bool) -> bool:
        most = min(most, self.most_iterations)
        if self.outer_limits:
            rtol, _, _, outer_most = self.outer_limits()
            most = min(most, outer_most)
            if not PETSc.Options(self.prefix).hasName("ksp_rtol"):
                self.ksp.rtol = rtol
        self.ksp.max_it = most
        self.ksp.pc.setReusePreconditioner(reuse)
        try:
            self.ksp.solve(self.rhs, self.solution)
        except PETSc.Error as error:
            if error.ierr != BAD_PIVOT:
                raise
            return False
        self.iterations += self.ksp.its
        self.spent.append(self.ksp.its)
        return self.ksp.reason > 0

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("c is eliminated cell by cell. The solver for u:\n")
        self.ksp.view(viewer)


def fastest_cholesky(ranks: int) -> str:
    serial_choice = ranks == 1 and PETSc.Sys.hasExternalPackage("cholmod")
    return "cholmod" if serial_choice else "mumps"
