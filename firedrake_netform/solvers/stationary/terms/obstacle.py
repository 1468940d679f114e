"""Bounds on u at the nodes, by a path-following method that only adds a diagonal to the matrix.

At each bound, force * slack = mu, and mu falls to zero. Each step linearises this curve, and then
returns each node to it on its own, so no node shortens the step of the others. This is the
non-interior path following of Chen, Harker and Kanzow, as Xu and Burke (1997) review it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ....model.laws import TINY, Array
from ...data import Data, NodalTerm, times_exp
from ...iteration import STEP_TOLERANCE, stored
from ...protocols import NewtonMedium
from ..iterate import Iterate
from . import NodeRule, Tangent, with_term

#: The direction of the force of the lower and of the upper bound.
SIGNS = np.array([[1.0], [-1.0]])
#: The barrier's width, relative to the range of u, at first and at least. It starts wide, because
#: for p > 2 a front can advance over a flat obstacle by only a cell a step.
FIRST_WIDTH, LEAST_WIDTH = 0.4, 1e-12
#: The width follows the change of u, but each step multiplies it by a factor between these.
FASTEST, SLOWEST = 0.3, 0.5
#: Below this width the contact set is all but known, and the factor falls with the width's root.
NARROW = 1e-3
#: The range of u counts as shrinking no faster than this. For p near 1, the barrier would collapse
#: with a flat u.
SHRINKAGE = 1e4
#: A node is moved to its bound before the solve if that has this share of its stiffness. Otherwise
#: its residual would hide all the others from the linear solver.
CONTACT_SHARE = 0.9
#: How far a solution may break a bound or pull on one, relative to the range of u.
VIOLATION = STEP_TOLERANCE / 10


@dataclass(frozen=True, eq=False)
class Bounds(NodalTerm):
    """`limits` has a row of lower and a row of upper bounds, which are infinite where u is free."""

    limits: np.ndarray

    def forces(self, u: Array) -> tuple[Array, Array]:
        lower, upper = self.limits
        return np.where(u >= upper, -np.inf, 0.0), np.where(u <= lower, np.inf, 0.0)

    def shifted(self, offset: Array) -> Bounds:
        return Bounds(self.limits - offset)

    def scaled(self, log_unit: float, log_load_factor: float) -> Bounds:
        return Bounds(times_exp(self.limits, -log_unit))

    def rule(self, force: Array | None) -> Barrier:
        zero = np.zeros(self.limits.shape[1])
        lower, upper = np.maximum(SIGNS * (zero if force is None else force + zero), 0.0)
        return Barrier(lower, upper, zero)


@dataclass(frozen=True, eq=False)
class Barrier(NodeRule):
    """Its arrays with two rows have one for the lower and one for the upper bound."""

    NODE_STATE: ClassVar = stored("lower_force", "upper_force", "overshoot")
    PLAIN_STATE: ClassVar = stored("width", spread="u_range")

    lower_force: Array
    upper_force: Array
    #: By how much the last linear solve has carried u past its bounds.
    overshoot: Array
    width: float = FIRST_WIDTH
    u_range: float = 0.0
    is_settled: bool = False

    def linearised(
        self, term: Bounds, medium: NewtonMedium, data: Data, c: Array, u: Array
    ) -> Tangent:
        is_set, reaction = np.isfinite(term.limits), data.reaction.diagonal
        levels = np.where(is_set, term.limits, 0.0)
        diagonal = medium.node_sums(c * medium.stiffness) + reaction + TINY
        # The stiffness against a displacement as wide as the domain does not depend on the mesh.
        kappa = medium.node_sums(c * medium.volumes) / medium.length**2 + reaction + TINY
        u_range = max(medium.range_of(u), self.u_range / SHRINKAGE)
        u_range = u_range or medium.total(np.abs(data.load)) / medium.total(kappa) / 10
        of_load = np.abs(data.load) / u_range  # this keeps a barrier where c vanishes
        # The barrier blurs the edge of the contact set over a layer, which has this stiffness.
        rho = np.minimum((kappa + of_load) / self.width, diagonal + of_load)
        mu = (self.width * u_range) ** 2 * (kappa + of_load)
        slack, force = self._on_curve(SIGNS * (u + self.overshoot - levels), rho, mu)
        stiffness, force = np.where(is_set, force / slack, 0.0), np.where(is_set, force, 0.0)

        target, share = levels + SIGNS * slack, stiffness / (stiffness.sum(axis=0) + diagonal)
        u = u + (share * (target - u)).sum(axis=0) * (share.sum(axis=0) > CONTACT_SHARE)
        force = force + stiffness * SIGNS * (target - u)

        def completed(iterate: Iterate) -> Iterate:
            forces = force - stiffness * SIGNS * iterate.du
            return replace(self, u_range=u_range)._completed(term, medium, iterate, forces, rho)

        return Tangent(u, _net(force), stiffness.sum(axis=0), completed)

    def _on_curve(self, slack: Array, rho: Array, mu: Array) -> tuple[Array, Array]:
        """The slack and the force that have the product mu and the same slack - force / rho."""
        difference = slack - np.array([self.lower_force, self.upper_force]) / rho
        product = mu / rho + TINY
        large = (np.abs(difference) + np.hypot(difference, 2 * np.sqrt(product))) / 2
        slack, force = np.where(difference > 0, [large, product / large], [product / large, large])
        return slack, rho * force

    def _completed(
        self, term: Bounds, medium: NewtonMedium, iterate: Iterate, force: Array, rho: Array
    ) -> Iterate:
        """Test the step, and put its u back within the bounds, where the law is linearised next."""
        # Between bounds that coincide, nothing would reduce two forces that cancel.
        is_pinched = term.limits[1] - term.limits[0] < VIOLATION * self.u_range
        force = force - is_pinched * force.min(axis=0)
        slack = np.where(np.isfinite(term.limits), SIGNS * (iterate.u - term.limits), 0.0)
        violation = -medium.smallest(np.minimum(slack, force / rho)) / self.u_range
        overshoot = _net(np.minimum(slack, 0.0))
        # A u that lay wholly on a flat obstacle would have no gradient to set a singular c.
        overshoot *= medium.range_of(iterate.u - overshoot) > VIOLATION * self.u_range
        if medium.largest(np.abs(overshoot)):
            iterate = iterate.with_pressure(iterate.u - overshoot)
        rule = Barrier(
            force[0], force[1], overshoot, self.width, self.u_range, violation < VIOLATION
        )
        return with_term(iterate, rule, 0.0, medium.total(np.abs(force * slack)))

    def force(self, term: Bounds, u: Array) -> Array:
        return self.lower_force - self.upper_force

    def tightened(self, change: float) -> Barrier:
        fastest = max(FASTEST * min(np.sqrt(self.width / NARROW), 1.0), 0.01)
        factor = np.clip(change / self.width, fastest, SLOWEST)
        return self.relaxed(factor * self.width)

    def relaxed(self, distance: float) -> Barrier:
        return replace(self, width=float(max(distance, LEAST_WIDTH)))

    def rescaled(self, u_factor: float, flux_factor: float) -> Barrier:
        return replace(
            self,
            lower_force=flux_factor * self.lower_force,
            upper_force=flux_factor * self.upper_force,
            overshoot=u_factor * self.overshoot,
            u_range=u_factor * self.u_range,
        )


def _net(force: Array) -> Array:
    return force[0] - force[1]
