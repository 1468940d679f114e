"""Time-stepping schemes for the gradient flow that need no global Newton iteration."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ...model.laws import TINY, Array
from ...model.laws.cost import Cost
from .. import energy
from ..protocols import POISSON_RTOL, FlowMedium, PoissonMedium, StepFailure


class Scheme(Protocol):
    """A time-stepping scheme. It is of first order, unless it has an attribute `order`."""

    def longest_step(self, c: Array) -> float: ...

    def step(
        self, c: Array, u: Array, dt: float, c_guess: Array, u_guess: Array
    ) -> tuple[Array, Array]:
        """The new c and u. Raises `StepFailure`."""


def metabolism(medium: PoissonMedium) -> Cost:
    return medium.law.metabolism(medium.smallest)


class FrozenFlux:
    """Update c under the old flux, then solve for u. It is first order, and cannot fail.

    It is used where c reaches zero in finite time, which makes Newton's method fail.
    """

    #: The lower bound on (c + r) / max(c) in Poisson solves, so that u is defined where c = 0.
    LEAK = 1e-12

    def __init__(self, medium: PoissonMedium) -> None:
        self.medium, self.law = medium, metabolism(medium)

    def longest_step(self, c: Array) -> float:
        return math.inf

    def step(
        self, c: Array, u: Array, dt: float, c_guess: Array, u_guess: Array
    ) -> tuple[Array, Array]:
        c = self.law.frozen_flux_step(c, self._flux2(c, u), dt)
        return c, self.medium.poisson(self.with_floor(self.medium, c), u)

    def _flux2(self, c: Array, u: Array) -> Array:
        return (c + self.law.r) ** 2 * self.medium.squared_gradient(u)

    @classmethod
    def with_floor(cls, medium: PoissonMedium, c: Array) -> Array:
        return np.maximum(c + medium.law.r, cls.LEAK * medium.largest(c))

    @classmethod
    def blocking(cls, medium: PoissonMedium, c: Array) -> Array:
        """The cells without any conductivity through which the sources force a flux."""
        is_dead = c + medium.law.r <= 0
        if not medium.total(is_dead) or medium.largest(c) <= 0:
            return is_dead
        conductivity = cls.with_floor(medium, c)
        try:
            u = medium.correct(conductivity, 0 * medium.lift, medium.load, POISSON_RTOL).du
        except StepFailure:
            return is_dead
        power = conductivity * medium.squared_gradient(u)
        return is_dead & (medium.volumes * power > 1e-6 * medium.integral(power))


class PredictedFlux(FrozenFlux):
    """The same under the flux of the guesses, which lets BDF2 make it of second order."""

    def step(
        self, c: Array, u: Array, dt: float, c_guess: Array, u_guess: Array
    ) -> tuple[Array, Array]:
        c = self.law.frozen_flux_step(c, self._flux2(c_guess, u_guess), dt, guess=c_guess)
        return c, self.medium.poisson(self.with_floor(self.medium, c), u_guess)


class Extrapolated(FrozenFlux):
    """Richardson's extrapolation of a linearly implicit step and two of half its length.

    It needs a scalar c under one load, and accurate linear solves.
    """

    order = 2
    medium: FlowMedium

    def step(
        self, c: Array, u: Array, dt: float, c_guess: Array, u_guess: Array
    ) -> tuple[Array, Array]:
        steps, end = self._linearised(c, u, dt, dt / 2), self.medium.load_time
        whole = next(steps)
        self.medium.set_time(end - dt / 2)
        half = next(steps)
        self.medium.set_time(end)
        ((halves, u),) = self._linearised(*half, dt / 2)
        c = halves * np.clip(halves / (whole[0] + TINY), 0.0, 1.5)
        return c, self.medium.poisson(self.with_floor(self.medium, c), u)

    def _linearised(self, c: Array, u: Array, *lengths: float) -> Iterator[tuple[Array, Array]]:
        medium, law = self.medium, self.law
        c = np.maximum(c, 1e-150)
        rate = energy.rate(medium, law, c, medium.squared_gradient(u))
        conductivity = self.with_floor(medium, c)
        # Dropping negative curvature keeps the matrix definite, and implicit decay keeps c > 0.
        stiffness = np.maximum(law.curvature(c), 0.0) + np.maximum(-rate / c, 0.0)
        for dt in lengths:
            a = 1 / dt + stiffness
            step = medium.correct(conductivity, u, medium.load, POISSON_RTOL, (a, rate))
            yield np.maximum(c + step.dc, 0.1 * c / (a * dt)), u + step.du
