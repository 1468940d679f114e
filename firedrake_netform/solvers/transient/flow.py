"""The flow in time, with steps that keep c >= 0.

If there is an energy and the data are constant in time, no step raises it.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.laws import TINY, Array
from ...model.laws.cost import Cost
from ...model.laws.dynamics import LARGEST_C
from .. import poisson
from ..data import Data
from ..energy import Energy, p_energy
from ..iteration import GAP_TOLERANCE, STEP_TOLERANCE, Solver, Stalled, stored
from ..optimality import REACH, suboptimal_nodes
from ..protocols import FlowMedium, StepFailure
from .bdf2 import DividedDifferences, Step
from .schemes import DataAt, Extrapolated, FrozenFlux, Scheme, metabolism
from .step_size import StepController
from .stepping import Stepping

#: The tolerance on the local error of c, in the L2 norm and relative to c + r.
TOLERANCE = 1e-4
MOST_STEPS_TO_STEADY = 20_000
#: Once nothing drives the flow, the error is relative to at least this share of c's last size.
DECAYED = 1e-6
#: The steps crawl if so many of them, which do not lengthen, advance t by less than this share.
CRAWLING_STEPS, CRAWL = 100, 1e-3
#: A cell has settled if its c changes by less than this share, or dies out below this of max(c).
SETTLED, TRACE = 1e-3, 1e-10


def warn_if_unused(solver: Solver, **settings: float) -> None:
    """Warn of those `settings` of the flow that were changed for a solver without time steps."""
    for name, value in settings.items():
        if not isinstance(solver, Stepping) and value != {"tolerance": TOLERANCE}.get(
            name, math.inf
        ):
            message = f'{name} = {value:g} has no effect, since it belongs to method="flow".'
            warnings.warn(message, stacklevel=2)


class Flow(Stepping):
    """Runs to `t_end`, or to the steady state if that is infinite. Steps land on `stops`.

    The `scheme` takes each step. The flow predicts its end from the last steps, and repeats it
    with a shorter length if it ends far from there or raises the energy.
    """

    method = "flow"
    medium: FlowMedium
    CELL_STATE = stored("c", c_rate="c_differences.first")
    NODE_STATE = stored("u", u_rate="u_differences.first")
    PLAIN_STATE = stored("t", "energy", "extrapolates", "controller_state", "order", "size")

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
        # With z = dt / time scale, the error is z^k / k!, and z^2 / 2 is measured.
        k = self.order + 1
        self.allowance = (math.factorial(k) * tolerance) ** (2 / k) / 2
        self.time_dependent |= self.law.time_dependent
        self.has_gap = medium.is_cellwise and self.law.is_superlinear
        total = self.law.conductivity(c) + self.law.r
        has_dead_cells = self._lowest(total) <= 0
        if self._lowest(self.law.conductivity(c)) < 0 or (
            has_dead_cells and not isinstance(scheme, FrozenFlux)
        ):
            raise InputError(
                "The initial conductivity must not be negative, nor zero where r is zero."
            )
        if has_dead_cells and medium.total(poisson.blocking(medium, self.data, c)):
            raise InputError(
                "The initial conductivity must not be zero where r is zero and a flux has to pass."
            )
        if math.isinf(t_end) and medium.time_dependent:
            raise InputError(
                "A source or a boundary value that depends on time needs a finite t_end."
            )
        self.energy, self.extrapolates = math.inf, True
        self.c, self.u = c, self.data.lift
        self.c_differences, self.u_differences = (
            replace(DividedDifferences.unknown(c), starts_known=True),
            DividedDifferences.unknown(self.u),
        )
        self.suboptimal = 0
        #: The norm of c + r when a source last drove the flow.
        self.size = medium.norm(self.law.scale(c))

    def restore(self, values: dict[str, Any]) -> None:
        super().restore(values)
        self.data = self._centred_at(self.t)

    def fields(self) -> tuple[Array, Array]:
        return self.law.conductivity(self.c), self.u

    def _lowest(self, c: Array) -> float:
        return self.medium.smallest(self.law.extremes(c)[0])

    def summary(self) -> dict:
        return super().summary() | ({"undetermined_nodes": n} if (n := self.suboptimal) else {})

    def _begin(self) -> dict[str, float]:
        medium, law = self.medium, self.law
        if (
            math.isinf(self.t_end)
            and isinstance(law, Cost)
            and poisson.is_at_rest(medium, self.data)
        ):
            self.c, self.finished = np.zeros_like(self.c), True
        else:
            try:
                self.u = poisson.pressure(medium, self.data, self._first_conductivity(), self.u)
            except StepFailure as failure:
                raise Stalled(f"In the first Poisson solve, {failure}") from None
            self.finished = self.t_end == 0
        g = medium.squared_gradient(self.u)
        c_rate = law.rate(self.c, g, 0.0, medium.diffusion(self.c))
        if medium.total(~np.isfinite(c_rate)):
            self._blame_law()
        c_rate = np.where(law.magnitude(self.c) > 0, c_rate, law.floored(c_rate, 0.0))
        self.c_differences = replace(self.c_differences, first=c_rate)
        time_scale = medium.norm(law.scale(self.c)) / (medium.norm(c_rate) + TINY)
        if self.time_dependent or time_scale > LARGEST_C:  # dc/dt does not tell the time scale
            time_scale = min(time_scale, self.t_end if self.t_end < math.inf else 1.0)
        self.controller = StepController(math.sqrt(self.allowance) * time_scale)
        self.energy, _ = self._energy(self.data, self.c, self.u, g)
        return self._row(0.0, g)

    def _first_conductivity(self) -> Array:
        total = self.law.conductivity(self.c) + self.law.r
        return total if self._lowest(total) > 0 else poisson.with_floor(self.medium, self.c)

    def _advance(self) -> dict[str, float]:
        if math.isinf(self.t_end) and len(self.history) > MOST_STEPS_TO_STEADY:
            raise Stalled(f"There is no steady state after {MOST_STEPS_TO_STEADY} steps")
        if self.suboptimal:
            raise Stalled(
                f"The flow is at rest, but {self.suboptimal} nodes are not at their own best "
                'values: c is too small there to move them. Use method="steady"'
            )
        if self.medium.largest(self.c) > LARGEST_C or self._is_crawling():
            self._blame_law()
        try:
            return super()._advance()
        except Stalled:
            self._blame_law()
            raise

    def _is_crawling(self) -> bool:
        if len(self.history) % CRAWLING_STEPS:
            return False
        first, middle = (self.history[-n]["t"] for n in (CRAWLING_STEPS, CRAWLING_STEPS // 2))
        return self.t - first < min(CRAWL * self.t, 3 * (middle - first) + TINY)

    def _blame_law(self) -> None:
        if reason := self.law.trouble(self.c, self.medium.squared_gradient(self.u), self.t):
            raise Stalled(reason) from None

    def _forcings(self, t: float) -> list[Array]:
        return super()._forcings(t) + ([self._rate_at(t)] if self.law.time_dependent else [])

    def _rate_at(self, t: float) -> Array:
        return self.law.rate(self.c, self.medium.squared_gradient(self.u), t)

    def _unchanged_row(self, dt: float) -> dict[str, float]:
        self.data = self._centred_at(self.t)
        return self._row(dt, self.medium.squared_gradient(self.u))

    def _centred_at(self, t: float) -> Data:
        """u keeps the offset that it had at the start."""
        data = self._data_at(t)
        is_same = data is self.data.stated
        return replace(self.data if is_same else self.medium.centred(data, self.data.offset), t=t)

    def _longest_step(self) -> float:
        return self.scheme.longest_step(self.c, self.u, self.t)

    def _last_step(self) -> float:
        """The length of the last step if the next one builds on it, and else zero."""
        return 0.0

    def _predicted(self, step: Step) -> tuple[Array, Array]:
        return self.c_differences.predicted(self.c, step), self.u_differences.predicted(
            self.u, step
        )

    def _guesses(self, step: Step, c: Array, u: Array) -> tuple[Array, Array]:
        """What the scheme starts from, given the prediction."""
        return (c, u) if self.extrapolates else (self.c, self.u)

    def _error(self, distance: float, step: Step) -> float:
        """The local error on the controller's scale, from the distance to the prediction."""
        dt = step.dt
        if step.last:
            return step.error(distance / self.tolerance, self._trusted(self.c_differences.span, dt))
        # The distance to a line is dt (dt + last_dt) c'' / 2, and the error is dt^2 c'' / 2.
        return distance * dt / (dt + (self.controller.last_dt or dt)) / self.allowance

    def _attempt(self, dt: float, t: float) -> dict[str, float]:
        medium, law, controller = self.medium, self.law, self.controller
        step, data_at = (
            Step(dt, self._last_step()),
            cache(lambda part: self._centred_at(t - (1 - part) * dt)),
        )
        old_c = (
            law.continued(self.c, self.c_differences.start(self.c, step)) if step.last else self.c
        )
        data, (c_predicted, u_predicted) = data_at(1), self._predicted(step)
        guesses = self._guesses(step, c_predicted, u_predicted)
        try:
            c, u = self.scheme.step(old_c, self.u, step.effective_dt, *guesses, data_at)
        except StepFailure:
            controller.reject(dt)
            raise
        size_of_c, is_driven = medium.norm(law.scale(c)), not poisson.is_at_rest(medium, data)
        # Without a source c dies out, and an error relative to what is left would stall the steps.
        scale = size_of_c if is_driven else max(size_of_c, DECAYED * self.size)
        error = self._error(medium.norm(c - law.floored(c_predicted, 0.0)) / (scale + TINY), step)
        self._require_small(error, dt)
        g = medium.squared_gradient(u)
        if self.time_dependent and isinstance(self.scheme, Extrapolated):
            jump = self._missed_jump(c, g, dt, data_at) / (scale + TINY) / self.tolerance
            self._require_small(error := max(error, jump ** (2 / 3)), dt)
        if not law.has_energy and medium.total(np.isnan(law.rate(c, g, t))):
            controller.reject(dt)
            raise StepFailure("the rule gives NaN")
        energy = self._lowered_energy(data, c, u, g, dt)
        taken = Step(dt, controller.last_dt)
        self.c_differences = self.c_differences.after(c - self.c, taken)
        self.u_differences = self.u_differences.after(u - self.u, taken)
        controller.accept(dt, error)
        # Near a steady state, extrapolation would only amplify the errors of the Newton solves.
        change, predictor_error = (medium.largest(np.abs(u - v)) for v in (self.u, u_predicted))
        self.extrapolates = predictor_error <= change
        self.t, self.data, self.c, self.u, self.energy = t, data, c, u, energy
        self.size = size_of_c if is_driven else self.size
        row = self._row(dt, g)
        self.finished = t == self.t_end or (math.isinf(self.t_end) and self._is_steady(row, g))
        return row

    def _missed_jump(self, c: Array, g: Array, dt: float, data_at: DataAt) -> float:
        """Extrapolation cancels a jump of the data late in the step, so that its c hides it."""
        medium, data = self.medium, (self.data, data_at(1 / 2), data_at(1))
        rates = [self.law.rate(c, g, each.t) for each in data]
        bends = (
            medium.total(np.abs(first - 2 * middle + last))
            / (medium.total(np.abs(last - first)) + TINY)
            for first, middle, last in (
                rates,
                *zip(*(each.forcings() for each in data), strict=True),
            )
        )
        before = self.law.rate(c, medium.squared_gradient(self.u), self.t)
        return min(max(bends), 1.0) * dt * medium.norm(rates[2] - before) / 2

    def _lowered_energy(self, data: Data, c: Array, u: Array, g: Array, dt: float) -> float:
        """The energy after a step. Under constant data, the step fails if that has risen."""
        (energy, size), before = self._energy(data, c, u, g), self.energy
        # An inexact u underestimates the energy, so no step may be able to match the stored value.
        if self.failures:
            before = max(before, self._energy(data, self.c, u, g)[0])
        if not (self.medium.time_dependent or energy <= before + 1e-13 * size):
            self.controller.reject(dt)
            raise StepFailure("the energy rises")
        return energy

    def _energy(self, data: Data, c: Array, u: Array, g: Array) -> tuple[float, float]:
        """The energy without its constant part, and the size of its terms."""
        if not self.law.has_energy:
            return 0.0, 0.0
        energy = Energy.of(self.medium, data, self.law, c, u, g)
        diffusive = self.medium.integral(self.medium.diffusion.diagonal * c * c) / 100
        return energy.value, abs(energy.work) + energy.power + energy.cost + diffusive

    def _is_steady(self, row: dict[str, float], g: Array) -> bool:
        medium, dt = self.medium, row["dt"]
        # Any short step changes u little, so extend the rate of change over at least t / 10.
        horizon = max(dt, self.t / 10)
        change = horizon * medium.largest(np.abs(self.u_differences.first))
        change /= medium.range_of(self.u) + TINY
        if self.has_gap and not self.law.reaches_zero:  # else u is not unique
            # The duality gap ignores c where there is no flux, so test the cost of c too.
            power = (self.c + self.law.r) * g
            excess = medium.integral(medium.law.primal(g) + (self.law.cost(self.c) - power) / 2)
            gap = max(row["gap"], excess / medium.integral(power))
            if not (gap < GAP_TOLERANCE and change < STEP_TOLERANCE):
                return False
            self.suboptimal = suboptimal_nodes(medium, self.data, self.u)
            return not self.suboptimal
        drift = horizon * medium.norm(self.c_differences.first)
        allowed = STEP_TOLERANCE * medium.norm(self.law.scale(self.c))
        if not (drift <= allowed and (medium.is_cellwise or change < REACH)):
            return False
        return isinstance(self.law, Cost) or self._stays_steady(dt, horizon, allowed)

    def _stays_steady(self, dt: float, horizon: float, allowed: float) -> bool:
        """Where the rate vanishes with c, a mere trace may yet grow. A rule may also change."""
        medium, size = self.medium, self.law.magnitude(self.c)
        change = horizon / dt * (size - self.law.magnitude(self.c - dt * self.c_differences.first))
        is_dying = (size < TRACE * medium.largest(size)) & ((change < 0) | self.law.reaches_zero)
        if medium.total((np.abs(change) > SETTLED * size) & ~is_dying):
            return False
        now, later = self._rate_at(self.t), self.t * 1.3 ** np.arange(100 * self.law.time_dependent)
        return all(horizon * medium.norm(self._rate_at(t) - now) <= allowed for t in later)

    def _row(self, dt: float, g: Array) -> dict[str, float]:
        medium, law, c = self.medium, self.medium.law, self.c
        row = {"t": self.t, "dt": dt}
        if self.law.has_energy:
            row["energy"] = self.energy + 2 * self.data.constant_work
        row |= self._distance_from_rest(g) | {"c_min": self._lowest(self.fields()[0])}
        if self.has_gap:
            primal, power = law.primal(g), (c + law.r) * g
            terms = primal + law.dual((c + law.r) * power) - power
            row["p_energy"] = p_energy(medium, self.data, self.u, primal)
            row["gap"] = abs(medium.integral(terms) / (medium.integral(power) + TINY))
        return row

    def _distance_from_rest(self, g: Array) -> dict[str, float]:
        """The paper's measure under a cost, and else the norm of dc/dt."""
        medium, law, c = self.medium, self.law, self.c
        has_vanished, diffusion = law.magnitude(c) < 1e-100, medium.diffusion(c)
        if not isinstance(law, Cost):
            rate = law.rate(c, g, self.t, diffusion)
            return {"dc_dt": medium.norm(np.where(has_vanished, law.floored(rate, 0.0), rate))}
        slope = law.slope(c) + diffusion  # where c has vanished, a steady g may be below it
        return {
            "mismatch": medium.mismatch(self.u, np.where(has_vanished, np.minimum(g, slope), slope))
        }


class Euler(Flow):
    """The flow with a scheme of first order, as the user asked for it."""

    method = "euler"
