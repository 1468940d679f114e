"""The rule for p <= 2, where c is singular at grad u = 0 and is updated from the gradient.

It is a scalar form of the primal-dual Newton method of Chan, Golub and Mulet (1999).
"""

from __future__ import annotations

import numpy as np

from ....model.laws import TINY, Array, CellLaw
from ...iteration import stored
from ...protocols import NewtonMedium
from ..iterate import Iterate
from ..safeguards import MeritTest
from . import LARGEST_ELASTICITY, CellRule

#: With less regularisation, rounding error in a flat cell's gradient would determine its c.
LEAST_REGULARISATION = 1e-10
#: The lower bound on flux . grad u / (c g), so that the cell's diagonal cannot change sign.
LEAST_ALIGNMENT = 1e-8


def elasticity_at(law: CellLaw, g: Array) -> Array:
    """The derivative of log(g) by log(c)."""
    p = law.exponent(np.log(g))
    return np.clip(2 / np.where(p == 2, TINY, p - 2), -LARGEST_ELASTICITY, LARGEST_ELASTICITY)


class SingularRule(CellRule):
    """It adds regularisation^2 mean(g) to g. The merit is the primal energy."""

    PLAIN_STATE = stored("regularisation")

    def __init__(self, medium: NewtonMedium) -> None:
        super().__init__(medium)
        self.safeguard = MeritTest(lambda iterate: iterate.primal)

    def equation(self, c: Array, g: Array, power: Array, tau: float) -> tuple[Array, Array]:
        """Weight the Newton term by the alignment of the last flux with the gradient."""
        smooth_g = self._smoothed(g)
        alignment = np.clip(power / (c * smooth_g), LEAST_ALIGNMENT, 1.0)
        damped = elasticity_at(self.law, smooth_g) * (1 + 1 / tau)
        return damped * smooth_g / (alignment * c), np.zeros_like(c)

    def conductivity(self, iterate: Iterate, least_regularisation: float) -> Array:
        self.regularisation = max(
            self.regularisation / 10, least_regularisation, LEAST_REGULARISATION
        )
        return self.at_gradient(iterate.g)

    def first_conductivity(self, iterate: Iterate) -> Array:
        return self.at_gradient(iterate.g)

    def at_gradient(self, g: Array) -> Array:
        return self.law.at_gradient(self._smoothed(g))

    def _smoothed(self, g: Array) -> Array:
        return g + self.regularisation**2 * self.typical_g(g) + TINY
