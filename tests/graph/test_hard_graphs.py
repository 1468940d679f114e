import networkx as nx
import numpy as np
import pytest
from conftest import slow

import firedrake_netform as nf
from benchmarks import graph_flow, stress
from firedrake_netform.graph import laplacian, multigrid


def held(graph, pressures):
    nx.set_node_attributes(graph, pressures, "fixed_pressure")
    return graph


@pytest.mark.parametrize("gamma", [1.1, 1.5, 3])
def test_between_fixed_pressures_a_route_falls_evenly_and_dead_ends_follow(gamma):
    graph = nx.path_graph(4)
    graph.add_edges_from([(1, 4), (4, 5), (4, 6), (2, 7)])
    lengths = dict(zip(graph.edges, [700, 40, 3, 60, 2, 25, 9], strict=True))
    nx.set_edge_attributes(graph, lengths, "length")
    along = np.cumsum([0] + [lengths[edge] for edge in nx.path_graph(4).edges])
    result = nf.solve_graph(held(graph, {0: 0.0, 3: 11.0}), gamma=gamma)
    right = 11 * along[[0, 1, 2, 3, 1, 1, 1, 2]] / along[-1]
    assert result.nodes["pressure"].to_numpy() == pytest.approx(right, abs=1e-6)


def test_a_conductivity_is_kept_however_small_and_an_overflow_is_named():
    tiny = nf.solve_graph(held(nx.path_graph(2), {0: 0.0, 1: 1e-6}), gamma=1.1)
    assert tiny.edges["conductivity"][0] == pytest.approx(1e-120, rel=1e-6, abs=0)
    with pytest.raises(nf.ConvergenceError, match="too large for floating point") as caught:
        nf.solve_graph(held(nx.path_graph(3), {0: 0.0, 2: 1e6}), gamma=1.01)
    assert caught.value.result.nodes["pressure"][1] == pytest.approx(5e5)


@pytest.mark.parametrize("method", ["steady", "flow"])
@pytest.mark.parametrize("gamma", [0.5, 1, 1.5])
def test_a_loop_from_a_node_to_itself_carries_nothing(gamma, method):
    graph = nx.MultiGraph([(0, 1), (1, 1), (1, 2)])
    nx.set_node_attributes(graph, {0: 1.0, 2: -1.0}, "source")
    edges = nf.solve_graph(graph, method=method, gamma=gamma).edges
    for column in ("flux", "conductivity"):
        assert edges[column].to_numpy() == pytest.approx([1, 0, 1], abs=1e-4)


@pytest.mark.parametrize("tables", [graph_flow.regular, graph_flow.planar])
def test_multigrid_keeps_its_pace_on_large_graphs(tables):
    summary = nf.solve_graph(*tables(8000), gamma=1.5).summary
    assert summary["linear_solves"] < summary["krylov_iterations"] < 12 * summary["linear_solves"]


def test_a_factor_takes_over_where_multigrid_stalls(monkeypatch):
    tables = graph_flow.regular(800)
    energy = nf.solve_graph(*tables, gamma=2).summary["energy"]
    monkeypatch.setattr(multigrid, "MOST_ITERATIONS", 1)
    assert nf.solve_graph(*tables, gamma=2).summary["energy"] == pytest.approx(energy, 1e-8)
    monkeypatch.setattr(laplacian, "LARGEST_SEPARATOR", 10)
    with pytest.raises(nf.ConvergenceError, match="multigrid has not converged"):
        nf.solve_graph(*tables, gamma=2)


@pytest.mark.parametrize("by_multigrid", [False, slow(True)])
def test_random_graphs(by_multigrid, monkeypatch):
    if by_multigrid:
        monkeypatch.setattr(laplacian, "MOST_OPERATIONS", 0)
        monkeypatch.setattr(laplacian, "MULTIGRID_COST", -np.inf)
        monkeypatch.setattr(multigrid, "COARSEST", 10)
    assert {stress.graph_trial(seed, 100)["outcome"] for seed in range(30)} == {"right"}


def test_the_check_of_random_graphs_finds_a_misplaced_node():
    from benchmarks.random_graphs import draw, faults

    graph = next(g for g in map(draw, range(30)) if g.description["drive"] == "pressures")
    result = nf.solve_graph(graph.nodes, graph.edges, **graph.parameters)
    node = graph.nodes["fixed_pressure"].isna().idxmax()
    result.nodes.loc[node, "pressure"] += 1e-3 * np.ptp(result.nodes["pressure"])
    assert "pressure" in faults(graph, result.nodes, result.edges)


@pytest.mark.parametrize("setting", [{"tolerance": 1e-9}, {"t_end": 2, "method": "steady"}])
def test_a_setting_of_the_flow_is_reported_in_a_steady_solve(setting):
    with pytest.warns(UserWarning, match="no effect"):
        nf.solve_graph(*graph_flow.planar(12), **setting)


@pytest.mark.parametrize(("edges", "gamma"), [(6, 1.1), (10, 1.2), (50, 1.5)])
def test_a_route_of_tiny_flux_has_its_own_conductivity(edges, gamma):
    result = nf.solve_graph(held(nx.cycle_graph(2 + edges), {0: 1.0, 2: 0.0}), gamma=gamma)
    right = edges ** (-2 / (gamma - 1))
    assert result.edges["conductivity"].iloc[-1] == pytest.approx(right, rel=1e-5, abs=0)
