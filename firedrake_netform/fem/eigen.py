"""The first eigenvalue of -div(k |grad u|^(p - 2) grad u) = lambda |u|^(p - 2) u.

The method is the inverse iteration of Biezuner, Ercole and Martins (2009).
"""

from __future__ import annotations

import copy
import numbers
import warnings
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np

from ..errors import InputError
from ..model.conditions import Dirichlet, Flux, Obstacle, Reaction, Robin
from ..model.laws import Array
from ..model.model import source_at
from ..model.problem import Problem
from ..model.time import stated
from ..solvers.data import State
from ..solvers.iteration import Solver, Stalled, stored
from ..solvers.stationary.steady import minimise
from . import forms
from .assembly.block_system import repeated
from .data.values import assign
from .medium import MeshMedium

METHOD = "inverse iteration"
#: The tolerance on the estimated error of u / max u. The eigenvalue's error is about its square.
TOLERANCE = 1e-5
#: A change in u below this is within the error of the inner solver.
NOISE = 1e-8
MOST_STEPS = 1000


def homogeneous(problem: Problem, mesh: fd.MeshGeometry) -> Problem:
    """The problem with no source, and with zero for each boundary value."""
    x = fd.SpatialCoordinate(mesh)
    conditions = stated(problem, "boundary", x)
    if not isinstance(conditions, dict):
        return problem  # `Boundary` reports the error
    terms = [*conditions.values(), *source_at(problem, x, 0.0)]
    if any(isinstance(term, Reaction | Robin) for term in terms):
        raise InputError(
            "An eigenvalue problem cannot have a Reaction or a Robin condition: these are linear "
            "in u, so the eigenvalue would depend on the size of the eigenfunction."
        )
    if any(isinstance(term, Obstacle) for term in terms):
        raise InputError("An eigenvalue problem cannot have an Obstacle.")
    plain = {key: each for key, each in conditions.items() if isinstance(each, Dirichlet | Flux)}
    if any(not isinstance(each.value, numbers.Real) or each.value for each in plain.values()):
        warnings.warn(
            f"For its eigenvalue, {problem.name}'s boundary data are taken as zero.", stacklevel=2
        )
    zeroed = conditions | {key: type(each)(0.0) for key, each in plain.items()}
    other = copy.copy(problem)
    vars(other).update(boundary=lambda x: zeroed, source=lambda x: 0.0, exact=lambda x: None)
    return other


class InverseIteration(Solver):
    """Each step solves the p-Laplace equation with source lambda |u|^(p - 2) u from the last u."""

    method = METHOD
    CELL_STATE, NODE_STATE, PLAIN_STATE = stored("c"), stored("u"), stored()
    medium: MeshMedium

    def __init__(self, medium: MeshMedium) -> None:
        super().__init__(medium)
        if not (p := medium.law.homogeneity):
            raise InputError("An eigenvalue needs a constant exponent, above 1 and finite.")
        if medium.floating.any():
            raise InputError(
                "Without a Dirichlet condition on each piece of the mesh, the first eigenvalue is "
                "0 and its eigenfunction a constant. Add one."
            )
        if medium.total(~self.data.is_dirichlet) == 0:
            raise InputError(
                "u is given at every node, so there is no eigenfunction. Refine the mesh."
            )
        self.p, self.shape = p, fd.Function(medium.nodes)
        self.c, self.u = np.ones_like(medium.volumes), self.data.lift
        self.next_load: Array = None  # not checkpointed, so a resumed run recomputes it
        q = fd.TestFunction(medium.nodes)
        power = fd.sign(self.shape) * abs(self.shape) ** fd.Constant(self.p - 1)
        self._right_side = repeated(forms.source(power, q, medium.sources.degree))

    def fields(self) -> tuple[Array, Array]:
        """c and u, normalised so that the maximum of u is 1."""
        top = np.float64(self.medium.largest(self.u) or 1.0)
        with np.errstate(all="ignore"):
            return self.c * top ** (2 - self.p), self.u / top

    def summary(self) -> dict[str, Any]:
        last = self.history[-1] if self.history else {}
        return super().summary() | {"eigenvalue": last.get("eigenvalue", np.nan)}

    def _quotient(self) -> tuple[float, Array]:
        """The Rayleigh quotient, and the next load, scaled so that eigenfunctions are fixed."""
        medium, top = self.medium, np.float64(self.medium.largest(self.u))
        assign(self.shape, self.u / top)
        load = self._right_side()
        power = medium.integral(medium.squared_gradient(self.u) ** (self.p / 2))
        work = medium.total(load * self.u)
        return float(np.exp(np.log(power / work) - (self.p - 1) * np.log(top))), power / work * load

    def _solve(self, load: Array, guess: State | None) -> dict[str, float]:
        medium, before = self.medium, self.fields()[1]
        state = minimise(medium, replace(medium.data, load=load), guess)
        self.c, self.u = state.c, state.u
        change = medium.largest(np.abs(self.fields()[1] - before))
        eigenvalue, self.next_load = self._quotient()
        return {"eigenvalue": eigenvalue, "gap": state.gap, "change": change}

    def _begin(self) -> dict[str, float]:
        mass = self.medium.mass
        return self._solve(mass * self.medium.area / self.medium.total(mass), None)

    def _advance(self) -> dict[str, float]:
        last = self.history[-1]["change"]
        if len(self.history) > MOST_STEPS:
            raise Stalled(
                f"After {MOST_STEPS} steps u still changes by {last:.1e}: "
                "the second eigenvalue is close to the first"
            )
        load = self._quotient()[1] if self.next_load is None else self.next_load
        row = self._solve(load, State(self.c, self.u))
        change = row["change"]
        self.finished = change < NOISE or change < TOLERANCE * (1 - change / last)
        return row
