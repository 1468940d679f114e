"""Newton's method on the active set: the cells whose forces are above DEPTH times the largest.

A cell's force is the size of its terms in the residual. Logarithms keep it in range for any p.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from ...model.laws import TINY, Array
from ..cell_gradients import Cells
from ..protocols import PeelingMedium

#: The number of the rigid body that contains the fixed nodes.
GROUND = 0
#: The least active force, relative to the largest. With a larger value, the free nodes would
#: create steep gradients next to the fixed ones.
DEPTH = 1e-25
#: Convergence is tested on cells above this relative force. Rounding error hides the others.
SEEN = 1e-11
#: The lower bound on the relative forces in the Jacobian, which keeps the Newton step bounded.
WEAKEST = 1e-16
#: A relative diagonal shift, since an isolated cluster of stiff cells makes the Jacobian singular.
ISLAND_SHIFT = 1e-14
#: The rounding error in a nodal residual, relative to the largest force.
FORCE_NOISE = 1e-14


@dataclass(frozen=True)
class Stage:
    """A stage of the continuation in p, in which log c, and so p - 2, is multiplied by `share`."""

    share: float
    log_load_factor: float
    #: A cell has converged if the Newton step changes its force by less than this fraction.
    tolerance: float
    #: Differences of u below this are rounding error.
    resolution: float

    def log_forces(self, cells: Cells, g: Array) -> Array:
        """The logarithm of the size of each cell's terms in the residual."""
        log_c = self.share * cells.law.log_conductivity(np.log(g))[0]
        return log_c + np.log(cells.volumes * np.sqrt(g * cells.basis_norms.max(axis=1)))


class ActiveSet:
    """The rigid bodies that carry a large force or load, and the cells that touch them.

    `body` labels each node's rigid body, and `load` is by body. Each step updates u in place.
    """

    def __init__(
        self, medium: PeelingMedium, stage: Stage, cells: Cells, u: Array, body: Array, load: Array
    ) -> None:
        self.medium, self.stage, self.u = medium, stage, u
        logs, bodies = stage.log_forces(cells, cells.gradients(u)[0]), body[cells.nodes]
        log_load = np.log(np.abs(load)) + stage.log_load_factor
        self.bottom = max(logs.max(), log_load.max()) + np.log(DEPTH)
        free = log_load > self.bottom
        free[bodies[logs > self.bottom]] = True
        free[GROUND] = False
        self.size, self.signs, self.log_load = free.sum(), np.sign(load[free]), log_load[free]
        # Each free body is one unknown. Fixed bodies get the index -1.
        number, touched = np.where(free, np.cumsum(free) - 1, -1), free[bodies].any(axis=1)
        self.nodes = np.flatnonzero(free[body])
        self.unknown_of_node, self.unknown = number[body[self.nodes]], number[bodies[touched]]
        self.at_edge = ((self.unknown < 0) & (bodies[touched] != GROUND)).any(axis=1)
        self.cells = cells.only(touched)
        self.basis_norms = self.cells.basis_norms.max(axis=1)
        rows, columns = np.broadcast_arrays(self.unknown[:, :, None], self.unknown[:, None, :])
        self.entries = (rows >= 0) & (columns >= 0)
        self.places = rows[self.entries], columns[self.entries]
        self._update_forces()

    def _update_forces(self) -> None:
        """Compute the forces relative to the largest force or load, whose logarithm is `top`."""
        self.g, self.along = self.cells.gradients(self.u)
        logs = self.stage.log_forces(self.cells, self.g)
        self.top = max(logs.max(), self.log_load.max())
        self.forces = np.exp(logs - self.top)

    def holds_largest_forces(self) -> bool:
        """Whether the largest force still dominates the forces at and beyond the set's edge."""
        return not (self.top + np.log(SEEN) < self.bottom or any(self.forces[self.at_edge] > SEEN))

    def step(self) -> bool:
        """Take a Newton step, and return whether all cells above rounding error have converged."""
        cells, stage, g, along = self.cells, self.stage, self.g, self.along
        force_per_weight = np.sqrt(g * self.basis_norms)
        weights, load = (
            self.forces / force_per_weight,
            self.signs * np.exp(self.log_load - self.top),
        )
        residual = load - self._summed(weights[:, None] * along)
        # Dividing the lower bound by a flat cell's own gradient would make that cell rigid.
        least = WEAKEST / np.sqrt(np.maximum(g, g[self.forces.argmax()]) * self.basis_norms)
        weights = np.maximum(weights, least)
        p_minus_2 = 2 * stage.share * cells.law.log_conductivity(np.log(g))[1]
        tangent = cells.matrices + np.einsum("ci,cj->cij", along, along * (p_minus_2 / g)[:, None])
        entries = (weights[:, None, None] * tangent)[self.entries]
        entries[self.places[0] == self.places[1]] *= 1 + ISLAND_SHIFT
        matrix = sparse.csc_array((entries, self.places), (self.size, self.size))
        move = self.medium.solve_sparse(matrix, residual)

        corners = np.append(move, 0.0)[self.unknown]
        corners -= corners[:, :1]
        mixed = np.einsum("ci,ci->c", along, corners)
        squared = np.einsum("ci,cij,cj->c", corners, cells.matrices, corners).clip(0)
        change = np.sqrt((p_minus_2 * mixed / g) ** 2 + np.abs(p_minus_2) * squared / g)
        is_loaded = np.append(np.abs(load) > SEEN, False)[self.unknown].any(axis=1)
        unconverged = (change > stage.tolerance) & ((self.forces > SEEN) | is_loaded)
        unconverged &= np.abs(corners).max(axis=1) > stage.resolution
        done = not (unconverged & (weights * force_per_weight * change > FORCE_NOISE)).any()
        length = self._line_search(mixed, squared, float(load @ move))
        # Once converged, the search sees only rounding error, and must not lengthen the step.
        self.u[self.nodes] += (min(length, 1.0) if done else length) * move[self.unknown_of_node]
        self._update_forces()
        return done

    def _summed(self, by_corner: np.ndarray) -> np.ndarray:
        return np.bincount(self.unknown.ravel() + 1, by_corner.ravel(), self.size + 1)[1:]

    def _line_search(self, mixed: Array, squared: Array, work: float) -> float:
        """Minimise the energy along the step, on which g is quadratic in each cell."""
        law, volumes, log_work = self.cells.law, self.cells.volumes, np.log(abs(work)) + self.top

        def log_ratio(log_length: float) -> float:
            """The log of the ratio of the positive to the negative terms of the derivative."""
            length = np.exp(log_length)
            rates = mixed + length * squared
            g = np.maximum(self.g + length * (mixed + rates), TINY)
            logs = self.stage.share * law.log_conductivity(np.log(g))[0]
            logs = np.append(logs + np.log(volumes * np.abs(rates)), log_work)
            terms, rising = np.exp(logs - logs.max()), np.append(rates > 0, work < 0)
            return float(np.log((terms @ rising + TINY) / (terms @ ~rising + TINY)))

        first = log_ratio(0.0)
        if not abs(first) > 0:
            return 1.0
        inner, outer = 0.0, -0.7 * np.sign(first)
        while log_ratio(outer) * first > 0:
            if abs(outer) > 50:
                return 0.0
            inner, outer = outer, 2 * outer
        return float(np.exp(brentq(log_ratio, inner, outer, xtol=1e-2)))
