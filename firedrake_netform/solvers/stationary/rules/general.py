"""The steady step for any law whose flux rises with the gradient.

A step's gradient and its flux each give a point on the law's curve. The next step linearises at
the flux's point where c rises between the two, as for p > 2, and else at the gradient's, as for
p < 2, where it is the primal-dual Newton step of Chan, Golub and Mulet (1999).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import bisect

from ....model.laws import TINY, Array
from ...iteration import GAP_TOLERANCE, STEP_TOLERANCE, Stalled
from ...protocols import SteadyMedium
from ..iterate import Iterate
from .singular import LEAST_AGREEMENT, LEAST_REGULARISATION, SingularRule, elasticity_at

#: The two points count as one if their squared fluxes differ by less than this fraction.
SAME_POINT = 1e-3
#: In one step, a cell's alignment gets at most this many times closer to 1, where a fluid with a
#: yield stress has little stiffness left. It plays the part of a fraction-to-the-boundary rule.
APPROACH = 5.0
#: The linear tolerance under a yield stress. It is tight while the plug takes shape. Once u changes
#: by less than SETTLED, the contrast in c makes digits dear, and the steps would gain none by them.
SHAPING_RTOL, SETTLED_RTOL, SETTLED = 1e-3, 1e-1, 1e-4
#: Without a yield stress, a first regularisation above this would only cost steps.
WITHOUT_YIELD = 1e-2
#: The regularisation falls until it causes no more than this part of the gap's tolerance.
SHARE_OF_GAP = 0.4
#: It waits while u changes by more than so many times its range, as when the flow all but stops.
FIRST_FOLLOWING, FOLLOWING = 8.0, 3.0
#: The steps count as cycling if so many of them lower neither the energy nor the gap by this.
PATIENCE, PROGRESS = 6, 1e-2
#: The logarithm of the shortest step.
SHORTEST = -20.0
#: Gradients and reactions below this fraction of the largest have no part in a proof.
NEGLIGIBLE = 1e-9


class GeneralRule(SingularRule):
    """It adds `smoothing`^2 to g. Divided by the typical gradient, that is the `regularisation`."""

    medium: SteadyMedium
    CELL_STATE = ("point", "added", "alignment")
    PLAIN_STATE = ("smoothing", "following", "has_risen", "searches", "rtol")

    def __init__(self, medium: SteadyMedium) -> None:
        super().__init__(medium)
        self.yield_stress, self.flux_limit = self.law.flux_range()
        self.has_yield = medium.largest(self.yield_stress) > 0
        self.has_limit = medium.smallest(self.flux_limit) < np.inf
        highest = (1 + NEGLIGIBLE) * medium.largest(self.flux_limit)
        #: Whether the boundary cannot let the load out, which a last layer of cells may hide.
        self.is_choked = highest < np.inf and medium.mean_outflow() > highest
        #: Whether u = 0 is admissible.
        self.is_unforced = not medium.largest(np.abs(medium.admissible()))
        self.smoothing, self.following = 0.0, FIRST_FOLLOWING
        #: The g at which the law is linearised, and the part of it that the smoothing has added.
        self.point = self.added = self.alignment = np.zeros_like(medium.volumes)
        #: Whether any cell has taken its point from the flux, and whether that has been given up.
        self.has_risen = self.searches = False

    def conductivity(self, iterate: Iterate) -> Array:
        g, flux2, c, other = iterate.g, iterate.flux2, iterate.c_of_gradient, iterate.g_of_flux
        by_flux = (self.law.at_gradient(other) - c) * (other - g) > 0
        by_flux &= np.abs(c * c * g - flux2) > SAME_POINT * flux2
        by_flux &= (flux2 < self.flux_limit**2) & (not self.searches)
        by_flux &= iterate.change > STEP_TOLERANCE  # a tabulated inverse is too rough to end with
        self.has_risen |= self.medium.largest(by_flux) > 0
        point = np.where(by_flux, other, g)
        typical = float(np.sqrt(self.medium.mean(point) + TINY))
        if self.has_yield:
            self.rtol = SHAPING_RTOL if iterate.change > SETTLED else SETTLED_RTOL
        first = self.regularisation if self.has_yield else min(self.regularisation, WITHOUT_YIELD)
        self.smoothing = self._reduced(iterate, typical) if self.smoothing else first * typical
        self.regularisation = self.smoothing / typical
        # A rising c needs only a floor, and more could carry it past a pole of the law.
        self.added = np.maximum(self.smoothing**2 - by_flux * point, TINY)
        self.point = point + self.added
        c = self.law.at_gradient(self.point)
        larger_flux2 = np.maximum(c * c * self.point, flux2)
        alignment = iterate.power / np.sqrt((g + self.added) * larger_flux2)
        self.alignment = np.clip(alignment, LEAST_AGREEMENT, 1 - (1 - self.alignment) / APPROACH)
        return c

    def cell_equation(self, c: Array, g: Array, power: Array, tau: float) -> tuple[Array, Array]:
        g = g + self.added
        elasticity, ratio = elasticity_at(self.law, self.point), np.sqrt(self.point / g)
        # Where the gradient lags behind the flux, damping keeps c + dc positive.
        damped = elasticity + 2 * np.maximum(ratio - 1, 0.0)
        a = np.where(elasticity < 0, elasticity / self.alignment, damped) * g / c
        return a, 2 * g * (1 - ratio)

    def safeguarded(self, iterate: Iterate, history: list[dict[str, Any]]) -> Iterate:
        """The steps may cycle if c rises and falls by turns. Then a line search takes over."""
        if self.searches:
            return iterate.with_pressure(iterate.u - (1 - self._step_length(iterate)) * iterate.du)
        if self.has_risen and self.medium.bounds is None and len(history) > PATIENCE:
            measures = np.array([(row["p_energy"], row["gap"]) for row in history])
            earlier, recent = (part.min(axis=0) for part in np.split(measures, [-PATIENCE]))
            self.searches = not (recent < earlier - PROGRESS * np.abs(earlier)).any()
        return iterate

    def _step_length(self, iterate: Iterate) -> float:
        """The t up to 1 for which the regularised energy is least along the step."""
        medium, du = self.medium, iterate.du
        start = iterate.u - du
        g, mixed, squared = medium.gradient_products(start, du)
        work = medium.total((iterate.load - iterate.absorbing * medium.reaction(start)) * du)
        curvature = iterate.absorbing * medium.reaction_work(du)

        def derivative(log_t: float) -> float:
            along = mixed + (t := np.exp(log_t)) * squared
            c = self.law.at_gradient(np.abs(g + t * (mixed + along)) + self.smoothing**2)
            return float(np.nan_to_num(medium.integral(c * along) + t * curvature - work))

        if not derivative(SHORTEST) < 0 < derivative(0.0):
            return 1.0
        return float(np.exp(bisect(derivative, SHORTEST, 0.0, xtol=0.01)))

    def tighten(self, gap: float) -> None:
        """The smoothing follows the typical gradient instead, which `conductivity` finds."""

    def sharpen(self) -> None:
        """At exactly the yield stress, the gradient falls only like smoothing^(2/3)."""
        if self.has_yield and self.regularisation > max(LEAST_REGULARISATION, self.least):
            self.smoothing /= 10

    def _reduced(self, iterate: Iterate, typical: float) -> float:
        """The next smoothing: a tenth of the last, as long as it matters."""
        target = LEAST_REGULARISATION * typical
        if self.has_yield:
            lags = iterate.change > self.following
            if lags or (self._is_below_yield(iterate) and not iterate.is_balanced()):
                return self.smoothing
            # While u = 0 is better than u, wait longer each time for a flux that proves it.
            may_rest = self.is_unforced and iterate.primal > 0
            self.following = self.following / 2 if may_rest else FOLLOWING
            s = np.sqrt(iterate.g)
            loss = self.yield_stress * s * (1 - s / np.hypot(s, self.smoothing))
            gap = self.medium.integral(loss) / (abs(iterate.scale) + TINY) + TINY
            target = min(
                SHARE_OF_GAP * GAP_TOLERANCE / gap * self.smoothing, STEP_TOLERANCE * typical
            )
        target = max(target, self.least * typical)
        return max(self.smoothing / 10, target) if target < 0.7 * self.smoothing else self.smoothing

    def _is_below_yield(self, iterate: Iterate) -> bool:
        # A load that is exactly critical needs the whole yield stress, which steps only approach.
        most = (1 + GAP_TOLERANCE) * self.yield_stress
        return self.is_unforced and self.medium.largest(iterate.flux2 - most**2) <= 0

    def proves_rest(self, iterate: Iterate) -> bool:
        """Whether a flux below the yield stress carries the load, so that u = 0 is the solution."""
        if not (self.has_yield and self._is_below_yield(iterate) and iterate.is_balanced()):
            return False
        medium = self.medium
        absorbed = medium.total(np.abs(medium.reaction(iterate.u)))
        if medium.bounds is not None:  # only a bound of zero would touch u = 0
            is_apart = np.where(iterate.force > 0, *medium.bounds) != 0
            absorbed += medium.total(np.abs(iterate.force) * is_apart)
        return absorbed <= NEGLIGIBLE * medium.total(np.abs(iterate.load))

    def require_solution(self, iterate: Iterate) -> None:
        """Raise `Stalled` if the energy falls without end in the direction of u."""
        if not self.has_limit:
            return
        medium = self.medium
        v = np.where(medium.is_dirichlet | (medium.reaction.diagonal > 0), 0.0, iterate.u)
        if medium.bounds is not None:
            v = np.clip(v, *np.where(np.isfinite(medium.bounds), 0.0, medium.bounds))
        s = np.sqrt(medium.squared_gradient(v))
        is_bounded = self.flux_limit < np.inf
        most = np.where(is_bounded | (s > NEGLIGIBLE * medium.largest(s)), self.flux_limit * s, 0.0)
        falls = medium.total(iterate.load * v) > (1 + NEGLIGIBLE) * medium.integral(most) > 0
        if falls or self.is_choked:
            limit = medium.largest(np.where(is_bounded, self.flux_limit, 0.0))
            raise Stalled(
                f"There is no solution: the law's flux stays below {limit:.4g}, which is too "
                "little to carry the source away"
            )
