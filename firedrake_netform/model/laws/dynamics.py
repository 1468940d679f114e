"""How c changes in time, which is all that the flow knows of a model."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from . import Array, CellLaw

#: The penalty factor on the Jacobian's diagonal where the lower bound on c is active.
HOLD = 1e4
#: A smaller c stands for zero. Formulas are evaluated here instead, where they have derivatives.
LEAST_C = 1e-150
#: A larger c has blown up. Its square would soon overflow.
LARGEST_C = 1e100
#: Newton's method for one cell takes at most so many steps, each of which keeps this share of c.
MOST_CELL_STEPS, LEAST_SHARE = 20, 1e-2


class Dynamics(CellLaw):
    """A subclass defines the `rate` dc/dt and its two `derivatives`, and all else follows.

    Throughout, `diffusion` is the value of -D^2 laplace(c), which the rate has times the
    `mobility`. The defaults suit a scalar c without an energy or a steady law.
    """

    #: Whether there is a `cost`, and with it an energy that never rises.
    has_energy = False
    time_dependent = False

    @abstractmethod
    def rate(self, c: Array, g: Array, t: float = 0.0, diffusion: Array = 0.0) -> Array:
        """dc/dt."""

    @abstractmethod
    def derivatives(
        self, c: Array, g: Array, t: float = 0.0, diffusion: Array = 0.0
    ) -> tuple[Array, Array]:
        """Those of the rate by c and by g. Where c has components, the first is the largest."""

    def cost(self, c: Array) -> Array:
        """m(c)."""
        raise NotImplementedError

    def mobility(self, c: Array) -> Array:
        return 1.0

    @property
    def is_convex(self) -> bool:
        return False

    @property
    def is_superlinear(self) -> bool:
        return False

    @property
    def concavity(self) -> float:
        """About the rate at which patterns form, by default that of decay at c = 1."""
        return float(np.max(np.abs(self.derivatives(np.ones(1), np.zeros(1))[0]), initial=0.0))

    def log_conductivity(self, log_g: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def primal(self, g: Array) -> Array:
        raise NotImplementedError

    def metabolism(self, smallest: Callable[[Array], float] = np.min) -> Self:
        return self

    def conductivity(self, c: Array) -> Array:
        """The conductivity without r, if the flow's unknown is something else."""
        return c

    def conductivity_derivative(self, c: Array) -> Array:
        """Its matrix of derivatives by that unknown, or None if the two are the same."""
        return None

    def scale(self, c: Array) -> Array:
        """What an error in c is relative to."""
        return c + self.r

    def magnitude(self, c: Array) -> Array:
        return c

    def floored(self, c: Array, floor: float) -> Array:
        return np.maximum(c, floor)

    def continued(self, c: Array, extrapolated: Array) -> Array:
        """Where a step of BDF2 starts. A rate that vanishes with c could not revive a zero."""
        return np.maximum(extrapolated, c / 4)

    def is_far(self, c: Array, other: Array) -> Array:
        """Where `other` is too far from c for a linearisation at c to be trusted."""
        return (other < c / 2) | (other > 2 * c)

    def growth(self, c: Array, g: Array, t: float, diffusion: Array) -> Array:
        """A backward Euler step longer than the inverse of this would have no unique c."""
        by_c = self.derivatives(c, g, t, diffusion)[0]
        # A rate that grows less than in proportion to c has a unique step of any length.
        return np.where(by_c * c < 0.99 * self.rate(c, g, t, diffusion), 0.0, by_c)

    def linearised(
        self, c: Array, g: Array, t: float, diffusion: Array, inertia: float, least: float
    ) -> tuple[Array, Array]:
        """The derivatives of inertia c - rate: by c, but at least `least`, and minus that by g."""
        by_c, by_g = self.derivatives(c, g, t, diffusion)
        a = np.maximum(inertia - by_c, least)
        # If c falls as g rises, the flux must still rise, or the Schur complement is indefinite.
        return a, np.maximum(by_g, -0.4 * a * (c + self.r) / (g + LEAST_C))

    def at_obstacle(
        self, c: Array, defect: Array, floor: float, rate: Array
    ) -> tuple[Array, Array]:
        """The residual under the bound c >= floor, and the penalty to add to the Jacobian.

        `rate` is the derivative of the residual `defect`, without the term from the cost.
        """
        active = (c < 2 * floor) & (defect > 0)
        return np.where(active, 0.0, defect), HOLD * rate * active

    def cell_step(
        self, c: Array, g: Array, t: float, dt: float, guess: Array, own: Array, inflow: Array
    ) -> Array:
        """Backward Euler in each cell under a given gradient and the diffusion own c - inflow."""

        def rate(new: Array) -> tuple[Array, Array]:
            state = new, g, t, own * new - inflow
            return self.rate(*state), self.derivatives(*state)[0] - own * self.mobility(new)

        return _backward_euler(rate, c, dt, guess)

    def frozen_flux_step(
        self,
        c: Array,
        flux2: Array,
        dt: float,
        lagged: bool = True,
        guess: Array = None,
        t: float = 0.0,
    ) -> Array:
        """Backward Euler in each cell under a given flux."""

        def rate(new: Array) -> tuple[Array, Array]:
            g = flux2 / (new + self.r) / (new + self.r)
            by_c, by_g = self.derivatives(new, g, t)
            return self.rate(new, g, t), by_c - 2 * g * by_g / (new + self.r)

        return _backward_euler(rate, c, dt, c if guess is None else guess)

    def trouble(self, c: Array, g: Array, t: float) -> str:
        """Why the flow cannot go on from this state, if the law is at fault. All ranks call it."""
        return ""


def _backward_euler(
    rate: Callable[[Array], tuple[Array, Array]], old: Array, dt: float, guess: Array
) -> Array:
    """Newton's method for a positive c, given the rate and its derivative by c."""
    c = np.maximum(guess, LEAST_C)
    for _ in range(MOST_CELL_STEPS):
        value, derivative = rate(c)
        change = (old + dt * value - c) / np.maximum(1 - dt * derivative, 0.2)
        c, before = np.maximum(c + change, np.maximum(LEAST_SHARE * c, LEAST_C)), c
        if not (np.abs(c - before) > 1e-8 * c).any():
            break
    return c
