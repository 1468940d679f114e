"""Space as seen from a direction, on plane axes."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError

SLICE = "slice"
#: The share of white in the colour of the farthest line.
HAZE = 0.7


class View(NamedTuple):
    """In degrees, as in Matplotlib: the eye's height above the plane z = 0, and its turn from x."""

    elevation: float = 25.0
    azimuth: float = -60.0

    @property
    def axes(self) -> np.ndarray:
        """The directions to the right, upwards and towards the eye, as rows."""
        up, turn = np.radians(self)
        eye = np.array([np.cos(up) * np.cos(turn), np.cos(up) * np.sin(turn), np.sin(up)])
        right = np.array([-np.sin(turn), np.cos(turn), 0.0])
        return np.array([right, np.cross(eye, right), eye])

    def of(self, points: np.ndarray) -> np.ndarray:
        """Their places in the picture, and their heights above it."""
        return points @ self.axes.T


def checked(view: Any) -> View | str | None:
    if view is None or (isinstance(view, str) and view == SLICE):
        return view
    try:
        if isinstance(view, str) or not np.isfinite(angles := np.array(view, float)).all():
            raise ValueError
        elevation, azimuth = angles.tolist()
        return View(float(elevation), float(azimuth))
    except (TypeError, ValueError):
        raise InputError(
            f"view takes an elevation and an azimuth in degrees, as in (25, -60), not {view!r}."
        ) from None


def for_network(view: Any, is_in_space: bool) -> View | None:
    """The view of edges or veins, which have no slice. A plane network has none."""
    if isinstance(view := checked(view), str):
        raise InputError("Only a field in a solid has a slice. Give the view as two angles.")
    if view and not is_in_space:
        raise InputError("`view` is for a network in space, and this one is plane.")
    return view or View() if is_in_space else None


def require_room_for(view: View | str | None, dimension: int) -> None:
    if isinstance(view, View) and dimension < 3:
        raise InputError("`view` is for a mesh in space, and this one is plane.")


def box_of(points: np.ndarray) -> np.ndarray:
    """The eight corners of their bounding box."""
    points = points.reshape(-1, 3)
    return np.array(
        list(itertools.product(*np.transpose([points.min(axis=0), points.max(axis=0)])))
    )


def paint_box(axes: Any, view: View, box: np.ndarray, titles: dict[str, str] | None = None) -> None:
    """The box takes the place of the axes. Its far edges are dotted, and three have ranges."""
    seen = view.of(box)
    flat, size = seen[:, :2], np.ptp(seen[:, :2], axis=0).max() or 1.0
    for axis, bit in enumerate((4, 2, 1)):
        edges = [[i, i | bit] for i in range(8) if not i & bit]
        for edge in edges:
            dashes = ":" if seen[:, 2].argmin() in edge else "-"
            axes.plot(*flat[edge].T, dashes, color="0.55", linewidth=0.5, zorder=0.5)
        way = flat[bit] - flat[0]
        if (length := np.linalg.norm(way)) > size / 8:
            # The range stands below the lowest edge, or left of an upright one.
            out = np.array([way[1], -way[0]]) / length
            is_upright = abs(out[1]) < 0.1
            out *= -np.sign(out[0 if is_upright else 1])
            start = max((flat[edge[0]] for edge in edges), key=lambda corner: corner @ out)
            low, high = (
                f"{round(x, 3 - int(np.log10(size))) + 0.0:.8g}" for x in box[[0, -1], axis]
            )
            name = (titles or {}).get("xyz"[axis], f"${'xyz'[axis]}$")
            for share, text in ((0.02, low), (0.5, name), (0.98, high)):
                place = start + share * way + (0.015 if is_upright else 0.045) * size * out
                # Each end's text runs inwards, so that those of two edges do not meet at a corner.
                side = ("center", "left", "right")[int(np.sign((0.5 - share) * way[0]))]
                look = {"ha": "right" if is_upright else side, "va": "center"}
                axes.text(*place, text, size="medium" if text == name else "small", **look)
    low, high = flat.min(axis=0) - 0.08 * size, flat.max(axis=0) + 0.03 * size
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()


def far_to_near(seen: np.ndarray) -> np.ndarray:
    """The order in which to draw cells or lines, from their corners as a view sees them."""
    return np.argsort(seen[..., 2].mean(axis=1), kind="stable")


def paint_lines(axes: Any, ends: np.ndarray, widths: np.ndarray, colour: str) -> Any:
    """Straight pieces, as a view sees their `ends`. They fade with distance."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgb

    heights = ends[order := far_to_near(ends), :, 2].mean(axis=1)
    haze = HAZE * (heights[-1:] - heights) / (heights[-1:] - heights[:1] + 1e-300)
    colours = to_rgb(colour) + haze[:, None] * np.subtract(1, to_rgb(colour))
    look = {"colors": colours, "linewidths": widths[order], "capstyle": "round"}
    return axes.add_collection(LineCollection(ends[order, :, :2], **look))
