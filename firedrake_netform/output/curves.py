"""Line plots of tables and histories."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import pandas as pd

from . import style

NORM_LABELS = {"lp": "$L^p$", "w1p": "$W^{1,p}$", "quasi": "quasi-norm"}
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
    "newton_iterations": "Newton iterations",
}
LOGARITHMIC = ("dt", "gap", "change", "mismatch")


def draw_convergence(table: pd.DataFrame, stem: Path) -> None:
    """A log-log panel for each case, with the last rates in the legend."""
    cases = [rows for _, rows in table.groupby((table["level"] == 0).cumsum())]
    columns = min(len(cases), 3)
    rows = math.ceil(len(cases) / columns)
    with style.figure(stem, 2.9 * rows, max(2.4 * columns, 3.6)) as figure:
        for number, case in enumerate(cases, start=1):
            axes = figure.add_subplot(rows, columns, number)
            kind = "error" if "error_lp" in case and case["error_lp"].notna().all() else "diff"
            for index, (name, label) in enumerate(NORM_LABELS.items()):
                values, rate = case[f"{kind}_{name}"], case[f"rate_{name}"].iloc[-1]
                label += "" if math.isnan(rate) else f" ({rate:.2f})"
                axes.plot(case["h"], values, label=label, **style.line(index, marked=True))
            positive = (case.filter(like=kind) > 0).any(axis=None)
            axes.set(xscale="log", yscale="log" if positive else "linear", xlabel="mesh size $h$")
            axes.set_ylabel("error" if kind == "error" else "difference from the level before")
            axes.set_title(style.literal(case["case"].iloc[0]))
            axes.xaxis.set_minor_formatter("")
            if positive:
                low, high = axes.get_ylim()
                axes.set_ylim(low / (high / low) ** 0.25, high)
            axes.grid()
            axes.legend(loc="lower right")


def plot_history(axes: Any, history: pd.DataFrame, column: str, **look: Any) -> None:
    """One column of a history against time, or against the step if it has no time."""
    abscissa = "t" if "t" in history else "step"
    first = 1 if column in ("dt", "newton_iterations") else 0
    shown = history.iloc[first:]
    # At large p the first gaps are astronomical, and say only that u is not yet close.
    values = shown[column].where(shown[column].abs() < (1e3 if column == "gap" else math.inf))
    if column == "newton_iterations":
        look = {"marker": "o"} | look | {"linestyle": "none", "markersize": 2, "rasterized": True}
    axes.plot(shown[abscissa], values, **look)
    axes.set(xlabel=HISTORY_LABELS[abscissa], ylabel=HISTORY_LABELS[column])
    if column in LOGARITHMIC and (values > 0).any():
        axes.set_yscale("log", nonpositive="mask")
    if column == "newton_iterations":
        axes.yaxis.get_major_locator().set_params(integer=True)
        axes.set_ylim(0, max(axes.get_ylim()[1], values.max() + 1) if len(values) else 1)
    axes.grid(True)


def draw_history(history: pd.DataFrame, stem: Path) -> None:
    wanted = ("dt", "newton_iterations") if "t" in history else ("gap", "change")
    columns = [
        "eigenvalue" if "eigenvalue" in history else "energy",
        *(column for column in wanted if column in history),
    ]
    with style.figure(stem, 2.4, formats=("png",)) as figure:
        for number, column in enumerate(columns, start=1):
            axes = figure.add_subplot(1, len(columns), number)
            plot_history(axes, history, column, **style.line(0))
