"""The subdomains on which conditions hold: sets of facets, regions, edges and points."""

from __future__ import annotations

import inspect
import itertools
import numbers
import warnings
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from ufl.algorithms.analysis import has_type
from ufl.classes import Condition, GeometricFacetQuantity

from ...errors import InputError
from ...mesh import reference, tags
from ...mesh.build import at_corners
from ...model.conditions import At
from ...model.values import scalar
from ...parallel import anywhere
from ..assembly.halo import Halo
from .values import function

ON_CHORDS = "On a curve, leave room for the chords, on which refinement puts new vertices."


class Subdomain:
    """A tagged region, edge or point. `name` is for messages."""

    def __init__(self, mesh: fd.MeshGeometry, name: str, kind: tags.Kind, tag: Any = None) -> None:
        self.mesh, self.name, self.kind, self.tag = mesh, name, kind, tag

    @cached_property
    def members(self) -> np.ndarray:
        """This rank's DMPlex points."""
        return tags.members(self.mesh, self.kind, self.tag)

    def nodes(self, space: fd.FunctionSpace) -> np.ndarray:
        """A mask over this rank's nodes."""
        mask = np.zeros(space.node_count)
        mask[self._nodes(space)] = 1.0
        return Halo(space).combined(np.maximum, mask) > 0

    def _nodes(self, space: fd.FunctionSpace) -> Any:
        if self.kind == "region":
            return space.cell_node_map().values_with_halo[self.mesh.cell_subset(self.tag).indices]
        plex, section = self.mesh.topology_dm, space.dm.getLocalSection()
        closure = {point for each in self.members for point in plex.getTransitiveClosure(each)[0]}
        return [
            section.getOffset(point) + i for point in closure for i in range(section.getDof(point))
        ]


class Facets(Subdomain):
    """The facets that have a given tag."""

    def _nodes(self, space: fd.FunctionSpace) -> Any:
        return space.boundary_nodes(self.tag)

    def outer(self, density: Any, degree: int) -> list[fd.Form]:
        """The integral over the exterior facets, as a list that is empty if there are none."""
        measure = fd.ds(tags.subdomain(self.tag), domain=self.mesh, degree=degree)
        return [density * measure] * tags.sides(self.mesh, self.tag)[0]

    def inner(self, density: Any, degree: int) -> list[fd.Form]:
        """The same over the interior facets. The density must be restricted to a side."""
        measure = fd.dS(tags.subdomain(self.tag), domain=self.mesh, degree=degree)
        return [density * measure] * tags.sides(self.mesh, self.tag)[1]

    def integrals(self, density: Any, degree: int) -> list[fd.Form]:
        return self.outer(density, degree) + self.inner(fd.avg(density), degree)


class Marked(Facets):
    """Any set of facets, given by this rank's DMPlex points."""

    def __init__(self, mesh: fd.MeshGeometry, name: str, members: np.ndarray) -> None:
        super().__init__(mesh, name, "boundary")
        self.members, space = members, _facet_space(mesh)
        node = space.dm.getLocalSection().getOffset
        # A facet's bubble function is positive inside that facet and zero on all other facets.
        bubbles = np.isin(np.arange(space.dof_dset.size), [node(facet) for facet in members])
        self.indicator = fd.conditional(function(space, bubbles) > 1e-11, 1.0, 0.0)
        self.has_inner = anywhere(
            mesh.comm, ~np.isin(members, tags.facets(mesh, tags.WHOLE_BOUNDARY))
        )

    _nodes = Subdomain._nodes

    def outer(self, density: Any, degree: int) -> list[fd.Form]:
        return [self.indicator * density * fd.ds(domain=self.mesh, degree=degree)]

    def inner(self, density: Any, degree: int) -> list[fd.Form]:
        measure = fd.dS(domain=self.mesh, degree=degree)
        return [fd.avg(self.indicator) * density * measure] * self.has_inner


def _facet_space(mesh: fd.MeshGeometry) -> fd.FunctionSpace:
    """A space with one node at each vertex, and one inside each facet."""
    degree = mesh.topological_dimension if mesh.ufl_cell().is_simplex else 2
    return fd.FunctionSpace(mesh, "CG", degree)


class Selected(Marked):
    """The exterior facets on which a UFL condition holds at the midpoint or at every vertex."""

    def __init__(self, mesh: fd.MeshGeometry, test: Condition) -> None:
        name, space = f"the test {test}", _facet_space(mesh)
        if has_type(test, GeometricFacetQuantity):
            raise InputError(
                f"A boundary is selected by its coordinates, and {name} uses its facets."
            )
        flag = scalar(fd.conditional(test, 1.0, 0.0), mesh, "The test")
        holds = fd.Function(space).interpolate(flag).dat.data_ro_with_halos > 0.5
        plex, node = mesh.topology_dm, space.dm.getLocalSection().getOffset
        vertices = range(*plex.getDepthStratum(0))
        members = np.array(
            [
                facet
                for facet in tags.facets(mesh, tags.WHOLE_BOUNDARY).tolist()
                if holds[node(facet)]
                or all(
                    holds[node(v)]
                    for v in plex.getTransitiveClosure(facet)[0].tolist()
                    if v in vertices
                )
            ],
            fd.PETSc.IntType,
        )
        super().__init__(mesh, name, members)
        self.flag = flag
        if not anywhere(mesh.comm, len(members)):
            raise InputError(
                f"No part of the boundary passes {self.name}. It must hold on a whole facet, so "
                f"leave room for rounding, as in x[0] < 1e-9. {ON_CHORDS} "
                "For one vertex, use nf.At(...)."
            )
        on_boundary = Facets(mesh, "", "boundary", tags.WHOLE_BOUNDARY).nodes(space)
        isolated = holds[: len(on_boundary)] & on_boundary & ~self.nodes(space)
        if anywhere(mesh.comm, isolated):
            warnings.warn(
                f"Some points of the boundary pass {self.name}, but no facet beside them does, so "
                f"the condition does not hold there. {ON_CHORDS}",
                stacklevel=2,
            )

    def ends_in_a_facet(self) -> bool:
        """Whether these facets differ from the part of the boundary that passes the test."""
        return fd.assemble(abs(self.flag - self.indicator) * fd.ds(self.mesh, degree=30)) > 0


class Vertex(Subdomain):
    """The vertex nearest to a point. Ties are broken by lexicographic order of the coordinates."""

    def __init__(self, mesh: fd.MeshGeometry, at: At) -> None:
        super().__init__(mesh, repr(at), "point")
        if len(at.point) != mesh.geometric_dimension:
            raise InputError(f"{at} needs {mesh.geometric_dimension} coordinates on this mesh.")
        corners = at_corners(fd.SpatialCoordinate(mesh), mesh)
        distances = np.linalg.norm(corners - at.point, axis=2)
        least = min(mesh.comm.allgather(distances.min(initial=np.inf)))
        cells, vertices = np.nonzero(distances <= least * (1 + 1e-9))
        sizes = np.linalg.norm(np.ptp(corners[cells], axis=1), axis=1)
        if not anywhere(mesh.comm, least <= sizes):
            raise InputError(f"{at} lies outside the mesh: the nearest vertex is {least:.3g} away.")
        mine = [
            (corners[c, i].tolist(), mesh.comm.rank, c, i)
            for c, i in zip(cells, vertices, strict=True)
        ]
        _, self.rank, self.cell, self.corner = min(itertools.chain(*mesh.comm.allgather(mine)))

    def _nodes(self, space: fd.FunctionSpace) -> Any:
        if self.rank != space.comm.rank:
            return []
        basis = reference.tabulated(space.ufl_element(), reference.corners(self.mesh.ufl_cell()))[0]
        return space.cell_node_map().values[self.cell, basis[self.corner].argmax()]


def subdomains_of(mesh: fd.MeshGeometry, key: Any) -> list[Subdomain]:
    """The subdomains that a key of the `boundary` dict denotes."""
    if isinstance(key, tuple):
        if any(isinstance(part, float) and not part.is_integer() for part in key):
            raise InputError(f"{key!r} is no tuple of tags. For a point, write nf.At{key!r}.")
        subdomains = (subdomain for part in key for subdomain in subdomains_of(mesh, part))
        return list({(p.kind, p if p.tag is None else p.tag): p for p in subdomains}.values())
    if isinstance(key, At):
        return [Vertex(mesh, key)]
    if isinstance(key, Condition):
        return [Selected(mesh, key)]
    if inspect.isroutine(key):
        raise InputError("A key of `boundary` is a function. Give the test itself: x[0] < 1e-9.")
    if isinstance(key, bool):
        raise InputError(
            f"A key of `boundary` is {key}, as `x[0] == 0` would be. Write abs(x[0]) < 1e-9, and "
            "join tests with fd.And or fd.Or."
        )
    kind = tags.kind_of(mesh, key)
    if kind == "region" and isinstance(key, numbers.Integral):
        message = f"The mesh has no boundary {key}, so the condition holds on its region {key}."
        warnings.warn(message, stacklevel=2)
    cls = Facets if kind == "boundary" else Subdomain
    return [cls(mesh, repr(key), kind, tag) for tag in tags.resolve(mesh, kind, key)]
