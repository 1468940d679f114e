"""Private: what a solve returns."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import firedrake as fd
import pandas as pd
from pyadjoint import stop_annotating

from .errors import InputError
from .measures import at_time
from .notebook import summary_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

IN_A_NOTEBOOK = (
    "converged", "method", "cells", "degree", "t", "steps", "linear_solves", "eigenvalue", "energy",
    "u_max", "c_max", "error_lp",
)  # fmt: skip


@dataclass(eq=False, repr=False)
class Result:
    """The pressure `u`, the conductivity `c`, a row of `history` per step, and a `summary`.

    u and c are Functions on `mesh`. After `adapt`, `refinements` has a row for each mesh, and the
    rest belongs to the last. Under several `Loads`, u is the weighted mean of `pressures`.
    In the vector model, `m` is the vector and c is m (x) m.

    With an `Obstacle`, `contact` is 1 at the nodes on it and 0 at the others, and `force` is the
    source that it exerts, which is positive on a lower bound. After `evolve` with a `Storage`,
    `stored` is the stored quantity.
    """

    u: fd.Function
    c: fd.Function
    history: pd.DataFrame
    summary: dict[str, Any]
    refinements: pd.DataFrame | None = None
    pressures: list[fd.Function] | None = None
    #: Gives the problem, or else the one that the user has passed for it.
    _problem: Callable[[Any], Any] | None = None
    contact: fd.Function | None = None
    force: fd.Function | None = None
    #: After `evolve`, the rate of what its mass matrix multiplies.
    _rate: fd.Function | None = None
    _fluxes: Callable[[Result], Any] | None = None
    #: Takes a medium and the problem that the user has passed, and refuses data that have changed.
    _require_data: Callable[[Any, Any], None] = lambda medium, given: None
    m: fd.Function | None = None
    #: What pictures call the fields and the axes, and their units, as `plot` takes these.
    names: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    #: The results at the run's `times`, without a history.
    _states: dict[float, Result] = field(default_factory=dict)
    stored: fd.Function | None = None
    #: Takes a value that follows from u and its name, and tells pyadjoint if u is on its tape.
    _on_tape: Callable[[Any, str], Any] = lambda value, name: value

    @property
    def mesh(self) -> fd.MeshGeometry:
        return self.u.function_space().mesh()

    @cached_property
    def _balance(self) -> Any:
        if self._fluxes is None:
            raise InputError("This result does not know its problem, so it has no flux.")
        if not self.summary["converged"]:
            warnings.warn("This result has not converged, and neither has its flux.", stacklevel=2)
        with stop_annotating():
            return self._fluxes(self)

    @cached_property
    def flux(self) -> fd.Function:
        """k (c + r) grad u, as a discontinuous vector Function. Matter moves against it."""
        with stop_annotating():
            return self._on_tape(self._balance.flux, "flux")

    def inflow(self, key: Any) -> float:
        """What flows in through a place, which is anything that may be a key of `boundary`.

        The inflows of all places balance the sources. Under MPI, call it on all ranks.
        """
        with stop_annotating():
            inflow = self._balance.inflow(tuple(key) if isinstance(key, list | set) else key)
        return self._on_tape(inflow, "inflow")

    def at(self, t: float) -> Result:
        """The result at one of the run's `times`, or at its end."""
        last = {self.summary["t"]: self} if "t" in self.summary else {}
        if (state := at_time(t, self._states | last)) is self:
            return self
        history = self.history[self.history["t"] <= state.summary["t"]]
        return replace(
            state, history=history, names=self.names, units=self.units, _states=self._states
        )

    def sample(self, points: Any, what: str | list[str] | None = None) -> pd.DataFrame:
        """A row of values for a point, or for each of a list. Under MPI, call it on all ranks.

        Args:
            what: "u", "c", "flux", "m" or "stored", or a list. The default is u and c.
        """
        from .output.sampling import at_points

        return at_points(self, points, what)

    def along(
        self, start: Any, end: Any, what: str | list[str] | None = None, points: int = 201
    ) -> pd.DataFrame:
        """The same on a straight line, with the `distance` along it. Off the mesh they are NaN."""
        from .output.sampling import along

        return along(self, start, end, what, points)

    def plot(
        self,
        what: str | list[str] | None = None,
        ax: Any = None,
        *,
        names: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        contours: Any = None,
        lines: Any = None,
        mesh: bool = False,
        along: Any = None,
        view: Any = None,
    ) -> Figure:
        """A Matplotlib figure, by default of u and c. Under MPI, call it on all ranks.

        Args:
            what: "u", "c", "flux", "contact", "force", "stored", "history", a column of the
                history, "refinements", or a list.
            ax: the axes to draw on, one for each panel.
            names, units: dicts by field or by axis, such as {"u": "velocity"} and {"u": "m/s"}.
            contours: True, a number of contours of u, or a list of their levels.
            lines: True, or a density of the field lines, which follow the matter.
            mesh: whether to draw the edges of the cells.
            along: two points, to plot the values on the line between them.
            view: in space, the elevation and the azimuth in degrees, or "slice". By default a solid
                has a network's c in space, and all else on a slice.
        """
        from .output.figures.plotting import plot

        return plot(self, what, ax, names, units, contours, lines, mesh, along, view)

    def _repr_html_(self) -> str:
        return summary_table(str(self.summary.get("case", "Result")), self.summary, IN_A_NOTEBOOK)

    def __repr__(self) -> str:
        shown = (
            "case",
            "converged",
            "cells",
            "steps",
            "energy" if "energy" in self.summary else "t",
        )
        return f"Result({', '.join(f'{key}={self.summary.get(key)!r}' for key in shown)})"
