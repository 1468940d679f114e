"""The one look of all figures. Lines differ in dash and marker, so they survive grey print."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from .. import atomic

#: Both rise steadily in lightness.
CONDUCTIVITY_MAP, PRESSURE_MAP = "magma", "viridis"
PAGE_WIDTH = 7.2
COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (2, 2)))
MARKERS = "os^vDPX"
SETTINGS = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "grid.color": "0.9",
    "axes.axisbelow": True,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
}


def line(index: int, marked: bool = False) -> dict[str, Any]:
    index %= len(COLOURS)
    look = {"color": COLOURS[index], "linestyle": DASHES[index]}
    return look | ({"marker": MARKERS[index]} if marked else {})


def literal(text: str) -> str:
    """Keep Matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")


@contextmanager
def figure(
    stem: Path, height: float, width: float = PAGE_WIDTH, formats: tuple[str, ...] = ("png", "pdf")
) -> Iterator[Figure]:
    """A figure that is saved as `stem`.png and `stem`.pdf when the block ends."""
    with mpl.rc_context(SETTINGS):
        drawing = Figure((width, height), layout="constrained")
        yield drawing
        save(drawing, stem, formats)


def save(drawing: Figure, stem: Path, formats: tuple[str, ...] = ("png", "pdf")) -> None:
    for suffix in formats:
        with (
            mpl.rc_context(SETTINGS),
            atomic.replacing(stem.with_name(f"{stem.name}.{suffix}")) as draft,
        ):
            # Without a date, the same data give the same file.
            drawing.savefig(draft, metadata={"CreationDate": None} if suffix == "pdf" else None)
        drawing.set_layout_engine("none")  # finding the layout is half of the work
