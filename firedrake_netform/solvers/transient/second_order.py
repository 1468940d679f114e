"""The gradient flow by the steps of `bdf2`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...model.laws import Array
from .bdf2 import Step, longest_after
from .flow import Flow

#: After this many failures the step is backward Euler's, which cannot raise the energy.
MOST_TRIES = 2


class BDF2(Flow):
    """Its scheme takes the backward Euler step that stands for each of its own."""

    CELL_STATE = Flow.CELL_STATE | {"c_bend": "c_differences.second"}
    NODE_STATE = Flow.NODE_STATE | {"u_bend": "u_differences.second"}
    PLAIN_STATE = Flow.PLAIN_STATE | {"span": "c_differences.span"}

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.order = 2  # `allowance` stays that of backward Euler, for the steps of first order

    def _last_step(self) -> float:
        return self.controller.last_dt if self.failures < MOST_TRIES else 0.0

    def _longest_step(self) -> float:
        length, last = super()._longest_step(), self._last_step()
        if not last:
            return length
        return min(longest_after(self.controller), length - last / 2 + math.hypot(length, last / 2))


class SemiImplicitBDF2(BDF2):
    """For `PredictedFlux`, as in Ascher, Ruuth and Wetton (1995). A step is one Poisson solve."""

    def _guesses(self, step: Step, c: Array, u: Array) -> tuple[Array, Array]:
        if not step.last:
            return self.c, self.u
        # A flux from the parabola would be unstable, and a guess of zero would end a cell for good.
        c, u = self._predicted(Step(step.dt, 0.0))
        return np.maximum(c, self.c / 4), u
