"""Tables as CSV, LaTeX, Markdown and terminal text. Numbers are rounded only here."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from .. import atomic
from .columns import (
    COUNTS,
    ERRORS,
    HILBERT,
    MEASURES,
    NATURAL,
    NORM_NAMES,
    OF_THE_PAPER,
    norms_of,
    rate_of,
    split,
)
from .latex_layout import Column, laid_out
from .latex_text import escaped

#: The symbols of the three norms of {}, by their names. A table that mixes them has None.
SYMBOLS = {
    OF_THE_PAPER: (r"\|{}\|_p", "|{}|_{{1,p}}", "|{}|_{{(u,p)}}"),
    NATURAL: (r"\|{}\|_{{L^2}}", "|{}|_{{H^1}}", r"|{}|_{{\mathrm{{nat}}}}"),
    HILBERT: (r"\|{}\|_{{L^2}}", "|{}|_{{H^1}}", "|{}|_{{H^1}}"),
    None: (r"\|{}\|", r"\|\nabla {}\|", r"|{}|_\ast"),
}
LATEX_HEADINGS = {
    "n": "$n$",
    "p": "$p$",
    "linear_solves": "solves",
    "newton_iterations": "Newton",
    "krylov_iterations": "Krylov",
    "error_bound": "energy bound",
    "t": "$t$",
    "dt": r"$\delta t$",
}
RATES = tuple(f"rate_{key}" for key in NORM_NAMES)
PRECISE = ("energy", "p_energy", "eigenvalue", "energy_lower", "energy_upper")
#: How the text starts that a spreadsheet may run.
FORMULA_START = re.compile(r"\s*[-=+@]|[\t\r\n]")
PLAIN_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")


def as_spreadsheet_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    text = "" if isinstance(value, numbers.Number) else str(value)
    return "'" + text if FORMULA_START.match(text) and not PLAIN_NUMBER.fullmatch(text) else value


def to_csv(table: pd.DataFrame) -> str:
    safe = table.copy()
    for column in table.select_dtypes(exclude=["number", "bool"]):
        safe[column] = table[column].map(as_spreadsheet_text, na_action="ignore")
    # Before Python 3.13 a carriage return is quoted only if rows end with one.
    text = safe.rename(columns=as_spreadsheet_text).to_csv(index=False, lineterminator="\r\n")
    return re.sub(r'("[^"]*")|\r', r"\1", text)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    atomic.write_text(path, to_csv(table))


def read_csv(path: Path) -> pd.DataFrame:
    """Read a table without rounding error in its floating-point numbers."""
    # From 3.1 on pandas does so by itself, and warns of the argument.
    is_exact = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2])) >= (3, 1)
    return pd.read_csv(path, **({} if is_exact else {"float_precision": "round_trip"}))


def _text(column: str, value: Any) -> str:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return "" if value is None or value is pd.NA or value is pd.NaT else str(value)
    if math.isnan(value):
        return ""
    if isinstance(value, numbers.Integral):
        return str(value)
    if split(column)[0] in COUNTS and float(value).is_integer():  # a NaN made them floats
        return f"{value:.0f}"
    if column.startswith(RATES):
        return f"{value:.2f}"
    if column.startswith(("error", "diff_", "gap", "estimate")):
        return f"{value:.2e}"
    if column.endswith("_ratio"):
        return f"{value:.6f}"
    if column.endswith(PRECISE) or split(column)[0] in PRECISE:
        return f"{value:.10g}"
    # A number that is exact in 8 digits is probably an input, and p = 1.00001 must not print as 1.
    exact = (text for digits in range(4, 9) if float(text := f"{value:.{digits}g}") == value)
    return next(exact, f"{value:.4g}")


def _formatted(table: pd.DataFrame, style: Callable[[str, Any], str] = _text) -> pd.DataFrame:
    like = {name: _formatted_like(name, table) for name in table}
    return pd.DataFrame(
        {name: [style(like[name], v) for v in table[name].tolist()] for name in table}
    )


def _formatted_like(column: Any, table: pd.DataFrame) -> Any:
    """A measure of the user's needs the digits of an energy, and its rate those of any rate."""
    kind, _, measure = str(column).partition("_")
    if kind == "rate" and {f"limit_{measure}", f"error_{measure}"} & {*table}:
        return RATES[0]
    is_extrapolated = f"limit_{column}" in table or (kind == "limit" and measure in table)
    return PRECISE[0] if is_extrapolated else column


def to_text(table: pd.DataFrame) -> str:
    return _formatted(table).to_string(index=False)


def to_markdown(table: pd.DataFrame) -> str:
    rows = [list(table), ["---"] * table.shape[1], *_formatted(table).to_numpy().tolist()]
    return "".join(
        "| " + " | ".join(str(cell).replace("|", r"\|") for cell in row) + " |\n" for row in rows
    )


def summary_text(summary: dict[str, Any]) -> str:
    return "\n".join(
        f"{key:<20}{_text(key, value)}" for key, value in summary.items() if key != "warning"
    )


def _latex(column: str, value: Any) -> str:
    text = _text(column, value)
    if text.startswith("'") and text == as_spreadsheet_text(text[1:]):  # from one of our CSV files
        text = text[1:]
    if isinstance(value, float) and math.isinf(value):
        return "$" + text.replace("inf", r"\infty") + "$"
    if not (isinstance(value, numbers.Real) and PLAIN_NUMBER.fullmatch(text)):
        return escaped(text) or "--"
    digits, _, exponent = text.partition("e")
    return rf"${digits} \times 10^{{{int(exponent)}}}$" if exponent else f"${digits}$"


def _latex_heading(column: str, before: str, whole: pd.DataFrame) -> str:
    base, suffix = split(column)
    words = suffix.replace("_", " ")
    if base in MEASURES:
        kind, _, norm = base.partition("_")
        if kind == "rate" and before in (f"error_{norm}{suffix}", f"diff_{norm}{suffix}"):
            return "rate" + escaped(words)
        norms, *others = norms_of(whole, suffix).unique()
        symbol = SYMBOLS.get(None if others else norms, SYMBOLS[OF_THE_PAPER])[
            NORM_NAMES.index(norm)
        ]
        argument = {"error": "e", "diff": r"\delta u", "rate": r"\cdot"}[kind]
        return "rate in " * (kind == "rate") + f"${symbol.format(argument)}$" + escaped(words)
    if column in (rate_of(before), f"limit_{before.removeprefix('rate_')}") and before:
        return column.partition("_")[0]
    if base not in LATEX_HEADINGS or (suffix and len(base) == 1):
        return escaped(column.replace("_", " "))
    return LATEX_HEADINGS[base] + escaped(words)


def to_latex(
    table: pd.DataFrame,
    headings: Mapping[str, str] | None = None,
    caption: str = "",
    whole: pd.DataFrame | None = None,
) -> str:
    """A booktabs table, with some room between cases. `headings` and `caption` are LaTeX.

    `whole` is the table from which these columns were picked.
    """
    whole = table if whole is None else whole
    cells = _formatted(table, _latex)
    columns = [
        Column(
            [(headings or {}).get(name, _latex_heading(name, before, whole)), *cells[name]],
            "r" if pd.api.types.is_numeric_dtype(table[name]) else "l",
            attached=(name.startswith(RATES) and split(before)[0] in ERRORS)
            or name in (rate_of(before), before.replace("rate_", "limit_", 1)),
        )
        for before, name in pairwise(["", *table])
    ]
    cases = enumerate(pairwise(cells.get("case", ())), start=2)
    return laid_out(columns, {row for row, (above, case) in cases if case != above}, caption)


def write_table(table: pd.DataFrame, printed: pd.DataFrame, stem: Path) -> None:
    """All of `table` as CSV, and `printed` as LaTeX."""
    write_csv(table, stem.with_suffix(".csv"))
    atomic.write_text(stem.with_suffix(".tex"), to_latex(printed))
