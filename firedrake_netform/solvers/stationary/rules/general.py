"""The rule for any law whose flux rises with the gradient.

A step's gradient and its flux each give a point on the law's curve. The next step linearises at
the flux's point where c rises between the two, as for p > 2, and else at the gradient's, as for
p < 2, where it is the primal-dual Newton step of Chan, Golub and Mulet (1999).
"""

from __future__ import annotations

import numpy as np

from ....model.laws import TINY, Array
from ...data import Data
from ...iteration import GAP_TOLERANCE, STEP_TOLERANCE, stored
from ...protocols import NewtonMedium
from ..existence import YieldStress
from ..iterate import Iterate
from ..safeguards import LineSearch
from . import CellRule
from .singular import LEAST_ALIGNMENT, LEAST_REGULARISATION, elasticity_at

#: The two points count as one if their squared fluxes differ by less than this fraction.
SAME_POINT = 1e-3
#: The linear tolerance under a yield stress. It is tight while the plug takes shape. Once u changes
#: by less than SETTLED, the contrast in c makes a tight one cost many iterations and save no step.
SHAPING_RTOL, SETTLED_RTOL, SETTLED = 1e-3, 1e-1, 1e-4
#: Without a yield stress, a first regularisation above this would only cost steps.
WITHOUT_YIELD = 1e-2
#: The regularisation falls until it causes no more than this part of the gap's tolerance.
SHARE_OF_GAP = 0.4
#: It waits while u changes by more than so many times its range, as when the flow all but stops.
LARGE_CHANGE = 8.0


class GeneralRule(CellRule):
    """It adds `smoothing`^2 to g. Divided by the typical gradient, that is the `regularisation`."""

    safeguard: LineSearch
    CELL_STATE = stored("point", "added", "alignment")
    PLAIN_STATE = stored("regularisation", "smoothing", "rtol", following="large_change")

    def __init__(self, medium: NewtonMedium, data: Data) -> None:
        super().__init__(medium)
        self.safeguard, self.yield_stress = LineSearch(self.at_gradient), YieldStress(medium, data)
        self.smoothing, self.large_change = 0.0, LARGE_CHANGE
        #: The g at which the law is linearised, and the part of it that the smoothing has added.
        self.point = self.added = self.alignment = np.zeros_like(medium.volumes)

    def equation(self, c: Array, g: Array, power: Array, tau: float) -> tuple[Array, Array]:
        g = g + self.added
        elasticity, ratio = elasticity_at(self.law, self.point), np.sqrt(self.point / g)
        # Where the gradient lags behind the flux, damping keeps c + dc positive.
        damped = elasticity + 2 * np.maximum(ratio - 1, 0.0)
        a = np.where(elasticity < 0, elasticity / self.alignment, damped) * g / c
        return a, 2 * g * (1 - ratio)

    def conductivity(self, iterate: Iterate, least_regularisation: float) -> Array:
        point, typical = self._point(iterate)
        self.smoothing = self._reduced(iterate, typical, least_regularisation)
        return self._linearised_at(point, typical, iterate)

    def first_conductivity(self, iterate: Iterate) -> Array:
        point, typical = self._point(iterate)
        most = np.inf if self.yield_stress else WITHOUT_YIELD
        self.smoothing = min(self.regularisation, most) * typical
        return self._linearised_at(point, typical, iterate)

    def at_gradient(self, g: Array) -> Array:
        return self.law.at_gradient(g + self.smoothing**2)

    def _point(self, iterate: Iterate) -> tuple[Array, float]:
        """Each cell's g of the gradient or of the flux, and the root of its mean."""
        g, flux2, c, other = iterate.g, iterate.flux2, iterate.c_of_gradient, iterate.g_of_flux
        by_flux = (self.law.at_gradient(other) - c) * (other - g) > 0
        by_flux &= np.abs(c * c * g - flux2) > SAME_POINT * flux2
        # A line search needs Newton's own step, and a tabulated inverse is too rough to end with.
        by_flux &= not self.safeguard.is_active and iterate.change > STEP_TOLERANCE
        point = np.where(by_flux, other, g)
        return point, float(np.sqrt(self.medium.mean(point) + TINY))

    def _linearised_at(self, point: Array, typical: float, iterate: Iterate) -> Array:
        if self.yield_stress:
            self.rtol = SHAPING_RTOL if iterate.change > SETTLED else SETTLED_RTOL
        self.regularisation = self.smoothing / typical
        self.added = np.full_like(point, max(self.smoothing**2, TINY))
        self.point = point + self.added
        c = self.law.at_gradient(self.point)
        alignment = iterate.power / (c * np.sqrt((iterate.g + self.added) * self.point))
        self.alignment = np.clip(alignment, LEAST_ALIGNMENT, 1.0)
        return c

    def _reduced(self, iterate: Iterate, typical: float, least: float) -> float:
        """The next smoothing: a tenth of the last, as long as it matters."""
        target, stress = LEAST_REGULARISATION * typical, self.yield_stress
        if stress:
            if iterate.change > self.large_change or (
                stress.exceeds(iterate) and not iterate.is_balanced()
            ):
                return self.smoothing
            # While u = 0 is better than u, wait longer each time for a flux that proves it.
            may_rest = stress.allows_rest and iterate.primal > 0
            self.large_change = self.large_change / 2 if may_rest else LARGE_CHANGE
            s = np.sqrt(iterate.g)
            loss = stress.values * s * (1 - s / np.hypot(s, self.smoothing))
            gap = self.medium.integral(loss) / (abs(iterate.scale) + TINY) + TINY
            target = min(
                SHARE_OF_GAP * GAP_TOLERANCE / gap * self.smoothing, STEP_TOLERANCE * typical
            )
        return min(max(self.smoothing / 10, target, least * typical), self.smoothing)
