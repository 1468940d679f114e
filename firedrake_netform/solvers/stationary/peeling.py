"""Peeling: solving for u from the steepest cells down, when the contrast in c exceeds any float.

The energy is convex. So once the cells with the largest forces have converged, they can be made
rigid, and the remaining problem rescaled and solved. docs/methods-steady.md explains it.
"""

from __future__ import annotations

import numpy as np

from ...model.laws import Array
from ..cell_gradients import Cells
from ..components import components
from ..protocols import PeelingMedium
from .active_set import GROUND, ActiveSet, Stage

#: Converged cells above this relative force become rigid. It is well above `active_set.SEEN`, so
#: that the neighbours that act on them have converged too.
RIGID = 1e-8
#: The same in a further pass. A stretched cell holds some nodes with a tiny part of its force, so
#: much weaker neighbours still act on them.
RIGID_ON_RETRY = 0.1
#: The damped Newton method is accurate above this relative force, whatever its lower bound on c.
TRUSTED = 1e-4
#: The continuation multiplies p - 2 by this, since Newton's method is slow if log c is far off.
STAGE_FACTOR = 8.0
#: The first stage has at most this p - 2, with which Newton's method converges from anywhere.
FIRST_POWER = 8.0
#: The values of `Stage.tolerance`. An earlier stage only provides the next initial guess.
FINAL_TOLERANCE, STAGE_TOLERANCE = 1e-3, 1e-1
#: After this many steps the cells are made rigid anyway, and the optimality test finds any error.
MOST_STEPS = 1000
#: A rigid body's loads cancel if their sum is below this fraction of their 1-norm.
CANCELLED = 1e-13
#: A variation of u across a cell below this fraction of the range of u is rounding error.
FLAT = 1e-12


class Peeling:
    """Runs on one rank, with all cells. `body` labels the rigid bodies: nodes that move together.

    The fixed nodes form the body `GROUND`. Every other body can shift by a constant, so an isolated
    cluster of stiff cells takes its value from the cells around it.
    """

    def __init__(
        self,
        medium: PeelingMedium,
        cells: Cells,
        u: Array,
        load: Array,
        is_fixed: Array,
        log_load_factor: float,
    ) -> None:
        self.medium, self.cells, self.u, self.load = medium, cells, u.copy(), load
        self.body = np.where(is_fixed, GROUND, 1 + np.arange(len(u)))
        self.log_load_factor, self.range = log_load_factor, np.ptp(u)

    @classmethod
    def solved(
        cls,
        medium: PeelingMedium,
        log_load_factor: float,
        top_is_settled: bool,
        attempt: int,
        cells: Cells,
        *by_node: Array,
    ) -> Array:
        """One pass, as `on_one_rank` calls it. `by_node` are u, the load and the fixed nodes."""
        u, load, is_fixed = by_node
        peeling = cls(medium, cells, u, load, is_fixed, log_load_factor)
        return peeling.solve(top_is_settled and not attempt, attempt > 0)

    def solve(self, top_is_settled: bool, warm: bool) -> Array:
        """`top_is_settled` says that the largest forces have converged. `warm` skips the stages."""
        final, rigid = self._stage(1.0), RIGID_ON_RETRY if warm else RIGID
        if top_is_settled:
            logs = final.log_forces(self.cells, self.cells.gradients(self.u)[0])
            self._merge_bodies(self.cells.nodes[logs > logs.max() + np.log(TRUSTED)])
        start = self.body
        power = np.max(self.cells.law.exponent()) - 2
        stages = 0 if warm else np.ceil(np.log(max(power / FIRST_POWER, 1)) / np.log(STAGE_FACTOR))
        for remaining in range(int(stages), -1, -1):
            self.body = start
            self._peel(self._stage(STAGE_FACTOR**-remaining), rigid)
        return self.u

    def _stage(self, share: float) -> Stage:
        log_factor = self.log_load_factor
        if share < 1 and self.load.any():
            # Scale the load like c, so that it drives the same gradient at the smaller p.
            g = self.cells.gradients(self.u)[0].max()
            force = np.median(self.cells.volumes * np.sqrt(g * self.cells.basis_norms.max(axis=1)))
            log_c = np.log(np.abs(self.load).max() / force) + log_factor
            log_factor += (share - 1) * log_c
        tolerance = FINAL_TOLERANCE if share == 1 else STAGE_TOLERANCE
        return Stage(share, log_factor, tolerance, FLAT * self.range / 100)

    def _peel(self, stage: Stage, rigid: float) -> None:
        """Solve for the cells with the largest forces and make them rigid, until none is left."""
        cells, steps = self.cells, 0
        while True:
            bodies = self.body[cells.nodes]
            cells, load = cells.only((bodies != bodies[:, :1]).any(axis=1)), self._net_loads()
            variation = np.abs(cells.differences(self.u)).max(initial=0.0)
            if not len(cells.nodes) or (variation <= FLAT * self.range and not load.any()):
                return
            active = ActiveSet(self.medium, stage, cells, self.u, self.body, load)
            converged = False
            while not converged and steps < MOST_STEPS and active.holds_largest_forces():
                converged, steps = active.step(), steps + 1
            if steps == MOST_STEPS or (converged and active.holds_largest_forces()):
                self._merge_bodies(active.cells.nodes[active.forces >= rigid * active.forces.max()])
                steps = 0

    def _net_loads(self) -> np.ndarray:
        net, gross = (np.bincount(self.body, each) for each in (self.load, np.abs(self.load)))
        net[GROUND] = 0.0
        return np.where(np.abs(net) > CANCELLED * gross, net, 0.0)

    def _merge_bodies(self, nodes: np.ndarray) -> None:
        """Merge the bodies in each row of `nodes`. `GROUND` comes first, so it keeps its label."""
        self.body = components(self.body.max() + 1, self.body[nodes])[1][self.body]
