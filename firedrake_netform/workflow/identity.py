"""The description of a run that a checkpoint stores, and the comparison of two descriptions."""

from __future__ import annotations

import ast
import json
import warnings
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import firedrake as fd
import numpy as np

from .._compat import old_names_in
from ..errors import InputError
from ..fem.linalg import presets
from ..model.problem import Problem, diffusion_of, has_coefficient
from ..model.spelling import LATER_NAMES, TWO_MEANINGS
from . import catalog, checksums
from .checksums import same_data
from .run import Run, as_problem


def describe(run: Run) -> dict[str, Any]:
    preset, overrides = presets.split(run.settings.options)
    settings = asdict(run.settings) | {"options": {"preset": preset, "overrides": overrides}}
    for name in ("dt", "accuracy"):  # a checkpoint may be older than these settings
        if settings[name] is None:
            del settings[name]
    return {
        "problem": catalog.describe(type(run.problem)),
        "name": run.problem.name,
        "parameters": encoded(run.problem.parameters),
        "diffusion": diffusion_of(run.problem),
        "flux_coefficient": has_coefficient(run.problem),
        "settings": json.loads(json.dumps(settings, default=np.generic.item)),
        "data": fingerprint(run),
    } | ({"initial": _initial_checksum(run)} if run.has_initial else {})


def _initial_checksum(run: Run) -> str:
    medium = run.medium
    solver: Any = run.solver
    if not run.settings.has_time and medium.is_cellwise:
        return "a guess"  # which has no effect on the result
    space, state = (medium.nodes, solver.v) if medium.model.evolves else (medium.cells, solver.c)
    return f"{sum(checksums.summer(medium, space)(state)):.9g}"


def differences(stored: dict[str, Any], present: dict[str, Any]) -> list[str]:
    stored = stored | {"parameters": _completed(stored["parameters"], present["parameters"])}
    stored["flux_coefficient"] = bool(stored["flux_coefficient"])
    changed = [
        key
        for key in present | {"initial": None}
        if key != "data" and stored.get(key) != present.get(key)
    ]
    return changed + ["mesh or data"] * (not same_data(stored["data"], present["data"]))


def _completed(stored: dict[str, Any], present: dict[str, Any]) -> dict[str, Any]:
    """Add the parameters that a checkpoint may lack, with their present values."""
    return {name: present[name] for name in LATER_NAMES if name in present} | stored


def fingerprint(run: Run, on_seams: Any = fd.MAX) -> list[float]:
    return checksums.at_the_start(run.medium, run.settings.has_time, on_seams)


def encoded(parameters: dict[str, Any]) -> dict[str, Any]:
    def encode(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float | int | str | None):
            return value
        with suppress(ValueError, SyntaxError):
            ast.literal_eval(repr(value))
            return {"literal": repr(value)}
        return {"unsaved": type(value).__name__}

    return {name: encode(value) for name, value in parameters.items()}


def stored_problem(stored: dict[str, Any], given: Problem | None) -> Problem:
    """Rebuild a stored run's problem, or check that `given` matches it apart from `t_end`."""
    with warnings.catch_warnings():
        if not stored["diffusion"]:  # a run stored without diffusion resumes without it
            warnings.filterwarnings("ignore", TWO_MEANINGS)
        problem = _restored(stored, given)
    if diffusion_of(problem) != stored["diffusion"]:
        if stored["diffusion"] or (
            given and "diffusion" in vars(given) and "diffusion" not in stored["parameters"]
        ):
            raise InputError(
                f"The checkpoint has diffusion = {stored['diffusion']:g}, unlike {problem!r}."
            )
        vars(problem)["_diffuses"] = False
    if stored["flux_coefficient"] is None:
        vars(problem)["_has_coefficient"] = False
    return problem


def _restored(stored: dict[str, Any], given: Problem | None) -> Problem:
    parameters = stored["parameters"]
    if given is None:
        problem = catalog.restore(stored["problem"])(**_decoded(parameters))
        with suppress(AttributeError):  # the class may derive its name
            problem.name = stored["name"]
        return problem
    problem = as_problem(given)
    mine = encoded(problem.parameters)
    parameters = _completed(parameters, mine)
    changed = [k for k in parameters | mine if k != "t_end" and mine.get(k) != parameters.get(k)]
    if type(problem).__qualname__ != stored["problem"]["class"] or changed:
        raise InputError(
            f"The checkpoint belongs to {stored['problem']['class']} with {parameters}, "
            f"not to {problem!r}."
        )
    return problem.replace(**{k: v for k, v in parameters.items() if k == "t_end"})


def _decoded(parameters: dict[str, Any]) -> dict[str, Any]:
    for name, value in parameters.items():
        if isinstance(value, dict) and "unsaved" in value:
            raise InputError(
                f"A checkpoint cannot hold the parameter {name}. "
                "Resume with nf.resume(folder, problem=...). nf.load and nf.forms take it too."
            )
    return {
        name: ast.literal_eval(value["literal"]) if isinstance(value, dict) else value
        for name, value in parameters.items()
    }


__getattr__ = old_names_in(__name__)
