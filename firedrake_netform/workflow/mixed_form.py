"""`forms`: a problem's equations, for use with Firedrake's own solvers and with pyadjoint."""

from __future__ import annotations

import numbers
import sys
from dataclasses import replace
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ..errors import ConvergenceError, InputError
from ..fem import eigen
from ..fem import forms as ufl_forms
from ..fem.assembly.block_system import nodal_bc
from ..fem.data.values import assign, function, values_of, with_shape
from ..fem.linalg import presets
from ..fem.medium import MeshMedium
from ..fem.terms.storage import store_of
from ..mesh.reference import is_at_points
from ..model.laws.formula import GeneralLaw
from ..model.laws.stated import energy_in_ufl, mu_in_ufl
from ..model.problem import Problem
from ..model.rules.formulas import formulas_of
from ..model.values import scalar
from ..result import Result
from ..solvers.poisson import pressure
from ..solvers.protocols import StepFailure
from ..solvers.stationary.rules.singular import LEAST_REGULARISATION
from .afterwards import medium_of
from .levels import Levels, MeshSource
from .run import Settings, as_problem


class Forms:
    """A problem's equations in UFL, on the spaces and with the quadrature of `solve`.

    `state` is a Function (c, u), or (m, u) in the vector model. Under several `Loads`, u has a
    component for each. `bcs` holds the Dirichlet values, and fixes u at one node wherever only its
    gradient is determined. `solver_parameters` is the `paper` preset, for Firedrake's `solve`.

    With an `Obstacle`, `bounds` holds the lower and the upper bound on `state`, and else is None.
    """

    def __init__(
        self,
        medium: MeshMedium,
        c: fd.Function,
        u: np.ndarray,
        t: float,
        regularisation: float | None = None,
    ) -> None:
        medium = medium.at(t)
        self._medium, self._start, self._has_stepped = medium, t, False
        shapes = {"c": (medium.cells, c.ufl_shape), "u": (medium.nodes, u.shape[:-1])}
        spaces = [with_shape(*pair).reconstruct(name=name) for name, pair in shapes.items()]
        self.state = fd.Function(fd.MixedFunctionSpace(spaces), name="state")
        c_part, u_part = self.state.subfunctions
        c_part.dat.data_wo[:], u_part.dat.data_wo[:] = c.dat.data_ro, u.T
        u_space = self.state.function_space().sub(1)
        self._fixed = function(u_space, u)
        self.bcs = [nodal_bc(u_space, medium.is_fixed, self._fixed)]
        self.solver_parameters = presets.options_of("paper")
        model = medium.model
        self._data = medium.system.form_data(
            cost=lambda c, g: medium.law.cost_in_ufl(c, g, self._parameter),
            loads=medium.sources.in_ufl(),
            k=1 if model.k is None else self._coefficient(model.k),
            r=self._coefficient(model.r),
            reactions=medium.sources.reactions.terms,
            affine=model.affine.by_entry(lambda value, what: self._coefficient(value)),
        )
        if isinstance(medium.law, GeneralLaw):
            typical = np.sqrt(medium.mean(medium.squared_gradient(u - medium.map.potential))) or 1.0
            smoothing = (regularisation or LEAST_REGULARISATION) * typical
            self._data = self._with_formula(fd.Constant(smoothing))
        self._time, self._has_energy = fd.Constant(t), True
        if model.stated_rule is not None:
            self._data = self._with_rule()
        self.bounds = None
        if medium.sources.bounds is not None:
            self.bounds = tuple(fd.Function(self.state.function_space()) for _ in range(2))
            ends = fd.PETSc.NINFINITY, fd.PETSc.INFINITY
            for bound, values, end in zip(self.bounds, medium.sources.bounds, ends, strict=True):
                bound.dat[0].data_wo[:], bound.dat[1].data_wo[:] = end, np.clip(values, *ends)

    def _with_rule(self) -> ufl_forms.Data:
        formulas = formulas_of(self._medium.model.stated_rule, lambda v, _: self._coefficient(v))
        self._has_energy, data = bool(formulas.cost), self._data

        def in_ufl(formula: Any, *variables: Any) -> Any:
            try:
                return ufl.as_ufl(formula(*variables))
            except (TypeError, ValueError, AttributeError):
                raise InputError(
                    "This needs the rule in UFL. Write it with fd.exp and the like, not with NumPy."
                ) from None

        def law(c: Any, g: Any) -> Any:
            s = fd.sqrt(self._mean(g) + 1e-100)
            return -in_ufl(formulas.drive, c, s, self._time) / 2

        if formulas.mobility:
            data = replace(data, mobility=partial(in_ufl, formulas.mobility))
        if formulas.cost:
            return replace(data, cost=lambda c, g: in_ufl(formulas.cost, c))
        return replace(data, law=law)

    def _mean(self, g: Any) -> Any:
        """g as a cell's c sees it."""
        medium = self._medium
        is_averaged = medium.degree == 1 and not medium.mesh.ufl_cell().is_simplex
        return ufl.cell_avg(g) if is_averaged else g

    def _with_formula(self, smoothing: fd.Constant) -> ufl_forms.Data:
        """The data for a law that is given by its mu. The cost is such that c drops out of E."""
        stated = self._medium.model.stated_law

        def size(g: Any, shift: Any) -> Any:
            return fd.sqrt(self._mean(g) + shift**2)

        def coefficient(value: Any, what: str) -> Any:
            return self._coefficient(value)

        def law(c: Any, g: Any) -> Any:
            return (c - mu_in_ufl(stated, size(g, smoothing), coefficient)) * size(g, smoothing)

        def cost(c: Any, g: Any) -> Any:
            return c * g - 2 * energy_in_ufl(stated, size(g, 1e-50), coefficient)

        return replace(self._data, cost=cost, law=law)

    @property
    def energy(self) -> fd.Form:
        """The energy of `state`. Assembled for a result, it is that result's `energy`.

        Like any form, it follows what is later assigned to its Constants and Functions.
        """
        if not self._has_energy:
            raise InputError("A Rule has no energy. An nf.Cost has one.")
        return ufl_forms.energy(self._data, *fd.split(self.state))

    @property
    def residual(self) -> fd.Form:
        """The steady mixed form, the derivative of `energy` / 2.

        Under a law that is no power law, its first row is (c - mu(s)) s instead, and under a
        `Rule` it is -dc/dt / 2.
        """
        return ufl_forms.residual(self._data, self.state)

    def step(self, old_c: Any, dt: Any, t: float | None = None) -> fd.Form:
        """The residual of one backward Euler step from `old_c`, which must be a copy of c.

        Args:
            t: the time at the end of the step, for data that depend on it. Only the first step may
                leave it out. From then on, `energy`, `residual` and `bcs` hold at this time.
        """
        medium, c, old_c = self._medium, self.state.subfunctions[0], fd.as_ufl(old_c)
        law = medium.law.metabolism(medium.smallest)  # which refuses a law that has no flow
        if old_c.ufl_shape != c.ufl_shape:
            raise InputError(f"old_c has the shape {old_c.ufl_shape}, and c has {c.ufl_shape}.")
        fields = ufl.algorithms.extract_coefficients(old_c)
        for field in (part for each in fields for part in each.subfunctions):
            if field.function_space().mesh() is not medium.mesh:
                raise InputError("old_c lies on another mesh than the state.")
            if field.dat is c.dat:
                raise InputError("old_c would change with the state. Use c.copy(deepcopy=True).")
        if not 0 < float(dt) < np.inf:
            raise InputError(f"dt must be positive and finite, not {float(dt):g}.")
        if medium.time_dependent or law.time_dependent:
            t = self._start + float(dt) if t is None and not self._has_stepped else t
            if not isinstance(t, numbers.Real):
                raise InputError(
                    "This problem depends on time, so each step needs a form of its own. "
                    "Call step(old_c, dt, t), with the time at its end as a number."
                )
            boundary = (sources := medium.sources.at(float(t))).boundary
            if boundary is not medium.sources.boundary:
                assign(
                    self._fixed,
                    np.where(boundary.is_dirichlet, boundary.values, values_of(self._fixed)),
                )
            self._data = replace(
                self._data, loads=sources.in_ufl(), reactions=sources.reactions.terms
            )
            self._time, self._has_stepped = fd.Constant(t), True
        dt = dt if isinstance(dt, ufl.core.expr.Expr) else fd.Constant(dt)
        return ufl_forms.backward_euler(self._data, self.state, old_c, dt)

    def time_step(self, old_u: Any, dt: Any) -> fd.Form:
        """The residual of one backward Euler step of `evolve`, whose result these forms are of.

        The data are those at the result's time. `old_u` must not change with `state`.
        """
        if not self._medium.model.evolves:
            raise InputError("`time_step` needs the forms of a result of nf.evolve.")
        store, dt = store_of(self._medium), dt if hasattr(dt, "ufl_shape") else fd.Constant(dt)
        change = store.in_ufl(fd.split(self.state)[1]) - store.in_ufl(fd.as_ufl(old_u))
        return ufl_forms.time_step(self._data, self.state, change, dt, store.mass.terms[0])

    def _parameter(self, values: Any) -> Any:
        return function(self._medium.cells, values) if np.ndim(values) else fd.Constant(values)

    def _coefficient(self, value: Any) -> Any:
        """The means of k or r in the space of c, by operations that pyadjoint can follow."""
        medium, value = self._medium, scalar(value, self._medium.mesh, "A coefficient")
        in_space = isinstance(value, fd.Function) and value.function_space() == medium.cells
        if in_space or isinstance(value, fd.Constant) or is_at_points(medium.cells):
            return value
        means, b = fd.Function(medium.cells), fd.TestFunction(medium.cells)
        integral = medium.system.form_data(cost=None, loads=()).integral
        fd.solve(
            integral(fd.TrialFunction(medium.cells) * b)
            == ufl_forms.source(value, b, medium.sources.degree),
            means,
            solver_parameters={"ksp_type": "preonly", "pc_type": "jacobi"},  # it is diagonal
        )
        return means


def forms(
    case: Result | Problem,
    level: int = 0,
    *,
    degree: int = 1,
    mesh: MeshSource = None,
    problem: Problem | None = None,
) -> Forms:
    """The energy and the mixed form of a problem, or of the problem that gave a result.

    Given a result, `state` holds its fields. Given a problem, it holds the initial conductivity
    and the pressure under it.

    Args:
        level, degree, mesh: as for `solve`, with a problem.
        problem: with a result from `load`, its problem, if that was defined in a script or
            notebook.
    """
    if isinstance(case, Result):
        if level or degree != 1 or mesh is not None:
            raise InputError("A result has its own mesh and degree. Give these with a problem.")
        return _of_result(case, None if problem is None else as_problem(problem))
    if problem is not None:
        raise InputError("`problem` goes with a result. Give a problem as the first argument.")
    case = as_problem(case)
    Settings(level, "flow", degree=degree).check(case)
    medium = MeshMedium(case, Levels(case, mesh, level, degree).mesh(level), degree=degree)
    try:
        c, data = medium.initial_conductivity(), medium.centred(medium.data)
        is_resting = medium.sources.resting.any()  # without its obstacle, u would not be unique
        is_vector = bool(medium.model.unknown_shape)
        total = (medium.law.metabolism().conductivity(c) if is_vector else c) + medium.law.r
        u = data.admissible() if is_resting else pressure(medium, data, total, data.lift)
    except StepFailure as failure:
        raise ConvergenceError(f"In the first Poisson solve, {failure}.") from None
    finally:
        medium.close(together=sys.exception() is None)
    pressures = medium.pressures(u, data) or [medium.pressure(u, data)]
    unknown = function(medium.system.cells, c) if is_vector else medium.conductivity(c)
    return Forms(medium, unknown, _rows(pressures), 0.0)


def _of_result(result: Result, given: Problem | None) -> Forms:
    if result.summary.get("method") == eigen.METHOD:
        raise InputError("An eigenfunction solves another equation, which has no mixed form here.")
    medium = medium_of(result, given)
    medium.close()
    pressures = _rows(result.pressures or [result.u])
    model = Forms(
        medium,
        result.c if result.m is None else result.m,
        pressures,
        result.summary.get("t", 0.0),
        result.summary.get("regularisation"),
    )
    result._on_tape(model.state, "state in nf.forms")
    return model


def _rows(pressures: list[fd.Function]) -> np.ndarray:
    rows = np.array([each.dat.data_ro for each in pressures])
    return rows if len(rows) > 1 else rows[0]
