"""A problem's obstacles, as checked bounds at the nodes."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from ufl import conditional
from ufl.classes import Condition

from ...errors import InputError
from ...mesh.build import points_of
from ...model.conditions import Obstacle
from ...parallel import anywhere, largest
from ...solvers.components import Components
from .boundary import Boundary
from .subdomains import subdomains_of
from .values import at_nodes

#: Values that differ by less than this fraction of the largest do not contradict each other.
ROUNDING = 1e-12


def bounds(obstacles: Sequence[Obstacle], boundary: Boundary) -> np.ndarray | None:
    """A row of lower and a row of upper bounds. They are infinite at the Dirichlet nodes."""
    if not obstacles:
        return None
    space, is_dirichlet, values = boundary.space, boundary.is_dirichlet, boundary.values
    lower = np.max([_bound(each.lower, space, "lower", -np.inf) for each in obstacles], axis=0)
    upper = np.min([_bound(each.upper, space, "upper", np.inf) for each in obstacles], axis=0)
    both = np.array([lower, upper])
    # A huge number may stand for no bound, so only the part that u cannot avoid sets the scale.
    rounding = ROUNDING * largest(space.comm, np.abs([values, np.clip(0.0, lower, upper)]))
    names = "lower bound", "Dirichlet value", "upper bound"
    rows = lower, np.where(is_dirichlet, values, np.nan), upper
    for i, j in ((0, 2), (0, 1), (1, 2)):
        low, high = rows[i], rows[j]
        is_wrong = (low > high + rounding) | (low == np.inf) | (high == -np.inf)
        if anywhere(space.comm, is_wrong):
            mine = np.column_stack([low, high, points_of(space)])[is_wrong][:1]
            first, second, *x = np.concatenate(space.comm.allgather(mine))[0]
            raise InputError(
                f"No u fits the obstacle: at x = ({', '.join(f'{each:.4g}' for each in x)}), the "
                f"{names[i]} {first:.10g} lies above the {names[j]} {second:.10g}."
            )
    both[1] = np.maximum(*both)
    both = np.where(is_dirichlet, [[-np.inf], [np.inf]], both)
    if not anywhere(space.comm, np.isfinite(both)):
        warnings.warn("The obstacle bounds u at no node where it is free.", stacklevel=2)
    return both


def parts(obstacles: Sequence[Obstacle], space: Any) -> Iterator[tuple[Any, np.ndarray]]:
    """Each value that bounds u, and its values at the nodes, which are infinite off its place."""
    for obstacle in obstacles:
        for side, absent in (("lower", -np.inf), ("upper", np.inf)):
            bound = getattr(obstacle, side)
            if isinstance(bound, dict):
                yield from ((v, _bound({key: v}, space, side, absent)) for key, v in bound.items())
            elif bound is not None:
                yield bound, _bound(bound, space, side, absent)


def _nodes(key: Any, space: Any) -> np.ndarray:
    """A test selects any node, and not only those on the boundary as it does for a condition."""
    if isinstance(key, tuple):
        return np.any([_nodes(part, space) for part in key], axis=0)
    if isinstance(key, Condition):
        return at_nodes(conditional(key, 1.0, 0.0), space, "The test") > 0.5
    return np.any([each.nodes(space) for each in subdomains_of(space.mesh(), key)], axis=0)


def _bound(value: Any, space: Any, side: str, absent: float) -> np.ndarray:
    """A dict bounds u only at the places that it lists."""
    what, result = f"The obstacle's {side} bound", np.full(space.dof_dset.size, absent)
    if isinstance(value, dict):
        for key, part in value.items():
            if not anywhere(space.comm, nodes := _nodes(key, space)):
                raise InputError(f"{what} is given for {key}, which holds at no node.")
            tighter = np.maximum if absent < 0 else np.minimum
            result[nodes] = tighter(result, at_nodes(part, space, what))[nodes]
    elif value is not None:
        result = at_nodes(value, space, what)
    if anywhere(space.comm, np.isnan(result)):
        raise InputError(f"{what} is NaN somewhere. Guard a root with fd.conditional.")
    return result


def require_support(
    bounds: np.ndarray, components: Components, resting: np.ndarray, load: np.ndarray
) -> None:
    """Where only obstacles set the level of u, the net load must press u against one."""
    has_lower, has_upper = (~components.without(np.isfinite(row)) for row in bounds)
    net, _, is_loaded = components.net_sources(load, resting)
    is_held = (has_lower & has_upper) | (is_loaded & np.where(net < 0, has_lower, has_upper))
    for number in np.flatnonzero(resting & ~is_held):
        outcome = "there is no solution" if is_loaded[number] else "the level of u is arbitrary"
        raise InputError(
            f"With only flux conditions, the sources must press u against the obstacle. They sum "
            f"to {net[number]:.3g}, so {outcome}. Add a Dirichlet condition or the other bound."
        )
