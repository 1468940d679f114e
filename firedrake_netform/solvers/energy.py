"""The energy of `fem/forms.py` on arrays, and the rate at which c descends it."""

from __future__ import annotations

from typing import NamedTuple

from ..model.laws import Array
from ..model.laws.cost import Cost
from .protocols import PoissonMedium


class Energy(NamedTuple):
    """E(c, u) = 2 `work` - `power` + `cost`, without the constant part of the work."""

    work: float
    power: float
    cost: float

    @classmethod
    def of(cls, medium: PoissonMedium, law: Cost, c: Array, u: Array, g: Array) -> Energy:
        """g is the squared gradient of u."""
        return cls(
            medium.total(medium.load * u),
            medium.integral((c + law.r) * g) + medium.reaction_work(u),
            medium.integral(law.cost(c)) + medium.integral(c * medium.diffusion(c)) / 2,
        )

    @property
    def value(self) -> float:
        """In this form it falls along the flow for any boundary data, whatever the error in u."""
        return 2 * self.work - self.power + self.cost


def rate(medium: PoissonMedium, law: Cost, c: Array, g: Array) -> Array:
    """dc/dt under the squared gradient g, which is minus the derivative of the energy by c."""
    return g - law.slope(c) - medium.diffusion(c)
