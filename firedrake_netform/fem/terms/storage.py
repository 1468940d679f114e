"""The term d(stored quantity)/dt, and the steady problem that is one backward Euler step of it.

`Store` serves a quantity that is linear in u, and `CurvedStore` any other. Each has a `variable`,
which the mass matrix turns into the amount that each node holds.
"""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import firedrake as fd
import numpy as np

from ...errors import InputError
from ...mesh.reference import degree_of, lumped
from ...model import storage
from ...model.laws import TINY, Array
from ...model.model import Model
from ...model.values import scalar
from ...parallel import anywhere, largest
from ...solvers.base_medium import UNIFORM
from ...solvers.data import Data, ReactionMatrix, State
from ...solvers.iteration import Stalled
from ...solvers.protocols import StepFailure
from ...solvers.stationary.steady import minimise
from ...solvers.stationary.terms.storage import Stored
from .. import forms
from ..data.values import cell_means, function
from .stored_curve import FAR, StoredCurve, moments

if TYPE_CHECKING:
    from ..medium import MeshMedium

#: The tolerances of a step are relative to at least this part of the largest range of u so far.
DECAYED = 0.1


def rate_term(model: Model, space: fd.FunctionSpace, mass: np.ndarray) -> forms.ReactionTerm:
    """The term of the mass matrix. At degree 1 that is lumped, so that a step cannot oscillate."""
    mesh, given, is_lumped = space.mesh(), model.storage, degree_of(space) == 1
    if given is None:
        return forms.ReactionTerm(None, fd.Constant(1.0), is_lumped=is_lumped)
    cells = fd.FunctionSpace(mesh, "DG", 0)
    if isinstance(given.quantity, dict):
        listed = cell_means(dict.fromkeys(given.quantity, 1.0), cells, "The Storage")
        if anywhere(space.comm, listed < 0.5):
            raise InputError(
                "The Storage leaves out some cells. List every region, with 0 if it stores nothing."
            )
    if storage.is_linear(given):
        capacity = scalar(given.quantity, mesh, storage.CAPACITY)
        means = cell_means(capacity, cells, storage.CAPACITY)
        if (least := -largest(space.comm, -means)) < 0 or not largest(space.comm, means):
            raise InputError(f"{storage.CAPACITY} must be positive, but falls to {least:g}.")
        if not is_lumped:
            return forms.ReactionTerm(None, capacity)
        mass = np.maximum(moments(capacity, space), 0.0)
    elif not is_lumped:
        raise InputError(
            "A Storage that is a function of u needs degree 1. For a multiple of u, give the "
            "capacity alone, as in nf.Storage(2.0)."
        )
    # With this weight, the trapezoidal rule gives the exact integral of each basis function.
    trapezoidal = fd.assemble(fd.TestFunction(space) * lumped(mesh)).dat.data_ro
    return forms.ReactionTerm(None, function(space, mass / trapezoidal), is_lumped=True)


def store_of(medium: MeshMedium) -> Store:
    given = medium.model.storage
    return Store(medium) if given is None or storage.is_linear(given) else CurvedStore(medium)


class Store:
    """Its variable is u itself, and the capacity is in the mass matrix."""

    #: The steps of Newton's method after which a time step is given up.
    most_steps = math.inf
    #: The largest range of u so far, where a step needs it.
    u_range = 0.0

    def __init__(self, medium: MeshMedium) -> None:
        self.medium = medium
        self.mass: Any = medium.sources.reactions.mass
        #: The weight of each value of the variable in the total amount.
        self.weights = medium.mass if medium.model.storage is None else self.mass(1.0)

    def variable(self, u: Array, what: str) -> Array:
        return u

    def continued(self, u: Array, stored: Array) -> Array:
        """The variable after a run that has ended with these two. At a jump, u does not tell it."""
        return u

    def in_ufl(self, u: Any) -> Any:
        """The variable."""
        return u

    def steady(self, data: Data) -> Data:
        """The data without the mass matrix."""
        factors = {key: each for key, each in data.reaction.factors.items() if key is not self.mass}
        return replace(data, reaction=ReactionMatrix(factors))

    def step_data(self, data: Data, old: Array, length: float) -> Data:
        """The steady problem of a backward Euler step from u = `old`, under the mass matrix."""
        reaction = ReactionMatrix({**data.reaction.factors, self.mass: 1 / length})
        return replace(data, load=data.load + self.mass(old) / length, reaction=reaction)

    def step(
        self,
        data: Data,
        u: Array,
        old: Array,
        length: float,
        predicted: Array = None,
        guess: State | None = None,
    ) -> tuple[State, Array]:
        """The state and the variable after a backward Euler step from the variable `old`.

        u is that of the last step. A `guess` comes with its `predicted` variable.
        Raises `StepFailure`.
        """
        data = self.step_data(data, old, length)
        state = self._minimised(self.medium.under(data), data, guess)
        if not data.terms:
            state = replace(state, u=state.u + self._balancing(data, state, data.reaction(1.0)))
        return state, state.u

    def excess(self, stored: Array) -> float:
        return 0.0

    def fingerprint(self) -> list[Array]:
        """Arrays by node that change with what the mass matrix does not show."""
        return []

    def _minimised(self, medium: MeshMedium, data: Data, guess: State | None) -> State:
        try:
            return minimise(medium, data, guess, self.most_steps if guess else math.inf)
        except Stalled as reason:
            raise StepFailure(f"the step's equation was not solved. {reason}") from None
        finally:
            self.medium.sparse_solves = medium.sparse_solves

    def _balancing(self, data: Data, state: State, response: Array) -> Array:
        """The multiple of a change that removes the solver's small error in the total amount.

        It is zero where a Dirichlet value holds. The change takes up the force `response`.
        """
        components = self.medium.components
        excess = components.sum(data.load + state.force - data.reaction(state.u))
        total = components.sum(response)
        is_closed = components.without(data.is_dirichlet) & (total > 0)
        return (is_closed * excess / np.where(is_closed, total, 1.0))[components.of_node]


class CurvedStore(Store):
    """Its variable is the stored quantity."""

    def __init__(self, medium: MeshMedium) -> None:
        super().__init__(medium)
        self.curve = StoredCurve(medium)

    def variable(self, u: Array, what: str) -> Array:
        return self.curve.checked(u, what)

    def in_ufl(self, u: Any) -> Any:
        return self.curve.in_ufl(u)

    def fingerprint(self) -> list[Array]:
        return self.curve.fingerprint()

    def step(
        self,
        data: Data,
        u: Array,
        old: Array,
        length: float,
        predicted: Array = None,
        guess: State | None = None,
    ) -> tuple[State, Array]:
        self.curve.find_domain(u)
        given = self.variable(data.with_dirichlet_values(u), "A Dirichlet value")
        (lower, upper), rates = data.limits, self.weights / length
        limits = np.array(
            [np.maximum(lower, self.curve.domain[0]), np.minimum(upper, self.curve.domain[1])]
        )
        term = Stored(self.curve, rates, old, u, limits)
        data = replace(self.steady(data), terms=(term,))
        medium, self.u_range = (
            copy.copy(self.medium.under(data)),
            max(self.u_range, self.medium.range_of(u)),
        )
        scale = DECAYED * max(self.u_range, self._rise(data, term, u))
        medium.least_range = max(
            medium.least_range, scale, UNIFORM * medium.largest(np.abs(u)), 1 / FAR
        )
        guess = guess and replace(guess, force=guess.force + rates * (old - predicted))
        state = self._minimised(medium, data, guess)
        force = state.force - np.abs(state.force) * self._balancing(
            data, state, np.abs(state.force)
        )
        solved = np.where(data.is_dirichlet, given, old - force / rates)
        # What would carry the quantity past an obstacle is the force of that.
        ends = (np.where(np.isfinite(b), self.curve(b + 0 * u, ...), b) for b in (lower, upper))
        stored = np.clip(solved, *ends)
        return replace(state, force=rates * (stored - solved)), stored

    def _rise(self, data: Data, term: Stored, u: Array) -> float:
        """The least move of any node, if the net source of a closed component were spread evenly.

        It is the scale of a u that stays uniform. Raises `StepFailure` if no u can store that much.
        """
        components = self.medium.components
        is_closed = components.without(data.is_dirichlet)
        if not is_closed.any():
            return 0.0
        net, response = (
            components.sum(data.load - data.reaction(u)),
            components.sum(data.reaction(1.0) + 0 * u),
        )
        for end, sign in zip(term.limits, (-1, 1), strict=True):
            is_free = is_closed & (response == 0) & components.without(np.abs(end) < FAR)
            if (is_free & (sign * (net + components.sum(term.force_at(end))) > 0)).any():
                raise StepFailure(
                    "there is no solution: the Storage's function is bounded, and cannot "
                    f"{'hold what the sources bring' if sign > 0 else 'give what the sinks take'}"
                )
        if not net.any():
            return 0.0
        shares = self.weights / components.sum(self.weights)[components.of_node]
        force, diagonal = (shares * each[components.of_node] for each in (-net, response))
        moved = np.abs(term.on_curve(u, force, diagonal + TINY, 0.0, 0.0)[0] - u)
        least = -components.max(-moved)
        return float(np.max(least * is_closed * (least < FAR / 2)))

    def continued(self, u: Array, stored: Array) -> Array:
        self.curve.find_domain(u)
        margin = (
            UNIFORM * (self.medium.range_of(u) + UNIFORM * self.medium.largest(np.abs(u))) + TINY
        )
        return np.clip(stored, self.curve(u - margin, ...), self.curve(u + margin, ...))

    def excess(self, stored: Array) -> float:
        """How far a quantity lies beyond all values of the function."""
        ends = (self.curve(end, ...) for end in self.curve.domain)
        return self.medium.largest(np.abs(stored - np.clip(stored, *ends)))
