"""Adaptive time steps by the digital filter H211b of Soderlind (2003)."""

from __future__ import annotations

import math
from dataclasses import dataclass

#: The controller aims at an error of 1, and a step is repeated if its error is above this. For
#: BDF2 the error enters to the power 2/3, so that is five times the tolerance.
REJECT_ABOVE = 3.0
#: The factor on dt after a failure that gives no error estimate.
CUT = 0.25


@dataclass
class StepController:
    """The controller, for a local error proportional to dt^2."""

    dt: float
    last_dt: float = 0.0
    last_error: float = 0.0

    def propose(self, remaining: float, longest: float) -> float:
        """Choose a step that ends exactly at `remaining`, or avoids a very short final step."""
        dt = min(self.dt, longest)
        return remaining if remaining <= dt else min(dt, remaining / 2)

    def accept(self, dt: float, error: float) -> None:
        error = max(error, 1e-10)
        if self.last_error:
            factor = (error * self.last_error) ** (-1 / 8) * (dt / self.last_dt) ** (-1 / 4)
        else:
            factor = error ** (-1 / 2)
        self.dt = dt * (1 + math.atan(factor - 1))
        self.last_dt, self.last_error = dt, error

    def reject(self, dt: float, error: float | None = None) -> None:
        self.dt = dt * (CUT if error is None else max(0.9 / math.sqrt(error), 0.1))
        if self.last_error:
            # The filter sees only accepted steps, and would otherwise raise dt again at once.
            self.last_error = max(self.last_error, 1.0)
