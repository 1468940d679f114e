"""The paper's three measures of an error."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
from firedrake import dot, grad

from ..mesh import surface
from ..mesh.build import data_degree
from ..mesh.reference import degree_of
from .values import require_finite

MEASURES = ("lp", "w1p", "quasi")


def errors(u: fd.Function, reference: Any, p: Any, top_p: float) -> dict[str, float]:
    """The L^p norm, W^{1,p} seminorm and quasi-norm of `reference - u`.

    p is a Constant or a field, and `top_p` its largest value.
    """
    mesh = u.function_space().mesh()

    dx = fd.dx(mesh, degree=data_degree(mesh, degree_of(u.function_space())) + 4)
    error = reference - u
    slope = surface.gradient(error, mesh)
    slope2 = dot(slope, slope)
    reference_slope = fd.sqrt(dot(slope + grad(u), slope + grad(u)))
    weight = (reference_slope + fd.sqrt(slope2) + 1e-150) ** (p - 2)
    lp = _norm(error**2, p, top_p, dx)
    require_finite(mesh.comm, lp, "The exact solution")
    return {
        "lp": lp,
        "w1p": _norm(slope2, p, top_p, dx),
        "quasi": math.sqrt(fd.assemble(weight * slope2 * dx)),
    }


def _norm(square: Any, p: Any, top_p: float, dx: fd.Measure) -> float:
    """The size s at which (|f| / s)^p integrates to 1, given f^2. For a constant p, the L^p norm.

    |f|^p underflows for large p, so the norm is reached through lower powers: each gives a
    size by which the next can be scaled.
    """
    size, share = fd.Constant(1.0), fd.Constant(1.0)
    form = (square / size**2) ** (share * p / 2) * dx
    power = min(top_p, 4.0)
    for _ in range(60):
        share.assign(power / top_p)
        factor = fd.assemble(form) ** (1 / power)
        if not 0 < factor < math.inf:
            return factor
        size.assign(float(size) * factor)
        if power == top_p and (isinstance(p, fd.Constant) or abs(factor - 1) < 1e-6):
            break
        power = min(8 * power, top_p)
    return float(size)
