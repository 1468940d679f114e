"""Whether a solution stays within the measured points of a law's table."""

from __future__ import annotations

import numpy as np

from ..model.laws import TINY, Array
from .protocols import PoissonMedium

#: The solver's own error may carry a gradient so far past a table's end.
SLACK = 1e-4


def reach(medium: PoissonMedium, u: Array) -> list[float]:
    """The largest gradient under a table, over the table's first gradient and over its last."""
    first, last = medium.law.measured_range()
    if not medium.total(np.isfinite(last)):
        return [0.0, 0.0]
    s = np.sqrt(medium.squared_gradient(u))
    ratios = s / np.maximum(first, TINY), s / last
    return [medium.largest(np.nan_to_num(ratio)) for ratio in ratios]


def remark(ratios: list[float]) -> dict[str, str]:
    """The summary's entry for a `reach`."""
    of_first, of_last = ratios
    if of_last > 1 + SLACK:
        return {
            "warning": f"The solution leaves the law's table: its gradient reaches {of_last:.3g} "
            "times the last measured one. Beyond that, the law is a straight line."
        }
    if 0 < of_first < 1 - SLACK:
        return {
            "warning": f"The solution lies below the law's table: its gradient reaches only "
            f"{of_first:.3g} of the first measured one. There the law is a guess that starts at 0."
        }
    return {}
