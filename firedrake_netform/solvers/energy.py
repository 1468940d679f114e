"""The energy of `fem/forms.py` on arrays."""

from __future__ import annotations

from typing import NamedTuple

from ..model.laws import TINY, Array
from ..model.laws.cost import Cost
from ..model.laws.dynamics import Dynamics
from .data import Data
from .protocols import FlowMedium, PoissonMedium, SolverMedium


class Energy(NamedTuple):
    """E(c, u) = 2 `work` - `power` + `cost`, without the constant part of the work."""

    work: float
    power: float
    cost: float

    @classmethod
    def of(
        cls, medium: FlowMedium, data: Data, law: Dynamics, c: Array, u: Array, g: Array
    ) -> Energy:
        """g is the squared gradient of u."""
        return cls(
            work(medium, data, u),
            medium.integral((law.conductivity(c) + law.r) * g),
            medium.integral(law.cost(c)) + medium.integral(c * medium.diffusion(c)) / 2,
        )

    @property
    def value(self) -> float:
        """In this form it falls along the flow for any boundary data, whatever the error in u."""
        return 2 * self.work - self.power + self.cost


def work(medium: SolverMedium, data: Data, u: Array) -> float:
    """load(u) - u . M u / 2, without its constant part."""
    return medium.total((data.load - data.reaction(u) / 2) * u)


def p_energy(medium: PoissonMedium, data: Data, u: Array, density: Array) -> float:
    """J(u), which is -E / 2 at the steady c for this u. `density` is the law's `primal`."""
    return medium.integral(density) - work(medium, data, u) - data.constant_work


def of_flux(medium: PoissonMedium, law: Cost, c: Array, flux2: Array) -> float:
    """E in terms of the squared flux that solves Poisson's equation, for zero Dirichlet values."""
    total = c + law.r
    return medium.integral(flux2 / (total + TINY) * (total > 0) + law.cost(c))
