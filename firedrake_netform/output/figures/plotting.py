"""`Result.plot`: the fields with contours, field lines and the mesh, or their values on a line."""

from __future__ import annotations

import numbers
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
from matplotlib import patheffects
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ...errors import InputError
from ...result import Result
from . import panels, pictures, style, titles, views
from .raster import Raster

#: Contours and field lines are found on so many pixels along the longer side.
PIXELS = 500
#: White lines with a dark rim show on any colour.
RIMMED = [patheffects.withStroke(linewidth=1.3, foreground="0.15")]


def plot(
    result: Result,
    what: Any,
    ax: Any,
    names: Any,
    units: Any,
    contours: Any,
    lines: Any,
    mesh: bool,
    along: Any,
    view: Any = None,
) -> Figure:
    """Every rank gets the whole picture, so any of them may save it."""
    named = replace(
        result,
        names=result.names | titles.checked(names, "names", result.history),
        units=result.units | titles.checked(units, "units", result.history),
    )
    levels, comm = _levels(contours), result.mesh.comm
    if not (lines is None or (isinstance(lines, numbers.Real) and 0 <= float(lines) <= 10)):
        raise InputError(f"lines must be True, or a density up to 10, not {lines!r}.")
    is_overlaid = bool(levels is not None or lines or mesh)
    views.require_room_for(view := views.checked(view), result.mesh.geometric_dimension)
    if isinstance(view, views.View) and (is_overlaid or along is not None):
        raise InputError("along, contours, lines and mesh cannot be drawn in a `view` of space.")

    def fields(shown: list[str]) -> panels.Painter:
        with_flux = bool("flux" in shown or lines)
        if with_flux:
            named.flux = result.flux  # which is then computed only once
        if along is not None and not is_overlaid:
            return _on_a_line(named, along)
        cells = comm.bcast(pictures.gather(named, with_flux, views.SLICE if is_overlaid else view))
        painter = pictures.painter(cells)
        if not is_overlaid:
            return painter
        if along is not None or pictures.is_embedded(cells) or cells.u.shape[1] == 2:
            raise InputError("Contours, field lines and the mesh need the picture of a plane.")
        edges = comm.bcast(_whole_cells(result)) if mesh else None

        def paint(axes: Any, name: str) -> None:
            painter.paint(axes, name)
            _overlay(axes, cells, levels, float(lines or 0), edges)

        return replace(painter, paint=paint)

    main = "u" if "p_energy" in result.summary else "c"
    further = ["flux", *pictures.optional_fields(result)]
    what = ["u", "c"] if what is None and ax is None and along is not None else what
    labels, needs_field = titles.titles(named.names, named.units), is_overlaid or along is not None
    return panels.plot(
        what, ax, main, result.history, fields, further, result.refinements, labels, needs_field
    )


def _levels(contours: Any) -> Any:
    if contours is None or isinstance(contours, bool):
        return 10 if contours else None
    if isinstance(contours, numbers.Integral) and int(contours) > 0:
        return contours
    try:
        return np.unique(np.array(list(contours), float))
    except (TypeError, ValueError):
        raise InputError(
            f"contours must be True, a whole number or a list of levels, not {contours!r}."
        ) from None


def _whole_cells(result: Result) -> np.ndarray:
    """Their corners. Above degree 1, a field is drawn on pieces of them."""
    u, c = (fd.Function(fd.FunctionSpace(result.mesh, *kind)) for kind in (("CG", 1), ("DG", 0)))
    return pictures.gather(Result(u, c, result.history, {})).corners


def _overlay(axes: Any, cells: pictures.Cells, levels: Any, density: float, edges: Any) -> None:
    if edges is not None:
        width = min(20 / np.sqrt(len(edges)), 0.5)
        axes.add_collection(PolyCollection(edges, facecolors="none", edgecolors="w", lw=width))
    if levels is None and not density:
        return
    raster = Raster(cells.corners, np.ptp(cells.corners, axis=(0, 1)).max() / PIXELS)
    x, y = (raster.origin[i] + raster.pixel * np.arange(raster.shape[1 - i]) for i in (0, 1))
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    if levels is not None and np.ptp(cells.u):
        look = {"colors": "black", "linewidths": 0.6, "linestyles": "solid"}
        drawn = axes.contour(x, y, np.ma.masked_invalid(raster.image(cells.u)), levels, **look)
        drawn.set_path_effects([patheffects.withStroke(linewidth=1.4, foreground=(1, 1, 1, 0.6))])
    if density:
        flow = [np.ma.masked_invalid(-raster.image(each)) for each in cells.further["flow"].T[:2]]
        # The lines are equally far apart in both directions, however flat the domain is.
        sides = np.ptp(cells.corners, axis=(0, 1))
        look = {"color": "white", "linewidth": 0.6, "arrowsize": 0.6}
        look["density"] = np.maximum(0.7 * density * sides / sides.max(), 0.1)
        axes.streamplot(x, y, *flow, **look).lines.set_path_effects(RIMMED)
    axes.set(**limits)


def _on_a_line(result: Result, ends: Any) -> panels.Painter:
    if not (np.iterable(ends) and len(ends) == 2):
        raise InputError(f"along takes two points, as in ((0, 0.5), (1, 0.5)), not {ends!r}.")
    named = titles.titles(result.names, result.units)

    def paint(axes: Any, name: str) -> None:
        table = result.along(ends[0], ends[1], name, points=801)
        values = table.filter(regex=f"^{name}(_|$)").to_numpy()
        values = values[:, 0] if name == "u" else np.linalg.norm(values, axis=1)
        axes.plot(table["distance"], values, **style.line(len(axes.lines)))
        unit = f" ({result.units['x']})" if "x" in result.units else ""
        start = ", ".join(f"{x:.10g}" for x in np.ravel(ends[0]))
        axes.set(xlabel=f"distance from ({start}){unit}", ylabel=named[name])
        axes.set_title(panels.remark(result.summary).strip())
        axes.grid(True)

    return panels.Painter(paint, 2.8)
