"""A result's flux, and what flows in through the places of its conditions.

Where u is given, the inflow is the residual of the discrete equations, which balances the sources
exactly (Hughes, Engel, Mazzei and Larson, 2000).
"""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from ...errors import InputError
from ...mesh import surface
from ...mesh.reference import change_of_basis, discontinuous
from ...model.conditions import Dirichlet, Robin
from ...model.laws import TINY, tensor
from ...model.laws.power import PowerLaw
from ...model.values import frozen, scalar
from ...result import Result
from ...solvers.poisson import POISSON_RTOL
from ...solvers.protocols import StepFailure
from .. import forms
from ..data.boundary import PRECEDENCE
from ..data.subdomains import Facets, Marked, Subdomain, subdomains_of
from ..data.values import function, values_of
from ..medium import MeshMedium
from ..terms.storage import Store

#: c grad u is corrected unless it balances the sources to this fraction of their size.
BALANCE = 1e-10
#: A steady c is only as accurate as the root of the gap. Within this, it is taken from u instead.
AGREEMENT = 1e-3
#: The correction raises c to this fraction of its largest value.
FLOOR = 1e-30
#: Each correction gains up to ten digits.
MOST_CORRECTIONS = 3
#: The incomplete factors of such a matrix are exact. In small units, its pivots are small too.
BLOCK_DIAGONAL = {
    "ksp_type": "preonly",
    "pc_type": "bjacobi",
    "sub_pc_type": "ilu",
    "sub_pc_factor_zeropivot": 0.0,
}


class Fluxes:
    """The flux is c grad w, where w solves Poisson's equation under the result's c.

    w is u up to the solver's tolerance. But in a rigid plug, c magnifies even that difference, so
    w is kept as the sum of u and its corrections, which may lie below the rounding of u.
    """

    def __init__(self, medium: MeshMedium, result: Result) -> None:
        self.medium = medium = medium.at(result.summary.get("t", 0.0))
        #: The value, and any h, of each condition on a flux, whatever is assigned to them later.
        self.inflow_data = {
            condition: {k: frozen(scalar(v, medium.mesh, k)) for k, v in vars(condition).items()}
            for _, condition in medium.sources.boundary.conditions
            if not isinstance(condition, Dirichlet)
        }
        self.is_eigenfunction = "eigenvalue" in result.summary
        c = tensor.to_rows(result.c.dat.data_ro) if result.c.ufl_shape else values_of(result.c)
        if isinstance(medium.law, PowerLaw) and result.summary["method"] not in ("flow", "euler"):
            with np.errstate(all="ignore"):
                sharper = medium.law.at_gradient(
                    medium.squared_gradient(values_of(result.u) - medium.map.potential)
                )
                c = np.where(np.abs(sharper / c - 1) < AGREEMENT, sharper, c)
        self.conductivity = c + medium.law.r
        data = medium.data
        if result._rate is not None:  # the last time step, seen as a backward Euler step
            length = float(result.history["dt"].iloc[-1]) or 1.0
            old = values_of(result.u) - length * values_of(result._rate)
            data = Store(medium).step_data(data, old, length)
        load = data.load + (0.0 if result.force is None else medium.load_of(result.force))
        self.data = data = medium.centred(replace(data, load=load), medium.centred(data).offset)
        pressures = np.array([values_of(each) for each in result.pressures or [result.u]])
        w = medium.shares * (pressures.reshape(load.shape) - data.offset)
        parts = [w] if self.is_eigenfunction else self._balanced(w, result)
        self.parts = [medium.mean_of_loads(part) for part in parts]
        self.w = sum(self.parts)
        #: What flows in at each node where u is given.
        self.residual = sum(
            medium.outflow(self.conductivity, v, n > 0) for n, v in enumerate(self.parts)
        )
        self.residual += data.reaction(self.w + data.offset)
        self.residual -= medium.mean_of_loads(medium.shares * load)

    def _balanced(self, w: np.ndarray, result: Result) -> list[np.ndarray]:
        medium, parts, support = self.medium, [w], None
        if result.contact is not None:  # only the obstacle holds a piece without other conditions
            is_resting = medium.sources.resting[medium.components.of_node]
            stiffness = medium.node_sums(medium.stiffness * self.conductivity)
            support = is_resting * values_of(result.contact) * stiffness
        floor = FLOOR * medium.largest(self.conductivity)
        c = self.conductivity if medium.model.c_shape else np.maximum(self.conductivity, floor)
        load, reaction, outflow = self.data.load, self.data.reaction, 0.0
        with suppress(StepFailure):  # at a very large p; c grad u is then the best that we have
            for _ in range(MOST_CORRECTIONS):
                load = load - reaction(parts[-1])
                outflow = outflow + medium.outflow(self.conductivity, parts[-1], len(parts) > 1)
                defect = np.where(medium.is_fixed, 0.0, load - outflow)
                size = medium.total(np.abs(outflow) + np.abs(load))
                if medium.total(np.abs(defect)) <= BALANCE * size:
                    break
                step = medium.response(c, w, defect, POISSON_RTOL, None, reaction, support)
                parts.append(step.du)
        return parts

    @cached_property
    def flux(self) -> fd.Function:
        """Its projection onto the discontinuous polynomials that hold the gradient."""
        medium, mesh = self.medium, self.medium.mesh
        degree = medium.degree - (medium.degree == 1 or mesh.ufl_cell().is_simplex)
        space = fd.VectorFunctionSpace(mesh, discontinuous(mesh), degree)
        flux, test = fd.Function(space, name="flux"), fd.TestFunction(space)
        c = medium.conductivity(medium.k * medium.k_ratio * self.conductivity)
        direction = surface.tangential(medium.map.affine.flux(fd.grad(self._differences())), mesh)
        fd.solve(
            fd.dot(fd.TrialFunction(space), test) * medium.dx
            == fd.dot(c * direction, test) * medium.dx,
            flux,
            solver_parameters=BLOCK_DIAGONAL,
        )
        return flux

    def _differences(self) -> fd.Function:
        """In each cell, w less its value at one node. Their gradient has no cancellation."""
        nodes = self.medium.nodes
        broken = fd.Function(
            fd.FunctionSpace(nodes.mesh(), discontinuous(nodes.mesh()), self.medium.degree)
        )
        own, to_broken = (
            broken.cell_node_map().values,
            change_of_basis(nodes, broken.function_space()),
        )
        for part in self.parts:
            by_cell = self.medium.with_halo(part)[nodes.cell_node_map().values]
            broken.dat.data[own] += (by_cell - by_cell[:, :1]) @ to_broken.T
        return broken

    def inflow(self, key: Any) -> float:
        if self.is_eigenfunction:
            raise InputError("An eigenfunction has no sources for an inflow to balance.")
        with warnings.catch_warnings(action="ignore"):  # they speak of a condition
            places = subdomains_of(self.medium.mesh, key)
        facets = [place for place in places if isinstance(place, Facets)]
        others = sum(self._at(place) for place in places if not isinstance(place, Facets))
        return float(others + (self._through(_members(facets)) if facets else 0.0))

    def _owned(self, kind: str) -> np.ndarray:
        """By node, how many Dirichlet places of a kind share it, unless another kind precedes."""
        boundary = self.medium.sources.boundary
        counts = {each: np.zeros_like(self.residual) for each in PRECEDENCE}
        for place, _ in boundary.of_kind(Dirichlet):
            counts[place.kind] += place.nodes(self.medium.nodes)
        preceding = PRECEDENCE[PRECEDENCE.index(kind) + 1 :]
        return counts[kind] * (sum(counts[each] for each in preceding) == 0)

    def _at(self, place: Subdomain) -> float:
        medium, nodes = self.medium, place.nodes(self.medium.nodes)
        if medium.total(nodes & ~self.data.is_dirichlet):
            raise InputError(f"No condition holds on {place.name}, so it has no inflow.")
        shared = self._owned(place.kind)
        return medium.total(self.residual * nodes * (shared > 0) / np.maximum(shared, 1))

    def _through(self, members: np.ndarray) -> float:
        medium, mesh, degree = self.medium, self.medium.mesh, self.medium.sources.degree
        total, given = 0.0, []
        for place, condition in medium.sources.boundary.conditions:
            if isinstance(condition, Dirichlet):
                given += [place] * isinstance(place, Facets)
            elif medium.total(len(common := np.intersect1d(members, place.members))):
                density = self.inflow_data[condition]["value"]
                if isinstance(condition, Robin):
                    u = function(medium.nodes, self.w + self.data.offset)
                    density = self.inflow_data[condition]["h"] * (density - u)
                total += fd.assemble(forms.inflow(Marked(mesh, "", common), density, 1, degree))
        whole = _members(given)
        if not medium.total(len(common := np.intersect1d(members, whole))):
            return total
        # Where two boundaries meet, each gets its own normal flux, and a share of what is left.
        (own, weight), (of_all, all_weight) = map(self._moments, (common, whole))
        inflow = own + (self.residual - of_all) * weight / (all_weight + TINY)
        return total + medium.total(inflow * (self._owned("boundary") > 0))

    def _moments(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By node, the integrals over some facets of (flux . n) phi and of phi^2."""
        medium, mesh, degree = self.medium, self.medium.mesh, self.medium.sources.degree
        facets, q = Marked(mesh, "", members), fd.TestFunction(medium.nodes)
        normal = sum(facets.outer(fd.dot(self.flux, fd.FacetNormal(mesh)) * q, degree))
        mass = forms.inflow(facets, fd.TrialFunction(medium.nodes), q, degree)
        return fd.assemble(normal).dat.data_ro, fd.assemble(mass, diagonal=True).dat.data_ro


def _members(places: list[Facets]) -> np.ndarray:
    return np.unique(np.concatenate([np.zeros(0, int), *(place.members for place in places)]))
