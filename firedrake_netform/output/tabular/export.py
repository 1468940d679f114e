"""`export` and `to_latex`."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from ...errors import InputError, unknown
from .. import atomic, ownership
from ..figures import curves, rates
from ..terminal import parallel_world, say
from . import existing_files, tables
from .columns import HILBERT, NATURAL, NORMS, kind_of, plain, printed
from .latex_text import authored

Columns = Iterable[str] | Mapping[str, str] | None
SUFFIXES = (".csv", ".tex", ".png", ".pdf")
LABEL = re.compile(r"[^{}%#\\~\x00-\x1f\x7f]+")


def to_latex(
    table: pd.DataFrame,
    columns: Columns = None,
    caption: str | None = None,
    label: str | None = None,
) -> str:
    """A table as LaTeX, fitted to an article's page. It needs booktabs, and longtable if long.

    Args:
        columns: a list of names, or a dict of names and headings. By default, the main columns of a
            study or a history and any that you added, or all of a table whose columns you picked.
        caption, label: with either, it is a numbered table, which floats unless it is long.
    """
    table = plain(table)
    if columns is None:
        shown = printed(table)
        if NORMS in shown and shown[NORMS].isin([NATURAL, HILBERT]).all():  # the headings say it
            shown = shown.drop(columns=[NORMS] * (shown[NORMS].nunique() == 1))
    else:
        names = [columns] if isinstance(columns, str) else [str(name) for name in columns]
        if missing := [name for name in names if name not in table]:
            raise unknown("column", missing[0], table.columns)
        shown = plain(table[names])
    given = columns.items() if isinstance(columns, Mapping) else ()
    headings = {str(name): authored(str(title)) for name, title in given}
    return tables.to_latex(shown, headings, _caption(caption, label), table)


def _caption(caption: str | None, label: str | None) -> str:
    if caption is None and label is None:
        return ""
    if not isinstance(caption, str | None):
        raise InputError(f"The caption must be text, not {caption!r}.")
    if label is not None and not (isinstance(label, str) and LABEL.fullmatch(label)):
        raise InputError(f"A label is text without {{, }}, %, #, \\ or ~, unlike {label!r}.")
    # A label takes its number from the caption, so it needs one.
    return rf"\caption{{{authored(caption or '')}}}" + rf"\label{{{label}}}" * bool(label)


def export(
    table: pd.DataFrame,
    stem: str | Path,
    columns: Columns = None,
    caption: str | None = None,
    label: str | None = None,
    *,
    overwrite: bool = False,
) -> list[Path]:
    """Write a table as `stem.csv` and `stem.tex`, and return the paths.

    A convergence study, a history or an adaptive run's `refinements` is also plotted,
    as `stem.png` and `stem.pdf`.

    Args:
        columns, caption, label: as for `to_latex`. The CSV file has all columns.
        overwrite: replace other files of these names, instead of keeping them as `stem-old-1`.
    """
    table, stem = plain(table), as_stem(stem)
    latex, paths = to_latex(table, columns, caption, label), _paths(table, stem)
    # No rank waits for another, so a script may call this on rank 0 alone.
    if not (world := parallel_world()) or world.rank == 0:
        if not overwrite and _holds(table, stem):
            stored = to_latex(existing_files.as_stored(paths[0], table), columns, caption, label)
            latex = stored if paths[1].read_bytes() == stored.encode() else latex
        say(save(table, stem, latex, overwrite))
    return paths


def as_stem(given: str | Path) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"Expected a path such as 'results/mine', not {given!r}.")
    stem = Path(given).expanduser()
    if str(given).endswith(os.sep) or stem.name in ("", ".."):
        raise InputError(
            f"{str(given)!r} is a folder. Add a name for the files, as in results/mine."
        )
    return stem.with_suffix("") if stem.suffix in SUFFIXES else stem


def _paths(table: pd.DataFrame, stem: Path) -> list[Path]:
    kind = kind_of(table)
    is_drawn = kind in ("convergence", "refinements") or (
        kind == "history" and curves.history_columns(table)
    )
    return [stem.with_name(stem.name + suffix) for suffix in SUFFIXES[: 4 if is_drawn else 2]]


def _holds(table: pd.DataFrame, stem: Path) -> bool:
    paths = _paths(table, stem)
    return all(map(Path.is_file, paths)) and existing_files.same_results(paths[0], table)


def save(table: pd.DataFrame, stem: Path, latex: str, overwrite: bool = False) -> str:
    """Write the files that do not hold these results already. Returns what to tell the user."""
    atomic.require_room(stem)
    paths = csv, tex, *plots = _paths(table, stem)
    if not overwrite and _holds(table, stem):
        if tex.read_bytes() == latex.encode():
            return (
                f"{stem.parent} has these results already, but for timings and rounding, so its "
                "files stay."
            )
        if csv.read_bytes() == tables.to_csv(table).encode():
            paths, plots = [tex], []
    # The old table's plots must go too, or they would be mistaken for plots of the new one.
    outdated = existing_files.plots_of(csv) if csv in paths else []
    present = [path for path in dict.fromkeys([*paths, *outdated]) if path.is_file()]
    if present and not overwrite:
        with atomic.writing(stem):
            say(ownership.notice(ownership.set_aside(present)))
    for path in set(outdated) - set(paths):
        path.unlink(missing_ok=True)
    with ownership.Owner(stem.parent, overwrite=overwrite).writing():
        if csv in paths:
            tables.write_csv(table, csv)
        atomic.write_text(tex, latex)
        if plots and kind_of(table) == "history":
            curves.draw_history(table, stem, ("png", "pdf"))
        elif plots and kind_of(table) == "refinements":
            rates.draw_refinements(table, stem, ("png", "pdf"))
        elif plots:
            rates.draw_convergence(table, stem)
    return f"Written to {stem.parent}: {', '.join(path.name for path in paths)}"
