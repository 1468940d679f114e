"""The cheapest pipes from one well to 400 scattered fields.

python examples/irrigation.py
netform graph nodes.csv edges.csv --set gamma=0.5
"""

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

import firedrake_netform as nf

points = np.random.default_rng(0).random((401, 2))
points[0] = 0.5, 0.0
nodes = pd.DataFrame(points, columns=["x", "y"]).reset_index(names="id")
nodes["source"] = np.where(nodes["id"] == 0, 400.0, -1.0)
sides = np.sort(Delaunay(points).simplices[:, [[0, 1], [1, 2], [0, 2]]]).reshape(-1, 2)
edges = pd.DataFrame(np.unique(sides, axis=0), columns=["from", "to"])

result = nf.solve_graph(nodes, edges, gamma=0.5)
print(f"{result.summary['active_edges']} of {len(edges)} edges remain")

nodes.to_csv("nodes.csv", index=False)
edges.to_csv("edges.csv", index=False)
