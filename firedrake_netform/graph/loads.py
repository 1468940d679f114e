"""The `loads` of a graph: listed by the user, a sink that moves, or random ones."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, unknown
from ..model.conditions import Loads
from ..model.fluctuation import Fluctuating, as_loads
from .medium import Graph
from .random_loads import Damage, FluctuatingSinks, RandomLoads
from .tables import inputs

MOVING_SINK, DAMAGE = "moving sink", "damage"


def take_the_sources(nodes: pd.DataFrame, loads: Any) -> pd.DataFrame:
    """The nodes, without sources of their own if the loads list theirs."""
    if not isinstance(loads, Loads):
        return nodes
    if np.nan_to_num(inputs.numbers(nodes, "nodes", "source")).any():
        warnings.warn("The nodes' own 'source' is ignored, since loads are given.", stacklevel=2)
    return nodes.assign(source=0.0)


def with_random_loads(
    graph: Graph, nodes: pd.DataFrame, loads: Any, is_flow: bool
) -> tuple[Graph, RandomLoads | None]:
    """The graph under any kind of `loads`, and the random ones that the solver must add."""
    if isinstance(loads, str) and loads.casefold() == DAMAGE:
        if is_flow:
            raise InputError('Damage has no flow in time. Use method="steady", without t_end.')
        return graph, Damage(graph)
    if not isinstance(loads, Fluctuating):
        return with_loads(graph, nodes, loads), None
    sinks = FluctuatingSinks(graph, loads, inputs.positions(nodes))
    if not is_flow:
        return graph, sinks if loads.sigma else None
    # Step control needs the same sample at all times.
    rows = as_loads(graph.sources, sinks.deviations(np.ones(len(graph.ends))))
    return replace(graph, loads=rows, load_weights=np.full(len(rows), 1 / len(rows))), None


def with_loads(graph: Graph, nodes: pd.DataFrame, loads: Loads | str | None) -> Graph:
    if loads is None:
        return graph
    if isinstance(loads, str):
        if loads.casefold().replace("_", " ").replace("-", " ") != MOVING_SINK:
            raise unknown("loads", loads, [MOVING_SINK, DAMAGE])
        return _moving_sink(graph)
    if not isinstance(loads, Loads):
        raise InputError(
            f'loads must be nf.Loads([...]), nf.Fluctuating(...), "{MOVING_SINK}" or "{DAMAGE}", '
            f"not {loads!r}."
        )
    ids = {node: position for position, node in enumerate(nodes["id"].tolist())}
    rows = []
    for number, source in enumerate(loads.sources, start=1):
        try:
            rows.append(_by_node(source, ids))
            inputs.require_balance(replace(graph, sources=rows[-1]), nodes)
        except InputError as error:
            raise InputError(f"Load {number} of {len(loads.sources)}: {error}") from None
    graph = replace(graph, sources=np.array(loads.weights) @ rows)
    return replace(graph, loads=np.array(rows), load_weights=loads.weights) if rows[1:] else graph


def _by_node(source: Any, ids: dict) -> np.ndarray:
    if not isinstance(source, Mapping | pd.Series):
        raise InputError(f"a load on a graph is a dict of sources by node, not {source!r}.")
    row = np.zeros(len(ids))
    for node, value in source.items():
        if node not in ids:
            raise InputError(f"the node {node!r} is unknown.")
        strength = pd.to_numeric(value, errors="coerce") if np.isscalar(value) else np.nan
        if not np.isfinite(strength):
            raise InputError(f"the source of {node!r} must be a finite number, not {value!r}.")
        row[ids[node]] += strength
    return row


def _moving_sink(graph: Graph) -> Graph:
    """Make a load for each sink, which takes its component's inflow, weighted by its demand."""
    piece, sinks = (components := graph.components()).of_node, np.flatnonzero(graph.sources < 0)
    if not len(sinks):
        raise InputError("A moving sink needs nodes whose source is negative, and there are none.")
    rows = graph.sources.clip(0) * (piece == piece[sinks, None])
    demand = np.bincount(piece[sinks], graph.sources[sinks])[piece[sinks]]
    has_reservoir = ~components.without(graph.is_dirichlet())[piece[sinks]]
    rows[np.arange(len(sinks)), sinks] = np.where(has_reservoir, demand, -rows.sum(axis=1))
    if graph.is_dirichlet().any() and len(set(piece[sinks])) > 1:
        raise InputError("With fixed pressures, a moving sink needs one connected piece at a time.")
    return replace(graph, loads=rows, load_weights=graph.sources[sinks] / demand)
