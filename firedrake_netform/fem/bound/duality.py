"""The duality gap between a gradient and a flux, point by point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...model.laws import TINY, CellLaw
from .quadrature import Quadrature, dot


@dataclass(frozen=True, eq=False)
class Duality:
    """In terms of an isotropic law with k = 1. `weights` are those of the points, times k.

    A flux on the reference cell stands for `to_flux` times it.
    """

    points: Quadrature
    law: CellLaw
    weights: np.ndarray
    gradient: np.ndarray
    to_flux: np.ndarray

    @cached_property
    def primal(self) -> np.ndarray:
        return self._pointwise(self.law.primal, dot(self.gradient, self.gradient))

    def _pointwise(self, function: Any, values: np.ndarray) -> np.ndarray:
        return function(values.ravel()).reshape(values.shape)

    def conjugate(self, flux: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The dual energy density, nearly, and the squares of the flux and of its gradient."""
        flux2 = dot(flux, flux) + TINY
        g = self._pointwise(self.law.g_at_flux, flux2)
        if p := self.law.homogeneity:
            return np.sqrt(g * flux2) * (1 - 1 / p), flux2, g
        return np.sqrt(g * flux2) - self._pointwise(self.law.primal, g), flux2, g

    def gaps(self, flux: np.ndarray) -> np.ndarray:
        """By cell. By convexity, the error of the law's inverse can only raise them."""
        density, flux2, g = self.conjugate(flux)
        if not self.law.has_exact_dual:
            size, stress = np.sqrt(flux2), self.law.flux_range()[0]
            for _ in range(2):
                excess = np.log(g / flux2 * self._pointwise(self.law.at_gradient, g) ** 2 + TINY)
                rise = self._pointwise(self.law.exponent, np.log(g + TINY)) - 1
                g = g * np.exp(-np.clip(excess / rise, -0.1, 0.1))
            s, is_rigid = np.sqrt(g), (size.ravel() <= stress).reshape(size.shape)
            miss = np.abs(size - s * self._pointwise(self.law.at_gradient, g))
            density = ~is_rigid * ((size + miss) * s - self._pointwise(self.law.primal, g))
        gaps = self.weights * (self.primal + density - dot(flux, self.gradient))
        return np.maximum(gaps.sum(axis=1), 0.0)

    def curvatures(self, flux2: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the dual energy, across the flux and along it."""
        across = np.sqrt(g / flux2)
        p = self.law.homogeneity or self._pointwise(self.law.exponent, np.log(g + TINY))
        return across, across / np.maximum(p - 1, 1e-3)

    def of_ripple(self, flux: np.ndarray, size: np.ndarray) -> np.ndarray:
        """By cell, about the most that a further flux of this size adds to a gap of zero."""
        flux2 = dot(flux, flux) + size**2 + TINY
        curvature = np.maximum(*self.curvatures(flux2, self._pointwise(self.law.g_at_flux, flux2)))
        return (self.weights * curvature * size**2).sum(axis=1) / 2
