"""Whether the steady iteration accepts a step, goes on, stops, or gives up."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..model.law import TINY, Array
from .above_two import AboveTwo
from .below_two import BelowTwo
from .iteration import GAP_TOLERANCE, STEP_TOLERANCE, Stalled
from .placement import REACH, misplaced
from .trial import Trial

#: Ends a solve that would never settle. Those that do take a tenth of this.
MOST_STEPS = 400
#: A step is bad if its merit is above that of so many last ones. Good steps raise it for a while.
MERIT_WINDOW = 8
#: As a share of the power, so that an inexact linear solve does not get a good step rejected.
MERIT_SLACK = 1e-6
#: u wanders if its change has not halved in so many steps: more than c needs to reach its floor.
PATIENCE = 80
#: So many steps in which neither u nor the gap moves show that more would be the same.
STILL_STEPS = 10
#: A gap that rests below this is due to a raised floor, and the strongest cells are right.
SMALL_GAP = 1e-5
#: Peeling takes over after so many steps. Some solves that need none take nearly as many.
LAST_RESORT = 400
#: Above degree 1 the next change must be below this, unless so many small ones have not halved it.
POLISHED, POLISHING_STEPS = 1e-11, 4


class Verdict:
    def __init__(self, above: AboveTwo, below: BelowTwo) -> None:
        self.medium, self.above, self.below = above.medium, above, below
        self.merits: list[float] = []
        self.undetermined = 0

    def accepts(self, trial: Trial, regardless: bool) -> bool:
        """Whether a step is a good one. If so, later steps are measured against it."""
        merit = self._merit(trial)
        slack = MERIT_SLACK * self.medium.integral(np.abs(trial.power))
        if not (regardless or merit <= max(self.merits, default=np.inf) + slack):
            return False
        self.merits = [*self.merits, merit][-MERIT_WINDOW:]
        return True

    def _merit(self, trial: Trial) -> float:
        """The energy that grows only mildly far from the solution."""
        if self.below.everywhere:
            return trial.primal
        return trial.primal + trial.dual if self.below.anywhere else trial.dual

    def is_settled(self, trial: Trial) -> bool:
        return trial.gap < GAP_TOLERANCE and trial.change < STEP_TOLERANCE and trial.is_balanced()

    def is_polished(self, trial: Trial, history: list[dict[str, Any]]) -> bool:
        """Whether further steps would add up to less than a higher degree can resolve."""
        changes = [row["change"] for row in history[-POLISHING_STEPS:]]
        at_rounding_error = len(changes) == POLISHING_STEPS and max(changes) < STEP_TOLERANCE
        at_rounding_error &= trial.change > changes[0] / 2
        is_last = trial.change**2 <= POLISHED * changes[-1]
        return self.medium.degree == 1 or is_last or at_rounding_error

    def is_resolved(self, c: Array, trial: Trial) -> bool:
        """Whether u is final even where the new c is too small to matter to the energy."""
        medium = self.medium
        sloping = np.sqrt(trial.g) * medium.length > STEP_TOLERANCE * medium.spread(trial.u)
        weights = medium.node_sums(c + medium.law.r)
        if medium.absorbs:
            per_cell = medium.node_sums(medium.stiffness) / (
                medium.node_sums(np.ones_like(c)) + TINY
            )
            weights += trial.absorbing * medium.absorption / (per_cell + TINY)

        def nodes_ruled_by(cells: Array) -> int:
            return int(medium.total(medium.node_sums(c * cells) > weights / 2))

        lagging, on_floor = self.above.lagging(c, trial.g) & sloping, self.above.on_floor(c)
        self.undetermined = nodes_ruled_by(lagging & on_floor)
        return nodes_ruled_by(lagging & ~on_floor) == 0

    def is_placed(self, u: Array, log_load_factor: float, log_unit: float = 0.0) -> bool:
        """Whether each node is at its own best value. Call it after `is_resolved`."""
        # On a fine mesh, a fill-in of the floored cells would pass the usual check.
        reach = STEP_TOLERANCE if self.undetermined else REACH
        self.undetermined = misplaced(self.medium, u, log_load_factor, reach, log_unit)
        return self.undetermined == 0

    def has_stood_still(self, history: list[dict[str, Any]]) -> bool:
        """Whether u no longer moves, while a small gap no longer falls."""
        rows = history[-STILL_STEPS:]
        gaps = [row["gap"] for row in rows]
        stagnant = GAP_TOLERANCE <= min(gaps) <= max(gaps) <= min(1.01 * min(gaps), SMALL_GAP)
        still = all(row["change"] < STEP_TOLERANCE for row in rows)
        return len(rows) == STILL_STEPS and stagnant and still

    def is_stuck(self, history: list[dict[str, Any]]) -> bool:
        return len(history) >= LAST_RESORT or self.has_stood_still(history)

    def is_wandering(self, history: list[dict[str, Any]]) -> bool:
        """Said at every fourth step only, so that each remedy has time to work."""
        changes = [row["change"] for row in history]
        earlier, lately = changes[:-PATIENCE], changes[-PATIENCE:]
        return bool(earlier) and len(changes) % 4 == 0 and min(lately) > min(earlier) / 2

    def require_hope(self, history: list[dict[str, Any]]) -> None:
        if len(history) > MOST_STEPS:
            raise Stalled(
                f"After {MOST_STEPS} steps the gap is {history[-1]['gap']:.1e}, "
                f"and u still changes by {history[-1]['change']:.1e} of its range"
            )
