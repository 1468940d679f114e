"""A graph's result as a folder of files."""

from __future__ import annotations

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...output import atomic, graphml, ownership
from ...output.tabular import existing_files, tables
from ..tables import inputs
from ..tables.columns import EDGES, NODES
from ..tables.spreadsheet import read_table
from .picture import draw
from .result import GraphResult

OUTPUTS = ("nodes.csv", "edges.csv", "graph.graphml", "history.csv", "summary.json", "graph.png")
STATES = "times.npz"
#: By table, the columns that change in time.
SOLVED = {
    "nodes": ("pressure", inputs.RESERVOIR_INFLOW),
    "edges": ("conductivity", "flux", "rms_flux"),
}


def require_free(out: Path, digest: str, overwrite: bool) -> None:
    """Refuse a folder that holds another run than that with this digest of its input."""
    is_taken = any((out / name).exists() for name in OUTPUTS)
    with suppress(OSError, ValueError, AttributeError):
        is_taken = json.loads((out / "summary.json").read_text()).get("input_digest") != digest
    if is_taken and not overwrite:
        raise InputError(
            f"{out} holds a different run. Choose another folder, or overwrite it "
            "(--overwrite, overwrite=True)."
        )
    atomic.require_room(out / "summary.json")


def write(
    result: GraphResult,
    out: Path,
    digest: str = "",
    overwrite: bool = False,
    movie: Callable[[Path], None] | None = None,
    view: Any = None,
) -> None:
    owner = ownership.Owner(out, "graph", overwrite)
    atomic.require_room(out / "summary.json")
    if holds_a_graph(out):  # its veins, states and movie would be taken for this run's
        with atomic.writing(out):
            (veins := ownership.Owner(out, "veins")).remove(veins.files())
            owner.remove(path for path in owner.files() if path.name not in OUTPUTS)
    if not overwrite:
        existing_files.keep_lost_columns(out / "history.csv", result.history)
    with owner.writing():
        for name in ("nodes", "edges", "history"):
            tables.write_csv(getattr(result, name), out / f"{name}.csv")
        graphml.write(result.graph, out / "graph.graphml")
        _write_states(result, out / STATES)
        atomic.write_json(out / "summary.json", result.summary | {"input_digest": digest})
        draw(result, out / "graph", view)
        if movie:
            movie(out / "growth")


def _write_states(result: GraphResult, path: Path) -> None:
    """With them go the history's columns of text, which would not come back exactly from CSV."""
    states, texts = (
        list(result._states.values()),
        result.history.select_dtypes(exclude=["number", "bool"]),
    )
    if not states and texts.empty:
        return
    arrays = {
        name: np.array([getattr(state, table)[name] for state in states], float)
        for table, names in SOLVED.items()
        for name in names
        if states and name in getattr(states[0], table)
    }
    with atomic.replacing(path) as draft, draft.open("wb") as stream:
        lists = {"summaries": [state.summary for state in states], "texts": texts.to_dict("list")}
        arrays |= {
            name: np.array(json.dumps(each, default=np.generic.item))
            for name, each in lists.items()
        }
        np.savez(stream, **arrays)


def holds_a_graph(folder: Path) -> bool:
    return all((folder / name).exists() for name in ("nodes.csv", "edges.csv", "summary.json"))


def load(folder: Path) -> GraphResult:
    """The result that `write` has written."""
    nodes = read_table(folder / "nodes.csv", NODES.required, (*NODES.numeric, *SOLVED["nodes"]))
    numeric = (*EDGES.numeric, *SOLVED["edges"])
    edges = read_table(folder / "edges.csv", (*EDGES.required, "conductivity", "flux"), numeric)
    history, stored = pd.DataFrame(), {}
    try:
        summary = json.loads((folder / "summary.json").read_text())
        if (folder / "history.csv").exists():
            history = tables.read_csv(folder / "history.csv")
        if (folder / STATES).exists():
            stored = dict(np.load(folder / STATES))
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read summary.json, history.csv or {STATES} in {folder}: {error}."
        ) from None
    history = history.assign(**json.loads(str(stored.get("texts", {}))))
    result = GraphResult(nodes, edges, history, summary, inputs.ends_of(nodes, edges))
    for number, then in enumerate(json.loads(str(stored.get("summaries", [])))):
        solved = (
            getattr(result, table).assign(**{n: stored[n][number] for n in names if n in stored})
            for table, names in SOLVED.items()
        )
        result._states[then["t"]] = GraphResult(
            next(solved), next(solved), history[:0], then, result.ends
        )
    return result
