"""Seeded random flux laws, with obstacles, in pipes and in time, in any units and at any offset.

The checks share no code with the solvers: they have their own formulas for the laws.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from scipy.integrate import solve_ivp

import firedrake_netform as nf

from . import random_graphs
from .random_problems import REACH, Random, hat_gradients

SMOOTH = ("power", "Carreau", "saturating")
LAWS = (*SMOOTH, "Bingham", "Herschel-Bulkley", "threshold")
OBSTACLES = ("lower", "upper", "both")
#: A force counts as zero below this share of the largest load or flux.
NOISE = 1e-6
#: An evolution may be so far from SciPy's, relative to the range that u has covered.
CLOSE_IN_TIME = 1e-2


def between(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def drawn_law(kind: str, seed: int, slope: float, flux: float) -> tuple[nf.Law, Callable]:
    """A law that gives about this flux at this slope, and its mu in NumPy."""
    random = np.random.default_rng([seed, 3])
    mu, n, share = flux / slope, between(random, 0.3, 3), between(random, 0.01, 1)
    if kind == "power":
        p = 1 + between(random, 0.3, 10)
        return nf.Law(lambda s: mu * (s / slope) ** (p - 2)), lambda s: mu * (s / slope) ** (p - 2)
    if kind == "Carreau":
        time = 1 / (share * slope)
        return (
            nf.laws.Carreau(mu, mu / 100, time, n),
            lambda s: mu * (0.01 + 0.99 * np.hypot(1, time * s) ** (n - 1)),
        )
    if kind == "saturating":
        return (
            nf.Law(lambda s: mu * (share / 10 + 1 / (1 + s / slope))),
            lambda s: mu * (share / 10 + slope / (slope + s)),
        )
    if kind == "threshold":
        onset = share * slope
        return (
            nf.Law(lambda s: mu * fd.max_value(s - onset, 0) / s),
            lambda s: mu * (1 - onset / s).clip(0),
        )
    n = 1.0 if kind == "Bingham" else n
    law = nf.laws.HerschelBulkley(flux / slope**n, n, share * flux / 3)
    return law, lambda s: flux * ((s / slope) ** n + share / 3) / s


class RandomLaw(nf.FluxProblem):
    """The mesh and the data of a `Random` problem, under another law and above an offset."""

    seed: int = 0
    kind: str = "power"
    obstacle: str = "none"
    offset: float = 0.0
    most_cells: int = 32

    @classmethod
    def draw(cls, seed: int, job: str) -> RandomLaw:
        random = np.random.default_rng([seed, 4])
        return cls(
            seed=seed,
            kind=str(random.choice(SMOOTH if job == "evolve" else LAWS)),
            obstacle=str(random.choice(OBSTACLES)) if job == "obstacle" else "none",
            offset=random.choice([0, 1, -300, 1e4]),
            most_cells=6 if job == "evolve" else 32,
        )

    @cached_property
    def data(self) -> Random:
        random, data = np.random.default_rng([self.seed, 5]), Random.draw(self.seed)
        most = 4 if data.shape in ("tetrahedron", "hexahedron") else self.most_cells
        height = data.length * between(random, 1e-4, 1e4)
        changes = {"n": min(data.n, most), "stretch": min(data.stretch, 10), "height": height}
        return data.replace(**changes, sides=max(data.sides, 1))

    @property
    def laws(self) -> tuple[nf.Law, Callable]:
        data = self.data
        slope = data.height / data.length * between(np.random.default_rng([self.seed, 6]), 0.3, 10)
        return drawn_law(self.kind, self.seed, slope, data.strength * data.length / 3)

    def mesh(self, level: int) -> fd.MeshGeometry:
        return self.data.mesh(level)

    def law(self, x: Any) -> nf.Law:
        return self.laws[0]

    def boundary(self, x: Any) -> dict:
        ((sides, given),) = self.data.boundary(x).items()
        return {sides: nf.Dirichlet(given.value + self.offset * self.data.height)}

    def bounds(self, x: Any) -> dict[str, fd.Function]:
        """They touch the boundary values' extension somewhere, and never cross it."""
        ((_, given),), data = self.data.boundary(x).items(), self.data
        gap = data.height * abs(data._field(x, "waves", 7)) / 4
        level, space = given.value + self.offset * data.height, given.value.function_space()
        names = ("lower", "upper") if self.obstacle == "both" else (self.obstacle,)
        signs = {"lower": -1, "upper": 1}
        return {
            n: fd.Function(space).interpolate(level + signs[n] * gap) for n in names if n in signs
        }

    def source(self, x: Any) -> list:
        bounds = self.bounds(x)
        return [self.data.source(x), *([nf.Obstacle(**bounds)] if bounds else [])]


@dataclass
class Equations:
    """A mesh's or a graph's equations. `hats` has the gradients by cell, point and corner."""

    cells: np.ndarray
    weights: np.ndarray
    hats: np.ndarray
    load: np.ndarray
    free: np.ndarray
    mu: Callable
    #: Below a threshold nothing may flow, so this stands in for the largest force.
    least_force: float
    lower: Any = -np.inf
    upper: Any = np.inf
    #: By cell, what the law subtracts from the gradient.
    shift: Any = 0.0

    @classmethod
    def on_mesh(cls, problem: RandomLaw, mesh: fd.MeshGeometry) -> Equations:
        space, x = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
        cells, free = space.cell_node_list, np.ones(space.dim(), bool)
        free[fd.DirichletBC(space, 0, *problem.boundary(x)).nodes] = False
        weights, hats = hat_gradients(mesh.coordinates.dat.data_ro.reshape(len(free), -1)[cells])
        load = fd.assemble(problem.data.source(x) * fd.TestFunction(space) * fd.dx(mesh))
        bounds = {name: bound.dat.data_ro for name, bound in problem.bounds(x).items()}
        force = problem.data.strength * weights.sum(1).mean()
        return cls(cells, weights, hats, load.dat.data_ro, free, problem.laws[1], force, **bounds)

    def _forces(self, corners: np.ndarray) -> np.ndarray:
        """By cell and corner, the derivative of the cell's energy."""
        gradient = np.einsum("ci,cqix->cqx", corners - corners[:, :1], self.hats) - self.shift
        g = np.einsum("cq,cqx,cqx->c", self.weights, gradient, gradient) / self.weights.sum(1)
        mu = np.where(g > 0, self.mu(np.sqrt(np.where(g > 0, g, 1.0))), 0.0)
        return np.einsum("c,cq,cqx,cqix->ci", mu, self.weights, gradient, self.hats)

    def residual(self, u: np.ndarray) -> np.ndarray:
        return np.bincount(self.cells.ravel(), self._forces(u[self.cells]).ravel()) - self.load

    def faults(self, u: np.ndarray, spread: float) -> list[str]:
        """Name the moves by `REACH` of `spread` that lower the energy, of a node or a level set.

        In a plug each node is held by its neighbours, though all together may be misplaced.
        """
        corners, found = u[self.cells], set()
        noise = NOISE * max(np.abs(self.load).max(), np.abs(self._forces(corners)).max())
        noise = max(noise, NOISE * self.least_force)
        for sign in (1, -1):
            step = sign * REACH * spread
            may_move = self.free & (self.lower <= u + step) & (u + step <= self.upper)
            units = np.eye(corners.shape[1])
            own = [self._forces(corners + step * unit) @ unit for unit in units]
            slopes = np.bincount(self.cells.T.ravel(), np.ravel(own)) - self.load
            found |= {"node"} if (sign * slopes < -noise)[may_move].any() else set()
            for level in np.quantile(u, np.linspace(0, 1, 21)):
                moved = may_move & (sign * (u - level) >= -1e-6 * spread)
                slope = sign * self.residual(u + step * moved) @ moved
                found |= {"level set"} if slope < -noise * moved.sum() else set()
        if ((u < self.lower) | (u > self.upper)).any():
            found.add("bound")
        return sorted(found)

    def evolved(
        self, start: np.ndarray, mass: np.ndarray, duration: float, spread: float
    ) -> np.ndarray:
        """By SciPy's Radau method."""

        def rate(t: float, moved: np.ndarray) -> np.ndarray:
            return -self.residual(start + spread * moved) * self.free / mass * duration / spread

        first_step = min(1e-3 / np.abs(rate(0, 0 * start)).max(initial=1e-3), 1e-3)
        path = solve_ivp(rate, (0, 1), 0 * start, "Radau", rtol=1e-5, first_step=first_step)
        assert path.success, path.message
        return start + spread * path.y[:, -1]


def solved(solve: Callable[[], Any]) -> Any:
    try:
        return solve()
    except nf.ConvergenceError as error:
        return error.result


def on_mesh(seed: int, job: str) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
    """The description of a random problem, its summary, and the faults of its solution."""
    problem = RandomLaw.draw(seed, job)
    data, mesh = problem.data, problem.mesh(0)
    equations, offset = Equations.on_mesh(problem, mesh), problem.offset * data.height
    if job == "evolve":
        (given,) = problem.boundary(fd.SpatialCoordinate(mesh)).values()
        start = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(given.value)
        duration = data.height / data.strength * between(np.random.default_rng(seed), 1e-2, 1)
        result = solved(lambda: nf.evolve(problem, start, [duration], mesh=mesh, progress=False))
        first = start.dat.data_ro - offset
        trapezoidal = fd.dx(scheme="KMV", degree=1)
        mass = fd.assemble(fd.TestFunction(start.function_space()) * trapezoidal).dat.data_ro
        right = equations.evolved(first, mass, duration, data.height)
        error = np.abs(result.u.dat.data_ro - offset - right).max()
        faults = ["u"] * bool(error > CLOSE_IN_TIME * np.ptp([first, right]) + 1e-12 * abs(offset))
    else:
        result = solved(lambda: nf.solve(problem, mesh=mesh, progress=False))
        u = result.u.dat.data_ro
        faults = equations.faults(u, max(np.ptp(u), 1e-6 * data.height))
    described = {"law": problem.kind, "shape": data.shape, "offset": problem.offset}
    return described, result.summary, faults


def in_pipes(seed: int, job: str) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
    """The same for a random graph."""
    graph, random = random_graphs.draw(seed, 500), np.random.default_rng([seed, 8])
    nodes, edges = graph.nodes, graph.edges
    ends, lengths = edges[["from", "to"]].to_numpy(), edges["length"].to_numpy()
    sources, fixed = nodes["source"].to_numpy(), nodes["fixed_pressure"].to_numpy()
    drop = np.ptp(fixed[~np.isnan(fixed)]) if graph.description["drive"] != "sources" else 0.0
    slope = (drop / lengths.mean() or between(random, 1e-4, 1e4)) * between(random, 0.03, 3)
    flux = np.abs(sources).max() or between(random, 1e-4, 1e4)
    kind, offset = str(random.choice(LAWS)), random.choice([0, 1, -300, 1e4])
    law, mu = drawn_law(kind, seed, slope, flux)
    coefficients = np.exp(random.uniform(0, np.log(100), len(ends)))
    nodes = nodes.assign(fixed_pressure=fixed + offset * slope * lengths.mean())
    edges = edges.assign(coefficient=coefficients)
    result = solved(lambda: nf.solve_graph(nodes, edges, law=law, progress=False))
    hats = (np.array([-1.0, 1.0]) / lengths[:, None] * (ends[:, :1] != ends[:, 1:]))[
        :, None, :, None
    ]
    equations = Equations(
        ends, (coefficients * lengths)[:, None], hats, sources, np.isnan(fixed), mu, flux
    )
    u = result.nodes["pressure"].to_numpy()
    faults = equations.faults(u, max(np.ptp(u), 1e-6 * slope * lengths.mean()))
    described = {"law": kind, "shape": graph.description["shape"], "offset": offset}
    return described, result.summary, faults


JOBS = {"law": on_mesh, "obstacle": on_mesh, "pipes": in_pipes, "evolve": on_mesh}
