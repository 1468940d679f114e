"""The cells one by one, for work that must weigh each on a scale of its own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.law import TINY, Array, Law


@dataclass(frozen=True)
class Cells:
    """A cell's g is the quadratic form of its matrix in the values of u at its `nodes`."""

    nodes: np.ndarray
    matrices: np.ndarray
    volumes: np.ndarray
    law: Law

    def only(self, cells: Array) -> Cells:
        parts = (self.nodes[cells], self.matrices[cells], self.volumes[cells])
        return Cells(*parts, self.law.in_cells(cells))

    @property
    def hats(self) -> np.ndarray:
        """By cell and corner, the mean of |grad phi|^2 for the corner's hat function phi."""
        return np.einsum("cii->ci", self.matrices)

    def differences(self, u: Array) -> np.ndarray:
        """By cell and corner, u less its value at the first corner, which saves its digits."""
        corners = u[self.nodes]
        return corners - corners[:, :1]

    def gradients(self, u: Array) -> tuple[np.ndarray, np.ndarray]:
        """g by cell, and the mean of grad u . grad phi by cell and corner."""
        differences = self.differences(u)
        along = np.einsum("cij,cj->ci", self.matrices, differences)
        return np.maximum(np.einsum("ci,ci->c", along, differences), TINY), along
