"""The files that a study leaves. Rank 0 writes them."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
from mpi4py import MPI

from ..parallel import on_root
from . import atomic, curves, tables

SWEEP_COLUMNS = (
    "converged", "cells", "energy", "p_energy", "u_max", "c_max", "error_lp", "error_quasi",
    "steps", "linear_solves",
)  # fmt: skip


def prepare(out: Path) -> None:
    """Find out before the solves that their results can be written."""
    on_root(MPI.COMM_WORLD, lambda: atomic.require_room(out / "table"))


def write_convergence(table: pd.DataFrame, out: Path) -> None:
    stem = out / "convergence"
    on_root(MPI.COMM_WORLD, lambda: tables.write_table(table, tables.for_print(table), stem))
    on_root(MPI.COMM_WORLD, lambda: curves.draw_convergence(table, stem))


def write_unfinished(table: pd.DataFrame, out: Path) -> Path:
    path = out / "convergence-unfinished.csv"
    on_root(MPI.COMM_WORLD, lambda: tables.write_csv(table, path))
    return path


def write_sweep(table: pd.DataFrame, swept: list[str], out: Path) -> pd.DataFrame:
    """Returns the columns that went into the LaTeX table."""
    printed = table[
        list(dict.fromkeys(["case", *swept, *filter(table.__contains__, SWEEP_COLUMNS)]))
    ]
    on_root(MPI.COMM_WORLD, lambda: tables.write_table(table, printed, out / "sweep"))
    return printed
