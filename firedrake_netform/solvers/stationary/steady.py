"""The steady state, by a damped Newton iteration on c and u that keeps c positive.

Each step solves one linear system for an `Iterate`. `DegenerateRule` and `SingularRule` give each
cell's equation and its new c. If `StoppingTest` rejects the step, the dual Kacanov step of Balci,
Diening and Storn (2023) replaces it. docs/methods.md has the formulas.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ...model.laws import TINY, Array
from ...moved import keep_members
from .. import table_range
from ..iteration import GAP_TOLERANCE, Solver, Stalled
from ..protocols import SteadyMedium, StepFailure
from .iterate import LINEAR_RTOL, Iterate
from .peeling import peeled
from .rules.degenerate import DegenerateRule
from .rules.general import GeneralRule
from .rules.singular import LEAST_REGULARISATION, SingularRule
from .scale import at_best_scale
from .stopping import StoppingTest
from .terms.obstacle import Bounds
from .units import Units

#: After this many failures the lower bound on c is at its largest, so a retry would change nothing.
MOST_FAILURES = 6
#: Below this duality gap the iterate counts as near the solution.
NEAR = 1e-2
#: The damping 1 / tau falls by these factors in each step, far from the solution and near it.
#: With larger factors the first steps overshoot.
TAU_GROWTH = (1.6, 10.0)
LARGEST_TAU = 1e12
#: A rejected step caps tau at this before reducing it, so that the damping acts at once.
RESTART_TAU = 30.0
#: No cell is reactivated in these first steps, where large gradients come from the initial guess.
OPENING_STEPS = 3
#: Above degree 1, once u changes by less than the first, steps are undamped and use the second.
CLOSING_CHANGE, CLOSING_RTOL = 1e-5, 1e-4
#: The Kacanov step descends only if solved accurately, and a poor u would spoil a warm start.
CAREFUL_RTOL = 1e-6
#: At p = 2 the problem is linear, and one solve must reach the final accuracy.
FINAL_RTOL = 1e-11
#: Below this p, the contrast in c never causes stagnation, and peeling would hide the real cause.
STEEP_EXPONENT = 10.0
#: A further peeling pass corrects the few nodes that the previous pass made rigid too early.
MOST_PASSES = 3
#: The error in a difference of u, relative to the range of u.
ROUNDING = 1e-15
#: Below this contrast in c, no region is too weak to show in the last step of a general law.
MODERATE = 1e3
#: The bound on c / max(c) after peeling. Less could break the linear solver, more shows in the gap.
CERTIFYING_FLOOR = 1e-13


class Steady(Solver):
    """`start` is an initial guess for c, say from a coarser mesh. c and u are stored in `units`."""

    method = "steady"
    medium: SteadyMedium
    CELL_STATE: tuple[str, ...] = ("c", "flux2", "power")
    NODE_STATE: tuple[str, ...] = ("u",)
    PLAIN_STATE: tuple[str, ...] = (
        "log_unit", "tau", "degenerate.floor", "singular.regularisation", "stopping.merits",
        "stopping.undetermined",
    )  # fmt: skip

    def __init__(self, medium: SteadyMedium, start: Array | None = None) -> None:
        super().__init__(medium)
        self.law, self.units = medium.law, Units(medium)
        self.singular = (SingularRule if self.law.has_monotone_c else GeneralRule)(medium)
        self.include("singular")
        self.degenerate = DegenerateRule(medium, ~self.singular.cells)
        self.bounds = None if medium.bounds is None else Bounds(medium)
        self.include("bounds")
        self.stopping = StoppingTest(self.degenerate, self.singular)
        self.log_unit = self.units.first_guess()
        self.u = self.units.lift(self.log_unit)
        # A barrier must start wide, where a c that fits the solution is no help.
        warm = self.units.scaled_conductivity(None if self.bounds else start, self.log_unit)
        self.warm = warm is not None
        self.c = self.units.uniform_conductivity(self.log_unit) if warm is None else warm
        self.flux2 = self.power = np.zeros_like(self.c)
        # Strong damping and regularisation would only move the iterate away from a warm start.
        self.tau = 3.0 if self.warm else 1.0
        if self.singular.anywhere:
            self.singular.regularisation = 1e-2 if self.warm else 1.0

    def fields(self) -> tuple[Array, Array]:
        return self.units.physical(self.c, self.u, self.log_unit)

    def obstacle_force(self) -> Array:
        if not self.bounds or not self.bounds.spread:
            return -self.medium.load
        return self.units.force(self.bounds.lower_force - self.bounds.upper_force, self.log_unit)

    def summary(self) -> dict:
        summary = super().summary() | {"undetermined_nodes": self.stopping.undetermined}
        reach = self.finished and table_range.reach(self.medium, self.fields()[1])
        return summary | (table_range.remark(reach) if reach else {})

    def _begin(self) -> dict[str, float]:
        medium = self.medium
        if medium.is_at_rest():
            self.c = np.zeros_like(self.c)
            return self._rest()
        linear = self.law.homogeneity == 2 and not self.bounds
        if linear:
            self.c, self.singular.regularisation = np.ones_like(self.c), 0.0
        rtol = FINAL_RTOL if linear else CAREFUL_RTOL if self.warm else LINEAR_RTOL
        try:
            iterate = self._solve(self.degenerate.floored(self.c), rtol)
        except StepFailure as failure:
            raise Stalled(f"In the first Poisson solve, {failure}") from None
        if not (self.warm or self.singular.everywhere):
            iterate = self._adopt(iterate)
            with suppress(StepFailure):  # the safeguarded steps recover from a failure here
                iterate = self._kacanov()
                if medium.reaction and self.units.scalable and not self.bounds:
                    iterate = at_best_scale(
                        iterate, self.units.p, partial(self._solve, rtol=CAREFUL_RTOL)
                    )
        self.finished = linear and iterate.is_balanced(is_refined=False)
        iterate = self._adopt(iterate)
        self._set_conductivity(lambda: iterate.c, iterate)
        return self._row(iterate)

    def _rest(self) -> dict[str, float]:
        """Finish with u = 0."""
        medium, self.u, self.finished = self.medium, np.zeros_like(self.u), True
        energy = medium.integral(self.law.dual(np.zeros_like(self.c))) + medium.constant_work
        return {"energy": 2 * energy, "p_energy": 0.0 - energy, "gap": 0.0, "mismatch": 0.0}

    def _advance(self) -> dict[str, float]:
        stopping = self.stopping
        if stopping.is_stuck(self.history) and self._has_large_exponent():
            return self._peel(stopping.has_stagnated(self.history))
        stopping.require_steps_left(self.history)
        if stopping.is_oscillating(self.history):
            self.degenerate.raise_floor()
        try:
            iterate = self._safeguarded_step()
        except Stalled:
            if not self._has_large_exponent():
                raise
            return self._peel(top_is_settled=False)
        self.singular.require_solution(iterate)
        # A result's flux is that of a Poisson solve under its c, so that must prove it too.
        if self.singular.proves_rest(iterate) and self._poisson_proves_rest():
            self.c = self.c / LEAST_REGULARISATION  # all is one plug, with the same flux
            return self._rest() | {"change": 0.0, "regularisation": 0.0}
        converged = stopping.meets_tolerances(iterate) and stopping.is_at_rounding_level(
            iterate, self.history
        )
        iterate = self._adopt(iterate)
        if self.bounds:
            converged = converged and self.bounds.is_settled
            self.bounds.tighten(iterate.change)
            # Otherwise a flat contact set would turn rigid before its edge is found.
            self.singular.least = self.bounds.width
        if self.singular.anywhere:
            self.singular.tighten(iterate.gap)
        reviving = iterate.gap >= NEAR and len(self.history) > OPENING_STEPS
        self._set_conductivity(lambda: self.degenerate.conductivity(iterate, reviving), iterate)
        if converged and stopping.has_final_conductivity(self.c, iterate):
            if not self._is_optimal():
                self.singular.sharpen()
                return self._peel(top_is_settled=True) if self._can_peel else self._row(iterate)
            updated = stopping.with_weak_cells_updated(self.c, iterate)
            self.c, self.finished = self.c if updated is None else updated, updated is None
        return self._row(iterate)

    def _poisson_proves_rest(self) -> bool:
        with suppress(StepFailure):
            return self.singular.proves_rest(self._solve(self.c, FINAL_RTOL))
        return False

    def _is_optimal(self) -> bool:
        medium, c = self.medium, self.c
        if not self.law.has_monotone_c and medium.largest(c) < MODERATE * medium.smallest(c):
            return True
        return self.stopping.is_optimal(
            self.u, self.units.log_load_factor(self.log_unit), self.log_unit
        )

    @property
    def _can_peel(self) -> bool:
        return self.law.has_monotone_c and not self.bounds

    def _has_large_exponent(self) -> bool:
        """Whether p is so large that the contrast in c can stall the iteration."""
        return self._can_peel and self.medium.largest(self.law.exponent()) > STEEP_EXPONENT

    def _peel(self, top_is_settled: bool) -> dict[str, float]:
        """Finish by peeling, if Newton's method stalls or its result fails the optimality test."""
        medium, before, unit = self.medium, self.u, self.log_unit
        # Nodes with a reaction stay fixed, because cells with a tiny c cannot move them.
        is_fixed = medium.is_fixed | (medium.reaction.diagonal > 0)
        try:
            if not (top_is_settled or medium.reaction):  # u may be far out of range
                self.log_unit = self.units.first_guess()
                c = self.units.uniform_conductivity(self.log_unit)
                self.u = self.units.lift(self.log_unit)
                self.u = self._solve(c, CAREFUL_RTOL).u
            for attempt in range(MOST_PASSES):
                factor = self.units.log_load_factor(self.log_unit)
                action = partial(
                    peeled, medium, factor, top_is_settled and not attempt, attempt > 0
                )
                self.u = medium.on_whole(action, self.u, medium.load, is_fixed)
                iterate = self._certify()
                self.stopping.undetermined = 0
                optimal = self._is_optimal()
                if optimal and iterate.gap < GAP_TOLERANCE:
                    self.finished = True
                    change = medium.largest(np.abs(self.u - before * np.exp(unit - self.log_unit)))
                    return self._row(iterate) | {"change": change / medium.range_of(self.u)}
        except StepFailure as failure:
            raise Stalled(f"In peeling, {failure}. {self._optimality_message()}") from None
        raise Stalled(f"After peeling the gap is {iterate.gap:.1e}. {self._optimality_message()}")

    def _optimality_message(self) -> str:
        self.stopping.undetermined = 0
        self._is_optimal()
        return f"{self.stopping.undetermined} nodes are not at their own best values"

    def _certify(self) -> Iterate:
        """Pair u with a balanced flux from one Newton step, so that the gap bounds its error."""
        shift = self.units.shift_to_unit_gradient(self.medium.squared_gradient(self.u))
        self.log_unit, self.u = self.log_unit + shift, self.u * np.exp(-shift)
        g = self.medium.squared_gradient(self.u)
        self.tau, self.degenerate.floor = LARGEST_TAU, CERTIFYING_FLOOR
        state = Iterate(self.medium, 0.0, self.c, self.u, 0.0, 0.0, g, self.flux2, self.power)
        self._set_conductivity(lambda: self.degenerate.floored(self.law.at_gradient(g)), state)
        self.power = (self.c + self.law.r) * g
        iterate = self._newton(CAREFUL_RTOL)
        if not iterate.is_balanced():
            raise StepFailure("the linear solver leaves the sources unbalanced")
        iterate = iterate.with_pressure(self.u)
        self.flux2, self.power = iterate.flux2, iterate.power
        self._set_conductivity(lambda: self.law.at_gradient(g), iterate)
        return iterate

    def _safeguarded_step(self) -> Iterate:
        """Take a Newton step, or else a Kacanov step, which cannot raise the merit function."""
        while True:
            try:
                iterate = self._kacanov() if self.failures else self._next_newton()
                if self.stopping.accepts(iterate, regardless=self.failures > 0):
                    self.tau = min(self.tau * TAU_GROWTH[iterate.gap < NEAR], LARGEST_TAU)
                    return self.singular.safeguarded(iterate, self.history)
            except StepFailure as failure:
                if self.failures >= MOST_FAILURES:
                    raise Stalled(f"At step {len(self.history)}, {failure}") from None
                self.degenerate.raise_floor()
            self.failures += 1
            self.tau = min(self.tau, RESTART_TAU) / 10

    def _next_newton(self) -> Iterate:
        if self.medium.degree == 1 or self.history[-1]["change"] > CLOSING_CHANGE:
            return self._newton(self.singular.rtol)
        self.tau = LARGEST_TAU
        return self._newton(CLOSING_RTOL)

    def _newton(self, rtol: float) -> Iterate:
        return self._solve(self.c, rtol, self._cell_equation)

    def _cell_equation(self, u: Array) -> tuple[Array, Array]:
        g = self.medium.squared_gradient(u)
        a, b = self._by_rule(
            lambda: self.degenerate.cell_equation(self.c, g, self.tau),
            lambda: self.singular.cell_equation(self.c, g, self.power, self.tau),
        )
        return a, b

    def _kacanov(self) -> Iterate:
        medium = self.medium
        # A flux below rounding error is noise. In a dead end, it would scatter c over decades.
        noise = (self.c * ROUNDING * medium.range_of(self.u)) ** 2 * medium.stiffness
        flux2 = np.maximum(self.flux2, noise / (medium.volumes + TINY))
        c = self.degenerate.floored(self._by_rule(lambda: self.law.at_flux(flux2), lambda: self.c))
        return self._solve(c, CAREFUL_RTOL if self.failures else LINEAR_RTOL)

    def _solve(self, c: Array, rtol: float, equation: Callable | None = None) -> Iterate:
        """`equation` maps the u at which the step is linearised to each cell's equation."""
        load, absorbing = self.units.load(self.log_unit), self.units.absorbing(self.log_unit)

        def solve(load: Array, u: Array, springs: Array = None) -> Iterate:
            by_cell = equation(u) if equation else None
            return Iterate.solve(self.medium, load, c, u, rtol, by_cell, absorbing, springs)

        if not self.bounds:
            return solve(load, self.u)
        levels, reaction = self.units.bounds(self.log_unit), self.medium.reaction.diagonal
        return self.bounds.solve(solve, load, c, self.u, levels, absorbing * reaction)

    def _adopt(self, iterate: Iterate) -> Iterate:
        """Make the iterate the current state, rescaled as `Units.amplitude` proposes."""
        shift, u_factor, flux_factor = self.units.amplitude(
            iterate.u, iterate.g, iterate.flux2, iterate.power, self.log_unit
        )
        if shift:
            self.log_unit += shift
            self.stopping.merits = []
            load, absorbing = self.units.load(self.log_unit), self.units.absorbing(self.log_unit)
            iterate = iterate.rescaled(load, u_factor, flux_factor, absorbing)
            if self.bounds:
                self.bounds.rescale(u_factor, flux_factor)
        self.c, self.u, self.flux2, self.power = iterate.c, iterate.u, iterate.flux2, iterate.power
        return iterate

    def _by_rule(self, degenerate: Callable[[], Array], singular: Callable[[], Array]) -> Array:
        """Evaluate `singular` in the singular cells and `degenerate` in the others."""
        if self.singular.everywhere or not self.singular.anywhere:
            return singular() if self.singular.anywhere else degenerate()
        return np.where(self.singular.cells, singular(), degenerate())

    def _set_conductivity(self, degenerate: Callable[[], Array], iterate: Iterate) -> None:
        self.c = self._by_rule(degenerate, lambda: self.singular.conductivity(iterate))

    def _row(self, iterate: Iterate) -> dict[str, float]:
        primal, dual = (self.units.energy(e, self.log_unit) for e in (iterate.primal, iterate.dual))
        target = self._by_rule(lambda: self.degenerate.slope(self.c), lambda: iterate.g)
        row = {
            "energy": 2 * (dual + self.medium.constant_work),
            "p_energy": primal - self.medium.constant_work,
            "gap": iterate.gap,
            "mismatch": float(self.medium.mismatch(iterate.u, target) * np.exp(2 * self.log_unit)),
            "change": iterate.change,
        }
        return row | (
            {"regularisation": self.singular.regularisation} if self.singular.anywhere else {}
        )


keep_members(Steady, above="degenerate", below="singular", verdict="stopping")
