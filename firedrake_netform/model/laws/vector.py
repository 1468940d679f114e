"""Hu and Cai's model, whose unknown is a vector m, and whose conductivity is m (x) m.

An array of m has a row for each direction, and the conductivity and g have those of `tensor`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from . import Array, tensor
from .dynamics import Dynamics


class VectorMetabolism(Dynamics):
    """m descends half the energy, whose cost is the tensor model's with twice its gamma and nu.

    `r` is a multiple of `tensor.identity`.
    """

    has_energy = True

    def __init__(self, parameters: Any, r: Array) -> None:
        self.r, self.eps = r, parameters.eps
        self.of_size = tensor.TensorMetabolism(2 * parameters.gamma, 2 * parameters.nu, self.eps)

    def cost(self, c: Array) -> Array:
        return self.of_size.cost(c)

    def mobility(self, c: Array) -> Array:
        return 0.5

    def conductivity(self, c: Array) -> Array:
        return np.einsum("kin,in->kn", self.conductivity_derivative(c), c) / 2

    def conductivity_derivative(self, c: Array) -> Array:
        return 2 * tensor.basis(len(c)) @ c

    def rate(self, c: Array, g: Array, t: float = 0.0, diffusion: Array = 0.0) -> Array:
        pull = np.einsum("kin,kn->in", self.conductivity_derivative(c), g)
        return (pull - self.of_size.slope(c) - diffusion) / 2

    def _matrix(self, c: Array, g: Array) -> Array:
        """The derivative of the rate by m, with the shape (rows, rows, cells)."""
        return np.moveaxis(tensor.to_matrices(g), 0, -1) - self.of_size.tangent(c, 0, -np.inf) / 2

    def derivatives(
        self, c: Array, g: Array, t: float = 0.0, diffusion: Array = 0.0
    ) -> tuple[Array, Array]:
        """That by g is the second times the transpose of `conductivity_derivative`."""
        return _largest_eigenvalue(self._matrix(c, g)), 0.5

    def growth(self, c: Array, g: Array, t: float, diffusion: Array) -> Array:
        return self.derivatives(c, g)[0]

    def linearised(
        self, c: Array, g: Array, t: float, diffusion: Array, inertia: float, least: float
    ) -> tuple[Array, Array]:
        matrix = self._matrix(c, g)
        shift = np.maximum(inertia, least + _largest_eigenvalue(matrix))
        return shift * np.eye(len(c))[:, :, None] - matrix, 0.5

    @property
    def concavity(self) -> float:
        return float(np.max(self.of_size.decay_rate(np.full((1, 1), 1e-2)), initial=0.0)) / 2

    def fingerprint(self) -> Array:
        return self.r + self.of_size.nu

    def extremes(self, c: Array) -> tuple[Array, Array]:
        """The trace of a conductivity, which is |m|^2. Its other eigenvalues are zero."""
        trace = np.trace(tensor.to_matrices(c), axis1=1, axis2=2)
        return trace, trace

    def magnitude(self, c: Array) -> Array:
        return self.of_size.magnitude(c)

    def scale(self, c: Array) -> Array:
        return np.sqrt(self.magnitude(c) ** 2 + self.r[0])

    # Any m is admissible, so nothing bounds or safeguards a step.

    def floored(self, c: Array, floor: float) -> Array:
        return np.copy(c)

    def continued(self, c: Array, extrapolated: Array) -> Array:
        return extrapolated

    def is_far(self, c: Array, other: Array) -> Array:
        return np.zeros(c.shape[1], bool)

    def at_obstacle(
        self, c: Array, defect: Array, floor: float, rate: Array
    ) -> tuple[Array, Array]:
        return defect, 0.0


def _largest_eigenvalue(matrices: np.ndarray) -> np.ndarray:
    return tensor.extremes(tensor.to_rows(np.moveaxis(matrices, -1, 0)))[1]
