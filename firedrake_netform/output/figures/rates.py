"""Errors against the size of the mesh."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..tabular import columns
from ..tabular.columns import mesh_size
from . import style

NORM_LABELS = {
    columns.OF_THE_PAPER: {"lp": "$L^p$", "w1p": "$W^{1,p}$", "quasi": "quasi-norm"},
    columns.NATURAL: {"lp": "$L^2$", "w1p": "$H^1$", "quasi": "natural distance"},
    columns.HILBERT: {"lp": "$L^2$", "w1p": "$H^1$", "quasi": "$H^1$"},
}
#: The runs that differ only in these columns are compared in one panel.
COMPARED = ("degree", "method", "preset")


def draw_convergence(table: pd.DataFrame, stem: Path) -> None:
    """Log-log panels, with the last rates in their legends: one for each case, or for each norm."""
    table = table.reset_index(drop=True)
    counter = (
        table["level"] if "level" in table and table["level"].notna().all() else -mesh_size(table)
    )
    cases, groups = columns.runs(table, counter), _comparisons(table, counter)
    if len(groups) < len(cases):
        _draw_comparisons(groups, stem)
        return
    across = min(len(cases), 3)
    down = math.ceil(len(cases) / across)
    with style.figure(stem, 2.9 * down, max(2.4 * across, 3.6)) as figure:
        for number, (title, case) in enumerate(cases, start=1):
            _plot_errors(figure.add_subplot(down, across, number, title=style.literal(title)), case)


def _comparisons(table: pd.DataFrame, counter: pd.Series) -> dict[str, list]:
    """By what they share, the runs and what tells them apart."""
    groups: dict[str, list] = {}
    for labels, run in columns.labelled_runs(table, counter):
        shared = ", ".join(text for key, text in labels.items() if key not in COMPARED)
        own = ", ".join(text for key, text in labels.items() if key in COMPARED)
        groups.setdefault(shared, []).append((own, run))
    return groups


def _draw_comparisons(groups: dict[str, list], stem: Path) -> None:
    table = pd.concat(run for runs in groups.values() for _, run in runs)
    errors = table[columns.variants(table, columns.ERRORS)].select_dtypes("number")
    names = list(errors.dropna(axis=1, how="all")) or list(errors)
    with style.figure(stem, 3.1 * len(groups), max(2.6 * len(names), 3.6)) as figure:
        grid = figure.subplots(len(groups), len(names), squeeze=False)
        for row, (title, runs) in zip(grid, groups.items(), strict=True):
            for axes, name in zip(row, names, strict=True):
                lines = [
                    (style.literal(label), mesh_size(run), run[name], _last_rate(run, name))
                    for label, run in runs
                ]
                _plot_lines(axes, lines)
                kind = "error" if name.startswith("error") else "difference"
                axes.set(
                    title=style.literal(title), ylabel=f"{kind}, {_norm_label(runs[0][1], name)}"
                )
                _frame(axes, pd.concat(run for _, run in runs), [name], len(runs))
                # Of curves with one slope, only the lowest gets a triangle.
                highest_first = sorted(lines, key=lambda line: -line[2].min())
                by_slope = {
                    _slope(sizes, values): (sizes, values) for _, sizes, values, _ in highest_first
                }
                for sizes, values in by_slope.values():
                    _slope_triangle(axes, sizes, values)


def plot_refinements(axes: Any, table: pd.DataFrame) -> None:
    """An adaptive run's estimate, and any true errors, against its cells."""
    shown = {"estimate": "estimate"} | {
        name: f"error, {_norm_label(table, name)}"
        for name in columns.variants(table, columns.ERRORS)
    }
    _plot_lines(
        axes, [(label, table["cells"], table[name], math.nan) for name, label in shown.items()]
    )
    positive = (table[list(shown)] > 0).any(axis=None)
    axes.set(xscale="log", yscale="log" if positive else "linear", xlabel="cells", ylabel="error")
    axes.xaxis.set_minor_formatter("")
    if table["cells"].max() < 100 * table["cells"].min():  # too few powers of ten to label
        counts = table["cells"].iloc[[0, len(table) // 2, -1]].drop_duplicates()
        axes.set_xticks(counts, [f"{count:,.0f}" for count in counts])
    if positive:
        _make_room(axes, len(shown))
    _slope_triangle(axes, table["cells"], table["estimate"], max(len(table) // 3, 1))
    axes.grid()
    axes.legend(loc="lower left", fontsize="small")


def draw_refinements(table: pd.DataFrame, stem: Path, formats: tuple[str, ...] = ("png",)) -> None:
    with style.figure(stem, 3.2, 4.2, formats) as figure:
        plot_refinements(figure.add_subplot(), table)


def _logarithms(sizes: pd.Series, errors: pd.Series) -> np.ndarray:
    points = np.column_stack([sizes, errors]).astype(float)
    return np.log(points[(points > 0).all(axis=1)])


def _slope(sizes: pd.Series, errors: pd.Series, span: int = 1) -> float | None:
    """That of the curve's last stretch, rounded to a half if it is close to that."""
    points = _logarithms(sizes, errors)
    if len(points) <= span or points[-1, 0] == points[-1 - span, 0]:
        return None
    run, rise = points[-1 - span] - points[-1]
    nice = round(2 * rise / run) / 2
    return nice if abs(nice - rise / run) < 0.12 else round(rise / run, 1)


def _slope_triangle(axes: Any, sizes: pd.Series, errors: pd.Series, span: int = 1) -> None:
    """Below the curve's last stretch."""
    if (slope := _slope(sizes, errors, span)) is None:
        return
    points = _logarithms(sizes, errors)
    step = points[-1 - span] - points[-1]
    width, drop = 0.6 * step[0], np.ptp(np.log(axes.get_ylim())) / 30
    low = points[-1] + 0.2 * step - [0, drop]
    x, y = np.exp(np.transpose([low, low + [width, 0], low + [width, slope * width], low]))
    axes.plot(x, y, color="0.35", linewidth=0.6)
    look = {
        "va": "center",
        "ha": "left" if width > 0 else "right",
        "size": 8,
        "textcoords": "offset points",
    }
    axes.annotate(f"${slope:g}$", (x[1], math.sqrt(y[1] * y[2])), (2 * np.sign(width), 0), **look)


def _norm_label(table: pd.DataFrame, name: str) -> str:
    base, suffix = columns.split(name)
    norms = columns.norms_of(table, suffix).iloc[-1]
    labels = NORM_LABELS.get(norms, NORM_LABELS[columns.OF_THE_PAPER])
    return labels[base.partition("_")[2]] + style.literal(suffix.replace("_", " "))


def _last_rate(run: pd.DataFrame, name: str) -> float:
    return run.get(columns.rate_of(name), pd.Series([math.nan])).iloc[-1]


def _plot_lines(axes: Any, lines: list[tuple[str, pd.Series, pd.Series, float]]) -> None:
    for index, (label, sizes, errors, rate) in enumerate(lines):
        label += "" if pd.isna(rate) else f" ({rate:.2f})"
        axes.plot(sizes.astype(float), errors.astype(float), label=label, **style.line(index, True))


def _plot_errors(axes: Any, case: pd.DataFrame) -> None:
    errors = case[columns.variants(case, columns.ERRORS)].select_dtypes("number").astype(float)
    errors = errors.dropna(axis=1, how="all") if errors.notna().any(axis=None) else errors
    lines = [
        (
            _norm_label(case, name),
            mesh_size(case, columns.split(name)[1]),
            errors[name],
            _last_rate(case, name),
        )
        for name in errors
    ]
    _plot_lines(axes, lines)
    is_exact = any(name.startswith("error") for name in errors)
    axes.set_ylabel("error" if is_exact else "difference from the level before")
    _frame(axes, case, list(errors), len(lines))


def _make_room(axes: Any, entries: int) -> None:
    """For a legend below the curves."""
    low, high = axes.get_ylim()
    axes.set_ylim(low / (high / low) ** (entries / 12), high)


def _frame(axes: Any, case: pd.DataFrame, names: list[str], entries: int) -> None:
    """Logarithmic axes, with room for a legend of so many entries."""
    errors = case[names].astype(float)
    positive = (errors > 0).any(axis=None)
    axes.set(xscale="log", yscale="log" if positive else "linear", xlabel="mesh size $h$")
    if np.ptp(np.log10(axes.get_xlim())) >= 2:
        axes.xaxis.set_minor_formatter("")
    else:  # too few powers of ten to label
        sizes = mesh_size(case)[errors.notna().any(axis=1)].dropna().astype(float)
        sizes = sizes[~np.log(sizes).round(2).duplicated()]
        sizes = sizes.sort_values(ascending=False).iloc[:: math.ceil(len(sizes) / 3) or 1]
        axes.set_xticks(sizes, [f"{size:.3g}" for size in sizes])
        axes.set_xticks([], minor=True)
    if positive:
        _make_room(axes, entries)
    axes.grid()
    axes.legend(loc="lower right" if len(case) > 1 else "best")
