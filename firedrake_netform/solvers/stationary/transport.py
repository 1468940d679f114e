"""Optimal transport (gamma = 1) by a primal-dual interior-point method (Nocedal and Wright, 2006).

c is the multiplier of the constraint |grad u| <= sqrt(nu). Newton's method for g + s = slope(c) and
c s = mu, with a slack s, gives the usual block system. The barrier parameter mu falls to 0.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...model.laws import TINY, Array
from .. import poisson
from ..iteration import Solver, Stalled, stored
from ..protocols import StepFailure, TransportMedium
from .iterate import Iterate

MOST_STEPS = 200
GAP_TOLERANCE = 1e-6
#: While each step reduces the gap by FAST, continue to SMALLEST_GAP to identify the support of c.
FAST, SMALLEST_GAP = 0.3, 1e-11
#: The fraction-to-the-boundary parameter, which keeps c and the slack positive.
MARGIN = 0.99
#: The bounds on the centring parameter. A short step indicates poor centrality, and raises it.
CENTRING = (0.02, 0.5)
#: The cap on a cell's ratio of stiffness along and across its flux, for the linear solver's sake.
ANISOTROPY = 1e6
#: The flux must balance the load to well within the gap.
LINEAR_RTOL = 1e-6
#: A cell is `idle`, and its final c is zero, if c / max(c) is below this and c is still falling.
IDLE = 1e-7
#: The gap misses small sources. So continue, up to PATIENCE steps, until each source above SMALL
#: times the largest is balanced to the relative tolerance SERVED.
PATIENCE, SMALL, SERVED = 60, 1e-9, 1e-3
#: Growth of c by this factor indicates Dirichlet data that violate the gradient constraint.
RUNAWAY = 1e30


class Transport(Solver):
    method = "steady"
    medium: TransportMedium
    CELL_STATE = stored("c", "slack", "idle")
    NODE_STATE = stored("u")
    PLAIN_STATE = stored("centring", "certified")

    def __init__(self, medium: TransportMedium) -> None:
        super().__init__(medium)
        self.law = medium.law.metabolism()
        flux = medium.total(np.abs(self.data.load)) / medium.area
        self.c = np.ones_like(medium.volumes) * (flux / np.sqrt(self.law.steepest_g) if flux else 1)
        self.first_c = medium.largest(self.c)
        #: Without a load c tends to zero, so relative tests use the initial c as their scale.
        self.least_scale = 0.0 if medium.total(np.abs(self.data.load)) else self.first_c
        self.u, self.slack, self.idle = self.data.lift, self.c, np.zeros_like(self.c)
        #: The centring parameter: the next step aims at this fraction of the current mu.
        self.centring = 0.3
        self.certified = False
        #: The last state that was `certified` (small gap, balanced load), and its row.
        self.best: tuple[tuple, dict[str, float]] | None = None

    def fields(self) -> tuple[Array, Array]:
        return np.where(self.finished and self.idle, 0.0, self.c), self.u

    def _begin(self) -> dict[str, float]:
        medium, most = self.medium, self.law.steepest_g
        if poisson.is_at_rest(medium, self.data):
            self.c, self.finished = np.zeros_like(self.c), True
            energy = medium.integral(self.law.cost(self.c)) + 2 * self.data.constant_work
            return {"energy": energy, "p_energy": -energy / 2, "gap": 0.0, "change": 0.0}
        iterate = self._solve()
        if (excess := medium.largest(iterate.g / most)) > 0.5:
            self.c = 2 * np.sqrt(excess) * self.c
            iterate = self._solve()
        self.u, self.slack = iterate.u, np.maximum(most - iterate.g, most / 2)
        return self._row(iterate)

    def _advance(self) -> dict[str, float]:
        last = self.history[-1]
        if len(self.history) > MOST_STEPS:
            raise self._stalled(f"After {MOST_STEPS} steps the gap is {last['gap']:.1e}")
        if self.medium.largest(self.c) > RUNAWAY * self.first_c:
            raise self._stalled("c grows without bound")
        if self.certified:
            self.best = (self.c, self.u, self.slack, self.idle), last
        if not self.best:
            return self._step()
        # Further steps are optional. If rounding error spoils one, restore the certified state.
        state, best = self.best
        must_continue = (
            not (self.certified and self._balances_each_source()) and len(self.history) < PATIENCE
        )
        with suppress(Stalled):
            row = self._step()
            if must_continue:
                return row
            if self.certified and row["gap"] < best["gap"] and self._balances_each_source():
                self.finished = row["gap"] < SMALLEST_GAP or row["gap"] > FAST * best["gap"]
                return row
        self.c, self.u, self.slack, self.idle = state
        self.finished = self.certified = True
        return {key: best[key] for key in ("energy", "p_energy", "gap")} | {"change": 0.0}

    def _step(self) -> dict[str, float]:
        medium, law, c, slack = self.medium, self.law, self.c, self.slack
        g, mu = medium.squared_gradient(self.u), self.centring * medium.mean(c * slack)
        a = law.curvature(c) + np.maximum(slack, law.steepest_g / ANISOTROPY) / c
        iterate = self._solve((a, law.rate(c, g) + mu / c))
        slack_change = mu / c - slack - slack / c * iterate.dc
        max_decrease = medium.largest(np.maximum(-iterate.dc / c, -slack_change / slack))
        length = MARGIN / max(max_decrease, MARGIN)
        self.c, self.slack = c + length * iterate.dc, slack + length * slack_change
        self.u = self.u + length * iterate.du
        self.centring = float(np.clip((1 - length) ** 2, *CENTRING))
        row = self._row(iterate.with_pressure(self.u))
        self.certified = (
            row["gap"] < GAP_TOLERANCE and iterate.is_balanced() and self._is_balanced()
        )
        self.idle = (self.c < IDLE * max(medium.largest(self.c), self.least_scale)) & (
            self.c < 0.7 * c
        )
        return row

    def _is_balanced(self) -> bool:
        """Whether c and u themselves, and not only the step's flux, balance the load."""
        medium, conductivity = self.medium, self.c + self.law.r
        power = medium.integral(conductivity * medium.squared_gradient(self.u))
        residual = medium.imbalance(conductivity, self.u, self.data.load)
        return poisson.is_balanced(medium, self.data, residual, conductivity, self.u, power)

    def _balances_each_source(self) -> bool:
        medium, sizes = self.medium, np.abs(self.data.load)
        residual = medium.imbalance(
            np.where(self.idle, 0.0, self.c) + self.law.r, self.u, self.data.load
        )
        unbalanced = (np.abs(residual) > SERVED * sizes) & (sizes > SMALL * medium.largest(sizes))
        return not medium.total(unbalanced)

    def _solve(self, equation: tuple[Array, Array] | None = None) -> Iterate:
        try:
            return Iterate.solve(self.medium, self.data, self.c, self.u, LINEAR_RTOL, equation)
        except StepFailure as failure:
            raise self._stalled(f"At step {len(self.history)}, {failure}") from None

    def _stalled(self, reason: str) -> Stalled:
        if self.medium.range_of(self.data.lift):
            reason += (
                ". With gamma = 1 there is no steady state if the boundary values differ by more "
                "than sqrt(nu) times their distance, or with p = inf by more than their distance"
            )
        return Stalled(reason)

    def _row(self, iterate: Iterate) -> dict[str, float]:
        """Evaluate the flux's dual energy, and the primal energy of u scaled to be feasible."""
        medium, law = self.medium, self.law
        excess = max(np.sqrt(medium.largest(iterate.g / law.steepest_g)), 1.0)
        g = np.minimum(iterate.g / excess**2, law.steepest_g)
        primal = law.bounded_primal(g)
        dual = law.dual(iterate.flux2)
        work, power = medium.total(self.data.load * iterate.u), medium.integral(iterate.power)
        scale = power + medium.integral(law.steepest_g * self.least_scale)
        gap = medium.integral(primal + dual - iterate.power / excess) / (scale + TINY)
        if medium.range_of(self.data.lift):  # scaling u would change its boundary values
            gap = max(abs(gap), excess - 1)
        return {
            "energy": 2 * (medium.integral(dual) - power + work + self.data.constant_work),
            "p_energy": medium.integral(primal) - work / excess - self.data.constant_work,
            "gap": float(abs(gap)),
            "change": iterate.change,
        }
