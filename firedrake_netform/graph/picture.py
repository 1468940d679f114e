"""A picture of a solved graph."""

from __future__ import annotations

from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection

from ..output import style
from . import inputs
from .solving import GraphResult


def draw(result: GraphResult, stem: Path) -> None:
    """Edges as wide as they conduct, a hairline at least, over the whole graph in grey."""
    points = inputs.positions(result.nodes)[:, :2]
    if points.shape[1] < 2 or np.isnan(points).any():
        skeleton = nx.Graph(result.ends.tolist())
        skeleton.add_nodes_from(range(len(points)))
        layout = (
            nx.spring_layout(skeleton, seed=0)
            if len(points) < 500
            else nx.spectral_layout(skeleton)
        )
        points = np.array([layout[node] for node in range(len(points))])
    segments, c = points[result.ends], result.edges["conductivity"].to_numpy()
    sources = inputs.inflows(result.nodes)
    widest = float(np.clip(200 / np.sqrt(len(c)), 3, 8))
    with style.figure(stem, 5.0, 5.6, formats=("png",)) as figure:
        axes = figure.add_subplot(xlabel="$x$", ylabel="$y$")
        axes.set_aspect("equal", adjustable="datalim")
        axes.add_collection(LineCollection(segments, colors="0.88", linewidths=widest / 20))
        widths = widest * (c / (c.max() or 1.0) + (c > 1e-9 * c.max()) / 12)
        look = {"colors": style.COLOURS[0], "capstyle": "round"}
        axes.add_collection(LineCollection(segments, linewidths=widths, **look))
        for sign, label, index in ((1, "source", 2), (-1, "sink", 1)):
            mine = sign * sources > 0
            sizes = 70 * np.abs(sources[mine]) / np.abs(sources).max()
            look = {"color": style.COLOURS[index], "marker": style.MARKERS[index - 1]}
            axes.scatter(*points[mine].T, sizes, zorder=3, linewidths=0, **look)
            axes.plot([], [], linestyle="none", label=label, **look)
        axes.autoscale()
        axes.set_title(f"width: conductivity, up to {c.max():.3g}")
        figure.legend(loc="outside lower center", ncols=2)
