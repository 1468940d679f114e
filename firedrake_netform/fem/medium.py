"""A problem on a mesh: u is continuous, and c lies on cells, at nodes or at quadrature points."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import firedrake as fd
import numpy as np

from .. import parallel
from ..errors import InputError
from ..mesh import memory
from ..mesh.build import bounding_box, density_of
from ..mesh.reference import rule_for
from ..model.laws import Array, tensor
from ..model.model import Model, model_of
from ..model.problem import COEFFICIENT, Problem
from ..model.values import scalar
from ..solvers.base_medium import BaseMedium
from ..solvers.cell_gradients import Cells
from ..solvers.data import NO_REACTION, Data, ReactionMatrix
from ..solvers.protocols import CellEquation, Correction, StepFailure
from . import compiled, forms
from .assembly import halo
from .assembly.assembler import Assembler
from .assembly.block_system import BlockSystem, Coupling
from .data.components import MeshComponents
from .data.sources import Sources
from .data.values import (
    Projection,
    assign,
    cell_means,
    function,
    kept_if_continuous,
    matrix_means,
    vector_means,
    with_shape,
)
from .linalg.presets import Options
from .linalg.solver import LinearSolver
from .terms.diffusion import Diffusion, conductivity_space
from .terms.gradient_map import GradientMap

#: The linear system is rescaled unless the largest c lies between 1 / IN_RANGE and IN_RANGE.
IN_RANGE = 1e30


class MeshMedium(BaseMedium):
    """A problem's finite elements, as `solvers.protocols` describes a medium. Close it when done.

    `anisotropic` says that the matrices will be too anisotropic for multigrid. If u `evolves`, the
    medium has a mass matrix too.
    """

    def __init__(
        self,
        problem: Problem | Model,
        mesh: fd.MeshGeometry,
        options: Options = None,
        anisotropic: bool = False,
        degree: int = 1,
        evolves: bool = False,
    ) -> None:
        compiled.prepare(mesh.comm)
        memory.keep_freed_arrays()
        model = problem if isinstance(problem, Model) else model_of(problem, mesh)
        model = replace(model, evolves=evolves)
        self.problem, self.mesh, self.comm, self.degree = model.problem, mesh, mesh.comm, degree
        if model.time_dependent and model.stated_law is not None and not evolves:
            raise InputError(
                f"{self.problem.name} depends on time, so use nf.evolve or `netform evolve`, or "
                "give a convergence study its t_end (--t-end). Otherwise only a network's source "
                "and boundary data can depend on time."
            )
        self.x, self.model = fd.SpatialCoordinate(mesh), model
        #: `nodes` is the space of u for one load, and `cells` that of one component of c.
        self.nodes = fd.FunctionSpace(mesh, "CG", degree)
        space = conductivity_space(mesh, model.diffusion) if model.diffusion else None
        self.map = GradientMap(model.affine, rule_for(mesh.ufl_cell(), degree).space(mesh))
        self.assembler = assembler = Assembler(self.nodes, space, model.c_shape, self.map.roots)
        self.cells, self.dx = assembler.space, assembler.rule.measure(mesh)
        if parallel.anywhere(self.comm, ~(assembler.cell_volumes > 0)):
            raise InputError("The mesh has cells of no volume. Remove them, or mesh it again.")
        #: The approximate cell width at each degree of freedom of c.
        self.widths = (assembler.per_cell * assembler.volumes) ** (
            1 / mesh.topological_dimension
        ) / self.map.typical
        #: k at t = 0 is folded into the quadrature weights, so that the solvers never see it.
        self.k, self.k_ratio = self._flux_coefficient(model), 1.0
        if model.k is not None:
            assembler.weigh(self.k)
        self.volumes, self.mass = assembler.volumes, assembler.mass
        self.stiffness = self.volumes * degree**2 * assembler.inverse_square_widths()
        low, high = bounding_box(mesh)
        self.length = float(np.linalg.norm(high - low) / self.map.typical)
        self.area = 2 * mesh.topological_dimension * self.total(self.volumes) / self.length
        self.law = model.law(lambda value, what: cell_means(value, self.cells, what))

        components = MeshComponents(self.nodes)
        self.least_range = self.length * self.map.shift(assembler, self.nodes, components)
        self.sources = sources = Sources(model, self.nodes, components, self.mass)
        self.time_dependent, data = model.time_dependent, sources.data()
        super().__init__(data, sources.weights, components, sources.floating)

        diffusion = Diffusion(space, model.diffusion, self.volumes) if model.diffusion else None
        self.diffusion = diffusion or self.diffusion
        spaces, shapes = (
            (self.cells, self.nodes),
            (model.unknown_shape or model.c_shape, data.load.shape[:-1]),
        )
        self.is_cellwise = not (diffusion or any(shapes))
        k = 1 if model.k is None else function(self.cells, self.k)
        terms: tuple = (diffusion, list(data.reaction.factors), k, self.map.affine)
        self.system = BlockSystem(assembler, spaces, shapes, self.is_fixed, self.volumes, *terms)
        self.linear = LinearSolver(self.system, options, anisotropic)
        self._cached_square: tuple[Array, Array] | None = None

    def _flux_coefficient(self, model: Model) -> Array:
        if model.k is None:
            return 1.0
        k = cell_means(model.k, self.cells, COEFFICIENT)
        if (least := self.smallest(k)) <= 0:
            hint = f" at t = {model.t:g}." if model.t else "."
            hint += " Regions that are not listed get zero." * isinstance(model.k, dict)
            raise InputError(f"{COEFFICIENT} must be positive, but falls to {least:g}{hint}")
        return k

    def data_at(self, t: float) -> Data:
        return self.at(t).data

    def at(self, t: float) -> Self:
        """The medium with the data of time t as its own. It shares this one's linear solver."""
        if not self.time_dependent:
            return self
        sources = self.sources.at(t)
        data, model = sources.data(), sources.model
        if model.k is not self.model.k:
            data = replace(data, k_ratio=self._flux_coefficient(model) / self.k)
        other = copy.copy(self.under(data))
        other.sources, other.model, other.data = sources, model, data
        return other

    def under(self, data: Data) -> Self:
        """The medium with the flux coefficient of these data."""
        if data.k_ratio is self.k_ratio or not np.ndim(data.k_ratio):
            return self
        other, factor = copy.copy(self), data.k_ratio / self.k_ratio
        other.k_ratio, other.volumes = data.k_ratio, factor * self.volumes
        other.stiffness = factor * self.stiffness
        vars(other).pop("cell_gradients", None)
        return other

    def _weighted(self, conductivity: Array) -> Array:
        """The conductivity that gives the same flux under the assembler's k."""
        return conductivity * self.k_ratio if np.ndim(self.k_ratio) else conductivity

    def outflow(self, conductivity: Array, u: Array, is_change: bool = False) -> Array:
        """The weak form of -div(k conductivity grad u)."""
        return self.assembler.outflow(self._weighted(conductivity), u, is_change)

    def centred(self, data: Data, offset: Array = None) -> Data:
        """Under a shifted law, the offset includes its potential."""
        if offset is None and np.ndim(potential := self.map.potential):
            offset = potential + super().centred(super().centred(data, potential)).offset
        return super().centred(data, offset)

    def outlet_area(self) -> float:
        k = scalar(1.0 if self.model.k is None else self.model.k, self.mesh, COEFFICIENT)
        return self.map.largest * self.sources.boundary.outlet(k, self.sources.degree)

    def total(self, values: Array) -> float:
        return parallel.total(self.comm, values)

    def largest(self, values: Array) -> float:
        return parallel.largest(self.comm, values)

    def squared_gradient(self, u: Array) -> Array:
        """The last result is cached, because each step starts from the previous step's u."""
        if self._cached_square is None or parallel.anywhere(self.comm, u != self._cached_square[0]):
            self._cached_square = (np.copy(u), self.assembler.square(u))
            self._cached_square[1].flags.writeable = False
        return self._cached_square[1]

    def gradient_products(self, u: Array, v: Array) -> tuple[Array, Array, Array]:
        squared_v = self.assembler.square(v, is_change=True)
        return self.squared_gradient(u), self.assembler.product(u, v), squared_v

    def mismatch(self, u: Array, target: Array) -> float:
        return self.assembler.mismatch(u, target)

    def imbalance(self, conductivity: Array, u: Array, load: Array) -> Array:
        return np.where(self.is_fixed, 0.0, load - self.outflow(conductivity, u))

    def node_sums(self, values: Array) -> Array:
        return np.where(self.is_fixed, 0.0, self.assembler.node_sums(values))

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
        residual = self.imbalance(conductivity, u, load - reaction(u))
        return self.response(conductivity, u, residual, rtol, cell_equation, reaction, diagonal)

    def response(
        self,
        conductivity: Array,
        u: Array,
        residual: Array,
        rtol: float,
        cell_equation: tuple[Array, ...] | None,
        reaction: ReactionMatrix,
        diagonal: Array,
    ) -> Correction:
        """`correct`, for a given residual at the nodes. It must be zero at the fixed ones."""
        no_change = 1.0, np.zeros((*self.system.c_shape, len(self.volumes)))
        a, b, w = CellEquation(*(cell_equation or no_change))
        scale = self._scale_of(conductivity, reaction)
        nodal = None if diagonal is None else np.where(self.is_fixed, 0.0, diagonal / scale)
        coupled, coupling = (u, Coupling(w)) if cell_equation else (0.0, None)
        M = reaction.times(1 / scale)
        unit = scale / self.k_ratio
        self.system.set(a * unit, conductivity / unit, coupled, M, nodal, coupling)
        rhs = self.system.join(self.system.volumes * b / 2, -residual / scale)
        dc, du = self.system.split(self.linear.solve(rhs, rtol))
        return Correction(unit * dc, np.where(self.is_fixed, 0.0, du))

    def _scale_of(self, conductivity: Array, reaction: ReactionMatrix) -> float:
        """A power of two that scales the system so that Krylov inner products stay in range."""
        largest = self.largest(conductivity)
        if reaction:
            largest += self.largest(reaction.diagonal) / self.largest(self.stiffness)
        if not 0 < largest < np.inf:  # GAMG would crash
            raise StepFailure("the conductivity is zero, infinite or NaN")
        return 1.0 if 1 / IN_RANGE < largest < IN_RANGE else 2.0 ** np.floor(np.log2(largest))

    def counts(self) -> tuple[int, int]:
        return self.linear.solves + self.sparse_solves, self.linear.iterations

    @cached_property
    def cell_gradients(self) -> Cells:
        return replace(self.assembler.cells(self.law), volumes=self.volumes)

    def with_halo(self, values: Array) -> Array:
        return self.assembler.halo.filled(values)

    def at_nodes(self, operation: np.ufunc, by_corner: Array) -> Array:
        return self.assembler.halo.combined(operation, super().at_nodes(operation, by_corner))

    def diagonal(self, conductivity: Array) -> Array:
        return self.assembler.diagonal(self._weighted(conductivity))

    def on_one_rank(self, action: Callable[..., Array], *by_node: Array) -> Array:
        share = halo.on_whole(self.nodes, self.cell_gradients, action, *by_node)
        self.sparse_solves = self.comm.bcast(self.sparse_solves)
        return share

    def initial_conductivity(
        self, project: Projection = kept_if_continuous, value: Any = None
    ) -> np.ndarray:
        """Where the flow starts: at the problem's own value, unless another is given."""
        what = "The initial conductivity"
        value = self.problem.initial_conductivity(self.x) if value is None else value
        if self.model.unknown_shape:
            return vector_means(value, self.cells, "The initial m", project)
        if not self.model.c_shape:
            return project(value, self.cells, what)
        c = tensor.to_rows(matrix_means(value, self.cells, what, project))
        low, high = self.law.extremes(c)
        if parallel.anywhere(self.comm, low < -1e-10 * np.abs(high)):
            raise InputError(f"{what} must not have a negative eigenvalue.")
        return self.law.metabolism().floored(c, 0.0)

    def conductivity(self, c: Array) -> fd.Function:
        if np.ndim(c) > 1:
            c = np.moveaxis(tensor.to_matrices(c), 0, -1)
        return function(with_shape(self.cells, c.shape[:-1]), c, "c")

    def pressures(self, u: Array, data: Data) -> list[fd.Function] | None:
        """The pressure of each load, or None if there is only one load."""
        if u.ndim == 1:
            return None
        rows = enumerate(u / self.shares, start=1)
        return [self.pressure(row, data, f"u_{number}") for number, row in rows]

    def pressure(self, u: Array, data: Data, name: str = "u") -> fd.Function:
        """A solver's u under its data as a Function, or the weighted mean of several."""
        return function(self.nodes, self.nodal_pressure(self.mean_of_loads(u), data), name)

    def density(self, load: Array, name: str) -> fd.Function:
        """The Function of which a vector is the load, with a lumped mass at degree 1."""
        if self.degree == 1:
            return function(self.nodes, load / self.mass, name)
        moments = assign(fd.Cofunction(self.nodes.dual()), load)
        return function(self.nodes, density_of(moments, self.nodes).dat.data_ro, name)

    def load_of(self, density: fd.Function) -> np.ndarray:
        """The inverse of `density`."""
        if self.degree == 1:
            return self.mass * density.dat.data_ro
        q = fd.TestFunction(self.nodes)
        return fd.assemble(forms.source(density, q, self.sources.degree)).dat.data_ro

    def with_mean_of(self, u: fd.Function, exact: Any) -> fd.Function:
        """Shift u to the mean of `exact` on each pure Neumann component of the mesh."""
        if not self.floating.any():
            return u
        moments = fd.assemble(forms.source(exact, fd.TestFunction(self.nodes), self.sources.degree))
        return function(self.nodes, u.dat.data_ro + self.floating_means(moments.dat.data_ro))

    def close(self, together: bool = True) -> None:
        self.linear.close(together)
