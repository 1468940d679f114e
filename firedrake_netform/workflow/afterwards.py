"""Sets up a result's problem again, for what is computed only when the user asks for it."""

from __future__ import annotations

import sys

import numpy as np

from ..errors import InputError
from ..fem import eigen, evolution
from ..fem.analysis.fluxes import Fluxes
from ..fem.discretisation import Discretisation
from ..model.problem import Problem
from ..result import Result


def medium_of(result: Result, given: Problem | None = None) -> Discretisation:
    """The problem that gave a result, on its mesh. Close it when done."""
    problem = result._problem(given) if result._problem else given
    if problem is None:
        raise InputError("This result does not know its problem. Give `problem`.")
    method, degree = result.summary.get("method"), result.summary.get("degree", 1)
    if method == eigen.METHOD:
        problem = eigen.homogeneous(problem, result.mesh)
    return Discretisation(problem, result.mesh, degree=degree, evolves=method == evolution.METHOD)


def data_of(medium: Discretisation) -> list[np.ndarray]:
    return [medium.load, medium.lift, medium.volumes, medium.reaction.diagonal]


def fluxes_of(result: Result, data: list[np.ndarray] | None = None) -> Fluxes:
    """`data` are the `data_of` the solve, if they are known."""
    medium = medium_of(result)
    try:
        pairs = zip(data or (), data_of(medium), strict=False)
        if medium.total([not np.allclose(*pair, rtol=1e-12, atol=0) for pair in pairs]):
            raise InputError(
                "The problem's data have changed since it was solved. Take `flux` or an inflow "
                "before you change a Function or a Constant that it uses."
            )
        return Fluxes(medium, result)
    finally:
        medium.close(together=sys.exception() is None)
