"""The flow on a small graph, beside a first-order step with SciPy's sparse solver."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

from firedrake_netform.graph.solving import GraphParameters, GraphRun
from firedrake_netform.solvers.transient.flow import TOLERANCE, Flow
from firedrake_netform.solvers.transient.schemes import FrozenFlux

from .timing import Row, median

REFERENCE_TOLERANCE = 1e-8


def planar(count: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A Delaunay triangulation of random points, with one source and a sink at every other node."""
    points = np.random.default_rng(0).random((count, 2))
    sides = np.sort(Delaunay(points).simplices[:, [[0, 1], [1, 2], [0, 2]]]).reshape(-1, 2)
    nodes = pd.DataFrame(points, columns=["x", "y"]).reset_index(names="id")
    nodes["source"] = (nodes["id"] == 0) - 1 / count
    return nodes, pd.DataFrame(np.unique(sides, axis=0), columns=["from", "to"])


def regular(count: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The same sources on a random graph with six edges at each node."""
    edges = nx.to_pandas_edgelist(nx.random_regular_graph(6, count, seed=0), "from", "to")
    return planar(count)[0][["id", "source"]], edges


def _run(tables: tuple, model: GraphParameters, first_order: bool, tolerance: float) -> Row:
    start = time.perf_counter()
    run = GraphRun(tables[0], tables[1], model, tolerance=tolerance)
    if first_order:
        run.medium.banded.is_narrow = False
        run.solver = Flow(run.medium, FrozenFlux(run.medium), run.solver.c, model.t_end, tolerance)
    summary = run.finish(progress=False).summary
    row = {"seconds": time.perf_counter() - start, "outcome": "ok", "c": run.solver.c}
    row |= {"case": f"a planar graph, gamma = {model.gamma:g}", "cells": summary["edges"]}
    row |= {"method": "first order" if first_order else "flow", "tolerance": tolerance}
    return row | {key: summary[key] for key in ("t", "steps", "linear_solves", "energy")}


def graph_flow(quick: bool) -> Iterator[Row]:
    """To t = 10, at the default tolerance. The error is that of c."""
    tables = planar(12 if quick else 120)
    for gamma in (0.5, 0.75, 1.5):
        model = GraphParameters(gamma=gamma, t_end=1 if quick else 10)
        reference = _run(tables, model, False, REFERENCE_TOLERANCE)["c"]
        for first_order in (True, False):
            row = median(partial(_run, tables, model, first_order, TOLERANCE))
            error = np.linalg.norm(row.pop("c") - reference) / np.linalg.norm(reference)
            yield row | {"error_final": error}
