"""Many solves in one table: across levels, or across parameter values."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
import pandas as pd

from ..errors import ConvergenceError, InputError
from ..fem.analysis.norms import MEASURES
from ..fem.linalg.presets import Options
from ..model.problem import Problem
from ..output.tabular.columns import NORMS, OURS, with_norms_noted
from ..output.tabular.export import as_stem, export
from ..output.tabular.study_files import keeping
from ..parallel import on_root
from ..result import Result
from .interruption import CtrlC
from .levels import Levels, MeshSource
from .run import Run, Settings, as_problem, default_method
from .start import started_run

COUNTS = ("steps", "failed_steps", "linear_solves", "krylov_iterations", "seconds")


def convergence(
    problem: Problem | Iterable[Problem],
    levels: int = 5,
    method: str | None = None,
    options: Options = None,
    *,
    degree: int = 1,
    mesh: MeshSource = None,
    out: str | Path | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Errors, rates and solver counts on levels 0 to `levels` - 1, for a problem or a list.

    Without an exact solution, `diff_*` takes the place of `error_*`: the distance from the
    solution on the level before.

    out: a stem to `export` to. Until then the finished rows are kept in `out-unfinished.csv`.
    """
    if not isinstance(levels, int | np.integer) or levels < 1:
        raise InputError(f"levels must be a whole number, at least 1, not {levels!r}.")
    several = isinstance(problem, Iterable) and not isinstance(problem, str)
    plans = []
    for case in map(as_problem, problem if several else [problem]):  # type: ignore[arg-type]
        chosen = method or default_method(case)
        Settings(0, chosen, options, degree=degree).check(case)
        plans.append((Levels(case, mesh, levels - 1, degree), chosen))
    if not plans:
        raise InputError("There are no problems to study.")
    labels = _distinguishing_parameters([meshes.problem for meshes, _ in plans])

    def tables() -> Iterator[pd.DataFrame]:
        studies: list[list[dict[str, Any]]] = []
        for (meshes, chosen), label in zip(plans, labels, strict=True):
            studies.append([])
            for row in _level_rows(meshes, levels, chosen, options, progress):
                studies[-1].append(label | row)
                yield _joined(studies, list(labels[0]))

    return _final_table(tables(), out)


def _distinguishing_parameters(cases: list[Problem]) -> list[dict[str, Any]]:
    """For each case, the parameters in which any two cases of one name differ."""
    names = dict.fromkeys(
        name
        for first, second in itertools.combinations(cases, 2)
        if first.name == second.name
        for name, value in first.parameters.items()
        if np.isscalar(value) and repr(value) != repr(second.parameters.get(name))
    )
    free = [name for name in names if name not in {*OURS, "n"}]
    return [{name: case.parameters.get(name) for name in free} for case in cases]


def _final_table(growing: Iterator[pd.DataFrame], out: str | Path | None) -> pd.DataFrame:
    """Return the last of a sequence of growing tables. An exception keeps the finished rows."""
    table = pd.DataFrame()
    stem = None if out is None else as_stem(out)
    try:
        with keeping(stem) if stem else nullcontext(lambda table: None) as keep, CtrlC() as ctrl_c:
            for longer in growing:
                with ctrl_c.postponed():
                    keep(table := with_norms_noted(longer))
            if stem:
                on_root(fd.COMM_WORLD, lambda: export(table, stem))
    except BaseException as error:
        error.table = table  # type: ignore[attr-defined]
        if len(table) and not stem:
            error.add_note(
                "The finished rows are this exception's `table`: at a prompt, sys.last_value.table"
            )
        raise
    return table


def _joined(studies: list[list[dict[str, Any]]], parameters: list[str]) -> pd.DataFrame:
    tables = [_with_rates(pd.DataFrame(rows)) for rows in studies]
    table = pd.concat(tables, ignore_index=True)
    measures = [f"{kind}_{name}" for kind in ("error", "diff", "rate") for name in MEASURES]
    order = ["case", *parameters, "level", "n", "h", "cells", *measures, *COUNTS]
    order += ["energy", "p_energy", "gap", NORMS]
    if np.any(table.get("undetermined_nodes", 0) > 0):
        order.append("undetermined_nodes")
    if np.any(table.get("degree", 1) > 1):
        order.insert(1, "degree")
    return table[[column for column in order if column in table]]


def _level_rows(
    meshes: Levels, levels: int, method: str, options: Options, progress: bool
) -> Iterator[dict[str, Any]]:
    coarser: Result | None = None
    for level in range(levels):
        mesh, settings = meshes.mesh(level), Settings(level, method, options, degree=meshes.degree)
        with Run(meshes.problem, mesh, settings, coarser and coarser.c) as run:
            result = run.finish(progress)
            row = result.summary | {"n": round(1 / result.summary["h"])}
            if "error_lp" not in row:
                differences = dict.fromkeys(MEASURES, np.nan)
                if coarser:
                    differences = run.distances(_on_finer_mesh(coarser.u, result.u), result.u)
                row |= {f"diff_{name}": value for name, value in differences.items()}
                row |= run.norms
        yield row
        coarser = result


def _on_finer_mesh(coarse: fd.Function, fine: fd.Function) -> fd.Function:
    """Interpolate `coarse`. Nodes outside its mesh, at a curved boundary, keep the fine value."""
    moved = fd.Function(fine.function_space())
    moved.interpolate(coarse, allow_missing_dofs=True, default_missing_val=np.nan)
    missing = np.isnan(moved.dat.data_ro)
    moved.dat.data[missing] = fine.dat.data_ro[missing]
    return moved


def _with_rates(table: pd.DataFrame) -> pd.DataFrame:
    kind = "error" if "error_lp" in table else "diff"
    with np.errstate(all="ignore"):
        for name in MEASURES:
            rate = np.log(table[f"{kind}_{name}"]).diff() / np.log(table["h"]).diff()
            table[f"rate_{name}"] = rate.where(np.isfinite(rate))
    return table


def sweep(
    problem: Problem,
    level: int = 0,
    method: str | None = None,
    options: Options = None,
    *,
    mesh: MeshSource = None,
    out: Any = None,
    progress: bool = True,
    **values: Any,
) -> pd.DataFrame:
    """A summary row for each combination of values: `sweep(TC6(), p=[5, 10, 20])`.

    `degree` is one degree of u or a list of them. A list goes to the problem's own parameter of
    that name, if it has one.

    A solve that fails gives a warning, and a row with `converged` false and only its counts.

    out: as for `convergence`.
    """
    problem = as_problem(problem)
    if _is_list(out):  # the problem's own parameter
        values["out"], out = out, None
    degree = 1 if _is_list(values.get("degree", [])) else values.pop("degree")
    lists = {name: list(given) if _is_list(given) else [] for name, given in values.items()}
    if _is_list(level):
        raise InputError("A sweep stays on one level. `convergence` goes through the levels.")
    if unknown := [name for name in lists if name not in {*problem.parameter_types(), "degree"}]:
        problem.replace(**{unknown[0]: None})  # raises the error that lists the parameters
    if not lists or not all(lists.values()):
        lacking = next((name for name in lists if not lists[name]), "p")
        raise InputError(
            f"A sweep needs a list of values, as in sweep(problem, {lacking}=[5, 10])."
        )
    plans = []
    for combination in itertools.product(*lists.values()):
        chosen = dict(zip(lists, combination, strict=True))
        if "degree" not in problem.parameters:
            degree = chosen.pop("degree", degree)
        case = problem.replace(**chosen)
        settings = Settings(level, method or default_method(problem), options, degree=degree)
        settings.check(case)
        swept = {name: getattr(case, name) if name in chosen else degree for name in lists}
        plans.append((Levels(case, mesh, level, degree), settings, swept))
    rows = (_sweep_row(*plan, progress) for plan in plans)
    return _final_table(map(pd.DataFrame, itertools.accumulate([row] for row in rows)), out)


def _sweep_row(
    meshes: Levels, settings: Settings, swept: dict[str, Any], progress: bool
) -> dict[str, Any]:
    case = meshes.problem
    try:
        with started_run(meshes, settings, meshes.mesh(settings.level)) as run:
            summary = run.finish(progress).summary
    except ConvergenceError as error:
        warnings.warn(f"{case!r}: {error}", stacklevel=6)
        summary = {key: error.result.summary[key] for key in ("converged", "cells", *COUNTS)}
    return {"case": case.name} | swept | summary | swept


def _is_list(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str)
