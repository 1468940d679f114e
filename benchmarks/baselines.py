"""Newton's and Kacanov's methods for the p-Laplacian, on the package's own discrete problem.

Both use its assembly and its linear solvers, so the comparison is one of iterations and not of
implementations. Each yields the p-energy after every linear solve, until the caller has enough.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.optimize import brentq

from firedrake_netform.fem.medium import MeshMedium
from firedrake_netform.model.laws import Array
from firedrake_netform.model.laws.power import PowerLaw
from firedrake_netform.solvers.energy import work

LINEAR_RTOL = 1e-2
#: Keeps the matrix regular where the gradient vanishes, as a share of the largest weight.
REGULARISATION = 1e-12
#: Continuation moves on once a step gains less than this share of the energy.
STAGE_TOLERANCE = 1e-3


def _exponent(medium: MeshMedium) -> float:
    assert isinstance(medium.law, PowerLaw)
    return medium.law.p


def p_energy(medium: MeshMedium, u: Array, g: Array, p: float) -> float:
    return medium.integral(g ** (p / 2)) / p - work(medium, medium.data, u)


def _poisson_start(medium: MeshMedium) -> Array:
    return medium.data.lift + medium.correct(1.0, medium.data.lift, medium.data.load, 1e-4).du


def _line_search(medium: MeshMedium, u: Array, du: Array, p: float) -> float:
    """The step length of least energy. Along a line, g is a parabola in each cell."""
    uu, ud, dd = medium.gradient_products(u, du)
    gain = medium.total(medium.data.load * du)

    @cache
    def slope(t: float) -> float:
        g = np.maximum(uu + t * (2 * ud + t * dd), 1e-300)
        weight = np.exp(np.minimum((p / 2 - 1) * np.log(g), 300))
        return medium.integral(weight * (ud + t * dd)) - gain

    if not slope(0.0) < 0:
        return 0.0
    high = 1.0
    while slope(high) < 0:
        high *= 4
    while slope(high / 4) > 0:
        high /= 4
    # The slope grows like a power p, which the arcsinh tames for the root finder.
    return brentq(lambda t: np.arcsinh(slope(t) / slope(0.0)), high / 4, high, xtol=high / 1000)


def newton(medium: MeshMedium, continuation: bool = False) -> Iterator[float]:
    """Newton on u with an exact line search. Continuation doubles or halves p - 1."""
    target, u = _exponent(medium), _poisson_start(medium)
    p = 2.0 if continuation else target
    gain = 0.0
    while True:
        if gain < STAGE_TOLERANCE:
            p = min(2 * p - 1, target) if target > 2 else max((p + 1) / 2, target)
            if not medium.data.lift.any():  # the best multiple of u is known in closed form
                g = medium.squared_gradient(u)
                top = medium.largest(g)
                ratio = (
                    work(medium, medium.data, u)
                    / np.sqrt(top)
                    / medium.integral((g / top) ** (p / 2))
                )
                u = u / np.sqrt(top) * ratio ** (1 / (p - 1))
        g = medium.squared_gradient(u)
        before = p_energy(medium, u, g, p)
        smooth_g = g + 1e-20 * medium.largest(g)
        c = smooth_g ** (p / 2 - 1)
        a = 2 * smooth_g / ((p - 2) * c + 1e-200)
        shift = REGULARISATION * medium.largest(c) if p > 2 else 0.0
        # The shift belongs in the matrix alone, so its flux is added to the load.
        load = medium.data.load - medium.imbalance(shift, u, 0.0)
        du = medium.correct(c + shift, u, load, LINEAR_RTOL, (a, 0.0)).du
        u = u + _line_search(medium, u, du, p) * du
        g = medium.squared_gradient(u)
        after = p_energy(medium, u, g, p)
        gain = abs(1 - before / after) if p != target else np.inf
        yield after if p == target else np.inf


def kacanov(medium: MeshMedium) -> Iterator[float]:
    """The relaxed Kacanov iteration: on the flux for p > 2, and on the gradient for p < 2.

    The first is Balci, Diening and Storn's. The relaxation interval widens with each step.
    """
    p, u = _exponent(medium), _poisson_start(medium)
    law, c, relaxation = PowerLaw(p), 1.0, 1e-2
    g = medium.squared_gradient(u)
    while True:
        size = c**2 * g if p > 2 else g
        size = np.maximum(size, relaxation**2 * medium.integral(size) / medium.integral(1.0))
        c = law.at_flux(size) if p > 2 else law.at_gradient(size)
        u = u + medium.correct(c, u, medium.data.load, LINEAR_RTOL).du
        g = medium.squared_gradient(u)
        relaxation = max(relaxation / 2, REGULARISATION)
        yield p_energy(medium, u, g, p)
