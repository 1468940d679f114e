"""The parts of the steady solver of releases 0.1 and 0.2, in terms of the present ones."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..model.laws import Array
from ..solvers import optimality
from ..solvers.data import State
from ..solvers.iteration import STEP_TOLERANCE, Stalled
from ..solvers.stationary import peeling, stopping
from ..solvers.stationary.iterate import Iterate
from ..solvers.stationary.rules import choice, degenerate, singular
from ..solvers.stationary.units import ScaledNewton
from .media import data_of


def _data(medium: Any, load: Array, absorbing: float) -> Any:
    data = data_of(medium)
    return replace(data, load=load, reaction=data.reaction.times(absorbing))


class Trial:
    """It passes on what it does not define to its `iterate`."""

    def __init__(
        self, medium: Any, load: Array, c: Array, u: Array, dc: Array, du: Array, g: Array,
        flux2: Array, power: Array, absorbing: float = 1.0, absorption_gap: float = 0.0,
    ) -> None:  # fmt: skip
        self.load, self.absorbing, self.absorption_gap = load, absorbing, absorption_gap
        fields = c, u, dc, du, g, flux2, power
        self.iterate = Iterate(
            medium, _data(medium, load, absorbing), *fields, nodal_gap=absorption_gap
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("iterate"), name)

    @classmethod
    def _of(cls, it: Iterate, absorbing: float) -> Trial:
        fields = it.c, it.u, it.dc, it.du, it.g, it.flux2, it.power
        return cls(it.medium, it.data.load, *fields, absorbing, it._nodal_gap)

    @classmethod
    def solve(
        cls, medium: Any, load: Array, c: Array, u: Array, rtol: float, cell_equation: Any = None,
        absorbing: float = 1.0,
    ) -> Trial:  # fmt: skip
        data = _data(medium, load, absorbing)
        return cls._of(Iterate.solve(medium, data, c, u, rtol, cell_equation), absorbing)

    def rescaled(
        self, load: Array, u_factor: float, flux_factor: float, absorbing: float = 1.0
    ) -> Trial:
        data = _data(self.medium, load, absorbing)
        return self._of(self.iterate.rescaled(data, u_factor, flux_factor), absorbing)

    def against(self, u: Array) -> Trial:
        return self._of(self.iterate.with_pressure(u), self.absorbing)

    @property
    def absorbed_work(self) -> float:
        return self.iterate.reaction_work(self.u)


class Units:
    def __init__(self, medium: Any) -> None:
        data = data_of(medium)
        self._newton = ScaledNewton(medium, data, choice.rule_for(medium, data))
        self.medium, self.p, self.scalable = medium, self._newton.p, self._newton.is_scalable
        self._first, self._uniform = self._newton.log_unit, self._newton.c

    def _at(self, log_unit: float) -> ScaledNewton:
        self._newton.log_unit = log_unit
        return self._newton

    def first_guess(self) -> float:
        return self._first

    def lift(self, log_unit: float) -> Array:
        return self._at(log_unit).data.lift

    def load(self, log_unit: float) -> Array:
        return self._at(log_unit).data.load

    def log_load_factor(self, log_unit: float) -> float:
        return self._at(log_unit).log_load_factor

    def absorbing(self, log_unit: float) -> float:
        return float(np.exp((2 - self.p) * log_unit)) if self._newton.data.reaction else 1.0

    def energy(self, value: float, log_unit: float) -> float:
        return self._at(log_unit).energy(value)

    def physical(self, c: Array, u: Array, log_unit: float) -> tuple[Array, Array]:
        self._newton.c, self._newton.u = c, u
        return self._at(log_unit).fields()

    def uniform_conductivity(self, log_unit: float) -> Array:
        return self._uniform

    def scaled_conductivity(self, c: Array, log_unit: float) -> Array:
        state = None if c is None else self._at(log_unit).scaled(State(c))
        return state.c if state else None

    def shift_to_unit_gradient(self, g: Array) -> float:
        largest = self.medium.largest(g) / self._newton.unit_gradient**2
        return float(np.log(largest) / 2) if self.scalable else 0.0

    def amplitude(
        self, u: Array, g: Array, flux2: Array, power: Array, log_unit: float
    ) -> tuple[float, float, float]:
        newton = self._at(log_unit)
        return newton.amplitude(Iterate(self.medium, newton.data, 0, u, 0, 0, g, flux2, power))


class AboveTwo(degenerate.DegenerateRule):
    def cell_equation(self, c: Array, g: Array, tau: float) -> tuple[Array, Array]:
        return self.equation(c, g, 0.0, tau)

    def conductivity(self, trial: Any, reviving: Any) -> Array:
        return super().conductivity(trial, 0.0)

    def lagging(self, c: Array, g: Array) -> Array:
        return self.cells & (g < 0.9 * self.slope(c))


class BelowTwo(singular.SingularRule):
    cell_equation, regularisation = singular.SingularRule.equation, 0.0

    def __init__(self, medium: Any) -> None:
        super().__init__(medium)
        self.cells = np.broadcast_to(self.law.is_singular, medium.volumes.shape)
        self.anywhere = medium.largest(self.cells) > 0
        self.everywhere = medium.largest(~self.cells) <= 0

    def conductivity(self, g: Array) -> Array:  # type: ignore[override]
        return self.at_gradient(g)

    def tighten(self, gap: float) -> None:
        self.regularisation = max(self.regularisation / 10, singular.LEAST_REGULARISATION)


class Verdict:
    is_settled = staticmethod(stopping.meets_tolerances)
    has_stood_still = staticmethod(stopping.has_stagnated)
    is_wandering = staticmethod(stopping.is_oscillating)

    def __init__(self, above: AboveTwo, below: BelowTwo) -> None:
        self.above, self.below, self.undetermined = above, below, 0
        self.medium: Any = above.medium
        self._test = choice.rule_for(self.medium, data_of(self.medium)).safeguard

    def accepts(self, trial: Any, regardless: bool) -> bool:
        return bool(self._test.record(trial) if regardless else self._test.check(trial, []))

    def is_polished(self, trial: Any, history: list) -> bool:
        return self.medium.degree == 1 or stopping.is_at_rounding_level(trial, history)

    def is_resolved(self, c: Array, trial: Any) -> bool:
        still_falling, self.undetermined = self.above.unsettled_nodes(c, trial)
        return not still_falling

    def is_placed(self, u: Array, log_load_factor: float, log_unit: float = 0.0) -> bool:
        reach = STEP_TOLERANCE if self.undetermined else optimality.REACH
        self.undetermined = misplaced(self.medium, u, log_load_factor, reach, log_unit)
        return not self.undetermined

    def is_stuck(self, history: list) -> bool:
        return len(history) >= stopping.MOST_STEPS or self.has_stood_still(history)

    def require_hope(self, history: list) -> None:
        if len(history) > stopping.MOST_STEPS:
            raise Stalled(f"After {stopping.MOST_STEPS} steps the gap is {history[-1]['gap']:.1e}")


def misplaced(
    medium: Any, u: Array, log_load_factor: float = 0.0, reach: float = optimality.REACH,
    log_unit: float = 0.0,
) -> int:  # fmt: skip
    data = data_of(medium).scaled(log_unit, 0.0)
    return optimality.suboptimal_nodes(medium, data, u, reach, log_load_factor)


def peeled(
    medium: Any, log_load_factor: float, top_is_settled: bool, warm: bool, cells: Any, u: Array,
    load: Array, held: Array,
) -> Array:  # fmt: skip
    solver = peeling.Peeling(medium, cells, u, load, held, log_load_factor)
    return solver.solve(top_is_settled, warm)
