"""Pictures of a solved graph."""

from __future__ import annotations

import numbers
from pathlib import Path
from typing import Any, Protocol

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..errors import InputError, unknown
from ..output import atomic
from ..output.figures import panels, style
from .tables import inputs

#: In a drawing of the veins alone, their median width as a share of the median edge.
VEIN_WIDTH = 0.16
MOST_PIXELS = 8000


class Drawable(Protocol):
    """What is drawn of a `GraphResult`."""

    nodes: Any
    edges: Any
    ends: np.ndarray
    history: Any
    summary: dict[str, Any]


def _layout(result: Drawable) -> np.ndarray:
    """Return the nodes' coordinates if they all have them, and otherwise compute a layout."""
    points = inputs.positions(result.nodes)[:, :2]
    if points.shape[1] == 2 and not np.isnan(points).any():
        return points
    skeleton = nx.Graph(result.ends.tolist())
    skeleton.add_nodes_from(range(len(points)))
    small = len(points) < 500
    layout = nx.spring_layout(skeleton, seed=0) if small else nx.spectral_layout(skeleton)
    return np.array([layout[node] for node in range(len(points))])


def _paint(axes: Any, result: Drawable, points: np.ndarray, name: str) -> None:
    """Draw each edge with a width that grows with its conductivity, over the graph in grey.

    Under a flux law, a large conductivity may be a plug, so the width shows the flux.
    """
    shown = "conductivity" if {"gamma", "rule"} & {*result.summary} else "flux"
    segments, c = points[result.ends], result.edges[shown].abs().to_numpy()
    widest = float(np.clip(200 / np.sqrt(len(c)), 3, 8))
    if np.array_equal(points, inputs.positions(result.nodes)[:, :2]):
        axes.set(xlabel="$x$", ylabel="$y$")
    else:  # a computed layout has no scale
        axes.set(xticks=[], yticks=[])
    axes.set_aspect("equal", adjustable="datalim")
    axes.add_collection(LineCollection(segments, colors="0.88", linewidths=widest / 20))
    widths = widest * (c / (c.max() or 1.0) + (c > 1e-9 * c.max()) / 12)
    colour = style.COLOURS[0] if name == "c" else "0.7"
    axes.add_collection(
        LineCollection(segments, linewidths=widths, colors=colour, capstyle="round")
    )
    if name == "c":
        _mark_sources(axes, points, inputs.inflows(result.nodes))
        axes.set_title(f"width: {shown}, up to {c.max():.3g}{panels.remark(result.summary)}")
    else:
        size = float(np.clip(10_000 / len(points), 1, 70))
        look = {"cmap": style.PRESSURE_MAP, "zorder": 3, "linewidths": 0}
        painted = axes.scatter(*points.T, size, result.nodes["pressure"], **look)
        axes.figure.colorbar(painted, cax=axes.inset_axes((1.04, 0, 0.05, 1)))
        axes.set_title(panels.TITLES["u"] + panels.remark(result.summary))
    axes.autoscale()


def _mark_sources(axes: Any, points: np.ndarray, sources: np.ndarray) -> None:
    for sign, label, index in ((1, "source", 2), (-1, "sink", 1)):
        mine = sign * sources > 0
        sizes = 70 * np.abs(sources[mine]) / np.abs(sources).max()
        look = {"color": style.COLOURS[index], "marker": style.MARKERS[index - 1]}
        axes.scatter(*points[mine].T, sizes, zorder=3, linewidths=0, **look)
        axes.plot([], [], linestyle="none", label=label, **look)


def draw(result: Drawable, stem: Path) -> None:
    with style.figure(stem, 5.0, 5.6, formats=("png",)) as figure:
        _paint(figure.add_subplot(), result, _layout(result), "c")
        figure.legend(loc="outside lower center", ncols=2)


def plot(result: Drawable, what: Any, ax: Any) -> Figure:
    def painter(names: list[str]) -> panels.Painter:
        points = _layout(result)

        def paint(axes: Any, name: str) -> None:
            _paint(axes, result, points, name)
            if name == "c":
                axes.legend(
                    loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=0.5
                )

        return panels.Painter(paint, 3.2)

    return panels.plot(what, ax, "c", result.history, painter)


def draw_veins(result: Drawable, path: Path, pixels: int) -> None:
    if path.suffix.lower() not in (
        suffixes := (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".pdf", ".svg")
    ):
        raise unknown("picture format", path.suffix, suffixes)
    if not (isinstance(pixels, numbers.Integral) and 16 <= pixels <= MOST_PIXELS):
        raise InputError(f"pixels must be a whole number from 16 to {MOST_PIXELS}, not {pixels!r}.")
    points, c = _layout(result), result.edges["conductivity"].to_numpy()
    is_vein = c > 1e-9 * c.max()
    if not (is_vein.any() and (side := np.ptp(points, axis=0).max())):
        raise InputError(
            "There is nothing to draw: no edge conducts, or all nodes are in one place."
        )
    segments, widths = (
        (points - points.min(axis=0))[result.ends[is_vein]] / side,
        c[is_vein] ** 0.25,
    )
    widths *= (
        VEIN_WIDTH
        * np.median(np.linalg.norm(np.diff(segments, axis=1), axis=2))
        / np.median(widths)
    )
    margin = 0.03 + widths.max() / 2
    size = np.ptp(points, axis=0) / side + 2 * margin
    figure = Figure(size / size.max())  # an inch, of 72 points
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(0, size[1]))
    look = {"colors": "black", "capstyle": "round", "snap": False}
    axes.add_collection(
        LineCollection(segments + margin, linewidths=72 * widths / size.max(), **look)
    )
    axes.set_axis_off()
    atomic.require_room(path)
    with atomic.replacing(path) as draft:
        figure.savefig(draft, dpi=pixels)
