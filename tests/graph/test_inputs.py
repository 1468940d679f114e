"""Graphs that could be misread without a word."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import firedrake_netform as nf
from firedrake_netform.graph.tables.spreadsheet import read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def pipe(kind=nx.Graph, source="source"):
    graph = nx.path_graph(2, kind)
    nx.set_node_attributes(graph, {0: 1, 1: -1}, source)
    return graph


def length(graph):
    return nf.solve_graph(graph, gamma=2).summary["energy"] / 1.5


def test_the_result_keeps_the_graph_that_was_solved():
    graph = pipe()
    result = nf.solve_graph(graph)
    graph.nodes[0]["source"] = 7
    graph.remove_edge(0, 1)
    assert result.graph.edges[0, 1]["flux"] == pytest.approx(1)
    assert result.graph.nodes[0]["source"] == 1


@pytest.mark.parametrize(
    "pos", ["300,400", "300,400!", "(300, 400)", "[300. 400.]", np.array([300, 400]), ("300", 400)]
)
def test_a_position_in_any_form(pos):
    graph = pipe()
    nx.set_node_attributes(graph, {0: "0,0", 1: pos}, "pos")
    assert length(graph) == pytest.approx(500)


@pytest.mark.parametrize("pos", ["north", 3, (1, 2, 3, 4)])
def test_a_position_that_is_none(pos):
    graph = pipe()
    nx.set_node_attributes(graph, {0: (0, 0), 1: pos}, "pos")
    with pytest.raises(nf.InputError, match="The node 1 has pos"):
        length(graph)


def test_attributes_in_any_letter_case():
    graph = pipe(source="Source")
    graph.edges[0, 1]["LENGTH"] = 3
    assert length(graph) == pytest.approx(3)
    with pytest.warns(UserWarning, match="Call 'sources' 'source'"):
        nf.solve_graph(pipe(source="sources"))


def test_weight_keeps_its_result_and_names_the_way_to_use_it():
    G = pipe()
    G.edges[0, 1]["weight"] = 10
    with pytest.warns(UserWarning, match="'weight' is ignored") as caught:
        assert length(G) == pytest.approx(1)
    exec(str(caught[0].message).partition("In NetworkX: ")[2].rstrip("."), {"nx": nx, "G": G})
    assert length(G) == pytest.approx(10)


def test_a_two_way_street_is_named():
    graph = pipe(nx.DiGraph)
    graph.add_edge(1, 0)
    with pytest.warns(UserWarning, match=r"2 edges are listed in both directions.*to_undirected"):
        assert nf.solve_graph(graph, gamma=2).edges["flux"].tolist() == pytest.approx([0.5, -0.5])
    assert length(graph.to_undirected()) == pytest.approx(1)


def test_a_total_or_a_note_below_the_nodes_is_named():
    edges = pd.DataFrame({"from": ["a"], "to": ["b"]})
    nodes = pd.DataFrame({"id": ["a", "b", "Total", "as built"], "source": [1, -1, 0, None]})
    with pytest.warns(UserWarning, match="Row 2 .* no edge reaches 'Total', 'as built'"):
        nf.solve_graph(nodes, edges)
    with pytest.raises(nf.InputError, match=r"'Total' has a source but no edge.*delete its row"):
        nf.solve_graph(nodes.assign(source=[1, -1, 1e-16, 0]), edges)


def edges_in(tmp_path, text):
    (tmp_path / "edges.csv").write_text("from,to,note\n" + text)
    return read_table(tmp_path / "edges.csv", ("from", "to"), ("length",))


@pytest.mark.parametrize(
    "text", ['a,b,"6 inch\nb,c,x\n', 'a,b,"6 inch\nb,c,"8 inch\nc,d,\n', 'a,"b,x\nb,c,y']
)
def test_an_unclosed_quote_is_refused(tmp_path, text):
    with pytest.raises(nf.InputError, match=r"Row 2 of edges\.csv opens a quote"):
        edges_in(tmp_path, text)


def test_two_stray_quotes_are_told_from_a_cell_of_two_lines(tmp_path):
    with pytest.warns(UserWarning, match="Row 2 .* look like rows"):
        edges_in(tmp_path, 'a,b,"6 inch\nb,c,8"\n')
    table = edges_in(tmp_path, 'a,b,"first\nsecond" \nb,c,6" pipe\n')
    assert table["note"].tolist() == ["first\nsecond", '6" pipe']


def test_a_column_without_a_heading_is_named(tmp_path):
    (tmp_path / "edges.csv").write_text("from,to,,\na,b,,5\n")
    with pytest.warns(UserWarning, match="Column 4 .* no heading"):
        read_table(tmp_path / "edges.csv", ("from", "to"), ())


def two_nodes(first, second):
    graph = nx.Graph([("a", "b")])
    graph.add_nodes_from([("a", {"source": 1} | first), ("b", {"source": -1} | second)])
    return np.ptp(nf.solve_graph(graph, gamma=2).nodes["pressure"])


def test_places_that_are_not_what_they_seem():
    assert two_nodes({"pos": "0,5;0", "X": 9}, {"pos": "3,5;4", "X": 70}) == pytest.approx(5)
    with pytest.warns(UserWarning, match="'y' differs from their 'pos'"):
        assert two_nodes({"pos": (0, 0), "y": 1}, {"pos": (3, 4), "y": 1}) == pytest.approx(3)
    with pytest.warns(UserWarning, match="'position' is ignored.*the length 1"):
        assert two_nodes({"position": (0, 0)}, {"position": (3, 4)}) == pytest.approx(1)
    with pytest.warns(UserWarning, match="'lat' is ignored.*along one axis"):
        assert two_nodes({"x": 0, "lat": 0}, {"x": 3, "lat": 4}) == pytest.approx(3)
