"""Tests of whether a network's veins are resolved, or are artefacts of the mesh."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np

from ...mesh.build import cell_count
from ...mesh.reference import is_nodal
from ...model.laws import TINY, Array
from ...model.problem import diffusion_of
from ..assembly import halo
from ..data.values import function
from ..forms import between_cells
from ..medium import MeshMedium

#: Local averaging reduces c below this fraction in a vein that is less than two cells wide.
THIN = 0.75
#: c has an isolated peak, as in a checkerboard, where it exceeds all its neighbours by this factor.
PEAK = 1.3
#: A run is unresolved if thin veins or peaks hold more than these fractions of the integral of c.
LARGEST_THIN_SHARE, LARGEST_PEAK_SHARE = 0.05, 0.03
#: By dimension, a mesh with fewer cells along each side has no room for wider veins.
ROOMY = {1: 0, 2: 32, 3: 64}
#: Veins are looked for on one rank, so a mesh with more cells is taken to have some.
MOST_SEARCHED = 500_000


def judge(medium: MeshMedium, c: Array, has_veins: Callable[[fd.Function], bool]) -> dict[str, Any]:
    """The summary entries on resolution, with a warning if it is poor. `c` is the magnitude."""
    whole = medium.integral(c) + TINY
    thin = medium.integral(c * (_averaged(medium, c) < THIN * c)) / whole
    peaks = medium.integral(c * _are_peaks(medium, c)) / whole
    faults = ["the veins are under two cells wide"] * (thin > LARGEST_THIN_SHARE)
    faults += ["c forms a checkerboard or rows of beads"] * (peaks > LARGEST_PEAK_SHARE)
    entries = {"resolved": not faults, "thin_share": thin, "checkerboard_share": peaks}
    dimension, cells = medium.mesh.topological_dimension, cell_count(medium.mesh)
    strength, refine = diffusion_of(medium.problem), "Refine the mesh (--level)"
    is_searched = dimension > 1 and cells <= MOST_SEARCHED and np.isfinite(whole)
    if is_searched and not has_veins(function(medium.cells, c)):
        remedy = refine + ", and lower diffusion with the size of its cells" * bool(strength)
        warning = (
            f"c has no veins: it is smooth, or a blob. {remedy}. Veins may also need more time."
        )
        return entries | {"resolved": False, "warning": warning}
    if not faults:
        return entries
    cubes = cells / (math.factorial(dimension) if medium.mesh.ufl_cell().is_simplex else 1)
    if cubes < ROOMY[dimension] ** dimension:
        remedy = refine + ", and then give veins a width with `diffusion`" * (not strength)
    elif strength:
        remedy = (
            f"{refine}, or widen the veins (--set diffusion={2 * strength:g}), which leaves fewer"
        )
    else:
        remedy = (
            f"Give veins a width of their own (--set diffusion={_sufficient_diffusion(medium):.1g})"
        )
        remedy += ", with eps above 0" * (not getattr(medium.law, "eps", 1))
    return entries | {
        "warning": f"The mesh decides this network: {' and '.join(faults)}. {remedy}."
    }


def _sufficient_diffusion(medium: MeshMedium) -> float:
    """A D that damps the finest mesh mode faster than the concavity of the cost amplifies it."""
    law: Any = medium.law
    size = medium.mean(medium.volumes ** (1 / medium.mesh.topological_dimension))
    return size * np.sqrt(law.concavity) / 2


def _averaged(medium: MeshMedium, c: Array) -> Array:
    """Smooth c by lumped projections from cells to nodes and back, or the reverse if nodal."""
    other = fd.FunctionSpace(medium.mesh, "DG", 0) if is_nodal(medium.cells) else medium.nodes
    field = function(medium.cells, c)
    for space in (other, medium.cells):
        sums, weights = (
            fd.assemble(part * fd.TestFunction(space) * medium.dx).dat.data_ro
            for part in (field, 1)
        )
        field = function(space, sums / weights)
    return field.dat.data_ro


def _are_peaks(medium: MeshMedium, c: Array) -> Array:
    field = function(medium.cells, c)
    if is_nodal(medium.cells):
        corners = medium.cells.cell_node_map().values
        values = field.dat.data_ro_with_halos[corners]
        comparable = np.zeros(medium.cells.node_count)
        np.add.at(
            comparable, corners, (PEAK * values[:, None] >= values[:, :, None]).sum(axis=2) - 1
        )
        return halo.Halo(medium.cells).combined(np.add, comparable) == 0
    b = fd.TestFunction(medium.cells)
    comparable = sum(
        fd.conditional(PEAK * field(other) >= field(own), 1.0, 0.0) * b(own)
        for own, other in ("+-", "-+")
    )
    is_peak = fd.assemble(comparable * between_cells(medium.mesh)).dat.data_ro == 0
    return is_peak & (medium.cells.dim() > 1)
