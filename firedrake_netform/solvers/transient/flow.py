"""The gradient flow in time, with steps that keep c >= 0 and never raise the energy."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...model.laws import TINY, Array
from ..energy import Energy, rate
from ..iteration import GAP_TOLERANCE, STEP_TOLERANCE, Solver, Stalled
from ..optimality import REACH, suboptimal_nodes
from ..protocols import FlowMedium, StepFailure
from .schemes import FrozenFlux, Scheme, metabolism
from .step_size import StepController
from .stepping import Stepping

#: The tolerance on the local error of c, in the L2 norm and relative to c + r.
TOLERANCE = 1e-4
MOST_STEPS_TO_STEADY = 20_000
#: Once nothing drives the flow, the error is relative to at least this share of c's last size.
WITHERED = 1e-6


def warn_if_unused(solver: Solver, **settings: float) -> None:
    """Warn of those `settings` of the flow that were changed for a solver without time steps."""
    for name, value in settings.items():
        if not isinstance(solver, Stepping) and value != {"tolerance": TOLERANCE}.get(
            name, math.inf
        ):
            message = f'{name} = {value:g} has no effect, since it belongs to method="flow".'
            warnings.warn(message, stacklevel=2)


class Flow(Stepping):
    """Runs to `t_end`, or to the steady state if that is infinite. Steps land on `stops`."""

    method = "flow"
    medium: FlowMedium
    CELL_STATE: tuple[str, ...] = ("c", "c_rate")
    NODE_STATE: tuple[str, ...] = ("u", "u_rate")
    PLAIN_STATE: tuple[str, ...] = (
        "t",
        "energy",
        "extrapolates",
        "controller_state",
        "order",
        "size",
    )

    def __init__(
        self,
        medium: FlowMedium,
        scheme: Scheme,
        c: Array,
        t_end: float = math.inf,
        tolerance: float = TOLERANCE,
        stops: Sequence[float] = (),
    ) -> None:
        super().__init__(medium, t_end, tolerance, stops)
        self.law, self.scheme = metabolism(medium), scheme
        self.order = getattr(scheme, "order", 1)
        # With z = dt / time scale, the error is z^power / power!, and z^2 / 2 is measured.
        power = self.order + 1
        self.allowance = (math.factorial(power) * tolerance) ** (2 / power) / 2
        self.has_gap = medium.is_cellwise and self.law.is_superlinear
        has_dead_cells = self._lowest(c + self.law.r) <= 0
        if self._lowest(c) < 0 or (has_dead_cells and not isinstance(scheme, FrozenFlux)):
            raise InputError(
                "The initial conductivity must not be negative, nor zero where r is zero."
            )
        if has_dead_cells and medium.total(FrozenFlux.blocking(medium, c)):
            raise InputError(
                "The initial conductivity must not be zero where r is zero and a flux has to pass."
            )
        if math.isinf(t_end) and medium.time_dependent:
            raise InputError("A source that depends on time needs a finite t_end.")
        self.energy, self.extrapolates = math.inf, True
        self.c, self.u = c, medium.lift
        self.c_rate, self.u_rate = np.zeros_like(c), np.zeros_like(self.u)
        self.undetermined = 0
        #: The norm of c + r when a source last drove the flow.
        self.size = medium.norm(c + self.law.r)

    def _lowest(self, c: Array) -> float:
        return self.medium.smallest(self.law.extremes(c)[0])

    def summary(self) -> dict:
        return super().summary() | ({"undetermined_nodes": n} if (n := self.undetermined) else {})

    def _begin(self) -> dict[str, float]:
        medium, law = self.medium, self.law
        if math.isinf(self.t_end) and medium.is_at_rest():
            self.c, self.finished = np.zeros_like(self.c), True
        else:
            try:
                self.u = medium.poisson(self._first_conductivity(), self.u)
            except StepFailure as failure:
                raise Stalled(f"In the first Poisson solve, {failure}") from None
            self.finished = self.t_end == 0
        g = medium.squared_gradient(self.u)
        free = rate(medium, law, self.c, g)
        self.c_rate = np.where(law.magnitude(self.c) > 0, free, law.floored(free, 0.0))
        time_scale = medium.norm(self.c + law.r) / (medium.norm(self.c_rate) + TINY)
        if medium.time_dependent:  # dc/dt does not reflect the time scale of the source
            time_scale = min(time_scale, self.t_end)
        self.controller = StepController(math.sqrt(self.allowance) * time_scale)
        self.energy, _ = self._energy(self.c, self.u, g)
        return self._row(0.0, g)

    def _first_conductivity(self) -> Array:
        total = self.c + self.law.r
        return total if self._lowest(total) > 0 else FrozenFlux.with_floor(self.medium, self.c)

    def _advance(self) -> dict[str, float]:
        if math.isinf(self.t_end) and len(self.history) > MOST_STEPS_TO_STEADY:
            raise Stalled(f"There is no steady state after {MOST_STEPS_TO_STEADY} steps")
        if self.undetermined:
            raise Stalled(
                f"The flow is at rest, but {self.undetermined} nodes are not at their own best "
                'values: c is too small there to move them. Use method="steady"'
            )
        return super()._advance()

    def _unchanged_row(self, dt: float) -> dict[str, float]:
        return self._row(dt, self.medium.squared_gradient(self.u))

    def _longest_step(self) -> float:
        return self.scheme.longest_step(self.c)

    def _euler_step(self, dt: float) -> tuple[Array, float]:
        """The old c and the length with which the scheme takes a step of `dt`."""
        return self.c, dt

    def _extrapolated(self, dt: float) -> tuple[Array, Array]:
        return self.c + dt * self.c_rate, self.u + dt * self.u_rate

    def _guesses(self, dt: float, c: Array, u: Array) -> tuple[Array, Array]:
        """What the scheme starts from, given the extrapolation."""
        return (c, u) if self.extrapolates else (self.c, self.u)

    def _error(self, distance: float, dt: float) -> float:
        """The local error on the controller's scale, from the distance to the extrapolation."""
        # That distance is dt (dt + last_dt) c'' / 2, and the error is dt^2 c'' / 2.
        return distance * dt / (dt + (self.controller.last_dt or dt)) / self.allowance

    def _set_rates(self, c_rate: Array, u_rate: Array, dt: float) -> None:
        self.c_rate, self.u_rate = c_rate, u_rate

    def _attempt(self, dt: float, t: float) -> dict[str, float]:
        medium, controller = self.medium, self.controller
        medium.set_time(t)
        (old_c, length), (extrapolated, u_extrapolated) = (
            self._euler_step(dt),
            self._extrapolated(dt),
        )
        guesses = self._guesses(dt, extrapolated, u_extrapolated)
        try:
            c, u = self.scheme.step(old_c, self.u, length, *guesses)
        except StepFailure:
            controller.reject(dt)
            raise
        size_of_c, is_driven = medium.norm(c + self.law.r), not medium.is_at_rest()
        # Without a source c dies out, and an error relative to what is left would stall the steps.
        scale = size_of_c if is_driven else max(size_of_c, WITHERED * self.size)
        distance = medium.norm(c - self.law.floored(extrapolated, 0.0)) / (scale + TINY)
        error = self._error(distance, dt)
        self._require_small(error, dt)
        g = medium.squared_gradient(u)
        energy, size = self._energy(c, u, g)
        # An inexact u underestimates the energy, so no step may be able to match the stored value.
        # After a failure, also evaluate the old c with the new u.
        before = max(self.energy, self._energy(self.c, u, g)[0]) if self.failures else self.energy
        if not (medium.time_dependent or energy <= before + 1e-13 * size):
            controller.reject(dt)
            raise StepFailure("the energy rises")
        self._set_rates((c - self.c) / dt, (u - self.u) / dt, dt)
        controller.accept(dt, error)
        # Near a steady state, extrapolation would only amplify the errors of the Newton solves.
        change, predictor_error = (medium.largest(np.abs(u - v)) for v in (self.u, u_extrapolated))
        self.extrapolates = predictor_error <= change
        self.t, self.c, self.u, self.energy = t, c, u, energy
        self.size = size_of_c if is_driven else self.size
        row = self._row(dt, g)
        self.finished = t == self.t_end or (math.isinf(self.t_end) and self._is_steady(row, g))
        return row

    def _energy(self, c: Array, u: Array, g: Array) -> tuple[float, float]:
        """The energy without its constant part, and the size of its terms."""
        energy = Energy.of(self.medium, self.law, c, u, g)
        diffusive = self.medium.integral(self.medium.diffusion.diagonal * c * c) / 100
        return energy.value, energy.power + energy.cost + diffusive

    def _is_steady(self, row: dict[str, float], g: Array) -> bool:
        medium, dt = self.medium, row["dt"]
        # Any short step changes u little, so extend the rate of change over at least t / 10.
        change = (
            max(dt, self.t / 10) * medium.largest(np.abs(self.u_rate)) / medium.range_of(self.u)
        )
        if self.has_gap:
            # The duality gap ignores c where there is no flux, so test the cost of c too.
            power = (self.c + self.law.r) * g
            excess = medium.integral(medium.law.primal(g) + (self.law.cost(self.c) - power) / 2)
            gap = max(row["gap"], excess / medium.integral(power))
            if not (gap < GAP_TOLERANCE and change < STEP_TOLERANCE):
                return False
            self.undetermined = suboptimal_nodes(medium, self.u)
            return not self.undetermined
        drift = max(dt, self.t / 10) * medium.norm(self.c_rate) / medium.norm(self.c + self.law.r)
        return drift < STEP_TOLERANCE and (medium.is_cellwise or change < REACH)

    def _row(self, dt: float, g: Array) -> dict[str, float]:
        medium, law, c = self.medium, self.medium.law, self.c
        # Where c has vanished, stationarity requires only g <= slope.
        slope = -rate(medium, self.law, c, 0.0)
        target = np.where(self.law.magnitude(c) < 1e-100, np.minimum(g, slope), slope)
        row = {
            "t": self.t,
            "dt": dt,
            "energy": self.energy + 2 * medium.constant_work,
            "mismatch": medium.mismatch(self.u, target),
            "c_min": self._lowest(c),
        }
        if self.has_gap:
            primal, power = law.primal(g), (c + law.r) * g
            terms = primal + law.dual((c + law.r) * power) - power
            row["p_energy"] = (
                medium.integral(primal) - medium.work(self.u) + medium.reaction_work(self.u) / 2
            )
            row["gap"] = abs(medium.integral(terms) / (medium.integral(power) + TINY))
        return row


class Euler(Flow):
    """The flow with a scheme of first order, as the user asked for it."""

    method = "euler"
