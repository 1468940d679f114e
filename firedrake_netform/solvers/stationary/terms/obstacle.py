"""Bounds on u at the nodes, by a path-following method that only adds a diagonal to the matrix.

At each bound, force * slack = mu, and mu falls to zero. Each step linearises this curve, and then
returns each node to it on its own, so no node shortens the step of the others. This is the
non-interior path following of Chen, Harker and Kanzow, as Xu and Burke (1997) review it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....model.laws import TINY, Array
from ...iteration import STEP_TOLERANCE
from ...protocols import SteadyMedium
from ..iterate import Iterate

#: The direction of the force of the lower and of the upper bound.
SIGNS = np.array([[1.0], [-1.0]])
#: The barrier's width, relative to the range of u: at first, at most in a solution, and at least.
#: It starts wide, because for p > 2 a front can advance over a flat obstacle by only a cell a step.
FIRST_WIDTH, FINAL_WIDTH, LEAST_WIDTH = 0.4, 1e-5, 1e-12
#: The width follows the change of u, but each step multiplies it by a factor between these.
FASTEST, SLOWEST = 0.3, 0.5
#: Below this width the contact set is all but known, and the factor falls with the width's root.
NARROW = 1e-3
#: The range of u counts as growing no faster than this, or the barrier would feed an overshoot.
GROWTH = 1.5
#: Nor does it shrink faster than this. For p near 1, the barrier would collapse with a flat u.
SHRINKAGE = 1e3
#: A node is moved to its bound before the solve if that has this share of its stiffness. Otherwise
#: its residual would hide all the others from the linear solver.
PINNED = 0.9
#: How far a solution may break a bound or pull on one, relative to the range of u.
VIOLATION = STEP_TOLERANCE / 10
#: The share of all forces that the barrier may exert on nodes that are not in contact.
STRAY = 1e-7
#: The width waits while more than this share of the force pulls, as it does when a front advances.
PULL = 0.1


class Bounds:
    """Arrays have a row for the lower and one for the upper bound, in the solver's units."""

    NODE_STATE, PLAIN_STATE = ("lower_force", "upper_force", "overshoot"), ("width", "spread")

    def __init__(self, medium: SteadyMedium) -> None:
        self.medium, self.is_set = medium, np.isfinite(medium.bounds)
        self.overshoot = self.lower_force = self.upper_force = np.zeros_like(medium.load)
        self.width, self.spread = FIRST_WIDTH, 0.0
        #: Whether the last step meets the tolerances, and the share of its force that pulls.
        self.is_settled, self.pull = False, 0.0

    def solve(
        self,
        solve: Callable[..., Iterate],
        load: Array,
        c: Array,
        u: Array,
        levels: Array,
        M: Array,
    ) -> Iterate:
        """Call `solve(load, u, springs)` under the bounds `levels`. M is a reaction's diagonal."""
        medium, levels = self.medium, np.where(self.is_set, levels, 0.0)
        stiffness = medium.node_sums(c * medium.stiffness) + M + TINY
        # The stiffness against a displacement as wide as the domain does not depend on the mesh.
        soft = medium.node_sums(c * medium.volumes) / medium.length**2 + M + TINY
        if self.spread:
            spread = medium.range_of(u) or self.spread
            self.spread = min(max(spread, self.spread / SHRINKAGE), GROWTH * self.spread)
        else:
            self.spread = max(
                medium.range_of(u), medium.total(np.abs(load)) / medium.total(soft) / 10
            )
        own = np.abs(load) / self.spread  # this keeps a barrier where c vanishes
        # The barrier spreads the edge of the contact set over a layer, which has this stiffness.
        rho = np.minimum((soft + own) / self.width, stiffness + own)
        mu = (self.width * self.spread) ** 2 * (soft + own)
        slack, force = self._on_curve(SIGNS * (u + self.overshoot - levels), rho, mu)

        springs = force / np.maximum(slack, 1e-16 * self.spread)
        target, share = levels + SIGNS * slack, springs / (springs.sum(axis=0) + stiffness)
        u = u + (share * (target - u)).sum(axis=0) * (share.sum(axis=0) > PINNED)
        force = force + springs * SIGNS * (target - u)
        iterate = solve(load + _net(force), u, springs.sum(axis=0))
        force = force - springs * SIGNS * iterate.du
        # A stiff spring magnifies the linear solver's error in du, so its force is corrected.
        force -= SIGNS * share * replace(iterate, load=load, force=_net(force)).residual()

        # Between bounds that coincide, nothing would reduce two forces that cancel.
        is_pinched = self.is_set.all(axis=0) & (levels[1] - levels[0] < VIOLATION * self.spread)
        force -= is_pinched * force.min(axis=0)
        self.lower_force, self.upper_force = force
        slack = np.where(self.is_set, SIGNS * (iterate.u - levels), 0.0)
        violation = -medium.smallest(np.minimum(slack, force / rho)) / self.spread
        stray = medium.total(np.abs(force) * (slack > STEP_TOLERANCE * self.spread / 2))
        is_in_contact = stray <= STRAY * (medium.total(np.abs(force)) + iterate.scale / self.spread)
        self.is_settled = self.width < FINAL_WIDTH and violation < VIOLATION and is_in_contact
        self.pull = medium.total(np.maximum(-force, 0.0)) / (medium.total(np.abs(force)) + TINY)
        iterate = replace(iterate, load=load, force=_net(force))
        # The law is linearised at an admissible u. Only the next force needs the overshoot.
        self.overshoot = _net(np.minimum(slack, 0.0)) * (violation > VIOLATION / 10)
        # A u that lay wholly on a flat obstacle would have no gradient to set a singular c.
        self.overshoot *= medium.range_of(iterate.u - self.overshoot) > VIOLATION * self.spread
        if medium.largest(np.abs(self.overshoot)):
            iterate = iterate.with_pressure(iterate.u - self.overshoot)
        gap = iterate.absorption_gap + medium.total(np.abs(force * slack))
        return replace(iterate, absorption_gap=gap)

    def _on_curve(self, slack: Array, rho: Array, mu: Array) -> tuple[Array, Array]:
        """The slack and the force that have the product mu and the same slack - force / rho."""
        difference = slack - np.array([self.lower_force, self.upper_force]) / rho
        product = mu / rho + TINY
        large = (np.abs(difference) + np.hypot(difference, 2 * np.sqrt(product))) / 2
        slack, force = np.where(difference > 0, [large, product / large], [product / large, large])
        return np.where(self.is_set, slack, 1.0), np.where(self.is_set, rho * force, 0.0)

    def tighten(self, change: float) -> None:
        if self.pull < PULL:
            fastest = max(FASTEST * min(np.sqrt(self.width / NARROW), 1.0), 0.01)
            factor = np.clip(change / self.width, fastest, SLOWEST)
            self.width = float(max(factor * self.width, LEAST_WIDTH))

    def rescale(self, u_factor: float, flux_factor: float) -> None:
        self.spread, self.overshoot = u_factor * self.spread, u_factor * self.overshoot
        self.lower_force, self.upper_force = flux_factor * np.array(
            [self.lower_force, self.upper_force]
        )


def _net(force: Array) -> Array:
    return force[0] - force[1]
