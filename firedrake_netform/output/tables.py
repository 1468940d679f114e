"""Tables as CSV, LaTeX, Markdown and terminal text. Numbers are formatted here, and last."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from . import atomic

NORMS = {"lp": r"\|{}\|_p", "w1p": "|{}|_{{1,p}}", "quasi": "|{}|_{{(u,p)}}"}
LATEX_HEADINGS = {
    **{f"error_{key}": f"${norm.format('e')}$" for key, norm in NORMS.items()},
    **{f"diff_{key}": "${}$".format(norm.format(r"\delta u")) for key, norm in NORMS.items()},
    **{f"rate_{key}": "rate" for key in NORMS},
    "n": "$n$",
    "p": "$p$",
    "linear_solves": "solves",
    "krylov_iterations": "Krylov",
}
LATEX_ESCAPES = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",  # after the \\ that ends a row, LaTeX would read [ and * as arguments
    "*": "{*}",
}
PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def as_spreadsheet_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return value if PLAIN_NUMBER.fullmatch(value) else "'" + value
    return value


def to_csv(table: pd.DataFrame) -> str:
    safe = table.copy()
    for column in table.select_dtypes(exclude=["number", "bool"]):
        safe[column] = table[column].map(as_spreadsheet_text)
    return safe.rename(columns=as_spreadsheet_text).to_csv(index=False)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    atomic.write_text(path, to_csv(table))


def _text(column: str, value: Any) -> str:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return "" if value is None else str(value)
    if math.isnan(value):
        return ""
    if isinstance(value, numbers.Integral):
        return str(value)
    if column.startswith("rate"):
        return f"{value:.2f}"
    if column.startswith(("error", "diff_", "gap", "estimate")):
        return f"{value:.2e}"
    if column.endswith("_ratio"):
        return f"{value:.6f}"
    return f"{value:.10g}" if column.endswith(("energy", "eigenvalue")) else f"{value:.4g}"


def _formatted(table: pd.DataFrame, style: Callable[[str, Any], str] = _text) -> pd.DataFrame:
    return pd.DataFrame({name: [style(name, v) for v in table[name].tolist()] for name in table})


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


def _escaped(text: str) -> str:
    return "".join(LATEX_ESCAPES.get(symbol, symbol) for symbol in text)


def _latex(column: str, value: Any) -> str:
    text = _text(column, value)
    if not (isinstance(value, numbers.Real) and PLAIN_NUMBER.fullmatch(text)):
        return _escaped(text) or "--"
    digits, _, exponent = text.partition("e")
    return rf"${digits} \times 10^{{{int(exponent)}}}$" if exponent else f"${digits}$"


def to_latex(table: pd.DataFrame) -> str:
    """A booktabs tabular, with some room between cases."""
    cells = _formatted(table, _latex)
    if "case" in table:
        starts = table["case"].ne(table["case"].shift()).to_numpy(copy=True)
        starts[0] = False
        cells.loc[starts, "case"] = r"\addlinespace " + cells.loc[starts, "case"]
    headings = [LATEX_HEADINGS.get(name) or _escaped(name.replace("_", " ")) for name in table]
    alignment = "".join("r" if pd.api.types.is_numeric_dtype(table[c]) else "l" for c in table)
    styler = cells.style.hide(axis="index").relabel_index(
        [heading.replace("{", "{{").replace("}", "}}") for heading in headings], axis="columns"
    )
    return "% Needs \\usepackage{booktabs}\n" + styler.to_latex(
        hrules=True, column_format=alignment
    )


def write_table(table: pd.DataFrame, printed: pd.DataFrame, stem: Path) -> None:
    """All of `table` as CSV, and `printed` as LaTeX."""
    write_csv(table, stem.with_suffix(".csv"))
    atomic.write_text(stem.with_suffix(".tex"), to_latex(printed))


def for_print(convergence: pd.DataFrame) -> pd.DataFrame:
    """The columns of a convergence table that fit on a page, each rate beside its error."""
    measures = [f"{kind}_{name}" for name in NORMS for kind in ("error", "diff", "rate")]
    wanted = ["case", "degree", "n", *measures, "linear_solves", "krylov_iterations"]
    return convergence[[column for column in wanted if column in convergence]]
