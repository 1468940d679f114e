"""When the steady iteration has converged, and when it is getting nowhere."""

from __future__ import annotations

from ..iteration import GAP_TOLERANCE, STEP_TOLERANCE
from .iterate import Iterate
from .safeguards import History

#: The iteration limit. A convergent solve usually takes a tenth as many steps.
MOST_STEPS = 400
#: u oscillates if its update has not halved in this many steps. c reaches its floor in fewer.
OSCILLATING_STEPS = 80
#: The iteration has stagnated after this many steps in which neither u nor the gap changes.
STILL_STEPS = 10
#: A gap that stagnates below this is due to the floor under c. The largest forces are accurate.
SMALL_GAP = 1e-5
#: Above degree 1, the predicted update must be below this, or fail to halve in this many steps.
POLISHED, POLISHING_STEPS = 1e-11, 4


def meets_tolerances(iterate: Iterate) -> bool:
    """Whether the duality gap, the last update, the nodal terms and the residual all pass."""
    return (
        iterate.gap < GAP_TOLERANCE
        and iterate.change < STEP_TOLERANCE
        and all(rule.is_settled for rule in iterate.node_rules)
        and iterate.is_balanced()
    )


def is_at_rounding_level(iterate: Iterate, history: History) -> bool:
    """Whether the iteration's error is negligible even for elements of a high degree."""
    changes = [row["change"] for row in history[-POLISHING_STEPS:]] or [STEP_TOLERANCE]
    has_stagnated = len(changes) == POLISHING_STEPS and max(changes) < STEP_TOLERANCE
    has_stagnated &= iterate.change > changes[0] / 2
    return iterate.change**2 <= POLISHED * changes[-1] or has_stagnated


def has_stagnated(history: History) -> bool:
    """Whether u has stopped changing, and the gap has stalled a little above its tolerance."""
    rows = history[-STILL_STEPS:]
    gaps = [row["gap"] for row in rows]
    stagnant = GAP_TOLERANCE <= min(gaps) <= max(gaps) <= min(1.01 * min(gaps), SMALL_GAP)
    small_steps = all(row["change"] < STEP_TOLERANCE for row in rows)
    return len(rows) == STILL_STEPS and stagnant and small_steps


def is_oscillating(history: History) -> bool:
    """Test every fourth step only, so that each rise of the floor has time to take effect."""
    changes = [row["change"] for row in history]
    earlier, recent = changes[:-OSCILLATING_STEPS], changes[-OSCILLATING_STEPS:]
    return bool(earlier) and len(changes) % 4 == 0 and min(recent) > min(earlier) / 2
