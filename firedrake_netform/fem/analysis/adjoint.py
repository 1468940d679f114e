"""The derivative of a functional J(u) by the data of a steady problem, from one adjoint equation.

If F(u, m; q) = 0 are the discrete equations and K = -dF/du, then K z = dJ/du gives
dJ/dm = dF/dm(z). K is symmetric, and is the matrix of the last Newton step. See Griewank and
Walther (2008) on implicit functions. At the nodes on an obstacle, u counts as given.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients

from ...errors import ConvergenceError, InputError
from ...model.conditions import Dirichlet, PointSources
from ...model.laws import TINY, Array
from ...model.laws.stated import mu_in_ufl
from ...model.values import scalar
from ...solvers.iteration import FLOOR, STEP_TOLERANCE
from ...solvers.poisson import POISSON_RTOL
from ...solvers.protocols import StepFailure
from ...solvers.stationary.rules.singular import elasticity_at
from .. import forms
from ..data import obstacles
from ..data.boundary import PRECEDENCE
from ..data.point_sources import point_load
from ..data.values import assign, cell_means, function
from ..medium import MeshMedium

#: The adjoint equation is refined down to the first of these residuals, and fails above the second.
TARGET, REQUIRED = 1e-9, 1e-4
MOST_SOLVES = 6
#: A penalty on the diagonal, which holds z at zero on an obstacle.
PENALTY = 1e14
#: The gradient at which the law is linearised if that is below the rounding of u.
AT_REST, ROUNDING = 1e-20, 1e-14


class Adjoint:
    """`u` is the medium's solution, and `slope` has the derivatives of J by its nodal values."""

    def __init__(self, medium: MeshMedium, u: np.ndarray, slope: np.ndarray) -> None:
        self.medium, self.u = medium, function(medium.nodes, u)
        self.z = fd.Function(medium.nodes)
        #: The Functions that hold means in the space of c, each with its expression and measure.
        self.means: list[tuple[fd.Function, Any, fd.Measure]] = []
        self.volumes = fd.assemble(fd.TestFunction(medium.cells) * medium.dx).dat.data_ro
        bounds = medium.sources.bounds
        self.contact = np.zeros(len(u), bool) if bounds is None else (u == bounds).any(axis=0)
        self.g = medium.squared_gradient(u - medium.map.potential)
        # Less smoothing would leave a plug's stiffness to the solver's error.
        typical, size = np.sqrt(medium.mean(self.g)), medium.largest(np.abs(u)) / medium.length
        self.smoothing = STEP_TOLERANCE * typical if typical > ROUNDING * size else AT_REST
        self.equations = self._equations()
        #: dJ/du - K z, which is the derivative of J by u where that is given.
        self.rest = self._solve(slope - medium.mass * medium.floating_means(slope))
        self.functional = self._with_means(self.equations) + self._of_points()

    def _mean(self, value: Any, what: str) -> Any:
        medium, value = self.medium, scalar(value, self.medium.mesh, what)
        dx = fd.dx(medium.mesh, degree=medium.sources.degree) if medium.degree == 1 else medium.dx
        self.means.append(
            (function(medium.cells, cell_means(value, medium.cells, what)), value, dx)
        )
        return self.means[-1][0]

    def _equations(self) -> fd.Form:
        """F(u; z)."""
        medium, model, g = self.medium, self.medium.model, function(self.medium.cells, self.g)
        parts = [p for p in model.loads.sources[0] if not isinstance(p, PointSources)]
        data = medium.system.form_data(
            cost=None,
            loads=[forms.Load(1.0, parts, medium.sources.fluxes)],
            k=1 if model.k is None else self._mean(model.k, "k"),
            reactions=medium.sources.reactions.terms,
            affine=model.affine.by_entry(self._mean),
        )
        c = mu_in_ufl(model.stated_law, fd.sqrt(g + fd.Constant(self.smoothing**2)), self._mean)
        self.means.append((g, data.affine.square(fd.grad(self.u)), medium.dx))
        return forms.balance(data, c, self.u, self.z)

    def _with_means(self, form: fd.Form, count: int | None = None) -> fd.Form:
        """Add terms that carry the chain rule through the means, or through the last `count`."""
        for mean, value, dx in self.means[::-1][:count]:
            if extract_coefficients(value) and (slope := _slope(form, mean)) is not None:
                form += function(self.medium.cells, slope / self.volumes) * value * dx
        return form

    def _solve(self, slope: np.ndarray) -> np.ndarray:
        medium, law, reaction = self.medium, self.medium.law, self.medium.data.reaction
        g, u = self.g + self.smoothing**2, self.u.dat.data_ro - medium.map.potential
        if (
            self.smoothing == AT_REST
            and medium.largest(~np.asarray(law.is_singular)) > 0
            and not reaction
        ):
            raise InputError("Nothing flows, and there u has no derivative if p is above 2.")
        with np.errstate(all="ignore"):
            c = law.at_gradient(g)
            c = np.maximum(c, FLOOR * medium.largest(c))
            equation = elasticity_at(law, g) * g / c, 0 * c
        penalty = PENALTY * (medium.diagonal(c) + reaction.diagonal) * self.contact
        penalty = None if medium.sources.bounds is None else penalty
        is_free, z, rest = ~(medium.is_fixed | self.contact), np.zeros_like(u), slope
        size, best = medium.total(np.abs(slope)) + TINY, np.inf
        for _ in range(MOST_SOLVES):
            error = medium.total(np.abs(rest * is_free)) / size
            if error < TARGET or REQUIRED > error > best / 2:
                return rest
            try:
                best, step = (
                    error,
                    medium.response(
                        c, u, rest * is_free, POISSON_RTOL, equation, reaction, penalty
                    ),
                )
            except StepFailure as failure:
                raise ConvergenceError(f"In the adjoint equation, {failure}.") from None
            z = z + step.du * is_free
            assign(self.z, z - medium.floating_means(medium.mass * z))
            rest = slope + _slope(self._with_means(self.equations, 1), self.u)
        if (error := medium.total(np.abs(rest * is_free)) / size) < REQUIRED:
            return rest
        raise ConvergenceError(
            f"The adjoint equation keeps a relative residual of {error:.1e}. The conductivity "
            "may vary by too many orders of magnitude, as at a p in the hundreds."
        )

    def _of_points(self) -> Any:
        """The work of the point sources whose strengths may vary."""
        medium, work = self.medium, 0
        for part in (p for p in medium.model.loads.sources[0] if isinstance(p, PointSources)):
            for point, strength in part.strengths.items():
                if isinstance(strength, ufl.core.expr.Expr):
                    unit = point_load(medium.nodes, PointSources({point: 1.0}))
                    z = medium.total(unit * self.z.dat.data_ro) / medium.total(self.volumes)
                    work += fd.Constant(z) * strength * medium.dx
        return work

    def _given(self) -> Iterator[tuple[Any, np.ndarray]]:
        """Each value that u is given, and its nodes. The first that has a node sets u there."""
        medium = self.medium
        conditions = medium.sources.boundary.of_kind(Dirichlet)
        for place, given in sorted(conditions, key=lambda pair: PRECEDENCE.index(pair[0].kind))[
            ::-1
        ]:
            yield given.value, place.nodes(medium.nodes)
        for value, bound in obstacles.parts(medium.model.obstacles, medium.nodes):
            yield value, self.contact & (bound == self.u.dat.data_ro)

    def derivative(self, control: fd.Function) -> fd.Cofunction:
        medium, space = self.medium, control.function_space()
        total, is_left = fd.Cofunction(space.dual()), np.ones(len(self.rest), bool)
        if (slope := _slope(self.functional, control)) is not None:
            total.dat.data[:] += slope
        for value, nodes in self._given():
            value, weights = scalar(value, medium.mesh, "u"), self.rest * nodes * is_left
            is_left &= ~nodes
            if control in extract_coefficients(value):
                total.dat.data[:] += self._through_nodes(value, control, weights)
        return total

    def _through_nodes(self, value: Any, control: fd.Function, weights: np.ndarray) -> Array:
        """The derivative of a weighted sum of the nodal values."""
        medium, space = self.medium, control.function_space()
        if space.ufl_element().family() == "Real":
            slope = expand_derivatives(ufl.derivative(value, control, fd.Function(space).assign(1)))
            slopes = fd.Function(medium.nodes).interpolate(slope).dat.data_ro
            return medium.total(np.where(weights, weights * slopes, 0.0))
        if space.ufl_element() not in ufl.H1:
            raise InputError(
                "A discontinuous Function has no single value at a node, so a Dirichlet value or "
                "an obstacle has no derivative by it. Use a continuous one, as in the space CG."
            )
        slope = expand_derivatives(ufl.derivative(value, control, fd.TestFunction(space)))
        dual = assign(fd.Cofunction(medium.nodes.dual()), weights)
        return fd.assemble(fd.interpolate(slope, dual)).dat.data_ro


def _slope(form: fd.Form, field: fd.Function) -> Array:
    """The derivative of a functional by each value of a Function, or None if it has none."""
    derived = expand_derivatives(
        ufl.derivative(form, field, fd.TestFunction(field.function_space()))
    )
    return None if derived.empty() else fd.assemble(derived).dat.data_ro
