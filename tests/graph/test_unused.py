"""A column that looks meant for the model is used, or named in a warning."""

import re

import networkx as nx
import numpy as np
import pytest

import firedrake_netform as nf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def ring(nodes=(), **edges):
    graph = nx.cycle_graph(4)
    nx.set_node_attributes(graph, {0: 1.0, 2: -1.0}, "source")
    for name in nodes:
        nx.set_node_attributes(graph, dict(enumerate([1.0, 2, 3, 4])), name)
    for name, values in edges.items():
        nx.set_edge_attributes(graph, dict(zip(graph.edges, values, strict=True)), name)
    return graph


@pytest.mark.parametrize(
    "name", ["nu", "Gamma", "r", "eps", "cost", "conductivity", "coefficient", "fixed_pressure"]
)
def test_a_column_of_the_edges(name):
    with pytest.warns(UserWarning, match=f"edges' '{name}' is ignored"):
        nf.solve_graph(ring(**{name: [1.0, 2, 3, 4]}), gamma=1.5)


@pytest.mark.parametrize("name", ["nu", "Demand (l/s)", "length", "fixed_head"])
def test_a_column_of_the_nodes(name):
    with pytest.warns(UserWarning, match=f"nodes' '{re.escape(name)}' is ignored"):
        nf.solve_graph(ring([name]), gamma=1.5)


def test_an_attribute_of_the_graph_and_a_laws_parameter():
    (graph := ring(p=[2.0, 3, 2, 3])).graph["gamma"] = 2
    with pytest.warns(UserWarning, match="attribute 'gamma' is ignored"):
        nf.solve_graph(graph, gamma=1.5)
    nf.solve_graph(graph, gamma=2.0)
    with pytest.warns(UserWarning, match="give the law p='p'"):
        nf.solve_graph(ring(p=[2.0, 3, 2, 3]), law=nf.laws.Power(2))
    nf.solve_graph(ring(p=[2.0, 3, 2, 3]), law=nf.laws.Power("p"))


def test_what_is_used_or_repeats_an_argument_passes():
    result = nf.solve_graph(ring(nu=[2.0] * 4, colour="rgbk"), nu=2, gamma=1.5)
    nf.solve_graph(result.graph, nu=2, gamma=1.5)
    nf.solve_graph(ring(cost=[1.0, 2, 3, 4]), gamma=1.5, columns={"length": "cost"})


def test_a_masked_parameter_is_refused():
    with pytest.raises(nf.InputError, match="without blanks"):
        nf.solve_graph(ring(), law=nf.laws.Power(np.ma.array([2, 3, 2, 3], mask=[0, 1, 0, 0])))
