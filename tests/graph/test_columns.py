"""The user's own headings for the tables of a graph."""

import re
import shlex

import networkx as nx
import pandas as pd
import pytest
from path_tables import EDGES, NODES

import firedrake_netform as nf
from firedrake_netform.graph.tables import files

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("ends", [("source", "target"), ("u", "v"), ("Node 1", "Node 2")])
def test_common_headings(ends):
    edges = EDGES.set_axis([*ends, "Length"], axis=1)
    result = nf.solve_graph(NODES.rename(columns={"id": "Node"}), edges, gamma=2)
    assert result.summary["energy"] == pytest.approx(6) and set(ends) <= set(result.edges)


def test_the_user_says_which_is_which():
    nodes, edges = NODES.set_axis(["n", "demand"], axis=1), EDGES.assign(km=[2, 6])
    result = nf.solve_graph(
        nodes, edges, gamma=2, columns={"id": "n", "source": "-demand", "length": "km"}
    )
    assert result.edges["flux"].tolist() == pytest.approx([-1, -1])
    assert result.summary["energy"] == pytest.approx(12)
    assert result.edges["original length"].tolist() == [1, 3]
    graph = nx.Graph([(0, 1, {"weight": 5})])
    nx.set_node_attributes(graph, {0: 1, 1: -1}, "q")
    summary = nf.solve_graph(graph, gamma=2, columns={"source": "q", "length": "weight"}).summary
    assert summary["energy"] == pytest.approx(7.5)


@pytest.mark.parametrize(
    ("edges", "columns", "message"),
    [
        (EDGES.drop(columns="to"), None, r"no column 'to'.* It has \['from', 'length'\]"),
        (
            EDGES.set_axis(["u", "v", "source"], axis=1).assign(target=1),
            None,
            "source/target or u/v",
        ),
        (EDGES, {"length": "km"}, "no column 'km'"),
        (EDGES, {"km": "length"}, "Ours comes first: length=km"),
    ],
)
def test_a_column_that_is_missing_or_in_doubt(edges, columns, message):
    with pytest.raises(nf.InputError, match=message):
        nf.solve_graph(NODES, edges, columns=columns)


def test_a_file_is_told_which_column_it_lacks(netform, write):
    nodes = write("nodes.csv", "Pipes of 2026;;\nNode;x;Demand\n001;0;(1,5)\n2;4;1,5\n")
    edges = write("edges.csv", "source,target,length\n1.0,2.0,NA\n")
    message = netform("graph", nodes, edges, status=2)
    assert "no column 'source'" in message and "['Node', 'x', 'Demand']" in message
    netform("graph", nodes, edges, "--column", "source=-demand", "--out", "out")
    assert pd.read_csv("out/edges.csv")["flux"].tolist() == pytest.approx([1.5])
    netform("graph", "out/nodes.csv", "out/edges.csv", "--out", "again")
    assert pd.read_csv("again/nodes.csv")["pressure"].equals(
        pd.read_csv("out/nodes.csv")["pressure"]
    )


def test_thousands_of_empty_columns_are_left_out(write):
    header = "from,to,length,note" + "".join(f",Column{i}" for i in range(3000))
    nodes, edges = write("n.csv", "id,source"), write("e.csv", header + 600 * "\na,b,,c")
    with pytest.warns(UserWarning, match="3000 columns .* The first is 'Column0'"):
        assert list(files.read(nodes, edges, None)[1]) == ["from", "to", "length", "note"]


def test_a_suggested_column_can_be_pasted_into_a_shell():
    with pytest.raises(nf.InputError) as refusal:
        nf.solve_graph(NODES.rename(columns={"source": "source's $"}), EDGES)
    flag = re.search("(--column .*), or", str(refusal.value))[1]
    assert shlex.split(flag) == ["--column", "source=source's $"]
