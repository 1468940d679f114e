"""The loop of adaptive time steps, which the gradient flow and `evolve` share."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict

import numpy as np

from ...model.laws import Array
from ..data import Data
from ..iteration import Solver, Stalled
from ..protocols import StepFailure, SteppingMedium
from .step_size import REJECT_ABOVE, StepController

MOST_FAILURES = 20
#: A run is stuck if this many steps, with over a quarter as many failures, advance t by under 1%.
STUCK_WINDOW = 100
#: Times that differ by less than this fraction have the same state.
SAME_TIME = 1e-12
#: After a stop, the source is sampled after these fractions of the step.
PROBES = 4.0 ** -np.arange(11)
#: A source that depends on time is sampled no fewer times than this, evenly over the run.
LEAST_SAMPLES = 50


class Stepping(Solver):
    """Runs to `t_end` with steps that land on `stops`, and repeats a step that fails."""

    medium: SteppingMedium

    def __init__(
        self, medium: SteppingMedium, t_end: float, tolerance: float, stops: Sequence[float]
    ) -> None:
        super().__init__(medium)
        self.t, self.t_end, self.tolerance, self.stops = 0.0, t_end, tolerance, stops
        self.controller, self.time_dependent = StepController(1.0), medium.time_dependent
        #: Called with each time at which the solver looks at the data, and with these.
        self.on_data: Callable[[float, Data], None] = lambda t, data: None

    @property
    def controller_state(self) -> dict[str, float]:
        return asdict(self.controller)

    @controller_state.setter
    def controller_state(self, state: dict[str, float]) -> None:
        self.controller = StepController(**state)

    def _data_at(self, t: float) -> Data:
        if not self.medium.time_dependent:
            return self.medium.data
        self.on_data(t, data := self.medium.data_at(t))
        return data

    def _next_stop(self) -> float:
        return min(t for t in (*self.stops, self.t_end) if t > self.t)

    def _advance(self) -> dict[str, float]:
        stop = self._next_stop()
        if stop - self.t < SAME_TIME * self.t:  # the rates from such a step would be noise
            dt, self.t, self.finished = stop - self.t, stop, stop == self.t_end
            return self._unchanged_row(dt)
        return self._step_towards(stop)

    def _step_towards(self, stop: float) -> dict[str, float]:
        if self.time_dependent:
            self._catch_pulses(self.controller.propose(stop - self.t, self._longest_step()))
        while True:
            dt = self.controller.propose(stop - self.t, self._longest_step())
            try:
                return self._attempt(dt, stop if dt == stop - self.t else self.t + dt)
            except StepFailure as failure:
                self.failures += 1
                if self._is_stuck():
                    raise Stalled(
                        f"At t = {self.t:g}, {failure}, even with a step of {dt:.1e}"
                    ) from None

    def _forcings(self, t: float) -> list[Array]:
        """All that depends on time."""
        return self._data_at(t).forcings()

    def _catch_pulses(self, dt: float) -> None:
        """Shorten a step that would pass over a pulse of the data, which it sees only at its end.

        They are sampled within the step. There is a pulse if one does not run monotonically from
        its first value to its last or, after a stop, if it is far from a straight line.
        """
        medium, follows_stop = self.medium, self.t in (0, *self.stops)
        parts = (np.linspace(self.t_end, 0, LEAST_SAMPLES + 1) - self.t) / dt
        parts = parts[(parts > 0) & (parts < 1) & (dt > self.t_end / LEAST_SAMPLES)]
        if not (follows_stop or len(parts)):
            return
        parts = np.unique([*parts, *(PROBES if follows_stop else [1.0])])[::-1]
        samples = [self._forcings(self.t + part * dt) for part in (0.0, *parts)]

        def size(load: Array) -> float:
            return medium.total(np.abs(load))

        for first, *later in zip(*samples, strict=True):
            change, to_last = later[0] - first, np.array([size(load - later[0]) for load in later])
            loads = dict(zip(parts, later, strict=True))
            non_monotone = max(to_last + [size(load - first) for load in later]) - size(change)
            off_line = [
                size(loads[part] - first - part * change) for part in PROBES if follows_stop
            ]
            if max([non_monotone, *off_line]) > size(change) / 5 + SAME_TIME * size(first):
                until = float(parts[np.argmax(to_last >= to_last.max() / 2)] * dt)
                self.controller.dt = min(self.controller.dt, until)

    def _trusted(self, span: float, dt: float) -> float:
        """The part of the last steps' length that counts. A source may have jumped since."""
        return min(span, 3 * dt) if self.time_dependent else span

    def _is_stuck(self) -> bool:
        # It takes dozens of failed steps to find a jump in the source.
        window = STUCK_WINDOW * (10 if self.time_dependent else 1)
        recent = self.history[-window:]
        fails_often = sum(row["failed_steps"] for row in recent) > window / 4
        no_progress = fails_often and recent[0]["t"] > 0.99 * self.t
        return no_progress or self.failures > MOST_FAILURES or self.t + self.controller.dt == self.t

    def _require_small(self, error: float, dt: float) -> None:
        if not error <= REJECT_ABOVE:
            self.controller.reject(dt, error if math.isfinite(error) else None)
            raise StepFailure("the error in time is too large")

    @abstractmethod
    def _longest_step(self) -> float: ...

    @abstractmethod
    def _attempt(self, dt: float, t: float) -> dict[str, float]:
        """Step to t and return its row, or tell the controller and raise `StepFailure`."""

    @abstractmethod
    def _unchanged_row(self, dt: float) -> dict[str, float]:
        """The row of a step that is too short to change the state."""
