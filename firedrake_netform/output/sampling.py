"""A result's values at points, as a table."""

from __future__ import annotations

import itertools
import numbers
from typing import Any

import firedrake as fd
import numpy as np
import pandas as pd

from ..errors import InputError, unknown
from .at_points import as_polynomials

#: A point may lie outside a cell by this fraction of its width.
TOLERANCE = 1e-6
#: The points move by this fraction, so that a line between cells stays on one side of them.
NUDGE = 1e-14


def at_points(result: Any, points: Any, what: Any) -> pd.DataFrame:
    table = _sampled(result, places := _places(result, points), what)
    for place in places[table.iloc[:, -1].isna()]:
        raise InputError(f"The point {tuple(place.tolist())} lies outside the mesh.")
    return table


def along(result: Any, start: Any, end: Any, what: Any, count: int) -> pd.DataFrame:
    if not (isinstance(count, numbers.Integral) and count >= 2):
        raise InputError(f"points must be a whole number, at least 2, not {count!r}.")
    first, last = (_places(result, each) for each in (start, end))
    if len(first) != 1 or len(last) != 1:
        raise InputError(f"A line runs between two points, not from {start!r} to {end!r}.")
    table = _sampled(result, np.linspace(first[0], last[0], count), what)
    if table.iloc[:, -1].isna().all():
        raise InputError(f"The line from {start!r} to {end!r} misses the mesh.")
    table.insert(0, "distance", np.linspace(0, np.linalg.norm(last - first), count))
    return table


def _places(result: Any, points: Any) -> np.ndarray:
    dimension = result.mesh.geometric_dimension
    if hasattr(points, "keys"):  # a table, whose columns may be in any order
        if not {*(axes := "xyz"[:dimension])} <= {*points.keys()}:
            raise InputError(f"A table of points needs the columns {', '.join(axes)}.")
        points = np.column_stack([points[axis] for axis in axes])
    try:
        places = np.array(points, float, ndmin=2)
    except (TypeError, ValueError):
        places = np.zeros((0, 0))
    places = places.reshape(-1, 1) if dimension == 1 and np.ndim(points) < 2 else places
    if places.shape[1:] != (dimension,) or not (places.size and np.isfinite(places).all()):
        raise InputError(f"A point has {dimension} finite coordinates here, unlike {points!r}.")
    return places


def _sampled(result: Any, places: np.ndarray, what: Any) -> pd.DataFrame:
    names = ["u", "c"] if what is None else [what] if isinstance(what, str) else list(what)
    known = [
        "u",
        "c",
        "flux",
        *(name for name in ("m", "stored") if getattr(result, name) is not None),
    ]
    for name in (name for name in names if name not in known):
        raise unknown("field", name, known)
    mesh, axes = result.mesh, "xyz"[: places.shape[1]]
    columns, usual = dict(zip(axes, places.T, strict=True)), mesh.tolerance
    try:
        aside = NUDGE * np.abs(places).max() * np.sqrt([1, 2, 3])[: len(axes)]
        evaluator = fd.PointEvaluator(
            mesh, places + aside, TOLERANCE, missing_points_behaviour="ignore"
        )
        for name in names:
            field = as_polynomials(getattr(result, name))
            values = np.reshape(evaluator.evaluate(field), (len(places), -1))
            indices = itertools.product(axes, repeat=len(field.ufl_shape))
            headings = (f"{name}_{''.join(index)}".rstrip("_") for index in indices)
            columns |= dict(zip(headings, values.T, strict=True))
    finally:
        mesh.tolerance = usual
    return pd.DataFrame(columns)
