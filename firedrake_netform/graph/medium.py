"""A graph as a `Medium`: edges carry c, and Kirchhoff's law is its Poisson equation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..model.laws import Array, CellLaw
from ..solvers.cell_gradients import Cells
from ..solvers.nodal import Components, NodalMedium
from ..solvers.protocols import Correction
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


class GraphMedium(NodalMedium):
    """The sources must nearly balance on each component that has no fixed pressure.

    The remaining imbalance is subtracted from them in proportion to their size.
    """

    law: Any
    iterations, reports_each_cell = 0, True

    def __init__(self, graph: Graph, law: CellLaw) -> None:
        self.graph, self.law, self.components = graph, law, graph.components()
        self.volumes = graph.lengths * graph.weights
        self.tails, self.heads = graph.ends.T.copy()
        #: The divisor of each pressure drop. It gives a loop of any length a gradient of zero.
        self.spans = np.where(self.tails == self.heads, np.inf, graph.lengths)
        self.stiffness = graph.weights / self.spans
        self.length, self.area = float(graph.lengths.sum()), float(np.sqrt(len(graph.lengths)))
        self.is_cellwise, count = graph.loads is None, len(graph.sources)
        self.floating, self.mass = self.components.without(graph.is_dirichlet()), np.ones(count)
        load = self._balanced(graph.sources if graph.loads is None else graph.loads)
        self.set_nodal_data(graph.is_dirichlet(), graph.fixed_pressures, load, graph.load_weights)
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

    def _balanced(self, sources: np.ndarray) -> np.ndarray:
        if sources.ndim > 1:
            return np.array([self._balanced(row) for row in sources])
        net, gross, _ = self.components.net_sources(sources, self.floating)
        return self.components.balanced(sources, net, gross)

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
        cell_equation: tuple[Array, Array] | None = None,
        absorbing: float = 1.0,
        springs: Array = None,
    ) -> Correction:
        assert self.is_cellwise or not cell_equation, "c would couple the loads"
        if not cell_equation:
            residual = self.imbalance(conductivity, u, load)
            return Correction(0.0 * conductivity, self._solve(conductivity, residual, rtol))
        (a, b), slope = cell_equation, self.slopes(u)
        # Eliminating dc leaves a weighted Laplacian for du.
        du = self._solve(
            conductivity + 2 * slope**2 / a, self.imbalance(conductivity + b / a, u, load), rtol
        )
        return Correction((b + 2 * slope * self.slopes(du)) / a, du)

    def slopes_under(self, conductivity: Array, sources: Array) -> Array:
        """The gradients that each row of sources drives, with all fixed pressures at zero."""
        return self.slopes(self._solve(conductivity, sources, 0.0))

    def _solve(self, conductivity: Array, residual: Array, rtol: float) -> Array:
        if not self.free.any():
            return np.zeros_like(residual)
        du = (
            self.banded.solve(self.stiffness * conductivity, residual)
            if self.banded.is_narrow
            else None
        )
        if du is not None:
            self.sparse_solves += 1
            return du
        if not np.array_equal(conductivity, self._assembled_for):
            free, self._solver = self._free_gradient, None  # frees the old factor first
            matrix = free.T @ (sparse.diags_array(self.volumes * conductivity) @ free)
            self._solver = SparseSolver(sparse.csc_array(matrix), self.banded.width)
            self._assembled_for = np.copy(conductivity)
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

    pressure = NodalMedium.nodal_pressure

    def flux(self, c: Array, u: Array) -> Array:
        """Positive where it runs from an edge's first node to its second."""
        return 0.0 - (c + self.law.r) * self.slopes(u)

    def energy(self, c: Array) -> float:
        """The energy of given conductivities, with the pressure that Kirchhoff's law gives."""
        g = self.squared_gradient(self.poisson(c + self.law.r, self.lift))
        return self.integral((c + self.law.r) * g + self.law.cost(c))
