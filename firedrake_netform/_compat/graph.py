"""A graph's medium and its tables, with their names of releases 0.1 and 0.2."""

from __future__ import annotations

from pathlib import Path

from ..graph.medium import GraphMedium
from ..graph.tables.columns import EDGES, NODES
from ..graph.tables.workbook import Repeated, cells
from ..model.laws import Array
from .media import Medium

NODE_COLUMNS, NODE_NUMBERS = NODES.required, NODES.numeric
EDGE_COLUMNS, EDGE_NUMBERS = EDGES.required, EDGES.numeric


class Kirchhoff(Medium, GraphMedium):
    def pressure(self, u: Array) -> Array:
        return self.nodal_pressure(u, self.now)

    def energy(self, c: Array) -> float:
        g = self.squared_gradient(self.poisson(c + self.law.r, self.now.lift))
        return self.integral((c + self.law.r) * g + self.law.cost(c))


def sheets(path: Path, content: bytes) -> dict[str, list[list[str]]]:
    """`cells` as full rows."""
    book = {}
    for title, rows in cells(path, content).items():
        columns = range(1, max(map(max, rows.values()), default=0) + 1)
        numbers = range(1, max(rows, default=0) + 1)
        book[title] = [[rows.get(number, {}).get(at, "") for at in columns] for number in numbers]
    return book


def clear_tall_headings(rows: list[list[str]], heading_row: int) -> None:
    """Blank the cells of `sheets` that only continue a merged heading."""
    for column in range(len(rows[0]) if rows else 0):
        for row in rows[heading_row:]:
            if not isinstance(row[column], Repeated):
                break
            row[column] = ""
