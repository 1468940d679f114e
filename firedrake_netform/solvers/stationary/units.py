"""The unit of u in which the steady iteration works.

With a constant p, the problem is invariant under u -> u / U, load -> load / U^(p - 1) and
M -> M / U^(p - 2). The iteration chooses U so that c is about 1, and stores log U,
because powers of U overflow for large p and for p near 1. Other laws keep U = 1.
"""

from __future__ import annotations

import numpy as np

from ...model.laws import TINY, Array
from ..protocols import SteadyMedium

#: A load that does less than this fraction of the work does not determine the size of the flux.
NEGLIGIBLE_LOAD = 1e-3
#: Errors in the logarithm of the amplitude below this are left to Newton's method.
CLOSE_ENOUGH = 0.1


def _times_exp(values: Array, exponent: float) -> Array:
    """values * e^exponent, also where e^exponent alone is out of range."""
    with np.errstate(all="ignore"):
        if abs(exponent) < 600:
            return values * np.exp(exponent)
        return np.sign(values) * np.exp(np.log(np.abs(values)) + exponent)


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


class Units:
    def __init__(self, medium: SteadyMedium) -> None:
        self.medium, self.law = medium, medium.law
        self.scalable, self.p = bool(self.law.homogeneity), self.law.homogeneity or 2.0
        #: The gradient at which c is 1.
        self.unit_gradient = 1.0
        if self.p > 2:
            self.unit_gradient = float(np.sqrt(self.law.slope(np.ones(1)))[0])
        self.gross_load = medium.total(np.abs(medium.load))
        self.capacity = medium.total(np.abs(medium.reaction(1.0)))
        spread = medium.range_of(medium.admissible())
        self.gross_load += self.capacity * spread / 2
        self.typical_flux = self.gross_load / medium.area
        self.typical_gradient = spread / medium.length

    def first_guess(self) -> float:
        """Estimate log U from the data."""
        if not self.scalable or self.medium.is_at_rest():
            return 0.0
        with np.errstate(divide="ignore"):
            from_load = np.log(self.typical_flux / self.unit_gradient) / (self.p - 1)
            if self.p < 2 and self.capacity:  # the reaction can keep u far below this estimate
                level = self.gross_load / self.capacity
                from_load = min(from_load, np.log(1e6 * level / self.medium.length))
            return float(max(from_load, np.log(self.typical_gradient / self.unit_gradient)))

    def lift(self, log_unit: float) -> Array:
        return _times_exp(self.medium.admissible(), -log_unit)

    def load(self, log_unit: float) -> Array:
        return _times_exp(self.medium.load, self.log_load_factor(log_unit))

    def bounds(self, log_unit: float) -> Array:
        return _times_exp(self.medium.bounds, -log_unit)

    def force(self, scaled: Array, log_unit: float) -> Array:
        """Convert a load to the problem's units."""
        return _times_exp(scaled, -self.log_load_factor(log_unit))

    def log_load_factor(self, log_unit: float) -> float:
        """The logarithm of the factor in `load`, which may be too small for a float."""
        return -(self.p - 1) * log_unit

    def absorbing(self, log_unit: float) -> float:
        """The factor of the reaction matrix M in these units."""
        return float(np.exp((2 - self.p) * log_unit)) if self.medium.reaction else 1.0

    def energy(self, value: float, log_unit: float) -> float:
        return float(_times_exp(value, self.p * log_unit))

    def physical(self, c: Array, u: Array, log_unit: float) -> tuple[Array, Array]:
        return _times_exp(c, (self.p - 2) * log_unit), _times_exp(u, log_unit)

    def uniform_conductivity(self, log_unit: float) -> Array:
        """Estimate c from the typical flux and the typical gradient."""
        ones = np.ones_like(self.medium.volumes)
        if self.scalable or self.medium.is_at_rest():
            return ones
        with np.errstate(all="ignore"):
            least, most = self.law.flux_range()
            flux2 = ones * np.minimum(least + self.typical_flux, (least + most) / 2) ** 2 + TINY
            g = flux2 / (self.law.at_flux(flux2) + self.law.r) ** 2
            level = self.gross_load / self.capacity if self.capacity else self.medium.length
            g = np.where(least < 0.999 * most, g, (level / self.medium.length) ** 2)
            return self.law.at_gradient(np.maximum(g, self.typical_gradient**2))

    def scaled_conductivity(self, c: Array | None, log_unit: float) -> Array | None:
        """Convert a physical c to these units, or return None if it is out of range."""
        if c is None:
            return None
        scaled = _times_exp(c, -(self.p - 2) * log_unit)
        return scaled if 1e-50 < self.medium.largest(scaled) < 1e50 else None

    def shift_to_unit_gradient(self, g: Array) -> float:
        """The change of log U that makes the largest c equal to 1."""
        largest = self.medium.largest(g) / self.unit_gradient**2
        return float(np.log(largest) / 2) if self.scalable else 0.0

    def amplitude(
        self, u: Array, g: Array, flux2: Array, power: Array, log_unit: float
    ) -> tuple[float, float, float]:
        """Return a change of log U that lowers the energy, and the factors for u and the flux.

        Newton's method is slow to find an amplitude that is a high power of the data: that of u
        for p < 2 without Dirichlet data, and that of the flux for p > 2 without a load.
        """
        medium, p = self.medium, self.p
        if p < 2 and self.typical_gradient == 0 and medium.bounds is None:
            work, power_term = medium.total(self.load(log_unit) * u), medium.integral(g ** (p / 2))
            reaction_term = self.absorbing(log_unit) * medium.reaction_work(u)
            if (
                work / power_term > 0
                and abs(shift := _log_root(p, power_term, reaction_term, work)) > CLOSE_ENOUGH
            ):
                return shift, 1.0, float(np.exp((1 - p) * shift))
        if p > 2 and self.typical_gradient > 0 and (work := medium.integral(power)) > 0:
            sources = np.abs(self.load(log_unit)) + self.absorbing(log_unit) * np.abs(
                medium.reaction(u)
            )
            share = medium.total(sources) * medium.range_of(u) / work
            if share < NEGLIGIBLE_LOAD:
                shift = np.log(work * (1 - 1 / p) / medium.integral(self.law.dual(flux2)))
                # Stop reducing the flux where the load is no longer negligible.
                shift = max(shift, np.log(share / NEGLIGIBLE_LOAD) / (p - 1))
                if abs(shift) * (p - 1) > CLOSE_ENOUGH:
                    return float(shift), float(np.exp(-shift)), 1.0
        return 0.0, 1.0, 1.0
