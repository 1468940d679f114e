"""The files that a study leaves. Rank 0 writes them."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
import pandas as pd
from mpi4py import MPI

from ..parallel import on_root
from . import atomic, curves, tables

#: By how much two processors may differ: as a share of a number, and in a gap, which is noise.
ROUNDING, GAP_ROUNDING = 1e-8, 1e-14
SWEEP_COLUMNS = (
    "converged", "cells", "energy", "p_energy", "u_max", "c_max", "error_lp", "error_quasi",
    "steps", "linear_solves",
)  # fmt: skip


def prepare(out: Path) -> None:
    """Find out before the solves that their results can be written."""
    on_root(MPI.COMM_WORLD, lambda: atomic.require_room(out / "table"))


def write_convergence(table: pd.DataFrame, out: Path) -> str:
    """Returns what to tell the user. Files that already hold these results stay as they are."""
    return on_root(MPI.COMM_WORLD, lambda: save_convergence(table, out))


def save_convergence(table: pd.DataFrame, out: Path) -> str:
    """`write_convergence` on one rank."""
    stem = out / "convergence"
    whole = all(stem.with_suffix(suffix).exists() for suffix in (".csv", ".tex", ".png", ".pdf"))
    if whole and _holds(stem.with_suffix(".csv"), table):
        return f"{out} has these results already, with other timings, so its files stay."
    tables.write_table(table, tables.for_print(table), stem)
    curves.draw_convergence(table, stem)
    return f"Written to {out}: convergence.csv, .tex, .png and .pdf"


def _holds(path: Path, table: pd.DataFrame) -> bool:
    """Whether a CSV file is this table, but for timings and rounding error."""
    try:
        old, new = (pd.read_csv(text) for text in (path, io.StringIO(tables.to_csv(table))))
    except (OSError, ValueError):
        return False
    if old.shape != new.shape or not old.dtypes.equals(new.dtypes):
        return False
    measured = new.select_dtypes("float").columns
    return old.drop(columns=measured).equals(new.drop(columns=measured)) and all(
        np.allclose(old[name], new[name], ROUNDING, GAP_ROUNDING * (name == "gap"), equal_nan=True)
        for name in measured.drop("seconds", errors="ignore")
    )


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
