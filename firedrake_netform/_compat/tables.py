"""Functions of releases 0.1 and 0.2 that write a convergence table."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from ..output.tabular.columns import PRINTED
from ..output.tabular.export import save, to_latex


def write_convergence(table: pd.DataFrame, out: Path) -> str:
    """Returns what to tell the user."""
    from mpi4py import MPI

    from ..parallel import on_root

    return on_root(MPI.COMM_WORLD, lambda: save(table, out / "convergence", to_latex(table)))


def write_unfinished(table: pd.DataFrame, out: Path) -> Path:
    from ..output.tabular.study_files import Unfinished

    unfinished = Unfinished(out / "convergence")
    unfinished.write(table)
    return unfinished.path


def for_print(convergence: pd.DataFrame) -> pd.DataFrame:
    """The columns of a convergence table that fit on a page, each rate beside its error."""
    wanted = ["case", "degree", *PRINTED["convergence"]]
    return convergence[[column for column in wanted if column in convergence]]


def plot(result: Any, what: Any, ax: Any) -> Any:
    return result.plot(what, ax)
