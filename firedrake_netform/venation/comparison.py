"""`compare`: several networks side by side, by measures that do not depend on their scale."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.ticker import NullFormatter

from ..errors import InputError
from ..output import ownership
from ..output.figures import style
from ..output.tabular import export, tables
from ..output.terminal import parallel_world, say
from .chains import arc_lengths
from .measure import veins
from .network import Veins

#: The figure has at most so many networks in a row.
COLUMNS = 4
#: The summary's measures that have no unit.
TAKEN = ("areoles", "nesting", "junction_angle", "smallest_angle", "tortuosity")


def compare(*networks: Any, out: str | Path | None = None) -> pd.DataFrame:
    """A table with a row for each network, of the measures that do not depend on its scale.

    Args:
        networks: `Veins`, or what `veins` takes, one by one, in a list, or in a dict by name.
        out: write the table as `out.csv` and `out.tex`, and a figure as `out.png` and `out.pdf`. It
            shows the networks and the distributions of width, areole size and angle.
    """
    stem, named = None if out is None else export.as_stem(out), {}
    for name, network in _named(networks):
        if name in named:
            raise InputError(f"Two networks are named {name!r}. Name them in a dict.")
        named[name] = network if isinstance(network, Veins) else veins(network)
    if not named:
        raise InputError("compare needs at least one network.")
    table = pd.DataFrame([{"network": name} | _measures(each) for name, each in named.items()])
    if stem and (not (world := parallel_world()) or world.rank == 0):
        figures = [Path(f"{stem}.{suffix}") for suffix in ("png", "pdf")]
        ownership.require_apart([each._file for each in named.values()], figures)
        export.save(table, stem, tables.to_latex(table.drop(columns="warning", errors="ignore")))
        _draw(named, stem)
        say(f"Written to {stem}.csv, .tex, .png and .pdf")
    return table


def _named(networks: tuple) -> Iterator[tuple[str, Any]]:
    listed = [
        each
        for group in networks
        for each in (group if isinstance(group, list | tuple) else [group])
    ]
    for number, each in enumerate(listed, start=1):
        if isinstance(each, Mapping):
            yield from ((str(name), network) for name, network in each.items())
        else:
            yield str(each) if isinstance(each, str | os.PathLike) else f"network {number}", each


def _spread(values: pd.Series) -> float:
    low, high = values.quantile([0.1, 0.9])
    return high / low if low > 0 else np.nan


def _measures(network: Veins) -> dict[str, Any]:
    summary, faces, segments = network.summary, network.areoles, network.segments
    lengths = [arc_lengths(path)[-1] for path in network.paths]  # a graph may have others
    return {name: summary[name] for name in TAKEN} | {
        "tips_per_junction": summary["tips"] / (summary["junctions"] or np.nan),
        "width_spread": _spread(segments["width"]),
        "areole_spread": _spread(faces["area"]),
        "roundness": float((4 * np.pi * faces["area"] / faces["perimeter"] ** 2).median()),
        "relative_distance": summary["distance_to_vein"] * len(lengths) / (sum(lengths) or np.nan),
        **{key: summary[key] for key in summary.keys() & {"warning"}},
    }


def _draw(named: dict[str, Veins], stem: Path) -> None:
    columns = min(len(named), COLUMNS)
    rows = -(-len(named) // columns)
    heights = [rows * min(style.PAGE_WIDTH / columns, 3.6), 2.3 + 0.15 * rows]
    with style.figure(stem, sum(heights)) as figure:
        top, bottom = figure.subfigures(2, height_ratios=heights)
        panels = bottom.subplots(1, 4, sharey=True)
        for index, (name, network) in enumerate(named.items()):
            look = style.line(index) | {"label": style.literal(name)}
            axes = top.add_subplot(rows, columns, index + 1, title=look["label"], aspect="equal")
            _paint(axes, network, look["color"])
            widths, areas = network.segments["width"], network.areoles["area"]
            smallest = network.angles.groupby("junction", sort=False)["angle"].min()
            samples = (
                widths / widths.median(),
                areas / areas.median(),
                network.angles["angle"],
                smallest,
            )
            for panel, values in zip(panels, samples, strict=True):
                shares = np.repeat(np.linspace(0, 1, len(values) + 1), 2)[1:-1]
                panel.plot(np.repeat(np.sort(values), 2), shares, **look)
        for panel, label in zip(panels, ("width", "areole area"), strict=False):
            panel.set(xscale="log", xlabel=f"{label} / median", xlim=_limits(panel))
            panel.xaxis.set_minor_formatter(NullFormatter())
        panels[0].set(ylabel="share below", ylim=(0, 1))
        panels[2].set(xlabel="angle in degrees", xlim=(0, 240), xticks=range(0, 241, 60))
        panels[3].set(xlabel="smallest angle", xlim=(0, 120), xticks=range(0, 121, 30))
        handles = panels[0].get_lines()
        bottom.legend(
            handles,
            [line.get_label() for line in handles],
            loc="outside lower center",
            ncols=columns,
        )


def _limits(panel: Any) -> tuple[float, float]:
    """A range that holds 1/5 and 5, even if no network has such values."""
    values = np.concatenate([[0.2, 5], *(line.get_xdata() for line in panel.get_lines())])
    return values[values > 0].min(), values.max()


def _paint(axes: Any, network: Veins, colour: str) -> None:
    """All networks get the same median line width."""
    axes.set_axis_off()
    if not (network.paths and network._has_places):
        reason = "no coordinates" if network.paths else "no veins"
        axes.text(0.5, 0.5, reason, ha="center", transform=axes.transAxes)
        return
    widths = network.segments["width"] / network.segments["width"].median()
    points = min(15 / np.sqrt(len(widths)), 1.5) * widths.clip(upper=15)
    view = network._view(None)
    lines = [(view.of(path) if view else path)[:, :2] for path in network.paths]
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=points, capstyle="round"))
    axes.autoscale()
