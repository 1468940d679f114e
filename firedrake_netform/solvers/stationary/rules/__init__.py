"""How Newton's method treats the law in each cell.

`CellRule` is the interface, and `choice` picks one. `degenerate` is the rule for p > 2, `singular`
that for p <= 2, `mixed` combines the two, and `general` serves any other law.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ....model.laws import TINY, Array
from ...protocols import NewtonMedium
from ..iterate import LINEAR_RTOL, Iterate
from ..safeguards import LineSearch, MeritTest

#: The elasticity is infinite at p = 2, and an infinite diagonal would give NaN.
LARGEST_ELASTICITY = 1e12


class CellRule(ABC):
    """A rule defines `equation` and `conductivity`. The defaults suit a c that stays above zero.

    It holds the state of one solve: its `regularisation` of the law, or its `floor` under c.
    """

    safeguard: MeritTest | LineSearch
    #: The tolerance of the linear solve in a Newton step.
    rtol = LINEAR_RTOL
    #: Whether the rule has these two, which are relative to the typical gradient and to max(c).
    is_regularised, has_floor = True, False
    regularisation, floor = 1.0, 0.0

    def __init__(self, medium: NewtonMedium) -> None:
        self.medium, self.law = medium, medium.law

    @abstractmethod
    def equation(self, c: Array, g: Array, power: Array, tau: float) -> tuple[Array, Array]:
        """a and b in each cell's equation a dc - 2 mean(grad u . grad du) = b."""

    @abstractmethod
    def conductivity(self, iterate: Iterate, least_regularisation: float) -> Array:
        """The c for the next step. The regularisation falls first, but not below the least."""

    @abstractmethod
    def first_conductivity(self, iterate: Iterate) -> Array:
        """The c for the first step, from a start."""

    def kacanov_conductivity(self, c: Array, u: Array, flux2: Array) -> Array:
        """The c under which a Poisson solve lowers the merit function."""
        return self.floored(c)

    def typical_g(self, g: Array) -> float:
        return self.medium.mean(g) + (self.medium.least_range / self.medium.length) ** 2

    def at_gradient(self, g: Array) -> Array:
        """The c of the regularised law."""
        return self.law.at_gradient(g)

    def steady_g(self, c: Array, g: Array) -> Array:
        """The squared gradient under which c is steady, if c was last updated under g."""
        return g

    def floored(self, c: Array) -> Array:
        return np.maximum(c, TINY)

    def raise_floor(self) -> None:
        """Limit the contrast in c, which can break a linear solver or amplify rounding errors."""
        return

    def unsettled_nodes(self, c: Array, iterate: Iterate) -> tuple[int, int]:
        """Count the nodes among cells whose c is too large: still falling, and on the floor."""
        return 0, 0

    def correct_weak_cells(self, c: Array, iterate: Iterate) -> Array | None:
        """A better c for cells too weak to show in the tolerances, or None if there are none."""
        return None
