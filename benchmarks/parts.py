"""The parts of the benchmark. Each yields its rows."""

from __future__ import annotations

import itertools
import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import firedrake as fd

import firedrake_netform as nf
from firedrake_netform.paper import vein_study
from firedrake_netform.solvers.transient.flow import TOLERANCE

from . import costs, ex30, first_solve, measure
from . import release as beside_release
from .bounds import bounds
from .expert import expert
from .graph_flow import graph_flow, planar, regular
from .laws import law_solves, laws
from .preconditioners import preconditioners
from .race import accuracy, same_mesh
from .storage import storage
from .timing import Row, median

#: A baseline is stopped at this multiple of our time, by when its target ratio is decided.
PATIENCE = {"Newton": 4, "Newton, continued": 4, "Kacanov": 4, "plain flow": 11}
NETWORK_TOLERANCE = 1e-3
#: MPI's variables from this process would confuse the one that it starts.
LAUNCH_ENVIRONMENT = {
    **{key: value for key, value in os.environ.items() if not key.startswith(("OMPI_", "PMIX_"))},
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def _ready_mesh(problem: Any) -> fd.MeshGeometry:
    mesh = problem.mesh(0)
    for family, degree in (("DG", 0), ("CG", 1)):
        fd.assemble(fd.TestFunction(fd.FunctionSpace(mesh, family, degree)) * fd.dx)
    return mesh


def _side_by_side(problem: Any, mesh: Any, presets: list[str], slack: float) -> Iterator[Row]:
    """Each baseline is shown with the first preset, or a later one if that does better."""
    methods = [method for method in PATIENCE if problem.p > 2 or method != "plain flow"]
    tiny = problem.replace(n=4)
    for method in ("steady", *methods):
        measure.to_energy(tiny, tiny.mesh(0), method, "multigrid", 0.0, limit=0.0)
    measure.to_default_stop(tiny, tiny.mesh(0))
    yield (reference := median(partial(measure.to_default_stop, problem, mesh)))

    def timed(method: str, preset: str = "auto", limit: float = math.inf) -> Row:
        least = reference["energy"]
        return median(partial(measure.to_energy, problem, mesh, method, preset, least, limit))

    yield (ours := timed("steady"))
    if problem.n % 4 == 0:
        yield median(partial(measure.to_default_stop, problem, mesh, method="coarse start"))
        yield timed("coarse start")
    for method in methods:
        limit = max(PATIENCE[method] * ours["seconds"], slack)
        rows = [timed(method, presets[0], limit)]
        if method != "plain flow":
            others = presets[1:] or (["cholesky"] if rows[0]["outcome"] == "failed" else [])
            limit = min(limit, rows[0]["seconds"]) if rows[0]["outcome"] == "ok" else limit
            rows += [timed(method, preset, limit) for preset in others]
        yield min(
            rows,
            key=lambda row: (("ok", "stopped", "failed").index(row["outcome"]), row["seconds"]),
        )


def small(quick: bool) -> Iterator[Row]:
    """TC2 and TC4 at 128 x 128, and TC6 at 10,092 cells."""
    cases = [nf.TC2(n=8 if quick else 128), nf.TC4(n=8 if quick else 128)]
    exponents = (1.2, 20) if quick else (1.1, 1.2, 1.5, 3, 5, 10, 20, 50, 100, 1000)
    cases += [nf.TC6(p=p, n=6 if quick else 58) for p in exponents]
    for problem in cases[1:] if quick else cases:
        yield from _side_by_side(
            problem, _ready_mesh(problem), ["multigrid", "cholesky"], 3 * (not quick)
        )


def large(quick: bool) -> Iterator[Row]:
    """TC6 at 161,472 cells."""
    problem = nf.TC6(n=12 if quick else 232)
    mesh = _ready_mesh(problem)
    for p in (20,) if quick else (5, 20, 100, 1000):
        yield from _side_by_side(problem.replace(p=p), mesh, ["multigrid"], 0)


def factors(quick: bool) -> Iterator[Row]:
    """The preset `cholesky` with each of its two factorisations."""
    meshes = [fd.UnitSquareMesh(n, n, quadrilateral=True) for n in ((4,) if quick else (50, 256))]
    meshes += [fd.UnitCubeMesh(n, n, n) for n in ((2,) if quick else (9, 20))]
    for mesh in meshes:
        for name in ("cholmod", "mumps"):
            options = f"cholesky -fieldsplit_u_pc_factor_mat_solver_type {name}"
            labels = {"case": f"Torsion, {mesh.topological_dimension}D", "preset": name}
            yield median(partial(measure.to_default_stop, nf.Torsion(), mesh, options)) | labels


def _warm_network(problem: Any) -> None:
    tiny = problem.replace(n=4, t_end=0.5)
    for plain in (False, True):
        measure.network(tiny, tiny.mesh(0), plain, NETWORK_TOLERANCE)


def networks(quick: bool) -> Iterator[Row]:
    """Both networks to t = 200 at 128 x 128."""
    for case in (nf.Network, nf.BranchingNetwork):
        problem = case(n=8, t_end=20) if quick else case()
        _warm_network(problem)
        mesh = _ready_mesh(problem)
        yield (ours := median(partial(measure.network, problem, mesh, False, NETWORK_TOLERANCE)))
        yield measure.network(problem, mesh, True, NETWORK_TOLERANCE, max(4 * ours["seconds"], 120))


def diffusion(quick: bool) -> Iterator[Row]:
    """The case of `make veins` to t = 40, by when veins have formed, with diffusion and without."""
    for cell, strength in itertools.product(("quad", "triangle"), (0.0, vein_study.DIFFUSION)):
        problem = nf.Network(n=8 if quick else 128, cell=cell, diffusion=strength)
        problem = problem.replace(**vein_study.CASE | {"t_end": 2 if quick else 40})
        tiny = problem.replace(n=4, t_end=0.5)
        measure.network(tiny, tiny.mesh(0), False, NETWORK_TOLERANCE)
        row = median(
            partial(measure.network, problem, _ready_mesh(problem), False, NETWORK_TOLERANCE)
        )
        yield row | {"case": f"Network, {cell}", "diffusion": strength}


class OwnLeaf(nf.RuleProblem, nf.Leaf):
    def rule(self, x: Any) -> nf.Cost:
        return nf.Cost(lambda c: self.nu / self.gamma * (c**2 + self.eps) ** (self.gamma / 2))


def rules(quick: bool) -> Iterator[Row]:
    """`Leaf` under the built-in cost, and under the same as a user's formula."""
    settings: dict[str, Any] = {"n": 20, "t_end": 1} if quick else {}
    mesh = _ready_mesh(nf.Leaf(**settings))
    for kind, method in ((nf.Leaf, "built in"), (OwnLeaf, "nf.Cost")):
        measure.network(kind(t_end=0.01), mesh, False, TOLERANCE)
        row = median(partial(measure.network, kind(**settings), mesh, False, TOLERANCE))
        yield row | {"case": "Leaf", "method": method}


def workers(quick: bool) -> Iterator[Row]:
    """A sweep of about a minute, in this process and on two workers that have yet to start."""
    problem = nf.Network(n=8, t_end=1) if quick else nf.Network(n=240, t_end=70)
    values: dict[str, Any] = {"gamma": [0.5, 0.6, 0.7, 0.8], "nu": [0.03, 0.05, 0.07, 0.1]}
    _warm_network(problem)
    for count in (1, 2):
        start = time.perf_counter()
        table = nf.sweep(
            problem, **values, tolerance=NETWORK_TOLERANCE, workers=count, progress=False
        )
        yield {
            "case": f"{len(table)} runs of Network",
            "cells": table["cells"][0],
            "method": f"workers={count}",
            "outcome": "ok" if table["converged"].all() else "failed",
            "seconds": time.perf_counter() - start,
            "linear_solves": table["linear_solves"].sum(),
        }


def tensor(quick: bool) -> Iterator[Row]:
    """`TensorNetwork` at 128 x 128, beside PETSc's ex30."""
    return ex30.race(quick, LAUNCH_ENVIRONMENT)


def time_steps(quick: bool) -> Iterator[Row]:
    return beside_release.time_steps(quick, LAUNCH_ENVIRONMENT)


def release(quick: bool) -> Iterator[Row]:
    return beside_release.release(quick, LAUNCH_ENVIRONMENT)


def growth(quick: bool) -> Iterator[Row]:
    return costs.rows(quick, LAUNCH_ENVIRONMENT)


def first_steps(n: int, plain: bool) -> Row:
    problem = nf.Network(n=n, t_end=5)
    _warm_network(problem)
    return measure.network(problem, _ready_mesh(problem), plain, TOLERANCE)


def _launch_first_steps(n: int, plain: bool, ranks: int) -> Row:
    code = (
        "import json, firedrake as fd; from benchmarks.parts import first_steps; "
        f"fd.PETSc.Sys.Print(json.dumps(first_steps({n}, {plain})))"
    )
    command = ["mpiexec", "--oversubscribe", "-n", str(ranks), sys.executable, "-c", code]
    output = subprocess.check_output(command, env=LAUNCH_ENVIRONMENT, text=True)
    return json.loads(output.splitlines()[-1])


def scaling(quick: bool) -> Iterator[Row]:
    """`Network` to t = 5 on growing meshes, each in a process of its own."""
    sizes = (8, 16) if quick else (128, 256, 512, 1024)
    runs = [(n, False, 1) for n in sizes] + [(n, True, 1) for n in sizes[1:3]]
    for n, plain, ranks in [*runs, (sizes[-2], False, 2)]:
        yield median(partial(_launch_first_steps, n, plain, ranks))


def graph(quick: bool) -> Iterator[Row]:
    """The steady states of large planar graphs, and of a graph without geometry."""
    cases = [("planar", planar, 33_400, gamma) for gamma in (0.5, 0.75, 1.1, 2)]
    cases += [("planar", planar, 333_400, 1.5), ("random", regular, 20_000, 2)]
    for kind, tables, count, gamma in cases:
        nodes, edges = tables(100 if quick else count)
        measure.reset_peak_memory()
        start, outcome = time.perf_counter(), "ok"
        try:
            summary = nf.solve_graph(nodes, edges, gamma=gamma, progress=False).summary
        except nf.ConvergenceError as error:
            summary, outcome = error.result.summary, "failed"
        yield {
            "case": f"a {kind} graph, gamma = {gamma}",
            "cells": len(edges),
            "method": "steady",
            "outcome": outcome,
            "seconds": time.perf_counter() - start,
            "peak_mb": measure.peak_megabytes(),
        } | {key: summary[key] for key in ("linear_solves", "energy")}


def first(quick: bool) -> Iterator[Row]:
    """A new process, with an empty cache of kernels and with a filled one."""
    cases = [("Torsion", 1), ("TC2", 1), ("TC2", 3)]
    return first_solve.rows(cases[:1] if quick else cases, LAUNCH_ENVIRONMENT)


PARTS: dict[str, Callable[[bool], Iterator[Row]]] = {
    part.__name__: part
    for part in (
        expert,
        same_mesh,
        accuracy,
        laws,
        law_solves,
        storage,
        bounds,
        preconditioners,
        first,
        small,
        large,
        factors,
        release,
        growth,
        time_steps,
        networks,
        diffusion,
        rules,
        workers,
        tensor,
        scaling,
        graph,
        graph_flow,
    )
}
