"""The backward differentiation formula of second order, with variable steps.

A BDF2 step is a shorter backward Euler step from an extrapolated value, so it needs no solver of
its own. See Hairer, Norsett and Wanner (1993), section III.5.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...model.laws import Array
from .step_size import StepController

#: The largest ratio of a step to the last. BDF2 is zero-stable below 1 + sqrt(2).
GROWTH = 2.0


@dataclass(frozen=True)
class Step:
    """A step of length `dt` after one of length `last`. Without that, it is backward Euler's."""

    dt: float
    last: float

    @property
    def effective_dt(self) -> float:
        """The length of the backward Euler step that stands for this one."""
        dt, last = self.dt, self.last
        return dt * (dt + last) / (2 * dt + last) if last else dt

    def error(self, distance: float, span: float) -> float:
        """The local error on the controller's scale, from the distance to the prediction.

        The distance is divided by the tolerance, and gives the third derivative. `span` is the
        length of the last two steps.
        """
        return (distance * self.effective_dt / (self.dt + span)) ** (2 / 3)


@dataclass(frozen=True, eq=False)
class DividedDifferences:
    """What the formula remembers of an unknown's last three values."""

    first: Array
    second: Array
    #: The length of the last two steps together.
    span: float = 0.0
    #: Whether `first` is the derivative before any step is taken, and not just zero.
    starts_known: bool = False

    @classmethod
    def unknown(cls, value: Array) -> DividedDifferences:
        return cls(np.zeros_like(value), np.zeros_like(value))

    def start(self, value: Array, step: Step) -> Array:
        """The value from which the backward Euler step starts."""
        return value + (step.dt - step.effective_dt) * self.first

    def predicted(self, value: Array, step: Step) -> Array:
        """On the parabola through the last three values, or for backward Euler on a line."""
        line = value + step.dt * self.first
        return line + step.dt * (step.dt + step.last) * self.second if step.last else line

    def after(self, change: Array, step: Step) -> DividedDifferences:
        """Once a step has changed the unknown by so much."""
        first, span = change / step.dt, step.dt + step.last
        second = (first - self.first) / span if step.last or self.starts_known else self.second
        return replace(self, first=first, second=second, span=span)


def longest_after(controller: StepController) -> float:
    # As a vein forms, the time scale falls faster than the controller's filter follows.
    error = controller.last_error
    return controller.last_dt * (1 / math.sqrt(error) if error > 1 else GROWTH)
