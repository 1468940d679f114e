"""The report: README.md in the results folder, written from the data."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from ..output import atomic
from ..output.tabular import tables
from .claims import JUDGES
from .experiments import Plan

INTRODUCTION = """\
# The paper, reproduced

Written by `make paper`{quick}. It repeats the experiments of Haskovec, Markowich and Zampini,
[arXiv:2510.15379](https://arxiv.org/abs/2510.15379). Each figure also exists as a PDF.

The flows solve the paper's equations by its scheme, with three additions: each step starts from
an extrapolation, Newton's method keeps c positive, and a step is never so long that the block A
changes sign. The p-Laplace flows use the paper's linear solver. The errors come from the steady
solver, which solves the same discrete problem.

## Claims

{held} of {count} hold. The paper gives most of them in words, so the tests are ours.

{claims}
Not judged: the comparisons with tables and pictures in other papers (Barrett and Liu's rates,
and Balci, Diening and Storn's meshes), whose data this project does not hold.
"""
SECTIONS = {
    "network": (
        "Network formation with the paper's parameters",
        "{cells:,} cells. With eps = 1e-3 the cost is convex for c below 0.06, and c lies below "
        "that nearly everywhere, so little drives veins to form.",
        ["network_history", "network_snapshots"],
    ),
    "branching": (
        "Network formation with eps = 1e-5",
        "{cells:,} cells. The cost is now concave down to c = 0.006. Where the veins run, and "
        "whether they branch, depends on the mesh and the steps. There is "
        "[an animation](branching.gif).",
        ["branching_history", "branching_snapshots"],
    ),
    "accuracy": (
        "Does the time step matter?",
        "`Network` on {cells:,} cells, at the default tolerance and at a tenth of it. The energy "
        "is almost flat while the vein's instability grows, so the right panel magnifies it. "
        "The final energies differ by {difference:.2%}. The vein takes 1e-4 of the energy "
        "{onsets}, in that order. Backward Euler overstates an instability's growth over long "
        "steps, so trust the time of the vein's onset less than the energy.",
        ["network_accuracy"],
    ),
    "errors": (
        "Errors and rates",
        "The table is in [convergence.csv](convergence.csv) and "
        "[convergence.tex](convergence.tex). The legends give the rate "
        "between the last two levels.",
        ["convergence"],
    ),
    "relaxation": (
        "The flow to the steady state: TC2 (above) and TC4 (below)",
        "The mismatch is the squared gradient of u less c^(gamma - 1). The p-energy uses each "
        "cell's mean squared gradient, which is what the scheme minimises; the paper evaluates it "
        "at quadrature points. The Newton counts are drawn slightly apart.",
        ["tc2_flow", "tc4_flow"],
    ),
    "tc6": (
        "TC6",
        "The flow for four p, and the final state at p = 50.",
        ["tc6_flow", "tc6_fields"],
    ),
    "graph-limit": (
        "The limit of the graph model",
        "Equilateral triangles on a rhombus, with gamma = 2 and nu = 1. The figure has r = 1e-6, "
        "and [graph_limit.csv](graph_limit.csv) has r = 0.01 too. "
        "[The manual](../docs/graphs.md#the-limit) explains the grey line.",
        ["graph_limit"],
    ),
}


def _facts(plan: Plan, name: str) -> dict:
    """The numbers that a section's text quotes."""
    if name not in ("network", "branching", "accuracy"):
        return {}
    runs = list(plan.runs(name))
    facts = {"cells": plan.summary(runs[0])["cells"]}
    if name == "accuracy":
        default, tight = (plan.summary(run)["energy"] for run in runs)
        onsets = " and ".join(_onset(plan.history(run)) for run in runs)
        facts |= {"difference": abs(default / tight - 1), "onsets": onsets}
    return facts


def _onset(history: pd.DataFrame) -> str:
    """When the energy leaves the plateau that it has reached by t = 30."""
    late = history[history["t"] >= 30]
    times = late["t"][late["energy"] < (1 - 1e-4) * late["energy"].iloc[0]]
    return f"at t = {times.iloc[0]:.0f}" if len(times) else "never"


def write(plan: Plan, out: Path) -> pd.DataFrame:
    claims = pd.DataFrame(
        {"Claim": c.claim, "Test": c.test, "Measured": c.measured, "Verdict": c.verdict}
        for name, judge in JUDGES.items()
        for c in judge(plan, name)
    )
    page = [
        INTRODUCTION.format(
            quick=" in its quick form, whose meshes are too coarse to judge by" * plan.quick,
            held=(claims["Verdict"] == "holds").sum(),
            count=len(claims),
            claims=tables.to_markdown(claims),
        )
    ]
    for name, (title, text, pictures) in SECTIONS.items():
        page += [f"## {title}\n", text.format(**_facts(plan, name)) + "\n"]
        page += [f"![{picture.replace('_', ' ')}]({picture}.png)\n" for picture in pictures]
    atomic.write_text(out / "README.md", "\n".join(page))
    tables.write_csv(claims.replace(r"\*\*", "", regex=True), out / "claims.csv")
    return claims
