"""An iterate of the steady solvers: u, a flux that balances the load, and their duality gap."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.laws import TINY, Array
from ..protocols import SteadyMedium, StepFailure

#: The forcing term of the inexact Newton method. The next step corrects the remaining error.
LINEAR_RTOL = 1e-2
#: The weight of u . M u in the gap's divisor. The power alone is too small if M dominates.
REACTION_SHARE = 1e-6
#: A bounded flux has no finite dual energy beyond its bound. So the gap compares u only with the
#: functions whose gradient is at most this many times u's largest.
STEEPEST = 10.0


@dataclass
class Iterate:
    """The flux is (c + r) grad u + dc grad(u - du)."""

    medium: SteadyMedium
    load: Array
    c: Array
    u: Array
    dc: Array
    du: Array
    #: The cell means of |grad u|^2, |flux|^2 and flux . grad u.
    g: Array
    flux2: Array
    power: Array
    #: The factor of M, and M's term in the gap, which is nonzero only after `against`.
    absorbing: float = 1.0
    absorption_gap: float = 0.0
    #: The force of the obstacles by node, which the flux balances together with the load.
    force: Array = 0.0

    @classmethod
    def solve(
        cls,
        medium: SteadyMedium,
        load: Array,
        c: Array,
        u: Array,
        rtol: float,
        cell_equation: tuple[Array, Array] | None = None,
        absorbing: float = 1.0,
        springs: Array = None,
    ) -> Iterate:
        """Solve the block system of `PoissonMedium.correct` and update u. Raises `StepFailure`."""
        conductivity = c + medium.law.r
        step = medium.correct(conductivity, u, load, rtol, cell_equation, absorbing, springs)
        u, dc, linearised = u + step.du, step.dc, conductivity + step.dc
        g, mixed, squared_step = medium.gradient_products(u, step.du)
        flux2 = linearised**2 * g - 2 * linearised * dc * mixed + dc**2 * squared_step
        if not np.isfinite(medium.total(flux2)):
            raise StepFailure("the flux overflowed")
        power = linearised * g - dc * mixed
        return cls(medium, load, c, u, dc, step.du, g, np.maximum(flux2, 0.0), power, absorbing)

    def rescaled(
        self, load: Array, u_factor: float, flux_factor: float, absorbing: float = 1.0
    ) -> Iterate:
        """Convert the iterate to other units, in which the load is `load`."""
        return replace(
            self,
            load=load,
            absorbing=absorbing,
            c=flux_factor / u_factor * self.c,
            u=u_factor * self.u,
            dc=flux_factor / u_factor * self.dc,
            du=u_factor * self.du,
            g=u_factor**2 * self.g,
            flux2=flux_factor**2 * self.flux2,
            power=u_factor * flux_factor * self.power,
            force=flux_factor * self.force,
            absorption_gap=u_factor * flux_factor * self.absorption_gap,
        )

    def with_pressure(self, u: Array) -> Iterate:
        """Pair this flux with another u, to evaluate their duality gap."""
        linearised = self.c + self.medium.law.r + self.dc
        g, with_u, _ = self.medium.gradient_products(u, self.u)
        power = linearised * with_u - self.dc * self.medium.gradient_products(u, self.du)[1]
        reaction_gap = self.absorbing * self.medium.reaction_work(u - self.u) / 2
        return replace(self, u=u, g=g, power=power, absorption_gap=reaction_gap)

    @cached_property
    def reaction_work(self) -> float:
        return self.absorbing * self.medium.reaction_work(self.u)

    @cached_property
    def _load_terms(self) -> float:
        return self.medium.total(self.load * self.u) - self.reaction_work / 2

    @cached_property
    def scale(self) -> float:
        """The divisor of the gap."""
        power = self.power + self.medium.law.least_power(self.g)
        return self.medium.integral(power) + REACTION_SHARE * self.reaction_work

    @cached_property
    def c_of_gradient(self) -> Array:
        return self.medium.law.at_gradient(self.g)

    @cached_property
    def g_of_flux(self) -> Array:
        return self.medium.law.g_at_flux(self.flux2)

    @cached_property
    def _densities(self) -> tuple[Array, Array]:
        law = self.medium.law
        primal = law.primal(self.g)
        if law.has_monotone_c:
            return primal, law.dual(self.flux2) - self.power
        # By convexity this bounds the conjugate from above, and it needs only a rough inverse.
        s, flux = np.sqrt(self.g + TINY), np.sqrt(self.flux2)
        other = np.minimum(np.sqrt(self.g_of_flux), STEEPEST * self.medium.largest(s))
        excess = np.abs((flux - s * self.c_of_gradient) * (other - s))
        return primal, flux * s - primal + excess - self.power

    @cached_property
    def primal(self) -> float:
        return self.medium.integral(self._densities[0]) - self._load_terms

    @cached_property
    def dual(self) -> float:
        """The dual energy of the flux. Its sum with `primal` bounds the error in either."""
        return self.medium.integral(self._densities[1]) + self._load_terms + self.absorption_gap

    @cached_property
    def gap(self) -> float:
        """The duality gap, `primal` + `dual`, relative to the dissipated power."""
        primal, dual = self._densities
        return abs(
            (self.medium.integral(primal + dual) + self.absorption_gap) / (self.scale + TINY)
        )

    @cached_property
    def change(self) -> float:
        """The maximum norm of du, relative to the range of u."""
        return self.medium.largest(np.abs(self.du)) / (self.medium.range_of(self.u) + TINY)

    def residual(self) -> Array:
        """By node, what the flux leaves unbalanced."""
        medium, conductivity = self.medium, self.c + self.medium.law.r
        load = self.load + self.force - self.absorbing * medium.reaction(self.u)
        residual = medium.imbalance(conductivity + self.dc, self.u, load)
        return residual + medium.imbalance(-self.dc, self.du, 0.0)

    def is_balanced(self, is_refined: bool = True) -> bool:
        """Whether the flux balances the load. Only then does the gap bound the error."""
        conductivity = self.c + self.medium.law.r
        # On an obstacle, the load and the force cancel up to rounding error.
        residual = np.maximum(np.abs(self.residual()) - 1e-14 * np.abs(self.force), 0.0)
        return self.medium.is_balanced(
            residual, conductivity, self.u, self.scale, self.absorbing, is_refined
        )
