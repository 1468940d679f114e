"""`solve`, `eigenvalue`, `evolve`, `resume` and `load`."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import firedrake as fd

from ..errors import InputError
from ..fem import eigen, evolution
from ..fem.linalg import presets
from ..measures import Measure, stops
from ..model.problem import PLaplaceProblem, Problem
from ..model.time import first_exact
from ..output import checkpoint, ownership
from ..output.figures import views
from ..parallel import on_root
from ..result import Result
from ..solvers.transient.flow import TOLERANCE
from . import checksums, folder, identity
from .completing import finish, refine, run_on
from .levels import Levels, MeshSource
from .run import Run, Settings, as_problem, default_method
from .start import mesh_for
from .stored import restore_state, stored_result
from .watching import Wishes, own_columns


def solve(
    problem: Problem,
    level: int = 0,
    method: str | None = None,
    options: presets.Options = None,
    *,
    degree: int = 1,
    mesh: MeshSource = None,
    tolerance: float = TOLERANCE,
    times: Iterable[float] = (),
    adapt: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    movie: bool = False,
    progress: bool = True,
    initial: Any = None,
    watch: Measure | None = None,
    names: Any = None,
    units: Any = None,
    accuracy: float | None = None,
    view: Any = None,
) -> Result:
    """Solve a problem on the mesh of a level.

    Args:
        method: "steady" (the default under a flux law) or "flow" (for networks), which is of
            second order in time. "euler" is the flow with the paper's scheme, of first order.
        options: a preset's name, or PETSc options as a string or dict, laid over the default
            preset.
        degree: the polynomial degree of u, for a `PLaplaceProblem` or a `FluxProblem`.
        mesh: a mesh or a mesh file to use in place of the problem's. `level` refines it.
        tolerance: the flow's relative error in one step.
        times: times on which the flow lands exactly, and keeps its state for `result.at`.
        adapt: refine a mesh of triangles where it is needed, up to about this many cells.
        out: a folder for checkpoints, tables, a ParaView series and pictures.
        overwrite: whether a different run in `out`, or any file in the way, may be replaced.
        movie: whether to write the flow's c as `growth.gif` in `out`.
        progress: whether a long solve shows its progress.
        initial: a result whose c to start from, or any value of `initial_conductivity`.
        watch: a function of the present result, whose dict of numbers joins each row of the
            history.
        names, units: what pictures call the fields, as for `Result.plot`.
        accuracy: refine until the bounds of `error_bound` differ by at most this part of the
            integral of flux . grad u. `adapt` is then a limit on the cells.
        view: that of the pictures and the movie in `out`, as for `Result.plot`.

    Raises `InputError`, or `ConvergenceError` with the last good result.
    """
    problem = as_problem(problem)
    method = method or default_method(problem)
    settings = Settings(
        level, method, options, tolerance, stops(times), adapt, movie, degree, accuracy=accuracy
    )
    settings.check(problem)
    wishes = Wishes(watch, names, units, view)
    return _run(problem, settings, mesh, out, overwrite, progress, initial, wishes)


def eigenvalue(
    problem: Problem,
    level: int = 0,
    options: presets.Options = None,
    *,
    degree: int = 1,
    mesh: MeshSource = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """The least lambda for which `-div(k |grad u|^(p - 2) grad u) = lambda |u|^(p - 2) u`.

    It is `summary["eigenvalue"]`, and u is its eigenfunction, with a maximum of 1. The problem's
    source is not used, and its boundary data are taken as zero. The arguments are `solve`'s.
    """
    problem = as_problem(problem)
    if not isinstance(problem, PLaplaceProblem):
        raise InputError(f"An eigenvalue needs a PLaplaceProblem, and {problem.name} is not one.")
    settings = Settings(level, "steady", options, degree=degree)
    settings.check(problem)
    return _run(problem, replace(settings, method=eigen.METHOD), mesh, out, overwrite, progress)


def evolve(
    problem: Problem,
    initial: Any,
    times: Iterable[float] | float,
    level: int = 0,
    options: presets.Options = None,
    *,
    degree: int = 1,
    mesh: MeshSource = None,
    tolerance: float = TOLERANCE,
    out: str | Path | None = None,
    overwrite: bool = False,
    movie: bool = False,
    progress: bool = True,
    watch: Measure | None = None,
    names: Any = None,
    units: Any = None,
    dt: float | None = None,
    view: Any = None,
) -> Result:
    """Solve du/dt = div(flux) - a u + S from t = 0, and return the result at the last time.

    The problem is a `PLaplaceProblem` or a `FluxProblem`. Its `source`, `boundary`, `exact` and
    `flux_coefficient` may take t after x, and a `Storage` replaces the u in du/dt. The arguments
    that are not listed here are `solve`'s.

    Args:
        initial: u at t = 0, as a value, a function of x that gives one, or a result.
        times: the times on which the steps land exactly, and keep the state for `result.at`.
        tolerance: the error in one step, relative to the largest variation of u so far.
        movie: whether to write u as `growth.gif` in `out`.
        dt: fixes the steps. Those up to each of `times` are equal, and no longer than this.
    """
    problem = as_problem(problem)
    settings = Settings(level, "flow", options, tolerance, stops(times), None, movie, degree, dt)
    settings = settings.for_evolving(problem)
    if dt and tolerance != TOLERANCE:
        warnings.warn(
            f"tolerance = {tolerance:g} has no effect on steps of fixed dt.", stacklevel=2
        )
    if initial is None:
        raise InputError("evolve needs `initial`, the value of u at t = 0.")
    if getattr(initial, "__func__", None) is type(problem).exact:
        initial = first_exact(initial.__self__)
    wishes = Wishes(watch, names, units, view)
    return _run(problem, settings, mesh, out, overwrite, progress, initial, wishes)


def _run(
    problem: Problem,
    settings: Settings,
    mesh: MeshSource,
    out: str | Path | None,
    overwrite: bool,
    progress: bool,
    initial: Any = None,
    wishes: Wishes | None = None,
) -> Result:
    ownership.require_folder(out, settings.movie, wishes and wishes.view)
    if isinstance(initial, str | Path) or hasattr(initial, "edges"):
        raise InputError(f"`initial` takes a result on a mesh, as from nf.load, not {initial!r}.")
    levels, domain = Levels(problem, mesh, settings.level, settings.degree), None
    if mesh is None:
        domain, settings = mesh_for(initial, problem, settings)
    domain = levels.mesh(settings.level) if domain is None else domain
    return run_on(levels, domain, settings, out, overwrite, progress, initial, wishes)


def load(path: str | Path, *, problem: Problem | None = None) -> Result:
    """The result in a run's folder. An unfinished run has `summary["converged"]` false.

    A graph's folder gives a `GraphResult`.

    Args:
        problem: the run's problem, if it was defined in a script or notebook. `flux` needs it.
    """
    if _is_a_graph(Path(path)):
        from ..graph.output import folder as graph_folder

        return graph_folder.load(Path(path))  # type: ignore[return-value]
    return stored_result(*checkpoint.load(_checkpoint_in(path)), problem)


def resume(
    path: str | Path,
    t_end: float | None = None,
    *,
    problem: Problem | None = None,
    progress: bool = True,
    watch: Measure | None = None,
) -> Result:
    """Go on from a folder's checkpoint, on any number of ranks, perhaps to a later `t_end`.

    This runs the problem's file as the checkpoint recorded it. Give `problem` if its class was
    defined in a script or notebook, and `watch` again if it had one.
    """
    if not isinstance(t_end, numbers.Real | None):
        raise InputError(f"t_end must be a number, not {t_end!r}.")
    if _is_a_graph(Path(path)):
        raise InputError(f"{path} holds a graph. To go on, give it to solve_graph as `initial`.")
    file = _checkpoint_in(path)
    with folder.locked(file.parent, fd.COMM_WORLD):
        fields, record = checkpoint.load(file)
        stored = record["run"]
        given_end = getattr(problem, "t_end", 0.0)
        problem = identity.stored_problem(stored, problem)
        if t_end is None and given_end > getattr(problem, "t_end", 0.0):
            message = f"The run keeps its own t_end. To go further, give t_end={given_end:g} too."
            warnings.warn(message, stacklevel=2)
        if t_end is not None:
            if stored["settings"]["method"] == evolution.METHOD:
                earlier = [t for t in stored["settings"]["times"] if t < t_end]
                stored["settings"]["times"] = list(stops([*earlier, t_end]))
                Settings(0, "flow", times=(t_end,), dt=stored["settings"].get("dt")).check(problem)
            else:
                problem = problem.replace(t_end=t_end)
            if t_end < (t := record["state"].get("t", 0.0)):
                raise InputError(f"The run has reached t = {t:g}, so t_end cannot be {t_end:g}.")
        options = presets.join(**stored["settings"]["options"])
        settings = Settings(**stored["settings"] | {"options": options})
        if settings.method == "flow" and record["state"]["order"] == 1:
            settings.method = "euler"  # it was begun when that was the flow's scheme
        described = stored | {"parameters": identity.encoded(problem.parameters)}
        # A run without a stored view has its solid as a slice in the frames so far.
        wishes = Wishes(watch, **{"view": views.SLICE} | record.get("titles", {}))
        if not watch and (own := own_columns(record["history"][0])):
            message = f"The history's {', '.join(own)} stay blank, unless you give `watch` again."
            warnings.warn(message, stacklevel=2)
        with Run(problem, fields["u"].function_space().mesh(), settings, wishes=wishes) as run:
            checksums.require_stored_data(run.medium, settings.has_time, **record["data"])
            restore_state(run, fields, record)
            run.medium.linear.preset = record["summary"].get("preset", "")
            recorder = folder.Recorder(file.parent, described, record["series"])
            recorder.earlier_loads = record["data"]["loads"]
            result, finer = finish(run, recorder, record.get("refinements", []), progress)
        return refine(problem, settings, result, finer, recorder, progress, wishes)


def _is_a_graph(path: Path) -> bool:
    if (path / folder.CHECKPOINT).exists():
        return False
    from ..graph.output.folder import holds_a_graph  # which a run on a mesh need not import

    return holds_a_graph(path)


def _checkpoint_in(path: str | Path) -> Path:
    file = Path(path) if Path(path).name == folder.CHECKPOINT else Path(path) / folder.CHECKPOINT
    if not on_root(fd.COMM_WORLD, file.exists):
        raise InputError(f"There is no {folder.CHECKPOINT} in {file.parent}: it is not a run.")
    return file
