"""`veins`."""

from __future__ import annotations

import math
import numbers
import warnings
from typing import Any

from ..errors import InputError
from ..graph.solving import GraphResult
from .from_graph import from_graph
from .network import Veins


def veins(result: Any, threshold: float | None = None) -> Veins:
    """The network in a `Result` on a plane mesh, in a Function c, or in a `GraphResult`.

    threshold: the least conductivity of a vein. The summary reports the default.
    """
    if not (
        threshold is None or (isinstance(threshold, numbers.Real) and 0 <= threshold < math.inf)
    ):
        raise InputError(f"threshold must be a conductivity, zero or more, not {threshold!r}.")
    summary = getattr(result, "summary", {})
    if not summary.get("converged", True):
        warnings.warn("This run has not finished. These are the veins so far.", stacklevel=2)
    if "warning" in summary:
        warnings.warn(summary["warning"], stacklevel=2)
    if isinstance(result, GraphResult):
        return from_graph(result, threshold)

    import firedrake as fd

    from ..result import Result
    from .from_field import from_field

    if isinstance(result, fd.Function):
        return from_field(result, [], threshold)
    if not isinstance(result, Result):
        raise InputError(f"veins takes a Result, a Function or a GraphResult, not {result!r}.")
    loads = zip(summary.get("load_weights", [1.0]), result.pressures or [result.u], strict=True)
    return from_field(result.c, list(loads), threshold)
