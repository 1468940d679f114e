"""What is derived from a study's table: rates, limits, and means over seeds."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ..errors import InputError, unknown
from ..output.tabular import columns
from ..output.tabular.columns import rate_of

#: Differences below this fraction of a value are the solver's error, and have no rate.
NOISE = 1e-11
#: A rate from three levels is sought between these.
RATES = (0.05, 30.0)


def rates(table: pd.DataFrame) -> pd.DataFrame:
    """The table, with a `rate_*` beside each column `error_*`: its order in the mesh size.

    It needs a column `h` or `n`. Rows that differ in `case`, `degree`, `method` or another label
    are kept apart, so a method of your own can be joined to the table of `convergence`.
    """
    table = columns.plain(pd.DataFrame(table) if isinstance(table, list) else table)
    if not {"h", "n"} & {*table}:
        raise InputError("rates needs the size of each row's mesh, as a column `h` or `n`.")
    if not (errors := _errors(table)):
        raise InputError(f"rates needs a column such as `error_lp`, and there are {list(table)}.")
    table = _completed(table)
    runs = columns.runs(table, -columns.mesh_size(table).round(14))
    found = pd.concat(with_rates(run) for _, run in runs).sort_index()
    rated = {name: rate_of(name) for name in errors}
    order = (
        each
        for name in table
        for each in (name, *[rated.get(name)] * (name in rated and rated[name] not in table))
    )
    return columns.with_norms_noted(found[list(order)])


def _completed(table: pd.DataFrame) -> pd.DataFrame:
    """The user's rows may lack the case and one of h and n, which ours have."""
    sizes, filled = columns.mesh_size(table), table.copy()
    if sizes.isna().any():
        raise InputError("rates needs `h` or `n` in every row.")
    if "h" in table:
        filled["h"] = sizes
    if "n" in table and table["n"].isna().any():
        filled["n"] = table["n"].fillna((1 / sizes).round()).astype(int)
    if "case" in table and "method" in table and table["case"].nunique() == 1:
        filled["case"] = table["case"].ffill().bfill()
    return filled


def _errors(table: pd.DataFrame) -> list[str]:
    numeric = table.select_dtypes("number")
    return [name for name in numeric if name.startswith("error_") or name in columns.ERRORS]


def with_rates(run: pd.DataFrame) -> pd.DataFrame:
    """For the levels of one study, from coarse to fine."""
    run, steps = run.copy(), np.log(columns.mesh_size(run).astype(float)).diff()
    for name in sorted(_errors(run)):  # so the rate of an error replaces that of a difference
        if run[name].notna().any() or rate_of(name) not in run:
            with np.errstate(all="ignore"):
                rate = np.log(run[name].abs()).diff() / steps
            run[rate_of(name)] = rate.where(np.isfinite(rate))
    return run


def with_limits(run: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Richardson's extrapolation of each column, from each level and the two before it."""
    sizes = run["h"].to_numpy()
    for name in (name for name in names if name in run.select_dtypes("number")):
        if not name.startswith("error_"):
            values = run[name].to_numpy(float)
            found = [
                _extrapolated(sizes[: n + 1][-3:], values[: n + 1][-3:]) for n in range(len(run))
            ]
            rate, run[f"limit_{name}"] = np.transpose(found)
            if f"error_{name}" not in run:  # which has the true rate
                run[rate_of(name)] = rate
    return run


def _extrapolated(h: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The rate and limit for which limit + C h^rate meets three values, or NaN if none do."""
    if len(h) < 3 or not h[0] > h[1] > h[2]:
        return math.nan, math.nan
    (first, second), ratios = np.diff(values), h / h[2]
    if max(abs(first), abs(second)) <= NOISE * abs(values[2]):
        return math.nan, values[2]

    def misfit(rate: float) -> float:
        earlier, later = np.diff(ratios**rate)
        return earlier / later * second - first

    if not misfit(RATES[0]) * misfit(RATES[1]) < 0:
        return math.nan, math.nan
    rate = brentq(misfit, *RATES)
    return rate, values[2] + second / (ratios[1] ** rate - 1)


def swept_in(table: pd.DataFrame) -> list[str]:
    """The columns of a sweep's values, and of the labels by which several sweeps were joined."""
    texts = table.map(str)
    counts = texts.nunique()

    def copies(names: list[str]) -> int:
        """The most rows that these columns do not tell apart."""
        return texts.value_counts(names).max() if names else len(table)

    names = [name for name in table.attrs.get("swept", []) if name in table]
    if not names:  # in a table from a file they come first
        for name in itertools.takewhile(lambda name: name not in ("level", "converged"), table):
            is_label = 2 * counts[name] <= len(table) or not names
            if (
                is_label
                and (copies(names) > 1 or not names)
                and (name != "case" or counts[name] > 1)
            ):
                names.append(name)
    for name in reversed(table.columns.drop("converged", errors="ignore")):
        if counts[name] <= copies(names) > copies([*dict.fromkeys([*names, name])]):
            names.append(name)
    if copies(names) > 1:
        raise InputError(
            "Some rows have the same swept values. Add a column that tells them apart."
        )
    return names


def average(table: pd.DataFrame, over: str = "seed", what: Any = None) -> pd.DataFrame:
    """A sweep's means over one of its values, each with the sample's deviation as `*_std`.

    `runs` counts the rows of a mean. Those that did not converge are left out, with a warning.

    Args:
        what: a column or a list. The default is those of `measure`, or else all that are no counts.
    """
    table = columns.plain(table)
    if over not in table:
        raise unknown("column", over, swept_in(table))
    keys = [name for name in swept_in(table) if name != over]
    what = _measures(table, [*keys, over]) if what is None else what
    names = [what] if isinstance(what, str) else list(what)
    numeric = table.select_dtypes(["number", "bool"])
    for name in (name for name in names if name not in numeric):
        raise unknown("column of numbers", name, numeric.columns)
    is_good = converged_rows(table)
    if gaps := [name for name in names if table[name][is_good].isna().any()]:
        message = f"Some rows have no {', '.join(gaps)}, so these means are of fewer runs."
        warnings.warn(message, stacklevel=2)
    groups = [table[key].map(str) for key in keys] or [np.zeros(len(table))]
    values = table[names].astype(float).where(is_good, axis=0).groupby(groups, sort=False)
    found = table[keys].groupby(groups, sort=False).head(1).reset_index(drop=True)
    found["runs"] = is_good.groupby(groups, sort=False).sum().to_numpy()
    for name in names:
        found[name] = values[name].mean().to_numpy()
        found[f"{name}_std"] = values[name].std().to_numpy()
    found.attrs = {"swept": keys}
    return found


def converged_rows(table: pd.DataFrame) -> pd.Series:
    is_good = (
        table["converged"].astype(bool) if "converged" in table else pd.Series(True, table.index)
    )
    if not is_good.all():
        warnings.warn(f"{(~is_good).sum()} rows did not converge, and are left out.", stacklevel=3)
    return is_good


def _measures(table: pd.DataFrame, keys: list[str]) -> list[str]:
    numeric = [
        name for name in table.select_dtypes(["number", "bool"]) if name not in [*keys, "converged"]
    ]
    leading = itertools.takewhile(lambda name: name not in ("level", "converged"), table)
    own = [name for name in leading if name in numeric] if "converged" in table else []
    return own or [name for name in numeric if name not in (*columns.COUNTS, "seconds", "t")]
