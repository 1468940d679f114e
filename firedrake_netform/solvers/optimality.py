"""A nodal optimality test, for regions that contribute too little to show in the duality gap."""

from __future__ import annotations

import numpy as np

from ..model.laws import TINY, Array
from .data import Data
from .protocols import ElementMedium

#: The allowed distance of a nodal value from its coordinate minimiser, relative to the range of u.
REACH = 1e-4
#: A derivative below this fraction of its largest term is treated as rounding error.
NOISE = 1e-9


def suboptimal_nodes(
    medium: ElementMedium, data: Data, u: Array, reach: float = REACH, log_load_factor: float = 0.0
) -> int:
    """Count the nodes further than `reach` times the range of u from their coordinate minimiser.

    The energy is convex, so its partial derivative must change sign within that distance. The
    terms are computed as logarithms and scaled by the largest at each node, to stay in range. For
    the same reason, the forces of `data` are multiplied by e^log_load_factor only here.
    """
    distance, net_load = reach * medium.range_of(u), data.load - data.reaction(u)
    with_forces = net_load + np.clip(0.0, *data.forces(u))
    if distance == 0 or _all_pass_at_once(medium, data, u, with_forces, log_load_factor, distance):
        return 0
    cells = medium.cell_gradients
    g, along = cells.gradients(medium.with_halo(u))
    suboptimal = np.zeros(len(u), bool)
    with np.errstate(all="ignore"):
        for move in (distance, -distance):
            resistance = data.forces(u + move)[move < 0]
            load = net_load - move * data.reaction.diagonal + resistance
            log_load = np.log(np.abs(load)) + log_load_factor
            moved_along = along + move * cells.basis_norms
            moved_g = np.maximum(g[:, None] + move * (along + moved_along), TINY)
            logs = cells.law.log_conductivity(np.log(moved_g).T)[0].T
            logs += np.log(cells.volumes[:, None] * np.abs(moved_along))
            log_scale = np.maximum(medium.at_nodes(np.maximum, logs), log_load)
            terms = np.sign(moved_along) * np.exp(logs - medium.with_halo(log_scale)[cells.nodes])
            derivative = medium.at_nodes(np.add, terms)
            derivative -= np.sign(load) * np.exp(log_load - log_scale)
            can_move = (log_scale != -np.inf) & np.isfinite(resistance)
            suboptimal |= ~(np.sign(move) * derivative >= -NOISE) & can_move
    return int(medium.total(suboptimal & ~data.is_dirichlet))


def _all_pass_at_once(
    medium: ElementMedium, data: Data, u: Array, load: Array, log_factor: float, distance: float
) -> bool:
    """Test a cheap sufficient condition, valid for p >= 2 when nothing overflows or underflows.

    Moving a node then changes the derivative by at least half as much as it would with c frozen.
    """
    with np.errstate(all="ignore"):
        if medium.largest(medium.law.least_exponent() < 2) > 0:
            return False
        conductivity = medium.law.at_gradient(medium.squared_gradient(u)) + medium.law.r
        residual = np.abs(medium.imbalance(conductivity, u, load * np.exp(log_factor)))
        bound = distance * medium.diagonal(conductivity) / 4
        passes = (np.maximum(residual, 1e-150) < bound) & (bound < np.inf)
    # A node fixed to remove a null space has no residual. The sum of the others bounds it.
    passes &= ~medium.is_fixed | (medium.total(residual) < bound)
    return abs(log_factor) < 600 and medium.total(~passes & ~data.is_dirichlet) == 0
