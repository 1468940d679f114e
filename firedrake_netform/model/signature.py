"""Tells whether what a problem's methods return has changed, as when a Constant is assigned."""

from __future__ import annotations

import hashlib
import numbers
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.corealg.traversal import unique_post_traversal

from .. import laws, rules
from ..errors import InputError
from ..images.formula import Formula
from ..parallel import anywhere
from .conditions import Flux, Storage
from .laws.tracing import formula_of
from .problem import EllipticProblem, Problem, has_coefficient, law_of, map_of, r_of, rule_of
from .rules.formulas import formulas_of
from .storage import formulas_in
from .time import ONLY_THESE, stated, takes_time

#: A law in NumPy may read any variable, so it is known only by its values at these gradients.
GRADIENTS = np.logspace(-12, 12, 200)


def signature(value: Any, x: Any, seen: list | None = None) -> Any:
    """Equal for two values that are built alike from the same numbers on this rank.

    Their numbers, Constants and Functions are added to `seen`.
    """
    seen = [] if seen is None else seen
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return tuple(signature(each, x, seen) for each in value)
    if isinstance(value, Formula):
        return signature(value(x), x, seen)
    if isinstance(value, ufl.core.expr.Expr):
        return _of_expression(value, seen)
    if isinstance(value, laws.Law):
        return signature(_samples(formula_of(value)), x, seen)
    if isinstance(value, Storage):
        return signature([_samples(each) for each in formulas_in(value).values()], x, seen)
    if isinstance(value, rules.Rule | rules.Cost):
        return signature(_samples_and_parameters(value), x, seen)
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, numbers.Number | str):
        seen.append(value)
        return repr(value)
    is_condition = type(value).__module__.startswith(f"{__package__}.")
    return type(value), signature(vars(value), x, seen) if is_condition else None


def _samples(formula: Any) -> list:
    with np.errstate(all="ignore"):
        samples = formula.mu(GRADIENTS, *np.ones(len(formula.parameters)))
    return [np.asarray(samples), *formula.parameters.values()]


def _samples_and_parameters(rule: rules.Rule | rules.Cost) -> list:
    given = []

    def noted(value: Any, what: str) -> float:
        given.append(value)
        return np.float64(1.1)

    formulas, c = formulas_of(rule, noted), GRADIENTS[::20, None]
    mobility = formulas.mobility(c) if formulas.mobility else 1.0
    return [np.asarray(formulas.drive(c, GRADIENTS, np.float64(0.7))), np.asarray(mobility), given]


def _of_expression(expression: Any, seen: list) -> int:
    known: dict[Any, int] = {}
    for node in unique_post_traversal(expression):
        parts: list = [known[operand] for operand in node.ufl_operands]
        if isinstance(node, fd.Constant | fd.Function):
            seen.append(node)
            parts = [signature(node.dat.data_ro, None)]
        elif isinstance(node, ufl.classes.ScalarValue):
            parts = [repr(node)]
        elif isinstance(node, ufl.classes.MultiIndex):  # free indices are numbered anew each time
            parts = [str(index) for index in node if isinstance(index, ufl.classes.FixedIndex)]
        elif isinstance(node, ufl.classes.Sum | ufl.classes.Product):  # UFL sorts these by age
            parts.sort()
        known[node] = hash((type(node), *parts))
    return known[expression]


def fixed_data(problem: Problem, x: Any, source: list, t: float = 0.0) -> dict[str, Any]:
    """All that must not depend on time, by its name in messages."""
    listed = stated(problem, "boundary", x, t)
    conditions = listed if isinstance(listed, dict) else {}  # `Boundary` reports the error
    data: dict[str, Any] = {"A key of `boundary`": list(conditions)}
    for number, condition in enumerate(conditions.values(), start=1):
        if takes_time(problem, "boundary"):
            data[f"The kind of condition {number} of `boundary`"] = type(condition).__name__
        else:
            data[f"Condition {number} of `boundary`"] = condition
    if not isinstance(problem, EllipticProblem):
        return data | {"r": r_of(problem, x), "The rule or nu": rule_of(problem, x)}
    data["The Storage"] = [part for part in source if isinstance(part, Storage)]
    if has_coefficient(problem) and not takes_time(problem, "flux_coefficient"):
        data["The flux coefficient"] = problem.flux_coefficient(x)
    return data | {"The law": [law_of(problem, x), map_of(problem, x)]}


class FixedData:
    """The solvers take these data once. `source(x, t)` could change them through a Constant."""

    def __init__(self, problem: Problem, mesh: fd.MeshGeometry, source: list) -> None:
        self.problem, self.comm, self.x = problem, mesh.comm, fd.SpatialCoordinate(mesh)
        self.first = fixed_data(problem, self.x, source)
        self.signatures = self._signed(self.first)
        again = self._signed(fixed_data(problem, self.x, source))
        #: Data that are drawn anew in each call. Only the first draw is used.
        self.random = [
            name for name in again if anywhere(self.comm, again[name] != self.signatures[name])
        ]

    def _signed(self, data: dict[str, Any]) -> dict[str, Any]:
        return {name: signature(value, self.x) for name, value in data.items()}

    def require_unchanged(self, source: list, t: float) -> None:
        data = fixed_data(self.problem, self.x, source, t) | {n: self.first[n] for n in self.random}
        # A boundary flux is assembled with each load, so a Constant in it does count.
        fluxes = {name: each for name, each in self.first.items() if isinstance(each, Flux)}
        now, used = self._signed(data), self.signatures | self._signed(fluxes)
        for name in used:
            if anywhere(self.comm, now.get(name) != used[name]):
                raise InputError(
                    f"{name} has changed at t = {t:g}. {ONLY_THESE} Each must then take t as an "
                    "argument. The places and the kinds of the conditions stay, as does a Storage."
                )
