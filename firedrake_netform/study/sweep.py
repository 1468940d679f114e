"""`sweep`."""

from __future__ import annotations

import inspect
import itertools
import numbers
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from ..errors import ConvergenceError, InputError
from ..measures import require_function
from ..model.parameters import Parametrised
from ..output.terminal import on_first_rank
from . import function, workers
from .fingerprint import key
from .journal import Journal

COUNTS = ("steps", "failed_steps", "linear_solves", "krylov_iterations", "seconds")
#: The sweep's own keywords, with their defaults. A list is a parameter of the same name instead.
KEYWORDS = {"measure": None, "workers": None, "resume": False, "keep": False}


@dataclass
class Plan:
    """One row: its leading columns, its name in messages, and the job that gives the rest."""

    leading: dict[str, Any]
    title: str
    job: workers.Job
    folder: Path | None = None


def sweep(
    problem: Any,
    level: int = 0,
    method: str | None = None,
    options: Any = None,
    *,
    mesh: Any = None,
    out: Any = None,
    progress: bool = True,
    **values: Any,
) -> pd.DataFrame:
    """A summary row for each combination of values: `sweep(TC6(), p=[5, 10, 20])`.

    In place of a problem it takes any function of these values that returns a dict, a result or
    veins. A list always goes to the parameter of that name, even if the name is one of those below.
    A solve that fails gives a warning, and a row with `converged` false and only its counts.

    Args:
        degree, tolerance: as for `solve`, or lists. A function gets any other single value as it
            is.
        measure: a function of each result, whose dict of numbers leads the row. `veins` is one.
        out, resume: as for `convergence`.
        keep: whether each run gets a folder, inside the folder `out`.
        workers: how many processes solve the rows, by joblib.
    """
    if _is_list(out):
        values["out"], out = out, None
    own = KEYWORDS | {k: values.pop(k) for k in KEYWORDS if not _is_list(values.get(k, []))}
    require_function(own["measure"], "measure")
    count = workers.checked(own["workers"])
    arguments = {"level": level, "method": method, "options": options, "mesh": mesh}
    is_problem = (
        isinstance(problem, Parametrised) or inspect.isclass(problem) or not callable(problem)
    )
    if not is_problem:
        values |= {
            k: v for k, v in arguments.items() if not (v is None or (k == "level" and v == 0))
        }
    elif _is_list(level):
        raise InputError("A sweep stays on one level. `convergence` goes through the levels.")
    lists = {name: list(given) for name, given in values.items() if _is_list(given, is_problem)}
    fixed = {name: given for name, given in values.items() if name not in lists}
    if is_problem:
        problem, fixed = _checked(problem, lists, fixed), arguments | fixed
    if not lists or not all(lists.values()):
        lacking = next((name for name in (*lists, *values) if not lists.get(name)), "p")
        raise InputError(
            f"A sweep needs a list of values, as in sweep(problem, {lacking}=[5, 10])."
        )
    if own["keep"] and out is None:
        raise InputError("keep=True needs `out`, the folder for the runs.")
    settings = {
        k: Path(v) if k == "mesh" and isinstance(v, str) else v for k, v in sorted(fixed.items())
    }
    journal = Journal(
        out,
        own["resume"],
        {
            "problem" if is_problem else "function": _without(problem, lists)
            if is_problem
            else problem,
            "choice of swept names": sorted(lists),
            "measure": own["measure"],
            **{f"value of `{name}`": each for name, each in settings.items()},
        },
    )
    plans, planned = [], _problem_plan if is_problem else _function_plan
    for combination in itertools.product(*lists.values()):
        swept = dict(zip(lists, combination, strict=True))
        folder = journal.stem / _label(swept) if journal.stem and own["keep"] else None
        plan = planned(problem, swept, fixed, own, folder, progress and count == 1, count)
        plans.append(replace(plan, job=partial(_row, plan.job, plan.title, folder), folder=folder))
    return journal.final_table(_tables(plans, list(lists), journal, count))


def _is_list(given: Any, of_problem: bool = True) -> bool:
    """A function may take a graph, a table or a dict as a single value."""
    is_whole = (
        hasattr(given, "edges")
        or isinstance(given, pd.DataFrame | dict)
        or hasattr(given, "ufl_shape")
    )
    return (
        isinstance(given, Iterable) and not isinstance(given, str) and (of_problem or not is_whole)
    )


def _checked(problem: Any, lists: dict[str, list], fixed: dict[str, Any]) -> Any:
    from ..workflow.run import as_problem
    from .problem import require_parameters

    require_parameters(problem := as_problem(problem), list(lists), list(fixed))
    return problem


def _without(problem: Any, swept: Iterable[str]) -> Any:
    """All that states a problem, but the parameters that are swept."""
    stated = vars(problem) | problem.parameters
    return type(problem), sorted((name, each) for name, each in stated.items() if name not in swept)


def _label(swept: dict[str, Any]) -> str:
    """The name of a run's folder."""
    texts = (
        str(v) if isinstance(v, numbers.Real | str) and len(str(v)) < 30 else key(v)
        for v in swept.values()
    )
    return "_".join(f"{name}={quote(text, '+')}" for name, text in zip(swept, texts, strict=True))


def _problem_plan(
    problem: Any,
    swept: dict,
    fixed: dict,
    own: dict,
    folder: Path | None,
    progress: bool,
    count: int,
) -> Plan:
    from .problem import Case

    case = Case.of(problem, swept, fixed)
    if count == 1 or (case.mesh is None and case.problem.expected_cells(case.settings.level)):
        _ = case.levels  # which may take as long as a mesh, so that workers had better do it
    job = partial(case.row, own["measure"], folder, own["resume"], progress)
    return Plan({"case": case.problem.name} | case.swept, repr(case.problem), job)


def _function_plan(
    given: Any, swept: dict, fixed: dict, own: dict, folder: Path | None, progress: bool, count: int
) -> Plan:
    function.require_arguments(given, [*swept, *fixed])
    job = partial(function.row, given, swept, fixed, own["measure"], folder, own["resume"])
    return Plan(swept, ", ".join(f"{name}={value!r}" for name, value in swept.items()), job)


def _row(job: workers.Job, title: str, folder: Path | None) -> dict[str, Any]:
    try:
        row = job()
    except ConvergenceError as error:
        warnings.warn(f"{title}: {error}", stacklevel=7)
        summary = getattr(error.result, "summary", {})
        row = {"converged": False} | {
            name: summary[name] for name in ("cells", *COUNTS) if name in summary
        }
    return row | ({"folder": str(folder)} if folder else {})


def _tables(
    plans: list[Plan], swept: list[str], journal: Journal, count: int
) -> Iterator[pd.DataFrame]:
    """A longer table with each row that ends. Neither their order nor a resume changes the last."""
    keys = [key(sorted((name, plan.leading[name]) for name in swept)) for plan in plans]
    # A run that is to be kept is solved again if its folder is not there.
    is_lost = on_first_rank(lambda: [plan.folder and not plan.folder.exists() for plan in plans])
    rows = {n: journal.rows[k] for n, k in enumerate(keys) if k in journal.rows and not is_lost[n]}

    def table() -> pd.DataFrame:
        whole = [plans[n].leading | rows[n] | plans[n].leading for n in sorted(rows)]
        fullest_first = sorted(whole, key=lambda row: not row["converged"])
        found = pd.DataFrame(
            whole, columns=list(dict.fromkeys(k for row in fullest_first for k in row))
        )
        found.attrs["swept"] = swept
        return found

    if rows:
        yield table()
    missing = {n: plan.job for n, plan in enumerate(plans) if n not in rows}
    for number, row in workers.finished(missing, count):
        if row is None:  # it stays missing, for a resume on a machine with more memory
            warnings.warn(f"{plans[number].title}: its worker has died.", stacklevel=4)
        else:
            journal.add(keys[number], row)
        rows[number] = row or {"converged": False}
        yield table()
