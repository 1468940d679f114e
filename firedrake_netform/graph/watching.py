"""Where a graph's run starts, and what a user takes from it on its way."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import measures
from ..errors import InputError
from .output.result import GraphResult


def conductivities_of(initial: Any, ids: list, ends: np.ndarray) -> np.ndarray:
    """For each edge, that of the same edge in a result, or NaN if it had no such edge."""
    if not isinstance(initial, GraphResult):
        raise InputError(f"On a graph, `initial` takes the result of solve_graph, not {initial!r}.")

    def pairs(names: list, edges: np.ndarray) -> list[frozenset[str]]:
        """A stored result has its ids as text."""
        return [frozenset(str(names[end]) for end in edge) for edge in edges.tolist()]

    earlier: dict[frozenset[str], list[float]] = {}
    values = initial.edges["conductivity"].tolist()
    for pair, value in zip(pairs(initial.nodes["id"].tolist(), initial.ends), values, strict=True):
        earlier.setdefault(pair, []).append(value)
    c = np.array([(earlier.get(pair) or [np.nan]).pop(0) for pair in pairs(ids, ends)], float)
    if (new := int(np.isnan(c).sum())) == len(c):
        raise InputError("`initial` has none of this graph's edges. They are matched by node id.")
    if new:
        message = f"`initial` lacks {new} of the edges, which start at their initial_conductivity."
        warnings.warn(message, stacklevel=4)
    return c


class Watcher:
    """Adds the columns of `watch`, and keeps the states at `times` and the frames of a movie."""

    def __init__(self, watch: measures.Measure | None, times: Sequence[float], movie: bool) -> None:
        measures.require_function(watch, "watch")
        self.watch, self.times, self.movie = watch, times, movie
        self.states: dict[float, GraphResult] = {}
        self.frames: dict[int, tuple[str, np.ndarray]] = {}

    def note(self, row: dict[str, Any], present: Callable[[], GraphResult], is_last: bool) -> None:
        """Call it after each step, whose `row` gains the user's columns."""
        if self.movie:
            self._add_frame(row, present, is_last)
        if row.get("t") in self.times:
            self.states[row["t"]] = state = _now(present)
            state.history = state.history.iloc[:0].copy()
        try:
            row |= measures.watched(self.watch, _now(present), row) if self.watch else {}
        except Exception as error:
            measures.blame_watch(error, present())
            raise

    def _add_frame(
        self, row: dict[str, Any], present: Callable[[], GraphResult], is_last: bool
    ) -> None:
        from ..output.figures.frames import stride
        from .output.picture import shown_column

        step = row["step"]
        self.frames = {n: frame for n, frame in self.frames.items() if n % stride(step) == 0}
        if step % stride(step) == 0 or is_last:
            title, now = f"t = {row['t']:.4g}" if "t" in row else f"step {step}", present()
            self.frames[step] = title, now.edges[shown_column(now)].abs().to_numpy()


def _now(present: Callable[[], GraphResult]) -> GraphResult:
    now = present()
    now.summary["converged"] |= "t" in now.summary  # a flow is solved up to its present time
    return now
