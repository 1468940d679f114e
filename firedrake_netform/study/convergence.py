"""`convergence`, and `errors` for a method of the user's own."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
import pandas as pd

from ..errors import InputError
from ..fem.analysis.norms import MEASURES
from ..fem.analysis.transfer import Samples
from ..fem.bound.enclosure import enclose, require_boundable
from ..fem.evolution import steps_within
from ..fem.linalg.presets import Options
from ..fem.medium import MeshMedium
from ..measures import Measure, beside, measured, require_function
from ..mesh.reference import HIGHEST_DEGREE, degree_of
from ..model.model import model_of
from ..model.problem import EllipticProblem, Problem
from ..model.time import first_exact, stated, takes_time
from ..model.values import scalar
from ..output.tabular.columns import NORMS, OURS, rate_of
from ..result import Result
from ..workflow.afterwards import distances, norms_named
from ..workflow.levels import Levels, MeshSource
from ..workflow.run import Run, Settings, as_problem, default_method
from .analysis import with_limits, with_rates
from .journal import Journal
from .sweep import COUNTS

#: A measure of such a name would share a column of rates with one of the norms.
RESERVED = [
    "measured",
    *(kind + name for kind in ("", "error_", "diff_", "rate_") for name in MEASURES),
]


def convergence(
    problem: Problem | Iterable[Problem],
    levels: int = 5,
    method: str | None = None,
    options: Options = None,
    *,
    degree: int | Iterable[int] = 1,
    mesh: MeshSource = None,
    out: str | Path | None = None,
    progress: bool = True,
    measure: Measure | None = None,
    resume: bool = False,
    t_end: float | None = None,
    dt: float | None = None,
    initial: Any = None,
    bound: bool = False,
) -> pd.DataFrame:
    """Errors, rates and solver counts on levels 0 to `levels` - 1, for a problem or a list.

    Without an exact solution, `diff_*` takes the place of `error_*`: the distance from the
    solution on the level before.

    Args:
        degree: one degree of u, or a list of them.
        out: a stem to `export` to. Until then the finished rows are kept in `out-unfinished.csv`.
        measure: a function of each result. Each number `Q` in its dict becomes a column, with
            `rate_Q` and the extrapolated `limit_Q`. An `error_Q` tends to zero, and gets only
            `rate_Q`.
        resume: whether to keep the rows that the same study has finished in `out`.
        t_end: makes it a study of `evolve` up to this time, where the errors are taken.
        dt: its step on level 0, which is halved with each level. The default is `t_end` / 10.
        initial: its u at t = 0, as a value or a function of x. The default is `exact`.
        bound: whether to add `error_bound`, which is upper - lower of that function, and its rate.
    """
    if not isinstance(levels, int | np.integer) or levels < 1:
        raise InputError(f"levels must be a whole number, at least 1, not {levels!r}.")
    several = isinstance(problem, Iterable) and not isinstance(problem, str)
    require_function(measure, "measure")
    cases = [as_problem(each) for each in (problem if several else [problem])]  # type: ignore[union-attr,arg-type]
    degrees = (
        list(degree) if isinstance(degree, Iterable) and not isinstance(degree, str) else [degree]
    )
    if t_end is None and not (dt is None and initial is None):
        raise InputError("`dt` and `initial` belong to a study in time, which needs `t_end`.")
    if t_end is not None and method:
        raise InputError("A study with `t_end` is one of nf.evolve, which takes no `method`.")
    plans, grids = [], {}  # type: ignore[var-annotated]
    for case, each in itertools.product(cases, degrees):
        chosen = Settings(0, method or default_method(case), options, degree=each)
        if t_end is None:
            chosen.check(case)
        else:
            chosen = _in_time(chosen, case, levels, t_end, dt, initial)
        plans.append((Levels(case, mesh, levels - 1, each, grids), chosen))
    if not plans:
        raise InputError(f"There are no {'degrees' if cases else 'problems'} to study.")
    labels = _distinguishing_parameters([meshes.problem for meshes, _ in plans])
    settings = {
        "method": method,
        "options": options,
        "mesh": Path(mesh) if isinstance(mesh, str) else mesh,
    } | ({} if t_end is None else {"t_end": t_end, "dt": dt, "initial": initial})
    settings |= {"bound": True} if bound else {}
    journal = Journal(out, resume, {"problem": cases, "measure": measure} | settings)

    def tables() -> Iterator[pd.DataFrame]:
        keys = [
            [f"{number // len(degrees)} {plan[0].degree} {level}" for level in range(levels)]
            for number, plan in enumerate(plans)
        ]

        def table() -> pd.DataFrame:
            studies = [
                [label | journal.rows[key] for key in own if key in journal.rows]
                for label, own in zip(labels, keys, strict=True)
            ]
            return _joined([rows for rows in studies if rows], list(labels[0]))

        if any(own[0] in journal.rows for own in keys):
            yield table()
        for (meshes, chosen), own in zip(plans, keys, strict=True):
            for _ in _solve_levels(meshes, own, journal, chosen, initial, measure, bound, progress):
                yield table()

    return journal.final_table(tables())


def _in_time(
    settings: Settings, case: Problem, levels: int, t_end: float, dt: float | None, initial: Any
) -> Settings:
    """The checked settings of `evolve` on level 0. Its steps divide `t_end`."""
    if not (isinstance(t_end, numbers.Real) and 0 < float(t_end) < math.inf):
        raise InputError(f"t_end must be a positive number, not {t_end!r}.")
    dt = t_end / 10 if dt is None else dt
    settings = replace(settings, method="flow", times=(float(t_end),), dt=dt).for_evolving(case)
    if initial is None and type(case).exact is Problem.exact:
        raise InputError(f"{case.name} has no `exact` to start from. Give `initial`.")
    dt = t_end / steps_within(t_end, dt)
    replace(settings, method="flow", dt=dt / 2 ** (levels - 1)).check(case)
    return replace(settings, dt=dt)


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


def _joined(studies: list[list[dict[str, Any]]], parameters: list[str]) -> pd.DataFrame:
    own = list(dict.fromkeys(name for rows in studies for row in rows for name in row["measured"]))
    tables = [with_limits(with_rates(pd.DataFrame(rows)), own) for rows in studies]
    own = [
        each for name in own if name not in OURS for each in (name, rate_of(name), f"limit_{name}")
    ]
    table = pd.concat(tables, ignore_index=True)
    measures = [f"{kind}_{name}" for kind in ("error", "diff", "rate") for name in MEASURES]
    order = ["case", *parameters, "level", "n", "h", "dt", "cells", *own, *measures, *COUNTS]
    order += ["energy", "p_energy", "energy_lower", "energy_upper", "gap", NORMS]
    if np.any(table.get("undetermined_nodes", 0) > 0):
        order.append("undetermined_nodes")
    if np.any(table.get("degree", 1) > 1):
        order.insert(1, "degree")
    return table[[column for column in dict.fromkeys(order) if column in table]]


def _solve_levels(
    meshes: Levels,
    keys: list[str],
    journal: Journal,
    settings: Settings,
    initial: Any,
    measure: Measure | None,
    bound: bool,
    progress: bool,
) -> Iterator[None]:
    """Add the missing levels to the journal, with the u and c that the next level needs."""
    first = next((n for n, key in enumerate(keys) if key not in journal.rows), len(keys))
    if first == len(keys):
        return
    u, c = None, None
    if first and f"u {keys[first - 1]}" in journal.arrays:
        stored = (journal.arrays[f"{name} {keys[first - 1]}"] for name in "uc")
        of_u, c = (Samples(each[:, :-1], each[:, -1]) for each in stored)
        u = of_u.on(fd.FunctionSpace(meshes.mesh(first - 1), "CG", meshes.degree))
    if settings.dt and initial is None:
        initial = first_exact(meshes.problem)
    for level in range(first, len(keys)):
        now = replace(settings, level=level, dt=settings.dt and settings.dt / 2**level)
        with Run(meshes.problem, meshes.mesh(level), now, c, initial) as run:
            if bound:
                require_boundable(run.medium)
            result = run.finish(progress)
            bounds = _bounds(run, result) if bound else {}
            row = (
                result.summary
                | {"n": round(1 / result.summary["h"])}
                | ({"dt": now.dt} if now.dt else {})
            )
            if "error_lp" not in row:
                differences = dict.fromkeys(MEASURES, np.nan)
                if u is not None:
                    differences = run.distances(_on_finer_mesh(u, result.u), result.u)
                row |= {f"diff_{name}": value for name, value in differences.items()}
                row |= run.norms
        own = bounds | measured(measure, result, dict.fromkeys(RESERVED, "ours") | row | bounds)
        beside(
            own, {f"{kind}_{name}": "ours" for kind in ("rate", "limit") for name in own}, "measure"
        )
        u, c = result.u, None if result.c.ufl_shape else Samples.of(result.c)
        arrays = {
            name: each
            for name, each in journal.arrays.items()
            if not name.endswith(f" {keys[level - 1]}")
        }
        if journal.stem and (journal.resume or level + 1 < len(keys)):
            of_u = np.column_stack(Samples.of(u))
            # A tensor c gives no start, so any array stands for it.
            arrays |= {
                f"u {keys[level]}": of_u,
                f"c {keys[level]}": np.column_stack(c) if c else of_u,
            }
        journal.add(keys[level], row | own | {"measured": list(own)}, **arrays)
        yield None


def _bounds(run: Run, result: Result) -> dict[str, float]:
    found = enclose(run.medium, result)
    result.summary |= {"energy_lower": found.lower, "energy_upper": found.upper}
    return {"error_bound": run.medium.total(found.by_cell.dat.data_ro)}


def _on_finer_mesh(coarse: fd.Function, fine: fd.Function) -> fd.Function:
    """Interpolate `coarse`. Nodes outside its mesh, at a curved boundary, keep the fine value."""
    moved = fd.Function(fine.function_space())
    moved.interpolate(coarse, allow_missing_dofs=True, default_missing_val=np.nan)
    missing = np.isnan(moved.dat.data_ro)
    moved.dat.data[missing] = fine.dat.data_ro[missing]
    return moved


def errors(u: fd.Function, problem: Problem, t: float | None = None) -> dict[str, Any]:
    """The three norms of the error of any scalar Function, as a row of `convergence` has them.

    The problem needs `exact`. Add the mesh size `h` to each row, and `rates` completes the table.

    Args:
        t: the time of u, if the problem depends on it.
    """
    problem = as_problem(problem)
    if t is None and takes_time(problem, "exact"):
        raise InputError(f"{problem.name}'s `exact` depends on time, so give the time of u as `t`.")
    if not (isinstance(u, fd.Function) and u.ufl_shape == ()):
        raise InputError(f"errors takes a scalar Firedrake Function, such as result.u, not {u!r}.")
    mesh = u.function_space().mesh()
    if (exact := stated(problem, "exact", fd.SpatialCoordinate(mesh), t)) is None:
        raise InputError(f"{problem.name} has no `exact`, from which to measure an error.")
    is_elliptic = isinstance(problem, EllipticProblem)
    degree = min(max(degree_of(u.function_space()), 1), HIGHEST_DEGREE) if is_elliptic else 1
    model, evolves = replace(model_of(problem, mesh), storage=None), is_elliptic and t is not None
    with closing(MeshMedium(model, mesh, degree=degree, evolves=evolves)) as medium:
        exact = scalar(exact, mesh, "The exact solution")
        if medium.floating.any():  # there u is determined only up to a constant
            exact -= medium.with_mean_of(fd.Function(medium.nodes), exact - u)
        found = distances(medium, u, exact)
    return {f"error_{name}": value for name, value in found.items()} | norms_named(medium)
