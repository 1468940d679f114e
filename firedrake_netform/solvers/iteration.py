"""The base class of the solvers: the iteration loop, its history and the checkpoint state."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import ConvergenceError
from ..model.laws import Array
from .protocols import PoissonMedium

METHODS = ("steady", "flow", "euler")
GAP_TOLERANCE = 1e-8
#: The tolerance on the last update of u, in the maximum norm and relative to the range of u.
STEP_TOLERANCE = 1e-7
#: The lower bound on c / max(c). Regions where u is flat need it far below machine precision.
FLOOR = 1e-60


class Stalled(Exception):
    """The solver cannot continue. It keeps its last accepted state."""


class Solver(ABC):
    """Call `finish`, or `step` until `finished`. `history` gains a row with each step."""

    method: str
    #: The attributes that a checkpoint holds: arrays by cell, arrays by node, and plain values.
    #: "part.name" denotes an attribute of the solver's `part`, and is stored under "name".
    CELL_STATE: tuple[str, ...]
    NODE_STATE: tuple[str, ...]
    PLAIN_STATE: tuple[str, ...]
    c: Array
    u: Array

    def __init__(self, medium: PoissonMedium) -> None:
        self.medium = medium
        self.history: list[dict[str, Any]] = []
        self.finished = False
        self.failures = 0
        self._counted = medium.counts()

    def finish(
        self,
        name: str,
        result: Callable[[], Any] = lambda: None,
        after_step: Callable[[dict[str, Any]], None] = lambda row: None,
    ) -> None:
        """Step to the end, or raise a `ConvergenceError` about `name` that carries `result()`."""
        try:
            while not self.finished:
                self.step()
                after_step(self.history[-1])
        except Stalled as reason:
            raise ConvergenceError(f"{name} did not converge. {reason}.", result()) from None

    def step(self) -> None:
        """Take one step, or raise `Stalled`."""
        start = time.perf_counter()
        # Overflow is expected far from the solution, and is dealt with where it matters.
        with np.errstate(all="ignore"):
            row = self._advance() if self.history else self._begin()
        self.history.append({"step": len(self.history), **row, **self._costs()})
        self.history[-1]["seconds"] = time.perf_counter() - start
        self.failures, self._counted = 0, self.medium.counts()

    def _costs(self) -> dict[str, int]:
        """Count the work since the last row of the history, including failed attempts."""
        solves, iterations = np.subtract(self.medium.counts(), self._counted).tolist()
        return {
            "newton_iterations": solves,
            "krylov_iterations": iterations,
            "failed_steps": self.failures,
        }

    def summary(self) -> dict[str, Any]:
        def total(name: str) -> int:
            return sum(row[name] for row in self.history) + self._costs()[name]

        last = self.history[-1] if self.history else {}
        return {
            "method": self.method,
            "converged": self.finished,
            "steps": max(len(self.history) - 1, 0),
            "failed_steps": total("failed_steps"),
            "linear_solves": total("newton_iterations"),
            "krylov_iterations": total("krylov_iterations"),
            "seconds": sum(row["seconds"] for row in self.history),
        } | {
            key: last[key]
            for key in ("t", "energy", "p_energy", "gap", "regularisation")
            if key in last
        }

    @property
    def plain_state(self) -> dict[str, Any]:
        return {name: getattr(owner, name) for name, owner in self.owners(self.PLAIN_STATE).items()}

    @plain_state.setter
    def plain_state(self, state: dict[str, Any]) -> None:
        owners = self.owners(self.PLAIN_STATE)
        for name, value in state.items():
            setattr(owners[name], name, value)

    def owners(self, state: tuple[str, ...]) -> dict[str, Any]:
        """For each name in a part of the state, the object that has this attribute."""
        paths = (path.rpartition(".") for path in state)
        return {name: getattr(self, part) if part else self for part, _, name in paths}

    def include(self, part: str) -> None:
        """Add the state of the attribute `part` to the solver's."""
        for kind in ("CELL_STATE", "NODE_STATE", "PLAIN_STATE"):
            names = (f"{part}.{name}" for name in getattr(getattr(self, part), kind, ()))
            setattr(self, kind, (*getattr(self, kind), *names))

    def fields(self) -> tuple[Array, Array]:
        """c and u in the problem's own units."""
        return self.c, self.u

    def obstacle_force(self) -> Array:
        """By node, in the problem's units. It is positive where a lower bound pushes u up."""
        return 0.0

    @abstractmethod
    def _begin(self) -> dict[str, float]:
        """Compute the initial state, and return its row of the history."""

    @abstractmethod
    def _advance(self) -> dict[str, float]:
        """Compute the next state, and return its row of the history."""
