"""Our multigrid beside GAMG and BoomerAMG, on the very same linear systems."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any

import firedrake as fd

from firedrake_netform.fem.medium import MeshMedium
from firedrake_netform.solvers.protocols import StepFailure
from firedrake_netform.solvers.stationary.steady import minimise

from .expert import torsion
from .laws import DUCTS, Case, ball
from .timing import Row

BOOMER = "gamg -fieldsplit_u_pc_type hypre -fieldsplit_u_pc_hypre_boomeramg_strong_threshold 0.5"
OPTIONS = {
    "multigrid": "multigrid",
    "GAMG": "gamg",
    "BoomerAMG": BOOMER,
    "BoomerAMG, HMIS": f"{BOOMER} -fieldsplit_u_pc_hypre_boomeramg_coarsen_type HMIS "
    "-fieldsplit_u_pc_hypre_boomeramg_interp_type ext+i -fieldsplit_u_pc_hypre_boomeramg_P_max 4",
}


def _on_the_same_systems(case: Case, mesh: Any, degree: int = 1) -> list[Row]:
    """Each solves every system of one cold solve, with its assembly and its set-ups."""
    with ExitStack() as stack:
        leader, *media = (
            stack.enter_context(closing(MeshMedium(case, mesh, options, degree=degree)))
            for options in ("multigrid", *OPTIONS.values())
        )
        rows: list[Row] = [{"preset": name, "seconds": 0.0, "outcome": "ok"} for name in OPTIONS]

        def response(*system: Any) -> Any:
            for medium, row in zip(media, rows, strict=True):
                start = time.perf_counter()
                try:
                    medium.response(*system)
                except StepFailure:
                    row["outcome"] = "failed"
                row["seconds"] += time.perf_counter() - start
            return MeshMedium.response(leader, *system)

        vars(leader)["response"] = response
        minimise(leader, leader.data)
        for medium, row in zip(media, rows, strict=True):
            row |= dict(zip(("linear_solves", "krylov_iterations"), medium.counts(), strict=True))
    labels = {"case": f"{case.name}, {mesh.ufl_cell().cellname}", "cells": mesh.num_cells()}
    return [labels | {"degree": degree} | row for row in rows]


def preconditioners(quick: bool) -> Iterator[Row]:
    n = 8 if quick else 256
    square, cube = fd.UnitSquareMesh(n, n), fd.UnitCubeMesh(*[n // 8 + 1] * 3)
    _on_the_same_systems(torsion(3), fd.UnitSquareMesh(8, 8))
    for case in (torsion(3),) if quick else (torsion(3), torsion(20), ball(2), DUCTS[1]):
        yield from _on_the_same_systems(case, square)
    yield from _on_the_same_systems(torsion(3), fd.UnitSquareMesh(n, n, quadrilateral=True))
    yield from _on_the_same_systems(torsion(3), cube)
