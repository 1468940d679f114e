"""The figure that `plot` returns: which panels it has, and on whose axes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...errors import InputError, unknown
from . import curves, rates, style, titles

TITLES = {name: titles.OF_A_NETWORK[name] for name in ("u", "c")}
#: The panels that only a result on a mesh can have.
FURTHER = {name: titles.OF_A_NETWORK[name] for name in ("flux", "contact", "force", "stored")}
SYNONYMS = {"pressure": "u", "conductivity": "c"}


@dataclass
class Painter:
    """A function that draws "u" or "c", with the height in inches and projection of its axes."""

    paint: Callable[[Any, str], None]
    height: float
    projection: str | None = None


class ShownOnce(Figure):
    def _repr_mimebundle_(self, **_: Any) -> None:
        """Close the figure when a notebook displays it, or pyplot would display it again."""
        import matplotlib.pyplot as plt

        if "inline" in plt.get_backend():
            plt.close(self)


def remark(summary: dict[str, Any]) -> str:
    """What a field's title must add."""
    return "" if summary.get("converged", True) else "\n(not converged)"


def new_figure(width: float, height: float) -> Figure:
    """A figure that is registered with pyplot, so that `plt.show()` and notebooks find it."""
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), dpi=150, layout="constrained", FigureClass=ShownOnce)


def axes_in(ax: Any) -> list[Axes]:
    given = [] if ax is None else list(np.ravel(np.asarray(ax, dtype=object)))
    if not all(isinstance(axes, Axes) for axes in given):
        raise InputError(f"ax takes Matplotlib axes or a list of them, not {ax!r}.")
    return given


def root_figure(axes: Axes) -> Figure:
    return axes.figure.figure  # that of a subfigure too


def plot(
    what: Any,
    ax: Any,
    main: str,
    history: pd.DataFrame,
    painter: Callable[[list[str]], Painter],
    further: Sequence[str] = (),
    refinements: pd.DataFrame | None = None,
    labels: Mapping[str, str] | None = None,
    needs_field: bool = False,
) -> Figure:
    """`main` is the field to show if there is room for only one. `further` are beside u and c.

    `painter` is given the names of the panels. `labels` replace those of the history's columns.
    """
    if ax is None and isinstance(what, Axes):
        what, ax = None, what
    given = axes_in(ax)
    names = _panels(
        what, len(given), main, history, [*further, *["refinements"] * (refinements is not None)]
    )
    painted = {*TITLES, *further}
    fields = painter(names) if painted & set(names) else None
    if needs_field and not fields:
        raise InputError(
            f"along, contours, lines and mesh need a field, unlike {', '.join(names)}."
        )
    projections = [fields.projection if fields and name in painted else None for name in names]
    if not given:
        width = style.PAGE_WIDTH / 2 * (1.25 if len(names) == 1 else len(names))
        figure = new_figure(width, fields.height * (1.2 if len(names) == 1 else 1) if fields else 3)
        given = [
            figure.add_subplot(1, len(names), number, projection=projection)
            for number, projection in enumerate(projections, start=1)
        ]
    if len(given) != len(names):
        raise InputError(f"{', '.join(names)}: that takes {len(names)} axes, not {len(given)}.")
    for axes, name, projection in zip(given, names, projections, strict=True):
        if (axes.name == "3d") != (projection == "3d"):
            raise InputError(f"Here {name} needs axes made with projection={projection!r}.")
        if fields and name in painted:
            fields.paint(axes, name)
        elif name == "refinements" and refinements is not None:
            rates.plot_refinements(axes, refinements)
        else:
            curves.plot_histories(axes, history, name)
            for axis, key in ((axes.xaxis, "t"), (axes.yaxis, name)):
                if labels and key in labels and axis.get_label_text() == curves.label_of(key):
                    axis.set_label_text(labels[key])
    return root_figure(given[0])


def default_fields(further: Iterable[str]) -> list[str]:
    return [*TITLES, *(name for name in ("force", "stored") if name in further)]


def _panels(
    what: Any, room: int, main: str, history: pd.DataFrame, further: Sequence[str]
) -> list[str]:
    if what is None:
        return [main] if room == 1 else default_fields(further)[: room or None]
    known = [
        *TITLES,
        *further,
        "history",
        *history.select_dtypes("number").columns.drop("step", errors="ignore"),
    ]
    is_list = isinstance(what, Iterable) and not isinstance(what, str) and len(what := list(what))
    asked = [SYNONYMS.get(str(name), str(name)) for name in (what if is_list else [what])]
    for name in asked:
        if name not in known:
            raise unknown("picture", name, known)
    if "history" in asked and history.empty:
        raise InputError("This result has no history.")
    summary = curves.history_columns(history) if "history" in asked else []
    if asked == ["history"]:
        return summary[: room or None]
    return [summary[0] if name == "history" else name for name in asked]
