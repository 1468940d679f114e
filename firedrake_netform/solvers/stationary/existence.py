"""Two endings that rest on a proof: a yield stress holds u at rest, or there is no solution."""

from __future__ import annotations

import numpy as np

from ..data import Data
from ..iteration import GAP_TOLERANCE, Stalled
from ..poisson import may_rest
from ..protocols import PoissonMedium, SteadyMedium
from .iterate import Iterate

#: Gradients and reactions below this fraction of the largest have no part in a proof.
NEGLIGIBLE = 1e-9
#: A nodal term's force at so large a u stands for its limit.
FAR = 1e300


class YieldStress:
    """`values` has the flux that each cell carries at no gradient. It is false if all are zero."""

    def __init__(self, medium: PoissonMedium, data: Data) -> None:
        self.medium, self.values = medium, medium.law.flux_range()[0]
        self._exists = medium.largest(self.values) > 0
        #: Whether u = 0 is admissible too.
        self.allows_rest = self._exists and may_rest(medium, data)

    def __bool__(self) -> bool:
        return self._exists

    def exceeds(self, iterate: Iterate) -> bool:
        """Whether it is above the flux everywhere, and u might be at rest."""
        # A load that is exactly critical needs the whole yield stress, which steps only approach.
        most = (1 + GAP_TOLERANCE) * self.values
        return self.allows_rest and self.medium.largest(iterate.flux2 - most**2) <= 0

    def proves_rest(self, iterate: Iterate) -> bool:
        """Whether a flux below the yield stress carries the load, so that u = 0 is the solution."""
        if not (self.exceeds(iterate) and iterate.is_balanced()):
            return False
        data, force = iterate.data, iterate.force
        absent_at_rest = np.abs(data.reaction(iterate.u))
        absent_at_rest = absent_at_rest + np.abs(force - np.clip(force, *data.forces(0.0)))
        return self.medium.total(absent_at_rest) <= NEGLIGIBLE * self.medium.total(
            np.abs(data.load)
        )


class FluxLimit:
    """`values` has the flux that each cell cannot exceed."""

    def __init__(self, medium: SteadyMedium, data: Data) -> None:
        self.medium, self.values = medium, medium.law.flux_range()[1]
        self._exists = medium.smallest(self.values) < np.inf
        highest = (1 + NEGLIGIBLE) * medium.largest(self.values)
        #: Whether the boundary cannot let the load out, which a last layer of cells may hide.
        self.is_choked = False
        if highest < np.inf and not (data.reaction or data.terms):
            net_load = abs(medium.total((data.stated or data).load))
            self.is_choked = net_load > highest * medium.outlet_area() > 0

    def require_solution(self, iterate: Iterate) -> None:
        """Raise `Stalled` if the energy falls without end in the direction of u."""
        if not self._exists:
            return
        medium, data, limit = self.medium, iterate.data, self.values
        is_resisted = np.any(data.forces(FAR * np.sign(iterate.u)), axis=0)
        v = np.where(data.is_dirichlet | (data.reaction.diagonal > 0) | is_resisted, 0.0, iterate.u)
        s, is_bounded = np.sqrt(medium.gradient_products(iterate.u, v)[2]), limit < np.inf
        most = np.where(is_bounded | (s > NEGLIGIBLE * medium.largest(s)), limit * s, 0.0)
        falls = medium.total(data.load * v) > (1 + NEGLIGIBLE) * medium.integral(most) > 0
        if falls or self.is_choked:
            largest = medium.largest(np.where(is_bounded, limit, 0.0))
            raise Stalled(
                f"There is no solution: the law's flux stays below {largest:.4g}, which is too "
                "little to carry the source away"
            )
