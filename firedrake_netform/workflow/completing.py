"""Takes a run to its end: into its folder, and on through the meshes of an adaptive loop."""

from __future__ import annotations

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import firedrake as fd
import pandas as pd
from pyadjoint import annotate_tape

from ..errors import ConvergenceError
from ..fem.bound.enclosure import require_boundable
from ..measures import warn_of_missed
from ..mesh import memory
from ..model.problem import Problem
from ..result import Result
from ..solvers.iteration import Stalled
from . import folder, identity
from .adapt import more_accurate_mesh, next_mesh, refinement_row, require_adaptable
from .levels import Levels
from .run import Run, Settings
from .start import started_run
from .watching import Wishes


def run_on(
    levels: Levels,
    domain: fd.MeshGeometry,
    settings: Settings,
    out: str | Path | None,
    overwrite: bool,
    progress: bool,
    initial: Any = None,
    wishes: Wishes | None = None,
) -> Result:
    """Solve on the mesh of one of the levels, with settings that have been checked."""
    if annotate_tape():
        from .tape import recorded

        solve = partial(run_on, levels, domain, settings, out, overwrite, progress, initial, wishes)
        return recorded(solve, levels.problem, domain, settings, initial)
    if adapt := settings.adapt:
        require_adaptable(domain, adapt)
        memory.require_fit(adapt, "triangle", "The adapted mesh", domain.comm, settings.degree)
    with ExitStack() as lock:
        with started_run(levels, settings, domain, initial, wishes) as run:
            recorder = None
            if settings.accuracy:
                require_boundable(run.medium)
            if out is not None:
                path, described = Path(out), identity.describe(run)
                lock.enter_context(folder.locked(path, domain.comm))
                if not overwrite:
                    folder.require_same_run(path, run, described)
                recorder = folder.Recorder(path, described, overwrite=overwrite)
            result, finer = finish(run, recorder, [], progress)
        return refine(levels.problem, settings, result, finer, recorder, progress, wishes)


def finish(
    run: Run, recorder: folder.Recorder | None, rows: list[dict], progress: bool
) -> tuple[Result, fd.MeshGeometry | None]:
    """Finish a run, and return the next mesh too if it adapts. `rows` describe earlier meshes."""
    result = recorder.follow(run, rows, progress) if recorder else run.finish(progress)
    warn_of_missed(run.settings.times, result.summary)
    finer, failure, target = None, "", run.settings.adapt
    if accuracy := run.settings.accuracy:
        try:
            finer = more_accurate_mesh(run.medium, result, accuracy, target, rows)
        except Stalled as reason:
            failure = f"{run.problem.name} misses the accuracy {accuracy:g}. {reason}."
            result.summary |= {"converged": False, "failure": failure}
    elif target:
        finer = next_mesh(run.medium, result, target)
    if accuracy or target:
        result.refinements = pd.DataFrame([*rows, refinement_row(result)])
    if recorder and finer is None:
        recorder.close(result)
    if failure:
        raise ConvergenceError(failure, result)
    return result, finer


def refine(
    problem: Problem,
    settings: Settings,
    result: Result,
    finer: fd.MeshGeometry | None,
    recorder: folder.Recorder | None,
    progress: bool,
    wishes: Wishes | None,
) -> Result:
    """Continue the adaptive loop, with one run open at a time."""
    while finer is not None:
        rows = pd.DataFrame(result.refinements).to_dict("records")
        with Run(problem, finer, settings, start=result.c, wishes=wishes) as run:
            result, finer = finish(run, recorder, rows, progress)
    return result
