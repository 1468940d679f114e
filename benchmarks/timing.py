"""Repeats a timed run. It needs no Firedrake, as the benchmarks of graphs do not."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

Row = dict[str, Any]
#: A run of more seconds is timed once.
LONG = 10


def median(run: Callable[[], Row]) -> Row:
    """The middle one of three runs, unless the first is long or does not finish."""
    first = run()
    if first["seconds"] > LONG or first["outcome"] != "ok":
        return first
    return sorted([first, run(), run()], key=lambda row: row["seconds"])[1]
