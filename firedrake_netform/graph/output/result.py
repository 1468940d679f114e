"""What `solve_graph` returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd

from ...measures import at_time
from ...notebook import summary_table
from ...output.ownership import Owner
from ..tables import inputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN = ("converged", "nodes", "edges", "active_edges", "gamma", "rule", "t", "steps", "energy")


@dataclass(eq=False, repr=False)
class GraphResult:
    """The input's tables, with `pressure` on the nodes and `conductivity` and `flux` on the edges.

    A positive flux runs from `from` to `to`. Under several loads, pressure and flux are weighted
    means, and the edges have `rms_flux` too. Nodes of fixed pressure have `reservoir_inflow`.
    """

    nodes: pd.DataFrame
    edges: pd.DataFrame
    history: pd.DataFrame
    summary: dict[str, Any]
    #: Each edge's nodes, as positions in `nodes`.
    ends: np.ndarray
    _source: nx.Graph | None = None
    #: Under several loads, a row for each node and a column for each load.
    pressures: pd.DataFrame | None = None
    #: The results at the run's `times`, without a history.
    _states: dict[float, GraphResult] = field(default_factory=dict)

    @cached_property
    def graph(self) -> nx.Graph:
        """The same in NetworkX. It is a copy of the graph given, or else a directed graph."""
        ids = self.nodes["id"].tolist()
        repeated = len(np.unique(self.ends, axis=0)) < len(self.ends)
        if self._source is None:
            graph = nx.MultiDiGraph() if repeated else nx.DiGraph()
            graph.add_nodes_from(zip(ids, _records(self.nodes, ["id"]), strict=True))
            data = _records(self.edges, ["from", "to"])
            graph.add_edges_from(
                (ids[u], ids[v], d) for (u, v), d in zip(self.ends, data, strict=True)
            )
            return graph
        graph = self._source.copy()
        for name in filter(self.nodes.__contains__, ("pressure", inputs.RESERVOIR_INFLOW)):
            by_node = zip(graph, self.nodes[name], strict=True)
            nx.set_node_attributes(graph, {n: v for n, v in by_node if not math.isnan(v)}, name)
        for name in ("conductivity", "flux", *["rms_flux"] * ("loads" in self.summary)):
            values = dict(zip(self._source.edges, self.edges[name], strict=True))
            nx.set_edge_attributes(graph, values, name)
        return graph

    def at(self, t: float) -> GraphResult:
        """The result at one of the run's `times`, or at its end."""
        last = {self.summary["t"]: self} if "t" in self.summary else {}
        if (state := at_time(t, self._states | last)) is self:
            return self
        history = self.history[self.history["t"] <= state.summary["t"]]
        return replace(state, history=history, _states=self._states)

    def plot(
        self,
        what: str | list[str] | None = None,
        ax: Any = None,
        *,
        names: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        view: Any = None,
    ) -> Figure:
        """A Matplotlib figure, as for `Result.plot`."""
        from .picture import plot

        return plot(self, what, ax, names, units, view)

    def draw(
        self, path: str | Path, pixels: int = 2000, *, overwrite: bool = False, view: Any = None
    ) -> None:
        """Save the veins alone, dark on white, as a picture that `read_image` takes.

        A vein's width is in proportion to C^(1/4), by Poiseuille's law.

        Args:
            pixels: the length of the picture's longer side.
            overwrite: replace another file of this name, instead of keeping it as `name-old-1`.
            view: as for `plot`.
        """
        from .picture import draw_veins

        with Owner(Path(path).parent, overwrite=overwrite).writing():
            draw_veins(self, Path(path), pixels, view)

    def _repr_html_(self) -> str:
        return summary_table("Graph", self.summary, SHOWN)

    def __repr__(self) -> str:
        shown = (f"{key}={self.summary[key]}" for key in SHOWN if key in self.summary)
        return f"GraphResult({', '.join(shown)})"


def _records(table: pd.DataFrame, without: list[str]) -> list[dict[str, Any]]:
    rows = table.drop(columns=without).to_dict("records")
    return [{str(k): v for k, v in row.items() if pd.isna(v) is not True} for row in rows]
