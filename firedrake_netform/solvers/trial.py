"""One linear solve of the steady iteration: a u, a flux that balances the load, and their gap."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.law import TINY, Array
from .medium import Medium, StepFailure


@dataclass
class Trial:
    """The flux is (c + r) grad u + dc grad(u - du)."""

    medium: Medium
    load: Array
    c: Array
    u: Array
    dc: Array
    du: Array
    #: The cell means of |grad u|^2, |flux|^2 and flux . grad u.
    g: Array
    flux2: Array
    power: Array

    @classmethod
    def solve(
        cls,
        medium: Medium,
        load: Array,
        c: Array,
        u: Array,
        rtol: float,
        cell_equation: tuple[Array, Array] | None = None,
    ) -> Trial:
        """Correct u, as `Medium.correct` describes it. Raises `StepFailure`."""
        conductivity = c + medium.law.r
        step = medium.correct(conductivity, u, load, rtol, cell_equation)
        u, dc, linearised = u + step.du, step.dc, conductivity + step.dc
        g, mixed, squared_step = medium.gradient_products(u, step.du)
        flux2 = linearised**2 * g - 2 * linearised * dc * mixed + dc**2 * squared_step
        if not np.isfinite(medium.total(flux2)):
            raise StepFailure("the flux overflowed")
        power = linearised * g - dc * mixed
        return cls(medium, load, c, u, dc, step.du, g, np.maximum(flux2, 0.0), power)

    def rescaled(self, load: Array, u_factor: float, flux_factor: float) -> Trial:
        """The same in other units, in which the load is `load`."""
        return replace(
            self,
            load=load,
            c=flux_factor / u_factor * self.c,
            u=u_factor * self.u,
            dc=flux_factor / u_factor * self.dc,
            du=u_factor * self.du,
            g=u_factor**2 * self.g,
            flux2=flux_factor**2 * self.flux2,
            power=u_factor * flux_factor * self.power,
        )

    def against(self, u: Array) -> Trial:
        """This flux beside another u, for their gap."""
        linearised = self.c + self.medium.law.r + self.dc
        g, with_u, _ = self.medium.gradient_products(u, self.u)
        power = linearised * with_u - self.dc * self.medium.gradient_products(u, self.du)[1]
        return replace(self, u=u, g=g, power=power)

    @cached_property
    def _densities(self) -> tuple[Array, Array]:
        law = self.medium.law
        return law.primal(self.g), law.dual(self.flux2) - self.power

    @cached_property
    def primal(self) -> float:
        """The energy of u."""
        return self.medium.integral(self._densities[0]) - self.medium.total(self.load * self.u)

    @cached_property
    def dual(self) -> float:
        """The energy of the flux. Its sum with `primal` bounds the error in either."""
        return self.medium.integral(self._densities[1]) + self.medium.total(self.load * self.u)

    @cached_property
    def gap(self) -> float:
        """That sum as a share of the power."""
        primal, dual = self._densities
        return abs(self.medium.integral(primal + dual) / (self.medium.integral(self.power) + TINY))

    @cached_property
    def change(self) -> float:
        """The step in u as a share of its range."""
        return self.medium.largest(np.abs(self.du)) / (self.medium.spread(self.u) + TINY)

    def is_balanced(self) -> bool:
        """The gap proves nothing unless the flux balances the load."""
        medium, conductivity = self.medium, self.c + self.medium.law.r
        residual = medium.imbalance(conductivity + self.dc, self.u, self.load)
        residual += medium.imbalance(-self.dc, self.du, 0.0)
        return medium.is_balanced(residual, conductivity, self.u, medium.integral(self.power))
