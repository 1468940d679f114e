"""The law of a conductivity that is a symmetric, positive semi-definite matrix.

An array has a row for each matrix of an orthonormal basis, and a column for each cell. So sums
over its rows are Frobenius products, and the scalar model's formulas hold as they are written.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from . import TINY, Array
from .dynamics import HOLD
from .metabolic import Metabolism

#: The least ratio of a cell's eigenvalues, so that rounding cannot make one negative.
FLATTEST = 1e-14


def _pairs(dimension: int) -> list[tuple[int, int]]:
    return [(i, i) for i in range(dimension)] + list(itertools.combinations(range(dimension), 2))


@cache
def basis(dimension: int) -> np.ndarray:
    """The symmetric matrices that the rows stand for. Those on the diagonal come first."""
    units = np.zeros((len(_pairs(dimension)), dimension, dimension))
    for unit, (i, j) in zip(units, _pairs(dimension), strict=True):
        unit[i, j] = unit[j, i] = 1.0 if i == j else math.sqrt(0.5)
    return units


def identity(dimension: int) -> np.ndarray:
    return to_rows(np.eye(dimension)[None])


def to_matrices(c: np.ndarray) -> np.ndarray:
    return np.tensordot(c, basis(math.isqrt(2 * len(c))), (0, 0))


def to_rows(matrices: np.ndarray) -> np.ndarray:
    return np.tensordot(basis(matrices.shape[1]), matrices, ((1, 2), (1, 2)))


def extremes(c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(c) == 3:  # LAPACK would take longer than the linear solve
        mean, radius = (c[0] + c[1]) / 2, np.sqrt((c[0] - c[1]) ** 2 / 4 + c[2] ** 2 / 2)
        return mean - radius, mean + radius
    values = np.linalg.eigvalsh(to_matrices(np.nan_to_num(c)))
    return values[:, 0], values[:, -1]


@dataclass(frozen=True, eq=False)
class TensorMetabolism(Metabolism):
    """Applies the scalar cost to the Frobenius norm of c. `r` is a multiple of `identity`."""

    @property
    def radial(self) -> Metabolism:
        return Metabolism(self.gamma, self.nu, self.eps)

    def in_cells(self, cells: Array) -> TensorMetabolism:
        r = self.r[:, cells] if self.r.shape[1] == len(cells) else self.r
        return replace(self, r=r, nu=self.nu[cells] if np.ndim(self.nu) else self.nu)

    def magnitude(self, c: Array) -> Array:
        return np.sqrt(np.einsum("in,in->n", c, c))

    def extremes(self, c: Array) -> tuple[Array, Array]:
        return extremes(c)

    def floored(self, c: Array, floor: float) -> Array:
        """The nearest matrices whose eigenvalues are not below the floor."""
        low, high = extremes(c)
        least = np.maximum(FLATTEST * high, floor)
        below, c = low < least / 2, c.copy()
        low, high, least = low[below], high[below], least[below]
        if len(c) == 3:
            share = (np.maximum(high, least) - least) / (high - low + TINY)
            c[:, below] = share * (c[:, below] - low * identity(2)) + least * identity(2)
        else:
            values, vectors = np.linalg.eigh(to_matrices(np.nan_to_num(c[:, below])))
            raised = vectors * np.maximum(values, least[:, None])[:, None]
            c[:, below] = to_rows(raised @ vectors.transpose(0, 2, 1))
        return c

    def is_far(self, c: Array, other: Array) -> Array:
        return self.magnitude(other - c) > self.magnitude(c) / 2

    def cost(self, c: Array) -> Array:
        return self.radial.cost(self.magnitude(c))

    def slope(self, c: Array) -> Array:
        return self.decay_rate(c) * c

    def decay_rate(self, c: Array) -> Array:
        return self.radial.decay_rate(self.magnitude(c))

    def curvature(self, c: Array) -> Array:
        """The curvature in the direction of c. Orthogonal to c it is the positive decay rate."""
        return self.radial.curvature(self.magnitude(c))

    def tangent(self, c: Array, inertia: float, least: float) -> Array:
        """A multiple of the identity plus a rank-one term, with the shape (rows, rows, cells)."""
        size = self.magnitude(c)
        along, across = self.radial.tangent(size, inertia, least), inertia + self.decay_rate(c)
        direction = c / (size + TINY)
        return (
            across * np.eye(len(c))[:, :, None] + (along - across) * direction * direction[:, None]
        )

    def implicit_step(self, c: Array, g: Array, dt: Array, guess: Array) -> Array:
        """Backward Euler is a scalar equation, since the new c is parallel to c / dt + g."""
        rhs = self.floored(c / dt + g, TINY)
        size = self.magnitude(rhs) + TINY
        return rhs / size * self.radial.implicit_step(0.0, size, dt, self.magnitude(guess))

    def at_obstacle(
        self, c: Array, defect: Array, floor: float, rate: Array
    ) -> tuple[Array, Array]:
        """A semi-smooth Newton step for c = floored(c - defect / rate).

        Only diffusion on a mesh with obtuse angles can drive an eigenvalue below zero.
        """
        rate = rate + self.decay_rate(c)
        trial = c - defect / rate
        low, high = extremes(trial)
        active = low < -1e-10 * np.abs(high)
        is_withered = ~active & (np.maximum(extremes(c)[1], high) < 2 * floor)
        defect = np.where(is_withered, 0.0, defect)
        if not active.any():
            return defect, 0.0
        values, vectors = np.linalg.eigh(to_matrices(trial[:, active]))
        units = basis(values.shape[1])
        frame = np.einsum("aij,nik,bkl,njl->nab", units, vectors, units, vectors, optimize=True)
        pairs = values[:, _pairs(values.shape[1])]
        # The derivative of the projection is diagonal in the basis of the eigenvectors.
        derivative = pairs.clip(0).sum(axis=2) / (np.abs(pairs).sum(axis=2) + TINY)
        stiffness = np.einsum("nab,nb,ncb->acn", frame, 1 / derivative.clip(100 / HOLD), frame)
        stiffness *= rate[active]
        excess = c[:, active] - self.floored(trial[:, active], floor)
        defect, penalty = defect.copy(), np.zeros((len(c), *c.shape))
        defect[:, active] = np.einsum("abn,bn->an", stiffness, excess)
        penalty[..., active] = stiffness - rate[active] * np.eye(len(c))[:, :, None]
        return defect, penalty
