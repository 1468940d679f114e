"""The adaptive loop: solve, estimate, mark and refine, with the marking of Doerfler (1996).

It ends at a number of cells, or once the guaranteed bound meets an accuracy.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import firedrake as fd
import numpy as np

from ..errors import InputError
from ..fem.analysis import estimator
from ..fem.bound.enclosure import enclose, require_room
from ..fem.data.values import function
from ..fem.medium import MeshMedium
from ..mesh.build import cell_count, is_periodic
from ..mesh.reference import degree_of
from ..mesh.refine import refined, require_same_domain
from ..result import Result
from ..solvers.iteration import Stalled

#: The bulk parameter: the marked cells hold this fraction of the squared estimate.
BULK = 0.4
#: A marked triangle becomes four, and some neighbours are split to keep the mesh conforming.
NEW_CELLS_PER_MARK = 5
#: Refinement stops once the mesh has this fraction of the target number of cells.
CLOSE_ENOUGH = 0.9
#: Rounding has ended the refinement if the bound has not halved on so many times the cells.
STAGNATION, ROUNDING = 16, 1e-14
COLUMNS = (
    "cells", "estimate", "p_energy", "error_lp", "error_w1p", "error_quasi", "linear_solves",
    "krylov_iterations", "seconds", "norms", "energy_lower", "energy_upper",
)  # fmt: skip


def require_adaptable(mesh: fd.MeshGeometry, target: int) -> None:
    shape, cells = mesh.ufl_cell().cellname, cell_count(mesh)
    if shape != "triangle":
        raise InputError(
            f"Adaptivity refines triangles only, and this mesh has {shape} cells. "
            "For a built-in problem, set cell=triangle."
        )
    if is_periodic(mesh):
        raise InputError("PETSc cannot adapt a periodic mesh. Refine it uniformly, with `level`.")
    if degree_of(mesh.coordinates.function_space()) > 1 and not hasattr(mesh, "netgen_mesh"):
        raise InputError(
            "Adapting would straighten this mesh's curved cells. Refine it with `level`, or use a "
            "mesh of first order."
        )
    require_same_domain(mesh)
    if CLOSE_ENOUGH * cells > target:
        raise InputError(
            f"The mesh already has {cells:,} cells, more than the {target:,} asked for. "
            "Start from a coarser one, or ask for more."
        )


def next_mesh(medium: MeshMedium, result: Result, target: int) -> fd.MeshGeometry | None:
    """Add the estimate to the result's summary, and refine unless the mesh is large enough."""
    shares = estimator.indicators(medium, result)
    result.summary["estimate"] = math.sqrt(medium.total(shares))
    cells = result.summary["cells"]
    if cells >= CLOSE_ENOUGH * target or result.summary["estimate"] == 0:
        return None
    return _adapted(medium, shares, target - cells)


def more_accurate_mesh(
    medium: MeshMedium, result: Result, accuracy: float, most_cells: int | None, rows: list[dict]
) -> fd.MeshGeometry | None:
    """Add the bound to the result's summary, and refine unless it is met. Raises `Stalled`.

    `rows` describe the earlier meshes.
    """
    bound, cells, dimension = (
        enclose(medium, result),
        result.summary["cells"],
        medium.mesh.topological_dimension,
    )
    shares = bound.by_cell.dat.data_ro
    estimate = math.sqrt(medium.total(shares))
    result.summary |= {
        "estimate": estimate,
        "energy_lower": bound.lower,
        "energy_upper": bound.upper,
    }
    if bound.relative <= accuracy:
        return None
    missed = f"On {cells:,} cells its bound is {bound.relative:.2g} of the dissipated power"
    if bound.relative > 1 / ROUNDING:
        raise Stalled("Nothing flows, so there is no power to which the bound could be relative")
    coarse = [row["estimate"] ** 2 for row in rows if STAGNATION * row["cells"] <= cells]
    if bound.relative < ROUNDING or estimate**2 > min(coarse, default=math.inf) / 2:
        raise Stalled(f"{missed}, and no longer falls. Rounding error or rough data set that limit")
    if most_cells and cells >= CLOSE_ENOUGH * most_cells:
        raise Stalled(f"{missed}, and `adapt` allows no more cells")
    try:
        require_room(medium, cells * (2 if _is_adaptable(medium.mesh) else 2**dimension))
    except InputError as error:
        raise Stalled(f"{missed}, and a finer one does not fit. {str(error).rstrip('.')}") from None
    if not _is_adaptable(medium.mesh):
        return refined(medium.mesh, 1)
    # At the best rate, so many cells would just meet the accuracy.
    needed = 1.05 * cells * (bound.relative / accuracy) ** (dimension / (2 * medium.degree))
    return _adapted(medium, shares, min(needed, most_cells or math.inf) - cells)


def _is_adaptable(mesh: fd.MeshGeometry) -> bool:
    with suppress(InputError):
        require_adaptable(mesh, cell_count(mesh))
        return True
    return False


def _adapted(medium: MeshMedium, shares: np.ndarray, new_cells: float) -> fd.MeshGeometry:
    marks = _marked(medium, shares, new_cells / NEW_CELLS_PER_MARK)
    return medium.mesh.refine_marked_elements(
        function(fd.FunctionSpace(medium.mesh, "DG", 0), marks)
    )


def refinement_row(result: Result) -> dict[str, Any]:
    return row_of(result.summary)


def row_of(summary: dict[str, Any]) -> dict[str, Any]:
    return {key: summary[key] for key in COLUMNS if key in summary}


def _marked(medium: MeshMedium, shares: np.ndarray, most: float) -> np.ndarray:
    """Mark the largest indicators. Bisection on a threshold avoids a parallel sort."""
    bulk, high = BULK * medium.total(shares), medium.largest(shares)
    low = 1e-30 * high
    for _ in range(30):
        middle = math.sqrt(low) * math.sqrt(high)
        above = shares >= middle
        enough = medium.total(shares[above]) >= bulk or medium.total(above) > most
        low, high = (middle, high) if enough else (low, middle)
    # The margin marks symmetric cells alike, although rounding makes their indicators differ.
    return shares >= low * (1 - 1e-6)
