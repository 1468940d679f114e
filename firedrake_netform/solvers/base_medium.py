"""What a mesh and a graph implement alike. `protocols` describes the members."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..model.laws import Array, CellLaw
from .cell_gradients import Cells
from .components import Components
from .data import Data, LinearTerm
from .iteration import STEP_TOLERANCE
from .protocols import StepFailure

#: The load minus the reaction to the offset is set to zero below this relative size.
ROUNDING = 1e-13
#: With a `least_range`, the range of u counts as at least this part of its size too.
UNIFORM = 1e-6


def factorised(matrix: sparse.csc_array) -> SuperLU:
    """The factors of a positive definite matrix. Raises `StepFailure`."""
    symmetric: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    try:
        # The supernodes of such sparse matrices are small, and the defaults take twice as long.
        return splu(matrix, "MMD_AT_PLUS_A", relax=1, panel_size=4, **symmetric)
    except RuntimeError:
        raise StepFailure("the matrix is singular") from None


class BaseMedium(ABC):
    """The defaults are those of one rank, one load and a scalar c.

    `floating` marks the components on which u is determined only up to a constant.
    """

    law: CellLaw
    volumes: Array
    #: The nodes' weights in the mean of u.
    mass: Array
    diffusion = LinearTerm()
    degree, is_cellwise, time_dependent, needs_relative_accuracy = 1, True, False, False
    sparse_solves, least_range = 0, 0.0

    def __init__(self, data: Data, weights: Any, components: Components, floating: Array) -> None:
        self.data, self.components, self.floating = data, components, floating
        #: The factor on each load's row of u, which is the square root of its weight.
        self.shares = np.sqrt(weights)[:, None] if data.load.ndim > 1 else 1.0
        # Fixing one node removes a floating component's null space for every linear solver. c is
        # large at the largest source, so that node is strongly coupled to the rest.
        peaks = components.peaks(np.abs(np.atleast_2d(self.shares * data.load)).sum(axis=0))
        self.is_fixed = data.is_dirichlet | (floating[components.of_node] & peaks)

    def data_at(self, t: float) -> Data:
        return self.data

    def centred(self, data: Data, offset: Array = None) -> Data:
        offset = self._levels(data)[self.components.of_node] if offset is None else offset
        lift = self.shares * np.where(data.is_dirichlet, data.lift - offset, 0.0)
        load, reaction = self.shares * data.load, data.reaction
        work = data.constant_work + self.total(load * (self.shares * offset + lift))
        if reaction:
            outflow = reaction(offset)
            work -= self.total(outflow * (offset / 2 + lift))
            rounding = ROUNDING * (np.abs(load) + reaction.diagonal * np.abs(offset))
            load = np.where(np.abs(load - outflow) > rounding, load - outflow, 0.0)
        return replace(
            data,
            load=np.where(data.is_dirichlet, 0.0, load),
            lift=lift,
            terms=tuple(term.shifted(offset) for term in data.terms),
            constant_work=work,
            offset=offset,
            stated=data,
        )

    def _levels(self, data: Data) -> Array:
        """By component, a typical value of u. Where u is constant, it is that constant."""
        components, is_dirichlet, reaction = self.components, data.is_dirichlet, data.reaction
        has_values = ~components.without(is_dirichlet)
        top, bottom = (
            np.where(has_values, components.max(np.where(is_dirichlet, each, -np.inf)), 0.0)
            for each in (data.lift, -data.lift)
        )
        levels = (top - bottom) / 2
        if reaction:  # without Dirichlet data, the reaction to this level balances the net load
            capacity = components.sum(reaction(1.0))
            free = ~has_values & (capacity > 0)
            levels[free] = components.sum(data.load)[free] / capacity[free]
        if data.terms:  # without a reaction either, the net load presses u against a limit
            low, high = (limit + np.zeros(len(is_dirichlet)) for limit in data.limits)
            low, high = components.max(low), -components.max(-high)
            pressed = np.where(components.sum(data.load) > 0, high, low)
            is_resting = components.without(is_dirichlet | (reaction.diagonal > 0))
            levels = np.where(is_resting & np.isfinite(pressed), pressed, levels)
            levels = np.where(has_values, levels, np.clip(levels, low, high))
        for level in (term.level for term in data.terms if term.level is not None):
            levels = -components.max(-level)
        return levels

    def mean_of_loads(self, u: Array) -> Array:
        return (self.shares * u).sum(axis=0) if u.ndim > 1 else u

    def nodal_pressure(self, u: Array, data: Data) -> Array:
        """The pressure under one load, with zero mean on each floating component."""
        near = STEP_TOLERANCE * self.range_of(u + data.offset) if data.terms else 0.0
        return data.pressure(u - self.floating_means(self.mass * u), near)

    def floating_means(self, moments: Array) -> Array:
        """By node, the mean over its floating component, from values multiplied by `mass`."""
        if not self.floating.any():
            return 0.0
        means = self.components.sum(moments) / self.components.sum(self.mass)
        return np.where(self.floating, means, 0.0)[self.components.of_node]

    def total(self, values: Array) -> float:
        return float(np.add.reduce(values, None, float))

    def largest(self, values: Array) -> float:
        return float(np.maximum.reduce(values, None, float, initial=-np.inf))

    def smallest(self, values: Array) -> float:
        return -self.largest(-np.asarray(values))

    def range_of(self, u: Array) -> float:
        high, low = self.largest(u), self.smallest(u)
        if not self.least_range:
            return high - low
        return max(high - low, self.least_range, UNIFORM * max(high, -low))

    def integral(self, density: Array) -> float:
        return self.total(self.volumes * density)

    def mean(self, density: Array) -> float:
        return self.integral(density) / self.integral(1.0)

    def norm(self, values: Array) -> float:
        return float(np.sqrt(self.integral(values * values)))

    def outlet_area(self) -> float:
        return np.inf

    @property
    @abstractmethod
    def cell_gradients(self) -> Cells: ...

    def with_halo(self, values: Array) -> Array:
        return values

    def at_nodes(self, operation: np.ufunc, by_corner: Array) -> Array:
        result = np.full(self.with_halo(self.mass).shape, 0.0 if operation is np.add else -np.inf)
        operation.at(result, self.cell_gradients.nodes.ravel(), by_corner.ravel())
        return result

    def diagonal(self, conductivity: Array) -> Array:
        weights = conductivity * self.volumes
        return self.at_nodes(np.add, weights[:, None] * self.cell_gradients.basis_norms)

    def on_one_rank(self, action: Callable[..., Array], *by_node: Array) -> Array:
        return action(self.cell_gradients, *by_node)

    def solve_sparse(self, matrix: sparse.csc_array, rhs: Array) -> Array:
        self.sparse_solves += 1
        return factorised(matrix).solve(rhs)
