"""The choice of the linear solvers. The user's PETSc options override each of these defaults."""

from __future__ import annotations

import math
import warnings
from typing import Protocol

from firedrake.petsc import PETSc
from mpi4py import MPI

from ...mesh import memory
from ..assembly.block_system import BlockSystem
from . import presets
from .aggregation import Aggregation
from .failures import Reason
from .preconditioners import EachLoad, PMultigrid

#: For each mesh dimension, the number of nodes up to which `auto` means `cholesky`. A higher degree
#: multiplies it, since the matrix is then nearly as full as its factor.
CHOLESKY_NODES = {1: math.inf, 2: 3000, 3: 1000}
#: If diffusion outweighs the rest of A by more than this factor, GAMG replaces SOR.
STIFF = 300.0
MOST_ITERATIONS = 1000
#: For each mesh dimension, the iterations of one solve after which `auto` gives up multigrid.
PATIENCE = {2: 200, 3: MOST_ITERATIONS}
MULTIGRID = ("multigrid", "gamg", "hypre", "ml")


def resolve(
    options: presets.Options, dimension: int, nodes: float, anisotropic: bool = False
) -> tuple[str, dict, dict]:
    """The preset's name, its options, and the user's options that override them."""
    name, overrides = presets.split(options)
    if name == "auto":
        is_tuned = any(
            key.startswith(("fieldsplit_u_pc_", "fieldsplit_u_mg_")) for key in overrides
        )
        name = "gamg" if is_tuned else "multigrid"  # such options are meant for PETSc's own
        name = "cholesky" if anisotropic or nodes <= CHOLESKY_NODES[dimension] else name
    for key in (key for key in overrides if key.endswith("pc_type") and overrides[key] == "mg"):
        warnings.warn(
            f"With -{key} mg, multigrid has one level and is only a smoother, because PETSc is "
            "given no coarser meshes. Use gamg, which builds its own levels.",
            stacklevel=2,
        )
    return name, presets.options_of(name), overrides


def patience(options: presets.Options, dimension: int, nodes: int, comm: MPI.Comm) -> int | None:
    """The iterations after which a Cholesky factor replaces multigrid, or None if it must not."""
    name, overrides = presets.split(options)
    if name != "auto" or nodes <= CHOLESKY_NODES[dimension] or "fieldsplit_u_pc_type" in overrides:
        return None
    # These are the entries that nested dissection leaves in the factor (George, 1973).
    entries = 20 * nodes ** (4 / 3) if dimension == 3 else 8 * nodes * math.log2(nodes)
    return PATIENCE[dimension] if 8 * entries < memory.available_bytes(comm) else None


def fastest_cholesky(ranks: int) -> str:
    return "cholmod" if ranks == 1 and PETSc.Sys.hasExternalPackage("cholmod") else "mumps"


def solver_for_c(matrix: PETSc.Mat, prefix: str, is_stiff: bool) -> PETSc.KSP:
    """The KSP for the block A when diffusion couples the cells."""
    ksp = _new_ksp(matrix, matrix, prefix)
    ksp.setType("cg")
    ksp.pc.setType("gamg" if is_stiff else "sor")
    ksp.setFromOptions()
    return ksp


class Complement(Protocol):
    """The Schur complement of a `system`, as an `operator` and as a `matrix` close to that."""

    system: BlockSystem
    operator: PETSc.Mat
    matrix: PETSc.Mat


class SolverForU:
    """`ksp` solves with the Schur complement. The options configure `pc`, which may be wrapped."""

    def __init__(self, complement: Complement, prefix: str, patience: int | None = None) -> None:
        self.patience, self.gave_up_multigrid = patience, False
        self.complement, self.prefix, self.ksp = complement, prefix, PETSc.KSP()
        self.factorisation = fastest_cholesky(complement.matrix.comm.size)
        self.loads = math.prod(complement.system.u_shape)
        self.p_multigrid: PMultigrid | None = None
        self.renew()

    def renew(self) -> None:
        self.ksp.destroy()
        system, matrix = self.complement.system, self.complement.matrix
        operator = self.complement.operator if self.loads == 1 else matrix
        self.ksp = ksp = _new_ksp(operator, matrix, self.prefix)
        self.pc = ksp.pc
        self._use_cholesky()
        ksp.setFromOptions()
        self.pc.setUseAmat(False)  # otherwise multigrid would apply the costlier shell operator
        self.most_iterations = ksp.max_it
        if self.gave_up_multigrid:
            self._use_cholesky()
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        elif self.patience and self.kind in MULTIGRID and ksp.max_it == MOST_ITERATIONS:
            self.most_iterations = self.patience
        if self.loads > 1:
            self._wrap(EachLoad(self.pc, self.loads))
        elif system.assembler.degree > 1 and self.kind in MULTIGRID:
            self.p_multigrid = self.p_multigrid or PMultigrid(system.nodes, system.is_fixed, matrix)
            self.p_multigrid.coarse = self.pc
            self.pc.setOperators(self.p_multigrid.matrix)
            self._wrap(self.p_multigrid)

    @property
    def kind(self) -> str:
        """PETSc's name for the type of `pc`, or "multigrid" for ours."""
        is_ours = self.pc.getType() == "python" and isinstance(
            self.pc.getPythonContext(), Aggregation
        )
        return "multigrid" if is_ours else self.pc.getType()

    def _use_cholesky(self) -> None:
        self.pc.setType("cholesky")
        self.pc.setFactorSolverType(self.factorisation)

    def _wrap(self, preconditioner: object) -> None:
        self.ksp.setPC(PETSc.PC().createPython(preconditioner, self.ksp.comm))
        self.ksp.setOperators(self.complement.operator)

    def fall_back(self) -> bool:
        """After a failure, choose a more robust solver for `renew`, if there is one.

        MUMPS comes last, since it accepts the non-positive pivots that rounding can cause.
        """
        kind, is_nan = self.kind, self.ksp.reason == Reason.DIVERGED_NANORINF
        if kind in MULTIGRID and self.patience and not is_nan:
            self.gave_up_multigrid = True
        elif kind == "cholesky" and self.factorisation != "mumps":
            self.factorisation = "mumps"
        else:
            return False
        return True


def _new_ksp(operator: PETSc.Mat, matrix: PETSc.Mat, prefix: str) -> PETSc.KSP:
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(operator, matrix)
    ksp.setTolerances(atol=0.0, max_it=MOST_ITERATIONS)
    return ksp
