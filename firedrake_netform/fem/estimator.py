"""Diening and Kreuzer's residual estimator of the error in the quasi-norm."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
from firedrake import dot, grad

from ..mesh import tags
from ..model.conditions import Dirichlet
from ..model.law import PowerLaw
from ..model.problem import PLaplaceProblem
from ..result import Result
from .discretisation import Discretisation
from .values import function, require_finite, scalar

DEGREE = 4


def indicators(medium: Discretisation, result: Result) -> np.ndarray:
    """Each triangle's share of the squared estimate.

    It has the residual inside, the jumps of sqrt(c) grad u across the sides, and the defect of a
    flux condition. Residuals are fluxes, so they are measured in the conjugate quasi-norm.
    """
    assert isinstance(medium.law, PowerLaw) and isinstance(medium.problem, PLaplaceProblem)
    mesh, forcing, tables, c = medium.mesh, medium.forcing, medium.tables, result.c
    cells, order = fd.FunctionSpace(mesh, "DG", 0), 2 * (medium.degree - 1)
    b, slope, source = fd.TestFunction(cells), grad(result.u), forcing.source_density()
    h = function(cells, np.sqrt(2 * tables.cell_volumes) / medium.degree)
    p = medium.law.p
    p = function(cells, p[tables.points].mean(axis=0) if np.ndim(p) else p)
    q = function(cells, p.dat.data_ro / (p.dat.data_ro - 1))
    if medium.degree > 1:  # c is known at its points alone
        exponent = scalar(medium.problem.exponent(medium.x), mesh, "The exponent")
        c = (dot(slope, slope) + 1e-100) ** (exponent / 2 - 1)
        source = source + fd.div(c * slope)
    flux, natural = c * slope, fd.sqrt(c) * slope

    def conjugate(residual: Any) -> Any:
        return (fd.sqrt(dot(flux, flux)) + abs(residual) + 1e-150) ** (q - 2) * residual**2

    def on_boundary(tag: int | str, given: Any) -> fd.Form:
        defect = conjugate(given - dot(flux, fd.FacetNormal(mesh)))
        return h * defect * b * fd.ds(tags.subdomain(tag), domain=mesh, degree=DEGREE + order)

    form = conjugate(h * source) * b * fd.dx(degree=DEGREE + order)
    form += dot(fd.jump(natural), fd.jump(natural)) * fd.avg(h * b) * fd.dS(degree=order)
    # Everywhere no flux, and then the parts that have a condition put right.
    form += on_boundary(tags.WHOLE_BOUNDARY, 0)
    for tag, condition in forcing.conditions.items():
        if tags.sides(mesh, tag)[0]:
            form -= on_boundary(tag, 0)
            if not isinstance(condition, Dirichlet):
                form += on_boundary(tag, scalar(condition.value, mesh, "The flux"))
    values = require_finite(mesh.comm, fd.assemble(form).dat.data_ro, "The error estimate")
    return np.maximum(values, 0.0)
