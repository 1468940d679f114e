"""A model's sources and boundary fluxes, as load vectors."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ...errors import InputError
from ...mesh.build import data_degree, density_of, is_straight, points_of
from ...mesh.reference import degree_of
from ...model.conditions import Flux, PointSources, Robin
from ...model.fluctuation import Fluctuating, as_loads
from ...model.model import DerivedSource, Model
from ...model.values import magnitude, scalar
from ...parallel import total
from ...solvers.components import SOURCE_TOLERANCE
from ...solvers.data import Data
from ...solvers.stationary.terms.obstacle import Bounds
from .. import forms
from ..terms.reaction import Reactions
from ..terms.storage import rate_term
from . import obstacles
from .boundary import Boundary
from .components import MeshComponents
from .point_sources import point_load
from .values import require_finite

#: At most this fraction of the sources is projected out as quadrature error to balance them.
LARGEST_MISMATCH = 0.05
#: A source with a mean below SMALL_SOURCE is dropped if it is below ROUNDING times its terms.
ROUNDING, SMALL_SOURCE = 1e-15, 1e-4


class Sources:
    """The data at the model's time, and `at` any other.

    Several loads have a row each in the load vector, and `weights` that sum to 1.
    `mass` has the integrals of the basis functions. A component of the mesh is `floating` if
    neither a Dirichlet condition nor a reaction sets the level of u on it.
    """

    def __init__(
        self, model: Model, space: fd.FunctionSpace, components: MeshComponents, mass: np.ndarray
    ) -> None:
        self.model, self.space, self.components, self.mass = model, space, components, mass
        self.mesh, self.comm = space.mesh(), space.comm
        self.degree = data_degree(self.mesh, degree_of(space))
        self.boundary = boundary = Boundary(model.problem, space, model)
        rate = rate_term(model, space, mass) if model.evolves else None
        self.reactions = Reactions(space, self._reaction_terms(), rate)
        self.fluxes = self._fluxes()
        has_reaction = self.reactions.in_step(1.0).diagonal > 0
        self.floating = components.without(boundary.is_dirichlet | has_reaction)
        self.bounds: Any = obstacles.bounds(model.obstacles, boundary)
        #: The components on which only an obstacle sets the level of u.
        self.resting = np.zeros_like(self.floating)
        if self.bounds is not None:
            self.resting = self.floating & ~components.without(np.isfinite(self.bounds).any(axis=0))
            self.floating = self.floating & ~self.resting
        self.weights: list[float] = []

    def _fluxes(self) -> list[tuple]:
        return [
            (facets, scalar(flux.value, self.mesh, f"The flux on {facets.name}"))
            for facets, flux in self.boundary.of_kind(Flux)
        ]

    def _reaction_terms(self) -> list[tuple]:
        terms: list[tuple] = [(None, a) for a in self.model.reactions or ()]
        for facets, robin in self.boundary.of_kind(Robin):
            if self.model.reactions is None:
                raise InputError(
                    "nf.Robin needs a PLaplaceProblem or a FluxProblem. A network takes "
                    "Dirichlet or Flux."
                )
            what = f"The Robin data on {facets.name}"
            terms.append((facets, *(scalar(v, self.mesh, what) for v in (robin.h, robin.value))))
        return terms

    def at(self, t: float) -> Sources:
        if not self.model.time_dependent:
            return self
        other = copy.copy(self)
        other.model = model = self.model.at(t)
        try:
            if model.boundary is not self.model.boundary:
                other.boundary = self.boundary.with_conditions(model.boundary)
                other.fluxes = other._fluxes()
            other.reactions = self.reactions.with_terms(other._reaction_terms())
            other.bounds = obstacles.bounds(model.obstacles, other.boundary)
        except InputError as error:
            raise InputError(f"At t = {t:g}: {error}") from None
        return other

    def data(self) -> Data:
        """If u evolves, M is that of a step of length 1."""
        boundary, reactions = self.boundary, self.reactions
        terms = () if self.bounds is None else (Bounds(self.bounds),)
        return Data(
            self._load(),
            boundary.is_dirichlet,
            boundary.values,
            reactions.in_step(1.0),
            terms,
            0.0 - reactions.constant,
        )

    def load(self, t: float = 0.0) -> np.ndarray:
        return self.at(t)._load()

    def _load(self) -> np.ndarray:
        """The load vector, which sums to zero on each floating component."""
        weights, _, rows = map(list, zip(*self._loads(), strict=True))
        if self.weights and self.weights != weights:
            raise InputError("The number of loads and their weights must not change with time.")
        self.weights[:] = weights
        return np.array(rows) if len(rows) > 1 else rows[0]

    def _loads(self) -> Iterator[tuple[float, list, np.ndarray]]:
        """Each load's weight, stated sources and vector. One that fluctuates gives several."""
        loads, when = self.model.loads, f" at t = {self.model.t:g}" * self.model.time_dependent
        count = len(loads.weights)
        for number, (weight, stated) in enumerate(zip(loads.weights, loads.sources, strict=True)):
            parts = [part for part in stated if not isinstance(part, Fluctuating)]
            mean = self._balanced(parts, when + f" in load {number + 1} of {count}" * (count > 1))
            noises = [self._deviations(p, mean) for p in stated if isinstance(p, Fluctuating)]
            if len(noises) > 1:
                raise InputError("A source may list one nf.Fluctuating, but has several.")
            rows = as_loads(mean, noises[0]) if noises else [mean]
            yield from ((weight / len(rows), parts, row) for row in rows)

    def _deviations(self, noise: Fluctuating, mean: np.ndarray) -> np.ndarray:
        if not noise.length:
            raise InputError(
                "On a mesh, nf.Fluctuating needs the `length` over which the sinks move together. "
                "Without one they would cancel more and more as the mesh is refined."
            )
        # A basis function of higher degree may have a negative integral.
        signs = np.where(self.mass < -1e-9 * np.abs(self.mass).max(initial=0), -1, 1)
        sinks = np.where(signs * mean < 0, mean, 0.0)
        if total(self.comm, np.abs(sinks)) < SOURCE_TOLERANCE * total(self.comm, np.abs(mean)):
            sinks = mean  # the flow leaves through the boundary, as in `Leaf`
        waves = next(noise.waves(points_of(self.space)))
        return noise.deviations(waves, sinks, mean - sinks, self.components, self.floating)

    def in_ufl(self) -> list[forms.Load]:
        """The loads in UFL. Point sources, noise and the mean's correction become a density."""
        loads, fluctuates = [], len(self.weights) > len(self.model.loads.weights)
        for weight, parts, vector in self._loads():
            sources = [part for part in parts if not isinstance(part, PointSources)]
            if len(sources) < len(parts) or self.floating.any() or fluctuates:
                rest = fd.Cofunction(self.space.dual())
                rest.dat.data_wo[:] = vector - self._assemble(sources, self.degree)
                sources.append(density_of(rest, self.space))
            loads.append(forms.Load(weight, sources, self.fluxes))
        return loads

    def density(self) -> Any:
        """The first load's source, without its point sources."""
        parts = [p for p in self.model.loads.sources[0] if not isinstance(p, PointSources)]
        densities = (p.density() if isinstance(p, DerivedSource) else p for p in parts)
        return sum(densities, fd.Constant(0.0))

    def _balanced(self, parts: list, which: str) -> np.ndarray:
        components, load = self.components, self._assemble(parts, self.degree)
        net, gross, unbalanced = components.net_sources(load, self.floating)
        if unbalanced.any():
            quadrature_error = components.sum(np.abs(load - self._assemble(parts, self.degree - 4)))
            allowed = np.minimum(2 * quadrature_error, LARGEST_MISMATCH * gross)
            for number in np.flatnonzero(unbalanced & (np.abs(net) > allowed)):
                raise self._imbalance_error(number, net[number], gross[number], which)
        if self.resting.any():
            obstacles.require_support(self.bounds, components, self.resting, load)
        return components.balanced(load, net, gross)

    def _imbalance_error(self, number: int, net: float, gross: float, which: str) -> InputError:
        where = ""
        if self.components.count > 1:
            mine = points_of(self.space)[self.components.of_node == number][:1].tolist()
            point = np.round(next(part for part in self.comm.allgather(mine) if part)[0], 6)
            where = f" on the piece of the mesh that holds the point {point.tolist()}"
        remedy = "add a Dirichlet condition."
        if self.boundary.is_missing:
            remedy = "give u at a point with nf.At: the mesh is closed, and has no boundary."
        return InputError(
            f"With only flux conditions{where}, sources and fluxes must balance, but they sum to "
            f"{net:.3g}{which} (of {gross:.3g} in all). Subtract the source's mean, or {remedy}"
        )

    def _assemble(self, parts: list, degree: int) -> np.ndarray:
        q, load = fd.TestFunction(self.space), np.zeros(self.space.dof_dset.size)
        densities = [p for p in parts if not isinstance(p, PointSources | ufl.classes.Zero)]
        for part in densities:
            if isinstance(part, fd.Constant) and is_straight(self.mesh):  # avoids compiling a form
                load += float(part) * self.mass
            else:
                load += fd.assemble(forms.source(part, q, degree)).dat.data_ro
        size = total(self.comm, np.abs(load))
        formulas = [p for p in densities if not isinstance(p, DerivedSource)]
        if formulas and 0 < size < SMALL_SOURCE * total(self.comm, self.mass):
            sizes = sum(map(magnitude, formulas))
            load *= not size < ROUNDING * fd.assemble(sizes * fd.dx(self.mesh, degree=degree))
        load = sum((point_load(self.space, p) for p in parts if isinstance(p, PointSources)), load)
        require_finite(self.comm, load, "The source")
        for facets, flux in self.fluxes:
            part = fd.assemble(forms.inflow(facets, flux, q, degree)).dat.data_ro
            load += require_finite(self.comm, part, f"The flux on {facets.name}")
        return load + self.reactions.load
