"""Flux laws and obstacles: the time beside Firedrake's own Newton method, and the linear solves."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np

import firedrake_netform as nf

from .timing import Row, median

CARREAU = nf.laws.Carreau(mu_0=0.056, mu_inf=0.0035, time=3.3, n=0.356)
BINGHAM = nf.laws.Bingham(viscosity=1.0, yield_stress=0.2)
#: Newton's method regularises the Bingham law by each of these in turn. The last one leaves an
#: error of about 1e-6 in u.
SMOOTHINGS = [10.0**-k for k in range(1, 9)]
LINE_SEARCHES = ("basic", "bt", "cp")


class Case(nf.FluxProblem):
    """On the unit square. The source and the rim's value are functions of x."""

    def __init__(self, name: str, law: nf.Law, source: Callable, rim: Callable = lambda x: 0.0):
        self.name, self._law, self._source, self._rim = name, law, source, rim

    def law(self, x: Any) -> nf.Law:
        return self._law

    def source(self, x: Any) -> Any:
        return self._source(x)

    def boundary(self, x: Any) -> dict:
        return {"on_boundary": nf.Dirichlet(self._rim(x))}


def _squared_radius(x: Any) -> Any:
    """The ball's domain is (-2, 2)^2."""
    return 16 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2)


def _ball(x: Any) -> Any:
    return fd.conditional(_squared_radius(x) < 1, fd.sqrt(abs(1 - _squared_radius(x))), -1)


def _ball_rim(x: Any) -> Any:
    return -0.680259411892 * fd.ln(fd.max_value(_squared_radius(x), 1) / 4) / 2


def ball(p: float) -> Case:
    law, name = nf.laws.Power(p), f"Ball obstacle, p = {p:g}"
    return Case(name, law, lambda x: nf.Obstacle(lower=_ball(x)), _ball_rim)


def ice_sheet(p: float) -> Case:
    def snow(x: Any) -> list:
        return [1 - _squared_radius(x), nf.Obstacle(lower=0.0)]

    return Case(f"Ice sheet, p = {p:g}", nf.laws.Power(p), snow)


DUCTS = Case("Carreau duct", CARREAU, lambda x: 1.0), Case("Bingham duct", BINGHAM, lambda x: 1.0)


def solved_by_us(case: Case, mesh: Any, found: dict | None = None) -> Row:
    start, outcome = time.perf_counter(), "ok"
    try:
        result = nf.solve(case, mesh=mesh, progress=False)
    except nf.ConvergenceError as error:
        result, outcome = error.result, "failed"
    row = {"method": "steady", "outcome": outcome, "seconds": time.perf_counter() - start}
    if found is not None:
        found["u"] = result.u
    keys = ("case", "cells", "preset", "linear_solves", "krylov_iterations")
    return row | {key: result.summary[key] for key in keys}


def _newton(case: Case, ours: fd.Function, search: str, smoothings: Sequence[float]) -> Row:
    """What a user of Firedrake would write, with its default direct solver."""
    start, mesh = time.perf_counter(), ours.function_space().mesh()
    space, x = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
    u, q, smoothing = fd.Function(space), fd.TestFunction(space), fd.Constant(0.0)
    options: dict[str, Any] = {"snes_linesearch_type": search, "snes_max_it": 100}
    mu, source, bounds = 1.0, case.source(x), None
    if isinstance(source, nf.Obstacle):
        bounds = [
            fd.Function(space).interpolate(each) for each in (source.lower, fd.Constant(1e20))
        ]
        options["snes_type"], source = "vinewtonrsls", fd.Constant(0.0)
        u.interpolate(fd.max_value(bounds[0], 0.0))
    else:
        mu = case.law(x).mu(fd.sqrt(fd.dot(fd.grad(u), fd.grad(u)) + smoothing**2))
    form = (mu * fd.dot(fd.grad(u), fd.grad(q)) - source * q) * fd.dx(degree=1)
    rim = fd.DirichletBC(space, case._rim(x), "on_boundary")
    problem = fd.NonlinearVariationalProblem(form, u, rim)
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=options)
    solves, outcome = 0, "ok"
    for value in smoothings:
        smoothing.assign(value)
        try:
            solver.solve(bounds=bounds)
        except fd.ConvergenceError:
            outcome = "failed"
        solves += solver.snes.getIterationNumber()
        if outcome == "failed":
            break
    seconds = time.perf_counter() - start
    method = f"{options.get('snes_type', 'newtonls')}, {search}" + ", continued" * (
        len(smoothings) > 1
    )
    error = np.abs(u.dat.data_ro - ours.dat.data_ro).max() / np.ptp(ours.dat.data_ro)
    row = {"method": method, "preset": "LU", "outcome": outcome, "linear_solves": solves}
    return row | {"seconds": seconds, "error_largest": error}


def laws(quick: bool) -> Iterator[Row]:
    """At 256 x 256, beside Newton's method with each of PETSc's line searches."""
    mesh, tiny = (fd.UnitSquareMesh(n, n) for n in (8 if quick else 256, 8))
    plans = [
        (DUCTS[0], [(search, [1e-20]) for search in LINE_SEARCHES]),
        (DUCTS[1], [("bt", SMOOTHINGS[-1:]), *((search, SMOOTHINGS) for search in LINE_SEARCHES)]),
        (ball(2), [(search, [0.0]) for search in LINE_SEARCHES[:2]]),
    ]
    for case, attempts in plans:
        found: dict[str, Any] = {}
        solved_by_us(case, tiny, found)
        _newton(case, found["u"], *attempts[0])
        yield (ours := median(partial(solved_by_us, case, mesh, found)))
        for attempt in attempts:
            labels = {"case": case.name, "cells": ours["cells"]}
            yield labels | median(partial(_newton, case, found["u"], *attempt))


def law_solves(quick: bool) -> Iterator[Row]:
    """The linear solves from 32 x 32 to 512 x 512, which may be `most_solves`."""

    def scherk(x: Any) -> Any:
        return fd.ln(fd.cos(3 * x[1] - 1.5) / fd.cos(3 * x[0] - 1.5)) / 3

    iron = nf.Law(lambda s: 1 + 5e4 * s**16 / (1 + s**16))
    smooth = [
        DUCTS[0],
        Case("Scherk's surface", nf.laws.MinimalSurface(), lambda x: 0.0, scherk),
        Case("Saturating iron", iron, lambda x: 1e3),
    ]
    mud = Case("Herschel-Bulkley duct", nf.laws.HerschelBulkley(1.0, 0.5, 0.15), lambda x: 1.0)
    cases = [(case, 15) for case in smooth] + [(DUCTS[1], 30), (mud, 30)]
    cases += [
        (kind(p), 30 if p < 20 else 60) for kind in (ball, ice_sheet) for p in (1.5, 2, 4, 20)
    ]
    meshes = [fd.UnitSquareMesh(n, n) for n in ((4,) if quick else (32, 128, 512))]
    for case, most in cases:
        for mesh in meshes:
            yield solved_by_us(case, mesh) | {"most_solves": most}
