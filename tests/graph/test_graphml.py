"""Graphs in GraphML."""

import networkx as nx
import pandas as pd
import pytest

import firedrake_netform as nf
from firedrake_netform.graph.tables import files

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_graphml_is_well_formed_and_can_be_solved_again(netform, write):
    nodes = write("nodes.csv", "id,fixed pressure,source,no\x01te\na\x0b<,0,,x\x1by\nb,,2,\n")
    netform(
        "graph",
        nodes,
        write("edges.csv", "from,to\n" + 3 * "b,a\x0b<\n"),
        "--set",
        "gamma=2",
        "--out",
        "out",
    )
    assert nx.read_graphml("out/graph.graphml").nodes["a\\x0b<"]["no\\x01te"] == "x\\x1by"
    netform("graph", "out/graph.graphml", "--set", "gamma=2", "--out", "again")
    assert pd.read_csv("again/edges.csv")["flux"].tolist() == pytest.approx([2 / 3] * 3)
    assert nx.read_graphml("again/graph.graphml").number_of_edges() == 3
    netform("veins", "again")


def test_graphml_has_defaults_and_may_be_broken(write):
    text = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
        <key id="s" for="node" attr.name="source" attr.type="double"><default>-1</default></key>
        <graph edgedefault="undirected"><node id="a"><data key="s">1</data></node><node id="b"/>
        <edge source="a" target="b"/></graph></graphml>"""
    assert nf.solve_graph(write("g.graphml", text)).edges["flux"].tolist() == pytest.approx([1])
    with pytest.raises(nf.InputError, match="as GraphML"):
        nf.solve_graph(write("g.graphml", text[:-20]))


def graphml(keys="", inside="", last='<edge source="b" target="c"/>'):
    """A path a, b, c with a flux of 1."""
    return f"""<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
        <key id="s" for="node" attr.name="source" attr.type="double"/>{keys}
        <graph edgedefault="undirected"><node id="a"><data key="s">1</data></node>
        <node id="b">{inside}</node><node id="c"><data key="s">-1</data></node>
        <edge id="e" source="a" target="b"/>{last}</graph></graphml>"""


def length_key(domain="", default="4", name="l"):
    declared = f'id="{name}" {domain} attr.name="length" attr.type="double"'
    return f"<key {declared}><desc>in m</desc><default>{default}</default></key>"


@pytest.mark.parametrize(
    ("domain", "length"), [('for="all"', 4), ("", 4), ('for="edge"', 4), ('for="graph"', 1)]
)
def test_a_graphml_default_holds_in_its_domain(write, domain, length):
    result = nf.solve_graph(write("g.graphml", graphml(length_key(domain))), gamma=2)
    assert result.summary["energy"] == pytest.approx(1.5 * 2 * length)


def test_graphml_may_nest_graphs_and_repeat_the_id_of_an_edge(write):
    inside = (
        '<graph><node id="d"/><edge source="d" target="c"><data key="l">7</data></edge></graph>'
    )
    last = 2 * '<edge id="e" source="b" target="d"/>'
    graph, _ = files.read(write("g.graphml", graphml(length_key(), inside, last)), None, None)
    found = sorted((*sorted(ends), length) for *ends, length in graph.edges(data="length"))
    assert found == [("a", "b", 4), ("b", "d", 4), ("b", "d", 4), ("c", "d", 7)]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"last": '<hyperedge><endpoint node="b"/></hyperedge>'}, "<hyperedge>, which is not"),
        ({"inside": "<locator/>"}, "node 'b' has a <locator>"),
        ({"inside": '<graph><node id="a"/></graph>'}, "node 'a' needs an id of its own"),
        ({"inside": '<data key="k">1</data>'}, "needs a <key> 'k'"),
        ({"last": '<edge source="b" target="z"/>'}, "needs a <node> with the id 'z'"),
        ({"keys": length_key('for="edges"')}, "is for 'edges'"),
        ({"keys": length_key(default="far")}, "'far', which is no double"),
        ({"keys": length_key() + length_key(default="5", name="m")}, "two values of 'length'"),
    ],
)
def test_graphml_that_is_not_understood_is_refused_by_name(write, parts, message):
    with pytest.raises(nf.InputError, match=message):
        nf.solve_graph(write("g.graphml", graphml(**parts)))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"inside": '<port name="north"/>'}, "its ports"),
        ({"last": '<edge source="b" target="c" length="9"/>'}, "XML attribute 'length'"),
        ({"last": '<edge source="b" target="c"/></graph><graph>'}, "several graphs"),
    ],
)
def test_graphml_names_what_it_leaves_out(write, parts, message):
    with pytest.warns(UserWarning, match=message):
        assert len(nf.solve_graph(write("g.graphml", graphml(**parts))).edges) == 2


def test_a_node_drawn_in_yed_lies_at_its_centre(write):
    drawing = """<data key="g"><ShapeNode xmlns="http://www.yworks.com/xml/graphml">
        <Geometry x="1" y="2" width="30" height="10"/></ShapeNode></data>"""
    text = graphml('<key id="g" for="node" yfiles.type="nodegraphics"/>', drawing)
    assert files.read(write("g.graphml", text), None, None)[0].nodes["b"] == {"x": 16, "y": 7}
