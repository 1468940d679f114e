"""The files that a study leaves. Rank 0 writes them."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
from mpi4py import MPI

from . import files, plots, tables
from .parallel import on_root

SWEEP_COLUMNS = (
    "converged", "cells", "energy", "p_energy", "u_max", "c_max", "error_lp", "error_quasi",
    "steps", "linear_solves",
)  # fmt: skip


def prepare(out: Path) -> None:
    """Find out before the solves that their results can be written."""
    on_root(MPI.COMM_WORLD, lambda: files.require_room(out / "table"))


def write_table(table: pd.DataFrame, printed: pd.DataFrame, stem: Path) -> None:
    """All of `table` as CSV, and `printed` as LaTeX."""

    def write() -> None:
        tables.write_csv(table, stem.with_suffix(".csv"))
        files.write_text(stem.with_suffix(".tex"), tables.to_latex(printed))

    on_root(MPI.COMM_WORLD, write)


def write_convergence(table: pd.DataFrame, out: Path) -> None:
    write_table(table, tables.for_print(table), out / "convergence")
    on_root(MPI.COMM_WORLD, lambda: plots.draw_convergence(table, out / "convergence"))


def write_sweep(table: pd.DataFrame, swept: list[str], out: Path) -> pd.DataFrame:
    """Returns the columns that went into the LaTeX table."""
    printed = table[["case", *swept, *(name for name in SWEEP_COLUMNS if name in table)]]
    write_table(table, printed, out / "sweep")
    return printed
