"""The random laws again, under a map, with storage, with data that change, and with bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import firedrake as fd
import numpy as np
from scipy.integrate import solve_ivp

import firedrake_netform as nf

from .random_laws import CLOSE_IN_TIME, Equations, RandomLaw, between, solved

Trial = tuple[dict[str, Any], dict[str, Any], list[str]]
#: By name: a stored quantity as a function of a u of size 1, and its inverse.
STORED: dict[str, tuple[Callable, Callable]] = {
    "root": (lambda u: np.sign(u) * np.abs(u) ** 0.375, lambda v: v * np.abs(v) ** (5 / 3)),
    "exponential": (lambda u: fd.exp(u), lambda v: np.log(np.abs(v))),
    "latent heat": (lambda u: u + 0.5 * np.heaviside(u, 0), lambda v: v - np.clip(v, 0, 0.5)),
}


class Mapped(RandomLaw):
    """A has any axes, and eigenvalues up to 1e4 apart. Half of the shifts are no gradient."""

    def root(self, size: int) -> np.ndarray:
        random = np.random.default_rng([self.seed, 11])
        axes = np.linalg.qr(random.normal(size=(size, size)))[0]
        return axes * [between(random, 0.1, 10) for _ in range(size)]

    def shift(self, x: Any) -> Any:
        random, data = np.random.default_rng([self.seed, 12]), self.data
        turning = random.normal(size=(len(x), len(x))) * (random.random() < 0.5) / data.length
        slope = data.height / data.length * between(random, 0.01, 10)
        return slope * (fd.Constant(random.normal(size=len(x))) + fd.Constant(turning) * x)

    def law(self, x: Any) -> nf.Law:
        root = self.root(len(x))
        return nf.laws.Shifted(nf.laws.Anisotropic(super().law(x), root @ root.T), self.shift(x))


def mapped(seed: int, job: str) -> Trial:
    problem: Any = Mapped.draw(seed, "obstacle" if seed % 4 == 0 else "law")
    mesh = problem.mesh(0)
    plain, x = Equations.on_mesh(problem, mesh), fd.SpatialCoordinate(mesh)
    b = fd.assemble(
        fd.dot(problem.shift(x), fd.TestFunction(fd.VectorFunctionSpace(mesh, "DG", 0))) * fd.dx
    )
    means = (
        b.dat.data_ro[b.cell_node_map().values[:, 0]].reshape(-1, len(x))
        / plain.weights.sum(1)[:, None]
    )
    root = problem.root(len(x))
    equations = replace(plain, hats=plain.hats @ root, shift=(means @ root)[:, None])
    result = solved(lambda: nf.solve(problem, mesh=mesh, progress=False))
    u = result.u.dat.data_ro
    faults = equations.faults(u, max(np.ptp(u), 1e-6 * problem.data.height))
    return _described(problem), result.summary, faults


class Storing(RandomLaw):
    @property
    def duration(self) -> float:
        data = self.data
        return data.height / data.strength * between(np.random.default_rng(self.seed), 1e-2, 1)

    @property
    def stored(self) -> tuple[Callable, Callable]:
        return list(STORED.values())[self.seed // 3 % len(STORED)]

    def source(self, x: Any) -> list:
        height = self.data.height
        storage = nf.Storage(lambda u: height * self.stored[0](u / height - self.offset))
        return [*super().source(x), storage]

    def swing(self, t: Any) -> float:
        """By how much the data differ from the first."""
        return 0.0


class Changing(Storing):
    """It has a capacity. Its boundary values, its k and its reaction swing."""

    @property
    def stored(self) -> tuple[Callable, Callable]:
        return lambda u: 3 * u, lambda v: v / 3

    def swing(self, t: Any) -> float:
        return float(np.sin(5 * float(t) / self.duration))

    def source(self, x: Any, t: Any) -> list:  # type: ignore[override]
        a, level = self.swing(t) ** 2 / self.duration, self.offset * self.data.height
        return [self.data.source(x), a * level, nf.Reaction(a), nf.Storage(3.0)]

    def boundary(self, x: Any, t: Any) -> dict:  # type: ignore[override]
        ((sides, given),) = super().boundary(x).items()
        return {sides: nf.Dirichlet(given.value + self.swing(t) * self.data.height)}

    def flux_coefficient(self, x: Any, t: Any) -> float:
        return 1 + self.swing(t) / 2


def in_time(seed: int, job: str) -> Trial:
    """Against SciPy's Radau method, in units in which u and the duration are 1."""
    problem: Any = (Storing if job == "storage" else Changing).draw(seed, "evolve")
    plain, mesh, height = RandomLaw(**problem.parameters), problem.mesh(0), problem.data.height
    equations, duration, (stored, inverse) = (
        Equations.on_mesh(plain, mesh),
        problem.duration,
        problem.stored,
    )
    (given,) = plain.boundary(fd.SpatialCoordinate(mesh)).values()
    space = fd.FunctionSpace(mesh, "CG", 1)
    start = fd.Function(space).interpolate(given.value)
    result = solved(lambda: nf.evolve(problem, start, duration, mesh=mesh, progress=False))
    first, free = start.dat.data_ro / height - problem.offset, equations.free
    mass = fd.assemble(fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx).petscmat[:, :]

    def u_at(t: float, v: np.ndarray) -> np.ndarray:
        return np.where(free, inverse(v), first + problem.swing(t * duration))

    def rate(t: float, v: np.ndarray) -> np.ndarray:
        u, swing = u_at(t, v), problem.swing(t * duration)
        outflow = (1 + swing / 2) * (equations.residual(height * u) + equations.load)
        gain = (equations.load - outflow) * duration / height - swing**2 * mass @ u
        return free * gain / mass.sum(axis=1)

    v = np.array([float(stored(each)) for each in first])
    first_step = min(1e-3 / np.abs(rate(0, v)).max(initial=1e-3), 1e-3)
    path = solve_ivp(rate, (0, 1), v, "Radau", rtol=1e-5, atol=1e-7, first_step=first_step)
    assert path.success, path.message
    right = u_at(1, path.y[:, -1])
    error = np.abs(result.u.dat.data_ro / height - problem.offset - right).max()
    faults = ["u"] * bool(
        error > CLOSE_IN_TIME * max(np.ptp([first, right]), 1e-4) + 1e-12 * abs(problem.offset)
    )
    return _described(problem), result.summary, faults


class Bounded(RandomLaw):
    """Without what has no bound: hexahedra and point sources."""

    @cached_property
    def data(self) -> Any:
        data = super().data
        others = {"hexahedron": "tetrahedron"}, {"points": "waves"}
        return data.replace(
            shape=others[0].get(data.shape, data.shape),
            sources=others[1].get(data.sources, data.sources),
            n=min(data.n, 16),
        )


def bounded(seed: int, job: str) -> Trial:
    """The enclosure must meet that of a solution of degree 2 on the same mesh."""
    problem = Bounded.draw(seed, "obstacle" if seed % 4 == 0 else "law")
    mesh = problem.mesh(0)
    results = [
        solved(partial(nf.solve, problem, mesh=mesh, degree=k, progress=False)) for k in (1, 2)
    ]
    summary, faults = min((each.summary for each in results), key=lambda s: s["converged"]), []
    if summary["converged"]:
        coarse, fine = map(nf.error_bound, results)
        rounding = 1e-11 * (abs(coarse.upper) + abs(coarse.lower))
        misses = {"lower": coarse.lower - fine.upper, "upper": fine.lower - coarse.upper}
        faults = [name for name, miss in misses.items() if miss > rounding]
    return _described(problem), summary, faults


def _described(problem: RandomLaw) -> dict[str, Any]:
    return {"law": problem.kind, "shape": problem.data.shape, "offset": problem.offset}


JOBS = {"mapped": mapped, "storage": in_time, "changing data": in_time}
