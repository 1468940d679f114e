"""The first iterate of Newton's method: from nothing, from a c alone, or from a whole state."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...model.laws import Array
from ..data import State
from ..protocols import StepFailure
from .iterate import NEAR, Iterate
from .newton import LARGEST_TAU
from .rules.singular import LEAST_REGULARISATION
from .units import ScaledNewton

#: At p = 2 the problem is linear, and one solve must reach the final accuracy.
FINAL_RTOL = 1e-11
#: Stronger damping and regularisation would only move the iterate away from a given c.
WARM_TAU, WARM_REGULARISATION = 3.0, 1e-2
#: Above this p, the c of a coarser mesh is far enough off to need that damping. Below it, the
#: contrast in c never causes stagnation, and peeling would hide the real cause.
LARGE_P = 10.0
#: A rough first u would spoil that c.
WARM_RTOL = 1e-6
#: The secant method for the size of c takes at most so many solves, and leaves this error in log c.
MOST_TRIALS, LOG_C_TOLERANCE = 5, 1.5
#: Squares of a smaller c would underflow.
LEAST_LOG_FACTOR = -250.0


def linear(newton: ScaledNewton) -> Iterate:
    """The solution of a linear problem."""
    newton.rule.regularisation = 0.0
    return _move_to(newton, newton.poisson_step(np.ones_like(newton.c), FINAL_RTOL))


def cold(newton: ScaledNewton) -> Iterate:
    """A Poisson solve under a uniform c. Where c vanishes with the gradient, more follow."""
    iterate = newton.poisson_step(newton.rule.floored(newton.c))
    if newton.rule.has_floor:
        iterate = newton.move_to(iterate)
        with suppress(StepFailure):  # the safeguarded steps recover from a failure here
            iterate = newton.kacanov_step()
            if newton.data.reaction and newton.is_scalable and not newton.data.terms:
                iterate = at_best_scale(iterate, newton.p, newton.poisson_step)
    return _move_to(newton, iterate)


def warm(newton: ScaledNewton, guess: State) -> Iterate:
    """A Poisson solve under the c of a guess."""
    # A barrier must start wide, where a c that fits the solution is no help.
    if any(rule.width for rule in newton.node_rules):
        return cold(newton)
    newton.tau, newton.rule.regularisation = WARM_TAU, WARM_REGULARISATION
    return _move_to(newton, newton.poisson_step(newton.rule.floored(guess.c), WARM_RTOL))


def near(newton: ScaledNewton, guess: State) -> Iterate | None:
    """A Newton step from a whole state, or None if that shows it to be far from the solution.

    `newton` has yet to `update` with that step. After None, it is of no further use.
    """
    data, rule = newton.data, newton.rule
    u = np.clip(data.with_dirichlet_values(guess.u), *data.limits)
    start = Iterate.at(newton.medium, data, rule.floored(guess.c), u)
    rule.regularisation = max(guess.regularisation, LEAST_REGULARISATION)
    newton.c, newton.u, newton.power = rule.first_conductivity(start), u, start.power
    newton.node_rules = tuple(term.rule(guess.force).relaxed(0.0) for term in data.terms)
    newton.tau = WARM_TAU if guess.is_near and newton.p > LARGE_P else LARGEST_TAU
    with suppress(StepFailure):
        iterate = newton.newton_step()
        # Where a term holds u near its last value, no other start is better.
        is_held = any(term.level is not None for term in data.terms)
        distance = (
            iterate.change / 10 if guess.is_near else max(iterate.change, np.sqrt(iterate.gap))
        )
        if is_held or distance < NEAR:
            return iterate
    return None


def _move_to(newton: ScaledNewton, iterate: Iterate) -> Iterate:
    iterate = newton.move_to(iterate)
    newton.c = newton.rule.first_conductivity(iterate)
    return iterate


def at_best_scale(trial: Iterate, p: float, solve: Callable[[Array], Iterate]) -> Iterate:
    """Scale c by the secant method, until it matches the gradient of its Poisson solution.

    Without a reaction, the load fixes the flux or the Dirichlet data fix the gradient, and either
    determines c. With one, c lies between these two values, which can be many decades apart.
    """
    medium, c = trial.medium, trial.c

    def log_flux_ratio(trial: Iterate) -> float:
        """The log of the ratio of the law's flux for this gradient to the actual flux."""
        steady_power = medium.integral(medium.law.dual(trial.flux2)) / (1 - 1 / p)
        return (p - 1) * float(np.log(medium.integral(trial.power) / steady_power))

    power, log_factor, residual = medium.integral(trial.power), 0.0, log_flux_ratio(trial)
    # The residual falls with log c at a rate between 1 (fixed gradient) and p - 1 (fixed flux).
    rate = 1 + (p - 2) * power / (power + trial.reaction_work(trial.u))
    for _ in range(MOST_TRIALS):
        step = max(residual / rate, LEAST_LOG_FACTOR - log_factor)
        if not LOG_C_TOLERANCE < abs(step) < np.inf:
            break
        log_factor += step
        trial, before = solve(c * np.exp(log_factor)), residual
        residual = log_flux_ratio(trial)
        rate = np.clip((before - residual) / step, 1, p - 1)
    return trial
