"""Recognise a table as a convergence study, a sweep or a history, and pick the columns to print.

The column names decide, since no metadata survives a join or a CSV file.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ...errors import InputError

NORM_NAMES = ("lp", "w1p", "quasi")
#: This column names the three norms, where the law is not a power law.
NORMS = "norms"
OF_THE_PAPER, NATURAL, HILBERT = "Lp W1p quasi", "L2 H1 natural", "L2 H1 H1"
ERRORS = tuple(f"{kind}_{name}" for name in NORM_NAMES for kind in ("error", "diff"))
MEASURES = tuple(f"{kind}_{name}" for name in NORM_NAMES for kind in ("error", "diff", "rate"))
COUNTS = (
    "degree", "level", "cells", "step", "steps", "failed_steps", "linear_solves",
    "newton_iterations", "krylov_iterations", "start_solves", "undetermined_nodes",
)  # fmt: skip
SWEEP_COLUMNS = (
    "converged", "cells", "energy", "p_energy", "u_max", "c_max", "error_lp", "error_quasi",
    "steps", "linear_solves",
)  # fmt: skip
#: For each kind of table, the columns that are printed, in their order.
PRINTED = {
    "convergence": ("n", "dt", *MEASURES, "linear_solves", "krylov_iterations"),
    "sweep": SWEEP_COLUMNS,
    "history": ("step", "t", "dt", "eigenvalue", "energy", "gap", "change", "newton_iterations"),
}
#: What a solve reports. Any other column is the user's.
OURS = frozenset({
    *COUNTS, *MEASURES, *SWEEP_COLUMNS, *PRINTED["history"], "case", "h", "method", "preset",
    "seconds", "start_seconds", "u_min", "c_min", "mismatch", "dc_dt", "regularisation",
    "energy_lower", "energy_upper",
    "estimate", "load_weights", "thin_share", "checkerboard_share", "resolved", "warning", NORMS,
})  # fmt: skip
#: If a table lacks two or more of these columns, the user has picked its columns, so all print.
BOOKKEEPING = {
    "history": ("energy", "newton_iterations", "krylov_iterations", "failed_steps", "seconds"),
    "study": ("energy", "steps", "linear_solves", "krylov_iterations", "failed_steps", "seconds"),
}


def split(column: str) -> tuple[str, str]:
    """Split a column's name into a known name and the suffix from a join: ("error_lp", "_x")."""
    bases = (name for name in (*OURS, "n") if f"{column}_".startswith(f"{name}_"))
    base = max(bases, key=len, default=column)
    return base, column[len(base) :]


def variants(table: pd.DataFrame, bases: Iterable[str]) -> list[str]:
    return [column for base in bases for column in table if split(column)[0] == base]


def norms_of(table: pd.DataFrame, suffix: str = "") -> pd.Series:
    """For each row, the norms in the columns of errors that have this suffix."""
    name = next(filter(table.__contains__, (NORMS + suffix, NORMS)), None)
    if name is None:
        return pd.Series(table.attrs.get(NORMS, OF_THE_PAPER), table.index)
    is_measured = table[variants(table, ERRORS)].notna().any(axis=1)  # unlike a failed solve
    norms = table[name].astype("string").mask(table[name].isna() & is_measured, OF_THE_PAPER)
    return norms.bfill().ffill().fillna(OF_THE_PAPER)


def with_norms_noted(table: pd.DataFrame) -> pd.DataFrame:
    """A table's `attrs` keep its norms, if the user picks some of its columns."""
    if NORMS in table and (norms := norms_of(table)).nunique() == 1:
        table.attrs[NORMS] = norms.iloc[0]
    return table


def plain(table: Any) -> pd.DataFrame:
    """A DataFrame with one row of distinct headings. Any index but row numbers becomes columns."""
    if isinstance(table, Mapping):
        is_one_row = not all(map(pd.api.types.is_list_like, table.values()))
        table = pd.DataFrame([table] if is_one_row else table)
    if isinstance(table, pd.Series):
        table = table.to_frame().T.infer_objects() if "case" in table.index else table.to_frame()
    if not isinstance(table, pd.DataFrame):
        hint = " Give one of its tables, such as `.history`." * hasattr(table, "history")
        raise InputError(f"Expected a DataFrame, not a {type(table).__name__}.{hint}")
    if table.empty:
        raise InputError(f"The table has no {'columns' if len(table) else 'rows'}.")
    index = table.index.to_frame(index=False)
    names = [name or "key" for name in table.index.names]
    kept = [name is None or name not in table.columns for name in table.index.names]
    if table.index.names[-1] is None and pd.api.types.is_integer_dtype(index.iloc[:, -1]):
        kept[-1] = False  # only the rows' numbers
    labels = (_heading(label, table.columns.names) for label in table.columns)
    headings = [*map(str, itertools.compress(names, kept)), *labels]
    joined = pd.concat([index.loc[:, kept], table.reset_index(drop=True)], axis=1)
    joined.attrs = table.attrs
    return joined.set_axis(_distinct(headings), axis=1)


def _heading(label: Any, names: list) -> str:
    """Flatten a column label. A number from a pivot gets the name of its level, as in "p = 3"."""
    values = label if isinstance(label, tuple) else [label]
    parts = [_label(name, value) for name, value in itertools.zip_longest(names, values)]
    return "_".join(sorted(filter(None, parts), key=lambda part: part not in {*OURS, "n"}))


def _distinct(names: Iterable[str]) -> list[str]:
    seen: list[str] = []
    for name in names:
        options = (name if n == 1 else f"{name}_{n}" for n in itertools.count(1))
        seen.append(next(option for option in options if option not in seen))
    return seen


def kind_of(table: pd.DataFrame) -> str | None:
    if variants(table, ["converged"]):
        return "sweep"
    if variants(table, ERRORS) and variants(table, ["h", "n"]):
        return "convergence"
    if "estimate" in table and "cells" in table:
        return "refinements"
    return "history" if "step" in table or "t" in table else None


def printed(table: pd.DataFrame) -> pd.DataFrame:
    """The columns that fit on a page. Those that the user has added or picked all stay."""
    kind = kind_of(table)
    markers = BOOKKEEPING["history" if kind == "history" else "study"]
    suffixes = [
        suffix
        for suffix in dict.fromkeys(split(column)[1] for column in table)
        if sum(name + suffix in table for name in markers) >= len(markers) - 1
    ]
    if kind not in PRINTED or not suffixes:
        return table
    if "degree" in table and kind == "convergence":  # a study of degree 1 has no such column
        table = table.fillna({"degree": 1})
    ours = {name + suffix for name in (*OURS, *PRINTED[kind]) for suffix in ("", *suffixes)}
    shown = [name + suffix for suffix in ("", *suffixes) for name in PRINTED[kind]]
    if kind == "convergence":  # what the user has measured comes first
        rated = [name for name in table if name not in ours and rate_of(name) in table]
        measures = [each for name in rated for each in (name, rate_of(name), f"limit_{name}")]
        shown, ours = [shown[0], *measures, *shown[1:]], ours | {*measures}
    keys = [name for name in ("case", *["degree"] * (kind == "convergence")) if name in table]
    if kind == "sweep":  # the swept parameters come first, and may have names like ours
        keys += itertools.takewhile(
            lambda name: split(name)[0] not in ("level", "converged"), table
        )
    leading = table.columns[: list(table).index("level") if "level" in table else 0]
    own = [column for column in table if column not in ours and column not in keys]
    keys += [column for column in own if _is_categorical(table[column]) or column in leading]
    if kind == "sweep":
        if keys and table[keys].astype(str).duplicated().any():
            settings = filter(table.__contains__, ("level", "degree", "method", "preset"))
            keys += [name for name in settings if table[name].nunique() > 1]
        if "folder" not in leading:  # the runs' paths are of no use on a page
            own, keys = ([name for name in names if name != "folder"] for names in (own, keys))
    if kind == "convergence":
        settings = filter(table.__contains__, ("method", "preset"))
        keys += [name for name in settings if table[name].nunique(dropna=False) > 1]
        if not variants(table, ["n"]):
            keys += variants(table, ["h"])
        elif "h" in table and "n" in table and (table["n"] < 2).any():
            shown.insert(0, "h")  # in a large domain, 1 / h rounds to the same n on all levels
        shown += variants(table, ["undetermined_nodes"])
    if NORMS in table and variants(table, ERRORS):
        table, keys = table.assign(**{NORMS: norms_of(table)}), [*keys, NORMS]
    return table[[column for column in dict.fromkeys([*keys, *shown, *own]) if column in table]]


def _is_categorical(column: pd.Series) -> bool:
    """Whether the column labels groups of rows, instead of holding a measurement for each."""
    is_number = pd.api.types.is_numeric_dtype(column)
    return not is_number or 2 * column.nunique(dropna=False) <= len(column)


def rate_of(column: str) -> str:
    """The name of the column that holds this one's rates."""
    prefix = "diff_" if column.startswith("diff_") and split(column)[0] in ERRORS else "error_"
    return f"rate_{column.removeprefix(prefix)}"


def mesh_size(table: pd.DataFrame, suffix: str = "") -> pd.Series:
    """h, or 1 / n in the rows that lack it."""
    options = (f"h{suffix}", "h", f"n{suffix}", "n", *variants(table, "hn"))
    sizes = [table[name] ** (1.0 if name[0] == "h" else -1.0) for name in options if name in table]
    return functools.reduce(pd.Series.fillna, sizes)


def runs(table: pd.DataFrame, counter: pd.Series) -> list[tuple[str, pd.DataFrame]]:
    """The studies or histories in a table, with their titles. Along each, `counter` rises."""
    return [(", ".join(labels.values()), run) for labels, run in labelled_runs(table, counter)]


def labelled_runs(
    table: pd.DataFrame, counter: pd.Series
) -> list[tuple[dict[str, str], pd.DataFrame]]:
    """The same with the parts of each title, by the column that they come from."""
    keys = [name for name in ("case", "degree") if name in table]
    table = table.fillna({"degree": 1})
    for name in table:
        repeats = table[keys].astype(str).assign(_counter=counter).duplicated().any()
        is_measure = split(name)[0] in {*OURS, "n"} - {"method", "preset"}
        if (
            (repeats or name == "method")
            and not is_measure
            and name not in keys
            and _is_categorical(table[name])
        ):
            keys.append(name)
    labels = {
        row: {key: _label(key, table[key][row]) for key in keys if pd.notna(table[key][row])}
        for row in table.index
    }
    found = []
    for _, rows in table.groupby(pd.Series(labels, dtype=object).map(str), sort=False):
        along, own = counter[rows.index], labels[rows.index[0]]
        if along.is_unique:
            found.append((own, rows.loc[along.sort_values().index]))
        else:
            found += [(own, run) for _, run in rows.groupby(along.diff().le(0).cumsum())]
    return found


def _label(name: str, value: Any) -> str:
    if isinstance(value, str) or name in ("case", None):
        return str(value)
    return f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
