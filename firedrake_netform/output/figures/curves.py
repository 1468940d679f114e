"""Line plots of histories."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import pandas as pd

from ..._compat import old_names_in
from ..tabular import columns
from . import style

HISTORY_LABELS = {
    "t": "time $t$",
    "step": "step",
    "dt": r"time step $\delta t$",
    "energy": "energy $E$",
    "p_energy": "$p$-energy",
    "eigenvalue": r"eigenvalue $\lambda$",
    "gap": "duality gap",
    "change": "change of $u$",
    "mismatch": r"$\Vert\, |\nabla u|^2 - c^{\gamma - 1} \Vert_2$",
    "dc_dt": r"$\Vert\, \partial_t c\, \Vert_2$",
    "newton_iterations": "Newton iterations",
}
LOGARITHMIC = ("dt", "gap", "change", "mismatch", "dc_dt")


def label_of(column: str) -> str:
    return HISTORY_LABELS.get(column) or style.literal(column.replace("_", " "))


def plot_history(axes: Any, history: pd.DataFrame, column: str, **look: Any) -> None:
    """One column of a history against time, or against the step if it has no time."""
    is_timed = "t" in history and history["t"].notna().all() and column != "t"
    abscissa = "t" if is_timed or "step" not in history else "step"
    # The first row is the initial state, which has no time step and no Newton iterations.
    shown = history[history[abscissa] > 0] if column in ("dt", "newton_iterations") else history
    # At large p the first duality gaps are huge, and would flatten the rest of the curve.
    values = shown[column].where(shown[column].abs() < (1e3 if column == "gap" else math.inf))
    if column == "newton_iterations":
        look = {"marker": "o"} | look | {"linestyle": "none", "markersize": 2, "rasterized": True}
    axes.plot(shown[abscissa], values, **look)
    axes.set(xlabel=label_of(abscissa), ylabel=label_of(column))
    if abscissa == "step":
        axes.xaxis.get_major_locator().set_params(integer=True, nbins="auto")
    if column in LOGARITHMIC and (values > 0).any():
        axes.set_yscale("log", nonpositive="mask")
    if column == "newton_iterations":
        axes.yaxis.get_major_locator().set_params(integer=True)
        axes.set_ylim(0, max(axes.get_ylim()[1], values.max() + 1) if len(values) else 1)
    axes.grid(True)


def history_columns(history: pd.DataFrame) -> list[str]:
    """The columns of a history that are plotted by default."""
    wanted = ("dt", "newton_iterations") if "t" in history else ("gap", "change")
    measures = (name for name in ("eigenvalue", "energy") if columns.variants(history, [name]))
    first = next(measures, "dc_dt")
    present = [name for name in (first, *wanted) if columns.variants(history, [name])]
    return present or list(history.select_dtypes("number").columns.difference(["step", "t"])[:3])


def plot_histories(axes: Any, table: pd.DataFrame, column: str) -> None:
    """A line for each of the histories that were joined in a table."""
    table = table.reset_index(drop=True)
    lines = [
        (f"{title} {name.removeprefix(column).replace('_', ' ')}".strip(), rows, name)
        for title, rows in columns.runs(table, table["step" if "step" in table else "t"])
        for name in (columns.variants(table, [column]) or [column])
    ]
    for index, (_, rows, name) in enumerate(lines):
        look = style.line(index, marked=len(rows) == 1)
        plot_history(axes, rows.assign(**{column: rows[name].astype(float)}), column, **look)
    if len(lines) > 1 and any(title for title, _, _ in lines):
        axes.legend(axes.lines[-len(lines) :], [style.literal(title) for title, _, _ in lines])


def draw_history(history: pd.DataFrame, stem: Path, formats: tuple[str, ...] = ("png",)) -> None:
    shown = history_columns(history)
    with style.figure(stem, 2.4, formats=formats) as figure:
        for number, column in enumerate(shown, start=1):
            plot_histories(figure.add_subplot(1, len(shown), number), history, column)


__getattr__ = old_names_in(__name__)
