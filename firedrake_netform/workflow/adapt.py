"""The adaptive loop: solve, estimate, mark and refine, with the marking of Doerfler (1996)."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np

from ..errors import InputError
from ..fem.analysis import estimator
from ..fem.data.values import function
from ..fem.medium import MeshMedium
from ..mesh.build import cell_count, is_periodic
from ..mesh.reference import degree_of
from ..mesh.refine import require_same_domain
from ..result import Result

#: The bulk parameter: the marked cells hold this fraction of the squared estimate.
BULK = 0.4
#: A marked triangle becomes four, and some neighbours are split to keep the mesh conforming.
NEW_CELLS_PER_MARK = 5
#: Refinement stops once the mesh has this fraction of the target number of cells.
CLOSE_ENOUGH = 0.9
COLUMNS = (
    "cells", "estimate", "p_energy", "error_lp", "error_w1p", "error_quasi", "linear_solves",
    "krylov_iterations", "seconds", "norms",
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
    marks = _marked(medium, shares, (target - cells) / NEW_CELLS_PER_MARK)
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
