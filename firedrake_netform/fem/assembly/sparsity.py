"""A PETSc matrix with a fixed sparsity pattern, assembled from element matrices."""

from __future__ import annotations

from collections.abc import Iterable

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from ..compiled import Library
from .halo import Halo


class Pattern:
    """`corners` is the transposed cell-to-node map. The fixed nodes get identity rows."""

    def __init__(self, nodes: fd.FunctionSpace, corners: np.ndarray, is_fixed: np.ndarray) -> None:
        own = nodes.comm.scan(len(is_fixed)) - len(is_fixed) + np.arange(len(is_fixed))
        # PETSc ignores entries with a negative index.
        numbers = Halo(nodes).filled(np.where(is_fixed, -1, own)).astype(PETSc.IntType)
        # SciPy finds and adds the entries that cells share twice as fast as PETSc would.
        size, by_cell = len(corners), np.ascontiguousarray(corners.T, np.intc)
        starts = np.arange(0, by_cell.size + 1, size, np.intc)
        entries = np.ones(by_cell.size, bool), by_cell.ravel(), starts
        incidence = sparse.csr_array(entries, (len(by_cell), len(numbers)))
        adjacency = (incidence.T.tocsr() @ incidence).tocsc()  # symmetric, and sorted by this
        #: The position of each element matrix entry (cell, row, column) among the nonzeros.
        self.places = np.empty((len(by_cell), size**2), np.intc)
        self.loops = Library(__file__, nodes.comm)
        rows = (each.astype(np.intc, copy=False) for each in (adjacency.indptr, adjacency.indices))
        self.loops("locate", *by_cell.shape, by_cell, *rows, self.places)
        self.shared, self.fixed = adjacency.nnz, is_fixed.sum()
        self.matrix = PETSc.Mat().create(nodes.comm)
        self.matrix.setSizes(((len(is_fixed), None),) * 2)
        self.matrix.setType("aij")
        pairs = (numbers.repeat(np.diff(adjacency.indptr)), numbers[adjacency.indices])
        self.matrix.setPreallocationCOO(
            *(np.concatenate([part, own[is_fixed]], dtype=PETSc.IntType) for part in pairs)
        )

    def fill(self, matrices: Iterable[tuple[slice, np.ndarray]]) -> None:
        """Assemble the matrix from batches of element matrices."""
        values = np.zeros(self.shared + self.fixed)
        for cells, entries in matrices:
            places, parts = self.places[cells], np.ascontiguousarray(entries, float)
            self.loops("add_at", *places.shape, places, parts.shape[-1], parts, values)
        values[self.shared :] = 1.0
        self.matrix.setValuesCOO(values)
