"""A problem's sources and boundary conditions, as arrays over the nodes."""

from __future__ import annotations

import itertools
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ..errors import InputError
from ..mesh import surface, tags
from ..mesh.build import data_degree, is_periodic, is_straight, points_of
from ..mesh.reference import degree_of
from ..model.conditions import Dirichlet, Flux, Loads, PointSources
from ..model.problem import PLaplaceProblem, Problem, takes_time
from ..parallel import anywhere
from ..solvers.medium import SOURCE_TOLERANCE
from ..solvers.sources import balanced
from .pieces import Pieces
from .points import point_load
from .values import at_nodes, require_finite, scalar

#: However poorly the mesh resolves the sources, no more than this share is projected out.
LARGEST_MISMATCH = 0.05


class Forcing:
    """`given` marks the Dirichlet nodes, `values` holds u there, and `load(t)` is the load.

    Several loads have a row each, and `weights` that sum to 1.
    """

    def __init__(
        self, problem: Problem, space: fd.FunctionSpace, pieces: Pieces, mass: np.ndarray
    ) -> None:
        self.problem, self.space, self.pieces, self.mass = problem, space, pieces, mass
        self.mesh, self.comm = space.mesh(), space.comm
        self.x = fd.SpatialCoordinate(self.mesh)
        self.time_dependent = takes_time(problem)
        if self.time_dependent and isinstance(problem, PLaplaceProblem):
            raise InputError("Only a NetworkProblem's source can depend on time.")
        self.conditions = self._conditions()
        self.given, self.values = self._dirichlet_data()
        self.floating = pieces.sum(self.given) == 0
        self.weights: list[float] = []

    def _conditions(self) -> dict[int | str, Dirichlet | Flux]:
        listed = self.problem.boundary(self.x)
        if not isinstance(listed, dict):
            raise InputError(
                f"`boundary` must return a dict such as {{'on_boundary': nf.Dirichlet(0.0)}}, "
                f"not {listed!r}."
            )
        conditions: dict[int | str, Dirichlet | Flux] = {}
        keys: dict[int | str, Any] = {}
        for key, condition in listed.items():
            if not isinstance(condition, Dirichlet | Flux):
                raise InputError(
                    f"The condition on {key!r} must be nf.Dirichlet(...) or nf.Flux(...), "
                    f"not {condition!r}."
                )
            for tag in tags.resolve(self.mesh, "boundary", key):
                for other, other_key in keys.items():
                    shared = np.isin(tags.facets(self.mesh, tag), tags.facets(self.mesh, other))
                    harmless = other_key == key and isinstance(condition, Dirichlet)
                    if anywhere(self.comm, shared) and not harmless:
                        raise InputError(
                            f"Some facets get two conditions, from {other_key!r} and {key!r}. "
                            f"List each part of the boundary once.{_seam_hint(self.mesh)}"
                        )
                conditions[tag], keys[tag] = condition, key
        return conditions

    def _dirichlet_data(self) -> tuple[np.ndarray, np.ndarray]:
        size = self.space.dof_dset.size
        given, values = np.zeros(size, bool), np.zeros(size)
        for tag, condition in self.conditions.items():
            if isinstance(condition, Dirichlet):
                what = f"The Dirichlet value on {tag!r}"
                nodes = self.space.boundary_nodes(tag)
                nodes = nodes[nodes < size]
                data = at_nodes(condition.value, self.space, what)
                values[nodes] = require_finite(self.comm, data[nodes], what)
                given[nodes] = True
        return given, values

    def load(self, t: float = 0.0) -> np.ndarray:
        """The load, which sums to zero on each piece that has only flux conditions."""
        loads = self._loads(t)
        if self.weights and self.weights != loads.weights:
            raise InputError("The number of loads and their weights must not change with time.")
        self.weights, count = loads.weights, len(loads.weights)
        rows = [
            self._balanced(parts, t, f" in load {number} of {count}" * (count > 1))
            for number, parts in enumerate(loads.sources, start=1)
        ]
        return np.array(rows) if count > 1 else rows[0]

    def _balanced(self, parts: list | None, t: float, which: str) -> np.ndarray:
        degree = data_degree(self.mesh, degree_of(self.space))
        load = self._assemble(parts, degree)
        net, gross = self.pieces.sum(load), self.pieces.sum(np.abs(load))
        unbalanced = self.floating & (np.abs(net) > SOURCE_TOLERANCE * gross)
        if unbalanced.any():
            quadrature_error = self.pieces.sum(np.abs(load - self._assemble(parts, degree - 4)))
            allowed = np.minimum(2 * quadrature_error, LARGEST_MISMATCH * gross)
            for piece in np.flatnonzero(unbalanced & (np.abs(net) > allowed)):
                raise self._imbalance_error(piece, net[piece], gross[piece], t, which)
        return balanced(load, self.pieces.of_node, np.where(self.floating, net, 0.0), gross)

    def _imbalance_error(
        self, piece: int, net: float, gross: float, t: float, which: str
    ) -> InputError:
        where = ""
        if self.pieces.count > 1:
            mine = points_of(self.space)[self.pieces.of_node == piece][:1].tolist()
            point = np.round(next(part for part in self.comm.allgather(mine) if part)[0], 6)
            where = f" on the piece of the mesh that holds the point {point.tolist()}"
        return InputError(
            f"With only flux conditions{where}, sources and fluxes must balance, but they sum to "
            f"{net:.3g}{f' at t = {t:g}' if self.time_dependent else ''}{which} "
            f"(of {gross:.3g} in all). "
            "Subtract the source's mean, or add a Dirichlet condition."
        )

    def _assemble(self, parts: list | None, degree: int) -> np.ndarray:
        q, mesh = fd.TestFunction(self.space), self.mesh
        load = require_finite(self.comm, self._source_load(parts, degree), "The source")
        for tag, condition in self.conditions.items():
            if isinstance(condition, Flux):
                what = f"The flux on {tag!r}"
                density = scalar(condition.value, mesh, what) * q
                measure = {"subdomain_id": tags.subdomain(tag), "domain": mesh, "degree": degree}
                terms = (density * fd.ds(**measure), fd.avg(density) * fd.dS(**measure))
                for term in itertools.compress(terms, tags.sides(mesh, tag)):
                    load = load + require_finite(self.comm, fd.assemble(term).dat.data_ro, what)
        return load

    def _source_load(self, parts: list | None, degree: int) -> np.ndarray:
        problem, mesh, q = self.problem, self.mesh, fd.TestFunction(self.space)
        if parts is None:
            # Integrating by parts copes with a derived source that is singular, as for p < 2.
            assert isinstance(problem, PLaplaceProblem)
            scalar(problem.exact(self.x), mesh, "The exact solution")
            form = surface.weak_source(problem.exact_flux(self.x), q, mesh, degree)
            return fd.assemble(form).dat.data_ro
        load = np.zeros(self.space.dof_dset.size)
        for part in parts:
            if isinstance(part, PointSources):
                load += point_load(self.space, part)
            elif isinstance(part, fd.Constant) and is_straight(mesh):  # which needs no kernel
                load += float(part) * self.mass
            elif not isinstance(part, ufl.classes.Zero):
                load += fd.assemble(part * q * fd.dx(mesh, degree=degree)).dat.data_ro
        return load

    def _loads(self, t: float) -> Loads:
        """Each source as a list of its parts, or as None if it is derived from `exact`."""
        problem = self.problem
        is_network = not isinstance(problem, PLaplaceProblem)
        if type(problem).source is PLaplaceProblem.source and problem.exact(self.x) is not None:
            return Loads([None])
        # Asked anew at each time, so that Python's own `math.sin(t)` is right too.
        parts = _listed(problem.source(self.x, *[fd.Constant(t)] * self.time_dependent))
        several = [part for part in parts if isinstance(part, Loads)]
        if len(several) > is_network:
            raise InputError("Only a NetworkProblem's source can have Loads, and only one set.")
        shared = self._checked([part for part in parts if not isinstance(part, Loads)])
        loads = several[0] if several else Loads([[]])
        return Loads([shared + self._checked(each) for each in loads.sources], loads.weights)

    def _checked(self, source: Any) -> list:
        return [
            part if isinstance(part, PointSources) else scalar(part, self.mesh, "The source")
            for part in _listed(source)
        ]

    def source_density(self) -> Any:
        """The source without its point sources."""
        parts = self._checked(self.problem.source(self.x))
        return sum((part for part in parts if not isinstance(part, PointSources)), fd.Constant(0.0))


def _listed(source: Any) -> list:
    return list(source) if isinstance(source, list | tuple) else [source]


def _seam_hint(mesh: fd.MeshGeometry) -> str:
    hint = " Periodic sides are one, unless you use nf.read_mesh(path, periodic=False)."
    return hint if is_periodic(mesh) else ""
