"""`netform adaptivity`: adaptive against uniform meshes, which the paper leaves as future work."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import firedrake as fd
import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection

from ..model.problem import Problem
from ..output import atomic, ownership
from ..output.figures import pictures, style
from ..output.tabular import study_files, tables
from ..parallel import on_root
from ..study.convergence import convergence
from ..workflow import catalog
from ..workflow.solve import solve

EXPONENTS = (5, 50)
PAGE = """\
# Adaptive meshes

Written by `make adaptivity`. All rows are in [adaptivity.csv](adaptivity.csv).

## TC6 on triangles

The error is the p-energy less its limit. The limit is extrapolated from the last three meshes of
the adaptive run, which has {reach} times the cells of any mesh that is judged. The order is the
exponent of the error against the cells, fitted over the last factor of 30.

{savings}
![The error against the cells](adaptivity.png)

![The adapted meshes](adaptive_meshes.png)

## The estimate against the true error

The ratio of the estimate to the error in the quasi-norm, over all meshes of an adaptive run.

{effectivity}"""
REACH = 4


def _refinements(problem: Problem, cells: int) -> pd.DataFrame:
    return pd.DataFrame(solve(problem, adapt=cells).refinements)


def _energy_errors(p: float, levels: int) -> pd.DataFrame:
    problem = catalog.built_in()["TC6"](p=p, n=4, cell="triangle")
    uniform = convergence(problem, levels)[["cells", "p_energy", "linear_solves"]]
    most = uniform["cells"].max()
    adaptive = _refinements(problem, REACH * int(most))
    last = adaptive.tail(3)
    limit = np.polyfit(1 / last["cells"], last["p_energy"], 1)[1]
    rows = [
        uniform.assign(mesh="uniform"),
        adaptive.query("cells <= @most").assign(mesh="adaptive"),
    ]
    table = pd.concat(rows).assign(case="TC6", p=p)
    return table.assign(error_energy=table["p_energy"] - limit)


def _savings(table: pd.DataFrame) -> Iterator[dict]:
    for p, rows in table.query("case == 'TC6'").groupby("p"):
        uniform, adaptive = (rows[rows["mesh"] == kind] for kind in ("uniform", "adaptive"))
        finest, logs = uniform.iloc[-1], np.log(adaptive[["error_energy", "cells"]][::-1])
        goal = np.log(finest["error_energy"])
        needed = np.exp(np.interp(goal, logs["error_energy"], logs["cells"], left=np.nan))
        yield {
            "p": p,
            "uniform order": _order(uniform),
            "adaptive order": _order(adaptive),
            "error": finest["error_energy"],
            "uniform cells for it": finest["cells"],
            "adaptive cells for it": needed if np.isnan(needed) else round(needed),
            "share": needed / finest["cells"],
        }


def _order(rows: pd.DataFrame) -> float:
    fine = rows[rows["cells"] >= rows["cells"].max() / 30]
    return round(np.polyfit(np.log(fine["cells"]), np.log(fine["error_energy"]), 1)[0], 2)


def _draw(table: pd.DataFrame, meshes: list[pictures.Cells], out: Path) -> None:
    with style.figure(out / "adaptivity", 3.0) as figure:
        for axes, p in zip(figure.subplots(1, 2), EXPONENTS, strict=True):
            for index, kind in enumerate(("uniform", "adaptive")):
                rows = table[(table["p"] == p) & (table["mesh"] == kind)]
                look = style.line(index, marked=True)
                axes.loglog(rows["cells"], rows["error_energy"], label=kind, **look)
            guide = rows["error_energy"].iloc[-1] * rows["cells"].iloc[-1] / rows["cells"] / 2
            axes.loglog(rows["cells"], guide, color="0.5", linewidth=0.6, label="1 / cells")
            axes.set(title=f"TC6, $p = {p}$", xlabel="cells", ylabel="error in the $p$-energy")
            axes.grid()
            axes.legend()
    with style.figure(out / "adaptive_meshes", 3.7) as figure:
        for axes, p, cells in zip(figure.subplots(1, 2), EXPONENTS, meshes, strict=True):
            look = {"facecolors": "none", "edgecolors": "black", "linewidths": 0.15}
            axes.add_collection(PolyCollection(cells.corners, **look))
            pictures.frame(axes, cells.corners)
            axes.set_title(f"$p = {p}$, {len(cells.c):,} cells")


def study(out: Path, quick: bool = False) -> str:
    """Write the table, the plots and a page into `out`, and return the page's findings."""
    study_files.prepare(out)
    cases, triangles = catalog.built_in(), {"n": 4, "cell": "triangle"}
    parts = [_energy_errors(p, 2 if quick else 6) for p in EXPONENTS]
    for name in ("TC1", "TC2"):
        problem = cases[name](**triangles)
        rows = _refinements(problem, 300 if quick else 20_000)
        parts.append(rows.assign(case=name, p=problem.parameters["p"], mesh="adaptive"))
    table = pd.concat(parts, ignore_index=True)
    table["effectivity"] = table["estimate"] / table["error_quasi"]
    measures = ["p_energy", "error_energy", "estimate", "error_quasi", "effectivity"]
    table = table[["case", "p", "mesh", "cells", "linear_solves", *measures]]
    shown = [solve(cases["TC6"](p=p, **triangles), adapt=300 if quick else 5000) for p in EXPONENTS]
    meshes = [pictures.gather(result) for result in shown]

    savings = pd.DataFrame(_savings(table))
    ratios = table.dropna(subset="effectivity").groupby("case")["effectivity"]
    effectivity = ratios.agg(["size", "min", "max"]).rename(columns={"size": "meshes"})
    effectivity = effectivity.assign(spread=effectivity["max"] / effectivity["min"]).reset_index()
    findings = {"savings": savings, "effectivity": effectivity}

    def write() -> None:
        # With shorter headings, the table is narrow enough to stay in one piece.
        narrow = savings.rename(columns=lambda name: name.removesuffix(" for it"))
        tables.write_table(table, narrow, out / "adaptivity")
        _draw(table, meshes, out)
        markdown = {name: tables.to_markdown(found) for name, found in findings.items()}
        atomic.write_text(out / "adaptivity.md", PAGE.format(reach=REACH, **markdown))

    with ownership.results(out).writing():
        on_root(fd.COMM_WORLD, write)
    return "\n\n".join(map(tables.to_text, findings.values()))
