"""One problem on one mesh, from choosing the solver to the result."""

from __future__ import annotations

import gc
import inspect
import math
import warnings
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, Self
from weakref import WeakSet

import firedrake as fd
import numpy as np
import pandas as pd
from pyadjoint import annotate_tape

from ..errors import ConvergenceError, InputError
from ..fem import eigen, evolution
from ..fem.analysis import resolution
from ..fem.analysis.transfer import Coarse, Samples, guess_from, transferred
from ..fem.data.values import function
from ..fem.implicit_step import newton_step
from ..fem.medium import MeshMedium
from ..mesh.build import cell_count
from ..model.laws.dynamics import Dynamics
from ..model.model import signature_of
from ..model.problem import KINDS, EllipticProblem, FlowProblem, Problem, bounds_the_gradient
from ..model.time import stated, warn_of_frozen_time
from ..model.values import scalar
from ..output.figures import titles, views
from ..output.progress import Progress
from ..result import Result
from ..solvers.choice import solver_for
from ..solvers.iteration import Solver
from ..solvers.poisson import is_at_rest
from ..solvers.stationary.steady import Steady
from ..solvers.transient.flow import warn_if_unused
from .afterwards import distances, fluxes_of, norms_named, require_unchanged
from .settings import Settings
from .watching import Watcher, Wishes

#: Above these aspect ratios, the shape of the cells is a likely cause of a failure.
STRETCHED_FOR_MULTIGRID, STRETCHED_FOR_FACTOR = 30, 1e4
#: Above this one, a result is in doubt if such a share of it has so small a c / max(c).
STRETCHED_FOR_NODE_TEST, WEAK_SHARE, WEAK = 100, 0.05, 1e-50
OFF_THE_TAPE = (
    "pyadjoint is recording, but this solve is not on its tape, and has no derivative. Only a "
    "steady nf.solve of a PLaplaceProblem or a FluxProblem has one."
)
_MESHES: WeakSet[fd.MeshGeometry] = WeakSet()


def _free_earlier_runs(mesh: fd.MeshGeometry) -> None:
    """In parallel, PETSc defers destroying unreferenced objects until a collective call."""
    if mesh not in _MESHES:  # Python's collection is slow, and only an old mesh needs it
        _MESHES.add(mesh)
        gc.collect()
    fd.PETSc.garbage_cleanup(mesh.comm)


def default_method(problem: Problem) -> str:
    return "flow" if isinstance(problem, FlowProblem) else "steady"


def as_problem(problem: Problem | type[Problem]) -> Problem:
    """A newly validated instance, since parameters may have been set after construction."""
    kinds = (EllipticProblem, FlowProblem)
    if isinstance(problem, type) and issubclass(problem, kinds):
        return problem()
    if not isinstance(problem, kinds):
        raise InputError(f"Expected a {KINDS}, not {problem!r}.")
    return problem.replace(**problem.parameters)


class Run:
    """A context manager. `start` is the steady solver's guess: a c on any mesh, or a whole state.

    `initial` is a result or a value: the u from which to evolve, or else the first c.
    """

    def __init__(
        self,
        problem: Problem,
        mesh: fd.MeshGeometry,
        settings: Settings,
        start: fd.Function | Samples | Coarse | None = None,
        initial: Any = None,
        wishes: Wishes | None = None,
    ) -> None:
        self.wishes = wishes = wishes or Wishes()
        views.require_room_for(wishes.view, mesh.geometric_dimension)
        self.watcher = Watcher(wishes.watch, settings.times, mesh.comm)
        #: Whether the user has given the state to start from.
        self.has_initial = initial is not None
        self.problem, self.mesh, self.settings = problem, mesh, settings
        #: The summary's entries for the solves that gave `start`.
        self.start_costs: dict[str, float] = {}
        self.t_end = getattr(problem, "t_end", math.inf) if settings.has_time else math.inf
        if evolves := settings.method == evolution.METHOD:
            self.t_end = max(settings.times)
        is_sought = settings.method == "steady" or isinstance(problem, EllipticProblem)
        self.is_transport = is_sought and bounds_the_gradient(problem, fd.SpatialCoordinate(mesh))
        if settings.has_time:
            warn_of_frozen_time(problem)
        if annotate_tape():
            warnings.warn(OFF_THE_TAPE, stacklevel=2)
        if mesh.comm.size > 1:
            _free_earlier_runs(mesh)
        self.medium = MeshMedium(
            eigen.homogeneous(problem, mesh) if settings.method == eigen.METHOD else problem,
            mesh,
            settings.options,
            self.is_transport,
            int(settings.degree),
            evolves,
        )
        try:
            self.solver = self._solver(start, initial)
            warn_if_unused(self.solver, tolerance=settings.tolerance)
        except BaseException:
            self.medium.close(together=False)
            raise

    def _solver(self, start: fd.Function | Samples | Coarse | None, initial: Any) -> Solver:
        medium, settings, earlier = self.medium, self.settings, initial
        initial = self._first_value(initial)
        if self.is_transport and isinstance(self.problem, EllipticProblem):
            self._require_distance()
        if settings.method == evolution.METHOD:
            stored = getattr(earlier, "stored", None)
            stored = stored and self._on_nodes(stored)
            return evolution.Evolution(
                medium, initial, settings.times, settings.tolerance, settings.dt, stored
            )
        if settings.method == eigen.METHOD:
            return eigen.InverseIteration(medium)
        if settings.method == "steady" and medium.time_dependent:
            raise InputError(
                'A source or a boundary value that depends on time needs method="flow".'
            )
        if settings.has_time and medium.data.terms:
            raise InputError('An Obstacle needs method="steady", or nf.evolve.')
        if settings.has_time and medium.model.storage:
            raise InputError(
                "A Storage needs nf.evolve. In the gradient flow, u follows c at once."
            )
        first_c, guess = partial(medium.initial_conductivity, value=initial), None
        if not (settings.has_time or self.is_transport) and medium.is_cellwise:
            start = start if initial is None else function(medium.cells, first_c())
            guess = None if start is None else guess_from(start, medium)
        elif initial is not None and self.is_transport and medium.is_cellwise:
            warnings.warn("`initial` has no effect on optimal transport.", stacklevel=2)
        flow = self.t_end, settings.tolerance, settings.times
        return solver_for(
            medium, settings.method, first_c, *flow, guess, partial(newton_step, medium)
        )

    def _first_value(self, initial: Any) -> Any:
        medium, evolves = self.medium, self.medium.model.evolves
        if not isinstance(initial, Result):
            return initial(medium.x) if inspect.isroutine(initial) and not evolves else initial
        if evolves:
            return self._on_nodes(initial.u)
        is_vector = medium.model.unknown_shape and initial.m is not None
        return transferred(initial.m if is_vector else initial.c, medium, medium.cells)

    def _on_nodes(self, field: fd.Function) -> fd.Function:
        moved = transferred(field, self.medium, self.medium.nodes)
        is_alike = moved.function_space().dim() == field.function_space().dim()
        return moved if is_alike else field  # which is then interpolated

    def _require_distance(self) -> None:
        """Refuse what has no meaning, or no solver, at p = inf."""
        medium, settings = self.medium, self.settings
        if settings.method != "steady" or settings.adapt:
            raise InputError('p = inf needs method="steady" on a fixed mesh. Use a large p.')
        data = medium.centred(medium.data)
        if medium.least_range:
            raise InputError("p = inf takes a Shifted law only if b is a gradient. Use a large p.")
        if data.reaction or data.terms:
            raise InputError(
                "p = inf takes no Reaction, Robin condition or Obstacle. Use a large p."
            )
        if not (medium.largest(np.abs(data.load)) or is_at_rest(medium, data)):
            raise InputError(
                "p = inf needs a source: without one, any u with |grad u| <= 1 would do. For an "
                "infinity-harmonic function, use a large p."
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        # Any other exception may have been raised on this rank only.
        together = error is None or isinstance(error, ConvergenceError) or self.watcher.has_failed
        self.watcher.close(together)
        self.medium.close(together)

    def finish(self, progress: bool, after_step: Callable[[], None] = lambda: None) -> Result:
        """Step to the end. Raises `ConvergenceError`."""
        shown = progress and self.mesh.comm.rank == 0
        title = f"{self.problem.name}, {cell_count(self.mesh):,} cells"

        def watch(row: dict[str, Any]) -> None:
            if row["step"] == 1:
                self.medium.linear.report_unread()
            bar.show(row)
            self.watcher.note(row, self.result)
            after_step()

        if history := self.solver.history:  # a watch may have failed on the last step
            self.watcher.complete(history, self.result)
        try:
            with closing(Progress(title, self.t_end, shown)) as bar:
                self.solver.finish(self.problem.name, self.result, watch)
        except ConvergenceError as error:
            self.medium.linear.report_unread()
            error.args = (f"{error}{self._remark_on_stretching()}",)
            raise
        self.medium.linear.report_unread()
        result = self._require_finite_u(self.result())
        if remark := self.solver.summary().get("warning") or self._doubt_on_stretching(result):
            result.summary["warning"] = remark
            warnings.warn(remark, stacklevel=2)
        return result

    def _doubt_on_stretching(self, result: Result) -> str:
        """Where c is too small to show in the gap, only the test of each node vouches for u."""
        medium = self.medium
        if not isinstance(self.solver, Steady):
            return ""
        is_weak = result.c.dat.data_ro < WEAK * result.summary["c_max"]
        if medium.mean(is_weak) < WEAK_SHARE or not result.summary["c_max"] < math.inf:
            return ""
        if (ratio := medium.assembler.largest_aspect_ratio()) < STRETCHED_FOR_NODE_TEST:
            return ""
        return (
            f"u may be wrong where c is below {WEAK:g} of its maximum. There each node is tested "
            f"alone, and on cells with aspect ratios up to {ratio:.2g} a whole row of nodes can "
            "be misplaced. Use cells of a better shape, or a smaller p."
        )

    def _remark_on_stretching(self) -> str:
        ratio, preset = self.medium.assembler.largest_aspect_ratio(), self.medium.linear.preset
        is_direct = preset in ("cholesky", "direct")
        if not ratio > (STRETCHED_FOR_FACTOR if is_direct else STRETCHED_FOR_MULTIGRID):
            return ""
        remark = f" The cells have aspect ratios up to {ratio:.2g}, which amplifies rounding errors"
        return remark + ("." if is_direct else ' and can stall multigrid. Try options="cholesky".')

    def _require_finite_u(self, result: Result) -> Result:
        summary = result.summary
        if not math.isfinite(summary["u_max"] - summary["u_min"]):
            summary["converged"] = False
            message = (
                f"{self.problem.name}: u is too large for floating point. Scale the data down."
            )
            raise ConvergenceError(message, result)
        return result

    def result(self, with_errors: bool = True) -> Result:
        """The current iterate as a `Result`."""
        medium, solver = self.medium, self.solver
        c_values, u_values = solver.fields()
        u, c = medium.pressure(u_values, solver.data), medium.conductivity(c_values)
        cells, dimension = cell_count(self.mesh), self.mesh.topological_dimension
        per_box = math.factorial(dimension) if self.mesh.ufl_cell().is_simplex else 1
        summary = {
            "case": self.problem.name,
            "level": int(self.settings.level),
            "cells": cells,
            "h": (medium.total(medium.assembler.cell_volumes) * per_box / cells) ** (1 / dimension),
            "preset": medium.linear.preset,
            **solver.summary(),
        }
        if len(weights := medium.sources.weights) > 1:
            summary["load_weights"] = weights
        law = medium.law
        c_range = law.extremes(c_values)
        for name, (low, high) in (("u", (u.dat.data_ro,) * 2), ("c", c_range)):
            summary |= {f"{name}_min": medium.smallest(low), f"{name}_max": medium.largest(high)}
        t = summary.get("t", 0.0)
        exact = stated(medium.problem, "exact", medium.x, t) if with_errors else None
        if exact is not None:
            exact = scalar(exact, self.mesh, "The exact solution")
            errors = self.distances(medium.with_mean_of(u, exact), exact)
            summary |= {f"error_{name}": value for name, value in errors.items()} | self.norms
        if with_errors and isinstance(law, Dynamics) and not law.is_convex:
            from ..venation.tracing.field import has_veins

            summary |= resolution.judge(medium, law.magnitude(c_values), has_veins)
        summary |= {"degree": medium.degree} | self.start_costs
        history = pd.DataFrame(solver.history)
        problem, pressures = self.problem, medium.pressures(u_values, solver.data)
        result = Result(u, c, history, summary, None, pressures, lambda given: given or problem)
        result._fluxes = fluxes_of
        solved = signature_of(medium.problem, self.mesh, t)
        result._require_data = partial(require_unchanged, solved, t)
        by_law = {} if "eigenvalue" in summary else titles.of_law(medium.model.stated_law)
        result.names, result.units = by_law | self.wishes.names, dict(self.wishes.units)
        result._states = self.watcher.states
        if medium.model.unknown_shape:
            result.m = function(medium.system.cells, solver.c, "m")
        if medium.sources.bounds is not None:
            self._add_contact(result, medium.sources.at(t).bounds)
        if isinstance(solver, evolution.Evolution):
            result._rate = function(medium.nodes, solver.derivative, "rate")
            if medium.model.storage:
                result.stored = medium.density(solver.store.mass(solver.v), "stored")
        return result

    def _add_contact(self, result: Result, bounds: np.ndarray) -> None:
        medium = self.medium
        touches = (result.u.dat.data_ro == bounds).any(axis=0)
        force = np.where(touches, self.solver.nodal_force(), 0.0)
        result.contact = function(medium.nodes, touches, "contact")
        result.force = medium.density(force, "force")
        result.summary["contact_area"] = medium.total(medium.mass * touches)
        result.summary["contact_force"] = medium.total(force)

    @property
    def norms(self) -> dict[str, str]:
        return norms_named(self.medium)

    def distances(self, u: fd.Function, reference: fd.Function) -> dict[str, float]:
        return distances(self.medium, u, reference)
