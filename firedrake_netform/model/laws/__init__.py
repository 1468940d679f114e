"""Constitutive laws: how the steady conductivity c depends on the gradient.

`CellLaw` is the interface. `power` is the law of the p-Laplace equation. A network has `dynamics`,
which may follow from a `cost`: `metabolic` and `tensor` are the paper's, and `vector` Hu and Cai's.
`stated` converts one of `nf.laws`, by `tracing` its `formula`, which may differ by `regions`.

All act on arrays with one entry for each cell or edge, in which `g` is the mean of |grad u|^2, and
`flux2` = (c + r)^2 g is the mean of the squared flux.
"""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Protocol, Self

import numpy as np

from ...errors import InputError
from .roots import TINY as TINY
from .roots import Array as Array
from .roots import positive_root

#: A law counts as singular a little beyond p = 2, where the power 2 / (p - 2) of c overflows.
SINGULAR_EXPONENT = 2.01


class CellLaw(Protocol):
    """A subclass defines `log_conductivity` and `primal`.

    The other members follow from these two, for r = 0. Override them where a closed form is known.
    """

    #: The background conductivity.
    r: Array = 0.0
    #: Whether it is known that in each cell c either rises with g throughout, or falls.
    has_monotone_c: bool = True
    #: Whether `dual` is accurate to rounding error.
    has_exact_dual: bool = True
    #: What is added to the message if a solve runs out of steps.
    advice: str = ""

    @property
    def is_convex(self) -> bool:
        """Whether the energy is convex in c, so that every steady state is a least one."""
        return True

    @property
    def is_superlinear(self) -> bool:
        """Whether the cost of c outgrows c itself, so that every gradient has its steady c."""
        return True

    @property
    def reaches_zero(self) -> bool:
        """Whether the flow takes c to zero in a finite time."""
        return False

    @abstractmethod
    def log_conductivity(self, log_g: Array) -> tuple[Array, Array]:
        """log(c + r) and its derivative by log g. Logarithms stay in range at any p."""

    @abstractmethod
    def primal(self, g: Array) -> Array:
        """The convex energy density, whose derivative by g is (c + r) / 2."""

    def exponent(self, log_g: Array = 0.0) -> Array:
        """The local exponent: the p of the power law that is tangent to this law at g."""
        return 2 + 2 * self.log_conductivity(log_g)[1]

    def least_exponent(self) -> Array:
        """By cell, a lower bound on the local exponent, which tells whether it is ever below 2."""
        return self.exponent()

    @property
    def homogeneity(self) -> float | None:
        """p for a power law with constant p, for which u can be rescaled. Otherwise None."""
        log_c, derivative = self.log_conductivity(np.zeros(1))
        return None if np.ndim(derivative) or log_c.any() else 2 + 2 * derivative

    @property
    def is_singular(self) -> Array:
        """The cells in which c does not vanish with the gradient, as for p <= 2."""
        return self.exponent(np.log(TINY)) < SINGULAR_EXPONENT

    def at_gradient(self, g: Array) -> Array:
        """The steady c under a given gradient."""
        return np.exp(self.log_conductivity(np.log(g + TINY))[0])

    def at_flux(self, flux2: Array) -> Array:
        """The steady c under a given flux."""
        return self.at_gradient(self.g_at_flux(flux2))

    def g_at_flux(self, flux2: Array) -> Array:
        """The inverse of the law: the g that drives a given flux."""
        return self._g_at(flux2, 2, 1)

    def flux_range(self) -> tuple[Array, Array]:
        """The limits of the flux as the gradient tends to zero (the yield stress) and infinity."""
        return 0.0, np.inf

    def least_power(self, g: Array) -> Array:
        """Under a law with a threshold nothing may flow. The gap is then relative to this."""
        return 0.0

    def measured_range(self) -> tuple[Array, Array]:
        """The least and the largest gradient in the table that the law comes from, or else NaN."""
        return np.nan, np.nan

    def dual(self, flux2: Array) -> Array:
        """The convex conjugate of `primal`."""
        g = self.g_at_flux(flux2)
        return np.sqrt(g * flux2) - self.primal(g)

    def slope(self, c: Array) -> Array:
        """The g at which c is steady, which is m'(c), in cells where the law is not singular."""
        return self._g_at(c, 1, 0)

    def elasticity(self, c: Array) -> Array:
        """The derivative of log(slope) by log(c)."""
        return 1 / self.log_conductivity(np.log(self.slope(c)))[1]

    def _g_at(self, value: Array, power_of_c: int, power_of_g: int) -> Array:
        """The g at which a product of powers of c and g has a given value."""

        def residual(g: Array) -> tuple[Array, Array]:
            log_c, derivative = self.log_conductivity(np.log(g))
            log_product = power_of_c * log_c + power_of_g * np.log(g)
            return log_product - np.log(value + TINY), power_of_c * derivative + power_of_g

        return positive_root(residual, np.ones_like(value))

    def extremes(self, c: Array) -> tuple[Array, Array]:
        """The least and the largest eigenvalue of c."""
        return c, c

    def mapped(self, change: Callable[[np.ndarray], Array]) -> Self:
        """A copy, with `change` applied to each parameter that varies from cell to cell."""
        law = copy.copy(self)
        varying = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray) and v.ndim}
        vars(law).update({name: change(values) for name, values in varying.items()})
        return law

    def in_cells(self, cells: Array) -> Self:
        """The law in a selection of the cells."""
        return self.mapped(lambda values: values[cells])

    def fingerprint(self) -> Array:
        """By cell, a number that changes with what varies from cell to cell."""
        return self.r

    def cost_in_ufl(self, c: Any, g: Any, field: Callable[[Array], Any]) -> Any:
        """The cost m(c) of the mixed form. `field` turns a parameter into a UFL coefficient."""
        raise InputError(f"{type(self).__name__} states no cost of c, so it has no mixed form.")

    def metabolism(self, smallest: Callable[[Array], float] = np.min) -> Any:
        """The `Dynamics` whose steady state is this law. `smallest` spans all ranks."""
        raise InputError('This law has no gradient flow. Use method="steady", or nf.evolve.')
