"""CPU time and peak memory of reading a graph's files, at two sizes a factor of ten apart."""

from __future__ import annotations

import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click
import networkx as nx
import openpyxl
import pandas as pd

from firedrake_netform.graph.tables import files
from firedrake_netform.output.tabular.tables import to_text


def _tables(count: int) -> dict[str, list[list[Any]]]:
    """A path, as rows under their headings."""
    nodes = [[f"n{i}", i / 7, i % 5, 1 - 2 * (i % 2)] for i in range(count)]
    edges = [[f"n{i - 1}", f"n{i}", 1 + i / 3] for i in range(1, count)]
    return {
        "nodes": [["id", "x", "y", "source"], *nodes],
        "edges": [["from", "to", "length"], *edges],
    }


def _csv(folder: Path, count: int, empty_columns: bool = False) -> list[Path]:
    for name, rows in _tables(count).items():
        rows[0] += [f"Column{i}" for i in range(count // 10 * empty_columns)]
        (folder / f"{name}.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    return [folder / "nodes.csv", folder / "edges.csv"]


def _workbook(folder: Path, count: int, change: Callable[[Any, int], Any] | None) -> list[Path]:
    book = openpyxl.Workbook()
    for name, rows in _tables(count).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        for number in range(2, count, 2):
            change(book["edges"], number)
    book.save(folder / "graph.xlsx")
    return [folder / "graph.xlsx"]


def _format_far_cells(sheet: Any, row: int) -> None:
    sheet.cell(row, 2**14).number_format = sheet.cell(2**20 - row, 1).number_format = "0.0"


def _merge(sheet: Any, row: int) -> None:
    sheet.merged_cells.ranges.add(openpyxl.worksheet.cell_range.CellRange(f"C{row}:XFD{row + 1}"))


def _graphml(folder: Path, count: int, parallel: bool = False) -> list[Path]:
    graph, tables = nx.MultiGraph(), _tables(count)
    for name, x, y, source in tables["nodes"][1:]:
        graph.add_node(name, x=x, y=y, source=source)
    for *ends, length in tables["edges"][1:]:
        graph.add_edge(*(("n0", "n1") if parallel else ends), length=length)
    nx.write_graphml(graph, folder / "graph.graphml")
    return [folder / "graph.graphml"]


FORMATS: dict[str, Callable[[Path, int], list[Path]]] = {
    "CSV": _csv,
    "CSV, empty columns": partial(_csv, empty_columns=True),
    "workbook": partial(_workbook, change=None),
    "workbook, far empty cells": partial(_workbook, change=_format_far_cells),
    "workbook, merged cells": partial(_workbook, change=_merge),
    "GraphML": _graphml,
    "GraphML, parallel edges": partial(_graphml, parallel=True),
}


def cost(name: str, count: int) -> tuple[float, float]:
    """CPU seconds, and the peak of allocated megabytes in a second, traced reading."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        first, *second = FORMATS[name](Path(folder), count)
        read = partial(files.read, first, second[0] if second else None, None)
        start = time.process_time()
        read()
        seconds = time.process_time() - start
        tracemalloc.start()
        read()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return seconds, peak / 1e6


@click.command(help=__doc__)
@click.option("--nodes", default=5000, show_default=True, help="The smaller size.")
def main(nodes: int) -> None:
    rows = []
    for name in FORMATS:
        small, large = cost(name, nodes), cost(name, 10 * nodes)
        row = {"format": name, "nodes": 10 * nodes, "seconds": large[0], "peak_mb": large[1]}
        rows.append(row | {"time_x": large[0] / small[0], "memory_x": large[1] / small[1]})
    click.echo(to_text(pd.DataFrame(rows).round(2)))


if __name__ == "__main__":
    main()
