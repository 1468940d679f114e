"""Where a run starts: on the mesh of an initial result, or from a solve on a coarser level."""

from __future__ import annotations

import copy
import math
import numbers
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ..errors import InputError
from ..fem.analysis.transfer import Coarse, Samples
from ..fem.data.values import function
from ..mesh import refine
from ..mesh.build import bounding_box, cell_count
from ..model.model import model_of
from ..model.problem import EllipticProblem, FluxProblem, PLaplaceProblem, Problem, law_of
from ..parallel import anywhere
from ..result import Result
from ..solvers.iteration import Stalled
from ..solvers.stationary.steady import Steady
from .levels import Levels
from .run import Run, Settings
from .watching import Wishes

#: With fewer unknowns, setting up a second mesh costs as much as it saves.
LEAST_UNKNOWNS = 10_000
#: Between meshes that are not nested, going down only one level would
#: save a linear solve or two more, at four times the cost.
LEVELS_DOWN = 2
#: A coarse solve that needs more steps than this gives a poor initial guess.
MOST_STEPS = 60
#: A level of a hierarchy ends at this step and gap, where the next level differs from it by more.
CLOSE_CHANGE, CLOSE_GAP = 1e-3, 1e-6
#: Above this p, the steps from a cold start grow fast enough with the mesh to pay for a new grid.
STEEP_EXPONENT = 100


@dataclass
class Start:
    """The initial conductivity, or None for a cold start, and the summary entries for its cost."""

    c: fd.Function | None = None
    costs: dict[str, float] = field(default_factory=dict)
    #: The whole solution, if its mesh is the one that this refines.
    nested: Coarse | None = None


def started_run(
    levels: Levels,
    settings: Settings,
    mesh: fd.MeshGeometry,
    initial: Any = None,
    wishes: Wishes | None = None,
) -> Run:
    start = coarse_start(levels, settings, mesh) if initial is None else Start()
    run = Run(levels.problem, mesh, settings, start.nested or start.c, initial, wishes)
    run.start_costs = start.costs
    return run


def mesh_for(initial: Any, problem: Problem, settings: Settings) -> tuple[Any, Settings]:
    """The mesh of a run that names none, or None for the problem's own, and its settings.

    It is the initial state's mesh, unless the problem's own is another.
    """
    if isinstance(initial, Result):
        given, level = initial.mesh, initial.summary.get("level", 0)
    else:
        domains = ufl.domain.extract_domains(initial) if hasattr(initial, "ufl_shape") else ()
        given, level = next(iter(domains), None), 0
    if given is None or settings.level:
        return None, settings
    if type(problem).mesh is Problem.mesh:
        return given, settings
    own = Levels(problem, None, level, settings.degree).mesh(level)
    if _are_alike(own, given):
        return given, replace(settings, level=level)
    if isinstance(initial, Result):
        message = (
            f"`initial` lies on another mesh than {problem.name}'s level {level}, and is "
            "interpolated. To stay on its mesh, give mesh=initial.mesh."
        )
        warnings.warn(message, stacklevel=4)
    return own, replace(settings, level=level)


def _are_alike(first: fd.MeshGeometry, second: fd.MeshGeometry) -> bool:
    if (cell_count(first), first.ufl_coordinate_element()) != (
        cell_count(second),
        second.ufl_coordinate_element(),
    ):
        return False
    cells = fd.FunctionSpace(first, "DG", 0)
    distances = Samples.of(fd.Function(fd.FunctionSpace(second, "DG", 0))).nearest(cells)[0]
    return not anywhere(first.comm, distances > 1e-12 * np.abs(bounding_box(first)).max())


def coarse_start(levels: Levels, settings: Settings, mesh: fd.MeshGeometry) -> Start:
    """Any failure gives a cold start, and leaves the solve on `mesh` to report the cause."""
    problem, began, cells = levels.problem, time.perf_counter(), cell_count(mesh)
    if not (isinstance(problem, EllipticProblem) and settings.method == "steady"):
        return Start()
    if cells * settings.degree**mesh.topological_dimension < LEAST_UNKNOWNS or _is_quick(
        problem, mesh
    ):
        return Start()
    levels = copy.copy(levels)
    levels.problem = copy.copy(problem)  # the problem's `mesh` method may modify the problem
    with warnings.catch_warnings(action="ignore"):
        if is_nested := (coarse := refine.parent(mesh)) is not None:
            levels.base, settings = coarse, replace(settings, level=0)
        else:
            settings, coarse = _other_mesh(levels, settings, mesh)
        if coarse is None or 2 * cell_count(coarse) > cells:
            return Start()
        try:
            with started_run(levels, settings, coarse) as run:
                if run.medium.data.terms and not is_nested:
                    return Start()
                state, solves = _solution(run, is_nested), run.medium.counts()[0]
        except InputError:
            return Start()
    costs = {
        "start_solves": solves + int(run.start_costs.get("start_solves", 0)),
        "start_seconds": time.perf_counter() - began,
    }
    return Start(state and state.c, costs, state if is_nested else None)


def _is_quick(problem: EllipticProblem, mesh: fd.MeshGeometry) -> bool:
    """Whether a start is of no use: the problem is linear, or one of optimal transport."""
    x = fd.SpatialCoordinate(mesh)
    p = getattr(law_of(problem, x), "p", None)
    if not isinstance(p, numbers.Real):
        return False
    return p == math.inf or (p == 2 and not model_of(problem, mesh).obstacles)


def _other_mesh(levels: Levels, settings: Settings, mesh: fd.MeshGeometry) -> tuple[Settings, Any]:
    """A mesh that is not nested, and its settings. It hands over only c, which pays for p > 2."""
    problem = levels.problem
    if (
        not isinstance(problem, PLaplaceProblem)
        or isinstance(problem, FluxProblem)
        or problem.p <= 2
    ):
        return settings, None
    if not settings.level:
        levels.base = refine.coarser(mesh, LEVELS_DOWN, may_build=problem.p > STEEP_EXPONENT)
        if levels.base is None:
            return settings, None
    settings = replace(settings, level=max(settings.level - LEVELS_DOWN, 0))
    with suppress(Exception):  # a problem need not have the levels that were not asked for
        return settings, levels.mesh(settings.level)
    return settings, None


def _solution(run: Run, is_nested: bool) -> Coarse | None:
    """None if the solve fails, or needs the fallback in `peeling`."""
    solver, medium, is_done = run.solver, run.medium, False
    if not isinstance(solver, Steady):
        return None
    try:
        while not is_done and len(solver.history) < MOST_STEPS:
            solver.step()
            row = solver.history[-1]
            is_close = is_nested and row.get("change", 0) < CLOSE_CHANGE and row["gap"] < CLOSE_GAP
            is_done = solver.finished or is_close
    except Stalled:
        return None
    if not is_done or medium.sparse_solves:
        return None
    state = solver.state()
    force = medium.density(state.force, "force") if medium.data.terms else None
    return Coarse(medium.conductivity(state.c), function(medium.nodes, state.u), force)
