"""A law that follows from the cost m(c) of a conductivity, and so has a gradient flow."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from . import TINY, Array
from .dynamics import Dynamics
from .roots import positive_root


class Cost(Dynamics):
    """A subclass defines a rising m and its two derivatives, and all else follows.

    It is taken as convex and superlinear, unless it declares otherwise, as `CellLaw` describes.
    """

    is_singular, has_energy = False, True

    @abstractmethod
    def cost(self, c: Array) -> Array:
        """m(c)."""

    @abstractmethod
    def slope(self, c: Array) -> Array:
        """m'(c)."""

    @abstractmethod
    def curvature(self, c: Array) -> Array:
        """m''(c)."""

    def rate(self, c: Array, g: Array, t: float = 0.0, diffusion: Array = 0.0) -> Array:
        """Minus the derivative of the energy by c."""
        return g - self.slope(c) - diffusion

    def derivatives(
        self, c: Array, g: Array, t: float = 0.0, diffusion: Array = 0.0
    ) -> tuple[Array, Array]:
        return -self.curvature(c), 1.0

    @property
    def is_convex(self) -> bool:
        return True

    @property
    def is_superlinear(self) -> bool:
        return True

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

    def continued(self, c: Array, extrapolated: Array) -> Array:
        return self.floored(extrapolated, 0.0)

    def growth(self, c: Array, g: Array, t: float, diffusion: Array) -> Array:
        return -self.curvature(c)

    def tangent(self, c: Array, inertia: float, least: float) -> Array:
        """The derivative of inertia c + slope(c), raised to `least` where it is below."""
        return np.maximum(inertia + self.curvature(c), least)

    def linearised(
        self, c: Array, g: Array, t: float, diffusion: Array, inertia: float, least: float
    ) -> tuple[Array, Array]:
        return self.tangent(c, inertia, least), 1.0

    def cell_step(
        self, c: Array, g: Array, t: float, dt: float, guess: Array, own: Array, inflow: Array
    ) -> Array:
        return self.implicit_step(c, g + inflow - own * c, dt / (1 + own * dt), guess)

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
        self,
        c: Array,
        flux2: Array,
        dt: float,
        lagged: bool = True,
        guess: Array = None,
        t: float = 0.0,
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
