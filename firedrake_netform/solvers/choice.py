"""Picks the solver for a mesh or a graph, by what its law declares."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Protocol

from ..errors import InputError
from ..model.laws import Array
from ..model.laws.cost import Cost
from .data import State
from .iteration import Solver
from .protocols import FlowMedium, SteadyMedium
from .stationary.descent import Descent
from .stationary.steady import Steady
from .stationary.transport import Transport
from .transient.flow import TOLERANCE, Euler, Flow
from .transient.schemes import Extrapolated, FrozenFlux, PredictedFlux, Scheme
from .transient.second_order import BDF2, SemiImplicitBDF2

#: The flow's tolerance if only its steady state is wanted, which convexity makes unique.
LOOSE_TOLERANCE = 1e-2
NO_STEADY_METHOD = (
    'method="steady" needs a rising cost without a mobility, which on a mesh must be convex too. '
    'Else the steady state depends on the way there: use method="flow" with t_end = inf.'
)

#: Makes a backward Euler step by Newton's method, given the tolerance and the order in time.
NewtonStep = Callable[[float, int], Scheme]


class Medium(SteadyMedium, FlowMedium, Protocol):
    """One that serves every solver."""


def solver_for(
    medium: Medium,
    method: str,
    initial_c: Callable[[], Array],
    t_end: float = math.inf,
    tolerance: float = TOLERANCE,
    stops: Sequence[float] = (),
    guess: State | None = None,
    newton_step: NewtonStep | None = None,
) -> Solver:
    """`initial_c` is where a flow or a descent starts, and `guess` where Newton's method does."""
    law = medium.law
    if method == "steady" and medium.is_cellwise and law.is_convex:
        return Steady(medium, guess) if law.is_superlinear else Transport(medium)
    if method == "steady" and not law.is_convex and (newton_step or not isinstance(law, Cost)):
        raise InputError(NO_STEADY_METHOD)
    if method == "steady" and not newton_step:
        return Descent(medium, initial_c())
    if law.reaches_zero and not medium.diffusion:  # which Newton's method cannot follow
        newton_step = None
    of_steps = LOOSE_TOLERANCE if method == "steady" else tolerance
    scheme: Scheme
    if method != "flow":
        kind = Euler if method == "euler" else Flow
        scheme = newton_step(min(of_steps, tolerance), 1) if newton_step else FrozenFlux(medium)
    elif newton_step:
        kind, scheme = BDF2, newton_step(tolerance, 2)
    elif medium.is_cellwise:
        kind, scheme = Flow, Extrapolated(medium)
    else:
        kind, scheme = SemiImplicitBDF2, PredictedFlux(medium)
    return kind(medium, scheme, initial_c(), t_end, of_steps, stops)
