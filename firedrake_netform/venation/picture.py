"""The measured network over the field that it came from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm

from ..errors import InputError
from ..output.figures import style, views

#: An image of c or one in colours, and its extent. In space, the corners of a box.
Backdrop = tuple[np.ndarray, tuple[float, float, float, float]] | np.ndarray
DECADES = 3
WIDTH, HEIGHT = 6.0, 6.4
#: Beyond so many segments, the lines and markers are drawn finer.
CROWD = 300


def paint(
    axes: Any,
    graph: nx.MultiGraph,
    paths: list[np.ndarray],
    segments: pd.DataFrame,
    backdrop: Any,
    roots: Sequence = (),
    view: views.View | None = None,
) -> None:
    if axes.name == "3d":
        raise InputError("Veins are drawn on plane axes, also in space. Turn them with `view`.")
    seen = view.of if view else lambda points: points
    fineness = min(1.0, (CROWD / max(len(paths), 1)) ** 0.4)
    widths = fineness * (0.3 + 0.45 * segments["order"].to_numpy())
    if view:
        points = np.concatenate([*paths, np.empty((0, 3))])
        views.paint_box(axes, view, views.box_of(points) if backdrop is None else backdrop)
        pieces = [np.stack([path[:-1], path[1:]], axis=1) for path in paths]
        widths = np.repeat(1.5 * widths, [len(each) for each in pieces])
        lines = np.concatenate([*pieces, np.empty((0, 2, 3))])
        views.paint_lines(axes, seen(lines), widths, style.COLOURS[1])
    else:
        lines = [path[:, :2] for path in paths]
        axes.add_collection(LineCollection(lines, colors=style.COLOURS[1], linewidths=widths))
    marked = {
        ("tip", "o", 6, 9 * fineness**2): [n for n, degree in graph.degree if degree == 1],
        ("junction", "s", 3, 9 * fineness**2): [n for n, degree in graph.degree if degree > 2],
        ("root", "^", 2, 40): roots,
    }
    for (label, marker, index, size), nodes in marked.items():
        places = [[graph.nodes[node][axis] for axis in "xyz"[: 3 if view else 2]] for node in nodes]
        x, y = seen(np.reshape(places, (-1, 3 if view else 2))).T[:2]
        look = {"color": style.COLOURS[index], "edgecolors": "white", "linewidths": 0.3 * fineness}
        axes.scatter(x, y, size, marker=marker, zorder=3, label=label, **look)
    axes.set_aspect("equal")
    if isinstance(backdrop, tuple):
        _paint_backdrop(axes, *backdrop)


def _paint_backdrop(axes: Any, image: np.ndarray, extent: tuple) -> None:
    look = {}
    if image.ndim == 2:
        high = np.nanmax(image) if np.nanmax(image) > 0 else 1.0
        image = image.clip(high / 10**DECADES)
        look = {"cmap": style.CONDUCTIVITY_MAP, "norm": LogNorm(high / 10**DECADES, high)}
    axes.imshow(image, origin="lower", extent=extent, **look)
    axes.axis(extent)


def fill(figure: Any, painter: Callable[[Any], None], summary: dict[str, Any]) -> None:
    counts = ", ".join(f"{key}: {summary[key]}" for key in ("tips", "junctions", "loops"))
    axes = figure.add_subplot(xlabel="$x$", ylabel="$y$")
    painter(axes)
    if "polarity" in summary:
        level = summary["threshold"]
        rule = "long lines in grainy tissue" if np.isnan(level) else f"threshold: {level:.3g}"
        counts += f"\n{summary['polarity']} veins, {rule}"
    if "warning" in summary:
        counts += "\n(see the summary's warning)"
    figure.suptitle(f"length: {summary['total_length']:.3g}, {counts}")
    width, height = axes.dataLim.size
    if 0 < height < width:
        figure.set_figheight(1.4 + 5 * max(height / width, 0.1))
    elif height > 1.2 * width > 0:
        figure.set_figheight(1.4 + 5 * min(height / width, 2))
    legend = figure.legend(loc="outside lower center", ncols=3, title="line width: Strahler order")
    for marker in legend.legend_handles:
        marker.set_sizes([9])


def draw(painter: Callable[[Any], None], summary: dict[str, Any], stem: Path) -> None:
    with style.figure(stem, HEIGHT, WIDTH, formats=("png",)) as figure:
        fill(figure, painter, summary)
