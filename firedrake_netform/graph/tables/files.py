"""A graph from files: two tables, one workbook, or GraphML."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import InputError
from . import graphml
from .columns import choose
from .spreadsheet import read_bytes, read_columns, read_sheet
from .workbook import cells, is_workbook


def read(
    first: Path, second: Path | None, columns: Mapping[str, Any] | None, further: Sequence[str] = ()
) -> tuple[Any, Any]:
    """The tables of nodes and edges, or a NetworkX graph and None."""
    if first.suffix.lower() in (".graphml", ".xml"):
        if second:
            raise InputError(f"{first.name} holds a whole graph, so {second.name} has no place.")
        return graphml.parse(first.name, read_bytes(first)), None
    if second is None and not is_workbook(content := read_bytes(first)):
        raise InputError(
            f"{first.name} is one table, and a graph needs two: the nodes and the edges. "
            "Only a workbook or a .graphml file holds both."
        )
    nodes, edges = choose(columns, further)
    if second:
        return read_columns(first, nodes), read_columns(second, edges)
    book = cells(first, content)
    return read_sheet(first, book, nodes), read_sheet(first, book, edges)
