"""Pictures of a solved graph."""

from __future__ import annotations

import numbers
from pathlib import Path
from typing import Any, Protocol

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from ...errors import InputError, unknown
from ...output import atomic
from ...output.figures import frames, panels, style, titles, views
from ..tables import inputs

#: In a drawing of the veins alone, their median width as a share of the median edge.
VEIN_WIDTH = 0.16
MOST_PIXELS = 8000
#: The room around a graph, as a share of its width.
MARGIN = 0.03


class Drawable(Protocol):
    """What is drawn of a `GraphResult`."""

    nodes: Any
    edges: Any
    ends: np.ndarray
    history: Any
    summary: dict[str, Any]


def view_of(nodes: Any, view: Any = None) -> views.View | None:
    return views.for_network(view, inputs.is_in_space(inputs.positions(nodes)))


def layout_of(result: Drawable, view: Any = None) -> np.ndarray:
    """The nodes' coordinates if they all have them, and otherwise a computed layout.

    In space, they are as the view sees them, with their heights above the picture.
    """
    points = inputs.positions(result.nodes)
    if view := view_of(result.nodes, view):
        return view.of(points)
    if (points := points[:, :2]).shape[1] == 2 and not np.isnan(points).any():
        return points
    skeleton = nx.Graph(result.ends.tolist())
    skeleton.add_nodes_from(range(len(points)))
    small = len(points) < 500
    layout = nx.spring_layout(skeleton, seed=0) if small else nx.spectral_layout(skeleton)
    return np.array([layout[node] for node in range(len(points))])


def shown_column(result: Drawable) -> str:
    """Under a flux law, a large conductivity may be a plug, so the width shows the flux."""
    return "conductivity" if {"gamma", "rule"} & {*result.summary} else "flux"


def _widths(values: np.ndarray, largest: float, axes: Any, hides_floor: bool = False) -> np.ndarray:
    """In points. They grow with the values, and suit the size of the axes."""
    widest = np.clip(200 / np.sqrt(len(values)), 3, 8) * min(
        axes.bbox.width / axes.figure.dpi / 2.5, 1
    )
    floor = 2 * values.min() * (hides_floor and 100 * values.min() < values.max())
    return widest * (values / (largest or 1.0) + (values > max(floor, 1e-9 * values.max())) / 12)


def _hides_floor(result: Drawable, points: np.ndarray) -> bool:
    """In space, the edges that growth or a rule holds at a floor would hide the veins."""
    has_loops = len(result.ends) >= len(points)
    return has_loops and points.shape[1] == 3 and shown_column(result) == "conductivity"


def _height(points: np.ndarray) -> float:
    """That of the picture over its width, within bounds that a row of nodes would break."""
    width, height = np.ptp(points[:, :2], axis=0)
    return float(np.clip(height / width if width else 2, 0.25, 2))


def paint_edges(
    axes: Any, result: Drawable, points: np.ndarray, colour: str, largest: float = 0.0
) -> LineCollection:
    """Draw each edge with its width, in a plane over the graph in grey.

    `largest` has the greatest width.
    """
    segments, values = points[result.ends], result.edges[shown_column(result)].abs().to_numpy()
    widths = _widths(values, largest or values.max(), axes, _hides_floor(result, points))
    if points.shape[1] == 3:
        veins, points = views.paint_lines(axes, segments, widths, colour), points[:, :2]
    else:
        thin = _widths(values * 0 + 1, 1.0, axes)[0] / 20
        axes.add_collection(LineCollection(segments, colors="0.88", linewidths=thin))
        veins = LineCollection(segments, linewidths=widths, colors=colour, capstyle="round")
        axes.add_collection(veins)
    low, high, ratio = points.min(axis=0), points.max(axis=0), _height(points)
    width = max((high - low) / [1, ratio]) or 1.0
    (left, bottom), (right, top) = (
        (low + high) / 2 + sign * width * (np.array([1, ratio]) / 2 + MARGIN) for sign in (-1, 1)
    )
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    return veins


def _paint(
    axes: Any, result: Drawable, points: np.ndarray, name: str, named: dict[str, str], view: Any
) -> LineCollection:
    veins = paint_edges(axes, result, points, style.COLOURS[0] if name == "c" else "0.7")
    if view := view_of(result.nodes, view):
        views.paint_box(axes, view, views.box_of(inputs.positions(result.nodes)), named)
    elif np.array_equal(points, inputs.positions(result.nodes)[:, :2]):
        axes.set(xlabel=named["x"], ylabel=named["y"])
    else:  # a computed layout has no scale
        axes.set(xticks=[], yticks=[])
    if name == "c":
        mark_sources(axes, points, inputs.inflows(result.nodes))
        shown = shown_column(result)
        largest = result.edges[shown].abs().max()
        title = f"width: {named['flux' if shown == 'flux' else 'c']}, up to {largest:.3g}"
    else:
        order = _drawn_order(points[:, None])
        size = float(np.clip(10_000 / len(points), 1, 70))
        look = {"cmap": style.PRESSURE_MAP, "zorder": 3, "linewidths": 0}
        painted = axes.scatter(
            *points[order, :2].T, size, result.nodes["pressure"].to_numpy()[order], **look
        )
        axes.figure.colorbar(painted, cax=axes.inset_axes((1.04, 0, 0.05, 1)))
        title = named["u"]
    axes.set_title(title + panels.remark(result.summary))
    return veins


def _drawn_order(corners: np.ndarray) -> Any:
    return views.far_to_near(corners) if corners.shape[2] == 3 else slice(None)


def _titles(names: Any = None, units: Any = None, further: Any = ()) -> dict[str, str]:
    names = {"c": "conductivity", "flux": "flux"} | titles.checked(names, "names", further)
    return titles.titles(names, titles.checked(units, "units", further))


def mark_sources(axes: Any, points: np.ndarray, sources: np.ndarray) -> None:
    for sign, label, index in ((1, "source", 2), (-1, "sink", 1)):
        mine = sign * sources > 0
        sizes = 70 * np.abs(sources[mine]) / np.abs(sources).max()
        sizes = np.maximum(sizes, min(3, 500 / len(points)))  # or the legend names what none sees
        look = {"color": style.COLOURS[index], "marker": style.MARKERS[index - 1]}
        axes.scatter(*points[mine, :2].T, sizes, zorder=3, linewidths=0, **look)
        axes.plot([], [], linestyle="none", label=label, **look)


def draw(result: Drawable, stem: Path, view: Any = None) -> None:
    points = layout_of(result, view)
    with style.figure(stem, 1.1 + 4.9 * _height(points), 5.6, formats=("png",)) as figure:
        _paint(figure.add_subplot(), result, points, "c", _titles(), view)
        figure.legend(loc="outside lower center", ncols=2)


def draw_movie(
    result: Drawable, states: list[tuple[str, np.ndarray]], view: Any, stem: Path
) -> None:
    """Each of the `states` has its title, and the value by edge that the width shows."""
    points = layout_of(result, view)
    order, hides_floor = _drawn_order(points[result.ends]), _hides_floor(result, points)
    with style.figure(stem, 1.1 + 4.9 * _height(points), 5.6, formats=()) as figure:
        veins = _paint(axes := figure.add_subplot(), result, points, "c", _titles(), view)

        def show(state: tuple[str, np.ndarray]) -> None:
            title, values = state
            # At first all edges are alike, and at their full width they would hide the picture.
            largest = max(values.max(), 8 * values.mean())
            veins.set_linewidths(_widths(values[order], largest, axes, hides_floor))
            axes.set_title(f"{title}, width: {shown_column(result)}, up to {values.max():.3g}")

        frames.write(figure, show, states, stem)


def plot(
    result: Drawable, what: Any, ax: Any, names: Any = None, units: Any = None, view: Any = None
) -> Figure:
    named = _titles(names, units, result.history)

    def painter(shown: list[str]) -> panels.Painter:
        points = layout_of(result, view)

        def paint(axes: Any, name: str) -> None:
            _paint(axes, result, points, name, named, view)
            if name == "c":
                below = offset_copy(
                    axes.transAxes, axes.figure, y=-30 if axes.get_xlabel() else -2, units="points"
                )
                look = {"ncols": 2, "frameon": False, "handlelength": 0.5, "borderpad": 0}
                axes.legend(
                    loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, **look
                )

        return panels.Painter(paint, 1.1 + 2.7 * _height(points))

    return panels.plot(what, ax, "c", result.history, painter, labels=named)


def draw_veins(result: Drawable, path: Path, pixels: int, view: Any = None) -> None:
    if path.suffix.lower() not in (
        suffixes := (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".pdf", ".svg")
    ):
        raise unknown("picture format", path.suffix, suffixes)
    if not (isinstance(pixels, numbers.Integral) and 16 <= pixels <= MOST_PIXELS):
        raise InputError(f"pixels must be a whole number from 16 to {MOST_PIXELS}, not {pixels!r}.")
    points, c = layout_of(result, view)[:, :2], result.edges["conductivity"].to_numpy()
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
