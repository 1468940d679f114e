"""The force (old - beta(u)) / dt of a time step, for a beta that does not fall.

The slope of beta may be infinite, as at a front, where Newton's method in u would never move a
node. So the force is an unknown too. After each linear solve, each node returns to the curve
alone, along the line on which its own equation would still hold. This is the resolvent
parametrisation of a monotone graph (Minty, 1962). Bounds on u are vertical ends of that graph.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import bisect

from ....model.laws import TINY, Array
from ....model.laws.formula import gauss_rule
from ....model.laws.roots import Functions, rising_root, slopes
from ...data import Data, NodalTerm
from ...iteration import STEP_TOLERANCE
from ...protocols import NewtonMedium
from ..iterate import Iterate
from . import NodeRule, Tangent, with_term

#: The slope of beta counts only within this factor of its mean, or of the node's diagonal entry.
CONTRAST = 1e10
ROUNDING = 1e-15
#: After so many steps, one that does not halve the distance from the curve shows a cycle.
PATIENCE = 3
#: The weight in the gap's divisor of the energy that a change by the range of u would take.
SHARE = 1e-2
NODES, WEIGHTS = (each[0] for each in gauss_rule(np.array([0.0, 1.0]), 4))


@dataclass(frozen=True, eq=False)
class Stored(NodalTerm):
    """The force is `rates` (`old` - beta(u + `offset`)). `level` is the u of the last step.

    beta has no scale of its own, so the medium needs a `least_range`, and u keeps its unit.
    """

    #: beta at a selection of the nodes.
    curve: Functions
    rates: Array
    old: Array
    level: Array
    limits: np.ndarray
    offset: Array = 0.0

    def force_at(self, u: Array) -> Array:
        return self.rates * (self.old - self.curve(self.offset + u + 0 * self.old, ...))

    def forces(self, u: Array) -> tuple[Array, Array]:
        (lower, upper), force = self.limits, self.force_at(u)
        return np.where(u >= upper, -np.inf, force), np.where(u <= lower, np.inf, force)

    def shifted(self, offset: Array) -> Stored:
        level, limits = self.level - offset, self.limits - offset
        return replace(self, level=level, limits=limits, offset=self.offset + offset)

    def scaled(self, log_unit: float, log_load_factor: float) -> Stored:
        assert not (log_unit or log_load_factor), "the medium has no least range"
        return self

    def rule(self, force: Array | None) -> Resolvent:
        return Resolvent(force)

    def mean_stiffness(self, u: Array, distance: float) -> Array:
        return np.nan_to_num(
            (self.force_at(u - distance) - self.force_at(u + distance)) / distance / 2, posinf=0
        )

    def on_curve(
        self, u: Array, force: Array, diagonal: Array, noise: float, u_range: float
    ) -> tuple[Array, Array, Array]:
        """The u and the force on the curve with the same force - diagonal u, and the stiffness."""
        a, start, stored = diagonal / self.rates, self.offset + u, self.old - force / self.rates

        def excess(v: Array, nodes: Any) -> Array:
            return self.curve(v, nodes) - stored[nodes] + a[nodes] * (v - start[nodes])

        sizes = noise + ROUNDING * (np.abs(stored) + a * np.abs(start))
        root = rising_root(excess, start, a, sizes, u_range)
        v = np.clip(free := root - self.offset, *self.limits)
        stiffness = np.where(v == free, self.rates * slopes(self.curve, root, ..., u_range), np.inf)
        # Of the curve and the line, the flatter one magnifies the rounding of v less.
        return (
            v,
            np.where(stiffness < diagonal, self.force_at(v), force + diagonal * (v - u)),
            stiffness,
        )

    def least_along(
        self,
        medium: NewtonMedium,
        u: Array,
        end: Array,
        first: Array,
        last: Array,
        tangent: Tangent,
    ) -> float:
        """The part of a step at which the energy is least, if the rest of that is quadratic.

        The other terms need the forces `first` at u and `last` at the `end`.
        """
        step, is_free = end - u, (self.limits[0] < end) & (end < self.limits[1])

        def derivative(part: float) -> float:
            v = u + part * step
            force = np.where(is_free, self.force_at(v), tangent.force_at(v))
            return medium.total((first + part * (last - first) - force) * step)

        return (
            bisect(derivative, 0.0, 1.0, xtol=1e-6)
            if derivative(0.0) < 0 < derivative(1.0)
            else 1.0
        )

    def energy(self, u: Array) -> Array:
        """By node, from the `level`."""
        step = u - self.level
        return -step * (WEIGHTS @ [self.force_at(self.level + part * step) for part in NODES])


@dataclass(frozen=True, eq=False)
class Resolvent(NodeRule):
    """`solved` is the force that the last linear solve has balanced."""

    solved: Array
    #: The last u, force and stiffness on the curve.
    point: tuple[Array, Array, Array] | None = None
    is_settled: bool = False
    #: The distances from the curve of the linear solves so far, in terms of energy.
    gaps: tuple[float, ...] = ()

    @property
    def has_cycled(self) -> bool:
        """Whether a distance has failed to halve, after the first steps."""
        return any(gap > min(self.gaps[:n]) / 2 for n, gap in enumerate(self.gaps) if n >= PATIENCE)

    def force(self, term: Stored, u: Array) -> Array:
        return self.solved

    def linearised(
        self, term: Stored, medium: NewtonMedium, data: Data, c: Array, u: Array
    ) -> Tangent:
        def returned(u: Array, force: Array) -> tuple[Array, ...]:
            """The point on the curve, its stiffness, and the mean stiffness over the range of u."""
            u_range, is_free = medium.range_of(u), ~data.is_dirichlet
            mean = term.mean_stiffness(u, u_range)
            diagonal = medium.node_sums(c * medium.stiffness) + data.reaction.diagonal
            diagonal += mean / CONTRAST + TINY
            noise = ROUNDING * medium.largest(np.abs(term.old))
            v, force, stiffness = term.on_curve(u, force, diagonal, noise, u_range)
            stiffness = np.clip(stiffness, 10 * ROUNDING * diagonal, CONTRAST * (diagonal + mean))
            return np.where(is_free, v, u), is_free * force, is_free * stiffness, mean

        if self.point is None:
            u, force, stiffness, _ = returned(
                u, term.force_at(u) if self.solved is None else self.solved
            )
        elif medium.largest(np.abs(u - self.point[0])):  # a line search has shortened the step
            u, force, stiffness, _ = returned(u, term.force_at(u))
        else:
            _, force, stiffness = self.point

        def completed(iterate: Iterate) -> Iterate:
            solved = tangent.force_at(iterate.u)
            end, needed = iterate.u, solved
            if self.has_cycled:
                first = -medium.imbalance(c, u, data.load - data.reaction(u))
                part = term.least_along(medium, u, end, first, solved, tangent)
                end, needed = u + part * (end - u), first + part * (solved - first)
            v, on_curve, slope, mean = returned(end, needed)
            moved, u_range = v - iterate.u, medium.range_of(v)
            gap = medium.total(np.abs(moved * (on_curve - solved))) / 2
            is_settled = medium.largest(np.abs(moved)) < STEP_TOLERANCE * u_range
            rule = Resolvent(solved, (v, on_curve, slope), is_settled, (*self.gaps, gap))
            iterate = replace(
                iterate.with_pressure(v), nodal_scale=SHARE * medium.total(mean) * u_range**2
            )
            return with_term(iterate, rule, medium.total(term.energy(v)), gap)

        tangent = Tangent(u, force, stiffness, completed)
        return tangent
