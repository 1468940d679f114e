"""A `Storage`'s function at the nodes of a mesh."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import firedrake as fd
import numpy as np

from ...errors import InputError
from ...mesh.build import data_degree
from ...model import storage
from ...model.laws import TINY, Array
from ...model.laws.formula import reliable
from ...model.laws.roots import middle_float
from ...model.laws.tracing import Formula
from ...model.values import scalar
from .. import forms
from ..data.values import function, require_finite

if TYPE_CHECKING:
    from ..medium import MeshMedium

#: A function is checked at these values of u, and must fall by this fraction to be refused.
KNOTS, FALL = np.logspace(-30, 30, 1201), 1e-9
#: Where its parameters vary, so many nodes are checked, and those at which a parameter is extreme.
SAMPLES = 100
#: No u is sought beyond plus or minus this.
FAR = 1e100


def moments(value: Any, space: fd.FunctionSpace) -> np.ndarray:
    form = forms.source(value, fd.TestFunction(space), data_degree(space.mesh()))
    return require_finite(space.comm, fd.assemble(form).dat.data_ro, "The Storage")


class StoredCurve:
    """A node between regions has a share of each formula. Beyond its domain the curve is flat."""

    def __init__(self, medium: MeshMedium) -> None:
        self.medium = medium
        self.parts: list[tuple[Formula, np.ndarray, list[Array]]] = []
        for key, formula in storage.formulas_in(medium.model.storage).items():  # type: ignore[arg-type]
            inside = scalar(1.0 if key is None else {key: 1.0}, medium.mesh, "The Storage")
            weights = medium.mass if key is None else moments(inside, medium.nodes)
            values = [
                float(value)
                if isinstance(value := scalar(given, medium.mesh, what), fd.Constant)
                else moments(inside * value, medium.nodes) / (weights + TINY)
                for what, given in formula.parameters.items()
            ]
            self.parts.append((formula, weights / medium.mass, values))
            self._require_rising(*self.parts[-1], "" if key is None else f" in the region {key!r}")
        #: By node, the least and the largest u at which the function has a value.
        self.domain: Array = None

    def _require_rising(
        self, formula: Formula, shares: np.ndarray, values: list[Array], where: str
    ) -> None:
        nodes, u = np.flatnonzero(shares), np.concatenate([-KNOTS[::-1], [0.0], KNOTS])
        varying = [each for each in values if np.ndim(each) and len(nodes)]
        picks = [nodes[[each[nodes].argmin(), each[nodes].argmax()]] for each in varying]
        picks = np.concatenate(
            [nodes[:: len(nodes) // SAMPLES + 1] if varying else nodes[:1], *picks]
        )
        faults = (
            _fault(
                u,
                formula,
                [each[node] if np.ndim(each) else each for each in values],
                not (where or varying),
            )
            for node in picks
        )
        mine = next(filter(None, faults), "")
        for fault in filter(None, self.medium.comm.allgather(mine)):
            raise InputError(f"The Storage's function{where} {fault}")

    def _values(self, u: Array, nodes: Any) -> Array:
        total = np.zeros(np.shape(u))
        with np.errstate(all="ignore"):
            for formula, shares, values in self.parts:
                own = formula.mu(u, *(each[nodes] if np.ndim(each) else each for each in values))
                total += np.where(shares[nodes] > 0, shares[nodes] * own, 0.0)
        return total

    def fingerprint(self) -> list[Array]:
        knots = np.concatenate([KNOTS[::25], -KNOTS[::25]])
        samples = (self._values(np.full_like(self.medium.mass, u), ...) for u in knots)
        return [sum(np.nan_to_num(np.arcsinh(each), posinf=0, neginf=0) ** 2 for each in samples)]

    def in_ufl(self, u: Any) -> Any:
        def field(values: Array) -> Any:
            return function(self.medium.nodes, values)

        return sum(
            fd.conditional(
                field(shares) > 0, field(shares) * storage.in_ufl(formula, u, map(field, values)), 0
            )
            for formula, shares, values in self.parts
        )

    def __call__(self, u: Array, nodes: Any) -> Array:
        return self._values(np.clip(u, self.domain[0][nodes], self.domain[1][nodes]), nodes)

    def find_domain(self, u: Array) -> None:
        """Call it before the curve itself, with a u at which that has a value."""
        self.domain = self.domain or [self._end_of_domain(u, far) for far in (-FAR, FAR)]

    def _end_of_domain(self, inside: np.ndarray, far: float) -> np.ndarray:
        outside = np.full_like(inside, far)
        is_endless = np.isfinite(self._values(outside, ...))
        for _ in range(0 if is_endless.all() else 64):
            middle = middle_float(inside, outside)
            has_value = np.isfinite(self._values(middle, ...))
            inside, outside = np.where(has_value, [middle, outside], [inside, middle])
        return np.where(is_endless, far, inside)

    def checked(self, u: Array, what: str) -> Array:
        values = self._values(u, ...)
        for wrong in np.concatenate(self.medium.comm.allgather(u[~np.isfinite(values)][:1])):
            raise InputError(
                f"{what} reaches {wrong:.3g}, where the Storage's function has no value."
            )
        return values


def _fault(u: np.ndarray, formula: Formula, values: list[float], is_whole: bool) -> str:
    stored = reliable(lambda v: formula.mu(v, *map(np.float64, values)) + 0 * v, u)
    u, stored = u[~np.isnan(stored)], stored[~np.isnan(stored)]
    if not len(u):
        return "has no value at any u."
    if is_whole and not np.ptp(stored):
        return "does not rise with u."
    peak = np.maximum.accumulate(stored)
    falls = np.flatnonzero(stored < peak - FALL * np.abs(peak))
    if not len(falls):
        return ""
    first, last = falls[0] - 1, falls[0] + np.append(np.diff(stored[falls[0] :]) > 0, True).argmax()
    span = (
        f"from u = {u[first]:.3g}" if first else f"from u = {-np.inf if u[0] < -1e29 else u[0]:.3g}"
    )
    span += f" to u = {u[last]:.3g}" if last < len(u) - 1 else " on"
    return (
        f"falls as u rises, {span}, so a step may have several solutions or none. If u never gets "
        "there, continue the function otherwise, as u * abs(u) does u**2."
    )
