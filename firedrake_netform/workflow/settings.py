"""The settings of a run, and their checks."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, unknown
from ..fem import evolution
from ..fem.linalg import presets
from ..mesh.reference import HIGHEST_DEGREE
from ..model.problem import EllipticProblem, Problem, require_one_steady_state
from ..solvers.iteration import METHODS
from ..solvers.transient.flow import TOLERANCE

MOST_FIXED_STEPS = 10_000_000


@dataclass
class Settings:
    """The solver settings, as documented in `solve`."""

    level: int
    method: str
    options: presets.Options = None
    tolerance: float = TOLERANCE
    times: tuple[float, ...] = ()
    adapt: int | None = None
    movie: bool = False
    degree: int = 1
    #: The length of `evolve`'s steps, if that is fixed.
    dt: float | None = None
    accuracy: float | None = None

    @property
    def has_time(self) -> bool:
        return self.method in ("flow", "euler", evolution.METHOD)

    def for_evolving(self, problem: Problem) -> Settings:
        """These settings of a flow, checked, as those of `evolve`."""
        if not isinstance(problem, EllipticProblem):
            raise InputError(f"{problem.name} is a network, whose flow in time is nf.solve's.")
        self.check(problem)
        if not any(self.times):
            raise InputError("evolve needs a time above 0 in `times`, at which to end.")
        return replace(self, method=evolution.METHOD, dt=self.dt and float(self.dt))

    def check(self, problem: Problem) -> None:
        """Raise `InputError` for invalid settings, before any mesh is built."""
        if isinstance(self.level, bool) or not isinstance(self.level, int | np.integer):
            raise InputError(f"level must be a whole number, not {self.level!r}.")
        if self.level < 0:
            raise InputError(f"level must be 0 or more, not {self.level}.")
        is_whole = isinstance(self.degree, int | np.integer) and not isinstance(self.degree, bool)
        if not (is_whole and 1 <= self.degree <= HIGHEST_DEGREE):
            raise InputError(
                f"degree must be a whole number from 1 to {HIGHEST_DEGREE}, not {self.degree!r}."
            )
        if self.degree > 1 and not isinstance(problem, EllipticProblem):
            raise InputError(
                f"A degree above 1 needs a PLaplaceProblem or a FluxProblem, and {problem.name} is "
                "a network. Refine its mesh instead, with `level`."
            )
        if self.method not in METHODS:
            raise unknown("method", self.method, METHODS)
        presets.split(self.options)
        if not 0 < self.tolerance < 1:
            raise InputError(f"tolerance must lie between 0 and 1, not {self.tolerance}.")
        if self.times and not self.has_time:
            raise InputError('Snapshot times need method="flow": the steady solver has no time.')
        if self.movie and not self.has_time:
            raise InputError('A movie needs method="flow": the steady solver has no time.')
        if not all(0 <= t < math.inf for t in self.times):
            raise InputError(f"Snapshot times must be finite and not negative: {self.times}.")
        is_length = isinstance(self.dt, numbers.Real) and not isinstance(self.dt, bool)
        if self.dt is not None and not (is_length and 0 < self.dt < math.inf):
            raise InputError(f"dt must be a positive number, not {self.dt!r}.")
        if self.dt and (steps := max(self.times, default=0) / self.dt) > MOST_FIXED_STEPS:
            raise InputError(
                f"dt = {self.dt:g} would take {steps:.3g} steps. The limit is {MOST_FIXED_STEPS:,}."
            )
        if self.adapt is not None:
            if not (isinstance(self.adapt, numbers.Real) and 1 <= self.adapt < math.inf):
                raise InputError(f"adapt must be a number of cells, not {self.adapt!r}.")
            if self.method != "steady" or not isinstance(problem, EllipticProblem):
                raise InputError(
                    'Adaptivity needs a PLaplaceProblem or a FluxProblem, and method="steady".'
                )
        if self.accuracy is not None:
            if not (isinstance(self.accuracy, numbers.Real) and 0 < self.accuracy < 1):
                raise InputError(f"accuracy must lie between 0 and 1, not {self.accuracy!r}.")
            if self.method != "steady" or not isinstance(problem, EllipticProblem):
                raise InputError(
                    'accuracy needs a PLaplaceProblem or a FluxProblem, and method="steady".'
                )
        if self.method == "steady":
            require_one_steady_state(problem)
