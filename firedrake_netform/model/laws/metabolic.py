"""The networks' law, which follows from the metabolic cost of a conductivity."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from . import TINY, Array, Law
from .roots import positive_root

#: The penalty factor on the Jacobian's diagonal where the lower bound on c is active.
HOLD = 1e4


@dataclass(frozen=True, eq=False)
class Metabolism(Law):
    """The cost m(c) = nu/gamma (c^2 + eps)^(gamma/2). Its `slope` is m'(c)."""

    gamma: Array
    nu: float = 1.0
    eps: float = 0.0
    r: Array = 0.0
    is_singular = False

    @classmethod
    def of(cls, parameters: Any, r: Array) -> Self:
        """The law that `NetworkParameters` state."""
        return cls(parameters.gamma, parameters.nu, parameters.eps, r)

    @property
    def homogeneity(self) -> float | None:
        is_power = not (self.eps or np.any(self.r) or np.ndim(self.gamma)) and self.gamma > 1
        return 2 * self.gamma / (self.gamma - 1) if is_power else None

    @property
    def is_convex(self) -> bool:
        return bool(np.all(self.gamma >= 1))

    @property
    def is_superlinear(self) -> bool:
        return bool(np.all(self.gamma > 1))

    @property
    def reaches_zero(self) -> bool:
        return not (self.is_superlinear or self.eps)

    @property
    def steepest_g(self) -> float:
        """The bound on a steady g, for a cost that is convex but not superlinear."""
        return self.nu

    def bounded_primal(self, g: Array) -> Array:
        """`primal` for such a cost, where g is within its bound."""
        return (self.r * g - np.sqrt(self.eps * (self.nu**2 - g**2))) / 2

    @property
    def flux_exponent(self) -> float | None:
        """The power of the flux that the least energy under it is proportional to, if any."""
        return None if self.eps or np.any(self.r) else 2 * self.gamma / (1 + self.gamma)

    @property
    def concavity(self) -> float:
        """About the largest -m''(c), which is the rate at which a concave cost forms patterns."""
        return self.nu * max(1 - self.gamma, 0.1) * (7 * (self.eps or 1e-5)) ** (self.gamma / 2 - 1)

    def cost_in_ufl(self, c: Any, g: Any, field: Callable[[Array], Any]) -> Any:
        gamma, nu = field(self.gamma), field(self.nu)
        if self.eps:
            return nu / gamma * (c**2 + field(self.eps)) ** (gamma / 2)
        return nu / gamma * abs(c) ** gamma

    def metabolism(self, smallest: Callable[[Array], float] = np.min) -> Metabolism:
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

    def _size(self, c: Array) -> Array:
        return np.sqrt(c * c + self.eps) if self.eps else np.maximum(c, TINY)

    def cost(self, c: Array) -> Array:
        return self.nu / self.gamma * (self._size(c) if self.eps else c) ** self.gamma

    def slope(self, c: Array) -> Array:
        size = self._size(c)
        return self.nu * size ** (self.gamma - 1) * (c / size if self.eps else 1.0)

    def elasticity(self, c: Array) -> Array:
        share = c * c / (c * c + self.eps) if self.eps else 1.0
        return 1 + (self.gamma - 2) * share

    def decay_rate(self, c: Array) -> Array:
        """The relative rate of decay, m'(c) / c."""
        return self.nu * self._size(c) ** (self.gamma - 2)

    def curvature(self, c: Array) -> Array:
        return self.decay_rate(c) * self.elasticity(c)

    def at_gradient(self, g: Array) -> Array:
        unregularised = (g / self.nu) ** (1 / (self.gamma - 1))
        if not self.eps:
            return unregularised
        target = np.log(g + TINY)
        return positive_root(
            lambda c: (np.log(self.slope(c) + TINY) - target, self.elasticity(c)), g
        )

    def log_conductivity(self, log_g: Array) -> tuple[Array, Array]:
        if self.eps:
            c = self.at_gradient(np.exp(log_g))
            log_c, steepness = np.log(c), 1 / self.elasticity(c)
        else:
            log_c, steepness = (log_g - np.log(self.nu)) / (self.gamma - 1), 1 / (self.gamma - 1)
        log_total = np.logaddexp(log_c, np.log(self.r))
        return log_total, steepness * np.exp(log_c - log_total)

    def at_flux(self, flux2: Array) -> Array:
        unregularised = (flux2 / self.nu) ** (1 / (self.gamma + 1))
        if not self.eps and not np.any(self.r):
            return unregularised
        return self.frozen_flux_step(unregularised, flux2, np.inf, lagged=False)

    def towards_flux(self, c: Array, flux2: Array) -> Array:
        """`at_flux`, or a step from c towards the nearest minimum, if there may be several."""
        if self.gamma == 1 or self.flux_exponent:
            return self.at_flux(flux2)
        return self.frozen_flux_step(c, flux2, np.inf)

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

        For gamma < 2 the cost is concave in c^2, so the quadratic with the decay rate of the old
        c majorises it. With `lagged`, the step uses that quadratic and is unique for any dt. A
        `guess` of the new c takes the old one's place in that rate.
        """
        guess = c if guess is None else guess
        old_rate = self.decay_rate(guess) if lagged and np.all(self.gamma < 2) else None

        def residual(new: Array) -> tuple[Array, Array]:
            slope = self.slope(new) if old_rate is None else old_rate * new
            elasticity = self.elasticity(new) if old_rate is None else 1.0
            g = flux2 / (new + self.r) / (new + self.r)
            loss, gain = new / dt + slope + TINY, c / dt + g + TINY
            steepness = (new / dt + slope * elasticity) / loss + 2 * g / gain * new / (new + self.r)
            return np.log(loss) - np.log(gain), steepness

        return positive_root(residual, guess)
