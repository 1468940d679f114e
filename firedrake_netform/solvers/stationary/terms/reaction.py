"""A reaction that is any smooth, rising function of u, with a lumped mass."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ....model.laws import Array
from ...data import Data, NodalTerm, times_exp
from ...protocols import NewtonMedium
from ..iterate import Iterate
from . import NodeRule, Tangent, with_term


@dataclass(frozen=True, eq=False)
class NodalReaction(NodalTerm):
    """Each node loses `weights` * f(u). `f` gives the integral, the value and the derivative."""

    weights: Array
    f: Callable[[Array], tuple[Array, Array, Array]]
    #: f is evaluated at offset + unit * u.
    offset: Array = 0.0
    unit: float = 1.0

    def at(self, u: Array) -> tuple[Array, Array, Array]:
        """By node, the energy, the force and the stiffness."""
        integral, value, derivative = self.f(self.offset + self.unit * u)
        weights = self.weights
        return weights * integral / self.unit, -weights * value, weights * derivative * self.unit

    def forces(self, u: Array) -> tuple[Array, Array]:
        force = self.at(u)[1]
        return force, force

    def shifted(self, offset: Array) -> NodalReaction:
        return replace(self, offset=self.offset + self.unit * offset)

    def scaled(self, log_unit: float, log_load_factor: float) -> NodalReaction:
        weights = times_exp(self.weights, log_load_factor)
        return replace(self, weights=weights, unit=times_exp(self.unit, log_unit))

    def rule(self, force: Array | None) -> NodeRule:
        return SmoothRule()


class SmoothRule(NodeRule):
    """Newton's own linearisation."""

    def linearised(
        self, term: NodalReaction, medium: NewtonMedium, data: Data, c: Array, u: Array
    ) -> Tangent:
        def completed(iterate: Iterate) -> Iterate:
            energy, force, _ = term.at(iterate.u)
            # It bounds the term's gap if the tangent's force is met somewhere on the step.
            gap = np.abs((force - tangent.force_at(iterate.u)) * (iterate.u - u))
            return with_term(iterate, self, medium.total(energy), medium.total(gap))

        tangent = Tangent(u, *term.at(u)[1:], completed)
        return tangent

    def force(self, term: NodalReaction, u: Array) -> Array:
        return term.at(u)[1]
