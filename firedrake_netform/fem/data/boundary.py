"""A problem's boundary and interior conditions, each paired with its subdomain."""

from __future__ import annotations

import copy
import warnings
from typing import Any

import firedrake as fd
import numpy as np

from ...errors import InputError
from ...mesh import tags
from ...mesh.build import is_periodic
from ...model.conditions import Dirichlet, Flux, Robin
from ...model.model import Model
from ...model.problem import Problem
from ...parallel import anywhere, largest
from .subdomains import Facets, Subdomain, subdomains_of
from .values import at_nodes, require_finite

#: Where Dirichlet conditions share a node, the kind that comes later here takes precedence.
PRECEDENCE = ("boundary", "region", "edge", "point")


class Boundary:
    """`is_dirichlet` marks the Dirichlet nodes, and `values` holds u there."""

    def __init__(
        self, problem: Problem, space: fd.FunctionSpace, model: Model | None = None
    ) -> None:
        self.problem, self.space, self.mesh = problem, space, space.mesh()
        self.conditions: list[tuple[Any, Dirichlet | Flux | Robin]] = []
        #: Whether a condition was given for the whole boundary of a closed mesh.
        self.is_missing = False
        #: For each of the `conditions`, its position in the problem's dict.
        self.positions: list[int] = []
        listed = model.boundary if model else problem.boundary(fd.SpatialCoordinate(self.mesh))
        if not isinstance(listed, dict):
            raise InputError(
                f"`boundary` must return a dict such as {{'on_boundary': nf.Dirichlet(0.0)}}, "
                f"not {listed!r}."
            )
        for position, (key, condition) in enumerate(listed.items()):
            earlier = list(self.conditions)
            for subdomain in subdomains_of(self.mesh, key):
                # The parts of one key may overlap for a Dirichlet value. A flux would count twice.
                others = earlier if isinstance(condition, Dirichlet) else self.conditions
                self._add(subdomain, condition, others)
            self.positions += [position] * (len(self.conditions) - len(earlier))
        self._set_dirichlet_data()

    def with_conditions(self, listed: dict) -> Boundary:
        """The same places and kinds of conditions, with the values of another dict."""
        other, conditions = copy.copy(self), list(listed.values())
        pairs = zip(self.conditions, self.positions, strict=True)
        other.conditions = [(place, conditions[position]) for (place, _), position in pairs]
        other._set_dirichlet_data()
        return other

    def of_kind(self, kind: type) -> list[tuple[Any, Any]]:
        return [pair for pair in self.conditions if isinstance(pair[1], kind)]

    def outlet(self, k: Any, degree: int) -> float:
        """The integral of k over the sides of the Dirichlet facets. Other places give infinity."""
        places = [place for place, _ in self.of_kind(Dirichlet)]
        if not all(isinstance(place, Facets) for place in places):
            return np.inf
        sides = (place.outer(k, degree) + place.inner(2 * fd.avg(k), degree) for place in places)
        return sum(fd.assemble(form) for forms in sides for form in forms)

    def _add(self, subdomain: Subdomain, condition: Any, others: list) -> None:
        if not isinstance(condition, Dirichlet | Flux | Robin):
            raise InputError(
                f"The condition on {subdomain.name} must be nf.Dirichlet(...) or nf.Flux(...) or "
                f"nf.Robin(...), not {condition!r}."
            )
        if isinstance(subdomain, Facets):
            self._require_disjoint(subdomain, others)
        elif not isinstance(condition, Dirichlet):
            raise InputError(
                f"{subdomain.name} is no boundary but a whole {subdomain.kind}, where only "
                "nf.Dirichlet can hold. What flows in there is a source: a dict by region, or "
                "nf.PointSources."
            )
        if subdomain.tag == tags.WHOLE_BOUNDARY and not anywhere(
            self.mesh.comm, len(subdomain.members)
        ):
            self.is_missing = True
            if type(self.problem).boundary is not Problem.boundary:
                message = "The mesh is closed: it has no boundary, so 'on_boundary' holds nowhere."
                warnings.warn(message, stacklevel=2)
            return
        self.conditions.append((subdomain, condition))

    def _require_disjoint(self, subdomain: Facets, others: list) -> None:
        for other in (other for other, _ in others if isinstance(other, Facets)):
            if anywhere(self.mesh.comm, np.isin(subdomain.members, other.members)):
                seam = " Periodic sides are one, unless you use nf.read_mesh(path, periodic=False)."
                raise InputError(
                    f"Some facets get two conditions, from {other.name} and {subdomain.name}. "
                    f"List each part of the boundary once.{seam * is_periodic(self.mesh)}"
                )

    def _set_dirichlet_data(self) -> None:
        comm, size = self.mesh.comm, self.space.dof_dset.size
        values, by_kind = np.zeros(size), np.full(size, -1)
        for rank, kind in enumerate(PRECEDENCE):
            for subdomain, condition in (p for p in self.of_kind(Dirichlet) if p[0].kind == kind):
                what = f"The Dirichlet value on {subdomain.name}"
                nodes = subdomain.nodes(self.space)
                data = at_nodes(condition.value, self.space, what)[nodes]
                require_finite(comm, data, what)
                # Values may differ where boundaries or edges meet, but not points or regions.
                conflict = (by_kind[nodes] == rank) * np.abs(values[nodes] - data)
                if kind in ("point", "region") and largest(comm, conflict) > 1e-12 * largest(
                    comm, np.abs(data)
                ):
                    raise InputError(
                        f"{subdomain.name} shares a node with another {kind}, which has another "
                        "value of u. Keep them apart, or refine the mesh."
                    )
                values[nodes], by_kind[nodes] = data, rank
        self.is_dirichlet, self.values = by_kind >= 0, values
