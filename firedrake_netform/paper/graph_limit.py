"""Three limits of the graph energy under refinement, each against its continuum value."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
import pandas as pd
from firedrake import dot, grad

from ..model.laws.metabolic import Metabolism
from ..model.problem import NetworkProblem
from ..output.figures import style
from ..solvers.stationary.steady import Steady
from ..workflow.solve import solve
from .triangulation import DEGREE, Triangulation, along_sides, first_node, rhombus

BACKGROUNDS = (1e-6, 1e-2)
#: For gamma = 2 and r = 0, free edges reach this share of the continuum's least energy.
FREE_EDGE_RATIO = 1.5 ** (-1 / 3)
REFERENCE_N = 32
LIMITS = {
    "sampled": "a continuous $c$, sampled",
    "per_triangle": "minimum, one $c$ per triangle",
    "free_edges": "minimum, free edges",
}


class Rhombus(NetworkProblem):
    gamma: float = 2.0
    nu: float = 1.0
    eps: float = 0.0
    n: int = 4

    def mesh(self, level: int) -> fd.MeshGeometry:
        return rhombus(self.n * 2**level)

    def source(self, x: Any) -> Any:
        a, b = along_sides(x)
        return 10 * fd.cos(fd.pi * a) + 5 * fd.cos(fd.pi * a) * fd.cos(fd.pi * b)


def continuous_c(x: Any) -> Any:
    return 1 + x[0] * x[1] + x[0] ** 2


def _continuum_minimum(problem: Rhombus) -> float:
    """By Newton's method with cubic elements. For gamma = 2 and nu = 1, c is |grad u|^2."""
    linear = solve(problem, method="steady").u
    space = fd.FunctionSpace(linear.function_space().mesh(), "CG", 3)
    u = fd.Function(space).interpolate(linear)
    u.dat.data[:] -= u.dat.data_ro[0]
    g, source = dot(grad(u), grad(u)), problem.source(fd.SpatialCoordinate(space.mesh()))
    energy = (2 * source * u - fd.Constant(problem.r) * g - g**2 / 2) * fd.dx(degree=DEGREE)
    fd.solve(fd.derivative(energy, u) == 0, u, first_node(space))
    return fd.assemble(energy)


def study(sizes: Sequence[int]) -> pd.DataFrame:
    """The energies, and their ratios to the continuum's, for each r and n."""
    rows = []
    for r in BACKGROUNDS:
        problem = Rhombus(r=r, n=min(REFERENCE_N, max(sizes)))
        law = Metabolism(problem.gamma, problem.nu, problem.eps, r)
        reference = Triangulation(problem.n, problem.source, law)
        least = _continuum_minimum(problem)
        continuum = {"sampled": reference.continuum_energy(continuous_c(reference.x))}
        for n in sizes:
            triangulation = Triangulation(n, problem.source, law)
            free = Steady(triangulation.medium())
            free.finish("The graph with free edges")
            energies = {
                "sampled": triangulation.rescaled_energy(continuous_c(triangulation.midpoints.T)),
                "per_triangle": solve(problem.replace(n=n), method="steady").summary["energy"],
                "free_edges": triangulation.rescaled_energy(free.fields()[0]),
            }
            rows.append(
                {"r": r, "n": n, "h": 1 / n}
                | {f"{name}_energy": value for name, value in energies.items()}
                | {f"{k}_ratio": value / continuum.get(k, least) for k, value in energies.items()}
            )
    return pd.DataFrame(rows)


def draw(table: pd.DataFrame, stem: Path) -> None:
    rows = table[table["r"] == BACKGROUNDS[0]]
    with style.figure(stem, 3.0) as figure:
        ratios, distances = figure.subplots(1, 2)
        for index, (name, label) in enumerate(LIMITS.items()):
            ratio, look = rows[f"{name}_ratio"], style.line(index, marked=True)
            ratios.semilogx(rows["h"], ratio, label=label, **look)
            distances.loglog(rows["h"], np.abs(1 - ratio), **look)
        ratios.axhline(FREE_EDGE_RATIO, color="0.5", linewidth=0.6, label="$(3/2)^{-1/3}$")
        ratios.set(xlabel="edge length $h$", ylabel="graph energy / continuum energy")
        distances.set(xlabel="edge length $h$", ylabel="distance of that ratio from 1")
        for axes in (ratios, distances):
            axes.grid()
        figure.legend(loc="outside lower center", ncols=4)
