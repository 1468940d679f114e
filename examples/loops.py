"""Loops in a leaf whose demand moves from place to place, beside the tree of a steady demand.

python examples/loops.py
"""

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import firedrake_netform as nf

ROWS = 24

leaf, random = nx.triangular_lattice_graph(ROWS, 3 * ROWS), np.random.default_rng(0)
for node, (x, y) in list(leaf.nodes("pos")):
    along, across = x / (1.5 * ROWS), y / (ROWS * np.sqrt(3) / 4) - 1
    leaf.nodes[node]["pos"] = (x, y) + random.uniform(-0.3, 0.3, 2)  # or the lattice would show
    if along > 1 or abs(across) > np.sin(np.pi * along**0.8) ** 0.7 + 1e-9:
        leaf.remove_node(node)
stem = min(leaf, key=lambda node: leaf.nodes[node]["pos"][0])
nx.set_node_attributes(leaf, -1 / (len(leaf) - 1), "source")
leaf.nodes[stem]["source"] = 1.0

figure = Figure((10, 3.4), layout="constrained")
for axes, loads in zip(figure.subplots(1, 2), (None, "moving sink"), strict=True):
    result = nf.solve_graph(leaf, gamma=0.25, loads=loads)
    lines = result.nodes[["x", "y"]].to_numpy()[result.ends]
    c = result.edges["conductivity"]
    widths = 9 * (c / c.max()) ** 0.6
    axes.add_collection(LineCollection(lines, colors="black", linewidths=widths, capstyle="round"))
    axes.set(
        aspect="equal", title=f"{loads or 'fixed sinks'}: {nf.veins(result).summary['loops']} loops"
    )
    axes.autoscale()
    axes.set_axis_off()
figure.savefig("loops.png", dpi=160)
print("Written to loops.png")
