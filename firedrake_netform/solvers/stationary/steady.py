"""The steady state under a convex energy. docs/methods-steady.md has the formulas.

The solver takes a first iterate from `start`, and then the steps of `newton` until they meet the
tolerances. If the contrast in c is too large for them, `peeling` finishes the solve.
"""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from ...model.laws import Array
from .. import table_range
from ..data import Data, State
from ..iteration import GAP_TOLERANCE, STEP_TOLERANCE, Solver, Stalled, stored
from ..optimality import REACH
from ..poisson import is_at_rest
from ..protocols import SteadyMedium, StepFailure
from . import start, stopping
from .existence import FluxLimit, YieldStress
from .iterate import Iterate
from .newton import LARGEST_TAU
from .peeling import Peeling
from .rules.choice import rule_for
from .rules.singular import LEAST_REGULARISATION
from .start import LARGE_P
from .units import ScaledNewton

#: Peeling takes over at the last step. Some solves converge without it in nearly as many.
LAST_RESORT = stopping.MOST_STEPS
#: With less contrast in c, every region shows in the gap, and the costly test of nodes is spared.
MODERATE = 1e3
#: A further peeling pass corrects the few nodes that the previous pass made rigid too early.
MOST_PASSES = 3
#: The bound on c / max(c) after peeling. Less could break the linear solver, more shows in the gap.
CERTIFYING_FLOOR = 1e-13


def minimise(
    medium: SteadyMedium, data: Data, guess: State | None = None, most_steps: float = np.inf
) -> State:
    """The steady state under some data. Raises `Stalled`."""
    steady = Steady(medium, guess, data)
    while not steady.finished:
        if len(steady.history) > most_steps:
            raise Stalled(f"It takes more than {most_steps} steps")
        steady.step()
    return steady.state()


class Steady(Solver):
    """`guess` may come from a coarser mesh, an earlier time or other data."""

    method = "steady"
    medium: SteadyMedium
    CELL_STATE, NODE_STATE, PLAIN_STATE = stored(), stored(), stored(undetermined="suboptimal")

    def __init__(
        self, medium: SteadyMedium, guess: State | None = None, data: Data | None = None
    ) -> None:
        super().__init__(medium, data)
        self.law, self.guess, self.newton = medium.law, guess, self._new_newton()
        self.yield_stress = YieldStress(medium, self.data)
        self.flux_limit = FluxLimit(medium, self.data)
        self.can_peel = self.law.has_monotone_c and not (self.data.terms or medium.least_range)
        #: How many nodes were not at their coordinate minimiser when that was last tested.
        self.suboptimal = 0
        node_rules = (f"node_rules.{number}" for number in range(len(self.data.terms)))
        for part in ("newton", *(f"newton.{p}" for p in ("rule", "rule.safeguard", *node_rules))):
            self.include(part)

    def _new_newton(self) -> ScaledNewton:
        return ScaledNewton(self.medium, self.data, rule_for(self.medium, self.data))

    def fields(self) -> tuple[Array, Array]:
        return self.newton.fields()

    def nodal_force(self) -> Array:
        return -self.data.load if is_at_rest(self.medium, self.data) else self.newton.nodal_force()

    def state(self) -> State:
        (c, u), row = self.fields(), self.history[-1]
        u = self.data.pressure(u, STEP_TOLERANCE * self.medium.range_of(u))
        return State(c, u, self.nodal_force(), row.get("regularisation", 0.0), row["gap"])

    def summary(self) -> dict:
        summary = super().summary() | {"undetermined_nodes": self.suboptimal}
        reach = self.finished and table_range.reach(self.medium, self.fields()[1])
        return summary | (table_range.remark(reach) if reach else {})

    def _begin(self) -> dict[str, float]:
        if is_at_rest(self.medium, self.data):
            return self._rest(np.zeros_like(self.newton.c))
        guess = self.guess and self.newton.scaled(self.guess)
        is_linear = self.law.homogeneity == 2 and not self.data.terms
        if guess and guess.u is not None and not is_linear:
            if iterate := start.near(self.newton, guess):
                return self._accept_and_test(iterate)
            self.newton = self._new_newton()
        try:
            if is_linear:
                iterate = start.linear(self.newton)
                self.finished = iterate.is_balanced(is_refined=False)
            else:
                iterate = start.warm(self.newton, guess) if guess else start.cold(self.newton)
        except StepFailure as failure:
            raise Stalled(f"In the first Poisson solve, {failure}") from None
        return self._row(iterate)

    def _advance(self) -> dict[str, float]:
        newton, history = self.newton, self.history
        has_stagnated = stopping.has_stagnated(history)
        if (has_stagnated or len(history) >= LAST_RESORT) and self._has_large_p():
            return self._peel(top_is_settled=has_stagnated)
        if len(history) > stopping.MOST_STEPS:
            raise Stalled(
                f"After {stopping.MOST_STEPS} steps the gap is {history[-1]['gap']:.1e}, and u "
                f"still changes by {history[-1]['change']:.1e} of its range{self.law.advice}"
            )
        if stopping.is_oscillating(history):
            newton.rule.raise_floor()
        try:
            iterate = newton.step(history)
        except StepFailure as failure:
            if not self._has_large_p():
                raise Stalled(f"At step {len(history)}, {failure}") from None
            return self._peel(top_is_settled=False)
        finally:
            self.failures = newton.failures
        return self._accept_and_test(iterate)

    def _accept_and_test(self, iterate: Iterate) -> dict[str, float]:
        """Move to the iterate of a step, and decide whether the solve has ended."""
        newton = self.newton
        self.flux_limit.require_solution(iterate)
        # A result's flux is that of a Poisson solve under its c, so that must prove it too.
        if self.yield_stress.proves_rest(iterate) and self._poisson_proves_rest():
            plug = newton.c / LEAST_REGULARISATION  # all is rigid, with the same flux
            return self._rest(plug) | {"change": 0.0, "regularisation": 0.0}
        is_accurate = stopping.meets_tolerances(iterate) and (
            self.medium.degree == 1 or stopping.is_at_rounding_level(iterate, self.history)
        )
        iterate = newton.update(iterate)
        if not is_accurate:
            return self._row(iterate)
        # What is tested from here on carries too little energy to show in the gap.
        still_falling, on_floor = newton.rule.unsettled_nodes(newton.c, iterate)
        if still_falling:
            return self._row(iterate)
        # Among cells on the floor, any smooth u on a fine or stretched mesh would pass with REACH.
        reach = STEP_TOLERANCE if on_floor else REACH
        is_moderate = self.medium.largest(newton.c) < MODERATE * self.medium.smallest(newton.c)
        self.suboptimal = 0 if is_moderate else newton.suboptimal_nodes(reach)
        if self.suboptimal:
            return self._peel(top_is_settled=True) if self.can_peel else self._row(iterate)
        corrected = newton.rule.correct_weak_cells(newton.c, iterate)
        newton.c, self.finished = newton.c if corrected is None else corrected, corrected is None
        return self._row(iterate)

    def _poisson_proves_rest(self) -> bool:
        with suppress(StepFailure):
            iterate = self.newton.poisson_step(self.newton.c, start.FINAL_RTOL)
            return self.yield_stress.proves_rest(iterate)
        return False

    def _rest(self, c: Array) -> dict[str, float]:
        """Finish with u = 0."""
        self.newton.c, self.newton.u, self.finished = c, np.zeros_like(self.newton.u), True
        energy = self.medium.integral(self.law.dual(np.zeros_like(c))) + self.data.constant_work
        return {"energy": 2 * energy, "p_energy": 0.0 - energy, "gap": 0.0, "mismatch": 0.0}

    def _has_large_p(self) -> bool:
        """Whether p is so large that the contrast in c can stall the iteration."""
        return self.can_peel and self.medium.largest(self.law.exponent()) > LARGE_P

    def _peel(self, top_is_settled: bool) -> dict[str, float]:
        """Finish by peeling. `top_is_settled` says that the largest forces have converged."""
        medium, newton, data = self.medium, self.newton, self.data
        before, log_unit = newton.u, newton.log_unit
        # Nodes with a reaction stay fixed, because cells with a tiny c cannot move them.
        is_fixed = medium.is_fixed | (data.reaction.diagonal > 0)
        try:
            for attempt in range(MOST_PASSES):
                peel = partial(
                    Peeling.solved, medium, newton.log_load_factor, top_is_settled, attempt
                )
                newton.u = medium.on_one_rank(peel, newton.u, data.load, is_fixed)
                iterate = self._certify()
                self.suboptimal = newton.suboptimal_nodes()
                if not self.suboptimal and iterate.gap < GAP_TOLERANCE:
                    self.finished = True
                    change = np.abs(newton.u - before * np.exp(log_unit - newton.log_unit))
                    change = medium.largest(change) / medium.range_of(newton.u)
                    return self._row(iterate) | {"change": change}
            reason = f"After peeling the gap is {iterate.gap:.1e}"
        except StepFailure as failure:
            reason, self.suboptimal = f"In peeling, {failure}", newton.suboptimal_nodes()
        raise Stalled(f"{reason}. {self.suboptimal} nodes are not at their own best values")

    def _certify(self) -> Iterate:
        """Pair u with a balanced flux from one Newton step, so that the gap bounds its error."""
        newton, rule = self.newton, self.newton.rule
        newton.normalise()
        g = self.medium.squared_gradient(newton.u)
        newton.tau, rule.floor, c = LARGEST_TAU, CERTIFYING_FLOOR, rule.at_gradient(g)
        newton.c = rule.floored(c)
        newton.power = (newton.c + self.law.r) * g
        iterate = newton.newton_step()
        if not iterate.is_balanced():
            raise StepFailure("the linear solver leaves the sources unbalanced")
        iterate = iterate.with_pressure(newton.u)
        newton.c, newton.flux2, newton.power = c, iterate.flux2, iterate.power
        return iterate

    def _row(self, iterate: Iterate) -> dict[str, float]:
        newton, rule, constant = self.newton, self.newton.rule, self.data.constant_work
        mismatch = self.medium.mismatch(iterate.u, rule.steady_g(newton.c, iterate.g))
        return {
            "energy": 2 * (newton.energy(iterate.dual) + constant),
            "p_energy": newton.energy(iterate.primal) - constant,
            "gap": iterate.gap,
            "mismatch": float(mismatch * np.exp(2 * newton.log_unit)),
            "change": iterate.change,
        } | ({"regularisation": rule.regularisation} if rule.is_regularised else {})
