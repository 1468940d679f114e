"""Time-stepping schemes for the gradient flow that need no global Newton iteration."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Protocol

import numpy as np

from ...model.laws import TINY, Array
from ...model.laws.cost import Cost
from ...model.laws.dynamics import LEAST_C, Dynamics
from .. import poisson
from ..data import Data
from ..protocols import CellEquation, DescentMedium, FlowMedium

#: Gives the centred data at a fraction of the step. Those at its end are `data_at(1)`.
DataAt = Callable[[float], Data]


class Scheme(Protocol):
    """A time-stepping scheme. It is of first order, unless it has an attribute `order`."""

    def longest_step(self, c: Array, u: Array, t: float) -> float: ...

    def step(
        self, c: Array, u: Array, dt: float, c_guess: Array, u_guess: Array, data_at: DataAt
    ) -> tuple[Array, Array]:
        """The new c and u. Raises `StepFailure`."""


def metabolism(medium: DescentMedium) -> Dynamics:
    return medium.law.metabolism(medium.smallest)


class FrozenFlux:
    """Update c under the old flux, then solve for u. It is first order, for any step length.

    It is used where c reaches zero in finite time, which makes Newton's method fail.
    """

    def __init__(self, medium: DescentMedium) -> None:
        self.medium, self.law = medium, metabolism(medium)

    def longest_step(self, c: Array, u: Array, t: float) -> float:
        """A trace of c that grows exponentially is too small to show in the error estimate."""
        if isinstance(law := self.law, Cost):
            return math.inf
        g = self.medium.squared_gradient(u)
        growth = np.minimum(law.growth(c, g, t, 0.0), law.rate(c, g, t) / (c + LEAST_C))
        return 1 / fastest if (fastest := self.medium.largest(growth)) > 0 else math.inf

    def step(
        self, c: Array, u: Array, dt: float, c_guess: Array, u_guess: Array, data_at: DataAt
    ) -> tuple[Array, Array]:
        c = self.law.frozen_flux_step(c, self._flux2(c, u), dt, t=data_at(1).t)
        return c, self._pressure(data_at(1), c, u)

    def _flux2(self, c: Array, u: Array) -> Array:
        return (c + self.law.r) ** 2 * self.medium.squared_gradient(u)

    def _pressure(self, data: Data, c: Array, guess: Array) -> Array:
        return poisson.pressure(self.medium, data, poisson.with_floor(self.medium, c), guess)


class PredictedFlux(FrozenFlux):
    """The same under the flux of the guesses, which lets BDF2 make it of second order."""

    def step(
        self, c: Array, u: Array, dt: float, c_guess: Array, u_guess: Array, data_at: DataAt
    ) -> tuple[Array, Array]:
        flux2 = self._flux2(c_guess, u_guess)
        c = self.law.frozen_flux_step(c, flux2, dt, guess=c_guess, t=data_at(1).t)
        return c, self._pressure(data_at(1), c, u_guess)


class Extrapolated(FrozenFlux):
    """Richardson's extrapolation of a linearly implicit step and two of half its length.

    It extrapolates log c, and by a limited factor, so that c stays positive. It needs a scalar c
    without diffusion under one load, and accurate linear solves.
    """

    order = 2
    medium: FlowMedium

    def step(
        self, c: Array, u: Array, dt: float, c_guess: Array, u_guess: Array, data_at: DataAt
    ) -> tuple[Array, Array]:
        end, middle, from_start = data_at(1), data_at(1 / 2), self._linearised(c, u)
        whole, _ = from_start(dt, end)
        halves, u = self._linearised(*from_start(dt / 2, middle))(dt / 2, end)
        c = halves * np.clip(halves / (whole + TINY), 0.0, 1.5)
        return c, self._pressure(end, c, u)

    def _linearised(self, c: Array, u: Array) -> Callable[[float, Data], tuple[Array, Array]]:
        """The linearly implicit step from c and u, as a function of its length and its data."""
        medium, law = self.medium, self.law
        c, g = np.maximum(c, LEAST_C), medium.squared_gradient(u)
        conductivity = poisson.with_floor(medium, c)
        at_time = cache(lambda t: (law.rate(c, g, t), *law.derivatives(c, g, t)))

        def step(dt: float, data: Data) -> tuple[Array, Array]:
            rate, by_c, by_g = at_time(data.t * law.time_dependent)
            # Leaving growth explicit keeps the matrix definite. A step that would all but empty a
            # cell treats its whole loss implicitly, as Patankar's does, which keeps c > 0.
            a = 1 / dt + np.maximum(-by_c, 0.0)
            a, rtol = np.maximum(a, a / 10 - rate / c), poisson.POISSON_RTOL
            load, by_g, known = data.load, np.maximum(by_g, 0.0), data.with_dirichlet_values(u) - u
            if medium.largest(np.abs(known)):  # this part of du goes to the right side
                rate = rate + 2 * by_g * medium.gradient_products(u, known)[1]
                load = medium.imbalance(conductivity, u + known, load)
                load = load - medium.imbalance(conductivity, u, 0.0)
            equation = CellEquation(a, rate, by_g)
            change = medium.correct(conductivity, u, load, rtol, equation, data.reaction)
            return np.maximum(c + change.dc, 0.1 * c / (a * dt)), u + known + change.du

        return step
