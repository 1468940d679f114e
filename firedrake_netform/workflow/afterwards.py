"""Sets up a result's problem again, for what is computed only when the user asks for it."""

from __future__ import annotations

import sys
from typing import Any

from ..errors import InputError
from ..fem import eigen, evolution
from ..fem.analysis.fluxes import Fluxes
from ..fem.medium import MeshMedium
from ..model.model import signature_of
from ..model.problem import Problem
from ..result import Result


def medium_of(result: Result, given: Problem | None = None) -> MeshMedium:
    """The problem that gave a result, on its mesh. Close it when done."""
    problem = result._problem(given) if result._problem else given
    if problem is None:
        raise InputError("This result does not know its problem. Give `problem`.")
    method, degree = result.summary.get("method"), result.summary.get("degree", 1)
    if method == eigen.METHOD:
        problem = eigen.homogeneous(problem, result.mesh)
    medium = MeshMedium(problem, result.mesh, degree=degree, evolves=method == evolution.METHOD)
    try:
        result._require_data(medium, given)
    except InputError:
        medium.close()
        raise
    return medium


def require_unchanged(solved: Any, t: float, medium: MeshMedium, given: Problem | None) -> None:
    """`solved` is the `signature_of` the problem when its result was made."""
    if given is None and medium.total(signature_of(medium.problem, medium.mesh, t) != solved):
        raise InputError(
            "The problem's data have changed since it was solved. Take `flux`, an inflow or "
            "`nf.forms` before you change a Function or a Constant that it uses."
        )


def fluxes_of(result: Result) -> Fluxes:
    medium = medium_of(result)
    try:
        return Fluxes(medium, result)
    finally:
        medium.close(together=sys.exception() is None)
