"""The unit of u in which the steady iteration works.

With a constant p, the problem is invariant under u -> u / U, load -> load / U^(p - 1) and
M -> M / U^(p - 2). The iteration chooses U so that c is about 1, and stores log U,
because powers of U overflow for large p and for p near 1. Other laws keep U = 1, as does a
medium that has a scale of its own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.laws import TINY, Array
from ..data import Data, State, times_exp
from ..optimality import REACH, suboptimal_nodes
from ..poisson import is_at_rest
from ..protocols import SteadyMedium
from .iterate import Iterate
from .newton import Newton
from .rules import CellRule

#: A load that does less than this fraction of the work does not determine the size of the flux.
NEGLIGIBLE_LOAD = 1e-3
#: Errors in the logarithm of the amplitude below this are left to Newton's method.
AMPLITUDE_TOLERANCE = 0.1


def _log_root(p: float, power_term: float, reaction_term: float, work: float) -> float:
    """Solve t^(p - 1) power_term + t reaction_term = work for log t."""
    shift = np.log(work / power_term) / (p - 1)
    for _ in range(50 if reaction_term > 0 else 0):  # by convexity, Newton converges from above
        terms = np.log([power_term, reaction_term]) + np.array([p - 1, 1]) * shift
        log_sum = np.logaddexp(*terms)
        if abs(residual := log_sum - np.log(work)) < 1e-15:
            break
        shift -= residual / (np.exp(terms - log_sum) @ [p - 1, 1])
    return float(shift)


class ScaledNewton(Newton):
    """Newton's method in such a unit, which it changes as it goes. `unscaled` are its data."""

    medium: SteadyMedium
    PLAIN_STATE = Newton.PLAIN_STATE | {"log_unit": "log_unit"}

    def __init__(self, medium: SteadyMedium, data: Data, rule: CellRule) -> None:
        self.medium, self.law, self.unscaled = medium, medium.law, data
        homogeneity = None if medium.least_range else self.law.homogeneity
        self.is_scalable, self.p = bool(homogeneity), homogeneity or 2.0
        #: The gradient at which c is 1.
        self.unit_gradient = float(np.sqrt(self.law.slope(np.ones(1)))[0]) if self.p > 2 else 1.0
        admissible = data.admissible()
        self.capacity, u_range = (
            medium.total(np.abs(data.reaction(1.0))),
            medium.range_of(admissible),
        )
        self.gross_load = medium.total(_sources(data, admissible))
        self.typical_flux = self.gross_load / medium.area
        self.typical_gradient = u_range / medium.length
        is_driven = not is_at_rest(medium, data)
        self.log_unit = self._first_log_unit() if self.is_scalable and is_driven else 0.0
        c = self._typical_conductivity() if is_driven and not self.is_scalable else 1.0
        super().__init__(medium, self.data, rule, c * np.ones_like(medium.volumes))

    def _first_log_unit(self) -> float:
        with np.errstate(divide="ignore"):
            from_load = np.log(self.typical_flux / self.unit_gradient) / (self.p - 1)
            if self.p < 2 and self.capacity:  # the reaction can keep u far below this estimate
                level = self.gross_load / self.capacity
                from_load = min(from_load, np.log(1e6 * level / self.medium.length))
            return float(max(from_load, np.log(self.typical_gradient / self.unit_gradient)))

    def _typical_conductivity(self) -> Array:
        """Estimate c from the typical flux and the typical gradient."""
        ones, law = np.ones_like(self.medium.volumes), self.law
        with np.errstate(all="ignore"):
            least, most = law.flux_range()
            flux2 = ones * np.minimum(least + self.typical_flux, (least + most) / 2) ** 2 + TINY
            g = flux2 / (law.at_flux(flux2) + law.r) ** 2
            level = self.gross_load / self.capacity if self.capacity else self.medium.length
            g = np.where(least < 0.999 * most, g, (level / self.medium.length) ** 2)
            return law.at_gradient(np.maximum(g, self.typical_gradient**2))

    @property
    def log_unit(self) -> float:
        """log U. Setting it converts the data, but not the state."""
        return self._log_unit

    @log_unit.setter
    def log_unit(self, value: float) -> None:
        self._log_unit, self.log_load_factor = value, (1 - self.p) * value
        self.data = self.unscaled.scaled(value, self.log_load_factor)

    def scaled(self, state: State) -> State | None:
        """A state in these units and without the offset, or None if it is out of range."""
        c = times_exp(state.c, (2 - self.p) * self.log_unit)
        most = 1e250 if self.medium.least_range else 1e50
        if not 1 / most < self.medium.largest(c) < most:
            return None
        u = None if state.u is None else times_exp(state.u - self.data.offset, -self.log_unit)
        return replace(state, c=c, u=u, force=times_exp(state.force, self.log_load_factor))

    def fields(self) -> tuple[Array, Array]:
        """c and u in the problem's own units."""
        return times_exp(self.c, (self.p - 2) * self.log_unit), times_exp(self.u, self.log_unit)

    def nodal_force(self) -> Array:
        pairs = zip(self.data.terms, self.node_rules, strict=True)
        force = sum((rule.force(term, self.u) for term, rule in pairs), 0 * self.u)
        return times_exp(force, -self.log_load_factor)

    def energy(self, value: float) -> float:
        """Convert an energy to the problem's own units."""
        return float(times_exp(value, self.p * self.log_unit))

    def suboptimal_nodes(self, reach: float = REACH) -> int:
        """The test of `optimality`, which also sees a load that underflows in these units."""
        data = self.unscaled.scaled(self.log_unit, 0.0)
        return suboptimal_nodes(self.medium, data, self.u, reach, self.log_load_factor)

    def normalise(self) -> None:
        """Choose the unit in which the largest c for the present u is 1."""
        if self.is_scalable:
            largest = self.medium.largest(self.medium.squared_gradient(self.u))
            shift = float(np.log(largest / self.unit_gradient**2) / 2)
            self.log_unit, self.u = self.log_unit + shift, self.u * np.exp(-shift)

    def move_to(self, iterate: Iterate) -> Iterate:
        """Correct the iterate's amplitude first."""
        shift, *factors = self.amplitude(iterate)
        if shift:
            self.log_unit += shift
            self.rule.safeguard.forget()
            iterate = iterate.rescaled(self.data, *factors)
        return super().move_to(iterate)

    def amplitude(self, iterate: Iterate) -> tuple[float, float, float]:
        """A change of log U that lowers the energy, and the factors for u and for the flux.

        Newton's method is slow to find an amplitude that is a high power of the data: that of u
        for p < 2 without Dirichlet data, and that of the flux for p > 2 without a load.
        """
        if self.p < 2 and (shift := self._shift_of_u(iterate)):
            return shift, 1.0, float(np.exp((1 - self.p) * shift))
        if self.p > 2 and (shift := self._shift_of_flux(iterate)):
            return shift, float(np.exp(-shift)), 1.0
        return 0.0, 1.0, 1.0

    def _shift_of_u(self, iterate: Iterate) -> float:
        """The logarithm of the multiple of u that has the least energy."""
        if self.typical_gradient or self.data.terms:
            return 0.0
        medium, u = self.medium, iterate.u
        work, norm = medium.total(self.data.load * u), medium.integral(iterate.g ** (self.p / 2))
        shift = _log_root(self.p, norm, iterate.reaction_work(u), work) if work / norm > 0 else 0
        return shift if abs(shift) > AMPLITUDE_TOLERANCE else 0.0

    def _shift_of_flux(self, iterate: Iterate) -> float:
        """The change of log U that gives the multiple of the flux with the least dual energy."""
        medium, p, u = self.medium, self.p, iterate.u
        if not (self.typical_gradient > 0 and (work := medium.integral(iterate.power)) > 0):
            return 0.0
        sources = _sources(self.data, u) + np.abs(self.data.reaction(u))
        if not medium.total(sources) * medium.range_of(u) < NEGLIGIBLE_LOAD * work:
            return 0.0
        shift = np.log(work * (1 - 1 / p) / medium.integral(self.law.dual(iterate.flux2)))
        return float(shift) if abs(shift) * (p - 1) > AMPLITUDE_TOLERANCE else 0.0


def _sources(data: Data, u: Array) -> Array:
    """By node, the size of the load and of the least force that the terms exert at u."""
    return np.abs(data.load) + np.abs(np.clip(0.0, *data.forces(u)))
