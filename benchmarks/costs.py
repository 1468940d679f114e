"""Where a steady solve spends its time, and how that depends on the mesh and the ranks."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc

import firedrake_netform as nf
from firedrake_netform.fem.linalg.condensation import Condensation

from . import measure
from .timing import Row

KEYS = ("case", "cells", "degree", "preset", "linear_solves", "krylov_iterations")
#: For each dimension, the cells along a side that give 100,000 and a million simplices.
SIDES = {2: (224, 708), 3: (26, 56)}


def _shares(problem: Any, mesh: Any, degree: int) -> Row:
    """Solve with PETSc's log on. The Krylov share includes the preconditioner's cycles."""
    PETSc.Log.begin()
    event, iterate, spent = PETSc.Log.Event("PCSetUp"), Condensation._iterate, [0.0, 0.0]

    def timed(*arguments: Any, **keywords: Any) -> bool:
        before = time.perf_counter(), event.getPerfInfo()["time"]
        converged = iterate(*arguments, **keywords)
        spent[0] += time.perf_counter() - before[0]
        spent[1] += event.getPerfInfo()["time"] - before[1]
        return converged

    Condensation._iterate = timed  # type: ignore[method-assign]
    seconds = _timed(problem, mesh, degree)["seconds"]
    return {"krylov_share": (spent[0] - spent[1]) / seconds, "set_up_share": spent[1] / seconds}


def _timed(problem: Any, mesh: Any, degree: int) -> Row:
    fd.COMM_WORLD.barrier()
    start = time.perf_counter()
    summary = nf.solve(problem, mesh=mesh, degree=degree, progress=False).summary
    row = {"seconds": time.perf_counter() - start, "outcome": "ok", "p": problem.p}
    return row | {key: summary[key] for key in KEYS}


def run(name: str, parameters: dict, degree: int = 1, sides: Any = (), apart: bool = False) -> Row:
    """`sides` gives a box of simplices. If the ranks work `apart`, each has a box of its own."""
    problem, comm = getattr(nf, name)(**parameters), fd.COMM_SELF if apart else fd.COMM_WORLD
    before = measure.peak_megabytes()
    box = fd.UnitSquareMesh if len(sides) == 2 else fd.UnitCubeMesh
    mesh = box(*sides, comm=comm) if sides else problem.mesh(0)
    _timed(problem, mesh, degree)  # compiles the kernels
    megabytes = fd.COMM_WORLD.allreduce(measure.peak_megabytes() - before)
    row = sorted((_timed(problem, mesh, degree) for _ in range(3)), key=lambda r: r["seconds"])[1]
    row |= {"ranks": fd.COMM_WORLD.size, "method": "apart" if apart else "steady"}
    return row | {"peak_mb": megabytes} | _shares(problem, mesh, degree)


def rows(quick: bool, environment: dict[str, str]) -> Iterator[Row]:
    def launched(*arguments: Any, ranks: int = 1) -> Row:
        code = (
            "import json, firedrake as fd; from benchmarks.costs import run; "
            f"fd.PETSc.Sys.Print(json.dumps(run(*{arguments!r})))"
        )
        command = ["mpiexec", "--oversubscribe", "-n", str(ranks), sys.executable, "-c", code]
        return json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])

    if not quick:
        for p in (3, 20, 100):
            yield launched("Torsion", {"n": 256, "cell": "triangle", "p": p})
        yield from (launched("TC2", {"n": n}, degree) for n, degree in ((5, 6), (8, 8)))
        yield launched("TC6", {"n": 232, "p": 1000})
    for dimension, (small, large) in ({2: (4, 12)} if quick else SIDES).items():
        half = round(large / 2 ** (1 / dimension))
        for n, ranks, apart in ((small, 1, 0), (large, 1, 0), (large, 2, 0), (half, 2, 1)):
            row = launched("Torsion", {"p": 20}, 1, (n,) * dimension, apart, ranks=ranks)
            yield row | {"case": f"Torsion, {dimension}D"}
