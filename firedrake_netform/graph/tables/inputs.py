"""From tables of nodes and edges to a checked `Graph`."""

from __future__ import annotations

import re
import shlex
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, nearest
from ..medium import Graph
from .columns import EDGES, NODES, Columns

#: In a result, what flows in at each node of fixed pressure, beside its own source.
RESERVOIR_INFLOW = "reservoir_inflow"
PLACE_NAMES = r"(pos|positions?|coord.*|xy|location|geometry|lat|latitude|lon|lng|longitude)$"
STRAY_HINT = "If it is a total or a note, delete its row."


def _where(table: pd.DataFrame, position: int, kind: str) -> str:
    return f"Row {table.index[position]} of {table.attrs.get('file', f'the {kind}')}"


def refuse(table: pd.DataFrame, kind: str, bad: Any, describe: Any) -> None:
    for position in np.flatnonzero(bad)[:1]:
        raise InputError(
            f"{_where(table, position, kind)}: {describe(table.astype(object).iloc[position])}"
        )


def numbers(table: pd.DataFrame, kind: str, column: str) -> np.ndarray:
    """Return a column as floats, with NaN where it is absent or blank."""
    if column not in table:
        return np.full(len(table), np.nan)
    values = pd.to_numeric(table[column], errors="coerce").to_numpy(float)
    bad = table[column].notna().to_numpy() & ~np.isfinite(values)
    refuse(table, kind, bad, lambda row: f"{column} must be a finite number, not {row[column]!r}.")
    return values


def positions(nodes: pd.DataFrame) -> np.ndarray:
    """A row per node, and a column for each coordinate that any node has."""
    points = np.column_stack([numbers(nodes, "nodes", axis) for axis in "xyz"])
    return points[:, ~np.isnan(points).all(axis=0)]


def is_in_space(points: np.ndarray) -> bool:
    """Whether all these `positions` are known, and differ in z."""
    return bool(np.isfinite(points).all() and np.ptp(points[:, 2:], axis=0).any())


def inflows(nodes: pd.DataFrame) -> np.ndarray:
    """What flows in at each node of a result."""
    return sum(
        np.nan_to_num(numbers(nodes, "nodes", name)) for name in ("source", RESERVOIR_INFLOW)
    )


def _warn_of_possible_sources(nodes: pd.DataFrame) -> None:
    used = [nodes[name] for name in (*NODES.known, "pressure", RESERVOIR_INFLOW) if name in nodes]
    others = [
        name
        for name in nodes
        if not any(map(nodes[name].equals, used))
        and nodes[name].astype(str).str.fullmatch(r"[-+(]?[\d.,]+.*").any()
    ]
    if others:
        warnings.warn(
            f"The nodes have no 'source', so only their fixed pressures drive a flux. If one of "
            f"{others} is a source, say so: --column source=NAME, or source=-NAME for a demand.",
            stacklevel=2,
        )


def _require_columns(table: pd.DataFrame, columns: Columns) -> None:
    kind = columns.kind
    if not len(table):
        raise InputError(f"There are no {kind} in {table.attrs.get('file', 'the graph')}.")
    if columns.missing(list(table)):
        raise columns.complaint(f"The table of {kind}", list(table))
    if columns is NODES and "source" not in table:
        _warn_of_possible_sources(table)
    absent = [column for column in columns.numeric if column not in table]
    for column in set(map(str, table)) - {*columns.numeric, "conductivity"}:
        is_partial = (
            column.casefold() == "pressure" and column in table and table[column].isna().any()
        )
        meant = nearest(re.split(r"[(\[]", column)[0].strip(), absent, cutoff=0.8)
        meant = "fixed_pressure" if is_partial and "fixed_pressure" in absent else meant
        message = (
            f"The {kind} have a column {column!r}. Call it {meant!r} to use it, or give "
            f"--column {shlex.quote(f'{meant}={column}')}."
        )
        if meant and meant != "fixed_pressure" and "[" not in column:
            raise InputError(message)
        if meant:  # users' programs may have such a column for another purpose
            warnings.warn(message, stacklevel=2)


def to_graph(nodes: pd.DataFrame, edges: pd.DataFrame) -> Graph:
    for table, columns in ((nodes, NODES), (edges, EDGES)):
        _require_columns(table, columns)
    ends = ends_of(nodes, edges)
    lengths = lengths_of(nodes, edges, ends)

    def edge(row: pd.Series) -> str:
        return f"the edge from {row['from']!r} to {row['to']!r}"

    for bad, fault in (
        (np.isnan(lengths), "needs a length, or positions for both its nodes, with no blanks."),
        (
            np.where(ends[:, 0] == ends[:, 1], lengths < 0, lengths <= 0),
            "has no length, or a negative one. Give it one, or merge its nodes.",
        ),
    ):
        refuse(edges, "edges", bad, lambda row, fault=fault: f"{edge(row)} {fault}")
    graph = Graph(ends, lengths, np.nan_to_num(numbers(nodes, "nodes", "source")))
    graph.fixed_pressures = numbers(nodes, "nodes", "fixed_pressure")
    require_balance(graph, nodes)
    _warn_of_assumptions(graph, edges)
    coordinates = positions(nodes).shape[1]
    if np.isnan(numbers(edges, "edges", "length")).any() and coordinates < 2:
        _warn_of_unused_positions(nodes, coordinates)
    return graph


def lengths_of(nodes: pd.DataFrame, edges: pd.DataFrame, ends: np.ndarray) -> np.ndarray:
    """Return each edge's length, or NaN where neither the edge nor its nodes give one."""
    points, lengths = positions(nodes), numbers(edges, "edges", "length")
    distances = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    fallback = distances if points.size else 1.0 if np.isnan(lengths).all() else np.nan
    # A loop from a node to itself carries no flux, so it needs no length.
    fallback = np.where((ends[:, 0] == ends[:, 1]) & np.isnan(fallback), 0.0, fallback)
    return np.where(np.isnan(lengths), fallback, lengths)


def _warn_of_assumptions(graph: Graph, edges: pd.DataFrame) -> None:
    for column in (name for name in edges if str(name).strip().casefold() == "weight"):
        weights = pd.to_numeric(edges[column], errors="coerce").to_numpy(float)
        uses = (graph.lengths, numbers(edges, "edges", "initial_conductivity"))
        if "length" not in edges and not any(
            (np.isclose(weights, use, atol=0) | np.isnan(weights)).all() for use in uses
        ):
            warnings.warn(
                f"The edges' {column!r} is ignored. To use it as their length, call it 'length'. "
                f"In NetworkX: nx.set_edge_attributes(G, nx.get_edge_attributes(G, {column!r}), "
                "'length').",
                stacklevel=2,
            )
    count = len(graph.sources)
    forward, backward = graph.ends @ [count, 1], graph.ends @ [1, count]
    two_way = np.flatnonzero(np.isin(forward, backward) & (forward != backward))
    if len(two_way):
        first, second = (edges[column].tolist()[two_way[0]] for column in EDGES.required)
        warnings.warn(
            f"{len(two_way)} edges are listed in both directions, as between {first!r} and "
            f"{second!r}. Each counts as a pipe of its own, and carries flux either way. For one "
            "pipe, list it once. In NetworkX: G.to_undirected().",
            stacklevel=2,
        )


def _warn_of_unused_positions(nodes: pd.DataFrame, coordinates: int) -> None:
    names = [name for name in nodes if re.match(PLACE_NAMES, str(name), re.IGNORECASE)]
    if names and not (coordinates and names == ["pos"]):
        warnings.warn(
            f"The nodes' {', '.join(map(repr, names))} is ignored, so edges without a length get "
            f"{'their distance along one axis' if coordinates else 'the length 1'}. For distances, "
            "give the nodes 'x' and 'y'.",
            stacklevel=2,
        )


def warn_of_stray_rows(graph: Graph, nodes: pd.DataFrame) -> None:
    """A total or a note below a table looks like a node on no edge."""
    stray = np.setdiff1d(np.arange(len(nodes)), graph.ends)
    if len(stray):
        listed = _listed(nodes["id"].iloc[stray])
        warnings.warn(
            f"{_where(nodes, stray[0], 'nodes')}: no edge reaches {listed}. Each is kept as a "
            f"node without flux. {STRAY_HINT}",
            stacklevel=2,
        )


def _listed(ids: pd.Series) -> str:
    shown = ", ".join(map(repr, ids.tolist()[:5]))
    return f"{shown} and {len(ids) - 5} more" if len(ids) > 5 else shown


def _normalised_id(node: Any) -> str:
    """Normalise an id for inexact matching, ignoring case and the zeros of 007 or 7.0."""
    text = str(node).casefold()
    whole = re.fullmatch(r"0*(\d+)(?:[.,]0{1,2})?", text)
    return whole[1] if whole else text


def ends_of(nodes: pd.DataFrame, edges: pd.DataFrame) -> np.ndarray:
    ids = nodes["id"].tolist()
    refuse(nodes, "nodes", nodes["id"].isna(), lambda row: f"the id is empty. {STRAY_HINT}")
    refuse(
        nodes,
        "nodes",
        nodes["id"].duplicated(),
        lambda row: (
            f"the id {row['id']!r} is repeated from row {nodes.index[ids.index(row['id'])]}."
        ),
    )
    exact = {node: position for position, node in enumerate(ids)}
    folded = pd.Series([_normalised_id(node) for node in ids]).drop_duplicates(keep=False)
    loose = dict(zip(folded, folded.index, strict=True))
    ends = np.empty((len(edges), 2), int)
    for side, column in enumerate(EDGES.required):
        names = edges[column].tolist()
        ends[:, side] = [exact.get(name, -1) for name in names]
        for row in np.flatnonzero(ends[:, side] < 0):
            ends[row, side] = loose.get(_normalised_id(names[row]), -1)
        for position in np.flatnonzero(ends[:, side] < 0)[:1]:
            name = "" if pd.isna(names[position]) is True else names[position]
            guess = nearest(str(name), map(str, ids), cutoff=0.7)
            raise InputError(
                f"{_where(edges, position, 'edges')}: the node {name!r} in the column {column!r} "
                f"is unknown.{f' Did you mean {guess!r}?' if guess else f' {STRAY_HINT}'}"
            )
    return ends


def require_balance(graph: Graph, nodes: pd.DataFrame) -> None:
    piece = (components := graph.components()).of_node
    net, _, unbalanced = components.net_sources(
        graph.sources, components.without(graph.is_dirichlet())
    )
    for number in np.flatnonzero(unbalanced)[:1]:
        listed = _listed(nodes["id"][piece == number])
        if (piece == number).sum() == 1:
            raise InputError(
                f"{_where(nodes, int(np.argmax(piece == number)), 'nodes')}: {listed} has a source "
                "but no edge, so the sources do not balance. If it is a total, delete its row."
            )
        raise InputError(
            f"The sources do not balance on the connected piece with the nodes {listed}: they sum "
            f"to {net[number]:.6g}. What flows in must flow out, so adjust a source, add an edge, "
            "or give a node a fixed_pressure."
        )
