"""What a solve is given and what it gives back. These are values: nothing changes them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..model.laws import Array


def times_exp(values: Array, exponent: float) -> Array:
    """values * e^exponent, also where e^exponent alone is out of range."""
    with np.errstate(all="ignore"):
        if abs(exponent) < 600:
            return values * np.exp(exponent)
        return np.sign(values) * np.exp(np.log(np.abs(values)) + exponent)


class LinearTerm:
    """The matrix of a quadratic term in the energy. This base class is the zero matrix."""

    diagonal: Array = 0.0

    def __call__(self, values: Array) -> Array:
        return 0.0

    def __bool__(self) -> bool:
        return type(self) is not LinearTerm


@dataclass(frozen=True, eq=False)
class ReactionMatrix:
    """The matrix M of the terms that are linear in u: the medium's matrices, times `factors`."""

    factors: Mapping[LinearTerm, float] = field(default_factory=dict)

    def __call__(self, u: Array) -> Array:
        return sum((factor * matrix(u) for matrix, factor in self.factors.items()), 0.0)

    def __bool__(self) -> bool:
        return bool(self.factors)

    @cached_property
    def diagonal(self) -> Array:
        return sum((factor * matrix.diagonal for matrix, factor in self.factors.items()), 0.0)

    def times(self, number: float) -> ReactionMatrix:
        return ReactionMatrix({matrix: number * each for matrix, each in self.factors.items()})


NO_REACTION = ReactionMatrix()


class NodalTerm(ABC):
    """A convex energy of each nodal value of u. Its force, minus its derivative, adds to the load.

    `stationary/terms` has the obstacle and storage. Any other term needs a Dirichlet condition or a
    reaction on each component of the mesh, since the medium otherwise fixes u at one node.
    """

    #: By node, the least and the largest u at which the energy is finite.
    limits: Any = (-np.inf, np.inf)
    #: By node, a u near which the term holds the solution, if there is one.
    level: Array = None

    @abstractmethod
    def forces(self, u: Array) -> tuple[Array, Array]:
        """The least and the largest force at u. They differ only where the energy has a kink."""

    @abstractmethod
    def shifted(self, offset: Array) -> Self:
        """The same term for the unknown u - offset."""

    @abstractmethod
    def scaled(self, log_unit: float, log_load_factor: float) -> Self:
        """The same term in other units, as `Data.scaled` describes them."""

    @abstractmethod
    def rule(self, force: Array | None) -> Any:
        """The `NodeRule` by which Newton's method treats it. `force` is that of a nearby state."""


@dataclass(frozen=True, eq=False)
class Data:
    """All that drives the equation -div((c + r) grad u) + M u = load + the forces of the `terms`.

    A medium gives them as the problem states them. Its method `centred` rewrites them for the
    unknown u - `offset`, in which the solvers work, and keeps the original as `stated`.
    """

    load: Array
    is_dirichlet: Array
    #: The Dirichlet values at the Dirichlet nodes, and zero elsewhere.
    lift: Array
    reaction: ReactionMatrix = NO_REACTION
    terms: tuple[NodalTerm, ...] = ()
    #: The part of the work load(u) - u . M u / 2 that does not depend on the unknown.
    constant_work: float = 0.0
    offset: Array = 0.0
    stated: Data | None = None
    #: Their time, which the flow sets for a rule that depends on it.
    t: float = 0.0
    #: By cell, the flux coefficient relative to the medium's own, if that depends on time.
    k_ratio: Array = 1.0

    def forcings(self) -> list[Array]:
        """Each part that may change in time."""
        limits = [np.nan_to_num(each, posinf=0, neginf=0) for each in self.limits]
        return [self.load, self.lift, self.reaction.diagonal, *limits, self.k_ratio]

    def with_dirichlet_values(self, u: Array) -> Array:
        return np.where(self.is_dirichlet, self.lift, u)

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """By node, the least and the largest u that all terms allow."""
        low, high = NodalTerm.limits
        for term in self.terms:
            low, high = np.maximum(low, term.limits[0]), np.minimum(high, term.limits[1])
        return low, high

    def admissible(self) -> Array:
        """The u nearest to zero that meets the Dirichlet conditions and the limits."""
        return np.clip(self.lift, *self.limits) if self.terms else self.lift

    def forces(self, u: Array) -> tuple[Array, Array]:
        """The least and the largest force that all terms together exert at the free nodes."""
        if not self.terms:
            return 0.0, 0.0
        least, most = map(sum, zip(*(term.forces(u) for term in self.terms), strict=True))
        return np.where(self.is_dirichlet, 0.0, least), np.where(self.is_dirichlet, 0.0, most)

    def scaled(self, log_unit: float, log_load_factor: float) -> Data:
        """For the unknown u / e^log_unit, with the equation multiplied by e^log_load_factor."""
        return replace(
            self,
            load=times_exp(self.load, log_load_factor),
            lift=times_exp(self.lift, -log_unit),
            reaction=self.reaction.times(times_exp(1.0, log_unit + log_load_factor)),
            terms=tuple(term.scaled(log_unit, log_load_factor) for term in self.terms),
        )

    def pressure(self, u: Array, near: float) -> Array:
        """u with its offset, and exactly on its Dirichlet values and on any limit `near` it."""
        stated = self.stated or self
        u, (low, high) = np.where(self.is_dirichlet, stated.lift, u + self.offset), stated.limits
        return np.where(u < low + near, low, np.where(u > high - near, high, u))


@dataclass(frozen=True, eq=False)
class State:
    """A steady solution or a guess at one, in the problem's own units. A guess may be c alone."""

    c: Array
    u: Array = None
    #: The force of the nodal terms. It is positive where a lower bound pushes u up.
    force: Array = 0.0
    #: The law's regularisation, relative to the typical gradient.
    regularisation: float = 0.0
    #: The relative duality gap of a solution.
    gap: float = np.nan
    #: Whether a guess solves the same problem on a coarser mesh.
    is_near: bool = False
