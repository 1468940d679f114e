"""The flux laws of a `FluxProblem` or of pipes. Each gives mu(s), where s = |grad u|.

A parameter is a number or any other value of a problem. On a graph it may have an entry by edge.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import InputError


class Law:
    """Your own law: `Law(lambda s: 1 / fd.sqrt(1 + s**2))`. The flux s mu(s) must not fall.

    The formula may use `x`, Constants and Functions. A subclass may define `mu(self, s)` instead.
    """

    mu: Callable[[Any], Any]

    def __init__(self, mu: Callable[[Any], Any] | None = None) -> None:
        if mu is not None:
            self.mu = mu
        if not callable(getattr(self, "mu", None)):
            raise InputError(f"nf.Law takes a function of s, as in lambda s: 1 + s, not {mu!r}.")


class _Arithmetic(Law):
    """Its fields are its parameters. Its mu is plain arithmetic, so it takes arrays and UFL."""


@dataclass(eq=False)
class Power(_Arithmetic):
    """mu = s^(p - 2), for p >= 1. Water in pipes has p = 1.54, by Hazen and Williams."""

    p: Any

    def mu(self, s: Any) -> Any:
        return s ** (self.p - 2)


@dataclass(eq=False)
class Carreau(_Arithmetic):
    """Carreau and Yasuda's mu = mu_inf + (mu_0 - mu_inf) (1 + (time s)^a)^((n - 1) / a)."""

    mu_0: Any
    mu_inf: Any
    time: Any
    n: Any
    a: Any = 2.0

    def mu(self, s: Any) -> Any:
        thinning = (1 + (self.time * s) ** self.a) ** ((self.n - 1) / self.a)
        return self.mu_inf + (self.mu_0 - self.mu_inf) * thinning


@dataclass(eq=False)
class Bingham(_Arithmetic):
    """mu = viscosity + yield_stress / s. Below the yield stress, the fluid is rigid."""

    viscosity: Any
    yield_stress: Any

    def mu(self, s: Any) -> Any:
        return self.viscosity + self.yield_stress / s


@dataclass(eq=False)
class HerschelBulkley(_Arithmetic):
    """mu = consistency s^(n - 1) + yield_stress / s."""

    consistency: Any
    n: Any
    yield_stress: Any

    def mu(self, s: Any) -> Any:
        return self.consistency * s ** (self.n - 1) + self.yield_stress / s


@dataclass(eq=False)
class MinimalSurface(_Arithmetic):
    """mu = 1 / sqrt(1 + s^2). The source is the sum of the principal curvatures of u's graph."""

    def mu(self, s: Any) -> Any:
        return (1 + s * s) ** -0.5


class _Mapped(Law):
    """Another `law`, which acts on an affine map of the gradient."""

    law: Any


@dataclass(eq=False)
class Anisotropic(_Mapped):
    """The flux is mu(s) A grad u with s^2 = grad u . A grad u, for the mu of `law`.

    A is a symmetric positive definite matrix, such as a list of rows, or a dict of these by region.
    """

    law: Any
    A: Any


@dataclass(eq=False)
class Shifted(_Mapped):
    """`law` acts on grad u - b, as under gravity, on a slope or in a magnet.

    b is a vector, such as a list, or a dict of these by region. It is zero in other regions.
    """

    law: Any
    b: Any


class Table(Law):
    """The monotone cubic through measured points, and a straight line beyond the last two.

    It starts at (0, 0), unless the table has a flux at the gradient 0, which is a yield stress.
    A solution that leaves the measured gradients gets a warning.
    """

    def __init__(self, gradients: Any, fluxes: Any) -> None:
        from scipy.interpolate import PchipInterpolator

        points = _measured_points(gradients, fluxes)
        self.gradients, self.fluxes = s, flux = _from_the_origin(points)
        self._measured = float(points[0].min()), float(points[0].max())
        # A point mirrored at each end gives the curve the slope of its first and its last chord.
        extended = (np.pad(each, 1, "reflect", reflect_type="odd") for each in (s, flux))
        self._curve = PchipInterpolator(*extended)  # Fritsch and Butland (1984)
        self._last_slope = float((flux[-1] - flux[-2]) / (s[-1] - s[-2]))

    def mu(self, s: Any) -> Any:
        if hasattr(s, "ufl_shape"):
            return self._in_ufl(s, self._curve) / s
        s = np.asarray(s)
        inside = np.minimum(s, self.gradients[-1])
        return (self._curve(inside.astype(float)) + self._last_slope * (s - inside)) / s

    def _energy(self, s: Any) -> Any:
        """The integral of the flux in UFL, where a quadrature of all the pieces would be slow."""
        return self._in_ufl(s, self._curve, integrated=True)

    def _in_ufl(self, s: Any, curve: Any, integrated: bool = False) -> Any:
        from ufl import conditional

        pieces = curve.c[::-1, 1:].T.copy()
        pieces[-1] = self.fluxes[-1], self._last_slope, 0.0, 0.0
        if integrated:
            areas = [curve.integrate(0.0, end) for end in self.gradients]
            pieces = np.column_stack([areas, pieces / np.arange(1, 5)])
        value: Any = None
        for start, piece in zip(self.gradients.tolist(), pieces.tolist(), strict=True):
            cubic = sum(factor * (s - start) ** k for k, factor in enumerate(piece))
            value = cubic if value is None else conditional(s < start, value, cubic)
        return value

    def __repr__(self) -> str:
        return f"Table({self.gradients.tolist()}, {self.fluxes.tolist()})"


def _measured_points(gradients: Any, fluxes: Any) -> np.ndarray:
    """The rows (gradients, fluxes) of a table, without the points that a masked array masks."""
    try:
        rows = np.ma.stack([np.ma.asarray(each, float) for each in (gradients, fluxes)])
        points = np.ma.compress_cols(rows) if rows.ndim == 2 else np.zeros(0)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.ndim != 2 or not points.size:
        raise InputError("A Table takes two lists of numbers, of one length: gradients and fluxes.")
    for s, flux in points.T[~((points >= 0) & (points < np.inf)).all(axis=0)]:
        raise InputError(
            f"A Table's values must be finite and not negative, but it has the flux {flux:g} at "
            f"the gradient {s:g}."
        )
    return points


def _from_the_origin(points: np.ndarray) -> np.ndarray:
    origin = np.zeros((2, int(points[0].min() > 0)))
    points = np.unique(np.hstack([origin, points]), axis=1)
    for (s, flux), (next_s, next_flux) in zip(points.T, points.T[1:], strict=False):
        if s == next_s:
            raise InputError(f"The Table has two fluxes at the gradient {s:g}. Give their mean.")
        if next_flux < flux:
            raise InputError(
                f"The Table's flux falls from {flux:g} to {next_flux:g} as the gradient rises "
                f"from {s:g} to {next_s:g}. There may then be several solutions."
            )
    if points.shape[1] < 2 or not points[1].any():
        raise InputError("A Table needs a point with a positive gradient and a positive flux.")
    return points
