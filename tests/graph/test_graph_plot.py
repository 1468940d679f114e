import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import firedrake_netform as nf


def test_a_graph_and_its_veins_draw_themselves(tmp_path):
    graph = nx.grid_2d_graph(3, 3)
    nx.set_node_attributes(graph, {node: node for node in graph}, "pos")
    nx.set_node_attributes(graph, dict.fromkeys(graph, -1) | {(0, 0): 8}, "source")
    result = nf.solve_graph(graph, gamma=0.5)
    figure = result.plot()
    figure.savefig(tmp_path / "graph.png")
    np.testing.assert_array_equal(figure.axes[0].collections[2].get_array(), result.nodes.pressure)
    widths = np.array(figure.axes[1].collections[1].get_linewidths())
    assert (widths > 1e-6).sum() == 8 and widths.argmax() == result.edges.conductivity.argmax()
    assert result.plot("history").axes[0].get_ylabel() == "energy $E$"
    figure, (left, right) = plt.subplots(1, 2)
    veins = nf.veins(result)
    assert result.plot(ax=left) is veins.plot(ax=right) is figure
    assert len(right.collections[0].get_segments()) == len(veins.segments)
    assert "<th>active_edges</th><td>8</td>" in result._repr_html_()
    assert "active_edges=8" in repr(result) and "total_length" in veins._repr_html_()
    plt.close("all")
