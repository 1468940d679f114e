"""Which of a problem's methods depend on time, and their values and rates at a time."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import firedrake as fd
import ufl

from ..errors import InputError
from .laws.tracing import symbols

#: These may take t. The defaults of the first three follow from the last three.
METHODS = ("source", "boundary", "exact_flux", "exact", "flux_coefficient")
ONLY_THESE = "Only `source`, `boundary`, `flux_coefficient` and `exact` may depend on t."


def _second_argument(problem: Any, name: str) -> inspect.Parameter | None:
    method = getattr(problem, name, None)
    arguments = (
        inspect.signature(method).parameters.values()
        if inspect.isroutine(method) or (name == "source" and callable(method))
        else ()
    )
    return next(iter(list(arguments)[1:]), None)


def default_in_time(method: Callable[..., Any]) -> Callable[..., Any]:
    """Marks a default that takes t if the methods that it calls do. An override need not."""
    vars(method)["is_default"] = True
    return method


def _is_default(problem: Any, name: str) -> bool:
    return hasattr(getattr(problem, name), "is_default")


def takes_time(problem: Any, name: str = "source") -> bool:
    """Whether a method is called with t. Only in `source` may that argument have a default."""
    if name not in METHODS or (second := _second_argument(problem, name)) is None:
        return False
    if _is_default(problem, name):
        return any(takes_time(problem, each) for each in METHODS[METHODS.index(name) + 1 :])
    is_required = second.default is second.empty and second.kind is second.POSITIONAL_OR_KEYWORD
    if name == "source":
        return is_required or second.name == "t"
    is_read = name in ("boundary", "exact") or problem._has_coefficient
    return is_read and is_required and second.name in ("t", "time")


def depends_on_time(problem: Any) -> bool:
    return any(takes_time(problem, name) for name in METHODS)


def stated(problem: Any, name: str, x: Any, t: Any = 0.0) -> Any:
    """What a method returns at time t. It is called anew, so Python's `math.sin(t)` works too."""
    method = getattr(problem, name)
    if not takes_time(problem, name):
        return method(x)
    if t is None:
        raise InputError(
            f"{problem.name}'s `{name}` depends on time. The method that calls on it must take t "
            "and pass it on, as in super().source(x, t) or self.exact_flux(x, t)."
        )
    try:
        return method(x, fd.Constant(float(t)))
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError):  # `if t < 1` and NumPy need a number
        return method(x, float(t))


def first_exact(problem: Any) -> Callable[[Any], Any]:
    """`exact` at t = 0, as a function of x."""
    return lambda x: stated(problem, "exact", x)


def exact_rate(problem: Any, x: Any, t: Any) -> Any:
    """The derivative of `exact` by t."""
    if not takes_time(problem, "exact"):
        return ufl.zero()
    try:  # a symbol has no value, whereas math.exp would silently take that of a Constant
        ufl.as_ufl(problem.exact(x, *symbols(1)))
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            "To derive a source, `exact` must be a formula of UFL in t too. Use fd.exp and "
            "fd.conditional in place of `math` and `if`, or define `source`."
        ) from None
    time = ufl.variable(fd.Constant(float(t)))
    return ufl.algorithms.expand_derivatives(ufl.diff(ufl.as_ufl(problem.exact(x, time)), time))


def warn_of_frozen_time(problem: Any) -> None:
    for name in (*METHODS, "exponent", "law", "r", "nu"):
        second = _second_argument(problem, name)
        if not second or second.name not in ("t", "time") or takes_time(problem, name):
            continue
        if not _is_default(problem, name):
            advice = (
                "For it to depend on time, remove that default." if name in METHODS else ONLY_THESE
            )
            warnings.warn(
                f"{problem.name}'s `{name}` is called without t, which keeps its default at all "
                f"times. {advice}",
                stacklevel=2,
            )
