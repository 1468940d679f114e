"""A cost that no solver knows, on a mesh and on a graph."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import firedrake_netform as nf
from firedrake_netform.graph.medium import Graph, GraphMedium
from firedrake_netform.model.laws.cost import Cost
from firedrake_netform.model.model import model_of
from firedrake_netform.solvers.choice import solver_for


class Logarithmic(Cost):
    is_convex = is_superlinear = False

    def cost(self, c):
        return np.log1p(4 * c) / 2

    def slope(self, c):
        return 2 / (1 + 4 * c)

    def curvature(self, c):
        return -8 / (1 + 4 * c) ** 2


class Quartic(Cost):
    def cost(self, c):
        return c**2 / 2 + c**4 / 4

    def slope(self, c):
        return c + c**3

    def curvature(self, c):
        return 1 + 3 * c**2


class Rod(nf.NetworkProblem):
    own: Cost = Quartic()
    gamma: float = 2.0  # only so that a steady solve is not refused

    def mesh(self, level):
        return fd.UnitIntervalMesh(4)

    def source(self, x):
        return 1.0

    def boundary(self, x):
        return {1: nf.Dirichlet(0.0)}


@model_of.register
def _with_own_cost(problem: Rod, mesh):
    model = model_of.dispatch(nf.NetworkProblem)(problem, mesh)
    return replace(model, law=lambda cell_means: problem.own)


#: On a line, the sources alone decide each cell's flux.
FLUXES = np.array([1, 3, 5, 7]) / 8


def on_mesh(cost, method, t_end):
    result = nf.solve(Rod(own=cost, t_end=t_end), method=method, tolerance=1e-8)
    return np.sort(result.c.dat.data_ro), result.history


def on_graph(cost, method, t_end):
    ends = np.column_stack([np.arange(4), np.arange(1, 5)])
    graph = Graph(ends, np.full(4, 0.25), np.diff([0, *FLUXES, 0]))
    solver = solver_for(GraphMedium(graph, cost), method, lambda: np.ones(4), t_end, 1e-8)
    solver.finish("The path")
    return solver.fields()[0], {"energy": [row["energy"] for row in solver.history]}


@pytest.mark.parametrize("solve", [on_mesh, on_graph])
@pytest.mark.parametrize("cost", [Logarithmic(), Quartic()], ids=["concave", "convex"])
def test_its_flow_follows_the_equation_of_each_cell(solve, cost):
    c, history = solve(cost, "flow", 1.0)
    path = solve_ivp(lambda t, c: (FLUXES / c) ** 2 - cost.slope(c), (0, 1), [1] * 4, rtol=1e-9)
    np.testing.assert_allclose(c, path.y[:, -1], rtol=1e-3)
    assert (np.diff(history["energy"]) <= 1e-12).all()


@pytest.mark.filterwarnings("ignore:tolerance")
@pytest.mark.parametrize("solve", [on_mesh, on_graph])
def test_the_steady_solver_takes_a_convex_one(solve):
    right = [brentq(lambda c, q=q: q**2 - c**2 * Quartic().slope(c), 0, 2) for q in FLUXES]
    np.testing.assert_allclose(solve(Quartic(), "steady", np.inf)[0], right, rtol=1e-5)
