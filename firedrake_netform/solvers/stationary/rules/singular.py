"""The steady step for p < 2, where c is singular at grad u = 0 and is updated from the gradient.

It is a scalar form of the primal-dual Newton method of Chan, Golub and Mulet (1999).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ....model.laws import TINY, Array, CellLaw
from ...protocols import PoissonMedium
from ..iterate import LINEAR_RTOL, Iterate
from .degenerate import LARGEST_ELASTICITY

#: With less regularisation, rounding error in a flat cell's gradient would determine its c.
LEAST_REGULARISATION = 1e-10
#: The lower bound on flux . grad u / (c g), so that the cell's diagonal cannot change sign.
LEAST_AGREEMENT = 1e-8


def elasticity_at(law: CellLaw, g: Array) -> Array:
    """The derivative of log(g) by log(c)."""
    p = law.exponent(np.log(g))
    return np.clip(2 / np.where(p == 2, TINY, p - 2), -LARGEST_ELASTICITY, LARGEST_ELASTICITY)


class SingularRule:
    """The update in the mask `cells`. It adds regularisation^2 mean(g) to g."""

    #: What a checkpoint holds beside the regularisation.
    CELL_STATE: tuple[str, ...] = ()
    PLAIN_STATE: tuple[str, ...] = ()
    rtol = LINEAR_RTOL

    def __init__(self, medium: PoissonMedium) -> None:
        self.medium, self.law = medium, medium.law
        self.cells = np.broadcast_to(self.law.is_singular, medium.volumes.shape)
        self.anywhere = medium.largest(self.cells) > 0
        self.everywhere = medium.largest(~self.cells) <= 0
        #: The regularisation stays above `least`, which an obstacle's barrier sets.
        self.regularisation = self.least = 0.0

    def cell_equation(self, c: Array, g: Array, power: Array, tau: float) -> tuple[Array, Array]:
        """Weight the Newton term by the alignment of the last flux with the gradient."""
        smooth_g = self._smoothed(g)
        elasticity = elasticity_at(self.law, smooth_g)
        alignment = np.clip(power / (c * smooth_g), LEAST_AGREEMENT, 1.0)
        return elasticity * (1 + 1 / tau) * smooth_g / (alignment * c), np.zeros_like(c)

    def conductivity(self, iterate: Iterate) -> Array:
        return self.law.at_gradient(self._smoothed(iterate.g))

    def tighten(self, gap: float) -> None:
        """Reduce the regularisation with the gap, by a factor of 2 to 10 in each Newton step."""
        target = min(self.regularisation / 2, gap / 10)
        self.regularisation = max(
            target, self.regularisation / 10, self.least, LEAST_REGULARISATION
        )

    def sharpen(self) -> None:
        """React to a u that meets the tolerances, but fails the nodal test."""

    def safeguarded(self, iterate: Iterate, history: list[dict[str, Any]]) -> Iterate:
        """The step to take. That of a power law needs no line search."""
        return iterate

    def proves_rest(self, iterate: Iterate) -> bool:
        """Whether u = 0 is the solution in spite of a load, which takes a yield stress."""
        return False

    def require_solution(self, iterate: Iterate) -> None:
        """Raise `Stalled` if the iterate shows that there is none, which takes a bounded flux."""

    def _smoothed(self, g: Array) -> Array:
        return g + self.regularisation**2 * self.medium.mean(g) + TINY
