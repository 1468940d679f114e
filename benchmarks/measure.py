"""One timed run of one method. Meshes and compiled kernels are ready before the clock starts."""

from __future__ import annotations

import ctypes
import gc
import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from firedrake_netform.fem.analysis.transfer import warm_start
from firedrake_netform.fem.implicit_step import BDF2_NEWTON_SHARE, BackwardEuler
from firedrake_netform.fem.medium import MeshMedium
from firedrake_netform.mesh.build import cell_count
from firedrake_netform.model.problem import Problem
from firedrake_netform.solvers.data import State
from firedrake_netform.solvers.iteration import Solver, Stalled
from firedrake_netform.solvers.protocols import StepFailure
from firedrake_netform.solvers.stationary.steady import Steady
from firedrake_netform.solvers.transient.flow import Flow
from firedrake_netform.solvers.transient.second_order import BDF2
from firedrake_netform.workflow.levels import Levels
from firedrake_netform.workflow.run import Settings
from firedrake_netform.workflow.start import coarse_start

from . import baselines
from .plain_flow import PlainStep
from .timing import Row

ENERGY_ERROR = 1e-8
#: Only the end of the plain flow matters for a p-Laplace problem, so it takes long steps.
PLAIN_TOLERANCE = 1e-2


def flow(medium: MeshMedium, plain: bool, tolerance: float) -> Flow:
    data = medium.initial_conductivity(), getattr(medium.problem, "t_end", math.inf), tolerance
    if plain:
        return Flow(medium, PlainStep(medium), *data)
    return BDF2(medium, BackwardEuler(medium, tolerance, BDF2_NEWTON_SHARE), *data)


def _energies(solver: Solver) -> Iterator[float]:
    while not solver.finished:
        solver.step()
        yield solver.history[-1]["p_energy"]


def _from_coarse(medium: MeshMedium) -> Iterator[float]:
    """As `nf.solve` does when this mesh is the problem's level 2. The coarse mesh is timed too."""
    problem: Any = medium.problem
    levels = Levels(problem.replace(n=problem.n // 4), None, 2)
    c = coarse_start(levels, Settings(2, "steady"), medium.mesh).c
    return _energies(Steady(medium, None if c is None else State(warm_start(c, medium))))


P_LAPLACE_METHODS: dict[str, Callable[[MeshMedium], Iterator[float]]] = {
    "steady": lambda medium: _energies(Steady(medium)),
    "coarse start": _from_coarse,
    "Newton": baselines.newton,
    "Newton, continued": lambda medium: baselines.newton(medium, continuation=True),
    "Kacanov": baselines.kacanov,
    "plain flow": lambda medium: _energies(flow(medium, True, PLAIN_TOLERANCE)),
}


def reset_peak_memory() -> None:
    gc.collect()
    fd.PETSc.garbage_cleanup()
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")


def peak_megabytes() -> int:
    """This process's peak resident size since the last reset, Python and the mesh included."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) // 1024


@contextmanager
def _timed(problem: Problem, mesh: Any, method: str, preset: str) -> Iterator[tuple[Any, Row]]:
    row: Row = {"case": problem.name, "p": getattr(problem, "p", None), "cells": cell_count(mesh)}
    row |= {"method": method, "ranks": mesh.comm.size, "outcome": "ok"}
    reset_peak_memory()
    row["start"] = time.perf_counter()
    with closing(MeshMedium(problem, mesh, preset)) as medium, np.errstate(all="ignore"):
        try:
            yield medium, row
        except (Stalled, StepFailure):
            row["outcome"] = "failed"
        row["seconds"] = time.perf_counter() - row.pop("start")
        plain, linear = method.startswith("plain"), medium.linear
        row["preset"] = "selfp" if plain else linear.preset
        row["linear_solves"] = medium.counts()[0]
        row["krylov_iterations"] = linear.outer_iterations if plain else linear.iterations
        row["peak_mb"] = mesh.comm.allreduce(peak_megabytes())


def _is_late(row: Row, limit: float) -> bool:
    if time.perf_counter() - row["start"] > limit:
        row["outcome"] = "stopped"
    return row["outcome"] == "stopped"


def to_default_stop(
    problem: Problem, mesh: Any, preset: str = "auto", method: str = "steady"
) -> Row:
    with _timed(problem, mesh, f"{method}, own stop", preset) as (medium, row):
        *_, row["energy"] = P_LAPLACE_METHODS[method](medium)
    return row


def to_energy(
    problem: Problem, mesh: Any, method: str, preset: str, least: float, limit: float
) -> Row:
    """Run until the p-energy is within `ENERGY_ERROR` of `least`, or for `limit` seconds."""
    with _timed(problem, mesh, method, preset) as (medium, row):
        for energy in P_LAPLACE_METHODS[method](medium):
            row["energy"] = energy
            if abs(energy - least) <= ENERGY_ERROR * abs(least) or _is_late(row, limit):
                break
            if math.isnan(energy):
                raise StepFailure
        else:
            raise StepFailure
    return row


def network(
    problem: Problem, mesh: Any, plain: bool, tolerance: float, limit: float = math.inf
) -> Row:
    """The flow to the problem's `t_end`. `solve_seconds` leaves the set-up and first step out."""
    with _timed(problem, mesh, "plain flow" if plain else "flow", "auto") as (medium, row):
        solver = flow(medium, plain, tolerance)
        while not (solver.finished or _is_late(row, limit)):
            solver.step()
    later = solver.history[2:]
    solves = sum(step["newton_iterations"] for step in later)
    row["solve_seconds"] = sum(step["seconds"] for step in later) / max(solves, 1)
    return row | {key: solver.summary()[key] for key in ("t", "steps", "failed_steps", "energy")}
