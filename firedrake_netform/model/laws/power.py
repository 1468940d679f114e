"""The p-Laplace equation's law."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from . import TINY, Array, CellLaw
from .metabolic import Metabolism


@dataclass(frozen=True, eq=False)
class PowerLaw(CellLaw):
    """c = |grad u|^(p - 2), for any p > 1.

    It is `Metabolism(p / (p - 2))` in closed form, which stays regular through p = 2.
    """

    p: Array

    def cost_in_ufl(self, c: Any, g: Any, field: Callable[[Array], Any]) -> Any:
        # At p = 2, gamma is infinite, so the cost is replaced by a term that enforces c = 1.
        linear = np.abs(self.p - 2) < 1e-8
        gamma, linear = field(self.p / np.where(linear, 1.0, self.p - 2)), field(linear)
        return (1 - linear) * abs(c) ** gamma / gamma + linear * (c - 1) * (g + (c - 1) / 2)

    def metabolism(self, smallest: Callable[[Array], float] = np.min) -> Metabolism:
        if (lowest := smallest(self.p)) <= 2:
            raise InputError(
                f"The flow needs p > 2, and here p is {lowest:g}: only then is gamma = p / (p - 2) "
                'above 1, and the p-Laplace solution its steady state. Use method="steady".'
            )
        return Metabolism(self.p / (self.p - 2))

    def exponent(self, log_g: Array = 0.0) -> Array:
        return self.p

    def fingerprint(self) -> Array:
        return self.p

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

    def g_at_flux(self, flux2: Array) -> Array:
        return flux2 ** (1 / (self.p - 1))

    def primal(self, g: Array) -> Array:
        return g ** (self.p / 2) / self.p

    def dual(self, flux2: Array) -> Array:
        q = self.p / (self.p - 1)
        return flux2 ** (q / 2) / q
