"""Refinement of a mesh as it is now. Firedrake alone would refine it as it was first built."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.mesh import coordinates_from_topology
from firedrake.mg.utils import get_level

from ..errors import InputError
from ..parallel import anywhere
from .build import GRIDS, has_linear_coordinates


def refined(mesh: fd.MeshGeometry, level: int) -> fd.MeshGeometry:
    """The mesh with every edge halved `level` times. Firedrake's spheres stay spheres."""
    if not level:
        return mesh
    if not _is_moved(mesh):
        return fd.MeshHierarchy(mesh, level)[-1]
    if not _is_comparable(mesh):
        raise InputError(
            "This mesh has curved cells, or coordinates of another kind than it was built with, "
            "and refining it would undo that. Define `mesh(self, level)` to build each level."
        )
    with _present_coordinates_in_plex(mesh):
        return fd.MeshHierarchy(mesh, level)[-1]


def parent(mesh: fd.MeshGeometry) -> fd.MeshGeometry | None:
    """The mesh of which this is a refinement in a hierarchy, unless one has been moved away."""
    hierarchy, level = get_level(mesh)
    if not level or level % 1 or not hierarchy.nested:
        return None
    coarse, parents = hierarchy[int(level) - 1], hierarchy.fine_to_coarse_cells[level][:, 0]
    own, others = (each.coordinates for each in (mesh, coarse))
    if own.ufl_shape != others.ufl_shape:
        return None
    corners = others.dat.data_ro_with_halos[others.cell_node_map().values_with_halo.T]
    first = own.dat.data_ro_with_halos[own.cell_node_map().values[:, 0]]
    parents = parents[: len(first)]
    distances = np.abs(first - corners[0].take(parents, axis=0))
    widths = np.abs(corners - corners[0]).max(axis=0).take(parents, axis=0)
    # On a curved surface, a new vertex lies a little off its parent.
    return None if anywhere(mesh.comm, distances > widths + widths.max(initial=0) / 4) else coarse


def coarser(mesh: fd.MeshGeometry, levels: int, may_build: bool) -> fd.MeshGeometry | None:
    """A mesh up to `levels` lower in this mesh's hierarchy, or else a new and coarser grid."""
    hierarchy, level = get_level(mesh)
    if not (level or (may_build and mesh in GRIDS)) or _is_moved(mesh):
        return None
    if level:
        return hierarchy[max(int(level) - levels, 0)]
    grid, n, cell = GRIDS[mesh]
    return grid(-(-n // 2**levels), cell)


def require_same_domain(mesh: fd.MeshGeometry, finer: fd.MeshGeometry | None = None) -> None:
    """Refuse a mesh whose adaptive refinement, such as `finer`, has other coordinates."""
    if _is_moved(mesh):
        raise InputError(
            "This mesh's coordinates were changed after it was built, and adapting it would "
            "undo that. Build it with its final coordinates, or read it from a file."
        )


def _plex_coordinates(mesh: fd.MeshGeometry) -> np.ndarray:
    coordinates = coordinates_from_topology(mesh.topology, mesh.coordinates.ufl_element())
    return coordinates.dat.data_ro_with_halos


def _is_comparable(mesh: fd.MeshGeometry) -> bool:
    """Whether the coordinates have the degree, dimension and continuity of the original ones."""
    plex, space = mesh.topology_dm, mesh.coordinates.function_space()
    return (
        has_linear_coordinates(mesh)
        and mesh.geometric_dimension == plex.getCoordinateDim()
        and space.finat_element.is_dg() == plex.getCoordinatesLocalized()
    )


def _is_moved(mesh: fd.MeshGeometry) -> bool:
    if hasattr(mesh, "netgen_mesh"):  # Firedrake curves its refinements by the geometry
        return False
    if not _is_comparable(mesh):
        return True
    return anywhere(mesh.comm, _plex_coordinates(mesh) != mesh.coordinates.dat.data_ro_with_halos)


@contextmanager
def _present_coordinates_in_plex(mesh: fd.MeshGeometry) -> Iterator[None]:
    """Put the present coordinates into the DMPlex, and restore the original ones afterwards."""
    plex, present = mesh.topology_dm, mesh.coordinates.dat.data_ro_with_halos
    stored: Any = (
        plex.getCellCoordinatesLocal()
        if plex.getCoordinatesLocalized()
        else plex.getCoordinatesLocal()
    )
    original, radius = stored.array_r.copy(), vars(mesh).get("_radius")
    try:
        # Storing each entry's index and reading it back gives Firedrake's permutation.
        stored.array[:] = np.arange(len(original))
        stored.array[_plex_coordinates(mesh).astype(int).ravel()] = present.ravel()
        if radius and anywhere(mesh.comm, ~np.isclose(np.linalg.norm(present, axis=1) / radius, 1)):
            del mesh._radius  # or the new vertices would be put on the old sphere
        yield
    finally:
        stored.array[:] = original
        if radius:
            mesh._radius = radius
