"""The rule for p > 2, where c vanishes with the gradient and is updated from the flux."""

from __future__ import annotations

import numpy as np

from ....model.laws import TINY, Array
from ...iteration import FLOOR, STEP_TOLERANCE, stored
from ...protocols import NewtonMedium
from ..iterate import NEAR, Iterate
from ..safeguards import MeritTest
from . import LARGEST_ELASTICITY, CellRule

#: Damps each cell in proportion to its residual, because the linearisation overshoots.
DAMPING = 0.3
#: The least factor on c in one step, so that c can recover if it has decreased too early.
SHRINK_LIMIT = 0.1
#: The cap on a revived c, relative to the mean. More would draw the flux from its neighbours.
REVIVAL = 3e-3
#: The cap on the floor. Above it, the flux through cells on the floor would show in the gap.
HIGHEST_FLOOR = 1e-9
#: A penalty on the diagonal, which keeps c fixed in a cell on the floor.
FLOOR_PENALTY = 1e30
#: The error in a difference of u, relative to the range of u.
U_ROUNDING = 1e-15
#: Where each c is a result, its relative tolerance, and the further steps that this may take.
CELL_TOLERANCE, MOST_CORRECTIONS = 1e-6, 10


class DegenerateRule(CellRule):
    """It holds in the mask `cells`. The merit is the dual energy, which grows slowly at any p."""

    PLAIN_STATE = stored("floor")
    is_regularised, has_floor = False, True

    def __init__(self, medium: NewtonMedium, cells: Array = True) -> None:
        super().__init__(medium)
        self.cells, self.floor, self.corrections = cells, FLOOR, 0
        self.safeguard = MeritTest(lambda iterate: iterate.dual)
        self._cached_slope: tuple[Array, Array] = (None, None)

    def slope(self, c: Array) -> Array:
        """Cache `law.slope(c)`, since powers are costly and each step needs it three times."""
        if c is not self._cached_slope[0]:
            self._cached_slope = (c, self.law.slope(c))
        return self._cached_slope[1]

    def equation(self, c: Array, g: Array, power: Array, tau: float) -> tuple[Array, Array]:
        """Linearise |grad u| = sqrt(slope(c)). Newton's method diverges in terms of g or log g."""
        slope = self.slope(c)
        elasticity = np.clip(self.law.elasticity(c), -LARGEST_ELASTICITY, LARGEST_ELASTICITY)
        safe_g = np.maximum(g, TINY)
        ratio = np.sqrt(slope / safe_g)
        defect = 2 * (1 - ratio)
        a = (elasticity * ratio + 1 / tau + DAMPING * np.abs(defect)) * safe_g / c
        pinned = self.on_floor(c) & (defect < 0)
        return np.where(pinned, FLOOR_PENALTY * slope / c + a, a), np.where(
            pinned, 0.0, defect * safe_g
        )

    def conductivity(self, iterate: Iterate, least_regularisation: float) -> Array:
        """Update c from the flux, limiting its decrease."""
        c, growth = iterate.c, iterate.dc / iterate.c
        from_flux = self.law.at_flux(iterate.flux2)
        shrinks = (growth <= 0) & (iterate.g < self.slope(c))
        shrunk = np.maximum(np.minimum(c * np.exp(growth), from_flux), SHRINK_LIMIT * c)
        grown = np.maximum(from_flux, self._revived(iterate)) if iterate.gap >= NEAR else from_flux
        return self.floored(np.where(shrinks, shrunk, grown))

    def _revived(self, iterate: Iterate) -> Array:
        """Take a tiny c from the gradient, since the flux raises it only fourfold in each step."""
        c, from_gradient = iterate.c, iterate.c_of_gradient
        # A gradient far above slope(c) indicates an overshoot in u, rather than too small a c.
        is_needed = (from_gradient > 10 * c) & (iterate.g < 1.6 * self.slope(c))
        cap = REVIVAL * self.medium.mean(np.where(self.cells, c, 0.0))
        return np.where(is_needed, np.minimum(from_gradient, cap), 0.0)

    def first_conductivity(self, iterate: Iterate) -> Array:
        return iterate.c

    def kacanov_conductivity(self, c: Array, u: Array, flux2: Array) -> Array:
        medium = self.medium
        # A flux below rounding error is noise. In a dead end, it would scatter c over decades.
        noise = (c * U_ROUNDING * medium.range_of(u)) ** 2 * medium.stiffness
        from_flux = self.law.at_flux(np.maximum(flux2, noise / (medium.volumes + TINY)))
        return self.floored(np.where(self.cells, from_flux, c))

    def steady_g(self, c: Array, g: Array) -> Array:
        return np.where(self.cells, self.slope(c), g)

    def raise_floor(self) -> None:
        self.floor = min(self.floor ** (2 / 3), HIGHEST_FLOOR)

    def floored(self, c: Array) -> Array:
        return np.maximum(c, self._lower_bound(c))

    def on_floor(self, c: Array) -> Array:
        return c <= 1.001 * self._lower_bound(c)

    def _lower_bound(self, c: Array) -> float:
        return self.floor * self.medium.largest(np.where(self.cells, c, 0.0)) + TINY

    def unsettled_nodes(self, c: Array, iterate: Iterate) -> tuple[int, int]:
        """Such cells carry too little to show in the gap, and hold their nodes nearly still."""
        medium, g, reaction = self.medium, iterate.g, iterate.data.reaction
        weights = medium.node_sums(c + self.law.r)
        if reaction:  # as the conductivity that would give the same diagonal
            count = medium.node_sums(np.ones_like(c)) + TINY
            weights += reaction.diagonal / (medium.node_sums(medium.stiffness) / count + TINY)
        is_not_flat = np.sqrt(g) * medium.length > STEP_TOLERANCE * medium.range_of(iterate.u)
        too_large, on_floor = self.cells & (g < 0.9 * self.slope(c)) & is_not_flat, self.on_floor(c)

        def nodes_dominated_by(cells: Array) -> int:
            return int(medium.total(medium.node_sums(c * cells) > weights / 2))

        return nodes_dominated_by(too_large & ~on_floor), nodes_dominated_by(too_large & on_floor)

    def correct_weak_cells(self, c: Array, iterate: Iterate) -> Array | None:
        """c from the gradient, where the two still disagree."""
        medium = self.medium
        if not medium.needs_relative_accuracy or self.corrections == MOST_CORRECTIONS:
            return None
        target = self.law.at_gradient(iterate.g)
        drop = np.sqrt(iterate.g * medium.volumes / medium.stiffness)
        is_off = self.cells & (drop > 100 * STEP_TOLERANCE * medium.range_of(iterate.u))
        is_off &= np.abs(np.log(c / self.floored(target))) > CELL_TOLERANCE
        if not medium.total(is_off):
            return None
        self.corrections += 1
        return self.floored(np.where(is_off, target, c))
