"""The dynamics of a user's formulas, on arrays."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..laws import Array
from ..laws.cost import Cost
from ..laws.dynamics import LARGEST_C, LEAST_C, Dynamics
from ..laws.stated import Places
from .dual import derivative, value_and_derivative
from .formulas import Formulas

#: The least s in a formula, which keeps the derivative of a power of s finite.
LEAST_S = 1e-50
#: A second derivative below this fraction of m'(c) / c is rounding error.
ROUNDING = 1e-12
#: Where a flow has stalled, c blows up if its time scale is below this fraction of t.
SUDDEN = 1e-4
#: A stalled flow is at the edge of a formula's domain if that is within this relative distance.
NEARBY = 1e-3


@dataclass(frozen=True)
class Traits:
    """What holds of a cost in all cells, as `CellLaw` and `Cost` describe it."""

    reaches_zero: bool = False
    is_convex: bool = False
    is_superlinear: bool = False
    is_concave_in_square: bool = False


class FormulaRule(Dynamics):
    """Any rule, and a cost that has a mobility or does not rise."""

    def __init__(self, formulas: Formulas, r: Array, places: Places) -> None:
        self.formulas, self.r, self.places, self.traits = formulas, r, places, Traits()
        self.has_energy, self.time_dependent = bool(formulas.cost), formulas.time_dependent

    @property
    def reaches_zero(self) -> bool:
        return self.traits.reaches_zero

    def mapped(self, change: Callable[[np.ndarray], Array]) -> Self:
        law = copy.copy(self)
        law.formulas = self.formulas.mapped(change)
        law.r = change(self.r) if np.ndim(self.r) else self.r
        return law

    def cost(self, c: Array) -> Array:
        assert self.formulas.cost
        return self.formulas.cost(np.maximum(c, LEAST_C)) + 0 * c

    def mobility(self, c: Array) -> Array:
        mobility = self.formulas.mobility
        return np.maximum(mobility(np.maximum(c, LEAST_C)) + 0 * c, 1e-200) if mobility else 1.0

    def _rate(self, c: Any, s: Any, t: float, diffusion: Array) -> Any:
        force, mobility = (
            self.formulas.drive(c, s, np.float64(t)) - diffusion,
            self.formulas.mobility,
        )
        return mobility(c) * force if mobility else force

    def rate(self, c: Array, g: Array, t: float = 0.0, diffusion: Array = 0.0) -> Array:
        return self._rate(*_inside(c, g), t, diffusion) + 0 * c

    def derivatives(
        self, c: Array, g: Array, t: float = 0.0, diffusion: Array = 0.0
    ) -> tuple[Array, Array]:
        c, s = _inside(c, g)
        by_c = derivative(lambda c: self._rate(c, s, t, diffusion), c)
        by_g = derivative(lambda s: self._rate(c, s, t, diffusion), s) / (2 * s)
        return _finite(by_c + 0 * c), _finite(by_g + 0 * c)

    def fingerprint(self) -> Array:
        times = np.geomspace(0.011, 1100, 11) if self.time_dependent else [0.0]
        states = itertools.product(
            np.geomspace(1.1e-6, 1.1e6, 5)[:, None], (1.3e-4, 0.7, 910), times
        )
        with np.errstate(all="ignore"):
            return self.r + sum(_finite(np.arcsinh(self.rate(*state))) for state in states)

    def trouble(self, c: Array, g: Array, t: float) -> str:
        factors = itertools.product((1, 1 - NEARBY, 1 + NEARBY), repeat=3)
        nearby = [self.rate(c * a, g * b, t * k) for a, b, k in factors]
        # A cell that is itself undefined comes before one that is only near that.
        if place := self._worst(np.isnan(nearby).any(axis=0) + 1.0 * np.isnan(nearby[0]), c, g):
            return f"At t = {t:g}, the rule gives NaN {place}"
        flux = (c + self.r) * np.sqrt(g)
        is_closing = -SUDDEN * t * nearby[0] > c + self.r
        if place := self._worst(
            is_closing * (flux > NEARBY * self.places.extremes(flux)[1]) * g, c, g
        ):
            return f"At t = {t:g}, c reaches zero {place}. A flux has to pass, so give r above 0"
        largest = self.places.extremes(c)[1]
        speed = np.maximum(nearby[0] / (largest + LEAST_C), self.derivatives(c, g, t)[0])
        is_sudden = (SUDDEN * t * speed > 1) & (c > SUDDEN * largest)
        place = self._worst(
            np.where(is_sudden | (c > LARGEST_C) | (speed == np.inf), speed, 0), c, g
        )
        return place and f"At t = {t:g}, the rule blows up {place}"

    def _worst(self, scores: Array, c: Array, g: Array) -> str:
        """The place and the state with the highest score on any rank, if that is positive."""
        cell = int(scores.argmax()) if len(scores) else None
        place, mine = self.places.name(cell), (0.0, "")
        if cell is not None and scores[cell] > 0:
            mine = scores[cell], f"at {place}, where c = {c[cell]:.3g} and s = {g[cell] ** 0.5:.3g}"
        return max(self.places.from_all_ranks(mine))[1]


class FormulaCost(FormulaRule, Cost):
    """A rising cost without a mobility, which has a steady law too."""

    @property
    def is_convex(self) -> bool:
        return self.traits.is_convex

    @property
    def is_superlinear(self) -> bool:
        return self.traits.is_superlinear

    @property
    def is_concave_in_square(self) -> bool:
        return self.traits.is_concave_in_square

    def _slope(self, c: Any) -> Any:
        assert self.formulas.cost
        with np.errstate(all="ignore"):
            return derivative(self.formulas.cost, c)

    def slope(self, c: Array) -> Array:
        return self._slope(np.maximum(c, LEAST_C)) + 0 * c

    def curvature(self, c: Array) -> Array:
        c = np.maximum(c, LEAST_C)
        slope, curvature = value_and_derivative(self._slope, c)
        return _finite(np.where(np.abs(curvature * c) > ROUNDING * np.abs(slope), curvature, 0.0))

    def rate(self, c: Array, g: Array, t: float = 0.0, diffusion: Array = 0.0) -> Array:
        return Cost.rate(self, c, g, t, diffusion)

    def derivatives(
        self, c: Array, g: Array, t: float = 0.0, diffusion: Array = 0.0
    ) -> tuple[Array, Array]:
        return Cost.derivatives(self, c, g, t, diffusion)

    def log_conductivity(self, log_g: Array) -> tuple[Array, Array]:
        """Below the threshold m'(0) there is no c at all, so any u is optimal there."""
        log_c, derivative = Cost.log_conductivity(self, log_g)
        return np.where(log_c < np.log(2 * LEAST_C), -np.inf, log_c), derivative

    @property
    def steepest_g(self) -> Array:
        """The bound on a steady g, for a cost that is convex but not superlinear."""
        return self.slope(np.full(1, 1e60))

    def bounded_primal(self, g: Array) -> Array:
        """`primal` for such a cost, where g is within its bound."""
        return self.primal(np.minimum(g, (1 - ROUNDING) * self.steepest_g))


def _inside(c: Array, g: Array) -> tuple[Array, Array]:
    return np.maximum(c, LEAST_C), np.sqrt(np.maximum(g, LEAST_S**2))


def _finite(values: Array) -> Array:
    """Newton's method does without a derivative at a point where there is none."""
    return np.where(np.isfinite(values), values, 0.0)
