"""Lay a table out so that it fits the page of an `article`, at 10, 11 or 12 pt.

Widths are estimated, in digits of the type in use, and heights in lines.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple


class Size(NamedTuple):
    """A size of type, the room on a page at that size, and the gap between two columns."""

    commands: str
    width: float
    height: float
    gap: float


NORMAL = Size("", 62, 36, 2.4)
SMALL = Size(r"\footnotesize\setlength{\tabcolsep}{3pt}\medmuskip=1mu\relax", 77, 43, 1.4)
#: This is used only if it keeps the columns together.
SMALLEST = Size(r"\scriptsize\setlength{\tabcolsep}{2pt}\medmuskip=1mu\relax", 84, 50, 1.0)
#: In a table that is too wide, a wider cell is wrapped.
WIDEST_CELL = 36
#: The widths of Computer Modern's characters. The first pattern that matches counts.
WIDTHS = (
    (r"\\(?:ensuremath|math\w\w|text(?:tt|bf|it|rm)?|left|right)\b|[${}_^]", 0.0),
    (r"\\[&%#]|[MW@=<>+—…‰ÆŒ]|\\(?:infty|[lgn]e|to|gets|approx|sim|pm|ll|gg)\b", 2.1),
    (r" ?\\times\b ?", 2.45),
    (r"\\[a-zA-Z]+ ?|[-mæœ]", 1.65),
    (r"[A-HK-ZwÀ-Þ]", 1.5),
    (r"\\.|[\dagoJ/*?]", 1.0),
    (r"[cez]", 0.9),
    (r"[ frstI()]", 0.78),
    (r"[ijl.,:;!'|\[\]]", 0.56),
    (r".", 1.12),
)
CHARACTER = re.compile("|".join(f"({pattern})" for pattern, _ in WIDTHS))
SCRIPT = re.compile(r"(?<!\\)[_^]\{([^{}]*)\}")
#: One character of a cell, or a command with its argument.
LETTER = r"(?>\\[a-zA-Z]+(?:\{(?:[^{}]|\{[^{}]*\})*\})?|\\.|\{.?\}|[^\s{}\\$])"
#: A document that lacks the package, or has the table in a float of its own, must still compile.
WITHOUT_LONGTABLE = r"""% Without longtable, in a float or in two columns, this stays in one piece.
\ifnum0\ifdefined\longtable\else1\fi\ifinner1\fi\csname if@twocolumn\endcsname1\fi>0
  \PackageWarning{netform}{A long table cannot break here. It needs longtable}
  \expandafter\def\csname @captype\endcsname{table}\def\endfirsthead#1\endhead{}
  \def\longtable#1#2\toprule{{\let\tabularnewline\par#2}\noindent\tabular{#1}\toprule}
  \def\endlongtable{\endtabular\par}
\fi"""


def _width(latex: str) -> float:
    whole = sum(WIDTHS[(found.lastindex or 0) - 1][1] for found in CHARACTER.finditer(latex))
    return whole - 0.15 * sum(map(_width, SCRIPT.findall(latex)))


@dataclass(frozen=True)
class Column:
    """`cells` are LaTeX, and start with the heading. `attached` keeps it by the column before."""

    cells: Sequence[str]
    alignment: str
    attached: bool = False

    @cached_property
    def widths(self) -> list[float]:
        return [_width(cell) for cell in self.cells]

    @cached_property
    def width(self) -> float:
        return max(self.widths)


def laid_out(columns: Sequence[Column], spaced: Collection[int], caption: str = "") -> str:
    """The text of a .tex file. Some room is left above the `spaced` rows, which count from 1."""
    is_narrow = sum(column.width + NORMAL.gap for column in columns) <= NORMAL.width
    fitting = [NORMAL] * is_narrow + [s for s in (SMALL, SMALLEST) if _room(columns, s) <= s.width]
    size, panels = (fitting[0], [list(columns)]) if fitting else (SMALL, _panels(columns))
    height = 4 * bool(caption) + sum(_height(panel) + len(spaced) / 2 + 2 for panel in panels)
    if not is_narrow:
        panels = [[_wrapped(column) for column in panel] for panel in panels]
    if height > size.height:
        lines = _long(panels, spaced, caption, size)
        return "\n".join([r"% Needs \usepackage{booktabs,longtable}", *lines, ""])
    lines = ["\\\\\n\\addlinespace[2ex]\n".join(_tabular(panel, spaced) for panel in panels)]
    if len(panels) > 1:  # as one box, which can stand wherever a tabular can
        lines = [r"\begin{tabular}{@{}l@{}}", *lines, r"\end{tabular}"]
    if caption:
        start = [r"\begin{table}", r"\centering" + size.commands, caption, r"\smallskip"]
        lines = [*start, *lines, r"\end{table}"]
    elif not is_narrow:
        lines = [r"\noindent\begingroup" + size.commands, *lines[:-1], lines[-1] + r"\endgroup"]
    return "\n".join([r"% Needs \usepackage{booktabs}", *lines, ""])


def _room(columns: Sequence[Column], size: Size = SMALL) -> float:
    return sum(min(column.width, WIDEST_CELL) + size.gap for column in columns)


def _height(panel: Sequence[Column]) -> int:
    widest = map(max, zip(*(column.widths for column in panel), strict=True))
    return sum(1 if each <= WIDEST_CELL else math.ceil(1.2 * each / WIDEST_CELL) for each in widest)


def _panels(columns: Sequence[Column]) -> list[list[Column]]:
    """Share the columns out evenly. Each panel repeats the first that tell the rows apart."""

    def distinct(chosen: list[Column]) -> int:
        return len(set(zip(*(column.cells[1:] for column in chosen), strict=True))) or 1

    keys: list[Column] = []
    for column in columns:
        if distinct([*keys, column]) > distinct(keys):
            if keys and _room([*keys, column]) > SMALL.width * 0.6:
                break
            keys.append(column)
    order = {id(column): place for place, column in enumerate(columns)}
    leading = list(columns[: order[id(keys[-1])] + 1 if keys else 1])
    if not keys or _room(leading) < SMALL.width / 3:  # there is room for the constant ones too
        keys = leading
    groups: list[list[Column]] = []
    for column in (column for column in columns if not any(column is key for key in keys)):
        groups.append([*groups.pop(), column] if column.attached and groups else [column])

    def filled(width: float) -> list[list[Column]]:
        panels = [keys]
        for group in groups:
            if panels[-1] is not keys and _room(panels[-1] + group) > width:
                panels.append(keys)
            panels[-1] = panels[-1] + group
        return [sorted(panel, key=lambda column: order[id(column)]) for panel in panels]

    fewest = len(filled(SMALL.width))
    trials = (filled(width) for width in range(int(SMALL.width) + 1))
    return next(panels for panels in trials if len(panels) == fewest)


def _wrapped(column: Column) -> Column:
    cells = list(column.cells)
    for row in (row for row, width in enumerate(column.widths) if width > WIDEST_CELL):
        if row:  # A path has no spaces to break at. A heading may be the user's own LaTeX.
            cells[row] = re.sub(rf"({LETTER}{{12}}(?={LETTER}))|{LETTER}+", _breakable, cells[row])
        cells[row] = rf"\parbox[t]{{{WIDEST_CELL // 2 - 1}em}}{{\raggedright {cells[row]}\strut}}"
    return replace(column, cells=cells)


def _breakable(found: re.Match) -> str:
    return found[0] + r"\allowbreak{}" * bool(found[1])


def _parts(panel: Sequence[Column], spaced: Collection[int]) -> tuple[str, str, str]:
    """The alignment, the heading between its rules, and the rows with the last rule."""
    heading, *rows = (
        r"\addlinespace " * (number in spaced) + " & ".join(cells) + " \\\\\n"
        for number, cells in enumerate(zip(*(column.cells for column in panel), strict=True))
    )
    alignment = "".join(column.alignment for column in panel)
    return alignment, f"\\toprule\n{heading}\\midrule", "".join(rows) + r"\bottomrule"


def _tabular(panel: Sequence[Column], spaced: Collection[int]) -> str:
    alignment, heading, rows = _parts(panel, spaced)
    return "\n".join([rf"\begin{{tabular}}{{{alignment}}}", heading, rows, r"\end{tabular}"])


def _long(
    panels: Sequence[Sequence[Column]], spaced: Collection[int], caption: str, size: Size
) -> list[str]:
    # Each longtable takes a number, even without a caption.
    last_number = rf"\edef\lasttable{{\the\numexpr\value{{table}}+{int(bool(caption))}\relax}}"
    lines = [r"\par\begingroup" + size.commands, WITHOUT_LONGTABLE, last_number]
    for panel in panels:
        alignment, heading, rows = _parts(panel, spaced)
        lines.append(rf"\begin{{longtable}}{{{alignment}}}")
        lines += [caption + r"\tabularnewline"] if caption and panel is panels[0] else []
        lines += [heading, r"\endfirsthead", heading, r"\endhead", rows, r"\end{longtable}"]
    return [*lines, r"\setcounter{table}{\lasttable}\endgroup"]
