"""Aggregation multigrid for a graph's weighted Laplacian, where a factor would fill in.

Nodes are aggregated along their heaviest edges (Koutis, Miller and Tolliver, 2011), so that the
convergence does not depend on the contrast in c. The K-cycle (Notay and Vassilevski, 2008) keeps it
from depending on the number of levels.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from ..solvers.base_medium import factorised
from ..solvers.protocols import StepFailure

#: A level with at most this many nodes is factorised.
COARSEST = 500
JACOBI_DAMPING = 0.7
#: A coarser level is visited twice if it has at most this fraction of the entries.
CHEAP = 0.43
#: The smoother suffices at a node whose edges to free nodes carry less of its diagonal than this.
GROUNDED = 0.2
MOST_ITERATIONS = 200


class Multigrid:
    """One level. `matrix` is positive definite, and no entry off its diagonal is positive."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix, self.iterations = matrix, 0
        self.factor = factorised(matrix.tocsc()) if matrix.shape[0] <= COARSEST else None
        if self.factor is None:
            self.smoother = JACOBI_DAMPING / matrix.diagonal()
            self.prolongation = _aggregates(matrix)
            self.restriction, self.image = self.prolongation.T.tocsr(), matrix @ self.prolongation
            self.coarse = Multigrid(self.restriction @ self.image)

    def solve(self, rhs: np.ndarray, rtol: float) -> np.ndarray:
        """Iterate until no pressure changes by `rtol` of the largest. Raises `StepFailure`.

        The energy norm would overlook the nodes that hang by weak edges.
        """
        for solution, step in islice(self._conjugate_gradients(rhs), MOST_ITERATIONS):
            self.iterations += 1
            if np.abs(step).max() <= rtol * np.abs(solution).max():
                return solution
        raise StepFailure(f"multigrid has not converged in {MOST_ITERATIONS} iterations")

    def _conjugate_gradients(self, rhs: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each iterate and its step. The method is flexible, since a K-cycle is not linear."""
        solution, direction = np.zeros_like(rhs), self._cycle(rhs)
        while True:
            image = self.matrix @ direction
            curvature = direction @ image or np.inf
            length = direction @ rhs / curvature
            solution = solution + (step := length * direction)
            yield solution, step
            rhs = rhs - length * image
            correction = self._cycle(rhs)
            direction = correction - (correction @ image / curvature) * direction

    def _cycle(self, rhs: np.ndarray) -> np.ndarray:
        if self.factor:
            return self.factor.solve(rhs)
        coarse, smoothed = self.coarse, self.smoother * rhs
        residual = rhs - self.matrix @ smoothed
        restricted = self.restriction @ residual
        if coarse.factor or coarse.matrix.nnz > CHEAP * self.matrix.nnz:
            shifts = coarse._cycle(restricted)
        else:
            _, (shifts, _) = islice(coarse._conjugate_gradients(restricted), 2)
        residual -= self.image @ shifts
        return smoothed + self.prolongation @ shifts + self.smoother * residual


def _aggregates(matrix: sparse.csr_array) -> sparse.csr_array:
    """The prolongation. The nodes' heaviest edges form a forest, which is cut into stars."""
    nodes = np.arange(matrix.shape[0])
    rows, columns = np.repeat(nodes, np.diff(matrix.indptr)), matrix.indices
    noise = np.random.default_rng(0).random(len(nodes))  # breaks ties alike from both ends
    weights = -matrix.data * (1 + (noise[rows] + noise[columns]) % 1 / 100)
    heaviest = (weights == np.maximum.reduceat(weights, matrix.indptr[:-1])[rows]) & (weights > 0)
    parent = nodes.copy()
    parent[rows[heaviest]] = columns[heaviest]
    parent = np.where((parent[parent] == nodes) & (nodes < parent), nodes, parent)
    has_odd_depth, ancestor = parent != nodes, parent
    for _ in range(len(nodes).bit_length()):
        has_odd_depth, ancestor = has_odd_depth ^ has_odd_depth[ancestor], ancestor[ancestor]
    centre = np.where(has_odd_depth, parent, nodes)
    centre = np.where(np.bincount(centre)[centre] > 1, centre, centre[parent])
    kept = nodes[matrix.sum(axis=1) < (1 - GROUNDED) * matrix.diagonal()]
    centres, aggregate = np.unique(centre[kept], return_inverse=True)
    places = np.array([kept, aggregate], matrix.indices.dtype)
    return sparse.csr_array((np.ones(len(kept)), tuple(places)), (len(nodes), len(centres)))
