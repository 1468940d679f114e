"""Pictures of fields. Rank 0 gathers and draws them. A solid has a slice, or a view."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import firedrake as fd
import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from ..._compat import old_names_in
from ...mesh import reference
from ...mesh.build import at_corners, cell_count
from ...mesh.reference import degree_of
from ...parallel import on_root
from . import arrows, curves, panels, rates, style, titles, views
from .projection import OfSolid

#: The colour scale of c spans at most so many powers of ten. It takes more if c may be singular.
DECADES, SINGULAR_DECADES = 6, 12
#: Seen through a solid, the background would outshine the veins on a wider scale.
SOLID_DECADES = 3
#: Above degree 1, the cells are cut into no more pieces than this.
MOST_PIECES = 100_000
#: The grey of the cells that do not touch the obstacle.
APART = "0.88"


class Drawable(Protocol):
    """What is drawn of a `Result`."""

    u: fd.Function
    c: fd.Function
    contact: fd.Function | None
    force: fd.Function | None
    stored: fd.Function | None
    m: fd.Function | None
    names: dict[str, str]
    units: dict[str, str]
    refinements: Any
    history: Any
    summary: dict[str, Any]

    @property
    def mesh(self) -> fd.MeshGeometry: ...

    @property
    def flux(self) -> fd.Function: ...


@dataclass
class Cells:
    """Each cell's corners in order round it, u at these corners, and c."""

    corners: np.ndarray
    u: np.ndarray
    c: np.ndarray
    caption: str = ""
    titles: dict[str, str] = field(default_factory=titles.OF_A_NETWORK.copy)
    #: The fields of `panels.FURTHER`, and the vectors "m" and "flow", with a value for each cell.
    further: dict[str, np.ndarray] = field(default_factory=dict)
    decades: int = DECADES
    #: That of a mesh in space.
    view: views.View = field(default_factory=views.View)
    #: Beside a slice, the whole solid, by the name of each field that is shown in it.
    solids: dict[str, Cells] = field(default_factory=dict)


def magnitudes(c: fd.Function) -> np.ndarray:
    """The nodal values, including those in the halo. A tensor gives its Frobenius norm."""
    values = c.dat.data_ro_with_halos
    return np.sqrt((values**2).sum(axis=tuple(range(1, values.ndim)))) if c.ufl_shape else values


def optional_fields(result: Drawable) -> dict[str, fd.Function]:
    """Those of an obstacle and of storage that the result has."""
    fields = {name: getattr(result, name, None) for name in ("contact", "force", "stored")}
    return {name: field for name, field in fields.items() if field is not None}


def gather(result: Drawable, with_flux: bool = False, view: Any = None) -> Cells:
    """All cells on rank 0, and none on the others."""
    further = optional_fields(result)
    further |= {"flux": result.flux} if with_flux else {}
    by_cell = [result.c, *further.values()]
    mesh, space = result.mesh, result.u.function_space()
    order = [0, 1, 3, 2] if mesh.ufl_cell().cellname == "quadrilateral" else slice(None)
    if degree_of(space) > 1:
        local = _subdivided_cells(result, order, by_cell)
    else:
        local = (
            at_corners(fd.SpatialCoordinate(mesh), mesh)[:, order],
            result.u.dat.data_ro_with_halos[space.cell_node_map().values[:, order]],
            *(
                magnitudes(f)[f.function_space().cell_node_map().values].mean(axis=1)
                for f in by_cell
            ),
        )
    vectors = {"m": result.m, "flow": result.flux if with_flux else None}
    for name, vector in ((name, each) for name, each in vectors.items() if each is not None):
        local += (_cell_vectors(vector, len(local[0])),)
        further[name] = vector
    corners, u, c, *values = (
        np.concatenate(mesh.comm.gather(part) or [part[:0]]) for part in local
    )
    cells = Cells(corners, u, c, further=dict(zip(further, values, strict=True)))
    if mesh.topological_dimension == 3 and len(c):
        is_network = "p_energy" not in result.summary and result.summary.get("method") != "evolve"
        shown = (
            ["u", "c", *further]
            if isinstance(view, views.View)
            else ["c"] * (is_network and not view)
        )
        cells.caption = ", largest in depth" + panels.remark(result.summary)
        cells = replace(_slice(cells), solids=dict.fromkeys(shown, cells))
    cells.view = view if isinstance(view, views.View) else cells.view
    cells.caption += panels.remark(result.summary)
    cells.decades = SINGULAR_DECADES if result.summary.get("regularisation") else DECADES
    names = {"u": "eigenfunction $u$"} if "eigenvalue" in result.summary else {}
    if result.c.ufl_shape:
        is_tensor = result.m is None
        names["c"] = "conductivity $|C|$" if is_tensor else "$|m|^2$, and the direction of $m$"
    cells.titles = titles.titles(names | result.names, result.units)
    return cells


def _cell_vectors(field: fd.Function, pieces: int) -> np.ndarray:
    """Its mean in each cell, repeated for each of the cell's share of the `pieces`."""
    values = field.dat.data_ro_with_halos.reshape(-1, *field.ufl_shape)
    means = values[field.function_space().cell_node_map().values].mean(axis=1)
    return means.repeat(pieces // max(len(means), 1), axis=0)


def _subdivided_cells(result: Drawable, order: Any, by_cell: list) -> tuple[np.ndarray, ...]:
    """The corners, u and `by_cell` of subcells, small enough to draw u as linear on each."""
    mesh = result.mesh
    wanted = (MOST_PIECES / cell_count(mesh)) ** (1 / mesh.topological_dimension)
    parts = int(np.clip(wanted, 1, 4 * degree_of(result.u.function_space())))
    pieces = reference.subdivided(mesh.ufl_cell(), parts)[:, order]
    points, count = pieces.reshape(-1, pieces.shape[2]), pieces.shape[1]
    centres = [reference.evaluated(each, pieces.mean(axis=1)) for each in by_cell]
    return (
        reference.evaluated(mesh.coordinates, points).reshape(-1, count, mesh.geometric_dimension),
        reference.evaluated(result.u, points).reshape(-1, count),
        *((np.linalg.norm(each, axis=2) if each.ndim > 2 else each).ravel() for each in centres),
    )


def _slice(solid: Cells) -> Cells:
    """The polygons in which the plane half-way up cuts the cells."""
    heights = solid.corners[..., 2]
    # Just off the middle, where a regular mesh has a layer of vertices.
    level = heights.min() + 0.5000123 * np.ptp(heights)
    cut = (heights.min(axis=1) < level) & (level < heights.max(axis=1))
    data = np.dstack([solid.corners[cut], solid.u[cut]])
    count = data.shape[1]
    pairs = [
        pair
        for pair in itertools.combinations(range(count), 2)
        if count == 4 or (pair[0] ^ pair[1]).bit_count() == 1  # a hexahedron's edges
    ]
    start, end = (data[:, list(side)] for side in zip(*pairs, strict=True))
    crosses = (start[..., 2] < level) != (end[..., 2] < level)
    share = (level - start[..., 2]) / np.where(crosses, end[..., 2] - start[..., 2], 1.0)
    points = start + share[..., None] * (end - start)
    centre = (points * crosses[..., None]).sum(axis=1) / crosses.sum(axis=1)[:, None]
    # Edges that miss the plane repeat a point, so all polygons have equally many vertices.
    spare = points[np.arange(len(points)), crosses.argmax(axis=1)]
    points = np.where(crosses[..., None], points, spare[:, None])
    offsets = points - centre[:, None]
    order = np.argsort(np.arctan2(offsets[..., 1], offsets[..., 0]), axis=1)
    points = np.take_along_axis(points, order[..., None], axis=1)
    further = {name: values[cut] for name, values in solid.further.items()}
    caption = f" at $z = {level:.3g}$"
    return Cells(points[..., :2], points[..., 3], solid.c[cut], caption, further=further)


def log_scale(*fields: np.ndarray, decades: float = DECADES) -> LogNorm | None:
    """A colour scale for all the fields, unless they have no positive value."""
    values = np.concatenate([each.ravel() for each in fields])
    values = values[(values > 0) & np.isfinite(values)]
    if not len(values):
        return None
    high = values.max()
    return LogNorm(min(max(values.min(), high * 10.0**-decades), high / 10), high, clip=True)


def paint_cells(axes: Any, corners: np.ndarray, values: np.ndarray, **look: Any) -> Any:
    look = {"cmap": style.CONDUCTIVITY_MAP, "edgecolors": "none"} | look
    if isinstance(look.get("norm"), LogNorm):
        values = np.clip(values, look["norm"].vmin, look["norm"].vmax)
    painted = PolyCollection(
        corners[..., :2], array=values, antialiased=False, rasterized=True, **look
    )
    axes.add_collection(painted)
    frame(axes, corners)
    return painted


def paint_pressure(axes: Any, cells: Cells) -> Any:
    points = np.dstack([cells.corners[..., :2], cells.u])
    count, size = cells.u.shape
    fans = np.array([(0, 1, 2)])
    if size > 3:  # triangulate from the centroid, since a diagonal would show as a ridge
        points = np.concatenate([points, points.mean(axis=1, keepdims=True)], axis=1)
        fans = np.array([(i, (i + 1) % size, size) for i in range(size)])
    triangles = (points.shape[1] * np.arange(count)[:, None, None] + fans).reshape(-1, 3)
    x, y, u = points.reshape(-1, 3).T
    look = {"shading": "gouraud", "cmap": style.PRESSURE_MAP, "rasterized": True}
    painted = axes.tripcolor(x, y, triangles, u, **look)
    frame(axes, cells.corners)
    return painted


def frame(axes: Any, corners: np.ndarray) -> None:
    x, y = corners[..., 0], corners[..., 1]
    axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), xlabel="$x$", ylabel="$y$")
    axes.set_aspect("equal")
    if 1e4 <= np.abs(corners).max() < 1e8:  # the coordinates of a map are long, and stay whole
        axes.ticklabel_format(style="plain", useOffset=False)
        axes.locator_params(nbins=2)


def colour_bar(axes: Any, painted: Any, label: str = "") -> Any:
    """A bar as tall as the picture."""
    return axes.figure.colorbar(painted, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=label)


def paint_embedded(axes: Any, corners: np.ndarray, values: np.ndarray, **look: Any) -> Any:
    """Draw a surface or a curve in its ambient space, with a value for each cell."""
    from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

    if isinstance(look.get("norm"), LogNorm):
        values = np.clip(values, look["norm"].vmin, look["norm"].vmax)
    if corners.shape[1] == 2:
        kind = LineCollection if corners.shape[2] == 2 else Line3DCollection
        painted = kind(corners, array=values, linewidths=4, capstyle="round", **look)
    else:
        painted = Poly3DCollection(corners, array=values, antialiased=False, linewidths=0, **look)
    axes.add_collection(painted)
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    extent = np.maximum(1.04 * (high - low), (high - low).max() / 4)
    for name, middle, width in zip("xyz", (low + high) / 2, extent, strict=False):
        limits = (middle - width / 2, middle + width / 2)
        axes.set(**{f"{name}lim": limits, f"{name}label": f"${name}$"})
    axes.set_aspect("equal")
    axes.locator_params(nbins=4)
    return painted


def is_embedded(cells: Cells) -> bool:
    return cells.corners.shape[2] > min(cells.u.shape[1] - 1, 2)


def paint_field(axes: Any, cells: Cells, name: str) -> None:
    """One field, with its title and its colour bar."""
    if name in cells.solids:
        axes.set_title(cells.titles[name].partition(", and the")[0] + cells.solids[name].caption)
        colour_bar(axes, paint_solid(axes, cells, name))
        return
    axes.set_title(cells.titles[name] + cells.caption)
    values, look = _by_cell(cells, name)
    if is_embedded(cells):
        if axes.name == "3d":
            axes.view_init(*cells.view)
        painted = paint_embedded(axes, cells.corners, values, **look)
        axes.figure.colorbar(painted, ax=axes, shrink=0.7, pad=0.14 if axes.name == "3d" else 0.04)
    elif cells.u.shape[1] == 2:
        x = cells.corners[..., 0].ravel()
        order = np.lexsort((x, np.repeat(cells.corners[..., 0].mean(axis=1), 2)))
        values = cells.u.ravel() if name == "u" else np.repeat(np.ma.filled(values, 0.0), 2)
        axes.plot(x[order], values[order], **style.line(len(axes.lines)))
        axes.set_xlabel("$x$")
    elif name == "u":
        colour_bar(axes, paint_pressure(axes, cells))
    else:
        painted = paint_cells(axes, cells.corners, values, **look)
        if name != "contact":
            colour_bar(axes, painted)
    for axis in "xyz"[: cells.corners.shape[2]]:
        axes.set(**{f"{axis}label": cells.titles[axis]})
    if name == "c" and "m" in cells.further and cells.corners.shape[2] > 1:
        arrows.paint(axes, cells.corners, cells.further["m"])


def paint_solid(axes: Any, cells: Cells, name: str, **look: Any) -> Any:
    solid = cells.solids[name]
    values, own = _by_cell(replace(solid, decades=SOLID_DECADES), name)
    sight = OfSolid(solid.corners, cells.view)
    image = sight.image(solid.u if name == "u" else np.ma.filled(values, 0.0))
    painted = axes.imshow(
        image, origin="lower", extent=sight.extent, interpolation="bilinear", **own | look
    )
    views.paint_box(axes, cells.view, views.box_of(solid.corners), cells.titles)
    return painted


def _by_cell(cells: Cells, name: str) -> tuple[np.ndarray, dict[str, Any]]:
    """A field's value in each cell, and its colours."""
    if name == "u":
        return cells.u.mean(axis=1), {"cmap": style.PRESSURE_MAP}
    if name == "c":
        scale = log_scale(cells.c, decades=cells.decades)
        return cells.c, {"cmap": style.CONDUCTIVITY_MAP, "norm": scale}
    values = cells.further[name]
    if name == "contact":
        return values, {"cmap": ListedColormap([APART, "tab:blue"]), "norm": Normalize(0, 1)}
    if name in ("flux", "stored"):
        return values, {"cmap": style.PRESSURE_MAP}
    colours = colormaps[style.CONDUCTIVITY_MAP].with_extremes(bad=APART)
    return np.ma.masked_where(cells.further["contact"] < 0.25, values), {"cmap": colours}


def painter(cells: Cells) -> panels.Painter:
    def paint(axes: Any, name: str) -> None:
        paint_field(axes, cells, name)

    if is_embedded(cells):
        return panels.Painter(paint, 3.2, "3d" if cells.corners.shape[2] == 3 else None)
    if cells.u.shape[1] == 2:
        return panels.Painter(paint, 2.8)
    width, height = np.ptp(cells.corners, axis=(0, 1))
    return panels.Painter(paint, 0.8 + 2.4 * float(np.clip(height / width, 0.3, 2)))


def draw_fields(cells: Cells, stem: Path) -> None:
    fields, names = painter(cells), panels.default_fields(cells.further)
    with style.figure(stem, fields.height, len(names) * style.PAGE_WIDTH / 2, ("png",)) as figure:
        for number, name in enumerate(names, start=1):
            fields.paint(
                figure.add_subplot(1, len(names), number, projection=fields.projection), name
            )


def draw_result(result: Drawable, folder: Path, view: Any = None) -> None:
    """solution.png, history.png and any refinements.png."""
    cells = gather(result, view=view)
    on_root(result.mesh.comm, lambda: draw_fields(cells, folder / "solution"))
    on_root(result.mesh.comm, lambda: curves.draw_history(result.history, folder / "history"))
    if (table := result.refinements) is not None:
        on_root(result.mesh.comm, lambda: rates.draw_refinements(table, folder / "refinements"))


__getattr__ = old_names_in(__name__)
