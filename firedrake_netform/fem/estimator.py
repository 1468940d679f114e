"""Diening and Kreuzer's residual estimator of the error in the quasi-norm."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
from firedrake import dot, grad

from ..mesh import tags
from ..model.conditions import Dirichlet
from ..model.law import PowerLaw
from ..result import Result
from .discretisation import Discretisation
from .values import function, require_finite, scalar

DEGREE = 4


def indicators(medium: Discretisation, result: Result) -> np.ndarray:
    """Each triangle's share of the squared estimate.

    It has the source inside, the jumps of sqrt(c) grad u across the sides, and the defect of a
    flux condition. Residuals are fluxes, so they are measured in the conjugate quasi-norm.
    """
    assert isinstance(medium.law, PowerLaw)
    mesh, forcing, b = medium.mesh, medium.forcing, fd.TestFunction(medium.cells)
    h = function(medium.cells, np.sqrt(2 * medium.volumes))
    q = function(medium.cells, medium.law.p / (medium.law.p - 1))
    flux, natural = result.c * grad(result.u), fd.sqrt(result.c) * grad(result.u)

    def conjugate(residual: Any) -> Any:
        return (fd.sqrt(dot(flux, flux)) + abs(residual) + 1e-150) ** (q - 2) * residual**2

    def on_boundary(tag: int | str, given: Any) -> fd.Form:
        defect = conjugate(given - dot(flux, fd.FacetNormal(mesh)))
        return h * defect * b * fd.ds(tags.subdomain(tag), domain=mesh, degree=DEGREE)

    form = conjugate(h * forcing.source_density()) * b * fd.dx(degree=DEGREE)
    form += dot(fd.jump(natural), fd.jump(natural)) * fd.avg(h * b) * fd.dS(degree=0)
    # Everywhere no flux, and then the parts that have a condition put right.
    form += on_boundary(tags.WHOLE_BOUNDARY, 0)
    for tag, condition in forcing.conditions.items():
        if tags.sides(mesh, tag)[0]:
            form -= on_boundary(tag, 0)
            if not isinstance(condition, Dirichlet):
                form += on_boundary(tag, scalar(condition.value, mesh, "The flux"))
    values = require_finite(mesh.comm, fd.assemble(form).dat.data_ro, "The error estimate")
    return np.maximum(values, 0.0)
