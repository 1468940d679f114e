"""A problem on a mesh: u is continuous and (bi)linear, and c as `diffusion` says."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import dot, grad, inner
from firedrake.assemble import get_assembler

from .. import parallel
from ..errors import InputError
from ..mesh.build import bounding_box, data_degree
from ..model import tensor
from ..model.law import Array, Law, Metabolism, PowerLaw
from ..model.problem import (
    NetworkProblem,
    PLaplaceProblem,
    Problem,
    TensorNetworkProblem,
    diffusion_of,
)
from ..solvers.cells import Cells
from ..solvers.medium import Correction, Medium, StepFailure
from . import cellwise
from .block_system import BlockSystem, repeated
from .diffusion import Diffusion, conductivity_space
from .forcing import Forcing
from .linear import LinearSolver
from .pieces import Pieces
from .presets import Options
from .values import assign, cell_means, function, matrix_means, with_shape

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
        #: The spaces of one component of c, and of u under one load.
        self.cells = conductivity_space(mesh, strength := diffusion_of(problem))
        self.nodes = fd.FunctionSpace(mesh, "CG", 1)
        # One rule for all products of gradients, or the gap would not be a true bound.
        self.dx = fd.dx(mesh, degree=0 if mesh.ufl_cell().is_simplex else 2)
        self.volumes = fd.assemble(fd.TestFunction(self.cells) * self.dx).dat.data_ro.copy()
        sizes = fd.assemble(fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0)) * self.dx)
        if parallel.anywhere(self.comm, ~(sizes.dat.data_ro > 0)):
            raise InputError("The mesh has cells of no volume. Remove them, or mesh it again.")
        self.stiffness = self.volumes ** (1 - 2 / mesh.topological_dimension)
        low, high = bounding_box(mesh)
        self.length = float(np.linalg.norm(high - low))
        self.area = 2 * mesh.topological_dimension * self.total(self.volumes) / self.length
        self.law = self._law()
        self.held = held = self._read_data()
        self.given = self.forcing.given
        self.diffusion = Diffusion(self.cells, strength, self.volumes) if strength else None
        self.diffusion_rate = self.diffusion.rate if self.diffusion else 0.0
        c_space = with_shape(self.cells, np.shape(self.law.r)[:-1])
        u_space = with_shape(self.nodes, self.load.shape[:-1])
        self.is_plain = not (strength or c_space.value_shape or u_space.value_shape)
        self.system = BlockSystem(c_space, u_space, self.dx, held, self.volumes, self.diffusion)
        self._prepare_forms()
        self._last: tuple[Array, Array] | None = None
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
            if isinstance(problem, TensorNetworkProblem):
                r = r * tensor.identity(self.mesh.geometric_dimension)
                return tensor.TensorMetabolism(problem.gamma, problem.nu, problem.eps, r)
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
        load = forcing.load(0.0)
        #: The factor of each load's row.
        self.shares = np.sqrt(forcing.weights)[:, None] if load.ndim > 1 else 1.0
        self.lift = self.shares * np.where(forcing.given, forcing.values - self.offset, 0.0)
        self._set_load(load)
        # Holding one node removes a floating piece's constant null space for every solver. At
        # the largest source c is large, so the rest of the piece is firmly tied to that node.
        peaks = pieces.peaks(np.abs(np.atleast_2d(self.load)).sum(axis=0))
        return forcing.given | (forcing.floating[pieces.of_node] & peaks)

    def _set_load(self, load: np.ndarray) -> None:
        load = self.shares * load
        self.given_work = self.total(load * (self.shares * self.offset + self.lift))
        self.load = np.where(self.forcing.given, 0.0, load)

    def set_time(self, t: float) -> None:
        if self.time_dependent:
            self._set_load(self.forcing.load(t))

    def diffused(self, c: Array) -> Array:
        return self.diffusion(c) if self.diffusion else 0.0

    def _prepare_forms(self) -> None:
        system, dx = self.system, self.dx
        u, v = self._u, self._v = fd.Function(system.nodes), fd.Function(system.nodes)
        weight = self._weight = fd.Function(system.cells)
        b, q, g = fd.TestFunction(system.cells), fd.TestFunction(system.nodes), system.moment(u, u)
        triple = fd.TestFunction(with_shape(self.cells, (3,)))
        products = fd.as_vector([inner(grad(f), grad(h)) for f, h in ((u, u), (u, v), (v, v))])
        self._squares = repeated(inner(g, b) * dx)
        self._products = repeated(dot(products, triple) * dx)
        self._outflow = repeated(inner(weight, system.moment(u, q)) * dx)
        self._mismatch = get_assembler(inner(g - weight, g - weight) * dx)

    def total(self, values: Array) -> float:
        return parallel.total(self.comm, values)

    def largest(self, values: Array) -> float:
        return parallel.largest(self.comm, values)

    def squared_gradient(self, u: Array) -> Array:
        if self._last is None or parallel.anywhere(self.comm, u != self._last[0]):
            assign(self._u, u)
            return self._remember(u, self._squares() / self.volumes)
        return self._last[1]

    def _remember(self, u: Array, g: Array) -> Array:
        """A step ends with the u that the next one begins with, and both need its g."""
        g.flags.writeable = False
        self._last = (np.copy(u), g)
        return g

    def gradient_products(self, u: Array, v: Array) -> tuple[Array, Array, Array]:
        assign(self._u, u)
        assign(self._v, v)
        uu, uv, vv = self._products()
        return self._remember(u, uu / self.volumes), uv / self.volumes, vv / self.volumes

    def mismatch(self, u: Array, target: Array) -> float:
        assign(self._u, u)
        assign(self._weight, target)
        return float(np.sqrt(self._mismatch.assemble()))

    def imbalance(self, conductivity: Array, u: Array, load: Array) -> Array:
        assign(self._u, u)
        assign(self._weight, conductivity)
        return np.where(self.system.held, 0.0, load - self._outflow())

    def node_sums(self, values: Array) -> Array:
        corners = self.nodes.cell_node_map().arity
        sizes = np.abs(values).sum(axis=0) if np.ndim(values) > 1 else values
        density = function(self.cells, corners * sizes / self.volumes)
        sums = fd.assemble(density * fd.TestFunction(self.nodes) * self.dx).dat.data_ro
        return np.where(self.system.held, 0.0, sums)

    def correct(
        self,
        conductivity: Array,
        u: Array,
        load: Array,
        rtol: float,
        cell_equation: tuple[Array, Array] | None = None,
    ) -> Correction:
        a, b = cell_equation or (1.0, np.zeros_like(conductivity))
        unit = self._unit_of(conductivity)
        self.system.set(a * unit, conductivity / unit, u if cell_equation else 0.0)
        rhs = self.system.join(self.volumes * b / 2, -self.imbalance(conductivity, u, load) / unit)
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
        what, value = "The initial conductivity", self.problem.initial_conductivity(self.x)
        if not isinstance(self.law, tensor.TensorMetabolism):
            return cell_means(value, self.cells, what)
        c = tensor.to_rows(matrix_means(value, self.cells, what))
        low, high = self.law.extremes(c)
        if parallel.anywhere(self.comm, low < -1e-10 * np.abs(high)):
            raise InputError(f"{what} must not have a negative eigenvalue.")
        return self.law.floored(c, 0.0)

    def conductivity(self, c: Array) -> fd.Function:
        if np.ndim(c) > 1:
            c = np.moveaxis(tensor.to_matrices(c), 0, -1)
        return function(with_shape(self.cells, c.shape[:-1]), c, "c")

    def pressures(self, u: Array) -> list[fd.Function] | None:
        """Under each load, if there are several."""
        rows = enumerate(u / self.shares, start=1)
        return [self.pressure(row, f"u_{number}") for number, row in rows] if u.ndim > 1 else None

    def pressure(self, u: Array, name: str = "u") -> fd.Function:
        """u with its offset, and with zero mean on pieces that have only flux conditions.

        Of several loads it is the weighted mean.
        """
        u = (self.shares * u).sum(axis=0) if u.ndim > 1 else u
        u = u + self.offset
        if self.forcing.floating.any():
            u = u - self._floating_means(self._mass * u)
        return function(self.nodes, np.where(self.forcing.given, self.forcing.values, u), name)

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
