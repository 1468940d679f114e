"""du/dt = div(flux) - a u + S, by the variable steps of BDF2 that the gradient flow takes.

Each step is a steady problem whose reaction includes the mass matrix over the step's length.
"""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import ufl

from ..errors import InputError
from ..model.laws import TINY, Array
from ..model.spelling import accepts
from ..solvers import table_range
from ..solvers.iteration import Stalled
from ..solvers.protocols import StepFailure
from ..solvers.stationary.steady import Steady
from ..solvers.transient import bdf2
from ..solvers.transient.step_size import StepController
from ..solvers.transient.stepping import LEAST_LOOKS, SAME_TIME, Stepping
from .data.values import at_nodes, require_finite
from .medium import MeshMedium

METHOD = "evolve"
#: A shorter step is cheaper than a steady solve of more steps than this.
MOST_NEWTON_STEPS = 100
#: After so many failures of the first step, each cut is ten times as deep as the last.
SLOW_CUTS = 4


class Evolution(Stepping):
    """u includes the medium's offset, which changes from step to step.

    `u_rate` and `u_bend` are the first and the second divided difference of the last states.
    """

    method = METHOD
    medium: MeshMedium
    CELL_STATE = ("c",)
    NODE_STATE = ("u", "u_rate", "u_bend", "derivative", "force")
    PLAIN_STATE = ("t", "span", "variation", "first_mean", "controller_state", "table_reach")

    def __init__(
        self, medium: MeshMedium, initial: Any, times: Sequence[float], tolerance: float
    ) -> None:
        super().__init__(medium, max(times), tolerance, times)
        self.u_rate = self.u_bend = self.derivative = self.force = np.zeros_like(medium.mass)
        self.u = self.u_rate if initial is None else self._admissible(initial)
        self.c, self.load = np.zeros_like(medium.volumes), medium.load_at(0.0)
        #: The length of the last two steps, and the largest `_variation` so far.
        self.span = self.variation = 0.0
        self.first_mean = self._mean(self.u)
        #: The largest `table_range.reach` of any step.
        self.table_reach = [0.0, 0.0]

    def _admissible(self, initial: Any) -> Array:
        medium, what = self.medium, "The initial u"
        if inspect.isroutine(initial) and not accepts(initial, 1):
            raise InputError(f"{what} must be a function of x alone, as in lambda x: x[0].")
        is_function = callable(initial) and not isinstance(initial, ufl.core.expr.Expr)
        u = at_nodes(initial(medium.x) if is_function else initial, medium.nodes, what)
        u = np.where(medium.is_dirichlet, medium.values, require_finite(medium.comm, u, what))
        if medium.bounds is None:
            return u
        inside = np.clip(u, *medium.sources.bounds)
        if (distance := medium.largest(np.abs(inside - u))) > 1e-12 * medium.largest(np.abs(u)):
            message = f"{what} crosses the obstacle by {distance:.3g}, and is moved onto it."
            warnings.warn(message, stacklevel=2)
        return inside

    def fields(self) -> tuple[Array, Array]:
        return self.c, self.u - self.medium.offset

    def obstacle_force(self) -> Array:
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
        return math.sqrt(medium.total(u * medium.reaction.mass_times(u)) / self._mass(1.0))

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
        times = np.linspace(0, self.t_end, LEAST_LOOKS) if medium.time_dependent else []
        # A load counts only as far as it lasts to the next time. A pulse would foretell too much.
        lasting = (
            np.minimum(*np.abs(pair)) * np.sign(pair[0])
            for pair in pairwise(map(medium.load_at, times))
        )
        strongest = max(lasting, key=lambda load: medium.total(np.abs(load)), default=self.load)
        try:  # a u that starts from rest has no size yet, so one long step foretells it
            u = self._solved(strongest, self.u, self.controller.dt, None)[1]
        except StepFailure as failure:
            raise Stalled(f"In the first step, {failure}") from None
        self.variation = max(self.variation, self._variation(u))
        self.controller.dt *= math.sqrt(self.tolerance) / 10
        return self._unchanged_row(0.0)

    def _longest_step(self) -> float:
        longest = self.t_end / LEAST_LOOKS if self.medium.time_dependent else math.inf
        return min(longest, bdf2.longest_after(self.controller) or math.inf)

    def _solved(
        self, load: Array, old: Array, length: float, c: Array
    ) -> tuple[Array, Array, Array]:
        """c, u and the obstacle's force after a backward Euler step."""
        medium = self.medium
        medium.begin_step(load, old, length)
        steady = Steady(medium, c)
        try:
            while not steady.finished:
                if len(steady.history) > MOST_NEWTON_STEPS and c is not None:
                    raise StepFailure("Newton's method takes too many steps")
                steady.step()
        except Stalled as reason:
            raise StepFailure(f"the step's equation was not solved. {reason}") from None
        c, u = steady.fields()
        if medium.bounds is not None:
            return c, medium.pressure(u).dat.data_ro.copy(), steady.obstacle_force()
        # A constant removes the solver's small error in the mass, where no Dirichlet value holds.
        components, is_closed = medium.components, medium.components.without(medium.is_dirichlet)
        excess = components.sum(medium.load - medium.reaction(u)) * is_closed
        u = u + (excess / components.sum(medium.reaction(1.0)))[components.of_node]
        return c, medium.nodal_pressure(u), self.force

    def _attempt(self, dt: float, t: float) -> dict[str, float]:
        medium, controller, last = self.medium, self.controller, self.controller.last_dt
        step = bdf2.Step(dt, last)
        old, length = step.start(self.u, self.u_rate), step.length
        load = medium.load_at(t) if medium.time_dependent else self.load
        try:
            c, u, force = self._solved(load, old, length, self.c)
        except StepFailure:
            controller.reject(dt)
            raise
        variation = max(self.variation, self._variation(u))
        predicted = step.predicted(self.u, self.u_rate, self.u_bend)
        distance = self._norm(u - predicted) / (variation + TINY) / self.tolerance
        span = self._trusted(self.span, dt)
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
        rate, self.span = (u - self.u) / dt, dt + last
        self.u_bend = step.bend(self.u_rate, rate) if last else self.u_bend
        controller.accept(dt, error)
        self.t, self.c, self.u, self.force, self.load = t, c, u, force, load
        self.u_rate, self.derivative, self.variation = rate, (u - old) / length, variation
        self.table_reach = np.maximum(self.table_reach, table_range.reach(medium, u)).tolist()
        self.finished = t == self.t_end
        return self._unchanged_row(dt)

    def _unchanged_row(self, dt: float) -> dict[str, float]:
        medium, reaction, u = self.medium, self.medium.reaction, self.u
        absorbed = reaction.without_inertia(u)
        energy = medium.integral(medium.law.primal(medium.squared_gradient(u)))
        energy += medium.total((absorbed / 2 - self.load) * u) + reaction.constant
        mass = self._mass(u)
        return {"t": self.t, "dt": dt, "energy": -2 * energy, "p_energy": energy, "mass": mass}
