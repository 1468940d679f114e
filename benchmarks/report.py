"""The benchmark's plots and its page."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from firedrake_netform.output import atomic
from firedrake_netform.output.figures import style
from firedrake_netform.output.tabular import tables

from .targets import METHODS, verdicts

#: The parts that help a user to choose: the package beside its peers, and how its cost grows.
PAGE = (
    "expert",
    "same_mesh",
    "accuracy",
    "tensor",
    "growth",
    "graph",
    "bounds",
    "storage",
    "preconditioners",
)
#: The errors to which the part `accuracy` compares the times.
ERRORS = (1e-8, 1e-10)
COLUMNS = [
    "case", "p", "cells", "degree", "ranks", "method", "preset", "outcome", "linear_solves",
    "krylov_iterations", "seconds", "peak_mb", "solve_seconds", "t", "steps", "failed_steps",
    "energy", "diffusion", "tolerance", "error_largest", "error_final", "error_lp",
    "krylov_share", "set_up_share", "error_l1", "most_in_a_step", "mass_drift",
    "iteration_seconds", "error_energy", "bound_over_error",
]  # fmt: skip


def draw(table: pd.DataFrame, stem: Path) -> None:
    sizes = list(table[table["method"].isin(METHODS)].groupby("cells"))
    with style.figure(stem, 2.6 * len(sizes) + 0.6) as figure:
        grid = figure.subplots(len(sizes), 2, squeeze=False)
        for (cells, rows), pair in zip(sizes, grid, strict=True):
            for axes, column in zip(pair, ("linear_solves", "seconds"), strict=True):
                for index, method in enumerate(METHODS):
                    mine, look = rows[rows["method"] == method], style.line(index, marked=True)
                    done = mine[column].where(mine["outcome"] == "ok")
                    axes.loglog(mine["p"], done, label=method, **look)
                    look |= {"linestyle": "none", "markerfacecolor": "white"}
                    axes.loglog(mine["p"], mine[column].where(mine["outcome"] == "stopped"), **look)
                    look |= {"marker": "x"}
                    axes.loglog(mine["p"], mine[column].where(mine["outcome"] == "failed"), **look)
                axes.set(xlabel="$p$", ylabel=column.replace("_", " "))
                axes.set_title(f"TC6, {cells:,.0f} cells")
                axes.grid()
        figure.legend(
            *grid[0, 0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=len(METHODS),
            title="hollow: stopped before it converged;  cross: failed",
        )


def draw_accuracy(rows: pd.DataFrame, stem: Path) -> None:
    with style.figure(stem, 3.6) as figure:
        axes = figure.subplots()
        for index, (degree, mine) in enumerate(rows[rows["method"] != "NGSolve"].groupby("degree")):
            look = style.line(index, marked=True)
            axes.loglog(mine["seconds"], mine["error_lp"], label=f"degree {degree:g}", **look)
        theirs = rows[rows["method"] == "NGSolve"].sort_values("seconds")
        best = theirs[theirs["error_lp"] == theirs["error_lp"].cummin()]
        look = {"color": "0.65", "zorder": 1}
        axes.loglog(theirs["seconds"], theirs["error_lp"], "x", label="NGSolve", **look)
        axes.loglog(best["seconds"], best["error_lp"], linewidth=4, label="its best", **look)
        axes.set(xlabel="seconds", ylabel="$L^p$ error", title="TC2")
        axes.grid()
        figure.legend(loc="outside right center")


def draw_time_steps(rows: pd.DataFrame, stem: Path) -> None:
    with style.figure(stem, 3.4) as figure:
        axes = figure.subplots()
        for index, (method, mine) in enumerate(rows.groupby("method", sort=False)):
            label, look = str(method).replace("release", "release 0.2.0"), style.line(index, True)
            axes.loglog(mine["seconds"], mine["error_final"], label=label, **look)
        axes.set(xlabel="seconds", ylabel="relative error of $c$", title="A network at $t = 60$")
        axes.grid()
        axes.legend()


def _hardware(table: pd.DataFrame) -> list[str]:
    """Seconds compare only on one machine, so several are listed with their parts."""
    parts = table.groupby("hardware", sort=False)["part"].unique()
    if len(parts) == 1:
        return [f"Hardware: {parts.index[0]}.\n"]
    return [f"Hardware of {', '.join(names)}: {machine}.\n" for machine, names in parts.items()]


def _races(table: pd.DataFrame) -> Iterator[tuple]:
    """Each job, its fastest peer that is accurate, our seconds and that peer's."""
    rows = dict(list(table.groupby("part")))
    none = table.iloc[:0]
    for case, group in rows.get("expert", none).groupby("case", sort=False):
        ours, peers = group.iloc[0], group.iloc[1:].query("outcome == 'ok'").nsmallest(1, "seconds")
        for peer in peers.itertuples():
            job = f"{case}, {ours.cells:,.0f} cells in a hierarchy"
            yield job, f"An expert's script, with {peer.preset}", ours.seconds, peer.seconds
    for p, group in rows.get("same_mesh", none).groupby("p"):
        job = f"Torsion, p = {p:g}, {group['cells'].max():,.0f} cells without a hierarchy"
        yield job, "NGSolve", *group["seconds"]
    for error in ERRORS if "accuracy" in rows else ():
        best = rows["accuracy"].query(f"error_lp <= {error}").groupby("method")["seconds"].min()
        yield (
            f"TC2 to an error of {error:g}, at any degree",
            "NGSolve",
            *best.reindex(["netform", "NGSolve"]),
        )
    if "tensor" in rows:
        yield (
            "The tensor model's flow, 16,384 cells",
            "PETSc's ex30",
            *rows["tensor"]["seconds"][::-1],
        )


def beside_peers(table: pd.DataFrame) -> pd.DataFrame:
    races = pd.DataFrame(
        _races(table), columns=["Job", "Strongest peer", "Our seconds", "Its seconds"]
    )
    ratios = races["Its seconds"] / races["Our seconds"]
    return races.assign(**{"Its time over ours": ratios.map("{:.1f}".format)})


def write(table: pd.DataFrame, out: Path) -> str:
    """Returns the comparisons and the targets as text."""
    table = table.reindex(columns=table.columns.union(COLUMNS, sort=False))
    headlines = {
        "Beside the strongest peer": beside_peers(table),
        "Targets": verdicts(table[~table["part"].isin(PAGE)]),
    }
    page = [
        "# Benchmark\n",
        "Written by `make benchmark`. [The method](../docs/performance.md) is in the manual.\n",
    ]
    for title, rows in headlines.items():
        page += [f"## {title}\n", tables.to_markdown(rows)] if len(rows) else []
    page += _hardware(table)
    if len(rows := table[(table["case"] == "TC6") & table["part"].isin(["small", "large"])]):
        draw(rows, out / "benchmark")
        page.append("![Linear solves and seconds against p](benchmark.png)\n")
    if len(rows := table[table["part"] == "accuracy"]):
        draw_accuracy(rows, out / "benchmark_accuracy")
        page.append("![Error against seconds](benchmark_accuracy.png)\n")
    if len(rows := table[table["part"] == "time_steps"]):
        draw_time_steps(rows, out / "benchmark_time_steps")
        page.append("![The flow's error against seconds](benchmark_time_steps.png)\n")
    for part, rows in table.groupby("part", sort=False):
        shown = rows[[column for column in COLUMNS if column in rows]].dropna(axis=1, how="all")
        if "cells" in shown:  # parts without any have made floats of them
            shown = shown.astype({"cells": int})
        page += [f"## Part: {part}\n", tables.to_markdown(shown)]
    atomic.write_text(out / "benchmark.md", "\n".join(page))
    return "\n".join(
        " | ".join(row) for rows in headlines.values() for row in rows.astype(str).to_numpy()
    )
