"""The formulas of a stated rule, as functions of c, s and t that take arrays or UFL."""

from __future__ import annotations

import dis
import inspect
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from ... import rules
from ...errors import InputError
from ..laws.stated import Values
from ..laws.tracing import Formula, traced
from .dual import derivative

#: Other names for a formula's argument, which suggest that the user means something else by it.
NOT_S = ("q", "Q", "flux", "g")


@dataclass(frozen=True)
class Bound:
    """A `function` of some variables, and then of the `values` of its parameters."""

    function: Callable[..., Any]
    values: Sequence[Any]

    def __call__(self, *variables: Any) -> Any:
        with np.errstate(all="ignore"):
            return self.function(*variables, *self.values)


@dataclass(frozen=True)
class Formulas:
    """dc/dt = mobility(c) (drive(c, s, t) + D^2 laplace(c)). A `cost` has the drive s^2 - m'(c)."""

    drive: Bound
    cost: Bound | None = None
    mobility: Bound | None = None
    time_dependent: bool = False

    def mapped(self, change: Callable[[Any], Any]) -> Formulas:
        """With `change` applied to each parameter that varies from cell to cell."""
        changed: dict[str, Any] = {
            name: replace(part, values=[change(v) if np.ndim(v) else v for v in part.values])
            for name, part in vars(self).items()
            if isinstance(part, Bound)
        }
        return replace(self, **changed)


def parts_of(stated: Any) -> dict[Any, rules.Rule | rules.Cost]:
    """By region, or by None if it holds everywhere."""
    parts = stated if isinstance(stated, dict) and stated else {None: stated}
    for part in (part for part in parts.values() if not isinstance(part, rules.Rule | rules.Cost)):
        is_class = isinstance(part, type) and issubclass(part, rules.Rule | rules.Cost)
        hint = " Call it." if is_class else " Wrap a formula in one of these." * callable(part)
        raise InputError(
            f"A rule must be an nf.Rule, an nf.Cost or one of nf.rules, not {part!r}.{hint}"
        )
    return parts


def formulas_of(stated: Any, values: Values) -> Formulas:
    """`values` evaluates each parameter, to an array or in UFL."""
    parts = {key: _of_one(part, values) for key, part in parts_of(stated).items()}
    if None in parts:
        return parts[None]
    shares = [values({key: 1.0}, "The rule") for key in parts]

    def joined(name: str) -> Bound:
        one = Bound(lambda c: 1.0, ())
        return _by_region([getattr(part, name) or one for part in parts.values()], shares)

    return Formulas(
        joined("drive"),
        joined("cost") if all(part.cost for part in parts.values()) else None,
        joined("mobility") if any(part.mobility for part in parts.values()) else None,
        any(part.time_dependent for part in parts.values()),
    )


def _of_one(rule: rules.Rule | rules.Cost, values: Values) -> Formulas:
    bound, unused, time_dependent = {}, set(rule.parameters), False
    for kind, function in rule.formulas.items():
        variables = "cst" if kind == "rate" else "c"
        names, free, positional = _positional(function, kind, variables, rule.parameters)
        formula = _formula(positional, kind, len(variables), len(names))
        given = {f"The rule's {name}": rule.parameters[name] for name in names} | formula.parameters
        bound[kind] = Bound(formula.mu, [values(value, what) for what, value in given.items()])
        unused -= set(names)
        time_dependent |= len(free) > 2 and _reads(function, free[2])
    if unused:
        raise InputError(f"The rule's formulas take no argument {min(unused)!r}.")
    if "rate" in bound:
        return Formulas(bound["rate"], time_dependent=time_dependent)
    return Formulas(_drive_of(bound["cost"]), bound["cost"], bound.get("mobility"))


def _positional(
    function: Callable[..., Any], kind: str, variables: str, parameters: dict[str, Any]
) -> tuple[list[str], list[str], Callable[..., Any]]:
    """The parameters and the variables that it takes, and itself as a function of all of these."""
    if isinstance(function, np.ufunc):
        return [], list(variables[: function.nin]), function
    arguments = inspect.signature(function).parameters
    takes_all = any(each.kind is each.VAR_KEYWORD for each in arguments.values())
    names = [name for name in parameters if name in arguments or takes_all]
    free = [
        name
        for name, each in arguments.items()
        if name not in names
        and each.kind is not each.VAR_KEYWORD
        and (each.default is each.empty or name in variables)
    ]
    is_misplaced = any(
        name in tuple("cst") and name != own for name, own in zip(free, variables, strict=False)
    )
    is_misplaced |= any(name not in ("t", "time") and name[0] != "_" for name in free[2:])
    if is_misplaced or not len(variables[:2]) <= len(free) <= len(variables):
        raise InputError(
            f"The {kind} must be a function of {', '.join(variables)}, not of "
            f"{', '.join(free) or 'nothing'}. Give any other argument its value by name, as in "
            "nf.Cost(lambda c, price: price * c**0.5, price=2.0)."
        )
    if free[1:] and free[1] in NOT_S:
        message = f"The rate's argument `{free[1]}` is s = |grad u|. The flux is c * s."
        warnings.warn(message, stacklevel=2)

    def positional(*values: Any) -> Any:
        named = dict(zip(names, values[len(variables) :], strict=True))
        return function(*values[: len(free)], **named)

    return names, free, positional


def _formula(function: Callable[..., Any], kind: str, variables: int, named: int) -> Formula:
    """A formula in UFL is recorded, since it may hold fields. One in NumPy serves as it is."""
    try:
        return traced(function, variables + named, kind, splits_tests=False)
    except InputError:
        raise
    except (ModuleNotFoundError, TypeError, ValueError, AttributeError):
        pass
    try:
        c = np.ones((2, 1))
        others = [*[c, np.float64(0.0)][: variables - 1], *[c] * named]
        with np.errstate(all="ignore"):
            if (
                (value := function(c, *others)) is None
                or _is_ufl(value)
                or np.asarray(value).dtype == object
            ):
                raise TypeError("None" if value is None else "a field or a Constant, among numbers")
            np.broadcast_to(value, c.shape)
            derivative(lambda c: function(c, *others), c)
            if variables > 1:
                derivative(lambda s: function(c, s, *others[1:]), c)
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The {kind} must be a scalar formula. Use fd.sqrt, fd.exp and fd.conditional, or "
            "NumPy's functions alone, in place of `math` and `if`. Give an array by name, as in "
            f"nf.Cost(lambda c, price: ..., price=array). Evaluating this one gave: {error}"
        ) from None
    return Formula(function, {})


def _reads(function: Any, argument: str) -> bool:
    """Whether the function's body may use this argument."""
    if not inspect.isfunction(function) or hasattr(function, "__wrapped__"):
        return True
    operands = (step.argval for step in dis.get_instructions(function))
    return any(argument in (each if isinstance(each, tuple) else [each]) for each in operands)


def _is_ufl(value: Any) -> bool:
    return hasattr(value, "ufl_shape")


def _drive_of(cost: Bound) -> Bound:
    def drive(c: Any, s: Any, t: Any, *values: Any) -> Any:
        if not _is_ufl(c):
            return s * s - derivative(lambda c: cost.function(c, *values), c)
        import ufl

        return s * s - ufl.diff(cost.function(c := ufl.variable(c), *values), c)

    return Bound(drive, cost.values)


def _by_region(parts: list[Bound], shares: list[Any]) -> Bound:
    """Each part counts by its region's share of the cell, and is not evaluated outside it."""
    ends = np.cumsum([len(parts), *(len(part.values) for part in parts)]).tolist()

    def function(*arguments: Any) -> Any:
        variables, values = arguments[: -ends[-1]], arguments[-ends[-1] :]
        where = import_module("ufl").conditional if _is_ufl(variables[0]) else np.where
        return sum(
            where(share > 1e-9, share * part.function(*variables, *values[start:end]), 0.0)
            for part, share, start, end in zip(parts, values, ends, ends[1:], strict=False)
        )

    return Bound(function, [*shares, *(value for part in parts for value in part.values)])
