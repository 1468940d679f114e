"""Lowers the duality gap by fluxes without divergence, which are the curls of a potential.

The method is nonlinear conjugate gradients, with the directions of Polak and Ribiere. The flux's
error is mostly local, so a few steps with Jacobi's preconditioner remove nearly all of it. In the
plane, later steps add a coarse correction by linear elements.
"""

from __future__ import annotations

from contextlib import ExitStack, closing, suppress

import firedrake as fd
import numpy as np

from ...model.laws import TINY
from ...solvers.protocols import StepFailure
from ..assembly.assembler import Assembler
from ..assembly.block_system import BlockSystem
from ..data.components import MeshComponents
from ..data.subdomains import Subdomain
from ..linalg.solver import LinearSolver
from .duality import Duality
from .quadrature import Basis, dot, times

#: The descent ends after so many steps, or once two together gain less than this part of the gap.
MOST_STEPS, GAIN = 60, 0.03
#: The preconditioner is renewed after so many steps, and the first time gains its coarse part.
RENEWAL = 6
#: In it, the dual energy's curvature counts as between these multiples of the typical one.
FLATTEST, STEEPEST = 1e-2, 1e10
COARSE_RTOL, MOST_CUTS = 1e-2, 8


class Curls(Basis):
    """Those of the potentials of a degree that vanish where the normal flux is `fixed`."""

    def __init__(self, duality: Duality, degree: int, fixed: Subdomain) -> None:
        points, self.duality = duality.points, duality
        space = fd.FunctionSpace(points.mesh, "CG" if points.dimension == 2 else "N1curl", degree)
        d = points.table(space.ufl_element())[1]
        if points.dimension == 2:
            super().__init__(space, np.array([d[1, 0], -d[0, 0]]))
        else:
            super().__init__(space, np.array([d[i - 2, i - 1] - d[i - 1, i - 2] for i in range(3)]))
        self.is_fixed = fixed.nodes(space)

    def renew(self, weights: np.ndarray) -> None:
        self.entries = self.sums(self.diagonal(weights, self.duality.to_flux))

    def preconditioned(self, residual: np.ndarray) -> np.ndarray:
        return ~self.is_fixed * residual / (self.entries + TINY)


class CoarseCurls(Curls):
    """Close it when done."""

    def __init__(self, duality: Duality, fixed: Subdomain) -> None:
        super().__init__(duality, 1, fixed)
        assembler, components = Assembler(self.space), MeshComponents(self.space)
        is_floating = components.without(self.is_fixed)[components.of_node]
        self.is_fixed |= is_floating & components.peaks(assembler.mass)
        spaces = assembler.space, self.space
        self.system = BlockSystem(assembler, spaces, ((), ()), self.is_fixed, assembler.volumes)
        self.linear = LinearSolver(self.system, None)

    def renew(self, weights: np.ndarray) -> None:
        points, c = self.duality.points, np.empty(len(weights))
        own = self.diagonal(weights, self.duality.to_flux).sum(axis=1)
        unit = self.diagonal(points.weights, points.jacobian / points.determinant).sum(axis=1)
        c[self.system.scalar_cells.cell_node_map().values[:, 0]] = own / unit
        self.scale = points.total(c) / points.total(len(c))
        self.system.set(1.0, c / self.scale, 0.0)

    def preconditioned(self, residual: np.ndarray) -> np.ndarray:
        system, size = self.system, self.duality.points.total(np.abs(residual)) + TINY
        with suppress(StepFailure):  # the descent is then only slower
            rhs = system.join(0 * system.volumes, ~self.is_fixed * residual / -size)
            return (
                ~self.is_fixed
                * system.split(self.linear.solve(rhs, COARSE_RTOL))[1]
                * (size / self.scale)
            )
        return 0 * residual

    def close(self) -> None:
        self.linear.close()


def lowered(duality: Duality, flux: np.ndarray, degree: int, fixed: Subdomain) -> np.ndarray:
    """A flux with the same divergence and a smaller gap."""
    if duality.points.dimension == 1:
        return flux
    total, weights, gradient = duality.points.total, duality.weights, duality.gradient
    levels, primal = [Curls(duality, degree, fixed)], total(weights * duality.primal)

    def measured(flux: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        density, flux2, g = duality.conjugate(flux)
        return primal + total(weights * (density - dot(flux, gradient))), flux2, g

    (gap, flux2, g), gaps = measured(flux), []
    change = last_residual = np.zeros_like(flux)
    last_product = np.inf
    with ExitStack() as open_solvers:
        for step in range(MOST_STEPS):
            gaps.append(gap)
            if step > 2 and not gap < (1 - GAIN) * gaps[-3]:
                break
            across, along = duality.curvatures(flux2, g)
            if step == RENEWAL and duality.points.dimension == 2:
                levels.append(open_solvers.enter_context(closing(CoarseCurls(duality, fixed))))
                last_product = np.inf
            if step % RENEWAL == 0:
                typical = total(weights * across * flux2) / total(weights * flux2)
                for level in levels:
                    level.renew(
                        weights * np.clip(across + along, FLATTEST * typical, STEEPEST * typical)
                    )
            residual = weights * (gradient - across * flux)
            pulled = times(duality.to_flux.swapaxes(0, 1), residual)
            fields = (
                each.field(each.by_cell(each.preconditioned(each.tested(pulled))))
                for each in levels
            )
            steepest = times(duality.to_flux, sum(fields))
            product = total(dot(steepest, residual))
            memory = (product - total(dot(steepest, last_residual))) / last_product
            change = steepest + max(memory, 0.0) * change
            last_residual, last_product = residual, product + TINY
            second = (
                across * dot(change, change) + (along - across) * dot(change, flux) ** 2 / flux2
            )
            length = total(dot(change, residual)) / (total(weights * second) + TINY)
            for _ in range(MOST_CUTS):
                if (found := measured(trial := flux + length * change))[0] < gap:
                    flux, (gap, flux2, g) = trial, found
                    break
                length /= 3
    return flux
