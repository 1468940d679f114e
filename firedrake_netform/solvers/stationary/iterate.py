"""An iterate of the steady solvers: u, a flux that balances the load, and their duality gap."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...model.laws import TINY, Array
from .. import poisson
from ..data import Data
from ..energy import work
from ..protocols import IterateMedium, StepFailure

#: The forcing term of the inexact Newton method. The next step corrects the remaining error.
LINEAR_RTOL = 1e-2
#: Below this duality gap an iterate counts as near the solution.
NEAR = 1e-2
#: The weight of u . M u in the gap's divisor. The power alone is too small if M dominates.
REACTION_SHARE = 1e-6
#: A bounded flux has no finite dual energy beyond its bound. So the gap compares u only with the
#: functions whose gradient is at most this many times u's largest.
STEEPEST = 10.0


@dataclass(frozen=True, eq=False)
class Iterate:
    """The result of one linear solve under c.

    Its flux is (c + r) grad v + dc grad(v - du), where v is `solved_u`. That is u itself, unless a
    line search or a projection has moved u afterwards.
    """

    medium: IterateMedium
    data: Data
    c: Array
    u: Array
    dc: Array
    du: Array
    #: The cell means of |grad u|^2, of |flux|^2 and of the dissipated power, flux . grad u.
    g: Array
    flux2: Array
    power: Array
    #: The force of the nodal terms, which the flux balances together with the load.
    force: Array = 0.0
    #: The energy of the nodal terms, and their part of the duality gap.
    nodal_energy: float = 0.0
    nodal_gap: float = 0.0
    #: What a nodal term adds to the gap's divisor, as M does.
    nodal_scale: float = 0.0
    #: The `NodeRule` of each nodal term, as this solve has left it.
    node_rules: tuple[Any, ...] = ()
    #: u minus `solved_u`, or None if that is zero.
    moved: Array = None

    @property
    def solved_u(self) -> Array:
        return self.u if self.moved is None else self.u - self.moved

    @classmethod
    def at(cls, medium: IterateMedium, data: Data, c: Array, u: Array) -> Iterate:
        """A state as it is, whose flux need not balance the load."""
        g, conductivity = medium.squared_gradient(u), c + medium.law.r
        return cls(medium, data, c, u, 0 * c, 0 * u, g, conductivity**2 * g, conductivity * g)

    @classmethod
    def solve(
        cls,
        medium: IterateMedium,
        data: Data,
        c: Array,
        u: Array,
        rtol: float,
        cell_equation: tuple[Array, Array] | None = None,
        force: Array = 0.0,
        stiffness: Array = None,
    ) -> Iterate:
        """Solve the block system, with the nodal force `force` - `stiffness` du, and update u.

        Raises `StepFailure`.
        """
        conductivity, load = c + medium.law.r, data.load + force
        step = medium.correct(conductivity, u, load, rtol, cell_equation, data.reaction, stiffness)
        u, dc, linearised = u + step.du, step.dc, conductivity + step.dc
        g, mixed, squared_step = medium.gradient_products(u, step.du)
        flux2 = linearised**2 * g - 2 * linearised * dc * mixed + dc**2 * squared_step
        if not np.isfinite(medium.total(flux2)):
            raise StepFailure("the flux overflowed")
        power = linearised * g - dc * mixed
        force = force if stiffness is None else force - stiffness * step.du
        return cls(medium, data, c, u, dc, step.du, g, np.maximum(flux2, 0.0), power, force)

    def rescaled(self, data: Data, u_factor: float, flux_factor: float) -> Iterate:
        """With u and the flux multiplied by these factors, as an iterate for other data."""
        return replace(
            self,
            data=data,
            c=flux_factor / u_factor * self.c,
            u=u_factor * self.u,
            dc=flux_factor / u_factor * self.dc,
            du=u_factor * self.du,
            g=u_factor**2 * self.g,
            flux2=flux_factor**2 * self.flux2,
            power=u_factor * flux_factor * self.power,
            force=flux_factor * self.force,
            nodal_energy=u_factor * flux_factor * self.nodal_energy,
            nodal_gap=u_factor * flux_factor * self.nodal_gap,
            moved=None if self.moved is None else u_factor * self.moved,
            node_rules=tuple(rule.rescaled(u_factor, flux_factor) for rule in self.node_rules),
        )

    def with_pressure(self, u: Array) -> Iterate:
        """Pair this flux with another u, to evaluate their duality gap."""
        linearised = self.c + self.medium.law.r + self.dc
        g, back, _ = self.medium.gradient_products(u, self.solved_u - u)
        power = linearised * (g + back) - self.dc * self.medium.gradient_products(u, self.du)[1]
        return replace(self, u=u, g=g, power=power, moved=u - self.solved_u)

    def reaction_work(self, u: Array) -> float:
        """u . M u."""
        return self.medium.total(u * self.data.reaction(u)) if self.data.reaction else 0.0

    @cached_property
    def _work(self) -> float:
        return work(self.medium, self.data, self.u) - self.nodal_energy

    @cached_property
    def _nodal_gap(self) -> float:
        """With the part of M, whose outflow the flux balances at `solved_u`."""
        return self.nodal_gap + (0.0 if self.moved is None else self.reaction_work(self.moved) / 2)

    @cached_property
    def gap_denominator(self) -> float:
        power = self.power + self.medium.law.least_power(self.g)
        reaction = REACTION_SHARE * self.reaction_work(self.u)
        return self.medium.integral(power) + reaction + self.nodal_scale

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
        if law.has_exact_dual:
            return primal, law.dual(self.flux2) - self.power
        # By convexity this bounds the conjugate from above, and it needs only a rough inverse.
        s, flux = np.sqrt(self.g + TINY), np.sqrt(self.flux2)
        other = np.minimum(np.sqrt(self.g_of_flux), STEEPEST * self.medium.largest(s))
        excess = np.abs((flux - s * self.c_of_gradient) * (other - s))
        return primal, flux * s - primal + excess - self.power

    @cached_property
    def primal(self) -> float:
        """The energy J of u, without its constant part."""
        return self.medium.integral(self._densities[0]) - self._work

    @cached_property
    def dual(self) -> float:
        """The dual energy of the flux. Its least value is minus that of `primal`."""
        return self.medium.integral(self._densities[1]) + self._work + self._nodal_gap

    @cached_property
    def gap(self) -> float:
        """The duality gap, `primal` + `dual`, relative to the dissipated power."""
        primal, dual = self._densities
        return abs(
            (self.medium.integral(primal + dual) + self._nodal_gap) / (self.gap_denominator + TINY)
        )

    @cached_property
    def change(self) -> float:
        """The maximum norm of du, relative to the range of u."""
        return self.medium.largest(np.abs(self.du)) / (self.medium.range_of(self.u) + TINY)

    def is_balanced(self, is_refined: bool = True) -> bool:
        """Whether the flux balances the load. Only then does the gap bound the error."""
        medium, data, conductivity = self.medium, self.data, self.c + self.medium.law.r
        u = self.solved_u
        residual = medium.imbalance(conductivity, u, data.load + self.force - data.reaction(u))
        residual += medium.imbalance(self.dc, u - self.du, 0.0)
        return poisson.is_balanced(
            medium, data, residual, conductivity, u, self.gap_denominator, is_refined
        )
