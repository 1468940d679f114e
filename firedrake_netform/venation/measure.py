"""`veins`."""

from __future__ import annotations

import math
import numbers
import os
import sys
import warnings
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..graph.solving import GraphResult
from ..images.picture import Picture, read_image, require_threshold
from .from_graph import from_graph
from .from_picture import from_picture
from .network import Veins


def veins(
    result: Any,
    threshold: float | None = None,
    *,
    polarity: str | None = None,
    root: Any = None,
    gap: float = 0.0,
) -> Veins:
    """The network in a `Result`, a Function c, a `GraphResult` or a `Picture`, also in space.

    A picture's path will do too.

    Args:
        threshold: the least conductivity of a vein, or in a picture its least contrast. The summary
            reports the default.
        polarity: for a picture's path, as in `read_image`.
        root: the point where the network is fed, or a list of them. On a graph, a node's id will
            do. Strahler orders count towards it, and `pipes` are fed there.
        gap: in a picture, a vein that ends within this length of another is joined to it.
    """
    if isinstance(result, str | os.PathLike):
        result = read_image(Path(result), polarity=polarity)
    elif polarity is not None:
        raise InputError(
            "polarity goes with a picture's path. For a Picture, give it to read_image."
        )
    if isinstance(result, Picture):
        require_threshold(threshold)
    elif not (
        threshold is None
        or (isinstance(threshold, numbers.Real) and 0 <= float(threshold) < math.inf)
    ):
        raise InputError(f"threshold must be a conductivity, zero or more, not {threshold!r}.")
    require_gap(gap)
    if gap and not isinstance(result, Picture):
        raise InputError("gap is for pictures. In a run, lower the threshold.")
    summary = getattr(result, "summary", {})
    if not summary.get("converged", True):
        warnings.warn("This run has not finished. These are the veins so far.", stacklevel=2)
    network = _measured(result, threshold, root, gap)
    if doubts := [each["warning"] for each in (summary, network.summary) if "warning" in each]:
        network.summary["warning"] = " ".join(doubts)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return network


def require_gap(gap: Any) -> None:
    if isinstance(gap, bool) or not (isinstance(gap, numbers.Real) and 0 <= float(gap) < math.inf):
        raise InputError(f"gap must be a length, zero or more, not {gap!r}.")


def _measured(result: Any, threshold: float | None, root: Any, gap: float) -> Veins:
    if isinstance(result, GraphResult):
        return from_graph(result, threshold, root)
    if isinstance(result, Picture):
        return from_picture(result, threshold, root, gap)
    if "firedrake" in sys.modules:  # or else no field can exist
        import firedrake as fd

        from ..result import Result
        from .from_field import from_field

        if isinstance(result, fd.Function):
            return from_field(result, [], threshold, root)
        if isinstance(result, Result):
            weights = result.summary.get("load_weights", [1.0])
            loads = zip(weights, result.pressures or [result.u], strict=True)
            return from_field(result.c, list(loads), threshold, root)
    raise InputError(
        "veins takes a Result, a Function, a GraphResult, a Picture or its path, not "
        + ("an array. Give that to read_image." if hasattr(result, "dtype") else f"{result!r}.")
    )
