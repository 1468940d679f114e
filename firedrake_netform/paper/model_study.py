"""`netform model-study`: one source under the scalar, vector and tensor models and Facca's rule."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import firedrake as fd
import pandas as pd

from .. import rules
from ..model.problem import Problem, RuleProblem, VectorNetworkProblem
from ..output import atomic, ownership
from ..output.figures import pictures, style
from ..output.tabular import tables
from ..parallel import on_root
from ..venation.measure import veins
from ..workflow import catalog
from ..workflow.solve import solve
from .vein_study import CASE, DIFFUSION, TOLERANCE

CELLS, BETA, DECADES = 256, 1.4, 4
#: The vector model's eps is added to |m|^2, and so stands for the root of the others'. With their
#: gamma, it has no distinct veins.
VECTOR = {"gamma": 0.5, "eps": 1e-3, "r": 1e-3, "diffusion": 2e-3}
#: Under Facca's rule this source gives a smaller c, so r is smaller too.
FACCA = {"r": 1e-6, "t_end": 50.0, "diffusion": DIFFUSION}
SHOWN = [
    "model", "resolved", "c_max", "total_length", "tips", "junctions", "loops", "smallest_angle",
    "tortuosity", "distance_to_vein", "linear_solves",
]  # fmt: skip
PAGE = """\
# One source under four models

Written by `make models`. Each has the source of `Network`, on {n} x {n} squares at a tolerance of
{tolerance:g}. The parameters differ, so the table compares these four networks, and does not rank
the models. [models.csv](models.csv) has all columns.

![The conductivity under each model](models.png)

{measures}
{parameters}
"""


def cases() -> dict[str, tuple[type[Problem], dict[str, Any]]]:
    network: Any = catalog.built_in()["Network"]

    class Vector(VectorNetworkProblem, network):
        pass

    class Facca(RuleProblem, network):
        beta: float

        def rule(self, x: Any) -> rules.Rule:
            return rules.Facca(self.beta)

    shared = CASE | {"diffusion": DIFFUSION}
    return {
        "Scalar": (network, shared),
        "Vector": (Vector, shared | VECTOR),
        "Tensor": (catalog.built_in()["TensorNetwork"], shared),
        "Facca's rule": (Facca, {"beta": BETA} | FACCA),
    }


def study(out: Path, quick: bool) -> str:
    """Returns the table as text."""
    on_root(fd.COMM_WORLD, lambda: atomic.require_room(out / "models.md"))
    n, tolerance, rows, fields = *((12, 0.03) if quick else (CELLS, TOLERANCE)), [], []
    for name, (kind, parameters) in cases().items():
        result = solve(kind(n=n, **parameters), tolerance=tolerance)
        with warnings.catch_warnings(action="ignore"):  # the column `resolved` says it
            measures = veins(result).summary
        stated = ", ".join(f"`{key}` = {value:g}" for key, value in parameters.items())
        rows.append({"model": name, "parameters": stated} | result.summary | measures)
        fields.append(pictures.gather(result))
    table = pd.DataFrame(rows).drop(columns=["case", "warning", "seconds"], errors="ignore")
    page = PAGE.format(
        n=n,
        tolerance=tolerance,
        measures=tables.to_markdown(table[SHOWN]),
        parameters="\n".join(f"- {row['model']}: {row['parameters']}." for row in rows),
    )

    def write() -> None:
        _draw(table["model"].tolist(), fields, out / "models")
        tables.write_csv(table, out / "models.csv")
        atomic.write_text(out / "models.md", page)

    with ownership.results(out).writing():
        on_root(fd.COMM_WORLD, write)
    return tables.to_text(table[SHOWN])


def _draw(names: list[str], fields: list[pictures.Cells], stem: Path) -> None:
    with style.figure(stem, 6.8, 8.2, formats=("png",)) as figure:
        for axes, name, cells in zip(figure.subplots(2, 2).flat, names, fields, strict=True):
            cells.titles["c"], cells.decades = f"{name}: {cells.titles['c']}", DECADES
            pictures.paint_field(axes, cells, "c")
