"""Calculus on a surface or a curve, where UFL differentiates a formula in all directions."""

from __future__ import annotations

from typing import Any

import firedrake as fd

from .build import data_degree, density_of, is_embedded


def gradient(expression: Any, mesh: fd.MeshGeometry) -> Any:
    """The gradient along the mesh."""
    return tangential(fd.grad(expression), mesh)


def tangential(vector: Any, mesh: fd.MeshGeometry) -> Any:
    if not is_embedded(mesh):
        return vector
    return fd.dot(fd.Jacobian(mesh), fd.dot(fd.JacobianInverse(mesh), vector))


def weak_source(flux: Any, q: Any, mesh: fd.MeshGeometry, degree: int) -> fd.Form:
    """The integral of -div(flux) q, by parts."""
    dx, ds = fd.dx(mesh, degree=degree), fd.ds(domain=mesh, degree=degree)
    return fd.dot(flux, fd.grad(q)) * dx - fd.dot(flux, fd.FacetNormal(mesh)) * q * ds


def source_of(flux: Any, mesh: fd.MeshGeometry) -> Any:
    """Return -div(flux). On a surface it is weak, since the curvature lies in the edges."""
    if not is_embedded(mesh):
        return -fd.div(flux)
    space = fd.FunctionSpace(mesh, "CG", 1)
    return density_of(weak_source(flux, fd.TestFunction(space), mesh, data_degree(mesh)), space)
