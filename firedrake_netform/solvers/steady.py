"""The steady state, by a damped Newton iteration on c and u that keeps c positive.

Each step is one `Trial`. `AboveTwo` and `BelowTwo` give each cell its equation and its new c, and
`Verdict` judges the outcome. docs/methods.md has the formulas.
"""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from ..model.law import Array, PowerLaw
from .above_two import AboveTwo
from .below_two import BelowTwo
from .iteration import GAP_TOLERANCE, Solver, Stalled
from .medium import Medium, StepFailure
from .peeling import peeled
from .scale import at_best_scale
from .trial import Trial
from .units import Units
from .verdict import Verdict

#: By then the floor is at its highest, and another try would be the same as the last.
MOST_FAILURES = 6
#: Above this gap the tangent is not yet to be trusted.
NEAR = 1e-2
#: The damping 1 / tau fades by these factors a step, far from the solution and near it. Any
#: faster, and the first steps overshoot.
TAU_GROWTH = (1.6, 10.0)
#: Keeps tau finite.
LARGEST_TAU = 1e12
#: After a bad step tau is cut from here at most, or it would take many failures to matter.
RESTART_TAU = 30.0
#: In so many first steps a large gradient says more about the start than about the cell.
OPENING_STEPS = 3
#: More digits would be wasted on a step that the next one corrects.
LINEAR_RTOL = 1e-2
#: Above degree 1, the steps after so small a change are undamped, and solved to this tolerance.
CLOSING_CHANGE, CLOSING_RTOL = 1e-5, 1e-4
#: Kacanov's step is safe only if it is solved well, and a poor u would spoil a warm c.
CAREFUL_RTOL = 1e-6
#: At p = 2 no second step corrects the first.
FINAL_RTOL = 1e-11
#: Below this p, the contrast of c is never what holds a solve up, and peeling would hide the cause.
STEEP_EXPONENT = 10.0
#: A further pass mends the few nodes that the last one made rigid too early.
MOST_PASSES = 3
#: With a lower floor an island could break the linear solver. A higher one would show in the gap.
CERTIFYING_FLOOR = 1e-13


class Steady(Solver):
    """`start` is a guess at c, say from a coarser mesh. c and u are held in `units`."""

    method = "steady"
    CELL_STATE = ("c", "flux2", "power")
    NODE_STATE = ("u",)
    PLAIN_STATE = (
        "log_unit", "tau", "above.floor", "below.regularisation", "verdict.merits",
        "verdict.undetermined",
    )  # fmt: skip

    def __init__(self, medium: Medium, start: Array | None = None) -> None:
        super().__init__(medium)
        self.law, self.units = medium.law, Units(medium)
        self.below = BelowTwo(medium)
        self.above = AboveTwo(medium, ~self.below.cells)
        self.verdict = Verdict(self.above, self.below)
        self.log_unit = self.units.first_guess()
        self.u = self.units.lift(self.log_unit)
        warm = self.units.scaled_conductivity(start, self.log_unit)
        self.warm = warm is not None
        self.c = self.units.uniform_conductivity(self.log_unit) if warm is None else warm
        self.flux2 = self.power = np.zeros_like(self.c)
        # A warm start needs less damping and smoothing, which would only lead away from it.
        self.tau = 3.0 if self.warm else 1.0
        if self.below.anywhere:
            self.below.regularisation = 1e-2 if self.warm else 1.0

    def fields(self) -> tuple[Array, Array]:
        return self.units.physical(self.c, self.u, self.log_unit)

    def summary(self) -> dict:
        return super().summary() | {"undetermined_nodes": self.verdict.undetermined}

    def _begin(self) -> dict[str, float]:
        medium = self.medium
        if medium.is_at_rest():
            self.c, self.finished = np.zeros_like(self.c), True
            energy = medium.integral(self.law.dual(self.c)) + medium.given_work
            return {"energy": 2 * energy, "p_energy": 0.0 - energy, "gap": 0.0, "mismatch": 0.0}
        linear = isinstance(self.law, PowerLaw) and medium.largest(np.abs(self.law.p - 2)) == 0
        if linear:
            self.c, self.below.regularisation = np.ones_like(self.c), 0.0
        rtol = FINAL_RTOL if linear else CAREFUL_RTOL if self.warm else LINEAR_RTOL
        try:
            trial = self._solve(self.above.floored(self.c), rtol)
        except StepFailure as failure:
            raise Stalled(f"In the first Poisson solve, {failure}") from None
        if not (self.warm or self.below.everywhere):
            trial = self._adopt(trial)
            with suppress(StepFailure):  # the safeguard of the next steps will deal with it
                trial = self._kacanov()
                if medium.absorbs and self.units.scalable:
                    trial = at_best_scale(
                        trial, self.units.p, partial(self._solve, rtol=CAREFUL_RTOL)
                    )
        self.finished = linear and trial.is_balanced()
        trial = self._adopt(trial)
        self._set_conductivity(trial.c, trial.g)
        return self._row(trial)

    def _advance(self) -> dict[str, float]:
        verdict = self.verdict
        if verdict.is_stuck(self.history) and self._is_steep():
            return self._peel(verdict.has_stood_still(self.history))
        verdict.require_hope(self.history)
        if verdict.is_wandering(self.history):
            self.above.raise_floor()
        try:
            trial = self._safe_trial()
        except Stalled:
            if not self._is_steep():
                raise
            return self._peel(top_is_settled=False)
        settled = verdict.is_settled(trial) and verdict.is_polished(trial, self.history)
        trial = self._adopt(trial)
        if self.below.anywhere:
            self.below.tighten(trial.gap)
        reviving = trial.gap >= NEAR and len(self.history) > OPENING_STEPS
        self._set_conductivity(self.above.conductivity(trial, reviving), trial.g)
        if settled and verdict.is_resolved(self.c, trial):
            if not self._is_placed():
                return self._peel(top_is_settled=True)
            self.finished = True
        return self._row(trial)

    def _is_placed(self) -> bool:
        return self.verdict.is_placed(
            self.u, self.units.log_load_factor(self.log_unit), self.log_unit
        )

    def _is_steep(self) -> bool:
        """Whether the law is so steep that the contrast of c can be what holds the solve up."""
        steepness = self.law.log_conductivity(np.zeros_like(self.c))[1]
        return 2 + 2 * self.medium.largest(steepness) > STEEP_EXPONENT

    def _peel(self, top_is_settled: bool) -> dict[str, float]:
        """The last step, if the others leave nodes misplaced or cannot go on."""
        medium, before, unit = self.medium, self.u, self.log_unit
        held = medium.held | (medium.absorption > 0)  # weak cells cannot move a node that absorbs
        try:
            if not (top_is_settled or medium.absorbs):  # u may be far out of range
                self.log_unit = self.units.first_guess()
                c = self.units.uniform_conductivity(self.log_unit)
                self.u = self.units.lift(self.log_unit)
                self.u = self._solve(c, CAREFUL_RTOL).u
            for attempt in range(MOST_PASSES):
                factor = self.units.log_load_factor(self.log_unit)
                action = partial(
                    peeled, medium, factor, top_is_settled and not attempt, attempt > 0
                )
                self.u = medium.on_whole(action, self.u, medium.load, held)
                trial = self._certified()
                self.verdict.undetermined = 0
                placed = self._is_placed()
                if placed and trial.gap < GAP_TOLERANCE:
                    self.finished = True
                    change = medium.largest(np.abs(self.u - before * np.exp(unit - self.log_unit)))
                    return self._row(trial) | {"change": change / medium.spread(self.u)}
        except StepFailure as failure:
            raise Stalled(f"In peeling, {failure}. {self._count_misplaced()}") from None
        raise Stalled(f"After peeling the gap is {trial.gap:.1e}. {self._count_misplaced()}")

    def _count_misplaced(self) -> str:
        self.verdict.undetermined = 0
        self._is_placed()
        return f"{self.verdict.undetermined} nodes are not at their own best values"

    def _certified(self) -> Trial:
        """The present u beside a flux that balances the load, which one Newton step gives."""
        shift = self.units.shift_to_unit_gradient(self.medium.squared_gradient(self.u))
        self.log_unit, self.u = self.log_unit + shift, self.u * np.exp(-shift)
        g = self.medium.squared_gradient(self.u)
        self.tau, self.above.floor = LARGEST_TAU, CERTIFYING_FLOOR
        self._set_conductivity(self.above.floored(self.law.at_gradient(g)), g)
        self.power = (self.c + self.law.r) * g
        trial = self._newton(CAREFUL_RTOL)
        if not trial.is_balanced():
            raise StepFailure("the linear solver leaves the sources unbalanced")
        trial = trial.against(self.u)
        self.flux2, self.power = trial.flux2, trial.power
        self._set_conductivity(self.law.at_gradient(g), g)
        return trial

    def _safe_trial(self) -> Trial:
        """A Newton step if it is a good one, and else Kacanov's, which cannot raise the merit."""
        while True:
            try:
                trial = self._kacanov() if self.failures else self._newton(self._next_rtol())
                if self.verdict.accepts(trial, regardless=self.failures > 0):
                    self.tau = min(self.tau * TAU_GROWTH[trial.gap < NEAR], LARGEST_TAU)
                    return trial
            except StepFailure as failure:
                if self.failures >= MOST_FAILURES:
                    raise Stalled(f"At step {len(self.history)}, {failure}") from None
                self.above.raise_floor()
            self.failures += 1
            self.tau = min(self.tau, RESTART_TAU) / 10

    def _next_rtol(self) -> float:
        if self.medium.degree == 1 or self.history[-1]["change"] > CLOSING_CHANGE:
            return LINEAR_RTOL
        self.tau = LARGEST_TAU
        return CLOSING_RTOL

    def _newton(self, rtol: float) -> Trial:
        g = self.medium.squared_gradient(self.u)
        a, b = self.above.cell_equation(self.c, g, self.tau)
        if self.below.anywhere:
            low_a, low_b = self.below.cell_equation(self.c, g, self.power, self.tau)
            a, b = np.where(self.below.cells, low_a, a), np.where(self.below.cells, low_b, b)
        return self._solve(self.c, rtol, (a, b))

    def _kacanov(self) -> Trial:
        c = self.above.floored(np.where(self.below.cells, self.c, self.law.at_flux(self.flux2)))
        return self._solve(c, CAREFUL_RTOL if self.failures else LINEAR_RTOL)

    def _solve(self, c: Array, rtol: float, equation: tuple[Array, Array] | None = None) -> Trial:
        load, absorbing = self.units.load(self.log_unit), self.units.absorbing(self.log_unit)
        return Trial.solve(self.medium, load, c, self.u, rtol, equation, absorbing)

    def _adopt(self, trial: Trial) -> Trial:
        """Take the trial's state, at the amplitude that suits it best."""
        shift, u_factor, flux_factor = self.units.amplitude(
            trial.u, trial.g, trial.flux2, trial.power, self.log_unit
        )
        if shift:
            self.log_unit += shift
            self.verdict.merits = []
            load, absorbing = self.units.load(self.log_unit), self.units.absorbing(self.log_unit)
            trial = trial.rescaled(load, u_factor, flux_factor, absorbing)
        self.c, self.u, self.flux2, self.power = trial.c, trial.u, trial.flux2, trial.power
        return trial

    def _set_conductivity(self, above: Array, g: Array) -> None:
        below = self.below
        self.c = np.where(below.cells, below.conductivity(g), above) if below.anywhere else above

    def _row(self, trial: Trial) -> dict[str, float]:
        primal, dual = (self.units.energy(e, self.log_unit) for e in (trial.primal, trial.dual))
        target = np.where(self.below.cells, trial.g, self.above.slope(self.c))
        row = {
            "energy": 2 * (dual + self.medium.given_work),
            "p_energy": primal - self.medium.given_work,
            "gap": trial.gap,
            "mismatch": float(self.medium.mismatch(trial.u, target) * np.exp(2 * self.log_unit)),
            "change": trial.change,
        }
        return row | ({"regularisation": self.below.regularisation} if self.below.anywhere else {})
