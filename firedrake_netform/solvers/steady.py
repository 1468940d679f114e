"""The steady state, by a damped Newton iteration on c and u that keeps c positive.

Every step yields a flux that balances the load. Its duality gap against u bounds the error in
the energy, and the flux also tells growing cells their new c. docs/methods.md has the formulas.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..model.law import TINY, Array, PowerLaw
from .iteration import FLOOR, GAP_TOLERANCE, STEP_TOLERANCE, Solver, Stalled
from .medium import Medium, StepFailure
from .units import Units

MOST_STEPS = 400
MOST_FAILURES = 6
#: The floor on c rises if the change of u has not halved in so many steps.
PATIENCE = 80
HIGHEST_FLOOR = 1e-9
DAMPING = 0.3
#: tau grows by the first factor a step, and by the second once the gap is below NEAR.
TAU_GROWTH = (1.6, 10.0)
NEAR = 1e-2
#: A cell that is needed again comes back at once, with up to this share of the mean c.
REVIVAL = 3e-3
SHRINK_LIMIT = 0.1
#: Below this exponent c follows from the gradient, above it from the flux.
PRIMAL_BELOW = 2.01
LEAST_REGULARISATION = 1e-10
#: A step is bad if its merit is above that of all these last ones.
MERIT_WINDOW = 8
LINEAR_RTOL = 1e-2
CAREFUL_RTOL = 1e-6


@dataclass
class Trial:
    """The outcome of one linear solve. The flux is (c + r) grad u + dc grad(u - du)."""

    u: Array
    dc: Array
    du: Array
    g: Array
    flux2: Array
    #: The mean of flux . grad u.
    power: Array
    #: The two energies, whose sum bounds the error in either, and that sum as a share of the power.
    primal: float = 0.0
    dual: float = 0.0
    gap: float = 0.0


class Steady(Solver):
    """`start` is a guess at c, say from a coarser mesh. c and u are held in `units`."""

    method = "steady"
    CELL_STATE = ("c", "flux2", "power")
    NODE_STATE = ("u",)
    PLAIN_STATE = ("log_unit", "tau", "floor", "regularisation", "merits", "undetermined")

    def __init__(self, medium: Medium, start: Array | None = None) -> None:
        super().__init__(medium)
        self.law = law = medium.law
        self.units = Units(medium)
        self.log_unit = self.units.first_guess()
        self.primal = np.broadcast_to(
            isinstance(law, PowerLaw) and law.p < PRIMAL_BELOW, medium.volumes.shape
        )
        self.some_primal = medium.largest(self.primal) > 0
        self.all_primal = medium.largest(~self.primal) <= 0
        self.u = self.units.lift(self.log_unit)
        warm = self.units.scaled_conductivity(start, self.log_unit)
        self.warm = warm is not None
        self.c = self.units.uniform_conductivity(self.log_unit) if warm is None else warm
        self.flux2 = self.power = np.zeros_like(self.c)
        self.tau = 3.0 if self.warm else 1.0
        self.floor = FLOOR
        self.regularisation = (1e-2 if self.warm else 1.0) if self.some_primal else 0.0
        self.merits: list[float] = []
        self.undetermined = 0

    def fields(self) -> tuple[Array, Array]:
        return self.units.physical(self.c, self.u, self.log_unit)

    def summary(self) -> dict:
        return super().summary() | {"undetermined_nodes": self.undetermined}

    def _begin(self) -> dict[str, float]:
        medium = self.medium
        if medium.is_at_rest():
            self.c, self.finished = np.zeros_like(self.c), True
            energy = medium.integral(self.law.dual(self.c)) + medium.given_work
            return {"energy": 2 * energy, "p_energy": 0.0 - energy, "gap": 0.0, "mismatch": 0.0}
        linear = isinstance(self.law, PowerLaw) and medium.largest(np.abs(self.law.p - 2)) == 0
        if linear:
            self.c, self.regularisation = np.ones_like(self.c), 0.0
        # A warm c is worth an accurate u.
        rtol = 1e-11 if linear else CAREFUL_RTOL if self.warm else LINEAR_RTOL
        try:
            trial = self._solve(self._floored(self.c), None, rtol)
        except StepFailure as failure:
            raise Stalled(f"In the first Poisson solve, {failure}") from None
        if not (self.warm or self.all_primal):
            self._adopt(trial)
            with suppress(StepFailure):  # the safeguard of the next steps will deal with it
                trial = self._kacanov()
        self.finished = linear and self._is_balanced(trial)
        self._adopt(trial)
        self.c = self._with_primal_cells(self.c, trial.g)
        return self._row(trial)

    def _advance(self) -> dict[str, float]:
        if len(self.history) > MOST_STEPS:
            last = self.history[-1]
            raise Stalled(
                f"After {MOST_STEPS} steps the gap is {last['gap']:.1e}, "
                f"and u still changes by {last['change']:.1e} of its range"
            )
        if self._is_wandering():
            self._raise_floor()
        trial = self._safe_trial()
        settled = trial.gap < GAP_TOLERANCE and self._change(trial) < STEP_TOLERANCE
        settled = settled and self._is_balanced(trial)
        self._adopt(trial)
        capped = self._update_conductivity(trial)
        self.finished = settled and self._is_resolved(capped, trial.g)
        return self._row(trial)

    def _safe_trial(self) -> Trial:
        """A Newton step if it is a good one, and else Kacanov's, which cannot raise the merit."""
        while True:
            try:
                trial = self._kacanov() if self.failures else self._newton()
                merit = self._merit(trial)
                slack = 1e-6 * self.medium.integral(np.abs(trial.power))
                if self.failures or merit <= max(self.merits, default=np.inf) + slack:
                    self.merits = [*self.merits, merit][-MERIT_WINDOW:]
                    self.tau = min(self.tau * TAU_GROWTH[trial.gap < NEAR], 1e12)
                    return trial
            except StepFailure as failure:
                if self.failures >= MOST_FAILURES:
                    raise Stalled(f"At step {len(self.history)}, {failure}") from None
                self._raise_floor()
            self.failures += 1
            self.tau = min(self.tau, 30.0) / 10

    def _is_wandering(self) -> bool:
        changes = [row["change"] for row in self.history]
        earlier, lately = changes[:-PATIENCE], changes[-PATIENCE:]
        return bool(earlier) and len(changes) % 4 == 0 and min(lately) > min(earlier) / 2

    def _raise_floor(self) -> None:
        """Too much contrast breaks a linear solver, or lets an island drift on rounding error."""
        self.floor = min(self.floor ** (2 / 3), HIGHEST_FLOOR)

    def _newton(self) -> Trial:
        """Linearise |grad u| = sqrt(slope(c)). Written in log g or in g it diverges."""
        c, law = self.c, self.law
        g = self.medium.squared_gradient(self.u)
        slope, elasticity = law.slope(c), np.clip(law.elasticity(c), -1e12, 1e12)
        held_g = np.maximum(g, 1e-16 * slope + TINY)
        ratio = np.sqrt(slope / held_g)
        defect = 2 * (1 - ratio)
        a = (elasticity * ratio + 1 / self.tau + DAMPING * np.abs(defect)) * held_g / c
        b = defect * held_g
        resting = self._on_floor() & (defect < 0)
        a, b = np.where(resting, 1e30 * slope / c + a, a), np.where(resting, 0.0, b)
        if self.some_primal:
            # Chan, Golub and Mulet: trust the tangent only as far as the last flux agrees.
            smooth_g = self._smoothed(g)
            agreement = np.clip(self.power / (c * smooth_g), 1e-8, 1.0)
            primal_a = elasticity * (1 + 1 / self.tau) * smooth_g / (agreement * c)
            a, b = np.where(self.primal, primal_a, a), np.where(self.primal, 0.0, b)
        return self._solve(c, (a, b), LINEAR_RTOL)

    def _kacanov(self) -> Trial:
        c = np.where(self.primal, self.c, self.law.at_flux(self.flux2))
        c = self._floored(c)
        trial = self._solve(c, None, CAREFUL_RTOL if self.failures else LINEAR_RTOL)
        self.c = c
        return trial

    def _solve(self, c: Array, cell_equation: tuple[Array, Array] | None, rtol: float) -> Trial:
        medium, conductivity = self.medium, c + self.law.r
        load = self.units.load(self.log_unit)
        step = medium.correct(conductivity, self.u, load, rtol, cell_equation)
        u, dc, linearised = self.u + step.du, step.dc, conductivity + step.dc
        g, mixed, squared_step = medium.gradient_products(u, step.du)
        flux2 = linearised**2 * g - 2 * linearised * dc * mixed + dc**2 * squared_step
        if not np.isfinite(medium.total(flux2)):
            raise StepFailure("the flux overflowed")
        power = linearised * g - dc * mixed
        return self._assessed(Trial(u, dc, step.du, g, np.maximum(flux2, 0.0), power))

    def _assessed(self, trial: Trial) -> Trial:
        medium = self.medium
        work = medium.total(self.units.load(self.log_unit) * trial.u)
        primal, dual = self.law.primal(trial.g), self.law.dual(trial.flux2) - trial.power
        trial.primal, trial.dual = medium.integral(primal) - work, medium.integral(dual) + work
        trial.gap = abs(medium.integral(primal + dual) / (medium.integral(trial.power) + TINY))
        return trial

    def _adopt(self, trial: Trial) -> None:
        """Take the trial's u and flux, at the amplitude that suits them best."""
        shift, u_factor, flux_factor = self.units.amplitude(
            trial.u, trial.g, trial.flux2, trial.power, self.log_unit
        )
        if shift:
            self.log_unit += shift
            self.merits = []
            self.c, trial.dc = (flux_factor / u_factor * v for v in (self.c, trial.dc))
            trial.u, trial.du = u_factor * trial.u, u_factor * trial.du
            trial.g, trial.flux2 = u_factor**2 * trial.g, flux_factor**2 * trial.flux2
            trial.power = u_factor * flux_factor * trial.power
            self._assessed(trial)
        self.u, self.flux2, self.power = trial.u, trial.flux2, trial.power

    def _update_conductivity(self, trial: Trial) -> Array:
        """Set the new c, and return the cells in which it is held above its due."""
        c, growth = self.c, trial.dc / self.c
        from_flux = self.law.at_flux(trial.flux2)
        # A cell that may be needed again must not vanish in one step.
        shrinks = ((growth <= 0) | self._on_floor()) & (trial.g < self.law.slope(c))
        shrunk = np.maximum(np.minimum(c * np.exp(growth), from_flux), SHRINK_LIMIT * c)
        # In the first steps a large gradient says more about the start than about the cell.
        reviving = trial.gap >= NEAR and len(self.history) > 3
        grown = np.maximum(from_flux, self._revived(trial.g)) if reviving else from_flux
        if self.some_primal:
            wanted = min(self.regularisation / 2, trial.gap / 10)
            self.regularisation = max(wanted, self.regularisation / 10, LEAST_REGULARISATION)
        new = self._floored(np.where(shrinks, shrunk, grown))
        self.c = self._with_primal_cells(new, trial.g)
        return ~self.primal & (trial.g < 0.9 * self.law.slope(self.c))

    def _revived(self, g: Array) -> Array:
        """From a tiny c, the flux alone would take a step for each factor of four."""
        wanted = self.law.at_gradient(g)
        most = REVIVAL * self._mean(np.where(self.primal, 0.0, self.c))
        # A gradient far above the law is an overshoot of u, and no call for more c.
        needed = (wanted > 10 * self.c) & (g < 1.6 * self.law.slope(self.c))
        return np.where(needed, np.minimum(wanted, most), 0.0)

    def _smoothed(self, g: Array) -> Array:
        return g + self.regularisation**2 * self._mean(g) + TINY

    def _mean(self, values: Array) -> float:
        return self.medium.integral(values) / self.medium.integral(1.0)

    def _with_primal_cells(self, c: Array, g: Array) -> Array:
        if not self.some_primal:
            return c
        return np.where(self.primal, self.law.at_gradient(self._smoothed(g)), c)

    def _least(self, c: Array) -> float:
        return self.floor * self.medium.largest(np.where(self.primal, 0.0, c)) + TINY

    def _floored(self, c: Array) -> Array:
        return np.maximum(c, self._least(c))

    def _on_floor(self) -> Array:
        return self.c <= 1.001 * self._least(self.c)

    def _change(self, trial: Trial) -> float:
        return self.medium.largest(np.abs(trial.du)) / (self.medium.spread(trial.u) + TINY)

    def _merit(self, trial: Trial) -> float:
        """The energy that grows only mildly far from the solution."""
        if self.all_primal:
            return trial.primal
        return trial.primal + trial.dual if self.some_primal else trial.dual

    def _is_balanced(self, trial: Trial) -> bool:
        """The gap proves nothing unless the flux balances the load."""
        medium, conductivity = self.medium, self.c + self.law.r
        load = self.units.load(self.log_unit)
        residual = medium.imbalance(conductivity + trial.dc, trial.u, load)
        residual += medium.imbalance(-trial.dc, trial.du, 0.0)
        return medium.is_balanced(residual, conductivity, trial.u, medium.integral(trial.power))

    def _is_resolved(self, capped: Array, g: Array) -> bool:
        """Whether u is final even where c is too small to matter to the energy."""
        medium = self.medium
        sloping = np.sqrt(g) * medium.length > STEP_TOLERANCE * medium.spread(self.u)
        weights = medium.node_sums(self.c + self.law.r)

        def nodes_ruled_by(cells: Array) -> int:
            return int(medium.total(medium.node_sums(self.c * cells) > weights / 2))

        on_floor = self._on_floor()
        self.undetermined = nodes_ruled_by(capped & sloping & on_floor)
        return nodes_ruled_by(capped & sloping & ~on_floor) == 0

    def _row(self, trial: Trial) -> dict[str, float]:
        primal, dual = (self.units.energy(e, self.log_unit) for e in (trial.primal, trial.dual))
        target = np.where(self.primal, trial.g, self.law.slope(self.c))
        row = {
            "energy": 2 * (dual + self.medium.given_work),
            "p_energy": primal - self.medium.given_work,
            "gap": trial.gap,
            "mismatch": float(self.medium.mismatch(trial.u, target) * np.exp(2 * self.log_unit)),
            "change": self._change(trial),
        }
        return row | ({"regularisation": self.regularisation} if self.some_primal else {})
