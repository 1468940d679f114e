"""The residual estimator of Diening and Kreuzer (2008) for the error in the quasi-norm."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import dot, grad

from ...model.conditions import Dirichlet, Robin
from ...model.laws import TINY
from ...model.laws.power import PowerLaw
from ...model.problem import conductivity_under
from ...result import Result
from ..data.values import function, require_finite, scalar
from ..medium import MeshMedium

DEGREE = 4


def indicators(medium: MeshMedium, result: Result) -> np.ndarray:
    """Each triangle's contribution to the squared error estimate.

    It sums the element residual, the jumps of sqrt(c) grad u across edges, and the residual of flux
    conditions. The residuals are fluxes, so they are measured in the conjugate quasi-norm.
    """
    mesh, sources, assembler, c = medium.mesh, medium.sources, medium.assembler, result.c
    cells, order = fd.FunctionSpace(mesh, "DG", 0), 2 * (medium.degree - 1)
    b, grad_u, source = fd.TestFunction(cells), grad(result.u), sources.density()
    h = function(cells, np.sqrt(2 * assembler.cell_volumes) / medium.degree)
    q, unit = (function(cells, each) for each in _tangent_power_law(medium, result))
    k: Any = 1
    if np.ndim(medium.k):
        k = function(cells, assembler.weights.sum(axis=0) / assembler.cell_volumes)
    source = source - sum(medium.model.reactions or ()) * result.u
    if medium.degree > 1:  # the computed c exists only at the quadrature points
        c = conductivity_under(grad_u, medium.problem, medium.x)
    # Above degree 1, the means of a map exist only at the quadrature points too.
    if medium.degree > 1:
        direction = medium.model.affine.flux(grad_u)
    else:
        direction = medium.map.affine.flux(
            grad_u - grad(function(medium.nodes, medium.map.potential))
            if np.ndim(medium.map.potential)
            else grad_u
        )
    flux, natural, normal = k * c * direction, fd.sqrt(c) * grad_u, fd.FacetNormal(mesh)
    if np.ndim(medium.k) and medium.degree > 1:
        flux = scalar(medium.model.k, mesh, "k") * c * direction
    if medium.degree > 1:
        source = source + fd.div(flux)
    if result.contact is not None:  # on the obstacle, its force takes up the residual
        touches = medium.with_halo(result.contact.dat.data_ro)[assembler.nodes].all(axis=0)
        source = source * function(cells, ~touches)

    stretch = fd.Constant(medium.map.typical) if medium.model.affine else 1

    def conjugate(residual: Any, side: Callable = lambda each: each) -> Any:
        size = (side(fd.sqrt(dot(flux, flux))) + abs(residual)) / side(k * stretch)
        return (size + 1e-150) ** (side(q) - 2) * residual**2 / side(k * stretch**2 * unit)

    def flux_residual(given: Any) -> Any:
        return h * conjugate(given - dot(flux, normal)) * b

    form = conjugate(h * source) * b * fd.dx(degree=DEGREE + order)
    jumps = dot(fd.jump(natural), fd.jump(natural))
    if np.ndim(medium.k) or medium.model.affine:  # the gradient jumps with these, unlike the flux
        jumps = conjugate(fd.jump(flux, normal), fd.avg)
    # A jump of the gradient at the edge of a Dirichlet region is not an error.
    free = function(cells, ~_in_given_regions(medium, cells))
    on_edges = free("+") * free("-") * fd.avg(h * b)
    form += jumps * on_edges * fd.dS(degree=order)
    # Assume zero flux on the whole boundary, then correct the parts that have a condition.
    form += flux_residual(0) * fd.ds(domain=mesh, degree=DEGREE + order)
    for subdomain, condition in sources.boundary.conditions:
        if subdomain.kind != "boundary":
            continue
        outside, inside = -flux_residual(0), -jumps
        if not isinstance(condition, Dirichlet):
            inflow = scalar(condition.value, mesh, "The flux")
            if isinstance(condition, Robin):
                inflow = scalar(condition.h, mesh, "h") * (inflow - result.u)
            outside += flux_residual(inflow)
            inside += conjugate(fd.avg(inflow) - fd.jump(flux, normal), fd.avg)
        form = sum(subdomain.outer(outside, DEGREE + order), form)
        form = sum(subdomain.inner(inside * on_edges, order), form)
    values = require_finite(mesh.comm, fd.assemble(form).dat.data_ro, "The error estimate")
    return np.maximum(values, 0.0) * free.dat.data_ro


def _tangent_power_law(medium: MeshMedium, result: Result) -> tuple[np.ndarray, np.ndarray]:
    """By cell, the q and the factor for which the law is near c = factor |flux|^(2 - q)."""
    law, points = medium.law, medium.assembler.points

    def means(values: Any) -> np.ndarray:
        return values[points].mean(axis=0) if np.ndim(values) else values

    if isinstance(law, PowerLaw):
        return (p := means(law.exponent())) / (p - 1), np.ones(1)
    g, c = (
        medium.squared_gradient(result.u.dat.data_ro - medium.map.potential) + TINY,
        result.c.dat.data_ro,
    )
    # Towards a yield stress q has no bound, so the estimate takes c as fixed wherever it falls.
    p = np.maximum(means(law.exponent(np.log(g))), 2.0)
    return p / (p - 1), means(c) * means(c * np.sqrt(g)) ** (p / (p - 1) - 2) + TINY


def _in_given_regions(medium: MeshMedium, cells: fd.FunctionSpace) -> np.ndarray:
    inside = np.zeros(cells.dof_dset.size, bool)
    for subdomain, _ in medium.sources.boundary.conditions:
        if subdomain.kind == "region":
            inside |= subdomain.nodes(cells)
    return inside
