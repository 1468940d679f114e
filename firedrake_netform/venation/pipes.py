"""A measured network as pipes, for `solve_graph`."""

from __future__ import annotations

import warnings

import networkx as nx
import numpy as np
import pandas as pd

from ..errors import InputError


def pipes(veins: nx.MultiGraph, segments: pd.DataFrame, roots: list) -> nx.MultiGraph:
    """`veins` has each segment's row as its key."""
    fed = set().union(*(nx.node_connected_component(veins, root) for root in roots))
    graph = nx.MultiGraph()
    for node in (node for node in veins if node in fed):
        place = {axis: veins.nodes[node].get(axis, np.nan) for axis in "xyz"}
        graph.add_node(node, source=0.0, **{k: v for k, v in place.items() if np.isfinite(v)})
    demands = segments["served"].fillna(segments["length"]).to_numpy()
    edges = list(veins.edges(fed, keys=True, data=True))
    whole = demands[[row for *_, row, _ in edges]].sum()
    if not whole:
        raise InputError("The veins at the root serve no tissue. Give another `root`.")
    for first, second, row, edge in edges:
        # Under a uniform sink along a pipe, half of it at each end gives the exact pressures.
        for node in (first, second):
            graph.nodes[node]["source"] -= demands[row] / whole / 2
        coefficient = np.pi * edge["width"] ** 4 / 128
        graph.add_edge(
            first, second, row, segment=row, length=edge["length"], coefficient=coefficient
        )
    for root in roots:
        graph.nodes[root]["source"] += 1 / len(roots)
        graph.nodes[root]["fixed_pressure"] = 0.0
    if len(edges) < len(segments):
        warnings.warn(
            f"{len(segments) - len(edges)} of the {len(segments)} segments are not joined to a "
            f"root, and are left out with the {1 - whole / demands.sum():.1%} of the tissue that "
            "they serve. Give more roots, or close a picture's gaps with `gap`.",
            stacklevel=3,
        )
    return graph
