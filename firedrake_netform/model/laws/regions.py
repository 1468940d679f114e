"""A law that differs from region to region."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from . import Array, CellLaw
from .formula import GeneralLaw


class ByRegion(GeneralLaw):
    """`region` has each cell's position in `parts`. A part's parameters cover all the cells."""

    def __init__(self, parts: Sequence[CellLaw], region: np.ndarray) -> None:
        self.parts, self.region = parts, region

    def mapped(self, change: Callable[[np.ndarray], Array]) -> Self:
        return type(self)([part.mapped(change) for part in self.parts], change(self.region))

    def _joined(
        self, member: Callable[[CellLaw, Array], Array], values: Array, *rows: int
    ) -> Array:
        """Evaluate each part in its cells. `rows` counts the arrays if `member` has several."""
        values = values + np.zeros(len(self.region))
        result = np.empty((*rows, *values.shape))
        for number, part in enumerate(self.parts):
            cells = self.region == number
            own = member(part.in_cells(cells), values[..., cells])
            result[..., cells] = np.broadcast_arrays(*own, values[..., cells])[:-1] if rows else own
        return result

    def log_conductivity(self, log_g: Array) -> tuple[Array, Array]:
        return tuple(self._joined(lambda law, each: law.log_conductivity(each), log_g, 2))

    def at_gradient(self, g: Array) -> Array:
        return self._joined(lambda law, each: law.at_gradient(each), g)

    def primal(self, g: Array) -> Array:
        return self._joined(lambda law, each: law.primal(each), g)

    def g_at_flux(self, flux2: Array) -> Array:
        return self._joined(lambda law, each: law.g_at_flux(each), flux2)

    def least_power(self, g: Array) -> Array:
        return self._joined(lambda law, each: law.least_power(each), g)

    def measured_range(self) -> tuple[Array, Array]:
        return tuple(self._joined(lambda law, _: law.measured_range(), 0.0, 2))

    def flux_range(self) -> tuple[Array, Array]:
        return tuple(self._joined(lambda law, _: law.flux_range(), 0.0, 2))
