"""The damped Newton method for c and u together.

It knows no law and no term. A `CellRule` gives each cell's linearised equation and its next c, and
each nodal term has a `NodeRule`, which does the same for the nodes.
"""

from __future__ import annotations

from ...model.laws import Array
from ..data import Data
from ..iteration import stored
from ..protocols import NewtonMedium, StepFailure
from . import terms
from .iterate import LINEAR_RTOL, NEAR, Iterate
from .rules import CellRule
from .safeguards import History

#: After this many failures the floor under c is at its highest, so a retry would change nothing.
MOST_FAILURES = 6
#: The damping 1 / tau falls by these factors in each step, far from the solution and near it, as
#: in the pseudo-transient continuation of Kelley and Keyes (1998).
TAU_GROWTH = (1.6, 10.0)
LARGEST_TAU = 1e12
#: A rejected step caps tau at this before reducing it, so that the damping acts at once.
RESTART_TAU = 30.0


class Newton:
    """Alternate `step` and `update`. `flux2` and `power` are those of the last `Iterate`."""

    CELL_STATE, NODE_STATE, PLAIN_STATE = stored("c", "flux2", "power"), stored("u"), stored("tau")

    def __init__(self, medium: NewtonMedium, data: Data, rule: CellRule, c: Array) -> None:
        self.medium, self.data, self.rule = medium, data, rule
        self.node_rules = tuple(term.rule(None) for term in data.terms)
        self.c, self.u, self.flux2, self.power = c, data.admissible(), 0 * c, 0 * c
        self.tau, self.failures = 1.0, 0

    def step(self, history: History) -> Iterate:
        """Take a Newton step. If that fails or is rejected, take a Kacanov step, and damp more.

        Raises `StepFailure` if the linear solver keeps failing.
        """
        self.failures, safeguard = 0, self.rule.safeguard
        iterate: Iterate | None
        while True:
            try:
                if self.failures:
                    iterate = safeguard.record(self.kacanov_step())
                else:
                    iterate = safeguard.check(self.newton_step(), history)
                if iterate is not None:
                    self.tau = min(self.tau * TAU_GROWTH[iterate.gap < NEAR], LARGEST_TAU)
                    return iterate
            except StepFailure:
                if self.failures >= MOST_FAILURES:
                    raise
                self.rule.raise_floor()
            self.failures += 1
            self.tau = min(self.tau, RESTART_TAU) / 10

    def update(self, iterate: Iterate) -> Iterate:
        """Move to the iterate, lower the regularisations, and take each cell's next c."""
        iterate = self.move_to(iterate)
        self.node_rules = tuple(rule.tightened(iterate.change) for rule in self.node_rules)
        # A law that is sharper than a nodal term would turn rigid before that term has settled.
        least = max((rule.width for rule in self.node_rules), default=0.0)
        self.c = self.rule.conductivity(iterate, least)
        return iterate

    def move_to(self, iterate: Iterate) -> Iterate:
        self.c, self.u, self.flux2, self.power = iterate.c, iterate.u, iterate.flux2, iterate.power
        self.node_rules = iterate.node_rules
        return iterate

    def newton_step(self) -> Iterate:
        tangent = terms.linearised(self.medium, self.data, self.node_rules, self.c, self.u)
        g = self.medium.squared_gradient(tangent.u)
        equation = self.rule.equation(self.c, g, self.power, self.tau)
        return tangent.solve(self.c, self.rule.rtol, equation)

    def kacanov_step(self) -> Iterate:
        """The step of Balci, Diening and Storn (2023), which cannot raise the merit function."""
        return self.poisson_step(self.rule.kacanov_conductivity(self.c, self.u, self.flux2))

    def poisson_step(self, c: Array, rtol: float = LINEAR_RTOL) -> Iterate:
        return terms.linearised(self.medium, self.data, self.node_rules, c, self.u).solve(c, rtol)
