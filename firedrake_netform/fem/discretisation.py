"""A problem on a mesh: constant c by continuous (bi)linear u."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import dot, grad
from firedrake.assemble import get_assembler

from .. import parallel
from ..errors import InputError
from ..mesh.build import bounding_box, data_degree
from ..model.law import Array, Law, Metabolism, PowerLaw
from ..model.problem import NetworkProblem, PLaplaceProblem, Problem
from ..solvers.cells import Cells
from ..solvers.medium import Correction, Medium, StepFailure
from . import cellwise
from .block_system import BlockSystem, repeated
from .forcing import Forcing
from .linear import LinearSolver
from .pieces import Pieces
from .presets import Options
from .values import cell_means, function

#: Up to this, and down to its inverse, the largest c needs no unit of its own.
IN_RANGE = 1e30


class Discretisation(Medium):
    """The finite element `Medium`. Close it when done.

    `anisotropic` says that the matrices will be too much so for multigrid.
    """

    def __init__(
        self,
        problem: Problem,
        mesh: fd.MeshGeometry,
        options: Options = None,
        anisotropic: bool = False,
    ) -> None:
        self.problem, self.mesh, self.comm = problem, mesh, mesh.comm
        self.x = fd.SpatialCoordinate(mesh)
        self.cells, self.nodes = fd.FunctionSpace(mesh, "DG", 0), fd.FunctionSpace(mesh, "CG", 1)
        # One rule for all products of gradients, or the gap would not be a true bound.
        self.dx = fd.dx(mesh, degree=0 if mesh.ufl_cell().is_simplex else 2)
        self.volumes = fd.assemble(fd.TestFunction(self.cells) * self.dx).dat.data_ro.copy()
        if parallel.anywhere(self.comm, ~(self.volumes > 0)):
            raise InputError("The mesh has cells of no volume. Remove them, or mesh it again.")
        self.stiffness = self.volumes ** (1 - 2 / mesh.topological_dimension)
        low, high = bounding_box(mesh)
        self.length = float(np.linalg.norm(high - low))
        self.area = 2 * mesh.topological_dimension * self.total(self.volumes) / self.length
        self.law = self._law()
        self.held = held = self._read_data()
        self.given = self.forcing.given
        self._prepare_forms()
        self._last: tuple[Array, Array] | None = None
        self.system = BlockSystem(self.cells, self.nodes, self.dx, held, self.volumes)
        self.linear = LinearSolver(self.system, options, anisotropic)

    def _law(self) -> Law:
        problem = self.problem
        if isinstance(problem, NetworkProblem):
            r = problem.r
            if not isinstance(r, float):
                is_method = callable(r) and not hasattr(r, "ufl_shape")
                r = cell_means(r(self.x) if is_method else r, self.cells, "r")
                if self.smallest(r) < 0:
                    raise InputError(f"r must not be negative, but falls to {self.smallest(r):g}.")
            return Metabolism(problem.gamma, problem.nu, problem.eps, r)
        assert isinstance(problem, PLaplaceProblem)
        p = cell_means(problem.exponent(self.x), self.cells, "The exponent")
        lowest, highest = self.smallest(p), self.largest(p)
        if lowest <= 1:
            raise InputError(f"The exponent must be above 1 everywhere, but falls to {lowest:g}.")
        return PowerLaw(highest if highest - lowest < 1e-13 * highest else p)

    def _read_data(self) -> np.ndarray:
        """Set the load and the lift, and return the nodes where du = 0."""
        pieces = self.pieces = Pieces(self.nodes)
        forcing = self.forcing = Forcing(self.problem, self.nodes, pieces)
        self.time_dependent = forcing.time_dependent
        top, bottom = (
            np.where(forcing.floating, 0.0, pieces.max(np.where(forcing.given, values, -np.inf)))
            for values in (forcing.values, -forcing.values)
        )
        self.offset = ((top - bottom) / 2)[pieces.of_node]
        self.lift = np.where(forcing.given, forcing.values - self.offset, 0.0)
        self._set_load(0.0)
        # Holding one node removes a floating piece's constant null space for every solver. At
        # the largest source c is large, so the rest of the piece is firmly tied to that node.
        return forcing.given | (forcing.floating[pieces.of_node] & pieces.peaks(np.abs(self.load)))

    def _set_load(self, t: float) -> None:
        load = self.forcing.load(t)
        self.given_work = self.total(load * (self.offset + self.lift))
        self.load = np.where(self.forcing.given, 0.0, load)

    def set_time(self, t: float) -> None:
        if self.time_dependent:
            self._set_load(t)

    def _prepare_forms(self) -> None:
        u, v = self._u, self._v = fd.Function(self.nodes), fd.Function(self.nodes)
        weight = self._weight = fd.Function(self.cells)
        b, q, dx = fd.TestFunction(self.cells), fd.TestFunction(self.nodes), self.dx
        triple = fd.TestFunction(fd.VectorFunctionSpace(self.mesh, "DG", 0, dim=3))
        products = fd.as_vector([dot(grad(f), grad(h)) for f, h in ((u, u), (u, v), (v, v))])
        self._squares = repeated(products[0] * b * dx)
        self._products = repeated(dot(products, triple) * dx)
        self._outflow = repeated(weight * dot(grad(u), grad(q)) * dx)
        self._mismatch = get_assembler((products[0] - weight) ** 2 * dx)

    def total(self, values: Array) -> float:
        return parallel.total(self.comm, values)

    def largest(self, values: Array) -> float:
        return parallel.largest(self.comm, values)

    def squared_gradient(self, u: Array) -> Array:
        if self._last is None or parallel.anywhere(self.comm, u != self._last[0]):
            self._u.dat.data_wo[:] = u
            return self._remember(u, self._squares() / self.volumes)
        return self._last[1]

    def _remember(self, u: Array, g: Array) -> Array:
        """A step ends with the u that the next one begins with, and both need its g."""
        g.flags.writeable = False
        self._last = (np.copy(u), g)
        return g

    def gradient_products(self, u: Array, v: Array) -> tuple[Array, Array, Array]:
        self._u.dat.data_wo[:], self._v.dat.data_wo[:] = u, v
        uu, uv, vv = self._products().T
        return self._remember(u, uu / self.volumes), uv / self.volumes, vv / self.volumes

    def mismatch(self, u: Array, target: Array) -> float:
        self._u.dat.data_wo[:], self._weight.dat.data_wo[:] = u, target
        return float(np.sqrt(self._mismatch.assemble()))

    def imbalance(self, conductivity: Array, u: Array, load: Array) -> Array:
        self._u.dat.data_wo[:], self._weight.dat.data_wo[:] = u, conductivity
        return np.where(self.system.held, 0.0, load - self._outflow())

    def node_sums(self, values: Array) -> Array:
        corners = self.nodes.cell_node_map().arity
        self._weight.dat.data_wo[:] = corners * values / self.volumes
        sums = fd.assemble(self._weight * fd.TestFunction(self.nodes) * self.dx).dat.data_ro
        return np.where(self.system.held, 0.0, sums)

    def correct(
        self,
        conductivity: Array,
        u: Array,
        load: Array,
        rtol: float,
        cell_equation: tuple[Array, Array] | None = None,
    ) -> Correction:
        a, b = cell_equation or (1.0, 0.0)
        unit = self._unit_of(conductivity)
        self.system.set(a * unit, conductivity / unit, u if cell_equation else 0.0)
        rhs = np.concatenate([self.volumes * b / 2, -self.imbalance(conductivity, u, load) / unit])
        dc, du = self.system.split(self.linear.solve(rhs, rtol))
        return Correction(unit * dc, np.where(self.system.held, 0.0, du))

    def _unit_of(self, conductivity: Array) -> float:
        """A power of two that keeps the linear solver's squares in range."""
        largest = self.largest(conductivity)
        if not 0 < largest < np.inf:  # GAMG would crash
            raise StepFailure("the conductivity is zero, infinite or NaN")
        return 1.0 if 1 / IN_RANGE < largest < IN_RANGE else 2.0 ** np.floor(np.log2(largest))

    def counts(self) -> tuple[int, int]:
        return self.linear.solves + self.sparse_solves, self.linear.iterations

    @cached_property
    def cells_one_by_one(self) -> Cells:
        return cellwise.cells_of(self.nodes, self.dx, self.volumes, self.law)

    def with_halo(self, values: Array) -> Array:
        return cellwise.with_halo(self.nodes, values)

    def at_nodes(self, operation: np.ufunc, by_corner: Array) -> Array:
        return cellwise.to_owners(self.nodes, operation, super().at_nodes(operation, by_corner))

    def on_whole(self, action: Callable[..., Array], *by_node: Array) -> Array:
        share = cellwise.on_whole(self.nodes, self.cells_one_by_one, action, *by_node)
        self.sparse_solves = self.comm.bcast(self.sparse_solves)
        return share

    def initial_conductivity(self) -> np.ndarray:
        what = "The initial conductivity"
        return cell_means(self.problem.initial_conductivity(self.x), self.cells, what)

    def pressure(self, u: Array) -> fd.Function:
        """u with its offset, and with zero mean on pieces that have only flux conditions."""
        u = u + self.offset
        if self.forcing.floating.any():
            u = u - self._floating_means(self._mass * u)
        return function(self.nodes, np.where(self.forcing.given, self.forcing.values, u), "u")

    def levelled(self, u: fd.Function, exact: Any) -> fd.Function:
        """u with the mean of `exact` on the pieces where no condition sets its level."""
        if not self.forcing.floating.any():
            return u
        dx = fd.dx(self.mesh, degree=data_degree(self.mesh))
        moments = fd.assemble(exact * fd.TestFunction(self.nodes) * dx).dat.data_ro
        return function(self.nodes, u.dat.data_ro + self._floating_means(moments))

    @cached_property
    def _mass(self) -> np.ndarray:
        return fd.assemble(fd.TestFunction(self.nodes) * self.dx).dat.data_ro

    def _floating_means(self, moments: np.ndarray) -> np.ndarray:
        means = self.pieces.sum(moments) / self.pieces.sum(self._mass)
        return np.where(self.forcing.floating, means, 0.0)[self.pieces.of_node]

    def close(self, together: bool = True) -> None:
        self.linear.close(together)
