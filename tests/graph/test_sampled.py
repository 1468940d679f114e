"""Sampled loads grow the network of the exact ones."""

import networkx as nx
import pytest

import firedrake_netform as nf
from firedrake_netform.graph.random_loads import Damage, FluctuatingSinks


def lattice(rows=12, unit=1.0, **outlet):
    graph = nx.triangular_lattice_graph(rows, 2 * rows - 2)
    nx.set_node_attributes(graph, -unit, "source")
    graph.nodes[0, 0].update({"source": 0.0, "fixed_pressure": 0.0} | outlet)
    return graph


@pytest.mark.parametrize(
    ("gamma", "loads"),
    [
        (0.9, nf.Fluctuating(4.0, seed=1)),
        (0.5, nf.Fluctuating(4.0, seed=1)),
        (0.5, "damage"),
        (1.0, nf.Fluctuating(2.0, seed=1)),
        (0.9, "damage"),
    ],
)
@pytest.mark.slow
def test_dying_edges_are_no_veins(gamma, loads, monkeypatch):
    def grown(most_exact):
        for kind in (FluctuatingSinks, Damage):
            monkeypatch.setattr(kind, "MOST_EXACT", most_exact)
        result = nf.solve_graph(lattice(), gamma=gamma, loads=loads)
        assert ("energy_error" in result.summary) == (most_exact == 0)
        return nf.veins(result).summary | {"energy": result.summary["energy"]}

    sampled, exact = grown(0), grown(10**6)
    assert sampled["loops"] == pytest.approx(exact["loops"], rel=0.12)
    assert sampled["total_length"] == pytest.approx(exact["total_length"], rel=0.04)
    assert sampled["energy"] == pytest.approx(exact["energy"], rel=0.01)


@pytest.mark.parametrize("sigma", [0.5, 3.0])
@pytest.mark.slow
def test_units_and_the_outlets_pressure_change_no_vein(sigma):
    def loops(graph):
        result = nf.solve_graph(graph, gamma=0.5, loads=nf.Fluctuating(sigma, seed=1))
        return nf.veins(result).summary["loops"]

    plain = loops(lattice())
    assert loops(lattice(fixed_pressure=101325.0)) == plain
    assert loops(lattice(unit=1e-9, fixed_pressure=1e9)) == pytest.approx(plain, abs=2)


@pytest.mark.parametrize("settings", [{"t_end": 1.0}, {"method": "euler", "t_end": 1.0}, {}])
def test_a_result_with_dead_edges_is_a_start(settings):
    grown = nf.solve_graph(lattice(6), gamma=0.5, growth=10)
    columns = {"initial_conductivity": "conductivity"}
    later = nf.solve_graph(grown.graph, gamma=0.5, columns=columns, **settings)
    assert later.summary["energy"] == pytest.approx(grown.summary["energy"], rel=1e-6)
    assert later.summary["active_edges"] == grown.summary["active_edges"]


def test_a_dead_edge_revives_where_the_energy_is_convex_and_is_refused_where_it_blocks():
    tree = nf.solve_graph(lattice(3), gamma=0.5).graph
    settings = {"gamma": 2, "loads": "damage"}
    again = nf.solve_graph(tree, columns={"initial_conductivity": "conductivity"}, **settings)
    assert again.summary["energy"] == pytest.approx(
        nf.solve_graph(tree, **settings).summary["energy"]
    )
    nx.set_edge_attributes(tree, dict.fromkeys(tree.edges((0, 0)), 0.0), "initial_conductivity")
    with pytest.raises(nf.InputError, match="where a flux has to pass"):
        nf.solve_graph(tree, t_end=1.0)
