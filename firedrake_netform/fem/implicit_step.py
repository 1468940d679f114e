"""The paper's time step: backward Euler, solved for c and u together by inexact Newton.

The linear tolerances are those of Eisenstat and Walker (1996).
"""

from __future__ import annotations

import math

import numpy as np
from firedrake.petsc import PETSc

from ..model.laws import TINY, Array
from ..solvers import poisson
from ..solvers.iteration import FLOOR
from ..solvers.protocols import StepFailure
from ..solvers.transient.schemes import DataAt, metabolism
from .assembly.block_system import Coupling
from .linalg.failures import reason_name
from .medium import MeshMedium

#: Newton's tolerance for c and u, as a fraction of the tolerance of the time step.
NEWTON_SHARE = 1e-2
#: The same under BDF2, whose steps are too few for these errors to add up.
BDF2_NEWTON_SHARE = 0.5
#: It holds only up to this fraction of the step's change in c, or it would hide the energy's fall.
SHARE_OF_CHANGE = 3e-2
#: BDF2 also needs less of the solves with A, as a fraction of the linear tolerance.
BDF2_INNER_SHARE = 0.2
#: dt may reach this fraction of the value at which the block A becomes indefinite.
POSITIVITY_MARGIN = 0.8
#: Without a source, c decays for ever. Below this, the squares in Newton's norms would underflow.
LEAST_C = 1e-130
Reason = PETSc.SNES.ConvergedReason


def newton_step(medium: MeshMedium, tolerance: float, order: int) -> BackwardEuler:
    """The step of a flow of this order in time."""
    return BackwardEuler(medium, tolerance, BDF2_NEWTON_SHARE if order == 2 else None)


class BackwardEuler:
    def __init__(self, medium: MeshMedium, tolerance: float, share: float | None = None) -> None:
        self.medium, self.law = medium, metabolism(medium)
        self.system, self.linear = medium.system, medium.linear
        self.tolerance = NEWTON_SHARE * tolerance
        self.tolerances = self.tolerance, (share or NEWTON_SHARE) * tolerance
        if share and self.linear.condensation:
            self.linear.condensation.complement.inner_share = BDF2_INNER_SHARE
        self.unknown = self.linear.solution.duplicate()
        self.snes = snes = self.linear.snes
        snes.setFunction(self._residual, self.unknown.duplicate())
        snes.setJacobian(self._jacobian, self.linear.matrix.petscmat)
        snes.setTolerances(atol=0.0, rtol=0.0, stol=0.0)
        with self.linear.reporting_bad_options():
            snes.setFromOptions()
        self.adapts_rtol = snes.getUseEW() and "ksp_rtol" not in self.linear.overrides
        snes.setUseEW(False)  # the initial Poisson solve sets its own tolerance
        snes.setLineSearchPreCheck(self._keep_positive)
        snes.setConvergenceTest(self._convergence_test)

    def longest_step(self, c: Array, u: Array, t: float) -> float:
        """The largest dt that safely keeps A, and so the Schur complement, positive definite."""
        medium = self.medium
        growth = self.law.growth(c, medium.squared_gradient(u), t, medium.diffusion(c))
        return POSITIVITY_MARGIN / fastest if (fastest := medium.largest(growth)) > 0 else math.inf

    def step(
        self, c: Array, u: Array, dt: float, c_guess: Array, u_guess: Array, data_at: DataAt
    ) -> tuple[Array, Array]:
        self.old_c, self.dt, self.data = c, dt, data_at(1)
        if poisson.is_at_rest(self.medium, self.data):  # as in `poisson.pressure`
            u_guess = np.zeros_like(u)
        u_guess = self.data.with_dirichlet_values(u_guess)
        change = self.medium.norm(c_guess - c) / (self.medium.norm(self.law.scale(c)) + TINY)
        self.tolerance = float(np.clip(SHARE_OF_CHANGE * change, *self.tolerances))
        self.floor = max(FLOOR * self.medium.largest(self.law.scale(c)), LEAST_C)
        c_guess = self._safeguarded(c, c_guess, self.medium.squared_gradient(u_guess))
        self.unknown.array[:] = self.system.join(c_guess, u_guess)
        self.snes.setUseEW(self.adapts_rtol)
        with self.linear.reporting_bad_options():
            self.snes.solve(None, self.unknown)
        if self.snes.reason <= 0:
            failure = f"Newton stopped with {reason_name(Reason, self.snes.reason)}"
            if self.snes.reason == Reason.DIVERGED_LINEAR_SOLVE:
                failure = self.linear.failure
            self.linear.recover()
            raise StepFailure(failure)
        return self._split(self.unknown)

    def _split(self, unknown: PETSc.Vec) -> tuple[Array, Array]:
        c, u = self.system.split(unknown.array_r)
        return self.law.floored(c, self.floor), u.copy()

    def _total(self, c: Array) -> Array:
        return self.law.conductivity(c) + self.law.r

    def _safeguarded(self, c: Array, proposal: Array, g: Array) -> Array:
        """Where `proposal` halves or doubles c, solve the cell's nonlinear equation instead."""
        medium, law = self.medium, self.law
        far, new_c, own, inflow = law.is_far(c, proposal), proposal.copy(), 0.0, 0.0
        if self.system.diffusion:  # a Jacobi step, with the neighbours fixed at `proposal`
            neighbours, diagonal = law.floored(proposal, self.floor), medium.diffusion.diagonal
            own, inflow = (
                diagonal[far],
                (diagonal * neighbours - medium.diffusion(neighbours))[..., far],
            )
        if far.any():
            old_c, g, c = (each[..., far] for each in (self.old_c, g, c))
            step = law.in_cells(far).cell_step
            new_c[..., far] = step(old_c, g, self.data.t, self.dt, c, own, inflow)
        return law.floored(new_c, self.floor)

    def _residual(self, snes: PETSc.SNES, unknown: PETSc.Vec, residual: PETSc.Vec) -> None:
        """Each cell's equation is divided by its mobility, which makes the diffusion symmetric."""
        medium, law, (c, u) = self.medium, self.law, self._split(unknown)
        self.g = medium.squared_gradient(u)
        defect = (c - self.old_c) / self.dt - law.rate(c, self.g, self.data.t, medium.diffusion(c))
        self.mobility = law.mobility(c)
        rate = 1 / self.dt + self.mobility * medium.diffusion.diagonal
        defect, self.hold = law.at_obstacle(c, defect, self.floor, rate)
        balance = medium.imbalance(self._total(c), u, self.data.load - self.data.reaction(u))
        self.defect = defect / self.mobility
        residual.array[:] = self.system.join(medium.volumes / 2 * self.defect, balance)
        #: The norm before that division, after which cells without any c would dominate it.
        self.norm = math.sqrt(
            medium.total(self.system.join(medium.volumes / 2 * defect, balance) ** 2)
        )

    def _jacobian(self, snes: PETSc.SNES, unknown: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        medium, law, (c, u) = self.medium, self.law, self._split(unknown)
        g, diffusion, mobility = medium.squared_gradient(u), medium.diffusion(c), law.mobility(c)
        # Bound A from below: an iterate can still enter the range where the cost is concave.
        least = (1 - POSITIVITY_MARGIN) / 4 / self.dt
        a, by_g = law.linearised(c, g, self.data.t, diffusion, 1 / self.dt, least)
        # Cells at the lower bound need the penalty only if diffusion couples them to others.
        a = a + self.hold if self.system.diffusion else a
        coupling = Coupling(by_g / mobility, law.conductivity_derivative(c))
        self.system.set(a / mobility, self._total(c), u, self.data.reaction, None, coupling)
        self.linear.assemble(similar=True)

    def _keep_positive(self, unknown: PETSc.Vec, decrement: PETSc.Vec) -> bool:
        medium, (c, u) = self.medium, self._split(unknown)
        dc, du = self.system.split(-decrement.array_r)
        du = np.where(self.system.is_fixed, 0.0, du)
        if medium.is_cellwise and not np.ndim(self.system.coupling.w):
            # The linearised |grad u|^2 can be negative, which would drive c to its lower bound.
            g = np.maximum(self.g + self.defect + self.system.a * dc, self.g / 4)
        else:
            g = medium.squared_gradient(u + du)
        new_c = self._safeguarded(c, c + dc, g)
        decrement.array[:] = self.system.join(self.system.split(unknown.array_r)[0] - new_c, -du)
        self.change = max(
            medium.norm(new_c - c) / medium.norm(self.law.scale(c)),
            medium.largest(np.abs(du)) / (medium.range_of(u) + TINY),
        )
        return True

    def _convergence_test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """Test the size of the Newton update, since the residual scales with the cell size."""
        residual = self.norm
        if not math.isfinite(residual):
            return Reason.DIVERGED_DTOL
        if iteration == 0:
            self.first_residual = self.last_residual = residual
        if residual <= max(snes.atol, snes.rtol * self.first_residual):
            return Reason.CONVERGED_FNORM_ABS
        contraction, self.last_residual = residual / self.last_residual, residual
        if iteration:
            if contraction < 0.9 and self.change * contraction / (1 - contraction) < self.tolerance:
                return Reason.CONVERGED_SNORM_RELATIVE
            if self.change < self.tolerance and self._is_rounding_error(residual):
                return Reason.CONVERGED_SNORM_RELATIVE
        return Reason.DIVERGED_MAX_IT if iteration >= snes.max_it else Reason.ITERATING

    def _is_rounding_error(self, residual: float) -> bool:
        medium, (c, u) = self.medium, self._split(self.unknown)
        flows = self._total(c) * medium.stiffness * medium.range_of(u)
        gain = np.subtract(*(self.law.rate(c, g, self.data.t) for g in (self.g, 0 * self.g)))
        rates = medium.volumes * (
            c / self.dt + self.mobility * c * medium.diffusion.diagonal + gain
        )
        reactions = self.data.reaction.diagonal * u
        squares = sum(medium.total(each**2) for each in (flows, rates, reactions))
        return residual < 1e-11 * math.sqrt(squares)
