"""A law that is known only by its formula for c = mu(s), where s = |grad u|."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.polynomial.legendre import leggauss

from . import TINY, Array, CellLaw

#: The relative step of the difference quotient for mu'. Newton's method needs no better.
STEP = 1e-6
#: The least local p - 1. It is above that quotient's rounding error, so the Jacobian is definite.
LEAST_RISE = 1e-9
#: A law is checked, and tabulated, for s from 1 / RANGE to RANGE.
RANGE = 1e40
#: A formula suffers from cancellation where extended precision changes its value by this much.
CANCELLATION = 1e-10
#: The flux must fall by this fraction to be refused.
FALL = 1e-8
#: Where parameters vary, so many cells are checked, and those in which a parameter is extreme.
SAMPLES = 100
#: A law's `leak`, relative to its mu a little above the threshold.
LEAK = 1e-10


def gauss_rule(edges: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and the weights of a composite rule, with a row for each panel."""
    nodes, weights = leggauss(points)
    halves = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + halves * (nodes + 1), halves * weights


def energy_by_quadrature(mu: Callable[[Any], Any], s: Any) -> Any:
    """The integral of t mu(t) from 0 to s, in log t, for arrays or in UFL."""
    nodes, weights = gauss_rule(-np.array([32, 16, 8, 4, 2, 0.8, 0.25, 0]), 8)
    rule = zip(np.exp(nodes).ravel().tolist(), weights.ravel().tolist(), strict=True)
    return s * s * sum(weight * ratio**2 * mu(ratio * s) for ratio, weight in rule)


def reliable(formula: Callable[[Array], Array], x: np.ndarray) -> np.ndarray:
    """Its values, with NaN where it overflows or cancels."""
    with np.errstate(all="ignore"):
        values = precise = formula(x)
        with suppress(TypeError):  # np.interp and SciPy's functions have no extended precision
            precise = formula(np.longdouble(x))
        is_exact = np.abs(values - precise) < CANCELLATION * np.abs(precise) + TINY
    return np.where(is_exact, values, np.nan)


class GeneralLaw(CellLaw):
    """A law of which nothing is known but that its flux rises with the gradient."""

    homogeneity, is_singular, has_monotone_c, has_exact_dual = None, True, False, False
    advice = ". If the law's flux jumps, spread the jump over a range of s"

    def least_exponent(self) -> Array:
        return 1.0

    def fingerprint(self) -> Array:
        return sum(np.log(self.at_gradient(g)) for g in np.logspace(-24, 24, 200)[:, None])


class FormulaLaw(GeneralLaw):
    """`values` are the parameters of `formula`, each a number or an array by cell."""

    #: The values of log(s) at which `fault` looks.
    knots = np.arange(-np.log(RANGE), np.log(RANGE), 1 / 8)
    #: It is added to a mu that vanishes below a threshold, where u would not be determined.
    leak = 0.0

    def __init__(
        self,
        formula: Callable[..., Array],
        values: Sequence[Array],
        measured: tuple[float, float] = (np.nan, np.nan),
    ) -> None:
        self.formula, self.values, self.measured = formula, values, measured

    def least_power(self, g: Array) -> Array:
        return self.leak / LEAK * g

    def measured_range(self) -> tuple[Array, Array]:
        return self.measured

    def mapped(self, change: Callable[[np.ndarray], Array]) -> Self:
        law = super().mapped(change)
        law.values = [change(each) if np.ndim(each) else each for each in self.values]
        return law

    def mu(self, s: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.formula(s, *self.values) + 0.0 * s + self.leak

    def at_gradient(self, g: Array) -> Array:
        # A formula may overflow, or have no value beyond a largest gradient.
        return np.maximum(np.fmin(self.mu(np.sqrt(g + TINY)), 1 / TINY), TINY)

    def log_conductivity(self, log_g: Array) -> tuple[Array, Array]:
        g = np.exp(np.atleast_1d(log_g))
        c = self.at_gradient(g)
        with np.errstate(invalid="ignore"):
            slope = (self.at_gradient(g * (1 + STEP)) * np.sqrt(1 + STEP) / c - 1) / STEP
        return np.log(c), np.fmax(slope, LEAST_RISE / 2) - 0.5

    def primal(self, g: Array) -> Array:
        return energy_by_quadrature(self.mu, np.sqrt(g + TINY))

    def flux_range(self) -> tuple[Array, Array]:
        s = np.array([[1e-140], [1e-100], [1e100], [1e60]])
        with np.errstate(all="ignore"):
            flux = s * self.mu(s)
            low, high = np.abs(flux[::2] / flux[1::2] - 1) < FALL
        return np.where(low, flux[0], 0.0), np.where(high, flux[2], np.inf)

    def _sample(self) -> Any:
        varying = [each for each in self.values if np.ndim(each)]
        if varying and not len(varying[0]):
            return np.zeros(0, int)
        picks = [np.linspace(0, len(each) - 1, SAMPLES, dtype=int) for each in varying[:1]]
        picks += [[each.argmin(), each.argmax()] for each in varying]
        return np.unique(np.concatenate(picks)) if varying else [None]

    def above_threshold(self) -> np.ndarray:
        """In a sample of the cells that have one, mu at twice the gradient where a flux sets in."""
        s, law = np.exp(self.knots), self.in_cells(self._sample())
        flux = law._reliable_flux(s)
        onset = (flux > 0).argmax(axis=0)
        is_zero = flux[onset - 1, np.arange(len(onset))] == 0
        mu = law.mu(2 * s[onset]) * is_zero * (onset > 0)
        return mu[mu > RANGE**-3]  # any less comes from underflow, as in a high power of s

    def fault(self) -> tuple[str, int | None]:
        """What is wrong with the flux, or "", and the cell in question if the parameters vary."""
        cells = self._sample()
        if not len(cells):
            return "", None
        s, law = np.exp(self.knots), self.in_cells(cells)
        for cell, flux in zip(cells, law._reliable_flux(s).T, strict=True):
            if reason := _fault(s[~np.isnan(flux)], flux[~np.isnan(flux)]):
                return reason, cell
        return "", None

    def _reliable_flux(self, s: np.ndarray) -> np.ndarray:
        """A column of fluxes by cell, with NaN where the formula overflows or cancels."""
        return reliable(lambda t: t * self.mu(t), s[:, None])


def _fault(s: np.ndarray, flux: np.ndarray) -> str:
    if not (flux > 0).any():
        return "The law's mu is not a positive number at any gradient"
    if flux[0] < 0:
        return f"The law's mu is negative up to s = {s[(flux >= 0).argmax() - 1]:.3g}"
    peak = np.maximum.accumulate(flux)
    falls = flux < peak - FALL * peak
    if falls.any():
        first = falls.argmax()
        last = first + np.append(np.diff(flux[first:]) > 0, True).argmax()
        start = f"from s = {s[first - 1]:.3g}" if first > 1 else "from s = 0"
        end = f"to s = {s[last]:.3g}" if last < len(s) - 1 else "on"
        return (
            "There may be several solutions or none, because the law's flux s mu(s) falls as the "
            f"gradient rises, {start} {end}"
        )
    return ""


class UniformLaw(FormulaLaw):
    """The same in every cell, so that tables of the energy and the inverse replace iterations."""

    #: In log s, so there are 64 for each factor of e.
    knots = np.arange(-np.log(RANGE), np.log(RANGE), 1 / 64)

    def has_pole(self) -> bool:
        """Whether the formula ends at a largest gradient, near which a table is too coarse."""
        mu = self.mu(np.exp(self.knots))
        return np.isnan(mu[-1]) and np.nanmax(mu, initial=0.0) < RANGE

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray, Callable[[Array], Array]]:
        """log(s), log(flux), and the logarithm of the energy as a function of log(s)."""
        from scipy.interpolate import CubicHermiteSpline

        flux = self._reliable_flux(np.exp(self.knots))[:, 0]
        usable = (flux > 1e-250) & (flux < 1e250)
        log_s, flux = self.knots[usable], np.maximum.accumulate(flux[usable])
        nodes, weights = gauss_rule(log_s, 3)
        panels = (weights * np.exp(2 * nodes) * self.mu(np.exp(nodes))).sum(axis=1)
        power = flux * np.exp(log_s)
        energy = np.cumsum([power[0] / self.exponent(2 * log_s[0])[0], *panels])
        return log_s, np.log(flux), CubicHermiteSpline(log_s, np.log(energy), power / energy)

    def primal(self, g: Array) -> Array:
        knots, _, log_energy = self._table
        log_s = np.log(g + TINY) / 2
        inside = np.clip(log_s, knots[0], knots[-1])
        logs = log_energy(inside)
        if self.leak:  # the cubic overshoots at the threshold, where the energy leaps by decades
            after = np.searchsorted(knots, inside).clip(1)
            logs = np.clip(logs, log_energy(knots[after - 1]), log_energy(knots[after]))
        energy = np.exp(logs)
        return np.where(log_s < knots[0], 0.0, np.where(log_s > knots[-1], np.inf, energy))

    def g_at_flux(self, flux2: Array) -> Array:
        log_s, log_flux, _ = self._table
        return np.exp(2 * np.interp(np.log(flux2 + TINY) / 2, log_flux, log_s))
