"""The files that a study leaves. Rank 0 writes them, and keeps those of an earlier study."""

from __future__ import annotations

import io
import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from mpi4py import MPI

from ..parallel import on_root
from . import atomic, curves, tables
from .terminal import say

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
    """Returns what to tell the user."""
    return on_root(MPI.COMM_WORLD, lambda: save_convergence(table, out))


def save_convergence(table: pd.DataFrame, out: Path) -> str:
    """`write_convergence` on one rank."""

    def write(stem: Path) -> None:
        tables.write_table(table, tables.for_print(table), stem)
        curves.draw_convergence(table, stem)

    return _save(table, out / "convergence", (".csv", ".tex", ".png", ".pdf"), write)


def write_unfinished(table: pd.DataFrame, out: Path) -> Path:
    path = out / "convergence-unfinished.csv"

    def write(stem: Path) -> None:
        tables.write_csv(table, path)

    on_root(MPI.COMM_WORLD, lambda: _save(table, path.with_suffix(""), (".csv",), write))
    return path


def sweep_columns(table: pd.DataFrame, swept: list[str]) -> pd.DataFrame:
    return table[list(dict.fromkeys(["case", *swept, *filter(table.__contains__, SWEEP_COLUMNS)]))]


def write_sweep(table: pd.DataFrame, swept: list[str], out: Path) -> pd.DataFrame:
    """Returns the columns that went into the LaTeX table."""
    printed = sweep_columns(table, swept)

    def write(stem: Path) -> None:
        tables.write_table(table, printed, stem)

    say(on_root(MPI.COMM_WORLD, lambda: _save(table, out / "sweep", (".csv", ".tex"), write)))
    return printed


def _save(
    table: pd.DataFrame, stem: Path, suffixes: tuple[str, ...], write: Callable[[Path], None]
) -> str:
    """Call `write`, unless its files hold these results already. No file is lost."""
    paths = [stem.with_suffix(suffix) for suffix in suffixes]
    present = [path for path in paths if path.exists()]
    if present == paths and _holds(stem.with_suffix(".csv"), table):
        return f"{stem.parent} has these results already, with other timings, so its files stay."
    if present:
        old = next(
            name
            for name in (f"{stem.name}-old-{number}" for number in itertools.count(1))
            if not any(stem.parent.glob(f"{name}.*"))
        )
        for path in present:
            with atomic.writing(path):
                path.rename(path.with_stem(old))
        kept = ", ".join(path.with_stem(old).name for path in present)
        say(f"The files that {stem.parent} held are kept as {kept}.")
    write(stem)
    return f"Written to {stem.parent}: {', '.join(path.name for path in paths)}"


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
