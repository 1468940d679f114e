"""A law that follows from the cost m(c) of a conductivity, and so has a gradient flow."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from . import TINY, Array, CellLaw
from .roots import positive_root

#: The penalty factor on the Jacobian's diagonal where the lower bound on c is active.
HOLD = 1e4


class Cost(CellLaw):
    """A subclass defines a rising m and its two derivatives, and all else follows.

    It is taken as convex and superlinear, unless it declares otherwise, as `CellLaw` describes.
    """

    is_singular = False

    @abstractmethod
    def cost(self, c: Array) -> Array:
        """m(c)."""

    @abstractmethod
    def slope(self, c: Array) -> Array:
        """m'(c)."""

    @abstractmethod
    def curvature(self, c: Array) -> Array:
        """m''(c)."""

    @property
    def homogeneity(self) -> float | None:
        return None

    @property
    def is_concave_in_square(self) -> bool:
        """Whether m'(c) / c falls."""
        return not self.is_superlinear

    @property
    def flux_exponent(self) -> float | None:
        """The power of the flux that the least energy under it is proportional to, if any."""
        return None

    @property
    def concavity(self) -> float:
        """About the largest -m''(c), which is the rate at which a concave cost forms patterns."""
        return float(np.max(-self.curvature(np.logspace(-6, 6)[:, None]), initial=0.0))

    def decay_rate(self, c: Array) -> Array:
        """The relative rate of decay, m'(c) / c."""
        return self.slope(c) / np.maximum(c, TINY)

    def elasticity(self, c: Array) -> Array:
        return self.curvature(c) * c / (self.slope(c) + TINY)

    def at_gradient(self, g: Array) -> Array:
        target = np.log(g + TINY)
        return positive_root(
            lambda c: (np.log(self.slope(c) + TINY) - target, self.elasticity(c)), g
        )

    def log_conductivity(self, log_g: Array) -> tuple[Array, Array]:
        c = self.at_gradient(np.exp(log_g))
        return self._with_background(np.log(c), 1 / self.elasticity(c))

    def _with_background(self, log_c: Array, steepness: Array) -> tuple[Array, Array]:
        log_total = np.logaddexp(log_c, np.log(self.r))
        return log_total, steepness * np.exp(log_c - log_total)

    def at_flux(self, flux2: Array) -> Array:
        return self.frozen_flux_step(np.ones_like(flux2), flux2, np.inf, lagged=False)

    def towards_flux(self, c: Array, flux2: Array) -> Array:
        """A step from c towards the nearest minimum of the energy under a given flux."""
        return self.frozen_flux_step(c, flux2, np.inf)

    def metabolism(self, smallest: Callable[[Array], float] = np.min) -> Cost:
        return self

    def magnitude(self, c: Array) -> Array:
        return c

    def floored(self, c: Array, floor: float) -> Array:
        return np.maximum(c, floor)

    def is_far(self, c: Array, other: Array) -> Array:
        """Where `other` is too far from c for a linearisation at c to be trusted."""
        return (other < c / 2) | (other > 2 * c)

    def tangent(self, c: Array, inertia: float, least: float) -> Array:
        """The derivative of inertia c + slope(c), raised to `least` where it is below."""
        return np.maximum(inertia + self.curvature(c), least)

    def at_obstacle(
        self, c: Array, defect: Array, floor: float, rate: Array
    ) -> tuple[Array, Array]:
        """The residual under the bound c >= floor, and the penalty to add to the Jacobian.

        `rate` is the derivative of the residual `defect`, without the term from the cost.
        """
        active = (c < 2 * floor) & (defect > 0)
        return np.where(active, 0.0, defect), HOLD * rate * active

    def primal(self, g: Array) -> Array:
        c = self.at_gradient(g)
        return np.where(np.isfinite(c * g), ((c + self.r) * g - self.cost(c)) / 2, np.inf)

    def dual(self, flux2: Array) -> Array:
        c = self.at_flux(flux2)
        return (flux2 / (c + self.r + TINY) + self.cost(c)) / 2

    def implicit_step(self, c: Array, g: Array, dt: float, guess: Array) -> Array:
        """Backward Euler in each cell under a given gradient. The result is positive."""
        target = np.log(np.maximum(c / dt + g, 0.0) + TINY)

        def residual(new: Array) -> tuple[Array, Array]:
            slope = self.slope(new)
            loss = new / dt + slope + TINY
            return np.log(loss) - target, (new / dt + slope * self.elasticity(new)) / loss

        return positive_root(residual, guess)

    def frozen_flux_step(
        self, c: Array, flux2: Array, dt: float, lagged: bool = True, guess: Array = None
    ) -> Array:
        """A step under a given flux, which keeps c >= 0 and never raises the energy.

        If the cost is concave in c^2, the quadratic with the decay rate of the old c majorises
        it. With `lagged`, the step uses that quadratic and is unique for any dt. A
        `guess` of the new c takes the old one's place in that rate.
        """
        guess = c if guess is None else guess
        old_rate = self.decay_rate(guess) if lagged and self.is_concave_in_square else None

        def residual(new: Array) -> tuple[Array, Array]:
            slope = self.slope(new) if old_rate is None else old_rate * new
            elasticity = self.elasticity(new) if old_rate is None else 1.0
            g = flux2 / (new + self.r) / (new + self.r)
            loss, gain = new / dt + slope + TINY, c / dt + g + TINY
            steepness = (new / dt + slope * elasticity) / loss + 2 * g / gain * new / (new + self.r)
            return np.log(loss) - np.log(gain), steepness

        return positive_root(residual, guess)
