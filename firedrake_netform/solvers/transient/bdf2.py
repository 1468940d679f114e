"""The flow at second order, by the backward differentiation formula with variable steps.

A BDF2 step is a shorter backward Euler step from an extrapolated c, so it needs no solver of its
own. See Hairer, Norsett and Wanner (1993), section III.5.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...model.laws import Array
from ..medium import FlowMedium
from .flow import Flow
from .schemes import Extrapolated, PredictedFlux
from .step_size import StepController

#: The largest ratio of a step to the last. BDF2 is zero-stable below 1 + sqrt(2).
GROWTH = 2.0
#: After this many failures the step is backward Euler's, which cannot raise the energy.
MOST_TRIES = 2


def euler_length(dt: float, last: float) -> float:
    """The backward Euler step that stands for a step `dt` after one of length `last`."""
    return dt * (dt + last) / (2 * dt + last)


def longest_after(controller: StepController) -> float:
    # As a vein forms, the time scale falls faster than the controller's filter follows.
    error = controller.last_error
    return controller.last_dt * (1 / math.sqrt(error) if error > 1 else GROWTH)


def local_error(distance: float, dt: float, length: float, span: float) -> float:
    """The error on the controller's scale, from the distance to the parabola in tolerances.

    That distance gives the third derivative. `span` is the length of the last two steps.
    """
    return (distance * length / (dt + span)) ** (2 / 3)


class BDF2(Flow):
    """`c_bend` and `u_bend` are the second divided differences of the last three states."""

    CELL_STATE = (*Flow.CELL_STATE, "c_bend")
    NODE_STATE = (*Flow.NODE_STATE, "u_bend")
    PLAIN_STATE = (*Flow.PLAIN_STATE, "span")

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.order, self.c_bend, self.u_bend = 2, self.c_rate, self.u_rate
        #: The length of the last two steps together.
        self.span = 0.0

    @property
    def _last_dt(self) -> float:
        """The last step, or zero if this one is to be of first order."""
        return self.controller.last_dt if self.failures < MOST_TRIES else 0.0

    def _longest_step(self) -> float:
        length, last = super()._longest_step(), self._last_dt
        if not last:
            return length
        return min(longest_after(self.controller), length - last / 2 + math.hypot(length, last / 2))

    def _euler_step(self, dt: float) -> tuple[Array, float]:
        if not (last := self._last_dt):
            return super()._euler_step(dt)
        length = euler_length(dt, last)
        return self.law.floored(self.c + (dt - length) * self.c_rate, 0.0), length

    def _extrapolated(self, dt: float) -> tuple[Array, Array]:
        c, u = super()._extrapolated(dt)
        weight = dt * (dt + self._last_dt) if self._last_dt else 0.0
        return c + weight * self.c_bend, u + weight * self.u_bend

    def _error(self, distance: float, dt: float, length: float) -> float:
        if not self._last_dt:
            return super()._error(distance, dt, length)
        return local_error(distance / self.tolerance, dt, length, self._trusted(self.span, dt))

    def _set_rates(self, c_rate: Array, u_rate: Array, dt: float) -> None:
        self.span = dt + self.controller.last_dt
        self.c_bend = (c_rate - self.c_rate) / self.span
        if self.controller.last_dt:  # at the start, only the rate of c is known
            self.u_bend = (u_rate - self.u_rate) / self.span
        super()._set_rates(c_rate, u_rate, dt)


class SemiImplicitBDF2(BDF2):
    """For `PredictedFlux`, as in Ascher, Ruuth and Wetton (1995). A step is one Poisson solve."""

    def _guesses(self, dt: float, c: Array, u: Array) -> tuple[Array, Array]:
        if not self._last_dt:
            return self.c, self.u
        # A flux from the parabola would be unstable, and a guess of zero would end a cell for good.
        c, u = Flow._extrapolated(self, dt)
        return np.maximum(c, self.c / 4), u


def without_newton(medium: FlowMedium, *data: Any) -> Flow:
    """The flow at second order where c reaches zero, which Newton's method cannot follow."""
    if medium.is_local:
        return Flow(medium, Extrapolated(medium), *data)
    return SemiImplicitBDF2(medium, PredictedFlux(medium), *data)
