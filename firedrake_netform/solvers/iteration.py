"""The base class of the solvers: the iteration loop, its history and the checkpoint state."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import is_dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ..errors import ConvergenceError
from ..model.laws import Array
from .data import Data
from .protocols import SolverMedium

METHODS = ("steady", "flow", "euler")
GAP_TOLERANCE = 1e-8
#: The tolerance on the last update of u, in the maximum norm and relative to the range of u.
STEP_TOLERANCE = 1e-7
#: The lower bound on c / max(c). Regions where u is flat need it far below machine precision.
FLOOR = 1e-60


class Stalled(Exception):
    """The solver cannot continue. It keeps its last accepted state."""


def stored(*paths: str, **named: str) -> dict[str, str]:
    """Attributes for a checkpoint, by the name that it gives each: by default, the path's end."""
    return {path.rpartition(".")[2]: path for path in paths} | named


def _part(owner: Any, name: str) -> Any:
    return owner[int(name)] if name.isdigit() else getattr(owner, name)


def _assigned(owner: Any, path: str, value: Any) -> Any:
    """The owner with a value at the end of a path. A tuple or a dataclass on it is copied."""
    name, _, rest = path.partition(".")
    value = _assigned(_part(owner, name), rest, value) if rest else value
    if name.isdigit():
        return (*owner[: int(name)], value, *owner[int(name) + 1 :])
    if is_dataclass(owner) and not isinstance(owner, type):
        return replace(owner, **{name: value})
    setattr(owner, name, value)
    return owner


class Solver(ABC):
    """Call `finish`, or `step` until `finished`. `history` gains a row with each step.

    `data` are by default the medium's own. The solver keeps them centred, so its u lacks their
    offset.
    """

    method: str
    #: What a checkpoint holds, as `stored` lists it: arrays by cell and by node, and plain values.
    CELL_STATE: dict[str, str]
    NODE_STATE: dict[str, str]
    PLAIN_STATE: dict[str, str]
    c: Array
    u: Array

    def __init__(self, medium: SolverMedium, data: Data | None = None) -> None:
        self.medium, self.data = medium, medium.centred(data or medium.data)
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

    def values(self, state: dict[str, str]) -> dict[str, Any]:
        """Read one of the three parts of the state."""
        return {name: reduce(_part, path.split("."), self) for name, path in state.items()}

    def restore(self, values: dict[str, Any]) -> None:
        """Set the parts of the state that are among `values`."""
        for name, path in (self.CELL_STATE | self.NODE_STATE | self.PLAIN_STATE).items():
            if name in values:
                _assigned(self, path, values[name])

    def include(self, path: str) -> None:
        """Add the state that a part of the solver lists to its own."""
        part = reduce(_part, path.split("."), self)
        for kind in ("CELL_STATE", "NODE_STATE", "PLAIN_STATE"):
            added = {name: f"{path}.{rest}" for name, rest in getattr(part, kind, {}).items()}
            setattr(self, kind, getattr(self, kind) | added)

    def fields(self) -> tuple[Array, Array]:
        """c, and u without the offset of `data`, in the problem's own units."""
        return self.c, self.u

    def nodal_force(self) -> Array:
        """That of the nodal terms, in the problem's own units."""
        return 0.0

    @abstractmethod
    def _begin(self) -> dict[str, float]:
        """Compute the initial state, and return its row of the history."""

    @abstractmethod
    def _advance(self) -> dict[str, float]:
        """Compute the next state, and return its row of the history."""
