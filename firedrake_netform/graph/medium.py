"""A graph as a medium: edges carry c, and Kirchhoff's law is its Poisson equation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..model.laws import Array, CellLaw
from ..solvers.base_medium import BaseMedium
from ..solvers.cell_gradients import Cells
from ..solvers.components import Components
from ..solvers.data import NO_REACTION, Data, ReactionMatrix
from ..solvers.protocols import CellEquation, Correction
from .laplacian import BandedLaplacian, SparseSolver


@dataclass
class Graph:
    """`ends` has a row (from, to) per edge. An edge with a weight of 1/2 counts half.

    `loads` has a row of sources for each of several loads, which take the place of `sources`.
    """

    ends: np.ndarray
    lengths: np.ndarray
    sources: np.ndarray
    weights: Array = 1.0
    loads: np.ndarray | None = None
    load_weights: Array = 1.0
    #: This is NaN at the nodes whose pressure is free.
    fixed_pressures: Array = np.nan

    def is_dirichlet(self) -> np.ndarray:
        return np.broadcast_to(~np.isnan(self.fixed_pressures), self.sources.shape)

    def components(self) -> Components:
        return Components(len(self.sources), self.ends)

    def pieces(self) -> np.ndarray:
        """The number of each node's connected component."""
        return self.components().of_node


def _balanced(sources: np.ndarray, components: Components, floating: Array) -> np.ndarray:
    if sources.ndim > 1:
        return np.array([_balanced(row, components, floating) for row in sources])
    return components.balanced(sources, *components.net_sources(sources, floating)[:2])


class GraphMedium(BaseMedium):
    """The sources must nearly balance on each component that has no fixed pressure.

    The remaining imbalance is subtracted from them in proportion to their size.
    """

    law: Any
    iterations, needs_relative_accuracy = 0, True

    def __init__(self, graph: Graph, law: CellLaw) -> None:
        self.graph, self.law, components = graph, law, graph.components()
        self.volumes = graph.lengths * graph.weights
        self.tails, self.heads = graph.ends.T.copy()
        #: The divisor of each pressure drop. It gives a loop of any length a gradient of zero.
        self.spans = np.where(self.tails == self.heads, np.inf, graph.lengths)
        self.stiffness = graph.weights / self.spans
        self.length, self.area = float(graph.lengths.sum()), float(np.sqrt(len(graph.lengths)))
        self.is_cellwise, count = graph.loads is None, len(graph.sources)
        is_dirichlet, self.mass = graph.is_dirichlet(), np.ones(count)
        floating = components.without(is_dirichlet)
        load = _balanced(
            graph.sources if graph.loads is None else graph.loads, components, floating
        )
        data = Data(load, is_dirichlet, np.where(is_dirichlet, graph.fixed_pressures, 0.0))
        super().__init__(data, graph.load_weights, components, floating)
        self.free = ~self.is_fixed
        edges = np.repeat(np.arange(len(graph.ends)), 2)
        slopes = (np.array([-1.0, 1.0]) / self.spans[:, None]).ravel()
        #: This matrix maps the pressures to the gradient along each edge.
        self.gradient = sparse.csr_array(
            (slopes, (edges, graph.ends.ravel())), (len(graph.ends), count)
        )
        self.banded = BandedLaplacian(graph.ends, self.free)
        #: The last matrix is kept with its factor, for further solves with the same conductivity.
        self._solver: Any = None
        self._assembled_for: Array = None

    def slopes(self, u: Array) -> Array:
        return (u.take(self.heads, axis=-1) - u.take(self.tails, axis=-1)) / self.spans

    @cached_property
    def cell_gradients(self) -> Cells:
        slopes = np.array([-1.0, 1.0]) / self.spans[:, None, None]
        return Cells(self.graph.ends, slopes, self.volumes, self.law)

    def counts(self) -> tuple[int, int]:
        return self.sparse_solves, self.iterations

    def squared_gradient(self, u: Array) -> Array:
        squares = self.slopes(u) ** 2
        return squares if u.ndim == 1 else squares.sum(axis=0)

    def gradient_products(self, u: Array, v: Array) -> tuple[Array, Array, Array]:
        du, dv = self.slopes(u), self.slopes(v)
        return du * du, du * dv, dv * dv

    def mismatch(self, u: Array, target: Array) -> float:
        return self.norm(self.squared_gradient(u) - target)

    def imbalance(self, conductivity: Array, u: Array, load: Array) -> Array:
        flux = self.graph.weights * conductivity * self.slopes(u)
        if u.ndim > 1:
            outflow = (flux * self.graph.lengths) @ self.gradient
        else:  # on a small graph, SciPy's product would take three times as long
            outflow = np.bincount(self.heads, flux, len(u)) - np.bincount(self.tails, flux, len(u))
        return np.where(self.free, load - outflow, 0.0)

    def node_sums(self, values: Array) -> Array:
        return self.free * np.bincount(
            self.graph.ends.ravel(), np.repeat(values, 2), len(self.free)
        )

    def correct(
        self,
        conductivity: Array,
        u: Array,
        load: Array,
        rtol: float,
        cell_equation: tuple[Array, ...] | None = None,
        reaction: ReactionMatrix = NO_REACTION,
        diagonal: Array = None,
    ) -> Correction:
        assert not reaction, "a graph has no matrices of which to make one"
        assert self.is_cellwise or not cell_equation, "c would couple the loads"
        if not cell_equation:
            residual = self.imbalance(conductivity, u, load)
            return Correction(
                0.0 * conductivity, self._solve(conductivity, residual, rtol, diagonal)
            )
        (a, b, w), slope = CellEquation(*cell_equation), self.slopes(u)
        # Eliminating dc leaves a weighted Laplacian for du.
        residual = self.imbalance(conductivity + b / a, u, load)
        du = self._solve(conductivity + 2 * w * slope**2 / a, residual, rtol, diagonal)
        return Correction((b + 2 * w * slope * self.slopes(du)) / a, du)

    def slopes_under(self, conductivity: Array, sources: Array) -> Array:
        """The gradients that each row of sources drives, with all fixed pressures at zero."""
        return self.slopes(self._solve(conductivity, sources, 0.0))

    def _solve(
        self, conductivity: Array, residual: Array, rtol: float, diagonal: Array = None
    ) -> Array:
        if not self.free.any():
            return np.zeros_like(residual)
        du = (
            self.banded.solve(self.stiffness * conductivity, residual, diagonal)
            if self.banded.is_narrow
            else None
        )
        if du is not None:
            self.sparse_solves += 1
            return du
        if diagonal is not None or not np.array_equal(conductivity, self._assembled_for):
            free, self._solver = self._free_gradient, None  # frees the old factor first
            matrix = free.T @ (sparse.diags_array(self.volumes * conductivity) @ free)
            if diagonal is not None:
                matrix += sparse.diags_array(diagonal[self.banded.nodes])
            self._solver = SparseSolver(sparse.csc_array(matrix), self.banded.width)
            self._assembled_for = np.copy(conductivity) if diagonal is None else None
        du, nodes = np.zeros_like(residual), self.banded.nodes
        du[..., nodes] = self._counted(self._solver, residual[..., nodes].T, rtol).T
        return du

    def solve_sparse(self, matrix: sparse.csc_array, rhs: Array, rtol: float = 0.0) -> Array:
        return self._counted(SparseSolver(matrix, self.banded.width), rhs, rtol)

    def _counted(self, solver: SparseSolver, rhs: Array, rtol: float) -> Array:
        self.sparse_solves += 1
        solution, iterations = solver.solve(rhs, rtol)
        self.iterations += iterations
        return solution

    @cached_property
    def _free_gradient(self) -> sparse.csr_array:
        """The order of the band keeps neighbours close in memory."""
        return self.gradient[:, self.banded.nodes]

    def flux(self, c: Array, u: Array) -> Array:
        """Positive where it runs from an edge's first node to its second."""
        return 0.0 - (c + self.law.r) * self.slopes(u)
