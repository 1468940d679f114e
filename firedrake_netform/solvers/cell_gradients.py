"""Unassembled element data, for computations that scale each cell separately."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.laws import TINY, Array, CellLaw


@dataclass(frozen=True)
class Cells:
    """`slopes` holds the element gradient matrices: in each cell, g = |slopes @ u[nodes]|^2.

    Under a shifted law, `constants` are added to that product.
    """

    nodes: np.ndarray
    slopes: np.ndarray
    volumes: np.ndarray
    law: CellLaw
    constants: Array = None

    def only(self, cells: Array) -> Cells:
        parts = (self.nodes[cells], self.slopes[cells], self.volumes[cells])
        return Cells(
            *parts,
            self.law.in_cells(cells),
            None if self.constants is None else self.constants[cells],
        )

    @cached_property
    def matrices(self) -> np.ndarray:
        """The element matrices of the quadratic form g."""
        return self.slopes.transpose(0, 2, 1) @ self.slopes

    @cached_property
    def basis_norms(self) -> np.ndarray:
        """By cell and corner, the mean of |grad phi|^2 for the corner's basis function phi."""
        return np.einsum("cri,cri->ci", self.slopes, self.slopes)

    def differences(self, u: Array) -> np.ndarray:
        """By cell and corner, u minus its value at the first corner, to limit cancellation."""
        corners = u[self.nodes]
        return corners - corners[:, :1]

    def gradients(self, u: Array) -> tuple[np.ndarray, np.ndarray]:
        """g by cell, and the mean of grad u . grad phi by cell and corner."""
        gradients = np.einsum("cri,ci->cr", self.slopes, self.differences(u))
        if self.constants is not None:
            gradients += self.constants
        along = np.einsum("cri,cr->ci", self.slopes, gradients)
        return np.maximum(np.einsum("cr,cr->c", gradients, gradients), TINY), along
