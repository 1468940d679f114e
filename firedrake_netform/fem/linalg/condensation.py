"""Static condensation: a PETSc preconditioner that eliminates dc and solves for du alone."""

from __future__ import annotations

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from ...parallel import anywhere
from ..assembly.block_system import BlockSystem
from .choice import SolverForU
from .failures import Reason, failure_of
from .schur import complement_of

#: The approximate cost of setting up each preconditioner, in Krylov iterations.
SETUP_COST = {"cholesky": 12, "gamg": 7, "multigrid": 6}
#: GAMG's interpolation is rebuilt once the iterations per digit have grown by this factor.
STALE_INTERPOLATION = 1.5
#: Two matrices are similar if no entry of their diagonals differs by this factor.
SIMILAR = 20.0
#: PETSC_ERR_MAT_CH_ZRPVT. CHOLMOD raises this error where other packages set a failure reason.
BAD_PIVOT = 81


class Condensation:
    """The exact block factorisation, with a lagged preconditioner for the Schur complement.

    The inner solver has the options prefix of the split `u`. Under `-ksp_type preonly` it inherits
    the outer solver's tolerance, whether `-ksp_rtol` or Eisenstat and Walker (1996) set it.
    """

    def attach(self, system: BlockSystem, outer: PETSc.KSP, patience: int | None = None) -> None:
        self.system, prefix = system, outer.getOptionsPrefix()
        self.outer_limits: Any = outer.getTolerances if outer.getType() == "preonly" else None
        self.complement = complement_of(system, f"{prefix}fieldsplit_c_")
        self.solution, self.rhs = self.complement.operator.createVecs()
        self.inner = SolverForU(self.complement, f"{prefix}fieldsplit_u_", patience)
        #: Why the last solve for du failed, if it did.
        self.failure = ""
        #: Set by the caller: whether the matrix is close to the last one.
        self.similar = False
        self.iterations = 0
        #: Iterations per digit of residual reduction: the best and the latest just after a set-up.
        self.least_its_per_digit = self.its_per_digit = 0.0
        #: The iterations of each solve since the last set-up.
        self.spent: list[int] = []

    def _renew(self) -> None:
        self.inner.renew()
        self.least_its_per_digit, self.its_per_digit, self.spent = 0.0, 0.0, []

    def setUp(self, pc: PETSc.PC) -> None:
        pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        self.complement.update()
        self.changed = True

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        system, complement = self.system, self.complement
        by_cell, by_node = system.split(x.array_r)
        complement.rtol = self._rtol()
        self.rhs.array[:] = complement.reduced(by_cell, by_node).T.ravel()
        converged = self._solve()
        while not converged and self.inner.fall_back():
            self._renew()
            converged = self._iterate(reuse=False)
        self.failure = "" if converged else failure_of(self.inner.ksp, self.inner.kind)
        if not converged:
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
            self.solution.zeroEntries()
            self._renew()
        du = complement.by_load(self.solution.array_r)
        dc = complement.eliminated(by_cell, du)
        y.array[:] = system.join(dc, np.where(system.is_fixed, by_node, du))

    def _rtol(self) -> float:
        inherits = self.outer_limits and not PETSc.Options(self.inner.prefix).hasName("ksp_rtol")
        return (self.outer_limits() if inherits else self.inner.ksp.getTolerances())[0]

    def _solve(self) -> bool:
        """Solve for du, lagging the preconditioner while that is cheaper than a new set-up."""
        inner, changed, self.changed = self.inner, self.changed, False
        if not changed:
            return self._iterate(reuse=True)
        cost = (
            SETUP_COST.get(inner.kind, 0) / inner.loads * (inner.ksp.getType() in ("cg", "fgmres"))
        )
        # Lag while the last solve cost less than the mean cost per solve, set-up included.
        if cost and self.spent and (self.similar or self._has_similar_diagonal()):
            mean = (cost + sum(self.spent)) / len(self.spent)
            if self.spent[-1] < mean and self._iterate(reuse=True, most=int(cost + mean)):
                return True
        if (
            inner.kind == "gamg"
            and self.its_per_digit > STALE_INTERPOLATION * self.least_its_per_digit
        ):
            self._renew()
        self.spent, self.diagonal = [], self.complement.diagonal()
        converged = self._iterate(reuse=False)
        digits = max(-np.log10(max(inner.ksp.rtol, 1e-16)), 1.0)
        self.its_per_digit = max(inner.ksp.its, 1) / digits
        self.least_its_per_digit = min(
            self.least_its_per_digit or self.its_per_digit, self.its_per_digit
        )
        return converged

    def _has_similar_diagonal(self) -> bool:
        """Whether the preconditioner may lag in a steady solve, where c can leap."""
        if self.inner.kind == "cholesky" and self.system.assembler.degree == 1:
            return False  # the factor is cheap, or was chosen for a problem that needs exact solves
        ratios = self.complement.diagonal() / self.diagonal
        return not anywhere(self.system.nodes.comm, ~(np.maximum(ratios, 1 / ratios) < SIMILAR))

    def _iterate(self, reuse: bool, most: float = np.inf) -> bool:
        inner, ksp = self.inner, self.inner.ksp
        outer_most = self.outer_limits()[3] if self.outer_limits else np.inf
        ksp.setTolerances(rtol=self._rtol(), max_it=min(most, inner.most_iterations, outer_most))
        inner.pc.setReusePreconditioner(reuse)
        if not self.system.is_symmetric and ksp.getType() == "cg":
            ksp.setType("fgmres")
        try:
            if inner.p_multigrid and not reuse:
                inner.p_multigrid.update()
            if inner.pc != ksp.pc:  # the Python wrapper would hide PETSc's error code
                inner.pc.setUp()
            ksp.solve(self.rhs, self.solution)
        except PETSc.Error as error:
            if error.ierr != BAD_PIVOT:
                raise
            return False
        self.iterations += ksp.its
        self.spent.append(ksp.its)
        return ksp.reason > 0 and ksp.reason != Reason.CONVERGED_STEP_LENGTH

    def close(self) -> None:
        if "inner" in vars(self):  # `attach` may have failed on a bad option
            self.inner.ksp.destroy()
            self.inner.pc.destroy()
        self.complement.close()

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("c is eliminated. The solver for u:\n")
        self.inner.ksp.view(viewer)
