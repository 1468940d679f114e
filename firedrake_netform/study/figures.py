"""Pictures of a sweep: a column against the swept values, and a contact sheet of the runs."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..errors import InputError, unknown
from ..graph.output import folder as graph_folder
from ..graph.output import picture
from ..graph.output.result import GraphResult
from ..graph.tables.inputs import inflows
from ..output.figures import panels, style
from ..output.tabular import columns
from ..venation import network
from .analysis import average, converged_rows, swept_in

GREEK = ("alpha", "beta", "gamma", "kappa", "mu", "nu", "rho", "sigma", "tau", "theta")
#: A phase diagram has its numbers written in it up to so many fields.
MOST_LABELS = 64
MOST_PANELS, PANEL_WIDTH = 100, 1.9


def _symbol(name: str) -> str:
    if name in GREEK or (len(name) == 1 and name.isalpha()):
        return f"$\\{name}$" if name in GREEK else f"${name}$"
    return style.literal(name.replace("_", " "))


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else style.literal(str(value))


def plot(
    table: pd.DataFrame, column: str, x: str | None = None, ax: Any = None, over: str = "seed"
) -> Figure:
    """A sweep's column: a curve against one swept value, or a phase diagram over two.

    Args:
        x: the value on the horizontal axis. With it, any other value tells several curves apart.
        over: the value over which means are taken, if it was swept. Their deviations show too.
    """
    table = columns.plain(table)
    if column not in (numeric := table.select_dtypes(["number", "bool"])):
        raise unknown("column of numbers", column, numeric.columns)
    if over in swept_in(table) and over != x and len(swept_in(table)) > 1:
        table = average(table, over, column)
    else:
        table = table.assign(**{column: table[column].astype(float).where(converged_rows(table))})
    swept = swept_in(table)
    varied = [name for name in swept if table[name].map(str).nunique() > 1] or swept[:1]
    if x is not None and x not in table:
        raise unknown("column", x, swept)
    if x is None and len(varied) > 2:
        raise InputError(
            f"{', '.join(varied)} all vary. Name one as `x`, or pick some of the rows."
        )
    axes, *others = panels.axes_in(ax) or [panels.new_figure(5.2, 3.8).add_subplot()]
    if others:
        raise InputError(f"The plot takes one axes, not {1 + len(others)}.")
    if x is None and len(varied) == 2:
        _phase_diagram(axes, table, column, *varied)
    else:
        _curves(axes, table, column, x := x or varied[0], [name for name in varied if name != x])
    return panels.root_figure(axes)


def _curves(axes: Any, table: pd.DataFrame, column: str, x: str, others: list[str]) -> None:
    labels = [
        ", ".join(f"{_symbol(k)} = {_text(table[k][row])}" for k in others) for row in table.index
    ]
    is_number = pd.api.types.is_numeric_dtype(table[x]) and np.isfinite(table[x]).all()
    for index, (label, rows) in enumerate(table.groupby(np.array(labels), sort=False)):
        rows = rows.sort_values(x) if is_number else rows
        places, spread = rows[x] if is_number else rows[x].map(_text), rows.get(f"{column}_std")
        axes.errorbar(
            places, rows[column], spread, label=label, capsize=2, **style.line(index, True)
        )
    axes.set(xlabel=_symbol(x), ylabel=_symbol(column))
    for name, values in (("xscale", table[x] if is_number else [0]), ("yscale", table[column])):
        if 0 < 100 * np.nanmin(values) <= np.nanmax(values):
            axes.set(**{name: "log"})
    axes.grid(True)
    if others:
        axes.legend()


def _phase_diagram(axes: Any, table: pd.DataFrame, column: str, x: str, y: str) -> None:
    """Each pair of values gets a field of the same size, however they are spaced."""
    (across, xs), (up, ys) = (
        pd.factorize(table[k], sort=True, use_na_sentinel=False)
        if pd.api.types.is_numeric_dtype(table[k])
        else pd.factorize(table[k].map(str))
        for k in (x, y)
    )
    values = np.full((len(ys), len(xs)), np.nan)
    values[up, across] = table[column]
    shown = axes.imshow(values, style.PRESSURE_MAP, origin="lower", aspect="auto")
    axes.set_xticks(range(len(xs)), map(_text, xs.tolist()))
    axes.set_yticks(range(len(ys)), map(_text, ys.tolist()))
    axes.set(xlabel=_symbol(x), ylabel=_symbol(y))
    spreads = table.get(f"{column}_std", table[column] * np.nan)
    axes.figure.colorbar(
        shown, ax=axes, label="mean " * bool(spreads.notna().any()) + _symbol(column)
    )
    size, extent = table[column].abs().max(), table[column].max() - table[column].min()
    digits = 3 + (max(round(math.log10(size / extent)), 0) if 0 < extent < math.inf else 0)
    for i, j, value, spread in zip(across, up, table[column], spreads, strict=True):
        if values.size <= MOST_LABELS and math.isfinite(value):
            text = f"{float(f'{value:.{digits}g}'):.10g}"
            text += f"\n$\\pm$ {float(f'{spread:.2g}'):g}" * math.isfinite(spread)
            colour = "black" if shown.norm(value) > 0.6 else "white"
            axes.text(i, j, text, ha="center", va="center", size=8, color=colour)


def contact_sheet(runs: Any, across: int | None = None, *, view: Any = None) -> Figure:
    """The networks or the fields of several runs, on one scale and with one legend.

    Args:
        runs: the table of a sweep with `keep`, or a list or a dict by title of results, veins or
            their folders.
        across: the panels in a row. For a sweep, the default is the count of its last value.
        view: for runs in space, as for `Result.plot`.
    """
    titled, natural = _titled(runs)
    if not 0 < len(titled) <= MOST_PANELS:
        raise InputError(f"A contact sheet shows 1 to {MOST_PANELS} runs, not {len(titled)}.")
    across = across or natural or min(math.ceil(math.sqrt(len(titled))) + 1, len(titled))
    results = [_opened(run) for _, run in titled]
    if len(kinds := {type(each).__name__ for each in results}) > 1:
        raise InputError(
            f"A contact sheet shows one kind of run, not {' and '.join(sorted(kinds))}."
        )
    down = math.ceil(len(results) / across)
    figure = panels.new_figure(PANEL_WIDTH * across + 0.8, PANEL_WIDTH * down)
    grid = [figure.add_subplot(down, across, n + 1) for n in range(len(results))]
    paint: Any = {GraphResult: _graphs, network.Veins: _veins}.get(type(results[0]), _fields)
    paint(figure, grid, results, view)
    for axes, (title, _), result in zip(grid, titled, results, strict=True):
        axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
        axes.set_title(title + panels.remark(result.summary), size=8)
    ratio = float(np.clip(grid[0].get_data_ratio(), 0.25, 2))
    figure.set_figheight(down * (ratio * PANEL_WIDTH + 0.3) + 0.4)
    return figure


def _titled(runs: Any) -> tuple[list[tuple[str, Any]], int | None]:
    if isinstance(runs, Mapping):
        return [(style.literal(str(title)), run) for title, run in runs.items()], None
    if not isinstance(runs, pd.DataFrame):
        runs = list(runs) if np.iterable(runs) and not isinstance(runs, str) else [runs]
        return [
            (style.literal(Path(r).name) if isinstance(r, str | os.PathLike) else "", r)
            for r in runs
        ], None
    if "folder" not in runs:
        raise InputError("This table has no runs to show. Give the sweep keep=True.")
    varied = [name for name in swept_in(runs) if runs[name].map(str).nunique() > 1]
    rows = [
        row
        for row in runs.to_dict("records")
        if isinstance(row["folder"], str) and Path(row["folder"]).exists()
    ]
    titles = (", ".join(f"{_symbol(name)} = {_text(row[name])}" for name in varied) for row in rows)
    natural = runs[varied[-1]].map(str).nunique() if varied[1:] else None
    if len(rows) < len(runs):
        warnings.warn(
            f"{len(runs) - len(rows)} rows have no folder, and are left out.", stacklevel=3
        )
    return list(zip(titles, (row["folder"] for row in rows), strict=True)), natural


def _opened(run: Any) -> Any:
    if not isinstance(run, str | os.PathLike):
        if not hasattr(run, "summary"):
            raise InputError(f"A contact sheet shows results, veins or folders, not {run!r}.")
        return run
    if graph_folder.holds_a_graph(folder := Path(run)):
        return graph_folder.load(folder)
    if (folder / "veins.json").exists() and not (folder / "checkpoint.h5").exists():
        return network.read(folder)
    from ..workflow.solve import load

    return load(folder)


def _graphs(figure: Figure, grid: list, results: list[GraphResult], view: Any) -> None:
    name = picture.shown_column(results[0])
    largest = max(result.edges[name].abs().max() for result in results)
    for axes, result in zip(grid, results, strict=True):
        points = picture.layout_of(result, view)
        picture.paint_edges(axes, result, points, "black", largest)
        picture.mark_sources(axes, points, inflows(result.nodes))
    grid[0].plot([], [], color="black", linewidth=3, label=f"width: {name}, up to {largest:.3g}")
    figure.legend(
        *grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )


def _veins(figure: Figure, grid: list, results: list[network.Veins], view: Any) -> None:
    entries: dict[str, Any] = {}
    for axes, veins in zip(grid, results, strict=True):
        veins.paint(axes, view)
        axes.set_aspect("equal", adjustable="datalim")  # so that all panels have one size
        entries |= zip(*axes.get_legend_handles_labels()[::-1], strict=True)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=6, frameon=False)


def _fields(figure: Figure, grid: list, results: list, view: Any) -> None:
    from matplotlib.colors import Normalize

    from ..output.figures import pictures, views

    view = views.checked(view)
    for result in results:
        views.require_room_for(view, result.mesh.geometric_dimension)
    fields = [result.mesh.comm.bcast(pictures.gather(result, view=view)) for result in results]
    if any(pictures.is_embedded(cells) or cells.u.shape[1] == 2 for cells in fields):
        raise InputError("A contact sheet needs plane or solid meshes.")
    name = (
        "u" if "mass" in results[0].summary or "undetermined_nodes" in results[0].summary else "c"
    )
    scale = Normalize(min(f.u.min() for f in fields), max(f.u.max() for f in fields))
    if name == "c":
        scale = pictures.log_scale(*(cells.solids.get("c", cells).c for cells in fields), decades=4)
    for axes, cells in zip(grid, fields, strict=True):
        if name in cells.solids:
            painted = pictures.paint_solid(axes, cells, name, norm=scale)
        elif name == "c":
            painted = pictures.paint_cells(axes, cells.corners, cells.c, norm=scale)
        else:
            painted = pictures.paint_pressure(axes, cells)
        painted.set_norm(scale)
    figure.colorbar(
        painted, ax=grid, label=fields[0].titles[name].partition(", and the")[0], shrink=0.9
    )
