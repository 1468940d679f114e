"""The steady step for p > 2, where c vanishes with the gradient and is updated from the flux."""

from __future__ import annotations

import numpy as np

from ....model.laws import TINY, Array
from ...iteration import FLOOR
from ...protocols import SteadyMedium
from ..iterate import Iterate

#: Damps each cell in proportion to its residual, because the linearisation overshoots.
DAMPING = 0.3
#: The least factor on c in one step, so that c can recover if it has decreased too early.
SHRINK_LIMIT = 0.1
#: The cap on c in a reactivated cell, relative to the mean. A larger c would draw the flux away
#: from the neighbouring cells.
REVIVAL = 3e-3
#: The cap on the floor. Above it, the flux through cells on the floor would show in the gap.
HIGHEST_FLOOR = 1e-9
#: The lower bound on g / slope(c), which avoids a division by zero in a flat cell.
FLATTEST = 1e-16
#: The elasticity is infinite at p = 2, and an infinite diagonal would give NaN.
LARGEST_ELASTICITY = 1e12
#: A penalty on the diagonal, which keeps c fixed in a cell at the lower bound.
PINNED = 1e30


class DegenerateRule:
    """The update in the mask `cells`, where c has the lower bound `floor` times its maximum."""

    def __init__(self, medium: SteadyMedium, cells: Array) -> None:
        self.medium, self.law, self.cells = medium, medium.law, cells
        self.floor = FLOOR
        self._cached_slope: tuple[Array, Array] = (None, None)

    def slope(self, c: Array) -> Array:
        """Cache `law.slope(c)`, since powers are costly and each step needs it three times."""
        if c is not self._cached_slope[0]:
            self._cached_slope = (c, self.law.slope(c))
        return self._cached_slope[1]

    def cell_equation(self, c: Array, g: Array, tau: float) -> tuple[Array, Array]:
        """Linearise |grad u| = sqrt(slope(c)). Newton's method diverges in terms of g or log g."""
        slope = self.slope(c)
        elasticity = np.clip(self.law.elasticity(c), -LARGEST_ELASTICITY, LARGEST_ELASTICITY)
        safe_g = np.maximum(g, FLATTEST * slope + TINY)
        ratio = np.sqrt(slope / safe_g)
        defect = 2 * (1 - ratio)
        a = (elasticity * ratio + 1 / tau + DAMPING * np.abs(defect)) * safe_g / c
        pinned = self.on_floor(c) & (defect < 0)
        return np.where(pinned, PINNED * slope / c + a, a), np.where(pinned, 0.0, defect * safe_g)

    def conductivity(self, iterate: Iterate, reviving: bool) -> Array:
        """Update c from the flux, limiting its decrease. `reviving` lets a tiny c grow faster."""
        c, growth = iterate.c, iterate.dc / iterate.c
        from_flux = self.law.at_flux(iterate.flux2)
        shrinks = ((growth <= 0) | self.on_floor(c)) & (iterate.g < self.slope(c))
        shrunk = np.maximum(np.minimum(c * np.exp(growth), from_flux), SHRINK_LIMIT * c)
        grown = np.maximum(from_flux, self._reactivated(c, iterate.g)) if reviving else from_flux
        return self.floored(np.where(shrinks, shrunk, grown))

    def _reactivated(self, c: Array, g: Array) -> Array:
        """Take a tiny c from the gradient, since the flux raises it only fourfold in each step."""
        from_gradient = self.law.at_gradient(g)
        cap = REVIVAL * self.medium.mean(np.where(self.cells, c, 0.0))
        # A gradient far above slope(c) indicates an overshoot in u, rather than too small a c.
        needed = (from_gradient > 10 * c) & (g < 1.6 * self.slope(c))
        return np.where(needed, np.minimum(from_gradient, cap), 0.0)

    def lagging(self, c: Array, g: Array) -> Array:
        """Mark the cells whose c is still well above the steady value for their gradient."""
        return self.cells & (g < 0.9 * self.slope(c))

    def raise_floor(self) -> None:
        """Limit the contrast in c, which can break a linear solver or amplify rounding errors."""
        self.floor = min(self.floor ** (2 / 3), HIGHEST_FLOOR)

    def floored(self, c: Array) -> Array:
        return np.maximum(c, self._lower_bound(c))

    def on_floor(self, c: Array) -> Array:
        return c <= 1.001 * self._lower_bound(c)

    def _lower_bound(self, c: Array) -> float:
        return self.floor * self.medium.largest(np.where(self.cells, c, 0.0)) + TINY
