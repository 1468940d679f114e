"""The two ways in which a Newton step is checked before it is taken. A cell rule picks one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import bisect

from ...model.laws import Array
from ..iteration import stored
from .iterate import Iterate

#: A solver's rows so far.
History = Sequence[dict[str, Any]]

#: A step is rejected if its merit exceeds the maximum over this many accepted steps.
MERIT_WINDOW = 8
#: The allowed rise in the merit, relative to the power, which covers inexact linear solves.
MERIT_SLACK = 1e-6
#: The steps count as cycling if so many of them lower neither the energy nor the gap by this.
CYCLING_STEPS, PROGRESS = 6, 1e-2
#: The logarithm of the shortest step.
SHORTEST = -20.0


class MeritTest:
    """The non-monotone test of Grippo, Lampariello and Lucidi (1986)."""

    PLAIN_STATE = stored("merits")

    def __init__(self, merit: Callable[[Iterate], float]) -> None:
        self.merit = merit
        self.merits: list[float] = []

    def check(self, iterate: Iterate, history: History) -> Iterate | None:
        """The iterate, or None if it is rejected."""
        slack = MERIT_SLACK * iterate.medium.integral(np.abs(iterate.power))
        is_accepted = self.merit(iterate) <= max(self.merits, default=np.inf) + slack
        return self.record(iterate) if is_accepted else None

    def record(self, iterate: Iterate) -> Iterate:
        """Take an iterate without a test."""
        self.merits = [*self.merits, self.merit(iterate)][-MERIT_WINDOW:]
        return iterate

    def forget(self) -> None:
        """After a change of units, the earlier merits no longer compare."""
        self.merits = []


class LineSearch:
    """Takes full steps until they cycle, and from then on minimises the energy along each.

    `conductivity` gives the regularised c under a squared gradient.
    """

    PLAIN_STATE = stored(searches="is_active")

    def __init__(self, conductivity: Callable[[Array], Array]) -> None:
        self.conductivity, self.is_active = conductivity, False

    def check(self, iterate: Iterate, history: History) -> Iterate:
        if self.is_active:
            u = iterate.solved_u - (1 - self._step_length(iterate)) * iterate.du
            return iterate.with_pressure(np.clip(u, *iterate.data.limits))
        if len(history) > CYCLING_STEPS:
            measures = np.array([(row["p_energy"], row["gap"]) for row in history])
            earlier, recent = (part.min(axis=0) for part in np.split(measures, [-CYCLING_STEPS]))
            self.is_active = not (recent < earlier - PROGRESS * np.abs(earlier)).any()
        return iterate

    def record(self, iterate: Iterate) -> Iterate:
        return iterate

    def forget(self) -> None:
        """It holds nothing that has a unit."""

    def _step_length(self, iterate: Iterate) -> float:
        """The t up to 1 at which the energy is least, under the nodal force of the full step."""
        medium, data, du = iterate.medium, iterate.data, iterate.du
        start = iterate.solved_u - du
        g, mixed, squared = medium.gradient_products(start, du)
        work = medium.total((data.load + iterate.force - data.reaction(start)) * du)
        curvature = iterate.reaction_work(du)

        def derivative(log_t: float) -> float:
            along = mixed + (t := np.exp(log_t)) * squared
            c = self.conductivity(np.abs(g + t * (mixed + along)))
            return float(np.nan_to_num(medium.integral(c * along) + t * curvature - work))

        if not derivative(SHORTEST) < 0 < derivative(0.0):
            return 1.0
        return float(np.exp(bisect(derivative, SHORTEST, 0.0, xtol=0.01)))
