"""The energy of an admissible u, and its duality gap to a flux that balances the source."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import firedrake as fd
import numpy as np
from ufl.classes import FacetJacobianDeterminant

from ...errors import InputError
from ...mesh import memory, tags
from ...mesh.build import has_linear_coordinates, is_embedded
from ...mesh.reference import HIGHEST_DEGREE
from ...model.conditions import Dirichlet, PointSources, Robin
from ...model.laws import TINY
from ...model.laws.affine import MATRIX, SHIFT
from ...model.model import DerivedSource
from ...model.problem import COEFFICIENT
from ...model.values import scalar
from ...result import Result
from .. import forms
from ..analysis.fluxes import Fluxes
from ..data.boundary import Boundary
from ..data.subdomains import Facets, Marked, Selected
from ..data.values import cell_means, function
from ..medium import MeshMedium
from .descent import lowered
from .duality import Duality
from .equilibration import Equilibration
from .quadrature import Quadrature, dot, inverted, times

#: The flux has one degree more than u, and the quadrature is that of elements of two more.
MOST_DEGREE = HIGHEST_DEGREE - 2
#: In a cell where u is singular, quadrature can miss a few percent of the gap.
MARGIN = 1.1


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """`lower` and `upper` enclose the `p_energy` of the true solution on the mesh's domain.

    `by_cell` is a Function with each cell's part of upper - lower, and `relative` is that
    difference over the integral of flux . grad u. `left_out` says what it does not prove.
    """

    lower: float
    upper: float
    relative: float
    by_cell: fd.Function = field(repr=False)
    left_out: tuple[str, ...]


def require_boundable(medium: MeshMedium) -> None:
    mesh, model, boundary = medium.mesh, medium.model, medium.sources.boundary
    parts, places = model.loads.sources[0], [place for place, _ in boundary.conditions]
    outer = tags.facets(mesh, tags.WHOLE_BOUNDARY)
    is_inside = any(
        not isinstance(place, Facets) or medium.total(~np.isin(place.members, outer))
        for place in places
    )
    bounds = [bound for each in model.obstacles for bound in (each.lower, each.upper)]
    obstacles = {
        "in time": model.evolves,
        "of a network": model.stated_law is None,
        "at p = inf": not medium.law.is_superlinear,
        "on hexahedra": mesh.ufl_cell().cellname == "hexahedron",
        "on a surface or on curved cells": is_embedded(mesh) or not has_linear_coordinates(mesh),
        f"above degree {MOST_DEGREE}": medium.degree > MOST_DEGREE,
        "with point sources": any(isinstance(part, PointSources) for part in parts),
        "with a condition at a point, in a region or on inner facets": is_inside,
        "with an obstacle that holds only in some places": any(isinstance(b, dict) for b in bounds),
    }
    for reason in (reason for reason, holds in obstacles.items() if holds):
        raise InputError(f"There is no bound for the error {reason}.")
    for place in (each for each in places if isinstance(each, Selected)):
        if place.ends_in_a_facet():  # the true solution has another boundary condition then
            raise InputError(
                f"There is no bound for the error, since {place.name} ends inside a facet. Give "
                "the mesh a vertex there, and the test no more room than rounding needs."
            )


def require_room(medium: MeshMedium, cells: int) -> None:
    """The bound takes about the memory of a solve of one degree more."""
    memory.require_fit(
        cells, medium.mesh.ufl_cell().cellname, "The mesh", medium.comm, medium.degree + 1
    )


def enclose(medium: MeshMedium, result: Result) -> ErrorBound:
    require_boundable(medium)
    require_room(medium, result.summary["cells"])
    with np.errstate(all="ignore"):
        return Enclosure(medium, result).bound()


class Enclosure:
    """A source that is derived from `exact` is the divergence of a `known` flux, and stays so."""

    def __init__(self, medium: MeshMedium, result: Result) -> None:
        self.medium, self.result, self.mesh, self.model = medium, result, medium.mesh, medium.model
        self.degree, self.data_degree = medium.degree + 1, medium.sources.degree
        self.points = Quadrature(self.mesh, medium.degree + 2)
        self.fluxes = Equilibration(self.points, self.degree, self.data_degree)
        self.sources = self.model.loads.sources[0]
        derived = [part.flux for part in self.sources if isinstance(part, DerivedSource)]
        self.known = derived[0] if derived else None
        self.lower_bound, self.upper_bound = (self._obstacle(side) for side in ("lower", "upper"))
        self.nodal, self.v = self._admissible()
        self.duality, self.scaling = self._duality()
        self.cells, self.solved_flux = (
            fd.FunctionSpace(self.mesh, "DG", 0),
            Fluxes(medium, result).flux,
        )

    def _obstacle(self, side: str) -> Any:
        given = (getattr(each, side) for each in self.model.obstacles)
        bounds = [scalar(each, self.mesh, "The obstacle") for each in given if each is not None]
        return reduce(fd.max_value if side == "lower" else fd.min_value, bounds) if bounds else None

    def _admissible(self) -> tuple[fd.Function, Any]:
        """u with its Dirichlet values at a higher degree, and that within the obstacles too."""
        v, medium = self.result.u, self.medium
        values = (each.value for _, each in medium.sources.boundary.of_kind(Dirichlet))
        if not all(isinstance(scalar(each, self.mesh, "u"), fd.Constant) for each in values):
            space = fd.FunctionSpace(self.mesh, "CG", self.degree)
            boundary = Boundary(medium.problem, space, self.model)
            v = fd.Function(space).interpolate(v)
            v.dat.data[boundary.is_dirichlet] = boundary.values[boundary.is_dirichlet]
        within = v if self.lower_bound is None else fd.max_value(v, self.lower_bound)
        return v, within if self.upper_bound is None else fd.min_value(within, self.upper_bound)

    def _vector(self, value: Any, what: str) -> np.ndarray:
        shape = self.points.weights.shape
        return np.array(
            [np.broadcast_to(self.points.of_formula(each, what), shape) for each in value]
        )

    def _duality(self) -> tuple[Duality, np.ndarray]:
        """It, and the matrix that turns a flux in space into one of its own."""
        points, model, size = self.points, self.model, self.points.dimension
        gradient = (
            points.gradient(self.nodal)
            if self.v is self.nodal
            else self._vector(fd.grad(self.v), "The obstacle")
        )
        k = points.of_formula(1.0 if model.k is None else model.k, COEFFICIENT)
        scaling = np.eye(size)[:, :, None, None] / k
        if model.affine.b is not None:
            gradient = gradient - self._vector(model.affine.b, SHIFT)
        if model.affine.A is not None:
            A = np.array([self._vector(model.affine.A[i, :], MATRIX) for i in range(size)])
            root = np.linalg.cholesky(A.transpose(2, 3, 0, 1)).transpose(2, 3, 0, 1)
            gradient, scaling = times(root.swapaxes(0, 1), gradient), inverted(root) / k
        numbers = points.space.cell_node_map().values.ravel()
        law = model.law(lambda value, what: cell_means(value, points.space, what)[numbers])
        to_flux = np.einsum("ij...,jk...->ik...", scaling, points.jacobian / points.determinant)
        return Duality(points, law, k * points.weights, gradient, to_flux), scaling

    def _force(self) -> Any:
        """The obstacles' force as a linear function that has the right sign everywhere."""
        if self.result.force is None:
            return None
        space = fd.FunctionSpace(self.mesh, "CG", 1)
        force, mass = (
            fd.assemble(forms.source(each, fd.TestFunction(space), self.data_degree)).dat.data_ro
            for each in (self.result.force, fd.Constant(1.0))
        )
        force = self.result.force.dat.data_ro if self.medium.degree == 1 else force / mass
        low, high = (
            0.0 if each is None else np.inf for each in (self.upper_bound, self.lower_bound)
        )
        return function(space, np.clip(force, -low, high))

    def _moments(self, density: Any) -> np.ndarray:
        tests = self.fluxes.tests
        moments = fd.assemble(forms.source(density, fd.TestFunction(tests), self.data_degree))
        return moments.dat.data_ro[tests.cell_node_map().values]

    def _on_boundary(
        self, values: np.ndarray, resistances: np.ndarray
    ) -> tuple[Facets, np.ndarray, np.ndarray]:
        """Give `values` the boundary's fluxes. Returns where u is not given, and two resistances.

        These are those of a Robin condition alone, and of all that a change of the flux meets.
        """
        fluxes, boundary, mesh = self.fluxes, self.medium.sources.boundary, self.mesh
        given = [place.members for place, _ in boundary.of_kind(Dirichlet)]
        members = np.setdiff1d(tags.facets(mesh, tags.WHOLE_BOUNDARY), np.concatenate([[], *given]))
        free, robin = Marked(mesh, "", members.astype(int)), np.zeros_like(values)
        is_free = free.nodes(fluxes.basis.space)
        values[is_free], closed = 0.0, np.where(is_free, np.inf, 0.0)
        inflows = list(self.medium.sources.fluxes)
        if self.known is not None:
            inflows.append((free, -fd.dot(self.known, fd.FacetNormal(mesh))))
        for facets, h, value, _ in self.medium.sources.reactions.terms:
            if facets:
                inflows.append((facets, h * (value - self.v)))
                nodes = facets.nodes(fluxes.basis.space)
                own = fluxes.on_facets(facets, 1 / fd.max_value(h, 1e-100), True)
                robin[nodes] = closed[nodes] = own[nodes]
        for facets, inflow in inflows:
            area = FacetJacobianDeterminant(mesh) if self.points.dimension > 1 else 1
            # The normal parts of the basis are orthogonal on each facet.
            values += fluxes.on_facets(facets, inflow * abs(area)) / (
                fluxes.on_facets(facets, abs(area), True) + TINY
            )
        return free, robin, resistances + closed

    def bound(self) -> ErrorBound:
        points, duality, force = self.points, self.duality, self._force()
        densities = [each for part in self.sources for each in getattr(part, "reactions", [part])]
        outflow = (
            sum(self.model.reactions or ()) * self.v
            - sum(densities)
            - (0 if force is None else force)
        )
        moments = self._moments(outflow := outflow + fd.Constant(0.0))
        flux, gaps = self._balanced_flux(moments)
        if points.total(dot(flux, flux).ravel() >= duality.law.flux_range()[1] ** 2):
            raise InputError("The error cannot be bounded where the flux nears the law's limit.")
        gaps += duality.gaps(flux)
        if force is not None:
            gaps += np.abs(self._moments(self._slack(force)).sum(axis=1))
        ripple = self._ripple(
            points.of_formula(outflow, "The source") - self.fluxes.divergence_of(moments)
        )
        gaps = MARGIN * (np.sqrt(gaps) + np.sqrt(duality.of_ripple(flux, ripple))) ** 2
        upper = points.total(duality.weights * duality.primal) + self._rest()
        if self.nodal is not self.result.u:
            work = self._work_of_dirichlet_values()
            upper, gaps = upper + points.total(work + np.abs(work) / 2), gaps + np.abs(work)
        if not np.isfinite(upper + (gap := points.total(gaps))):
            raise InputError(
                "The error cannot be bounded: the energy is out of range. Scale the data."
            )
        by_cell = fd.Function(self.cells, name="bound")
        by_cell.dat.data[self.cells.cell_node_map().values[:, 0]] = gaps
        power = abs(points.total(duality.weights * dot(flux, duality.gradient)))
        return ErrorBound(upper - gap, upper, gap / (power + TINY), by_cell, self._left_out())

    def _left_out(self) -> tuple[str, ...]:
        sources, degree = self.medium.sources, self.medium.degree
        has_fluxes = bool(sources.fluxes or sources.boundary.of_kind(Robin))
        parts = {
            "The errors of quadrature and of rounding have only a margin of a tenth.": True,
            f"What the source has beyond degree {degree} in a cell is estimated.": True,
            f"What the Dirichlet values have beyond degree {degree + 1} is estimated.": self.nodal
            is not self.result.u,
            f"What the boundary's fluxes have beyond degree {degree} is neglected.": has_fluxes,
        }
        return tuple(part for part, holds in parts.items() if holds)

    def _balanced_flux(self, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flux, and by cell the gap of the reactions and of the Robin conditions."""
        points, duality, fluxes, basis = self.points, self.duality, self.fluxes, self.fluxes.basis
        flux = points.of_field(self.solved_flux)
        known = 0 * flux[..., :1] if self.known is None else self._vector(self.known, "`exact`")
        resistance = self._resistances(duality, times(self.scaling, flux))
        by_cell = basis.diagonal(resistance * duality.weights, duality.to_flux)
        values = fluxes.averaged(times(points.inverse * points.determinant, flux - known), by_cell)
        free, robin, resistances = self._on_boundary(values, basis.sums(by_cell))
        uptakes = self._moments(sum(self.model.reactions)) if self.model.reactions else 0 * moments
        reference, changes, rises = fluxes.balanced(
            values, moments, 1 / resistances, uptakes, self._components()
        )
        flux = times(duality.to_flux, reference) + times(self.scaling, known)
        gaps = uptakes.sum(axis=1) * rises**2 + basis.by_cell(robin * changes**2).sum(axis=1)
        return lowered(duality, flux, self.degree, free), gaps / 2

    def _ripple(self, missed: np.ndarray) -> np.ndarray:
        """The size of a flux that carries a source of mean zero, by Payne and Weinberger (1960)."""
        points = self.points
        mean_square = (points.weights * missed**2).sum(axis=1) / points.weights.sum(axis=1)
        diameter = np.sqrt((points.jacobian**2).sum(axis=(0, 1)))
        return (
            diameter
            / np.pi
            * np.sqrt(mean_square[:, None] * (self.scaling**2).sum(axis=0).max(axis=0))
        )

    def _work_of_dirichlet_values(self) -> np.ndarray:
        """By cell, the change in the energy from v's values to the true ones, to first order."""
        normal, q = fd.dot(self.solved_flux, fd.FacetNormal(self.mesh)), fd.TestFunction(self.cells)
        form = sum(
            sum(
                place.outer(
                    normal * (scalar(given.value, self.mesh, "u") - self.nodal) * q,
                    self.data_degree,
                )
            )
            for place, given in self.medium.sources.boundary.of_kind(Dirichlet)
        )
        return fd.assemble(form).dat.data_ro[self.cells.cell_node_map().values[:, 0]]

    def _resistances(self, duality: Duality, flux: np.ndarray) -> np.ndarray:
        """By cell, the gradient per flux. In a plug it is small, and at a large p it is huge."""
        weights = duality.weights
        g, flux2 = ((weights * dot(each, each)).sum(axis=1) for each in (duality.gradient, flux))
        typical = np.sqrt((self.points.total(g) + TINY) / (self.points.total(flux2) + TINY))
        return np.clip(np.sqrt((g + TINY) / (flux2 + TINY)), 1e-4 * typical, 1e30 * typical)[
            :, None
        ]

    def _components(self) -> Any:
        """Those of the mesh, by cell."""
        medium, components = self.medium, copy.copy(self.medium.components)
        first = medium.nodes.cell_node_map().values[:, 0]
        components.of_node = medium.with_halo(components.of_node)[first].astype(int)
        components.priority = (
            np.arange(len(first), dtype=float) + medium.comm.scan(len(first)) - len(first)
        )
        return components

    def _slack(self, force: fd.Function) -> Any:
        """The force times the distance from the bound that exerts it."""
        lower, upper = (
            self.v if each is None else each for each in (self.lower_bound, self.upper_bound)
        )
        return force * (self.v - fd.conditional(force > 0, lower, upper))

    def _rest(self) -> float:
        """The energy of v without that of its gradient."""
        sources, v, degree = self.medium.sources, self.v, self.data_degree
        work = sum(forms.source(part, v, degree) for part in self.sources)
        work += sum(forms.inflow(facets, flux, v, degree) for facets, flux in sources.fluxes)
        form = sum(0.5 * forms.reaction(term, v, degree) for term in sources.reactions.terms) - work
        return fd.assemble(form) if form else 0.0
