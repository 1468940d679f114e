"""A result as the fields and the record of a checkpoint, and back."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import pandas as pd

from ..fem.data.values import values_of
from ..result import Result
from . import adapt, checksums
from .afterwards import fluxes_of
from .identity import stored_problem
from .run import Run, Settings


def fields_of(result: Result) -> dict[str, fd.Function]:
    """By name. Those of the states at its `times` have the number of the state before it."""
    fields: dict[str, fd.Function] = {}
    for prefix, state in [
        ("", result),
        *((f"at_{n}_", s) for n, s in enumerate(result._states.values())),
    ]:
        optional = (
            *(state.pressures or ()),
            state.contact,
            state.force,
            state._rate,
            state.m,
            state.stored,
        )
        present = (each for each in (state.u, state.c, *optional) if each is not None)
        fields |= {prefix + each.name(): each for each in present}
    return fields


def _states(
    fields: dict[str, fd.Function], record: dict[str, Any], problem: Any
) -> dict[float, Result]:
    states = {}
    for number, summary in enumerate(record.get("states", [])):
        prefix = f"at_{number}_"
        own = {
            name.removeprefix(prefix): each
            for name, each in fields.items()
            if name.startswith(prefix)
        }
        for name, each in own.items():
            each.rename(name)
        alone: dict[str, Any] = record | {"summary": summary, "history": [], "states": []}
        states[summary["t"]] = stored_result(own, alone, problem)
    return states


def stored_result(
    fields: dict[str, fd.Function], record: dict[str, Any], problem: Any = None
) -> Result:
    result = Result(fields["u"], fields["c"], pd.DataFrame(record["history"]), record["summary"])
    result.pressures = [field for name, field in fields.items() if name.startswith("u_")] or None
    result._problem = lambda given: stored_problem(record["run"], given or problem)
    result.contact, result.force, result._rate = map(fields.get, ("contact", "force", "rate"))
    result.m, result.stored = fields.get("m"), fields.get("stored")
    result._fluxes, data = fluxes_of, record["data"]
    has_time = Settings(**record["run"]["settings"]).has_time
    loads = [row for row in data["loads"] if row[0] == result.summary.get("t", 0.0)]
    result._require_data = lambda medium, given: checksums.require_stored_data(
        medium, has_time, data["start"], loads
    )
    result._states = _states(fields, record, problem)
    result.names, result.units = (record.get("titles", {}).get(k, {}) for k in ("names", "units"))
    if problem is not None:
        result._problem(None)  # refuses another problem at once
    if any(map(record["run"]["settings"].get, ("adapt", "accuracy"))):
        result.refinements = refinements_of(record)
    return result


def refinements_of(record: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame([*record.get("refinements", []), adapt.row_of(record["summary"])])


def restore_state(run: Run, fields: dict[str, fd.Function], record: dict[str, Any]) -> None:
    solver = run.solver
    names = (name for name in solver.CELL_STATE | solver.NODE_STATE if f"state_{name}" in fields)
    arrays = {name: values_of(fields[f"state_{name}"]).copy() for name in names}
    solver.restore(arrays | record["state"])
    solver.history, run.watcher.states = record["history"], _states(fields, record, run.problem)
    run.start_costs = {k: v for k, v in record["summary"].items() if k.startswith("start_")}
    t = record["state"].get("t", 0.0)
    had_no_end = math.isinf(record["run"]["parameters"].get("t_end", math.inf))
    is_steady = math.isinf(run.t_end) and (had_no_end or not run.settings.has_time)
    done = record["summary"]["converged"] and is_steady
    # A checkpoint may be marked converged and yet have undetermined nodes. Such a run continues.
    done = done and not record["summary"].get("undetermined_nodes")
    solver.finished = done or t == run.t_end
