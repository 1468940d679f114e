"""What is computed from a result: its errors, and its fluxes with its problem set up again."""

from __future__ import annotations

import sys
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import stop_annotating

from ..errors import InputError
from ..fem import eigen, evolution
from ..fem.analysis import norms
from ..fem.analysis.fluxes import Fluxes
from ..fem.bound.enclosure import ErrorBound, enclose
from ..fem.data.values import function
from ..fem.medium import MeshMedium
from ..model.laws.dynamics import Dynamics
from ..model.laws.power import PowerLaw
from ..model.model import signature_of
from ..model.problem import Problem
from ..model.values import scalar
from ..output.tabular.columns import HILBERT, NATURAL, NORMS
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


def norms_named(medium: MeshMedium) -> dict[str, str]:
    """The entry of a summary that names the `distances`, unless they are the paper's."""
    if isinstance(medium.law, PowerLaw) and not medium.model.affine:
        return {}
    return {NORMS: HILBERT if isinstance(medium.law, Dynamics) else NATURAL}


def distances(medium: MeshMedium, u: fd.Function, reference: Any) -> dict[str, float]:
    """The three norms of `reference - u`."""
    law, model = medium.law, medium.model
    if not isinstance(law, PowerLaw) or model.affine:
        found = norms.errors(u, reference, fd.Constant(2.0), 2.0)
        if norms_named(medium)[NORMS] == NATURAL:
            found["quasi"] = norms.natural_distance(u, reference, model.law, model.affine)
        return found
    if not np.ndim(law.p):
        exponent = fd.Constant(law.p)
    elif medium.degree == 1:
        exponent = function(medium.cells, law.p)
    else:
        exponent = scalar(model.stated_law.p, medium.mesh, "The exponent")
    return norms.errors(u, reference, exponent, medium.largest(law.p))


def error_bound(result: Result, problem: Problem | None = None) -> ErrorBound:
    """Bounds on the energy of the true solution, for a steady p-Laplace problem or any flux law.

    Args:
        problem: with a result from `load`, its problem, if that was defined in a script or
            notebook.
    """
    if not isinstance(result, Result) or result.summary.get("method") in (
        eigen.METHOD,
        evolution.METHOD,
    ):
        raise InputError(
            "error_bound takes the result of a steady problem on a mesh, from nf.solve."
        )
    with stop_annotating():
        medium = medium_of(result, problem)
        try:
            return enclose(medium, result)
        finally:
            medium.close(together=sys.exception() is None)
