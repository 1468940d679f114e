"""The steady iteration's stopping criteria, and its test for accepting a step.

Acceptance is non-monotone, as in Grippo, Lampariello and Lucidi (1986).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...model.laws import TINY, Array
from ..iteration import GAP_TOLERANCE, STEP_TOLERANCE, Stalled
from ..optimality import REACH, suboptimal_nodes
from .iterate import Iterate
from .rules.degenerate import DegenerateRule
from .rules.singular import SingularRule

#: The iteration limit. A convergent solve usually takes a tenth as many steps.
MOST_STEPS = 400
#: A step is rejected if its merit exceeds the maximum over this many accepted steps.
MERIT_WINDOW = 8
#: The allowed rise in the merit, relative to the power, which covers inexact linear solves.
MERIT_SLACK = 1e-6
#: u stagnates if its update has not halved in this many steps. c reaches its lower bound in fewer.
PATIENCE = 80
#: The iteration has stalled after this many steps in which neither u nor the gap changes.
STILL_STEPS = 10
#: A gap that stalls below this is due to the lower bound on c. The largest forces are accurate.
SMALL_GAP = 1e-5
#: Peeling takes over after this many steps. Some solves converge without it in nearly as many.
LAST_RESORT = 400
#: Above degree 1, the predicted update must be below this, or fail to halve in this many steps.
POLISHED, POLISHING_STEPS = 1e-11, 4
#: On a graph, the relative tolerance for each edge's c, and the further steps that it may take.
CELL_TOLERANCE, MOST_WEAK_UPDATES = 1e-6, 10


class StoppingTest:
    def __init__(self, degenerate: DegenerateRule, singular: SingularRule) -> None:
        self.medium, self.degenerate, self.singular = degenerate.medium, degenerate, singular
        self.merits: list[float] = []
        self.undetermined = self.weak_updates = 0

    def accepts(self, iterate: Iterate, regardless: bool) -> bool:
        """Test a step against the recent merit values, and record its merit if it is accepted."""
        if self.medium.bounds is not None or not self.medium.law.has_monotone_c:
            return True
        merit = self._merit(iterate)
        slack = MERIT_SLACK * self.medium.integral(np.abs(iterate.power))
        if not (regardless or merit <= max(self.merits, default=np.inf) + slack):
            return False
        self.merits = [*self.merits, merit][-MERIT_WINDOW:]
        return True

    def _merit(self, iterate: Iterate) -> float:
        """The merit function is the energy that grows slowly far from the solution."""
        if self.singular.everywhere:
            return iterate.primal
        return iterate.primal + iterate.dual if self.singular.anywhere else iterate.dual

    def meets_tolerances(self, iterate: Iterate) -> bool:
        """Whether the duality gap, the last update and the residual are all within tolerance."""
        return (
            iterate.gap < GAP_TOLERANCE
            and iterate.change < STEP_TOLERANCE
            and iterate.is_balanced()
        )

    def is_at_rounding_level(self, iterate: Iterate, history: list[dict[str, Any]]) -> bool:
        """Whether the iteration error is negligible for elements of higher degree."""
        changes = [row["change"] for row in history[-POLISHING_STEPS:]]
        has_stagnated = len(changes) == POLISHING_STEPS and max(changes) < STEP_TOLERANCE
        has_stagnated &= iterate.change > changes[0] / 2
        next_is_negligible = iterate.change**2 <= POLISHED * changes[-1]
        return self.medium.degree == 1 or next_is_negligible or has_stagnated

    def has_final_conductivity(self, c: Array, iterate: Iterate) -> bool:
        """Whether no node is dominated by cells whose c is still falling. The gap misses those."""
        medium, self.undetermined = self.medium, 0
        if self.singular.everywhere:
            return True
        not_flat = np.sqrt(iterate.g) * medium.length > STEP_TOLERANCE * medium.range_of(iterate.u)
        weights = medium.node_sums(c + medium.law.r)
        if medium.reaction:
            per_cell = medium.node_sums(medium.stiffness) / (
                medium.node_sums(np.ones_like(c)) + TINY
            )
            weights += iterate.absorbing * medium.reaction.diagonal / (per_cell + TINY)

        def nodes_dominated_by(cells: Array) -> int:
            return int(medium.total(medium.node_sums(c * cells) > weights / 2))

        lagging, on_floor = (
            self.degenerate.lagging(c, iterate.g) & not_flat,
            self.degenerate.on_floor(c),
        )
        self.undetermined = nodes_dominated_by(lagging & on_floor)
        return nodes_dominated_by(lagging & ~on_floor) == 0

    def with_weak_cells_updated(self, c: Array, iterate: Iterate) -> Array | None:
        """c from the gradient where the two still disagree, or None if the iteration may stop.

        A route of tiny flux shows neither in the gap nor in u, but on a graph it is a result.
        """
        medium = self.medium
        if (
            not medium.reports_each_cell
            or self.singular.anywhere
            or self.weak_updates == MOST_WEAK_UPDATES
        ):
            return None
        target = medium.law.at_gradient(iterate.g)
        drop = np.sqrt(iterate.g * medium.volumes / medium.stiffness)
        is_sloped = drop > 100 * STEP_TOLERANCE * medium.range_of(iterate.u)
        is_off = np.abs(np.log(c / self.degenerate.floored(target))) > CELL_TOLERANCE
        if not medium.total(is_sloped & is_off):
            return None
        self.weak_updates += 1
        return self.degenerate.floored(np.where(is_sloped & is_off, target, c))

    def is_optimal(self, u: Array, log_load_factor: float, log_unit: float = 0.0) -> bool:
        """The nodal optimality test. Call it after `has_final_conductivity`."""
        # On a fine mesh, any smooth u in the cells at the lower bound would pass with REACH.
        reach = STEP_TOLERANCE if self.undetermined else REACH
        self.undetermined = suboptimal_nodes(self.medium, u, log_load_factor, reach, log_unit)
        return self.undetermined == 0

    def has_stagnated(self, history: list[dict[str, Any]]) -> bool:
        """Whether u has stopped changing, and the gap has stalled a little above its tolerance."""
        rows = history[-STILL_STEPS:]
        gaps = [row["gap"] for row in rows]
        stagnant = GAP_TOLERANCE <= min(gaps) <= max(gaps) <= min(1.01 * min(gaps), SMALL_GAP)
        small_steps = all(row["change"] < STEP_TOLERANCE for row in rows)
        return len(rows) == STILL_STEPS and stagnant and small_steps

    def is_stuck(self, history: list[dict[str, Any]]) -> bool:
        """Whether Newton's method has stalled or run out of steps, so peeling may take over."""
        return len(history) >= LAST_RESORT or self.has_stagnated(history)

    def is_oscillating(self, history: list[dict[str, Any]]) -> bool:
        """Test every fourth step only, so that each rise of the floor has time to take effect."""
        changes = [row["change"] for row in history]
        earlier, recent = changes[:-PATIENCE], changes[-PATIENCE:]
        return bool(earlier) and len(changes) % 4 == 0 and min(recent) > min(earlier) / 2

    def require_steps_left(self, history: list[dict[str, Any]]) -> None:
        if len(history) > MOST_STEPS:
            hint = ". If the law's flux jumps, spread the jump over a range of s"
            raise Stalled(
                f"After {MOST_STEPS} steps the gap is {history[-1]['gap']:.1e}, "
                f"and u still changes by {history[-1]['change']:.1e} of its range"
                f"{'' if self.medium.law.has_monotone_c else hint}"
            )
