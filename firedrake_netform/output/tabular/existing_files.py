"""The files of an earlier study, and whether they hold the same results."""

from __future__ import annotations

import io
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from .. import ownership
from ..terminal import say
from . import tables
from .columns import ERRORS, OURS, kind_of

#: Tolerances for rounding between processors: relative, and absolute for the duality gap.
ROUNDING, GAP_ROUNDING = 1e-8, 1e-14
#: Rounding may move the end of a Krylov iteration, and so the count by one plus this share of it.
KRYLOV_SHARE = 0.1
#: That moves a small error by up to the first share of it, and the second of its case's largest.
OF_AN_ERROR, OF_THE_LARGEST = 1e-4, 3e-7
TIMINGS = ("seconds", "start_seconds")


def same_results(path: Path, table: pd.DataFrame) -> bool:
    """Whether a CSV file is this table, but for timings and the effects of rounding."""
    try:
        old, new = (pd.read_csv(text) for text in (path, io.StringIO(tables.to_csv(table))))
    except (OSError, ValueError):
        return False
    if old.shape != new.shape or not old.dtypes.equals(new.dtypes):
        return False
    inexact = _inexact(new)
    exact = [name for name in new if name not in (*inexact, *TIMINGS)]
    return (
        list(old) == list(new)
        and old[exact].equals(new[exact])
        and all(
            np.allclose(old[name], new[name], ROUNDING, _slack(new, name), equal_nan=True)
            for name in inexact
        )
    )


def _inexact(table: pd.DataFrame) -> list[str]:
    counts = table.filter(["krylov_iterations"]).select_dtypes("integer")
    return [name for name in (*table.select_dtypes("float"), *counts) if name not in TIMINGS]


def _slack(table: pd.DataFrame, name: str) -> np.ndarray | float:
    sizes = table[name].abs().replace(np.inf, 0).fillna(0)
    if name == "krylov_iterations":
        return 1 + KRYLOV_SHARE * sizes.to_numpy()
    if name in ERRORS:
        largest = sizes.groupby(table.get("case", 0 * sizes), dropna=False).transform("max")
        return np.minimum(OF_AN_ERROR * sizes, OF_THE_LARGEST * largest).to_numpy()
    return {"gap": GAP_ROUNDING, **dict.fromkeys(tables.RATES, 3 * OF_AN_ERROR)}.get(name, 0.0)


def as_stored(path: Path, table: pd.DataFrame) -> pd.DataFrame:
    """The table with the rounding of a CSV file that has the `same_results`."""
    stored = tables.read_csv(path).set_axis(table.columns, axis=1)
    return table.assign(**{name: stored[name].to_numpy() for name in _inexact(stored)})


def plots_of(csv: Path) -> list[Path]:
    """The PNG and PDF plots that `export` drew beside this CSV file, if both exist."""
    plots = [csv.with_suffix(suffix) for suffix in (".png", ".pdf")]
    try:
        was_drawn = kind_of(pd.read_csv(csv, nrows=0)) in ("convergence", "history", "refinements")
    except (OSError, ValueError):
        return []
    return plots if was_drawn and all(map(Path.is_file, plots)) else []


def keep_lost_columns(csv: Path, history: pd.DataFrame) -> None:
    """Set a history aside if it has columns of the user's that the new one lacks."""
    with suppress(OSError, ValueError):
        new = pd.read_csv(io.StringIO(tables.to_csv(history.head(0))))  # with headings as stored
        if set(pd.read_csv(csv, nrows=0)) - {*OURS, *new}:
            say(ownership.notice(ownership.set_aside([csv])))
