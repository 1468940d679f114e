"""What a `Storage` holds: a capacity times u, or any function of u that does not fall."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import ufl

from ..errors import InputError
from ..images.formula import Formula as PictureFormula
from .conditions import Storage
from .laws.tracing import Formula, traced

CAPACITY = "The Storage's capacity"


def _is_function(part: Any) -> bool:
    return callable(part) and not isinstance(part, ufl.core.expr.Expr | PictureFormula)


def _parts(storage: Storage) -> dict:
    """By region. The key None stands for the whole domain."""
    quantity = storage.quantity
    return quantity if isinstance(quantity, dict) and quantity else {None: quantity}


def is_linear(storage: Storage) -> bool:
    return not any(map(_is_function, _parts(storage).values()))


def formulas_in(storage: Storage) -> dict[Any, Formula]:
    """By region, the stored quantity as a formula in u."""
    return {key: _formula(part) for key, part in _parts(storage).items()}


def _formula(part: Any) -> Formula:
    if not _is_function(part):
        return Formula(lambda u, capacity: capacity * u, {CAPACITY: part})
    try:
        return traced(part, 1, "Storage")
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError):  # it may be a formula of NumPy
        pass
    try:
        with np.errstate(all="ignore"):
            np.broadcast_to(np.asarray(1.0 * part(np.ones((2, 1))), float), (2, 1))
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            "A Storage's function must be a scalar formula in u alone. Use fd.sqrt, fd.exp and "
            f"fd.conditional in place of `math` and `if`. Evaluating this one gave: {error}"
        ) from None
    return Formula(part, {})


def in_ufl(formula: Formula, u: Any, values: Iterable[Any]) -> Any:
    try:
        return ufl.as_ufl(formula.mu(u, *values))
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            "This needs the Storage in UFL. Write it with fd.sqrt and the like, not with NumPy."
        ) from None


def stored_rate(
    storage: Storage | None, u: Any, rate: Any, coefficient: Callable[[Any, str], Any]
) -> Any:
    """The stored quantity's derivative in time, given u and its own.

    `coefficient` turns a parameter into UFL.
    """
    if storage is None:
        return rate
    unknown, slope = ufl.variable(u), ufl.zero()
    for key, formula in formulas_in(storage).items():
        values = (coefficient(value, what) for what, value in formula.parameters.items())
        own = ufl.diff(in_ufl(formula, unknown, values), unknown)
        slope += own if key is None else coefficient({key: own}, "The Storage")
    return ufl.conditional(ufl.eq(rate, 0), 0.0, slope * rate)  # at rest, the slope may be infinite
