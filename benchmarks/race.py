"""The parts in which we race NGSolve: on one mesh, and to one accuracy. Meshes are not timed."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import firedrake_netform as nf
from firedrake_netform.workflow.run import Run, Settings

from .report import ERRORS
from .timing import Row, median

SAME_ENERGY = 1e-9
#: By degree, the cells along a side.
OUR_MESHES = {
    1: (8, 32, 128, 256),
    2: (4, 16, 64, 128),
    3: (4, 8, 16, 24, 64),
    4: (2, 6, 11, 24, 34),
    6: (2, 5, 10, 13),
    8: (1, 2, 3, 5, 7, 8),
}
PEER_MESHES = {
    3: (8, 16, 24),
    4: (6, 11, 24, 34),
    6: (2, 5, 10, 13),
    8: (1, 3, 5, 8),
    10: (1, 2, 4, 6),
    12: (2, 5),
}
#: The peer stops at the first of these that costs it under 5% of its accuracy.
PEER_TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)


def _peer() -> Any:
    try:
        from . import peer
    except ModuleNotFoundError:
        raise nf.InputError("This part needs NGSolve: pip install -e '.[benchmark]'") from None
    return peer


def _ours(problem: Any, degree: int) -> Row:
    """`nf.solve` on a new mesh, with the errors measured after the clock has stopped."""
    mesh = problem.mesh(0)
    start = time.perf_counter()
    with Run(problem, mesh, Settings(0, "steady", degree=degree)) as run:
        run.solver.finish(problem.name)
        run.result(with_errors=False)
        seconds, summary = time.perf_counter() - start, run.result().summary
    keys = ("case", "cells", "degree", "preset", "linear_solves", "krylov_iterations", "error_lp")
    row = {key: summary[key] for key in keys if key in summary} | {"method": "netform"}
    return row | {
        "p": problem.p,
        "outcome": "ok",
        "seconds": seconds,
        "energy": summary["p_energy"],
    }


def _theirs(newton: Any, name: str, *tolerance: float) -> Row:
    start = time.perf_counter()
    newton.solve(*tolerance)
    row = {"seconds": time.perf_counter() - start + newton.set_up_seconds, "outcome": "ok"}
    row |= {"case": name, "p": newton.case.p, "cells": newton.mesh.ne, "degree": newton.degree}
    row |= {"method": "NGSolve", "linear_solves": newton.solves, "energy": newton.energy()}
    return row | ({} if newton.case.exact is None else {"error_lp": newton.error()})


def same_mesh(quick: bool) -> Iterator[Row]:
    """Torsion on 256 x 256 squares cut into triangles."""
    peer, problem = _peer(), nf.Torsion(n=8 if quick else 256, cell="triangle")
    nf.solve(problem.replace(n=4), options="multigrid")
    newton = peer.Newton(peer.torsion(2), peer.unit_square(problem.n, "triangle"), 1, not quick)
    for p in (3.0, 5.0, 20.0, 100.0):
        yield (ours := median(partial(_ours, problem.replace(p=p), 1)))
        newton.case = peer.torsion(p)
        theirs = median(partial(_theirs, newton, "Torsion"))
        agrees = abs(theirs["energy"] / ours["energy"] - 1) < SAME_ENERGY
        yield theirs | ({} if agrees else {"outcome": "another energy"})


def accuracy(quick: bool) -> Iterator[Row]:
    """TC2 at many degrees and on many meshes."""
    peer, rows = _peer(), []
    for degree, sizes in ({2: (2, 4)} if quick else OUR_MESHES).items():
        for options in ("cholesky", "multigrid"):
            nf.solve(nf.TC2(n=2), options=options, degree=degree)
        yield from (median(partial(_ours, nf.TC2(n=n), degree)) for n in sizes)

    def hastiest(degree: int, n: int, to_machine_code: bool) -> Row:
        newton = peer.Newton(peer.tc2(), peer.unit_square(n, "quad"), degree, to_machine_code)
        least = _theirs(newton, "TC2")["error_lp"]
        runs = (partial(_theirs, newton, "TC2", tolerance) for tolerance in PEER_TOLERANCES)
        return median(next(run for run in runs if run()["error_lp"] < 1.05 * least))

    for degree, sizes in ({3: (2, 4)} if quick else PEER_MESHES).items():
        rows += [hastiest(degree, n, False) for n in sizes]
    # Compiling takes seconds, so only the best for each error gets that.
    for error in ERRORS:
        if good := [row for row in rows if row["error_lp"] <= error]:
            best = min(good, key=lambda row: row["seconds"])
            compiled = hastiest(best["degree"], round(best["cells"] ** 0.5), True)
            best["seconds"] = min(best["seconds"], compiled["seconds"])
    yield from rows
