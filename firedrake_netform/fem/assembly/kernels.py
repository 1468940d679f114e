"""The loops of `kernels.c`, compiled for an element and bound to a mesh."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..compiled import Library

#: The kernels work on at most this many cells at once.
LANES = 8


def padded_length(cells: int) -> int:
    """An odd multiple of `LANES`. Rows a power of two apart would evict each other from cache."""
    return (-(-cells // LANES) | 1) * LANES


class Kernels:
    """The arguments are the members of the C struct `Mesh`, and the basis matrices of c.

    The kernels read `nodes`, `c_nodes`, `maps` and `weights` from the attributes of these names.
    """

    def __init__(
        self,
        comm: Any,
        c_size: int,
        nodes: np.ndarray,
        c_nodes: np.ndarray,
        maps: np.ndarray,
        weights: np.ndarray,
        tables: tuple[np.ndarray, np.ndarray],
        units: np.ndarray,
        is_nodal: bool,
    ) -> None:
        sizes = dict(zip(("DIM", "SPACE", "MAPS"), maps.shape, strict=False))
        sizes |= {"NODES": len(nodes), "C_NODES": len(c_nodes), "POINTS": len(weights)}
        sizes |= {"COMPONENTS": len(units), "NODAL": int(is_nodal)}
        entries = str(units.tolist()).translate(str.maketrans("[]", "{}"))
        self.library = Library(__file__, comm, UNIT_ENTRIES=entries, **sizes)
        self.nodes, self.c_nodes = padded(nodes, np.intc), padded(c_nodes, np.intc)
        self.maps, self.weights = padded(maps, float), padded(weights, float)
        self.tables = [np.ascontiguousarray(each) for each in (tables[0], tables[1].swapaxes(0, 1))]
        cells, arrays = nodes.shape[1], (self.nodes, self.c_nodes, self.maps, self.weights)
        addresses = (each.ctypes.data for each in (*arrays, *self.tables))
        self.mesh = np.array([cells, padded_length(cells), c_size, *addresses], np.uintp)

    def __call__(self, name: str, *arguments: np.ndarray | int | None) -> None:
        self.library(name, self.mesh, *arguments)


def padded(by_cell: np.ndarray, dtype: type) -> np.ndarray:
    """A copy whose rows are followed by zeros in memory."""
    *shape, cells = by_cell.shape
    result: np.ndarray = np.zeros((*shape, padded_length(cells)), dtype)[..., :cells]
    result[...] = by_cell
    return result
