"""The paper's metabolic cost, with closed forms that stay in range."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ... import rules
from . import TINY, Array
from .cost import Cost


@dataclass(frozen=True, eq=False)
class Metabolism(Cost):
    """The cost m(c) = nu/gamma (c^2 + eps)^(gamma/2). Its `slope` is m'(c)."""

    gamma: Array
    nu: Array = 1.0
    eps: float = 0.0
    r: Array = 0.0

    @classmethod
    def of(cls, parameters: Any, r: Array) -> Self:
        """The law that `NetworkParameters` state."""
        return cls(parameters.gamma, parameters.nu, parameters.eps, r)

    @property
    def homogeneity(self) -> float | None:
        # An r that varies may vanish on one rank's cells, and all ranks must decide alike.
        varies = any(map(np.ndim, (self.r, self.gamma, self.nu)))
        is_power = not (varies or self.eps or self.r) and self.gamma > 1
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
    def is_concave_in_square(self) -> bool:
        return bool(np.all(self.gamma < 2))

    @property
    def steepest_g(self) -> Array:
        """The bound on a steady g, for a cost that is convex but not superlinear."""
        return self.nu

    def bounded_primal(self, g: Array) -> Array:
        """`primal` for such a cost, where g is within its bound."""
        return (self.r * g - np.sqrt(self.eps * (self.nu**2 - g**2))) / 2

    @property
    def flux_exponent(self) -> float | None:
        return None if self.eps or np.any(self.r) else 2 * self.gamma / (1 + self.gamma)

    @property
    def concavity(self) -> float:
        nu = np.max(self.nu, initial=0.0)
        return nu * max(1 - self.gamma, 0.1) * (7 * (self.eps or 1e-5)) ** (self.gamma / 2 - 1)

    def fingerprint(self) -> Array:
        return self.r + self.nu if np.ndim(self.nu) else self.r

    def cost_in_ufl(self, c: Any, g: Any, field: Callable[[Array], Any]) -> Any:
        formula = rules.Metabolic(eps=self.eps).formulas["cost"]
        return formula(c, *map(field, (self.gamma, self.nu, self.eps)))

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
        return self.nu * self._size(c) ** (self.gamma - 2)

    def curvature(self, c: Array) -> Array:
        return self.decay_rate(c) * self.elasticity(c)

    def at_gradient(self, g: Array) -> Array:
        return super().at_gradient(g) if self.eps else (g / self.nu) ** (1 / (self.gamma - 1))

    def log_conductivity(self, log_g: Array) -> tuple[Array, Array]:
        if self.eps:
            return super().log_conductivity(log_g)
        log_c = (log_g - np.log(self.nu)) / (self.gamma - 1)
        return self._with_background(log_c, 1 / (self.gamma - 1))

    def at_flux(self, flux2: Array) -> Array:
        unregularised = (flux2 / self.nu) ** (1 / (self.gamma + 1))
        if not self.eps and not np.any(self.r):
            return unregularised
        return self.frozen_flux_step(unregularised, flux2, np.inf, lagged=False)

    def towards_flux(self, c: Array, flux2: Array) -> Array:
        has_one_minimum = self.gamma == 1 or self.flux_exponent
        return self.at_flux(flux2) if has_one_minimum else super().towards_flux(c, flux2)
