"""The descent on a graph whose tissue grows, or whose loads are random."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..model.laws import TINY, Array
from ..solvers import poisson
from ..solvers.components import components
from ..solvers.iteration import Stalled
from ..solvers.stationary.descent import MOST_STEPS, Descent
from .medium import GraphMedium
from .random_loads import RandomLoads

#: Growth ends when the background conductivity has fallen to this share of its first value.
GROWN = 1e-9
#: The stages of a sampled run: the newest sample's share in the running mean of the squared flux,
#: and the most momentum. That kills weak edges as in an exact run, but it also amplifies the noise.
STAGES = ((0.07, 0.85), (0.04, 0.0))
#: A stage ends when the mean energy of so many steps falls by less than this share of it plus its
#: standard error, and the loops by no more than this share of them.
WINDOW, SETTLED, LOST_LOOPS = 25, 1e-4, 0.01
#: The last state's flux and energy are means over the samples of so many steps.
LAST_SAMPLES = 16
#: An edge is a vein if it has this share of the largest c.
ACTIVE = 1e-9


class Adaptation(Descent):
    """Growth adds a background conductivity to each step, which decays like exp(-step / growth).

    The main veins then form first, and the energy ends lower (Ronellenfitsch and Katifori, Phys.
    Rev. Lett. 117, 2016). Under sampled loads, c follows a running mean of the squared flux
    (Robbins and Monro, Ann. Math. Stat. 22, 1951), until the energy and the loops have settled.
    """

    medium: GraphMedium

    def __init__(
        self,
        medium: GraphMedium,
        c: Array,
        growth: float = 0.0,
        loads: RandomLoads | None = None,
    ) -> None:
        super().__init__(medium, c, loads and loads.random)
        self.growth, self.loads, self.is_sampled = growth, loads, bool(loads and loads.is_sampled)
        self.growing_steps = math.ceil(-growth * math.log(GROWN))
        self.most_steps += self.growing_steps
        self.stage, self.energy_error = 0, math.nan
        self.background: Array = 0.0
        self.energies: list[float] = []
        self.loops: list[int] = []
        #: The mean squared flux in the last solve, and its running mean.
        self.flux2 = self.mean_flux2 = np.zeros(len(c))

    def _squared_gradients(self, conductivity: Array, u: Array) -> tuple[Array, Array]:
        g = self.medium.squared_gradient(u)
        if not self.loads:
            return g, g
        mean, square = self.loads.moments(self.medium, conductivity, u)
        product = self.medium.slopes(u) * mean
        return (g + 2 * product + square).clip(0), g + product

    def _fluxes(self, c: Array) -> tuple[Array, Array, float]:
        if self.loads:
            self.loads.draw(poisson.with_floor(self.medium, c))
        u, self.flux2, work = super()._fluxes(c)
        return u, self.flux2, work

    def _advance(self) -> dict[str, float]:
        step = len(self.history)
        is_plain = step >= self.growing_steps and not self.is_sampled
        if is_plain or poisson.is_at_rest(self.medium, self.data):
            return super()._advance()
        if step > self.most_steps:
            raise Stalled(
                f"After {MOST_STEPS} steps the mean energy or the number of loops still falls"
            )
        share, momentum = STAGES[self.stage]
        guess = self._extrapolated(momentum)
        if self.is_sampled and step:
            share, carried = max(share, 1 / (step + 1)), self._carried_to(guess)
        else:
            share, carried = 1.0, 0.0
        self.u, flux2, work = self._fluxes(guess)
        energy = self._energy(guess, flux2) - work
        self.mean_flux2 = (1 - share) * carried + share * flux2
        c = self._adapted(self.mean_flux2)
        self._require_bounded(c)
        if step < self.growing_steps:
            self.background = self.background if step else c.max() * self.unevenness
            c = c + self.background * math.exp(-step / self.growth)
        else:
            self.energies.append(energy)
            self.loops.append(self._loops(c))
            self.momentum_steps += 1
        change = self.medium.integral(np.abs(c - self.c)) / (self.medium.integral(c) + TINY)
        self.previous_c, self.c = self.c if self.is_sampled else c, c
        if self._has_settled():
            self.stage, self.energies = self.stage + 1, []
        if self.stage == len(STAGES):
            energy, self.finished = self._last_energy(), True
        return self._row(energy, change=change)

    def _carried_to(self, c: Array) -> Array:
        """The running mean, scaled as the last sample's squared flux changes with this new c.

        Otherwise it would remember the flux of a dying edge, and keep that alive for hundreds of
        steps. The estimator is that of Cutkosky and Orabona (NeurIPS 32, 2019), with a ratio in
        place of their difference, so that it stays positive.
        """
        self.u, again, _ = super()._fluxes(c)
        return again * np.divide(self.mean_flux2, self.flux2, 0 * again + 1, where=self.flux2 > 0)

    def _loops(self, c: Array) -> int:
        veins, nodes = self.medium.graph.ends[c > ACTIVE * c.max()], len(self.u)
        return len(veins) - nodes + components(nodes, veins)[0]

    def _has_settled(self) -> bool:
        if len(self.energies) < 2 * WINDOW:
            return False
        before, after = np.reshape(self.energies[-2 * WINDOW :], (2, WINDOW))
        # Differences of successive energies tell the noise from a trend.
        noise = np.std(np.diff(self.energies[-2 * WINDOW :])) / math.sqrt(WINDOW)
        is_level = before.mean() - after.mean() <= SETTLED * abs(after.mean()) + noise
        return is_level and self.loops[-WINDOW] <= (1 + LOST_LOOPS) * self.loops[-1]

    def _last_energy(self) -> float:
        pressures, squares, works = zip(
            *(self._fluxes(self.c) for _ in range(LAST_SAMPLES)), strict=True
        )
        energies = np.subtract([self._energy(self.c, flux2) for flux2 in squares], works)
        self.u, self.flux2 = pressures[-1], np.mean(squares, axis=0)
        self.energy_error = float(energies.std(ddof=1) / math.sqrt(LAST_SAMPLES))
        return float(energies.mean())

    def summary(self) -> dict[str, Any]:
        summary = super().summary() | ({"growth": self.growth} if self.growth else {})
        if self.loads:
            summary |= {"loads": self.loads.count} | self.loads.summary
        return summary | ({"energy_error": self.energy_error} if self.is_sampled else {})
