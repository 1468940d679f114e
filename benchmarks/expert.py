"""The script of an expert: Newton's method for u, with grid sequencing in a `MeshHierarchy`."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np

import firedrake_netform as nf

from .laws import DUCTS, Case, ball, solved_by_us
from .timing import Row, median

LINEAR_SOLVERS: dict[str, dict[str, Any]] = {
    "BoomerAMG": {
        "ksp_type": "cg",
        "ksp_rtol": 1e-3,
        "pc_type": "hypre",
        "pc_hypre_boomeramg_strong_threshold": 0.5,
    },
    "CHOLMOD": {
        "ksp_type": "preonly",
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "cholmod",
    },
    "geometric multigrid": {"ksp_type": "cg", "ksp_rtol": 1e-3, "ksp_max_it": 200, "pc_type": "mg"},
}
#: The residual at which Newton's method stops on the coarser meshes, and on the finest.
TOLERANCES = 1e-6, 1e-9
#: A peer counts if its u is so near ours, relative to the range of u.
AGREEMENT = 1e-4


def torsion(p: float) -> Case:
    return Case(f"Torsion, p = {p:g}", nf.laws.Power(p), lambda x: 1.0)


def _stages(case: Case, level: int, finest: int) -> list[tuple[float, float]]:
    """The p and the regularisation of each solve on a level. The peer continues in both."""
    law: Any = case.law(None)
    if isinstance(law, nf.laws.Bingham):  # its error in u is about the last regularisation
        first = min(max(level - 1, 1), 5) if level < finest else 4
        return [(0.0, 10.0**-k) for k in range(first, 7)]
    if not isinstance(law, nf.laws.Power) or level:
        return [(getattr(law, "p", 0), 1e-10)]
    return [(p, 1e-10) for p in np.geomspace(2, law.p, 12 if law.p > 4 else 3)]


def sequenced(
    case: Case, meshes: Sequence[Any], linear: str, ours: fd.Function | None = None
) -> Row:
    u: Any = None
    start, outcome = time.perf_counter(), "ok"
    p, smoothing = fd.Constant(2.0), fd.Constant(0.0)
    for level, mesh in enumerate(meshes):
        space, x = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
        u, q = (
            fd.Function(space) if u is None else fd.prolong(u, fd.Function(space)),
            fd.TestFunction(space),
        )
        options = LINEAR_SOLVERS[linear if level > 2 else "CHOLMOD"] | {
            "snes_linesearch_type": "bt",
            "snes_atol": TOLERANCES[mesh is meshes[-1]],
            "snes_rtol": 0.0,
            "snes_stol": 1e-10,
            "snes_max_it": 100,
        }
        law, source, bounds = case.law(x), case.source(x), None
        law = nf.laws.Power(p) if isinstance(law, nf.laws.Power) else law
        mu = law.mu(fd.sqrt(fd.dot(fd.grad(u), fd.grad(u)) + smoothing**2))
        if isinstance(source, nf.Obstacle):
            bounds = [fd.Function(space).interpolate(b) for b in (source.lower, fd.Constant(1e20))]
            options |= {"snes_type": "vinewtonrsls", "snes_linesearch_type": "basic"}
            mu, source = 1.0, fd.Constant(0.0)
        form = (mu * fd.dot(fd.grad(u), fd.grad(q)) - source * q) * fd.dx(degree=1)
        rim = fd.DirichletBC(space, case.boundary(x)["on_boundary"].value, "on_boundary")
        problem = fd.NonlinearVariationalProblem(form, u, rim)
        solver, steps = fd.NonlinearVariationalSolver(problem, solver_parameters=options), 0
        for stage in _stages(case, level, len(meshes) - 1):
            p.assign(stage[0]), smoothing.assign(stage[1])
            try:
                solver.solve(bounds=bounds)
            except (fd.ConvergenceError, fd.PETSc.Error):
                outcome = "failed"
            steps += solver.snes.getIterationNumber()
        if outcome == "failed":
            break
    row = {"method": "expert's script", "preset": linear, "linear_solves": steps}
    row["seconds"] = time.perf_counter() - start
    if ours is not None and outcome == "ok":
        found, reference = (each.dat.data_ro for each in (u, ours))
        row["error_largest"] = error = np.abs(found - reference).max() / np.ptp(reference)
        outcome = "ok" if error < AGREEMENT else "inaccurate"
    return row | {"outcome": outcome}


def expert(quick: bool) -> Iterator[Row]:
    """At 512 x 512. Both get the same hierarchy, whose making is not timed."""
    meshes, tiny = (
        fd.MeshHierarchy(fd.UnitSquareMesh(4, 4), n) for n in (3 if quick else 7, 5 - 2 * quick)
    )
    cases = [torsion(1.5), torsion(3), DUCTS[0], ball(2), torsion(20), DUCTS[1]]
    for case in cases[1:4] if quick else cases:
        found: dict[str, Any] = {}
        solved_by_us(case, tiny[-1])
        yield (ours := median(partial(solved_by_us, case, meshes[-1], found)))
        # Firedrake's geometric multigrid fails on the last three.
        for linear in list(LINEAR_SOLVERS)[: 3 if case in cases[:3] else 2]:
            sequenced(case, list(tiny)[:4], linear)
            row = median(partial(sequenced, case, list(meshes), linear, found["u"]))
            yield {"case": case.name, "cells": ours["cells"]} | row
