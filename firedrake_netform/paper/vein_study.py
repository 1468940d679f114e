"""`netform vein-study`: one network on four meshes, with diffusion and without."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
import pandas as pd

from ..mesh.outline import triangulated
from ..output import atomic, ownership
from ..output.figures import pictures, style
from ..output.tabular import tables
from ..parallel import on_root
from ..venation.measure import veins
from ..venation.network import Veins
from ..workflow import catalog
from ..workflow.solve import load, solve
from .experiments import Plan, finish

CASE = {"gamma": 0.75, "nu": 0.03, "r": 1e-4, "eps": 1e-5, "t_end": 200.0}
DIFFUSION = 3e-3
TOLERANCE = 1e-3
#: By how many per cent two meshes should agree.
TARGETS = {"energy": 0.3, "c_max": 10.0, "total_length": 15.0}
SHOWN = [
    "diffusion", "mesh", "cells", "resolved", "energy", "c_max", "total_length", "tips",
    "junctions", "loops", "steps", "linear_solves", "krylov_iterations",
]  # fmt: skip
PAGE = """\
# Veins on four meshes

Written by `make veins`. The case is `Network` with {case}, at a tolerance of {tolerance:g}.
The triangles are unstructured, with sides of about 1/n. [veins.csv](veins.csv) has all columns.

![c on each mesh, with diffusion and without](veins.png)

{measures}
## Agreement with the finest quadrilaterals

{agreement}
![The measured networks](veins_measured.png)
"""


@dataclass(frozen=True)
class Case:
    diffusion: float
    shape: str
    n: int

    @property
    def name(self) -> str:
        return f"{self.shape}-{self.n}-D{self.diffusion:g}"

    def solve(self, quick: bool, out: Path) -> None:
        corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)], float)
        sides = {f"side {i + 1}": corners[i : i + 2] for i in range(4)}
        mesh = triangulated(sides, 1 / self.n) if self.shape == "triangles" else None
        parameters = CASE | {"t_end": 30.0} if quick else CASE
        problem = catalog.built_in()["Network"](n=self.n, diffusion=self.diffusion, **parameters)
        solve(problem, mesh=mesh, tolerance=TOLERANCE * (30 if quick else 1), out=out)


def cases(quick: bool) -> list[Case]:
    sizes = (8, 12, 16) if quick else (64, 128, 256)
    meshes = [*(("quadrilaterals", n) for n in sizes), ("triangles", sizes[-1])]
    return [Case(diffusion, *mesh) for diffusion in (DIFFUSION, 0.0) for mesh in meshes]


def study(runs: Path, out: Path, quick: bool) -> str:
    """Returns the agreement as text."""
    plan, rows, fields, networks = Plan(runs, quick), [], [], []
    on_root(fd.COMM_WORLD, plan.claim_folder)
    on_root(fd.COMM_WORLD, lambda: atomic.require_room(out / "veins.md"))
    for case in cases(quick):
        finish(plan, case.name, partial(case.solve, quick))
        result = load(runs / case.name)
        with warnings.catch_warnings(action="ignore"):  # the column `resolved` says it
            networks.append(veins(result))
        labels = {"diffusion": case.diffusion, "mesh": f"{case.shape}, n = {case.n}"}
        rows.append(labels | result.summary | networks[-1].summary)
        fields.append(pictures.gather(result))
    table = pd.DataFrame(rows).drop(columns=["warning", "seconds"], errors="ignore")
    with ownership.results(out).writing():
        return on_root(fd.COMM_WORLD, lambda: _write(table, fields, networks, out))


def _agreement(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for diffusion, group in table.groupby("diffusion", sort=False):
        _, coarser, finest, triangles = (row for _, row in group.iterrows())
        for other in (coarser, triangles):
            row: dict[str, Any] = {"diffusion": diffusion, "mesh": other["mesh"]}
            for name, target in TARGETS.items():
                share = 100 * abs(other[name] - finest[name]) / (finest[name] or np.nan)
                verdict = "" if share <= target else ", **missed**"
                row[f"{name}, to {target:g}%"] = f"{share:.2f}%{verdict}"
            rows.append(row)
    return pd.DataFrame(rows)


def _write(
    table: pd.DataFrame, fields: list[pictures.Cells], networks: list[Veins], out: Path
) -> str:
    titles = [f"{row.mesh}\n$D$ = {row.diffusion:g}" for row in table.itertuples()]
    scale = pictures.log_scale(*(cells.c for cells in fields[:4]), decades=3)
    with style.figure(out / "veins", 5.2, 9.6, formats=("png",)) as figure:
        grid = figure.subplots(2, 4)
        for axes, cells, title in zip(grid.flat, fields, titles, strict=True):
            painted = pictures.paint_cells(axes, cells.corners, cells.c, norm=scale)
            axes.set(title=title, xticks=[], yticks=[], xlabel="", ylabel="")
        figure.colorbar(painted, ax=grid, label="conductivity $c$", shrink=0.6, extend="both")
    with style.figure(out / "veins_measured", 5.4, 9.0, formats=("png",)) as figure:
        for axes, network, title in zip(figure.subplots(2, 4).flat, networks, titles, strict=True):
            network.paint(axes)
            axes.set(title=title, xticks=[], yticks=[])
    agreement = _agreement(table)
    page = PAGE.format(
        case=", ".join(
            f"`{name}` = {value:g}" for name, value in (CASE | {"t_end": table["t"].max()}).items()
        ),
        tolerance=TOLERANCE,
        measures=tables.to_markdown(table[SHOWN]),
        agreement=tables.to_markdown(agreement),
    )
    tables.write_csv(table, out / "veins.csv")
    atomic.write_text(out / "veins.md", page)
    return tables.to_text(agreement)
