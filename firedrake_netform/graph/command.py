"""`netform graph`: from two CSV files to a folder of results."""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection

from .. import files, style, tables
from ..errors import InputError
from . import inputs
from .solving import GraphParameters, GraphResult, solve_graph
from .spreadsheet import read_table

OUTPUTS = ("nodes.csv", "edges.csv", "graph.graphml", "history.csv", "summary.json", "graph.png")


def run(
    node_file: Path,
    edge_file: Path,
    model: GraphParameters,
    method: str | None,
    out: Path,
    overwrite: bool,
) -> dict[str, Any]:
    nodes = read_table(node_file, inputs.NODE_COLUMNS, inputs.NODE_NUMBERS)
    edges = read_table(edge_file, inputs.EDGE_COLUMNS, inputs.EDGE_NUMBERS)
    for path in (out / name for name in OUTPUTS):
        if path.exists() and any(map(path.samefile, (node_file, edge_file))):
            raise InputError(f"The results would overwrite the input {path}. Choose another --out.")
    described = f"{nodes.to_csv(index=False)}{edges.to_csv(index=False)}{model}{method}"
    digest = hashlib.sha256(described.encode()).hexdigest()[:16]
    if not overwrite and _holds_another_run(out, digest):
        raise InputError(f"{out} holds a different run. Choose another --out, or add --overwrite.")
    inputs.to_graph(nodes, edges)  # so that bad tables leave no folder behind
    files.require_room(out / "summary.json")
    result = solve_graph(nodes, edges, method, **model.parameters)
    for name in ("nodes", "edges", "history"):
        tables.write_csv(getattr(result, name), out / f"{name}.csv")
    with files.replacing(out / "graph.graphml") as draft:
        nx.write_graphml(result.graph, draft)
    files.write_json(out / "summary.json", result.summary | {"input_digest": digest})
    draw(result, out / "graph")
    return result.summary


def _holds_another_run(out: Path, digest: str) -> bool:
    with suppress(OSError, ValueError, AttributeError):
        return json.loads((out / "summary.json").read_text()).get("input_digest") != digest
    return any((out / name).exists() for name in OUTPUTS)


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
    sources = np.nan_to_num(inputs.numbers(result.nodes, "nodes", "source"))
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
