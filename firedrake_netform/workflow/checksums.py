"""Checksums of a run's mesh and data that, up to rounding, do not depend on the partition."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import firedrake as fd
import numpy as np

from ..errors import InputError
from ..fem.data.values import cell_means
from ..fem.medium import MeshMedium
from ..fem.terms.storage import store_of
from ..mesh.build import points_of
from ..solvers.data import Data
from ..solvers.iteration import Solver
from ..solvers.transient.stepping import Stepping

ROUNDING = 1e-9


def summer(medium: MeshMedium, space: Any, on_seams: Any = fd.MAX) -> Callable[..., list[float]]:
    """A function that gives a checksum for each row of some arrays on this space."""
    points = points_of(space, on_seams) / medium.length
    weights = 2 + np.sin(1 + points @ [31.0, 53.0, 77.0][: points.shape[1]])

    def sums(*arrays: Any) -> list[float]:
        rows = (row for array in arrays for row in np.atleast_2d(array))
        # |a| + a/2 depends on the sign of a, but is never negative, so the sum cannot cancel.
        return [medium.total(weights * (np.abs(row) + row / 2)) for row in rows]

    return sums


def at_the_start(medium: MeshMedium, has_time: bool, on_seams: Any = fd.MAX) -> list[float]:
    """Of the mesh and all data at t = 0. Take them before the first step."""
    data, bounds = medium.data, medium.sources.bounds
    start = medium.initial_conductivity(cell_means) if has_time else 0.0
    bounds = [] if bounds is None else np.nan_to_num(np.arcsinh(bounds), posinf=0, neginf=0)
    by_cell = summer(medium, medium.cells, on_seams)(
        medium.volumes, medium.law.fingerprint(), start, *medium.map.fingerprint()
    )
    by_node = medium.centred(data).load, data.lift, 1.0 * data.is_dirichlet
    terms = (*[data.reaction.diagonal] * bool(data.reaction), *bounds)
    terms += (*store_of(medium).fingerprint(),) if medium.model.evolves else ()
    return by_cell + summer(medium, medium.nodes, on_seams)(*by_node, *terms)


def same_data(stored: list[float], present: list[float]) -> bool:
    return len(stored) == len(present) and bool(np.allclose(stored, present, ROUNDING, atol=0))


def starts_alike(medium: MeshMedium, has_time: bool, stored: list[float]) -> bool:
    """A checkpoint may use either image of a vertex on a periodic seam."""
    return any(same_data(stored, at_the_start(medium, has_time, seam)) for seam in (fd.MAX, None))


def _in_time(medium: MeshMedium) -> Callable[[Data], list[float]]:
    """The checksums of the load, and then those of all other data that may depend on time."""
    by_node, by_cell = summer(medium, medium.nodes), summer(medium, medium.cells)

    def sums(data: Data) -> list[float]:
        load, *others, k_ratio = data.forcings()
        return by_node(load, *others) + by_cell(k_ratio) if medium.time_dependent else by_node(load)

    return sums


def log_loads(
    medium: MeshMedium, solver: Solver, earlier: Iterable[list[float]] = ()
) -> dict[float, list]:
    """By time, the checksums of the data that the solver sees from now on, after `earlier` rows.

    A run depends on its data only at these times, so they decide whether two runs are the same.
    """
    log, sums = {t: row for t, *row in earlier}, _in_time(medium)
    log[0.0] = sums(medium.data)
    if isinstance(solver, Stepping):
        solver.on_data = lambda t, data: log.update({float(t): sums(data)})
    return log


def time_of_other_load(medium: MeshMedium, rows: list[list[float]]) -> float | None:
    """The first time in the rows of a log at which the medium has other data."""
    sums, loads = _in_time(medium), len(medium.sources.weights)
    # An older row holds the load alone.
    sizes = np.max(
        [row[1:] + [0.0] * (max(map(len, rows)) - len(row)) for row in rows] or [[0.0]], axis=0
    )
    sizes[:loads] = sizes[:loads].max()
    for t, *stored in sorted(rows):
        present = sums(medium.data_at(t))
        present = present[:loads] if len(stored) == loads else present
        if (
            len(present) != len(stored)
            or (np.abs(np.subtract(present, stored)) > ROUNDING * sizes[: len(stored)]).any()
        ):
            return t
    return None


def require_stored_data(
    medium: MeshMedium, has_time: bool, start: list[float] | None, loads: list[list[float]]
) -> None:
    fault = f"The data of {medium.problem.name} are not those that the checkpoint was made with"
    if start is not None and not starts_alike(medium, has_time, start):
        raise InputError(f"{fault}. Has a file or a Function that it uses changed?")
    if (t := time_of_other_load(medium, loads)) is not None:
        raise InputError(
            f"{fault}: the source differs at t = {t:g}, or other data that depend on time do. Have "
            "they been edited, or do they use t_end?"
        )
