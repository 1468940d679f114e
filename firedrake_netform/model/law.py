"""The constitutive law: the metabolic cost of a conductivity, and all that follows from it.

Everything acts on arrays with one entry per cell or edge. `g` is the mean squared gradient and
`flux2` the mean squared flux. At a steady state g = slope(c) and flux2 = (c + r)^2 g.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Array = Any  # a NumPy array, or a number that stands for a constant one
TINY = 1e-300
#: A c that may not fall is this much stiffer than a free one in Newton's matrix.
HOLD = 1e4


@dataclass(frozen=True, eq=False)
class Metabolism:
    """The cost nu/gamma (c^2 + eps)^(gamma/2), beside a background conductivity r."""

    gamma: Array
    nu: float = 1.0
    eps: float = 0.0
    r: Array = 0.0

    def in_cells(self, cells: Array) -> Metabolism:
        """The law for a selection of the cells."""
        gamma, r = (value[cells] if np.ndim(value) else value for value in (self.gamma, self.r))
        return Metabolism(gamma, self.nu, self.eps, r)

    def magnitude(self, c: Array) -> Array:
        return c

    def extremes(self, c: Array) -> tuple[Array, Array]:
        """How little and how well c conducts, over all directions."""
        return c, c

    def floored(self, c: Array, floor: float) -> Array:
        return np.maximum(c, floor)

    def is_far(self, c: Array, other: Array) -> Array:
        """Where a tangent at c says little about `other`."""
        return (other < c / 2) | (other > 2 * c)

    def tangent(self, c: Array, inertia: float, least: float) -> Array:
        """The derivative of inertia c + slope(c), raised to `least` where it is below."""
        return np.maximum(inertia + self.curvature(c), least)

    def at_obstacle(
        self, c: Array, defect: Array, floor: float, rate: Array
    ) -> tuple[Array, Array]:
        """What is left of a step's defect where c may not fall, and a tangent that holds it there.

        `rate` is the part of the defect's derivative that is not the cost's.
        """
        held = (c < 2 * floor) & (defect > 0)
        return np.where(held, 0.0, defect), HOLD * rate * held

    def _size(self, c: Array) -> Array:
        return np.sqrt(c * c + self.eps) if self.eps else np.maximum(c, TINY)

    def cost(self, c: Array) -> Array:
        return self.nu / self.gamma * (self._size(c) if self.eps else c) ** self.gamma

    def slope(self, c: Array) -> Array:
        size = self._size(c)
        return self.nu * size ** (self.gamma - 1) * (c / size if self.eps else 1.0)

    def elasticity(self, c: Array) -> Array:
        """d log(slope) / d log(c)."""
        share = c * c / (c * c + self.eps) if self.eps else 1.0
        return 1 + (self.gamma - 2) * share

    def decay_rate(self, c: Array) -> Array:
        """slope / c."""
        return self.nu * self._size(c) ** (self.gamma - 2)

    def curvature(self, c: Array) -> Array:
        return self.decay_rate(c) * self.elasticity(c)

    def at_gradient(self, g: Array) -> Array:
        """The steady c under a given gradient, for gamma > 1."""
        unregularised = (g / self.nu) ** (1 / (self.gamma - 1))
        if not self.eps:
            return unregularised
        target = np.log(g + TINY)
        return _root(lambda c: (np.log(self.slope(c) + TINY) - target, self.elasticity(c)), g)

    def log_conductivity(self, log_g: Array) -> tuple[Array, Array]:
        """log(c + r) under a given gradient and its derivative by log g, at any contrast."""
        if self.eps:
            c = self.at_gradient(np.exp(log_g))
            log_c, steepness = np.log(c), 1 / self.elasticity(c)
        else:
            log_c, steepness = (log_g - np.log(self.nu)) / (self.gamma - 1), 1 / (self.gamma - 1)
        log_total = np.logaddexp(log_c, np.log(self.r))
        return log_total, steepness * np.exp(log_c - log_total)

    def at_flux(self, flux2: Array) -> Array:
        """The steady c under a given flux, for gamma >= 1."""
        unregularised = (flux2 / self.nu) ** (1 / (self.gamma + 1))
        if not self.eps and not np.any(self.r):
            return unregularised
        return self.frozen_flux_step(unregularised, flux2, np.inf, lagged=False)

    def primal(self, g: Array) -> Array:
        """The convex energy density of a gradient: g^(p/2) / p for the p-Laplacian."""
        c = self.at_gradient(g)
        return np.where(np.isfinite(c * g), ((c + self.r) * g - self.cost(c)) / 2, np.inf)

    def dual(self, flux2: Array) -> Array:
        """The conjugate of `primal`."""
        c = self.at_flux(flux2)
        return (flux2 / (c + self.r + TINY) + self.cost(c)) / 2

    def implicit_step(self, c: Array, g: Array, dt: float, guess: Array) -> Array:
        """Backward Euler in each cell under a given gradient. The result is positive."""
        target = np.log(np.maximum(c / dt + g, 0.0) + TINY)

        def defect(new: Array) -> tuple[Array, Array]:
            slope = self.slope(new)
            loss = new / dt + slope + TINY
            return np.log(loss) - target, (new / dt + slope * self.elasticity(new)) / loss

        return _root(defect, guess)

    def frozen_flux_step(self, c: Array, flux2: Array, dt: float, lagged: bool = True) -> Array:
        """A step under a given flux, which keeps c >= 0 and never raises the energy.

        For gamma < 2 the cost is concave in c^2, so the parabola with the decay rate of the old
        c lies above it. `lagged` steps on that parabola, which has one minimum for any dt.
        """
        old_rate = self.decay_rate(c) if lagged and np.all(self.gamma < 2) else None

        def defect(new: Array) -> tuple[Array, Array]:
            slope = self.slope(new) if old_rate is None else old_rate * new
            elasticity = self.elasticity(new) if old_rate is None else 1.0
            g = flux2 / (new + self.r) / (new + self.r)
            loss, gain = new / dt + slope + TINY, c / dt + g + TINY
            steepness = (new / dt + slope * elasticity) / loss + 2 * g / gain * new / (new + self.r)
            return np.log(loss) - np.log(gain), steepness

        return _root(defect, c)


@dataclass(frozen=True, eq=False)
class PowerLaw:
    """The steady law c = |grad u|^(p - 2), for any p > 1.

    It is `Metabolism(p / (p - 2))` in closed form, which stays regular through p = 2.
    """

    p: Array
    r = 0.0

    def in_cells(self, cells: Array) -> PowerLaw:
        return PowerLaw(self.p[cells]) if np.ndim(self.p) else self

    def metabolism(self) -> Metabolism:
        return Metabolism(self.p / (self.p - 2))

    def slope(self, c: Array) -> Array:
        return c ** self.elasticity(c)

    def elasticity(self, c: Array) -> Array:
        return 2 / np.where(self.p == 2, TINY, self.p - 2)

    def at_gradient(self, g: Array) -> Array:
        return g ** (self.p / 2 - 1)

    def log_conductivity(self, log_g: Array) -> tuple[Array, Array]:
        return (self.p / 2 - 1) * log_g, self.p / 2 - 1

    def at_flux(self, flux2: Array) -> Array:
        return flux2 ** ((self.p - 2) / (2 * self.p - 2))

    def primal(self, g: Array) -> Array:
        return g ** (self.p / 2) / self.p

    def dual(self, flux2: Array) -> Array:
        q = self.p / (self.p - 1)
        return flux2 ** (q / 2) / q


Law = Metabolism | PowerLaw


def _root(defect: Callable[[Array], tuple[Array, Array]], guess: Array) -> Array:
    """The positive roots of increasing functions, by bracketed Newton steps in log c.

    `defect(c)` returns the values and their derivatives by log c. A function that is positive
    throughout gets the lower end of the bracket, which stands for c = 0.
    """
    lowest, highest = np.log(1e-150), np.log(1e150)
    x = np.clip(np.log(guess + TINY), lowest, highest)
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    for _ in range(100):
        value, derivative = defect(np.exp(x))
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        newton = np.clip(x - value / np.maximum(derivative, 1e-8), lowest, highest)
        settled = (np.abs(newton - x) < 1e-13 * (1 + np.abs(x))) | (np.abs(value) < 1e-14)
        inside = (low < newton) & (newton < high)
        middle = (np.maximum(low, lowest) + np.minimum(high, highest)) / 2
        x = np.where(settled, x, np.where(inside, newton, middle))
        if settled.all():
            break
    return np.exp(x)
