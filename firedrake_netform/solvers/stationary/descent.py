"""A steady state for gamma < 1, where the energy has many local minima, or under several loads.

Alternating minimisation over the flux and c never raises the energy. Momentum in log c, restarted
if the energy rises, speeds up the slow choice between two routes of nearly equal cost.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...model.laws import TINY, Array
from ...model.laws.cost import Cost
from .. import energy as energies
from .. import poisson
from ..iteration import Solver, Stalled
from ..protocols import DescentMedium, StepFailure

MOST_STEPS = 5000
#: The tolerance on the relative change of c in the last step.
TOLERANCE = 1e-8
#: Two exactly equal routes are an unstable steady state. Seeded noise breaks the symmetry.
NOISE = 1e-3
#: A c of zero could never grow, so it starts at this fraction of max(c).
DORMANT = 1e-9
RUNAWAY = 1e60
RUNAWAY_REASON = (
    "c grows without bound on a route between two different fixed pressures. With gamma <= 1 such "
    "a route either dies or runs away, so use a gamma above 1, or sources in their place"
)


class Descent(Solver):
    """Each step solves for the flux under the last c, and then for c under that flux."""

    method = "steady"
    medium: DescentMedium

    def __init__(self, medium: DescentMedium, c: Array, random: Any = None) -> None:
        super().__init__(medium)
        self.most_steps = MOST_STEPS
        self.law: Cost = medium.law.metabolism(medium.smallest)
        self.is_driven = medium.range_of(self.data.lift) > 0
        self.unevenness = 1 + NOISE * (random or np.random.default_rng(0)).uniform(-1, 1, len(c))
        self.c = np.where(c + self.law.r > 0, c, DORMANT * medium.largest(c)) * self.unevenness
        self.u, self.previous_c, self.momentum_steps, self.energy = (
            self.data.lift,
            self.c,
            0,
            np.inf,
        )

    def _begin(self) -> dict[str, float]:
        return self._advance()

    def _advance(self) -> dict[str, float]:
        if len(self.history) > self.most_steps:
            change = self.history[-1]["change"]
            raise Stalled(f"After {MOST_STEPS} steps c still changes by {change:.1e}")
        c, u, energy = self._sweep(self._extrapolated())
        if self.momentum_steps and not energy <= self.energy + 1e-13 * abs(self.energy):
            self.failures, self.momentum_steps = 1, 0
            c, u, energy = self._sweep(self.c)
        self._require_bounded(c)
        size = c + self.law.r + TINY
        change = self.medium.largest(np.abs(c - self.c) / size)
        self.previous_c, self.c, self.u, self.energy = self.c, c, u, energy
        has_vanished = self.is_driven and self.medium.largest(c + self.law.r) == 0
        self.finished = (
            (change < TOLERANCE and self.momentum_steps == 0)
            or poisson.is_at_rest(self.medium, self.data)
            or has_vanished
        )
        self.momentum_steps = 0 if change < TOLERANCE else self.momentum_steps + 1
        return self._row(energy, change=change)

    def _extrapolated(self, most_momentum: float = 1.0) -> Array:
        momentum = min(self.momentum_steps / (self.momentum_steps + 3), most_momentum)
        return self.c * np.clip((self.c + TINY) / (self.previous_c + TINY), 0.5, 2.0) ** momentum

    def _row(self, energy: float, **others: float) -> dict[str, float]:
        """The steps compare energies without their constant, which an offset in u would swell."""
        return {"energy": energy + 2 * self.data.constant_work, **others}

    def _require_bounded(self, c: Array) -> None:
        if self.is_driven and not (self.law.is_superlinear or self.medium.largest(c) < RUNAWAY):
            raise Stalled(RUNAWAY_REASON)

    def _sweep(self, guess: Array) -> tuple[Array, Array, float]:
        u, flux2, work = self._fluxes(guess)
        c = self._adapted(flux2)
        return c, u, self._energy(c, flux2) - work

    def _fluxes(self, c: Array) -> tuple[Array, Array, float]:
        """The pressure, the squared flux, and twice the work done by the Dirichlet data."""
        medium, total = self.medium, c + self.law.r
        conductivity = poisson.with_floor(medium, c)
        try:
            u = poisson.pressure(medium, self.data, conductivity, self.u)
            g, along_u = self._squared_gradients(conductivity, u)
        except StepFailure as failure:
            raise Stalled(f"At step {len(self.history)}, {failure}") from None
        work = 0.0
        if self.is_driven:
            work = medium.integral(total * along_u) - medium.total(self.data.load * u)
        return u, total**2 * g, 2 * work

    def _squared_gradients(self, conductivity: Array, u: Array) -> tuple[Array, Array]:
        """The means of |q|^2 and of q . grad u over the loads, where c q is a load's flux."""
        g = self.medium.squared_gradient(u)
        return g, g

    def _adapted(self, flux2: Array) -> Array:
        law = self.law
        c = law.towards_flux(self.c, flux2)
        c = np.where(c + law.r < poisson.LEAK * self.medium.largest(c), 0.0, c)
        return np.where(c < 1e-100, 0.0, c)

    def _energy(self, c: Array, flux2: Array) -> float:
        return energies.of_flux(self.medium, self.law, c, flux2)
