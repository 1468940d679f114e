"""What a user takes from a run on its way: the columns of `watch`, and the states at `times`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from .. import measures
from ..fem.analysis.fluxes import Fluxes
from ..fem.medium import MeshMedium
from ..output.figures import titles, views
from ..output.tabular.columns import OURS
from ..result import Result
from .afterwards import fluxes_of, medium_of

#: Gives the present result, with its errors or without.
Present = Callable[[bool], Result]


@dataclass
class Wishes:
    """The arguments of `solve` that have no effect on its steps."""

    watch: measures.Measure | None = None
    names: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    view: Any = None

    def __post_init__(self) -> None:
        self.view = views.checked(self.view)
        measures.require_function(self.watch, "watch")
        self.names, self.units = (titles.checked(getattr(self, k), k) for k in ("names", "units"))


def own_columns(row: dict[str, Any]) -> list[str]:
    return [name for name in row if name not in {*OURS, "mass"}]


class Watcher:
    def __init__(self, watch: measures.Measure | None, times: Sequence[float], comm: Any) -> None:
        self.watch, self.times, self.comm = watch, times, comm
        self.states: dict[float, Result] = {}
        self.has_failed = self.is_closed = False
        #: Serves the fluxes of all steps. Those of the run's own would change its preconditioner.
        self._medium: MeshMedium | None = None

    def note(self, row: dict[str, Any], present: Present) -> None:
        """Call it after each step, whose `row` gains the user's columns."""
        if row.get("t") in self.times:
            self.states[row["t"]] = state = self._now(present)
            state.history = state.history.iloc[:0].copy()
        if self.watch:
            self._add_columns(self.watch, row, present)

    def complete(self, history: list[dict[str, Any]], present: Present) -> None:
        """Before a stored run goes on."""
        if self.watch and not own_columns(history[-1]):
            self._add_columns(self.watch, history[-1], present)

    def _now(self, present: Present) -> Result:
        now = present(False)
        now.summary["converged"] |= "t" in now.summary  # a flow is solved up to its present time
        now._fluxes = self._fluxes
        return now

    def _add_columns(self, watch: measures.Measure, row: dict[str, Any], present: Present) -> None:
        failure = None
        try:
            columns = measures.watched(watch, self._now(present), row)
        except Exception as error:
            failure = error
        if reasons := [each for each in self.comm.allgather(failure and repr(failure)) if each]:
            failure, self.has_failed = (
                failure or RuntimeError(f"On another rank: {reasons[0]}"),
                True,
            )
            measures.blame_watch(failure, present(False))
            raise failure
        row |= self.comm.bcast(columns)

    def _fluxes(self, result: Result) -> Fluxes:
        if self.is_closed:
            return fluxes_of(result)
        self._medium = self._medium or medium_of(result)
        return Fluxes(self._medium, result)

    def close(self, together: bool) -> None:
        self.is_closed = True
        if self._medium:
            self._medium.close(together)
