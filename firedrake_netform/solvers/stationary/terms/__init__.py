"""The nodal terms, such as the `obstacle`, and how Newton's method treats each.

A term adds a force to the load, and its derivative to the diagonal of the matrix.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from ....model.laws import Array
from ...data import Data
from ...protocols import NewtonMedium
from ..iterate import Iterate


class Tangent(NamedTuple):
    """A term's force near `u`, which is force - stiffness (v - u) at v."""

    u: Array
    force: Array
    stiffness: Array
    #: Given the iterate of the linear solve, adds the term's energy, its gap and its next rule.
    completed: Callable[[Iterate], Iterate]

    def force_at(self, v: Array) -> Array:
        return self.force - self.stiffness * (v - self.u)


class NodeRule(ABC):
    """What a solve remembers of one term. It is a value, so a rejected step leaves no trace.

    The defaults suit a smooth term, of which there is nothing to remember.
    """

    #: By how much the rule smooths its term, relative to the range of u.
    width: float = 0.0
    #: Whether the last iterate meets the term's own tolerances.
    is_settled: bool = True

    @abstractmethod
    def linearised(
        self, term: Any, medium: NewtonMedium, data: Data, c: Array, u: Array
    ) -> Tangent:
        """The tangent at u, or at a better u nearby."""

    @abstractmethod
    def force(self, term: Any, u: Array) -> Array:
        """The term's force in the state u that the last solve has given."""

    def tightened(self, change: float) -> Self:
        """With less smoothing, after a step that has changed u by this part of its range."""
        return self

    def relaxed(self, distance: float) -> Self:
        """With the smoothing that suits a start at this relative distance from the solution."""
        return self

    def rescaled(self, u_factor: float, flux_factor: float) -> Self:
        return self


@dataclass(frozen=True)
class Linearisation:
    """All terms, linearised for a step from `u`."""

    medium: NewtonMedium
    data: Data
    u: Array
    tangents: Sequence[Tangent]

    def solve(self, c: Array, rtol: float, equation: tuple[Array, Array] | None = None) -> Iterate:
        """Take the step, as in `Iterate.solve`."""
        force = sum(tangent.force_at(self.u) for tangent in self.tangents)
        stiffness = sum(each.stiffness for each in self.tangents) if self.tangents else None
        iterate = Iterate.solve(self.medium, self.data, c, self.u, rtol, equation, force, stiffness)
        for tangent in reversed(self.tangents):
            iterate = tangent.completed(iterate)
        return iterate


def linearised(
    medium: NewtonMedium, data: Data, rules: Sequence[NodeRule], c: Array, u: Array
) -> Linearisation:
    """A term that may move u, as an obstacle does, is listed last."""
    tangents = []
    for term, rule in zip(data.terms, rules, strict=True):
        tangents.append(rule.linearised(term, medium, data, c, u))
        u = tangents[-1].u
    return Linearisation(medium, data, u, tangents)


def with_term(iterate: Iterate, rule: NodeRule, energy: float, gap: float) -> Iterate:
    """What `Tangent.completed` returns."""
    return replace(
        iterate,
        nodal_energy=iterate.nodal_energy + energy,
        nodal_gap=iterate.nodal_gap + gap,
        node_rules=(rule, *iterate.node_rules),
    )
