"""Pipes that do not adapt, with a flux law and a coefficient for each edge."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import laws
from ..errors import InputError
from ..model.laws import Array
from ..model.laws.stated import is_infinite, numerical
from ..solvers.poisson import LEAK
from ..solvers.protocols import StepFailure
from .medium import Graph, GraphMedium
from .tables import inputs
from .tables.by_edge import Edges
from .tables.columns import COEFFICIENT

#: A pipe may carry this fraction more than its law allows.
EXCESS = 1e-6
MOST_SOLVES = 30


def columns_under(law: Any, columns: Any, adaptation: dict[str, Any]) -> Any:
    """The columns to read. Under a law, all the settings of `adaptation` must be None."""
    if not isinstance(columns, Mapping | None):
        return columns  # `choose` reports the error
    if law is None:
        if COEFFICIENT in (columns or {}):
            raise InputError(f"The edges' {COEFFICIENT!r} belongs to a `law`. Give one.")
        return columns
    for name in (name for name, value in adaptation.items() if value is not None):
        raise InputError(f"With a `law` the pipes do not adapt, so `{name}` has no meaning.")
    return {COEFFICIENT: None, **(columns or {})}


def with_law(graph: Graph, edges: pd.DataFrame, law: Any) -> GraphMedium:
    if isinstance(law, dict):
        raise InputError("A graph takes one law, whose parameters may differ from edge to edge.")
    if isinstance(law, laws.Anisotropic | laws.Shifted):
        raise InputError(
            f"{type(law).__name__} needs a mesh. A pipe has its `{COEFFICIENT}`, and under gravity "
            "the pressure stands for the head."
        )
    if is_infinite(law):
        raise InputError("On a graph, p = inf is optimal transport. Give gamma=1 and no law.")
    if isinstance(law, laws.Carreau | laws.HerschelBulkley | laws.Bingham):
        warnings.warn(
            f"In a pipe, mu is the flow per drop in pressure, so {type(law).__name__}'s viscosity "
            "raises the flow. A power-law fluid of index n is Power(1 + 1 / n).",
            stacklevel=2,
        )
    coefficients = inputs.numbers(edges, "edges", COEFFICIENT) if COEFFICIENT in edges else 1.0
    inputs.refuse(
        edges,
        "edges",
        ~np.greater(coefficients, 0),
        lambda row: f"the {COEFFICIENT} must be positive. Leave a closed pipe out.",
    )
    return GraphMedium(replace(graph, weights=coefficients), numerical(law, Edges(edges)))


def flow(medium: GraphMedium, c: Array, u: Array) -> tuple[Array, Array]:
    """Each pipe's flux per gradient, and its flux.

    In a plugged pipe, c magnifies the error in u. One more solve makes the fluxes balance. What
    a pipe then carries beyond its yield goes to the pipes that have room, as in affine scaling.
    """
    flux, most = medium.flux(c, u), _most_flux(medium, u)
    allowed, stiffness = flux, c
    with suppress(StepFailure):
        for _ in range(MOST_SOLVES * bool(c.min() > 0)):
            defect = medium.data.load + (allowed * medium.volumes) @ medium.gradient
            flux = allowed - stiffness * medium.slopes_under(stiffness, defect)
            if (np.abs(flux) <= (1 + EXCESS) * most).all():
                break
            allowed = np.clip(flux, -most, most)
            stiffness = c * np.maximum(1 - np.abs(allowed) / most, EXCESS) ** 2
            stiffness = np.maximum(stiffness, LEAK * stiffness.max())  # or a plug would float
    return medium.graph.weights * c, medium.graph.weights * flux


def _most_flux(medium: GraphMedium, u: Array) -> Array:
    """Under a yield stress, what each pipe can carry at its gradient."""
    yield_stress = medium.law.flux_range()[0]
    if not np.any(yield_stress):
        return np.inf
    s = np.abs(medium.slopes(u))
    s += EXCESS * s.max()
    most = np.maximum(s * medium.law.at_gradient(s * s), yield_stress)
    return np.where(yield_stress > 0, most, np.inf)
