"""du/dt = div(flux) - a u + S, by the variable steps of BDF2 that the gradient flow takes.

Each step is a steady problem whose reaction includes the mass matrix over the step's length.
"""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import ufl

from ..errors import InputError
from ..model.laws import TINY, Array
from ..model.spelling import accepts
from ..solvers import table_range
from ..solvers.data import Data, State
from ..solvers.energy import p_energy
from ..solvers.iteration import Stalled, stored
from ..solvers.protocols import StepFailure
from ..solvers.stationary.steady import minimise
from ..solvers.transient import bdf2
from ..solvers.transient.step_size import StepController
from ..solvers.transient.stepping import LEAST_SAMPLES, SAME_TIME, Stepping
from .data.values import at_nodes, require_finite
from .medium import MeshMedium

METHOD = "evolve"
#: A shorter step is cheaper than a steady solve of more steps than this.
MOST_NEWTON_STEPS = 100
#: After so many failures of the first step, each cut is ten times as deep as the last.
SLOW_CUTS = 4


def step_data(medium: MeshMedium, data: Data, old: Array, length: float) -> Data:
    """The data of the steady problem that is a backward Euler step from `old`."""
    reactions = medium.sources.reactions
    load = data.load + reactions.mass(old) / length
    return replace(data, load=load, reaction=reactions.in_step(length))


class Evolution(Stepping):
    """Each step has an offset of its own, so u and `data` are kept as the problem states them."""

    method = METHOD
    medium: MeshMedium
    CELL_STATE = stored("c")
    NODE_STATE = stored(
        "u", "derivative", "force", u_rate="differences.first", u_bend="differences.second"
    )
    PLAIN_STATE = stored(
        "t",
        "differences.span",
        "variation",
        "first_mean",
        "controller_state",
        "table_reach",
        "regularisation",
    )

    def __init__(
        self, medium: MeshMedium, initial: Any, times: Sequence[float], tolerance: float
    ) -> None:
        super().__init__(medium, max(times), tolerance, times)
        self.data, self.derivative = medium.data, np.zeros_like(medium.mass)
        self.u = self.derivative if initial is None else self._admissible(initial)
        self.c, self.force = np.zeros_like(medium.volumes), self.derivative
        self.differences = bdf2.DividedDifferences.unknown(self.u)
        #: The largest `_variation` so far.
        self.variation = 0.0
        #: The law's regularisation in the last step.
        self.regularisation = 0.0
        self.first_mean = self._mean(self.u)
        #: The largest `table_range.reach` of any step.
        self.table_reach = [0.0, 0.0]

    def _admissible(self, initial: Any) -> Array:
        medium, what = self.medium, "The initial u"
        if inspect.isroutine(initial) and not accepts(initial, 1):
            raise InputError(f"{what} must be a function of x alone, as in lambda x: x[0].")
        is_function = callable(initial) and not isinstance(initial, ufl.core.expr.Expr)
        u = at_nodes(initial(medium.x) if is_function else initial, medium.nodes, what)
        u = np.where(self.data.is_dirichlet, self.data.lift, require_finite(medium.comm, u, what))
        inside = np.clip(u, *self.data.limits)
        if (distance := medium.largest(np.abs(inside - u))) > 1e-12 * medium.largest(np.abs(u)):
            message = f"{what} crosses the obstacle by {distance:.3g}, and is moved onto it."
            warnings.warn(message, stacklevel=2)
        return inside

    def nodal_force(self) -> Array:
        return self.force

    def summary(self) -> dict[str, Any]:
        return (
            super().summary() | {"mass": self._mass(self.u)} | table_range.remark(self.table_reach)
        )

    def _mass(self, u: Array) -> float:
        return self.medium.total(self.medium.mass * u)

    def _mean(self, u: Array) -> float:
        return self._mass(u) / self._mass(1.0)

    def _norm(self, u: Array) -> float:
        medium = self.medium
        return math.sqrt(medium.total(u * medium.sources.reactions.mass(u)) / self._mass(1.0))

    def _variation(self, u: Array) -> float:
        """How much u varies in space or has moved in time. Rounding error is no variation."""
        mean = self._mean(u)
        return max(self._norm(u - mean), abs(mean - self.first_mean), 1e-8 * abs(mean))

    def _begin(self) -> dict[str, float]:
        medium = self.medium
        g = medium.squared_gradient(self.u)
        self.c = medium.law.at_gradient(g + 1e-20 * medium.mean(g) + TINY)
        self.variation = self._variation(self.u)
        self.controller = StepController(min(self._next_stop(), self._longest_step()))
        times = np.linspace(0, self.t_end, LEAST_SAMPLES) if medium.time_dependent else []
        # Of two successive loads the smaller counts: a short pulse would suggest too large a u.
        lasting = (
            np.minimum(*np.abs(pair)) * np.sign(pair[0])
            for pair in pairwise(self._data_at(t).load for t in times)
        )
        load = max(lasting, key=lambda load: medium.total(np.abs(load)), default=self.data.load)
        try:  # a u that starts from rest has no size yet, so one long step estimates it
            u = self._solved(replace(self.data, load=load), self.u, self.controller.dt, None).u
        except StepFailure as failure:
            raise Stalled(f"In the first step, {failure}") from None
        self.variation = max(self.variation, self._variation(u))
        self.controller.dt *= math.sqrt(self.tolerance) / 10
        return self._unchanged_row(0.0)

    def _longest_step(self) -> float:
        longest = self.t_end / LEAST_SAMPLES if self.medium.time_dependent else math.inf
        return min(longest, bdf2.longest_after(self.controller) or math.inf)

    def _solved(self, data: Data, old: Array, length: float, guess: State | None) -> State:
        """The state after a backward Euler step."""
        data, components = step_data(self.medium, data, old, length), self.medium.components
        try:
            state = minimise(self.medium, data, guess, MOST_NEWTON_STEPS if guess else math.inf)
        except Stalled as reason:
            raise StepFailure(f"the step's equation was not solved. {reason}") from None
        if data.terms:
            return state
        # A constant removes the solver's small error in the mass, where no Dirichlet value holds.
        is_closed = components.without(data.is_dirichlet)
        excess = components.sum(data.load - data.reaction(state.u)) * is_closed
        shifts = excess / components.sum(data.reaction(1.0))
        return replace(state, u=state.u + shifts[components.of_node])

    def _attempt(self, dt: float, t: float) -> dict[str, float]:
        medium, controller, last = self.medium, self.controller, self.controller.last_dt
        step, data = bdf2.Step(dt, last), self._data_at(t)
        old, predicted = (
            self.differences.start(self.u, step),
            self.differences.predicted(self.u, step),
        )
        try:
            state = self._solved(
                data,
                old,
                step.effective_dt,
                State(self.c, predicted, self.force, self.regularisation),
            )
        except StepFailure:
            controller.reject(dt)
            raise
        u = state.u
        variation = max(self.variation, self._variation(u))
        distance = self._norm(u - predicted) / (variation + TINY) / self.tolerance
        span = self._trusted(self.differences.span, dt)
        # du/dt may be infinite at t = 0, so the first step's whole change counts as its error.
        error = step.error(distance, span) if last else (distance / 10) ** 2
        if medium.time_dependent and dt < 10 * SAME_TIME * self._next_stop():
            error = min(error, 0.1)  # where a source sets in, u is too small for a relative error
        try:
            self._require_small(error, dt)
        except StepFailure:
            if not last:  # at a large p, a steep u collapses in a time like slope^-p
                controller.dt /= 10 ** max(self.failures - SLOW_CUTS, 0)
            raise
        controller.accept(dt, error)
        self.differences, self.derivative = (
            self.differences.after(u - self.u, step),
            (u - old) / step.effective_dt,
        )
        self.t, self.c, self.u, self.force, self.variation = t, state.c, u, state.force, variation
        self.regularisation = state.regularisation
        self.table_reach = np.maximum(self.table_reach, table_range.reach(medium, u)).tolist()
        self.finished = t == self.t_end
        return self._row(dt, data)

    def _unchanged_row(self, dt: float) -> dict[str, float]:
        return self._row(dt, self._data_at(self.t))

    def _row(self, dt: float, data: Data) -> dict[str, float]:
        medium, u = self.medium, self.u
        steady = replace(data, reaction=medium.sources.reactions.M)
        energy = p_energy(medium, steady, u, medium.law.primal(medium.squared_gradient(u)))
        mass = self._mass(u)
        return {"t": self.t, "dt": dt, "energy": -2 * energy, "p_energy": energy, "mass": mass}
