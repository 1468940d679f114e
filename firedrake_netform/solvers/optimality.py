"""A nodal optimality test, for regions that contribute too little to show in the duality gap."""

from __future__ import annotations

import numpy as np

from ..model.laws import TINY, Array
from .protocols import CellwiseMedium

#: The allowed distance of a nodal value from its coordinate minimiser, relative to the range of u.
REACH = 1e-4
#: A derivative below this fraction of its largest term is treated as rounding error.
NOISE = 1e-9


def suboptimal_nodes(
    medium: CellwiseMedium,
    u: Array,
    log_load_factor: float = 0.0,
    reach: float = REACH,
    log_unit: float = 0.0,
) -> int:
    """Count the nodes further than `reach` times the range of u from their coordinate minimiser.

    The energy is convex, so its partial derivative must change sign within that distance. The
    terms are computed as logarithms and scaled by the largest at each node, to stay in range.
    """
    distance = reach * medium.range_of(u)
    unit = np.exp(log_unit) if medium.reaction else 0.0
    net_load = medium.load - unit * medium.reaction(u)
    if distance == 0 or _passes_sufficient_test(medium, u, net_load, log_load_factor, distance):
        return 0
    cells = medium.cell_gradients
    g, along = cells.gradients(medium.with_halo(u))
    suboptimal = np.zeros(len(u), bool)
    with np.errstate(all="ignore"):
        for move in (distance, -distance):
            load = net_load - unit * move * medium.reaction.diagonal
            log_load = np.log(np.abs(load)) + log_load_factor
            moved_along = along + move * cells.basis_norms
            moved_g = np.maximum(g[:, None] + move * (along + moved_along), TINY)
            logs = cells.law.log_conductivity(np.log(moved_g).T)[0].T
            logs += np.log(cells.volumes[:, None] * np.abs(moved_along))
            log_scale = np.maximum(medium.at_nodes(np.maximum, logs), log_load)
            terms = np.sign(moved_along) * np.exp(logs - medium.with_halo(log_scale)[cells.nodes])
            derivative = medium.at_nodes(np.add, terms)
            derivative -= np.sign(load) * np.exp(log_load - log_scale)
            is_free = log_scale != -np.inf
            if medium.bounds is not None:
                low, high = medium.bounds * np.exp(-log_unit)
                is_free &= u + move < high if move > 0 else u + move > low
            suboptimal |= ~(np.sign(move) * derivative >= -NOISE) & is_free
    return int(medium.total(suboptimal & ~medium.is_dirichlet))


def _passes_sufficient_test(
    medium: CellwiseMedium, u: Array, load: Array, log_load_factor: float, distance: float
) -> bool:
    """Test a cheap sufficient condition, valid for p >= 2 when nothing overflows or underflows.

    Moving a node then changes the derivative by at least half as much as it would with c frozen.
    """
    with np.errstate(all="ignore"):
        if not (medium.law.has_monotone_c and medium.smallest(medium.law.exponent()) >= 2):
            return False
        conductivity = medium.law.at_gradient(medium.squared_gradient(u)) + medium.law.r
        load = load * np.exp(log_load_factor)
        residual = np.abs(medium.imbalance(conductivity, u, load))
        bound = distance * medium.diagonal(conductivity) / 4
        passes = (np.maximum(residual, 1e-150) < bound) & (bound < np.inf)
    # A node fixed to remove a null space has no residual. The sum of the others bounds it.
    passes &= ~medium.is_fixed | (medium.total(residual) < bound)
    return abs(log_load_factor) < 600 and medium.total(~passes & ~medium.is_dirichlet) == 0
