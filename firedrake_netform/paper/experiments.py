"""The paper's runs. Each has a folder, in which it resumes, and is not run again once done."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import firedrake as fd
import pandas as pd

from ..errors import InputError
from ..output import atomic
from ..output.tabular import tables
from ..output.terminal import say
from ..parallel import on_root
from ..study.convergence import convergence
from ..workflow import catalog, solve
from ..workflow.folder import CHECKPOINT
from . import graph_limit

NETWORK_SNAPSHOTS = (10, 20, 50, 100, 200)
BRANCHING_SNAPSHOTS = (16, 22, 30, 60, 200)
BRANCHING_FRAMES = (10, *range(16, 30), *range(30, 60, 3), *range(60, 201, 10))
CHECKED_TOLERANCES = (1e-4, 1e-5)
EXPONENTS = (5, 10, 20, 50)
RELAXATION_CASES = ("TC2", "TC4")


@dataclass(frozen=True)
class Plan:
    """The runs by name, and where they live. Fields and checkpoints stay in `folder`."""

    folder: Path
    quick: bool = False

    @property
    def levels(self) -> int:
        return 3 if self.quick else 5

    def runs(self, experiment: str) -> dict[str, tuple[Any, dict[str, Any]]]:
        """The problem and the arguments of `solve` for each of an experiment's runs."""
        cases, quick = catalog.built_in(), self.quick
        euler: dict[str, Any] = {"method": "euler"} | ({"tolerance": 3e-3} if quick else {})
        as_published = euler | {"options": "paper"}
        if experiment == "network":
            problem = cases["Network"](n=16 if quick else 512)
            return {"network": (problem, {"times": NETWORK_SNAPSHOTS, **euler})}
        if experiment == "branching":
            problem = cases["BranchingNetwork"](n=24 if quick else 256)
            frames = (*BRANCHING_SNAPSHOTS, 100) if quick else BRANCHING_FRAMES
            return {"branching": (problem, {"times": frames, **euler})}
        if experiment == "accuracy":
            problem = cases["Network"](n=8 if quick else 256)
            return {
                f"accuracy-{index}": (
                    problem,
                    euler | {"tolerance": tolerance * (30 if quick else 1)},
                )
                for index, tolerance in enumerate(CHECKED_TOLERANCES)
            }
        if experiment == "relaxation":
            return {
                f"{name}-{level}": (
                    cases[name](n=4 if quick else 16),
                    as_published | {"level": level},
                )
                for name in RELAXATION_CASES
                for level in range(self.levels)
            }
        tc6 = cases["TC6"](n=8 if quick else 58)
        return {f"TC6-{p}": (tc6.replace(p=p), as_published) for p in EXPONENTS}

    def claim_folder(self) -> None:
        """Mark the folder as holding quick or full runs, and refuse one with the other kind."""
        marker, size = self.folder / "size", "quick" if self.quick else "full"
        atomic.require_room(marker)
        if not marker.exists():
            marker.write_text(size)
        if marker.read_text() not in ("", size):
            raise InputError(f"{self.folder} holds {marker.read_text()} runs. Choose other --runs.")

    def is_done(self, name: str) -> bool:
        summary = self.folder / name / "summary.json"
        return summary.exists() and json.loads(summary.read_text())["converged"]

    def path(self, name: str) -> Path:
        """A finished run's folder, or a finished table."""
        if not (self.is_done(name) or (self.folder / name).is_file()):
            raise InputError(f"{self.folder / name} is not finished. Run `netform paper` first.")
        return self.folder / name

    def summary(self, name: str) -> dict[str, Any]:
        return json.loads((self.path(name) / "summary.json").read_text())

    def history(self, name: str) -> pd.DataFrame:
        return tables.read_csv(self.path(name) / "history.csv")

    def table(self, name: str) -> pd.DataFrame:
        return tables.read_csv(self.path(f"{name}.csv"))


def finish(plan: Plan, name: str, start: Callable[..., Any]) -> None:
    """Resume a run, or call `start(out=...)`, unless it is done."""
    path = plan.folder / name
    if on_root(fd.COMM_WORLD, lambda: plan.is_done(name)):
        return
    say(f"Solving in {path}")
    if on_root(fd.COMM_WORLD, (path / CHECKPOINT).exists):
        solve.resume(path)
    else:
        start(out=path)


def run_flows(plan: Plan, experiment: str) -> None:
    for name, (problem, arguments) in plan.runs(experiment).items():
        finish(plan, name, partial(solve.solve, problem, **arguments))


def run_table(plan: Plan, name: str, study: Callable[[], pd.DataFrame]) -> None:
    path = plan.folder / f"{name}.csv"
    if not on_root(fd.COMM_WORLD, path.exists):
        say(f"Solving for {path}")
        on_root(fd.COMM_WORLD, lambda: atomic.require_room(path))
        table = study()
        on_root(fd.COMM_WORLD, lambda: tables.write_csv(table, path))


def run_errors(plan: Plan, experiment: str) -> None:
    cases = [catalog.built_in()[f"TC{i}"](n=4 if plan.quick else 16) for i in range(1, 6)]
    run_table(plan, "convergence", lambda: convergence(cases, plan.levels))


def run_graph_limit(plan: Plan, experiment: str) -> None:
    sizes = (4, 8, 16) if plan.quick else (4, 8, 16, 32, 64, 128)
    run_table(plan, "graph_limit", lambda: graph_limit.study(sizes))


RUNNERS: dict[str, Callable[[Plan, str], None]] = {
    "network": run_flows,
    "branching": run_flows,
    "accuracy": run_flows,
    "errors": run_errors,
    "relaxation": run_flows,
    "tc6": run_flows,
    "graph-limit": run_graph_limit,
}
