"""d(stored)/dt = div(flux) - a u + S, by the steps of BDF2 that the gradient flow takes.

Each step is a steady problem, which `terms/storage.py` states. Without a `Storage`, u is stored.
"""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import ufl

from ..errors import InputError
from ..model.laws import TINY, Array
from ..model.spelling import accepts
from ..solvers import table_range
from ..solvers.data import State
from ..solvers.energy import p_energy
from ..solvers.iteration import Stalled, stored
from ..solvers.protocols import StepFailure
from ..solvers.transient import bdf2
from ..solvers.transient.step_size import StepController
from ..solvers.transient.stepping import LEAST_SAMPLES, SAME_TIME, Stepping
from .data.values import at_nodes, require_finite
from .medium import MeshMedium
from .terms.storage import store_of

METHOD = "evolve"
#: A shorter step is cheaper than a steady solve of more steps than this.
MOST_NEWTON_STEPS = 100
#: After so many failures of the first step, each cut is ten times as deep as the last.
SLOW_CUTS = 4
#: A stored quantity may lie so far beyond the values of its function, relative to its variation.
EXCESS = 0.05


def steps_within(duration: float, dt: float) -> int:
    """How many equal steps of at most dt it takes, up to rounding."""
    return math.ceil(duration / dt * (1 - 1e-9))


class Evolution(Stepping):
    """Each step has an offset of its own, so u and `data` are kept as the problem states them.

    `v` is the variable of the `store`, in which the steps and their errors are taken. With `dt`,
    the steps up to each of the `times` are equal, and no longer than that. `stored_before` is the
    stored quantity of a run that has ended with the `initial` u.
    """

    method = METHOD
    medium: MeshMedium
    CELL_STATE = stored("c")
    NODE_STATE = stored(
        "u", "v", "derivative", "force", u_rate="differences.first", u_bend="differences.second",
        v_rate="v_differences.first", v_bend="v_differences.second",
    )  # fmt: skip
    PLAIN_STATE = stored(
        "t", "differences.span", "variation", "first_mean", "controller_state", "table_reach",
        "regularisation", "excess", "store.u_range",
    )  # fmt: skip

    def __init__(
        self,
        medium: MeshMedium,
        initial: Any,
        times: Sequence[float],
        tolerance: float,
        dt: float | None = None,
        stored_before: Any = None,
    ) -> None:
        super().__init__(medium, max(times), tolerance, times)
        self.data, self.derivative, self.dt = medium.data, np.zeros_like(medium.mass), dt
        self.store = store_of(medium)
        self.store.most_steps = math.inf if dt else MOST_NEWTON_STEPS
        self.u = self.v = self.derivative  # a stored run has no initial u, and is restored
        if initial is not None:
            self.u = self._admissible(initial)
            self.v = self.store.variable(self.u, "The initial u")
        if stored_before is not None:
            self.v = self.store.continued(self.u, at_nodes(stored_before, medium.nodes, "stored"))
        self.c, self.force = np.zeros_like(medium.volumes), self.derivative
        self.differences = self.v_differences = bdf2.DividedDifferences.unknown(self.u)
        #: The largest `_variation` and `store.excess` so far.
        self.variation = self.excess = 0.0
        #: The law's regularisation in the last step.
        self.regularisation = 0.0
        self.first_mean = self._mean(self.v)
        #: The largest `table_range.reach` of any step.
        self.table_reach = [0.0, 0.0]

    def restore(self, values: dict[str, Any]) -> None:
        """A checkpoint without v is of a run that stores u."""
        of_u = {
            f"v{name[1:]}": values[name] for name in ("u", "u_rate", "u_bend") if name in values
        }
        super().restore(of_u | values)
        self.data = self._data_at(self.t)

    def _admissible(self, initial: Any) -> Array:
        medium, what = self.medium, "The initial u"
        if inspect.isroutine(initial) and not accepts(initial, 1):
            raise InputError(f"{what} must be a function of x alone, as in lambda x: x[0].")
        is_function = callable(initial) and not isinstance(initial, ufl.core.expr.Expr)
        u = at_nodes(initial(medium.x) if is_function else initial, medium.nodes, what)
        u = self.data.with_dirichlet_values(require_finite(medium.comm, u, what))
        inside = np.clip(u, *self.data.limits)
        if (distance := medium.largest(np.abs(inside - u))) > 1e-12 * medium.largest(np.abs(u)):
            message = f"{what} crosses the obstacle by {distance:.3g}, and is moved onto it."
            warnings.warn(message, stacklevel=2)
        return inside

    def nodal_force(self) -> Array:
        return self.force

    def summary(self) -> dict[str, Any]:
        summary = super().summary() | {"mass": self._mass(self.v)}
        if self.excess > EXCESS * self.variation:
            summary["warning"] = (
                f"The stored quantity has passed the end of its function's values, by "
                f"{self.excess:.3g}. If a sink must stop there, list nf.Obstacle(lower=0.0) or the "
                "like in `source`. Otherwise take shorter steps."
            )
        return summary | table_range.remark(self.table_reach)

    def _mass(self, v: Array) -> float:
        return self.medium.total(self.store.weights * v)

    def _mean(self, v: Array) -> float:
        return self._mass(v) / self._mass(1.0)

    def _norm(self, v: Array) -> float:
        return math.sqrt(self.medium.total(v * self.store.mass(v)) / self._mass(1.0))

    def _variation(self, v: Array) -> float:
        """How much v varies in space or has moved in time. Rounding error is no variation."""
        mean = self._mean(v)
        return max(self._norm(v - mean), abs(mean - self.first_mean), 1e-8 * abs(mean))

    def _at_gradient(self, u: Array) -> Array:
        g = self.medium.squared_gradient(u - self.medium.map.potential)
        return self.medium.law.at_gradient(g + 1e-20 * self.medium.mean(g) + TINY)

    def _begin(self) -> dict[str, float]:
        self.c, self.variation = self._at_gradient(self.u), self._variation(self.v)
        if not self.dt:
            self.controller = StepController(min(self._next_stop(), self._longest_step()))
            self.variation = max(self.variation, self._first_variation(self.controller.dt))
            # du/dt may be infinite at first, and a step then changes u by about its root.
            self.controller.dt *= math.sqrt(self.tolerance) / 10
        return self._unchanged_row(0.0)

    def _first_variation(self, length: float) -> float:
        """A u that starts from rest has no size yet, so one long step estimates it."""
        medium, data = self.medium, self.data
        if medium.time_dependent:
            # Of two successive values the smaller counts: a pulse would suggest too large a u.
            samples = (self._data_at(t) for t in np.linspace(0, self.t_end, LEAST_SAMPLES))
            load, lift = 0 * data.load, data.lift
            for first, second in pairwise(samples):
                load = self._larger(load, first.load, second.load, 0.0)
                lift = self._larger(lift, first.lift, second.lift, data.lift)
            data = replace(data, load=load, lift=lift)
        for cuts in range(SLOW_CUTS):
            with suppress(StepFailure):  # the steps themselves then find the cause
                return self._variation(self.store.step(data, self.u, self.v, length / 10**cuts)[1])
        return 0.0

    def _larger(self, best: Array, first: Array, second: Array, zero: Array) -> Array:
        """`best`, or what lasts from `first` to `second` if that is further from `zero`."""
        lasting = np.where(np.abs(first - zero) < np.abs(second - zero), first, second)
        return max(best, lasting, key=lambda each: self.medium.total(np.abs(each - zero)))

    def _longest_step(self) -> float:
        longest = self.t_end / LEAST_SAMPLES if self.medium.time_dependent else math.inf
        return min(longest, bdf2.longest_after(self.controller) or math.inf)

    def _step_towards(self, stop: float) -> dict[str, float]:
        if not self.dt:
            return super()._step_towards(stop)
        count = steps_within(stop - self.t, self.dt)
        dt = (stop - self.t) / count
        try:
            return self._attempt(dt, self.t + dt if count > 1 else stop)
        except StepFailure as failure:
            raise Stalled(f"At t = {self.t:g}, {failure}, with a step of {dt:.3g}") from None

    def _attempt(self, dt: float, t: float) -> dict[str, float]:
        medium, controller = self.medium, self.controller
        step, data = bdf2.Step(dt, controller.last_dt), self._data_at(t)
        old, predicted = (
            self.v_differences.start(self.v, step),
            self.v_differences.predicted(self.v, step),
        )
        guess = State(
            self.c, self.differences.predicted(self.u, step), self.force, self.regularisation
        )
        try:
            state, v = self.store.step(data, self.u, old, step.effective_dt, predicted, guess)
        except StepFailure:
            controller.reject(dt)
            raise
        u, variation = state.u, max(self.variation, self._variation(v))
        distance = self._norm(v - predicted) / (variation + TINY) / self.tolerance
        controller.accept(dt, 1.0 if self.dt else self._accepted_error(distance, step))
        self.differences = self.differences.after(u - self.u, step)
        self.v_differences = self.v_differences.after(v - self.v, step)
        self.t, self.data, self.c, self.u, self.v, self.force = t, data, state.c, u, v, state.force
        self.derivative, self.variation = (v - old) / step.effective_dt, variation
        self.regularisation, self.excess = (
            state.regularisation,
            max(self.excess, self.store.excess(v)),
        )
        self.table_reach = np.maximum(
            self.table_reach, table_range.reach(medium, u - medium.map.potential)
        ).tolist()
        self.finished = t == self.t_end
        return self._row(dt)

    def _accepted_error(self, distance: float, step: bdf2.Step) -> float:
        """The local error on the controller's scale. Raises `StepFailure` if it is too large."""
        span = self._trusted(self.differences.span, step.dt)
        # du/dt may be infinite at t = 0, so the first step's whole change counts as its error.
        error = step.error(distance, span) if step.last else (distance / 10) ** 2
        if self.medium.time_dependent and step.dt < 10 * SAME_TIME * self._next_stop():
            error = min(error, 0.1)  # where a source sets in, u is too small for a relative error
        try:
            self._require_small(error, step.dt)
        except StepFailure:
            if not step.last:  # at a large p, a steep u collapses in a time like slope^-p
                self.controller.dt /= 10 ** max(self.failures - SLOW_CUTS, 0)
            raise
        return error

    def _unchanged_row(self, dt: float) -> dict[str, float]:
        self.data = self._data_at(self.t)
        return self._row(dt)

    def _row(self, dt: float) -> dict[str, float]:
        medium, u = self.medium.under(self.data), self.u
        density = medium.law.primal(medium.squared_gradient(u - medium.map.potential))
        energy, mass = (
            p_energy(medium, self.store.steady(self.data), u, density),
            self._mass(self.v),
        )
        return {"t": self.t, "dt": dt, "energy": -2 * energy, "p_energy": energy, "mass": mass}
