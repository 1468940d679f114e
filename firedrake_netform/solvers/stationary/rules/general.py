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
    CELL_STATE = stored("added", "alignment", point="g_linearised")
    PLAIN_STATE = stored("regularisation", "smoothing", "rtol", following="large_change")

    def __init__(self, medium: NewtonMedium, data: Data) -> None:
        super().__init__(medium)
        self.safeguard, self.yield_stress = LineSearch(self.at_gradient), YieldStress(medium, data)
        self.flux_limit = self.law.flux_range()[1]
        self.smoothing, self.large_change = 0.0, LARGE_CHANGE
        #: `added` is the part of `g_linearised` that is due to the smoothing.
        self.g_linearised = self.added = self.alignment = np.zeros_like(medium.volumes)

    def equation(self, c: Array, g: Array, power: Array, tau: float) -> tuple[Array, Array]:
        g = g + self.added
        elasticity = elasticity_at(self.law, self.g_linearised)
        ratio = np.sqrt(self.g_linearised / g)
        # Where the gradient lags behind the flux, damping keeps c + dc positive.
        damped = elasticity + 2 * np.maximum(ratio - 1, 0.0)
        a = np.where(elasticity < 0, elasticity / self.alignment, damped) * g / c
        return a, 2 * g * (1 - ratio)

    def conductivity(self, iterate: Iterate, least_regularisation: float) -> Array:
        by_flux, typical = self._by_flux(iterate)
        self.smoothing = self._next_smoothing(iterate, typical, least_regularisation)
        return self._linearise(iterate, by_flux, typical)

    def first_conductivity(self, iterate: Iterate) -> Array:
        by_flux, typical = self._by_flux(iterate)
        most = np.inf if self.yield_stress else WITHOUT_YIELD
        self.smoothing = min(self.regularisation, most) * typical
        return self._linearise(iterate, by_flux, typical)

    def at_gradient(self, g: Array) -> Array:
        return self.law.at_gradient(g + self.smoothing**2)

    def _by_flux(self, iterate: Iterate) -> tuple[Array, float]:
        """The cells that take the flux's point, and the root of the mean g over all points."""
        g, g_of_flux, flux2, c = iterate.g, iterate.g_of_flux, iterate.flux2, iterate.c_of_gradient
        by_flux = (self.law.at_gradient(g_of_flux) - c) * (g_of_flux - g) > 0
        by_flux &= np.abs(c * c * g - flux2) > SAME_POINT * flux2
        by_flux &= flux2 < self.flux_limit**2
        # A line search needs Newton's own step, and a tabulated inverse is too rough to end with.
        by_flux &= not self.safeguard.is_active and iterate.change > STEP_TOLERANCE
        return by_flux, float(np.sqrt(self.typical_g(np.where(by_flux, g_of_flux, g)) + TINY))

    def _linearise(self, iterate: Iterate, by_flux: Array, typical: float) -> Array:
        """Prepare the next `equation` at each cell's point, and return its c."""
        if self.yield_stress:
            self.rtol = SHAPING_RTOL if iterate.change > SETTLED else SETTLED_RTOL
        self.regularisation = self.smoothing / typical
        point = np.where(by_flux, iterate.g_of_flux, iterate.g)
        # A rising c needs only a floor, and more could carry it past a pole of the law.
        self.added = np.maximum(self.smoothing**2 - by_flux * point, TINY)
        self.g_linearised = point + self.added
        c = self.law.at_gradient(self.g_linearised)
        alignment = iterate.power / (c * np.sqrt((iterate.g + self.added) * self.g_linearised))
        self.alignment = np.clip(alignment, LEAST_ALIGNMENT, 1.0)
        return c

    def _next_smoothing(self, iterate: Iterate, typical: float, least: float) -> float:
        """A tenth of the last, as long as it matters."""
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
            gap = self.medium.integral(loss) / (abs(iterate.gap_denominator) + TINY) + TINY
            target = min(
                SHARE_OF_GAP * GAP_TOLERANCE / gap * self.smoothing, STEP_TOLERANCE * typical
            )
        return min(max(self.smoothing / 10, target, least * typical), self.smoothing)
