"""The paper's three measures of an error, and the natural distance under any other law."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import dot, grad

from ...mesh import surface
from ...mesh.build import data_degree
from ...mesh.reference import HIGHEST_DEGREE, degree_of, rule_for
from ...model.laws import CellLaw
from ...model.laws.affine import Affine
from ...parallel import total
from ..data.values import at_nodes, cell_means, function, require_finite

MEASURES = ("lp", "w1p", "quasi")


def errors(u: fd.Function, reference: Any, p: Any, top_p: float) -> dict[str, float]:
    """The L^p norm, W^{1,p} seminorm and quasi-norm of `reference - u`.

    p is a Constant or a field with maximum `top_p`. The (Luxemburg) norm of f is the s for which
    (|f| / s)^p integrates to 1. Since |f|^p underflows for large p, the exponent is raised in
    stages, and each stage scales f by the norm from the stage before.
    """
    mesh = u.function_space().mesh()
    error = reference - u
    slope = surface.gradient(error, mesh)
    slope2 = dot(slope, slope)
    reference_slope = fd.sqrt(dot(slope + grad(u), slope + grad(u)))
    weight = (reference_slope + fd.sqrt(slope2) + 1e-150) ** (p - 2)
    sizes, fraction = fd.Constant([1.0, 1.0]), fd.Constant(1.0)
    scaled = [(f2 / sizes[i] ** 2) ** (fraction * p / 2) for i, f2 in enumerate((error**2, slope2))]
    # A single vector-valued form compiles one kernel and evaluates the reference once.
    by_cell = fd.TestFunction(fd.VectorFunctionSpace(mesh, "DG", 0, dim=3))
    dx = fd.dx(mesh, degree=data_degree(mesh, degree_of(u.function_space())) + 4)
    form = dot(fd.as_vector([*scaled, weight * slope2]), by_cell) * dx

    norms, power, is_active = np.ones(2), min(top_p, 4.0), np.full(2, True)
    for _ in range(60):
        fraction.assign(power / top_p)
        *integrals, quasi = (total(mesh.comm, part) for part in fd.assemble(form).dat.data_ro.T)
        factors = np.where(is_active, np.power(integrals, 1 / power), 1.0)
        norms *= factors
        is_active = (norms > 0) & (norms < math.inf)
        sizes.assign(np.where(is_active, norms, 1.0))
        if power == top_p and (isinstance(p, fd.Constant) or np.abs(factors - 1).max() < 1e-6):
            break
        power = min(8 * power, top_p)
    require_finite(mesh.comm, norms[0], "The exact solution")
    return dict(zip(MEASURES, [*norms.tolist(), math.sqrt(quasi)], strict=True))


def natural_distance(
    u: fd.Function, reference: Any, law_at: Callable[..., CellLaw], affine: Affine | None = None
) -> float:
    """The L2 norm of V(grad reference) - V(grad u), where V(z) = sqrt(mu(|z|)) z.

    See Diening and Ettwein (Forum Math. 20, 2008). A law may be known only in NumPy, so it is
    evaluated at the points of a quadrature rule. `law_at` and `affine` are the model's.
    """
    mesh = u.function_space().mesh()
    rule = rule_for(mesh.ufl_cell(), min(degree_of(u.function_space()) + 2, HIGHEST_DEGREE))
    points, affine = rule.space(mesh), affine or Affine()
    law = law_at(lambda value, what: cell_means(value, points, what))

    def transformed(gradient: Any) -> Any:
        g = at_nodes(affine.square(gradient), points, "The exact solution")
        return function(points, np.sqrt(law.at_gradient(g) * (g > 0))) * affine.shifted(gradient)

    difference = transformed(surface.gradient(reference - u, mesh) + grad(u)) - transformed(grad(u))
    return math.sqrt(fd.assemble(dot(affine.times(difference), difference) * rule.measure(mesh)))
