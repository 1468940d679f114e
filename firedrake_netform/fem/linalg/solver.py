"""The linear-solver layer: one KSP for the block system, configured by PETSc options."""

from __future__ import annotations

import copy
import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from firedrake.petsc import PETSc

from ...errors import InputError, unknown
from ...parallel import anywhere
from ...solvers.protocols import StepFailure
from ..assembly.block_system import BlockSystem
from . import choice, presets
from .block_matrix import BlockMatrix, ShellMatrix
from .condensation import Condensation
from .failures import failure_of

_numbers = itertools.count()
MATRIX_TYPES = ("aij", "nest", "matfree")
#: If read again, these would retype PETSc's internal matrices and replace the preconditioner.
READ_ONCE = ("mat_type", "pc_python_type")


def _gc_safe_handle(solver: PETSc.Object) -> PETSc.Object:
    """A new handle on the solver that keeps the garbage collector from freeing its callbacks.

    petsc4py stores callbacks in a dict that every handle claims to own, and makes a temporary
    handle for each callback. If a young-generation collection sees a dead handle but no live one,
    it frees the dict and the next solve crashes. So the live handle must be younger than the dict.
    """
    solver.setAttr("tracked", [])  # the collector tracks a dict once it holds a container
    return copy.copy(solver)


class LinearSolver:
    """The options stay in PETSc's database, under a unique prefix, until `close` is called."""

    def __init__(
        self, system: BlockSystem, options: presets.Options, anisotropic: bool = False
    ) -> None:
        self.system, self.comm = system, system.nodes.comm
        dimension = system.nodes.mesh().topological_dimension
        size = dimension, system.nodes.dim() // system.nodes.block_size
        self.first_preset, defaults, self.overrides = choice.resolve(
            options, dimension, size[1] / system.assembler.degree, anisotropic
        )
        patience = choice.patience(options, *size, self.comm)
        self.options = defaults | self.overrides
        self.prefix = f"netform_{next(_numbers)}_"
        self.database = PETSc.Options(self.prefix)
        for key, value in self.options.items():
            self.database[key] = value
        self.solves = self.outer_iterations = 0
        self.condensation: Condensation | None = None
        # Eisenstat-Walker tolerances reach only the KSP that a SNES has made itself.
        self.snes = _gc_safe_handle(PETSc.SNES().create(self.comm))
        self.snes.setOptionsPrefix(self.prefix)
        self.ksp = _gc_safe_handle(self.snes.getKSP())
        try:
            with self.reporting_bad_options():
                self._configure(patience)
        except BaseException:
            self.close(together=False)
            raise

    def _configure(self, patience: int | None) -> None:
        system, ksp = self.system, self.ksp
        ksp.setOptionsPrefix(self.prefix)
        ksp.setTolerances(atol=0.0)
        ksp.setFromOptions()
        context = ksp.pc.getPythonContext() if ksp.pc.getType() == "python" else None
        if isinstance(context, Condensation):
            self.condensation = context
            context.attach(system, ksp, patience)
            # `preonly` ignores these limits, but `Condensation` passes them to its inner solver.
            rtol = self.database.getReal("ksp_rtol", ksp.rtol)
            ksp.setTolerances(rtol=rtol, max_it=self.database.getInt("ksp_max_it", ksp.max_it))
        mat_type = self.database.getString("mat_type", "matfree" if self.condensation else "aij")
        if mat_type not in MATRIX_TYPES:
            raise unknown("-mat_type", mat_type, MATRIX_TYPES)
        for key in READ_ONCE:
            self.database.delValue(key)
        is_shell = self.condensation and mat_type == "matfree"
        self.matrix = ShellMatrix(system) if is_shell else BlockMatrix(system, mat_type)
        ksp.setOperators(self.matrix.petscmat)
        self._name_splits()
        ksp.setPostSolve(self._count)
        self.solution = self.matrix.petscmat.createVecRight()
        self.rhs = self.solution.duplicate()

    def _name_splits(self) -> None:
        if self.ksp.pc.getType() == "fieldsplit":
            fields = self.system.mixed.dof_dset.field_ises
            self.ksp.pc.setFieldSplitIS(*zip("cu", fields, strict=True))

    def recover(self) -> None:
        """Rebuild the preconditioner after a failure, which PETSc's nested solvers remember."""
        old = self.ksp.pc
        if self.ksp.reason >= 0 or old.getType() == "python":  # `Condensation` renews its own
            return
        self.ksp.setPC(new := PETSc.PC().create(self.comm))
        new.setOptionsPrefix(self.prefix)
        new.setOperators(self.matrix.petscmat)
        new.setFromOptions()
        self._name_splits()
        old.destroy()

    def _count(self, ksp: PETSc.KSP, rhs: PETSc.Vec, solution: PETSc.Vec) -> None:
        self.solves += 1
        self.outer_iterations += ksp.its

    @property
    def preset(self) -> str:
        """The preset in use. Setting it to "cholesky" makes `auto` give up multigrid."""
        has_changed = self.condensation and self.condensation.inner.gave_up_multigrid
        return "cholesky" if has_changed else self.first_preset

    @preset.setter
    def preset(self, name: str) -> None:
        if self.condensation and self.preset in choice.MULTIGRID and name == "cholesky":
            self.condensation.inner.gave_up_multigrid = True
            self.condensation.inner.renew()

    @property
    def failure(self) -> str:
        """Why the last solve failed. Read it before `recover`."""
        inner = self.condensation and self.condensation.failure
        return inner or failure_of(self.ksp, self.ksp.pc.getType())

    @property
    def iterations(self) -> int:
        return self.condensation.iterations if self.condensation else self.outer_iterations

    @contextmanager
    def reporting_bad_options(self) -> Iterator[None]:
        """Report a PETSc error as an `InputError` if the user gave options that may be at fault."""
        try:
            yield
        except PETSc.Error as error:
            cause: BaseException = error
            while cause.__cause__:  # each Python preconditioner wraps the error again
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            if not self.overrides:
                raise
            lines = [line.partition("] ")[2] for line in str(cause).splitlines()]
            detail = " ".join(line for line in lines if line and "() at " not in line)
            raise InputError(
                f"PETSc refused the options {self.overrides}: {detail or cause}"
            ) from None

    def assemble(self, similar: bool) -> None:
        """Reassemble the matrix. If it is `similar` to the last, the preconditioner may lag."""
        self.matrix.assemble()
        if self.condensation:
            self.condensation.similar = similar

    def solve(self, rhs: np.ndarray, rtol: float) -> np.ndarray:
        self.assemble(similar=False)
        self.rhs.array[:] = rhs
        if "ksp_rtol" not in self.options:
            self.ksp.rtol = rtol
        with self.reporting_bad_options():
            self.ksp.solve(self.rhs, self.solution)
        if self.ksp.reason < 0:
            failure = self.failure
            self.recover()
            raise StepFailure(failure)
        if anywhere(self.comm, ~np.isfinite(self.solution.array_r)):
            self.ksp.setConvergedReason(PETSc.KSP.ConvergedReason.DIVERGED_NANORINF)
            self.recover()
            raise StepFailure("the linear solver returned NaN or infinity")
        return self.solution.array_r.copy()

    def report_unread(self) -> None:
        """Warn of the user's options that PETSc has not read, once."""
        unread = [
            f"-{key}"
            for key in self.overrides
            if key not in READ_ONCE and not anywhere(self.comm, self.database.used(key))
        ]
        if unread and self.solves:
            warnings.warn(
                f"PETSc never read the option {', '.join(unread)}. It is misspelt, or does not "
                f"apply to this method over the preset {self.preset!r}.",
                stacklevel=2,
            )
            self.overrides = {k: v for k, v in self.overrides.items() if f"-{k}" not in unread}

    def close(self, together: bool = True) -> None:
        """Destroying a solver is collective, so it is skipped unless all ranks call `together`."""
        for key in self.options:
            self.database.delValue(key)
        if not together and self.comm.size > 1:
            return
        if self.condensation:
            self.condensation.close()
        self.ksp.destroy()
        self.snes.destroy()
