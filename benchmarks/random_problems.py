"""Seeded random p-Laplace problems, and a check of their solutions that shares no solver code."""

from __future__ import annotations

import itertools
import math
from typing import Any

import firedrake as fd
import numpy as np
from ufl.domain import extract_unique_domain

import firedrake_netform as nf

#: For each kind of cell, the dimension and the range of cells along a side.
SHAPES = {
    "interval": (1, 8, 200),
    "triangle": (2, 6, 32),
    "quadrilateral": (2, 6, 32),
    "tetrahedron": (3, 3, 8),
    "hexahedron": (3, 3, 8),
}
SOURCES = ("none", "constant", "patch", "waves", "peak")
VALUES = ("zero", "waves", "spike", "saddle", "cone")
REACH = 1e-4


class Random(nf.PLaplaceProblem):
    """`draw` makes one. The data are Functions, so all problems share their compiled kernels."""

    seed: int = 0
    shape: str = "triangle"
    n: int = 8
    stretch: float = 1.0
    jitter: float = 0.0
    length: float = 1.0
    height: float = 1.0
    strength: float = 1.0
    sources: str = "constant"
    values: str = "zero"
    #: u is given on so many sides, or on all of them if that is more than there are.
    sides: int = 6

    @classmethod
    def draw(cls, seed: int) -> Random:
        random = np.random.default_rng(seed)

        def between(low: float, high: float) -> float:
            return float(np.exp(random.uniform(np.log(low), np.log(high))))

        shape = str(random.choice(list(SHAPES), p=[0.1, 0.4, 0.3, 0.12, 0.08]))
        sources = str(random.choice(SOURCES, p=[0.4, 0.15, 0.15, 0.2, 0.1]))
        sides = int(random.choice([0, 1, 2, 6], p=[0.1, 0.1, 0.2, 0.6]))
        sides = max(sides, 2) if sources == "none" else max(sides, int(sources == "constant"))
        p = 1 + between(0.05, 1) if random.random() < 0.15 else between(2, 10_000)
        length = between(1e-3, 1e3) if random.random() < 0.5 else 1.0
        strength = between(1e-3, 1e3) if random.random() < 0.5 else 1.0
        # Boundary values from a tenth to ten times what the source would raise.
        height = length * (strength * length) ** (1 / (p - 1)) * between(0.1, 10)
        problem = cls(
            seed=seed,
            p=p,
            shape=shape,
            n=round(between(*SHAPES[shape][1:])),
            stretch=between(1, 30) if random.random() < 0.4 else 1.0,
            jitter=random.choice([0, 0.1, 0.2]),
            length=length,
            height=height,
            strength=strength,
            sources=sources,
            values=str(random.choice(VALUES[sources == "none" :])),
            sides=sides,
        )
        if shape == "interval" or random.random() > 0.25:
            return problem
        # On these meshes `auto` starts with multigrid. Peeling at a larger p would take minutes.
        n = {2: 56, 3: 10}[SHAPES[shape][0]] if p < 100 else problem.n
        return problem.replace(stretch=between(30, 1e5), n=n)

    def _sizes(self) -> np.ndarray:
        return self.length / np.array([1, self.stretch, 1])[: SHAPES[self.shape][0]]

    def mesh(self, level: int) -> fd.MeshGeometry:
        n = self.n
        mesh = {
            1: lambda: fd.UnitIntervalMesh(n),
            2: lambda: fd.UnitSquareMesh(n, n, quadrilateral=self.shape == "quadrilateral"),
            3: lambda: fd.UnitCubeMesh(n, n, n, hexahedral=self.shape == "hexahedron"),
        }[SHAPES[self.shape][0]]()
        points = mesh.coordinates.dat.data.reshape(-1, mesh.geometric_dimension)
        # A function of the position, so that any number of ranks gives the same mesh.
        noise = np.sin(
            1e3 * points @ np.random.default_rng(self.seed).random((points.shape[1],) * 2)
        )
        points += self.jitter / n * noise * (np.abs(points - 0.5) < 0.5 - 1e-9)
        points *= self._sizes()
        return mesh

    def _field(self, x: Any, kind: str, salt: int) -> fd.Function:
        mesh, random = extract_unique_domain(x), np.random.default_rng([self.seed, salt])
        y = mesh.coordinates.dat.data_ro.reshape(-1, len(x)) / self._sizes()
        distance = np.linalg.norm(y - random.random(len(x)), axis=1)
        field = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
        field.dat.data_wo[:] = {
            "none": 0.0,
            "zero": 0.0,
            "constant": 1.0,
            "patch": distance < 0.35,
            "waves": np.cos(y @ random.normal(0, 4, (len(x), 3)) + 6 * random.random(3)).sum(1) / 3,
            "peak": np.exp(-100 * distance**2),
            "spike": np.exp(-40 * (y[:, 0] ** 2 + ((y[:, 1:] - 0.5) ** 2).sum(1))),
            "saddle": np.abs(2 * y - 0.9) ** (4 / 3) @ [1, -1, 0.3][: len(x)],
            "cone": distance,
        }[kind]
        return field

    def source(self, x: Any) -> fd.Function:
        field = self._field(x, self.sources, 1)
        if not self.sides:
            field -= fd.assemble(field * fd.dx) / fd.assemble(1 * fd.dx(extract_unique_domain(x)))
        return field.assign(self.strength * field)

    def boundary(self, x: Any) -> dict:
        field = self._field(x, self.values, 2)
        sides = tuple(range(1, min(self.sides, 2 * len(x)) + 1))
        return {sides: nf.Dirichlet(field.assign(self.height * field))} if sides else {}


def hat_gradients(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By cell and quadrature point: the weight, and the gradient of each corner's hat function."""
    count, dimension = corners.shape[1:]
    if count == dimension + 1:
        reference = np.vstack([-np.ones(dimension), np.eye(dimension)])[None]
        weight = 1 / math.factorial(dimension)
    else:
        bits = np.array(list(itertools.product((0, 1), repeat=dimension)))
        points = (0.5 + (bits - 0.5) / math.sqrt(3))[:, None]
        factors = np.where(bits, points, 1 - points)
        reference = (2 * bits - 1) * factors.prod(axis=2, keepdims=True) / factors
        weight = 1 / count
    jacobians = np.einsum("cix,qir->cqxr", corners, reference)
    gradients = np.einsum("qir,cqrx->cqix", reference, np.linalg.inv(jacobians))
    return weight * np.abs(np.linalg.det(jacobians)), gradients


def suboptimal_nodes(problem: Any, result: nf.Result) -> int:
    """On one rank, the nodes that would lower the energy by moving `REACH` of u's range alone."""
    space, u = result.u.function_space(), result.u.dat.data_ro
    if not np.ptp(u):
        return 0
    x, cells = fd.SpatialCoordinate(result.mesh), space.cell_node_list
    weights, hats = hat_gradients(result.mesh.coordinates.dat.data_ro.reshape(len(u), -1)[cells])
    load = fd.assemble(problem.source(x) * fd.TestFunction(space) * fd.dx(result.mesh)).dat.data_ro
    gradient = np.einsum("ci,cqix->cqx", u[cells] - u[cells[:, :1]], hats)
    wrong = np.zeros(len(u), bool)
    for sign in (1, -1):
        moved = gradient[:, :, None] + sign * REACH * np.ptp(u) * hats
        g = np.einsum("cq,cqix,cqix->ci", weights, moved, moved) / weights.sum(1)[:, None]
        push = np.einsum("cq,cqix,cqix->ci", weights, moved, hats)
        with np.errstate(divide="ignore"):
            logs = np.log(np.abs(push)) + (problem.p / 2 - 1) * np.log(g)
            log_load = np.log(np.abs(load))
        top = log_load.copy()
        np.maximum.at(top, cells, logs)
        slope = np.bincount(cells.ravel(), (np.sign(push) * np.exp(logs - top[cells])).ravel())
        wrong |= ~(sign * (slope - np.sign(load) * np.exp(log_load - top)) >= -1e-6)
    for sides in problem.boundary(x):
        wrong[fd.DirichletBC(space, 0, sides).nodes] = False
    return int(wrong.sum())
