"""The solvers and the schemes, with their arguments of releases 0.1 and 0.2."""

from __future__ import annotations

import inspect
from typing import Any

from ..model.laws import Array
from ..solvers import poisson
from ..solvers.data import State
from ..solvers.stationary import steady
from ..solvers.transient import flow, schemes
from .media import data_of
from .members import alias


class WithPlainState:
    """A solver whose plain state can be read and set as a whole."""

    @property
    def plain_state(self: Any) -> dict[str, Any]:
        return self.values(self.PLAIN_STATE)

    @plain_state.setter
    def plain_state(self: Any, state: dict[str, Any]) -> None:
        self.restore(state)


class Steady(WithPlainState, steady.Steady):
    above = below = alias("newton.rule")
    c, u, tau, log_unit = (alias(f"newton.{name}") for name in ("c", "u", "tau", "log_unit"))

    def __init__(self, medium: Any, start: Array = None) -> None:
        super().__init__(medium, None if start is None else State(start))


class Flow(WithPlainState, flow.Flow):
    c_rate, u_rate = alias("c_differences.first"), alias("u_differences.first")

    def __init__(self, medium: Any, scheme: Any, *arguments: Any, **keywords: Any) -> None:
        takes_data = "data_at" in inspect.signature(scheme.step).parameters
        super().__init__(medium, scheme if takes_data else _Adapted(scheme), *arguments, **keywords)

    def _attempt(self, dt: float, t: float) -> dict[str, float]:
        if isinstance(self.scheme, _Adapted):  # which reads the load from the medium
            self.medium.set_time(t)  # type: ignore[attr-defined]
        return super()._attempt(dt, t)

    def _longest_step(self) -> float:
        return self.scheme.longest_step(self.c)  # type: ignore[call-arg]


class _Adapted:
    """A scheme that a user has written."""

    def __init__(self, scheme: Any) -> None:
        self._scheme = scheme

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scheme, name)

    def step(self, *arguments: Any) -> tuple[Array, Array]:
        return self._scheme.step(*arguments[:-1])


class OnItsMedium:
    """A scheme that by default takes its step under the medium's data."""

    medium: Any

    def longest_step(self, c: Array, u: Array = None, t: float = 0.0) -> float:
        present: Any = super()
        return present.longest_step(c, data_of(self.medium).lift if u is None else u, t)

    def step(
        self, c: Array, u: Array, dt: float, c_guess: Array, u_guess: Array, data_at: Any = None
    ) -> tuple[Array, Array]:
        present: Any = super()
        return present.step(c, u, dt, c_guess, u_guess, data_at or (lambda _: data_of(self.medium)))


class FrozenFlux(OnItsMedium, schemes.FrozenFlux):
    LEAK, leaky = poisson.LEAK, staticmethod(poisson.with_floor)


class Extrapolated(FrozenFlux, schemes.Extrapolated):
    pass
