"""The pressure under a given conductivity, and the test that a flux balances the load."""

from __future__ import annotations

import numpy as np

from ..model.laws import Array
from .data import Data
from .protocols import PoissonMedium, StepFailure

#: The tolerance on the residual's 1-norm times the range of u, relative to the dissipated power.
BALANCE_TOLERANCE = 1e-5
#: The same for a single solve, whose error no further update has measured.
FIRST_BALANCE_TOLERANCE = 1e-7
POISSON_RTOL = 1e-10
#: The lower bound on (c + r) / max(c) in `with_floor`.
LEAK = 1e-12


def may_rest(medium: PoissonMedium, data: Data) -> bool:
    """Whether u = 0 is admissible and carries no flux."""
    if medium.largest(np.abs(data.admissible())):
        return False
    return not (medium.least_range and medium.largest(medium.squared_gradient(0 * data.load)))


def is_at_rest(medium: PoissonMedium, data: Data) -> bool:
    """Whether u = 0 is the solution: it may rest, and the nodal terms bear any load."""
    unbalanced = data.load + np.clip(-data.load, *data.forces(0.0)) if data.terms else data.load
    return may_rest(medium, data) and not medium.largest(np.abs(unbalanced))


def is_balanced(
    medium: PoissonMedium,
    data: Data,
    residual: Array,
    conductivity: Array,
    u: Array,
    power: float,
    is_refined: bool = True,
) -> bool:
    """Whether a Poisson residual is small, whatever the linear solver has reported.

    Rounding error is excused only once u `is_refined` by a second solve. On stretched cells the
    first can be far off with a residual at the level of rounding.
    """
    u_range = medium.range_of(u)
    rounding = 1e-14 * u_range * medium.node_sums(conductivity * medium.stiffness)
    if data.reaction:
        rounding += 1e-14 * medium.largest(np.abs(u)) * data.reaction.diagonal
    excess = medium.total(np.maximum(np.abs(residual) - is_refined * rounding, 0.0))
    tolerance = BALANCE_TOLERANCE if is_refined else FIRST_BALANCE_TOLERANCE
    return excess == 0 or (power > 0 and excess * u_range <= tolerance * power)


def pressure(medium: PoissonMedium, data: Data, conductivity: Array, guess: Array) -> Array:
    """Solve the Poisson problem by iterative refinement. Raises `StepFailure`."""
    if is_at_rest(medium, data):  # no tolerance relative to u could be met on the way to zero
        return np.zeros_like(guess)
    u = data.with_dirichlet_values(guess)
    for attempt in range(10):
        u = u + medium.correct(conductivity, u, data.load, POISSON_RTOL, None, data.reaction).du
        power = medium.integral(conductivity * medium.squared_gradient(u))
        residual = medium.imbalance(conductivity, u, data.load - data.reaction(u))
        if is_balanced(medium, data, residual, conductivity, u, power, is_refined=attempt > 0):
            return u
    raise StepFailure("the linear solver leaves the sources unbalanced")


def with_floor(medium: PoissonMedium, c: Array) -> Array:
    """c + r, raised so that the pressure is defined where both are zero."""
    return np.maximum(c + medium.law.r, LEAK * medium.largest(c))


def blocking(medium: PoissonMedium, data: Data, c: Array) -> Array:
    """The cells without any conductivity through which the sources force a flux."""
    is_dead = c + medium.law.r <= 0
    if not medium.total(is_dead) or medium.largest(c) <= 0:
        return is_dead
    conductivity = with_floor(medium, c)
    try:
        u = medium.correct(conductivity, 0 * data.load, data.load, POISSON_RTOL).du
    except StepFailure:
        return is_dead
    power = conductivity * medium.squared_gradient(u)
    return is_dead & (medium.volumes * power > 1e-6 * medium.integral(power))
