"""Solve seeded random problems and graphs, check each node of each, and write the tables."""

from __future__ import annotations

import itertools
import math
import warnings
from pathlib import Path
from typing import Any

import click

from firedrake_netform.cli.console import reporting
from firedrake_netform.errors import ConvergenceError
from firedrake_netform.output.terminal import say

EXPONENTS = (1, 2, 10, 100, 1000, 10_000)
STRETCHES = (0, 30, 1000, 100_000)
PAGE = """\
# Random problems

Written by `make stress`. [The method](../docs/performance.md#random-problems) is in the manual,
and each problem has a row in [stress.csv](stress.csv), [stress_graphs.csv](stress_graphs.csv) or
[stress_laws.csv](stress_laws.csv).

## On meshes

{}
## On stretched cells

These are the same problems again.

{}
## On graphs

{}
## Under other laws

{}
These are the same problems again.

{}"""


def trial(seed: int) -> dict[str, Any]:
    import firedrake_netform as nf

    from .random_problems import Random, suboptimal_nodes

    problem = Random.draw(seed)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "u may be wrong where")
            result = nf.solve(problem, progress=False)
    except ConvergenceError as error:
        result = error.result
    wrong, summary = suboptimal_nodes(problem, result), result.summary
    counts = {key: summary[key] for key in ("cells", "linear_solves")}
    return (
        problem.parameters | counts | {"misplaced_nodes": wrong, "outcome": outcome(summary, wrong)}
    )


def graph_trial(seed: int, most_nodes: int = 5000) -> dict[str, Any]:
    import firedrake_netform as nf

    from . import random_graphs

    graph = random_graphs.draw(seed, most_nodes)
    try:
        parameters: dict[str, Any] = graph.parameters
        result = nf.solve_graph(graph.nodes, graph.edges, progress=False, **parameters)
    except ConvergenceError as error:
        result = error.result
    faults, summary = random_graphs.faults(graph, result.nodes, result.edges), result.summary
    row = graph.description | graph.parameters | {"linear_solves": summary["linear_solves"]}
    return row | {"faults": ", ".join(faults), "outcome": outcome(summary, len(faults))}


def law_trial(seed: int, jobs: dict | None = None) -> dict[str, Any]:
    """The seeds take turns at the jobs: by default laws on meshes, obstacles, pipes and time."""
    from .random_laws import JOBS

    jobs = jobs or JOBS
    job = list(jobs)[seed % len(jobs)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "In a pipe, mu is the flow")
        described, summary, faults = jobs[job](seed, job)
    row = {"seed": seed, "job": job} | described | {"linear_solves": summary["linear_solves"]}
    return row | {"faults": ", ".join(faults), "outcome": outcome(summary, len(faults))}


def term_trial(seed: int) -> dict[str, Any]:
    from .random_terms import JOBS

    return law_trial(seed, JOBS)


def bound_trial(seed: int) -> dict[str, Any]:
    from .random_terms import bounded

    return law_trial(seed, {"bound": bounded})


def outcome(summary: dict[str, Any], faults: int) -> str:
    return "gave up" if not summary["converged"] else "wrong" if faults else "right"


def tally(rows: Any) -> dict[str, Any]:
    outcomes = {name: (rows["outcome"] == name).sum() for name in ("right", "wrong", "gave up")}
    solves = rows["linear_solves"]
    counts = {"median solves": solves.median(), "most solves": solves.max()}
    return {"problems": len(rows)} | outcomes | counts


def tallies(table: Any, column: str, edges: tuple[int, ...] = ()) -> Any:
    """A row for each value in `column`, or for each range between `edges`, and one for all."""
    import pandas as pd

    labels = [f"{max(low, 1)} to {high}" for low, high in itertools.pairwise(edges)]
    keys = pd.cut(table[column], edges, labels=labels) if edges else table[column]
    groups = [*table.groupby(keys, observed=True), ("all", table)]
    return pd.DataFrame({column: key} | tally(group) for key, group in groups)


@click.command()
@click.option("--first", default=0, show_default=True, help="The first seed.")
@click.option("--count", default=500, show_default=True, help="How many problems of each kind.")
@click.option("--out", type=click.Path(path_type=Path), default="results", show_default=True)
@reporting()
def main(first: int, count: int, out: Path) -> None:
    """Exits with 1 if a wrong answer was called converged."""
    import pandas as pd
    from tqdm import trange

    from firedrake_netform.output import atomic, ownership
    from firedrake_netform.output.tabular import tables

    atomic.require_room(out / "stress.csv")
    meshes, graphs, laws = (
        pd.DataFrame(map(each, trange(first, first + count, disable=None)))
        for each in (trial, graph_trial, law_trial)
    )
    terms, bounds = (
        pd.DataFrame(map(each, trange(first, first + math.ceil(share * count), disable=None)))
        for each, share in ((term_trial, 0.6), (bound_trial, 0.2))
    )
    laws = pd.concat([laws, terms, bounds], ignore_index=True)
    shown = (
        tallies(meshes, "p", EXPONENTS),
        tallies(meshes, "stretch", STRETCHES)[:-1],
        tallies(graphs, "drive"),
        tallies(laws, "job"),
        tallies(laws, "law")[:-1],
    )
    with ownership.results(out).writing():
        tables.write_csv(meshes, out / "stress.csv")
        tables.write_csv(graphs, out / "stress_graphs.csv")
        tables.write_csv(laws, out / "stress_laws.csv")
        atomic.write_text(out / "stress.md", PAGE.format(*map(tables.to_markdown, shown)))
    say("\n\n".join(map(tables.to_text, shown)) + f"\nWritten to {out}")
    if "wrong" in {*meshes["outcome"], *graphs["outcome"], *laws["outcome"]}:
        raise ConvergenceError("A wrong answer was called converged.")


if __name__ == "__main__":
    main()
