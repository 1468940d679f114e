"""The flow at second order, by the backward differentiation formula with variable steps.

A BDF2 step is a shorter backward Euler step from an extrapolated c, so it needs no solver of its
own. See Hairer, Norsett and Wanner (1993), section III.5.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.laws import Array
from .flow import Flow
from .step_size import StepController

#: The largest ratio of a step to the last. BDF2 is zero-stable below 1 + sqrt(2).
GROWTH = 2.0
#: After this many failures the step is backward Euler's, which cannot raise the energy.
MOST_TRIES = 2


@dataclass(frozen=True)
class Step:
    """A step of length `dt` after one of length `last`. Without that, it is backward Euler's.

    A quantity's `rate` and `bend` are the first and the second divided difference of its last
    values.
    """

    dt: float
    last: float

    @property
    def length(self) -> float:
        """That of the backward Euler step which stands for this one."""
        dt, last = self.dt, self.last
        return dt * (dt + last) / (2 * dt + last) if last else dt

    def start(self, value: Array, rate: Array) -> Array:
        """The value from which that step starts."""
        return value + (self.dt - self.length) * rate

    def predicted(self, value: Array, rate: Array, bend: Array) -> Array:
        """On the parabola through the last three values."""
        weight = self.dt * (self.dt + self.last) if self.last else 0.0
        return value + self.dt * rate + weight * bend

    def bend(self, rate: Array, new_rate: Array) -> Array:
        return (new_rate - rate) / (self.dt + self.last)

    def error(self, distance: float, span: float) -> float:
        """The local error on the controller's scale, from the distance to the prediction.

        That is in tolerances, and gives the third derivative. `span` is the length of the last two
        steps.
        """
        return (distance * self.length / (self.dt + span)) ** (2 / 3)


def longest_after(controller: StepController) -> float:
    # As a vein forms, the time scale falls faster than the controller's filter follows.
    error = controller.last_error
    return controller.last_dt * (1 / math.sqrt(error) if error > 1 else GROWTH)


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
        if not self._last_dt:
            return super()._euler_step(dt)
        step = Step(dt, self._last_dt)
        return self.law.floored(step.start(self.c, self.c_rate), 0.0), step.length

    def _extrapolated(self, dt: float) -> tuple[Array, Array]:
        step = Step(dt, self._last_dt)
        c = step.predicted(self.c, self.c_rate, self.c_bend)
        return c, step.predicted(self.u, self.u_rate, self.u_bend)

    def _error(self, distance: float, dt: float) -> float:
        if not self._last_dt:
            return super()._error(distance, dt)
        step = Step(dt, self._last_dt)
        return step.error(distance / self.tolerance, self._trusted(self.span, dt))

    def _set_rates(self, c_rate: Array, u_rate: Array, dt: float) -> None:
        step = Step(dt, self.controller.last_dt)
        self.span, self.c_bend = dt + step.last, step.bend(self.c_rate, c_rate)
        if step.last:  # at the start, only the rate of c is known
            self.u_bend = step.bend(self.u_rate, u_rate)
        super()._set_rates(c_rate, u_rate, dt)


class SemiImplicitBDF2(BDF2):
    """For `PredictedFlux`, as in Ascher, Ruuth and Wetton (1995). A step is one Poisson solve."""

    def _guesses(self, dt: float, c: Array, u: Array) -> tuple[Array, Array]:
        if not self._last_dt:
            return self.c, self.u
        # A flux from the parabola would be unstable, and a guess of zero would end a cell for good.
        c, u = Flow._extrapolated(self, dt)
        return np.maximum(c, self.c / 4), u
