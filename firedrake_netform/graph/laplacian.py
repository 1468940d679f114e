"""Solves with a graph's weighted Laplacian: as a band matrix, a sparse factor or by multigrid."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbsv
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU

from ..solvers.base_medium import factorised
from ..solvers.protocols import StepFailure
from .multigrid import Multigrid

#: The sparse solver is faster if the banded Cholesky factorisation needs more operations.
MOST_OPERATIONS = 3e7
#: Multigrid is faster than a factorisation if the cube of the separator exceeds this many times
#: the entries of the matrix times the loads.
MULTIGRID_COST = 100
#: If multigrid stalls, a factorisation takes over, unless the separator is larger than this.
LARGEST_SEPARATOR = 10_000
#: Looser solves cost more Newton steps than they save, and rounding error spoils tighter ones.
RTOLS = (1e-10, 1e-4)


class BandedLaplacian:
    """The Laplacian restricted to the `free` nodes. Use it only if it `is_narrow`."""

    def __init__(self, ends: np.ndarray, free: np.ndarray) -> None:
        links = sparse.csr_array((np.ones(len(ends), bool), tuple(ends.T)), (len(free),) * 2)
        order = reverse_cuthill_mckee(links)
        self.nodes = order[free[order]]
        position = np.full(len(free), -1)
        position[self.nodes] = np.arange(len(self.nodes))
        low, high = np.sort(position[ends]).T
        self.width = 1 + int((high - low)[low >= 0].max(initial=0))
        self.is_narrow = 0 < len(self.nodes) * self.width**2 < MOST_OPERATIONS
        # LAPACK keeps the entry (i, j) of the lower triangle at j * width + i - j.
        places = np.concatenate(
            [low * self.width, high * self.width, low * (self.width - 1) + high]
        )
        kept = np.concatenate([low, high, low]) >= 0
        self.places, self.edges = places[kept], np.tile(np.arange(len(ends)), 3)[kept]
        self.signs = np.repeat([1.0, 1.0, -1.0], len(ends))[kept] * (low != high)[self.edges]

    def solve(
        self, conductances: np.ndarray, rhs: np.ndarray, diagonal: np.ndarray | None = None
    ) -> np.ndarray | None:
        """Solve for each row of `rhs`. Return None if rounding has left a pivot of 0 or less."""
        size = len(self.nodes)
        band = np.bincount(self.places, self.signs * conductances[self.edges], size * self.width)
        band, columns = band.reshape(size, -1).T, rhs[..., self.nodes].T
        if diagonal is not None:
            band[0] += diagonal[self.nodes]
        _, found, failed = dpbsv(band, columns, lower=True, overwrite_ab=True, overwrite_b=True)
        solution = np.zeros_like(rhs)
        solution[..., self.nodes] = found.T
        return None if failed else solution


class SparseSolver:
    """A positive definite matrix, whose graph has a band of this `width`."""

    def __init__(self, matrix: sparse.csc_array, width: int) -> None:
        self.matrix, size = matrix, matrix.shape[0]
        #: The factor has a dense block of about this size, and a tree's has none.
        self.separator = min(width, size, matrix.nnz // 2 - size)

    @cached_property
    def factor(self) -> SuperLU:
        return factorised(self.matrix)

    def solve(self, rhs: np.ndarray, rtol: float) -> tuple[np.ndarray, int]:
        """Solve for each column, by multigrid if a factor would fill in. Count its iterations."""
        if self.separator**3 > MULTIGRID_COST * self.matrix.nnz * (rhs.size // len(rhs)):
            with suppress(*[StepFailure] * (self.separator < LARGEST_SEPARATOR)):
                multigrid, rtol = Multigrid(self.matrix.T), float(np.clip(rtol, *RTOLS))
                return np.apply_along_axis(multigrid.solve, 0, rhs, rtol), multigrid.iterations
        return self.factor.solve(rhs), 0
