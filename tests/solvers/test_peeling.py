"""Large p with boundary values, where c spans more than a float can hold."""

import firedrake as fd
import networkx as nx
import numpy as np
import pytest
from conftest import slow

import firedrake_netform as nf
from benchmarks import stress
from benchmarks.random_problems import suboptimal_nodes
from firedrake_netform.fem import implicit_step
from firedrake_netform.solvers.stationary import peeling, steady
from firedrake_netform.solvers.stationary.rules import degenerate


def aronsson(x):
    return abs(2 * x[0] - 1) ** (4 / 3) - abs(2 * x[1] - 1) ** (4 / 3)


VALUES = {
    "aronsson": aronsson,
    "wave": lambda x: fd.cos(3 * x[0] - x[1]),
    "spike": lambda x: fd.exp(-40 * (x[0] ** 2 + (x[1] - 0.5) ** 2)),
}


class Given(nf.Torsion):
    values: str = "aronsson"

    def source(self, x):
        return fd.Constant(0.0)

    def boundary(self, x):
        return {"on_boundary": nf.Dirichlet(VALUES[self.values](x))}


@pytest.mark.parametrize(
    ("values", "p", "cell", "preset"),
    [
        ("aronsson", 1000, "triangle", "cholesky"),
        slow("wave", 400, "quad", "gamg"),
        ("spike", 300, "triangle", "paper"),
        slow("wave", 10_000, "triangle", "direct"),
    ],
)
def test_every_node_is_at_its_best_value(values, p, cell, preset):
    problem = Given(values=values, p=p, n=12, cell=cell)
    result = nf.solve(problem, options=preset)
    assert suboptimal_nodes(problem, result) == result.summary["undetermined_nodes"] == 0
    assert result.summary["gap"] < 1e-8


def test_the_answer_does_not_depend_on_the_way_there():
    problem = Given(values="spike", p=500, n=12, cell="triangle")
    first, second = (nf.solve(problem, options=name).u.dat.data_ro for name in ("direct", "gamg"))
    np.testing.assert_allclose(first, second, atol=1e-5)


def test_aronssons_function_is_matched_as_far_as_the_mesh_allows():
    result = nf.solve(Given(p=1000, n=16, cell="triangle"))
    exact = aronsson(result.mesh.coordinates.dat.data_ro.T)
    assert np.abs(result.u.dat.data_ro - exact).max() < 0.025 * np.ptp(exact)


def test_an_island_is_placed_by_the_weak_cells_around_it():
    """A dipole fixes the rise between its poles. The rest of the rod takes up what is left."""

    class Rod(nf.PLaplaceProblem):
        def source(self, x):
            return nf.PointSources({0.25: -1.0, 0.5: 1.0})

        def boundary(self, x):
            return {1: nf.Dirichlet(0.0), 2: nf.Dirichlet(0.325)}

    result = nf.solve(Rod(p=500), mesh=fd.UnitIntervalMesh(16))
    x = result.mesh.coordinates.dat.data_ro
    exact = np.interp(x, [0, 0.25, 0.5, 1], [0, 0.025, 0.275, 0.325])
    np.testing.assert_allclose(result.u.dat.data_ro, exact, atol=1e-6)


def test_a_variable_exponent_is_peeled_too():
    class Varying(Given):
        def exponent(self, x):
            return fd.Constant(self.p) + 1e-9 * x[0]

    problem = Varying(values="spike", p=200, n=8, cell="triangle")
    assert suboptimal_nodes(problem, nf.solve(problem)) == 0


def test_a_graph_near_gamma_one_obeys_its_law_on_every_edge():
    graph = nx.path_graph(4)
    nx.add_path(graph, [0, "a", "b", "c", "d", "e", 3])
    nx.set_node_attributes(graph, {0: 1, 3: -1}, "source")
    nx.set_edge_attributes(graph, 1.0, "length")
    graph.edges["a", "b"]["length"] = 4.0
    solved = nf.solve_graph(graph, gamma=1.001).graph
    pressures = np.array([solved.nodes[node]["pressure"] for node in [0, *"abcde", 3]])
    np.testing.assert_allclose(-np.diff(pressures), np.array([1, 4, 1, 1, 1, 1]) / 3, rtol=1e-5)


def test_nodes_that_stay_misplaced_are_an_error_with_their_count(monkeypatch):
    monkeypatch.setattr(peeling.Peeling, "solve", lambda self, *_: self.u)
    monkeypatch.setattr(steady, "MOST_PASSES", 1)
    problem = Given(values="spike", p=300, n=8, cell="triangle")
    with pytest.raises(nf.ConvergenceError, match="nodes are not at their own best") as failure:
        nf.solve(problem)
    result = failure.value.result
    count = result.summary["undetermined_nodes"]
    assert count == suboptimal_nodes(problem, result) > 0 and f"{count} nodes" in str(failure.value)
    assert not result.summary["converged"]


def test_the_flow_does_not_call_misplaced_nodes_converged(monkeypatch):
    monkeypatch.setattr(implicit_step, "FLOOR", 1e-12)  # as the true floor is at a larger p
    with pytest.raises(nf.ConvergenceError, match=r'best values.*method="steady"') as failure:
        nf.solve(Given(values="spike", p=30, n=4, cell="triangle"), method="flow", tolerance=1e-2)
    assert failure.value.result.summary["undetermined_nodes"] > 0


def test_a_gap_that_rests_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(degenerate, "FLOOR", 1e-6)  # it leaks enough to show in the gap
    history = nf.solve(Given(values="wave", p=100, n=8, cell="triangle")).history
    assert history["gap"].iloc[-2] > 1e-8 > history["gap"].iloc[-1] and len(history) < 100


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 3, 14, 15, 33, 38, 86, 333])
def test_random_problems(seed):
    assert stress.trial(seed)["outcome"] == "right"
