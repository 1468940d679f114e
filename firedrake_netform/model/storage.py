"""What a `Storage` holds: a capacity times u, or any function of u that does not fall."""

from __future__ import annotations

from collections.abc import Callable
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


def stored_in_ufl(storage: Storage | None, u: Any, coefficient: Callable[[Any, str], Any]) -> Any:
    """The stored quantity at u. `coefficient` turns a parameter into UFL."""
    result = None
    for key, formula in (formulas_in(storage) if storage else {}).items():
        values = [coefficient(value, what) for what, value in formula.parameters.items()]
        try:
            part = ufl.as_ufl(formula.mu(u, *values))
        except (TypeError, ValueError, AttributeError):
            raise InputError(
                "This needs the Storage in UFL. Write it with fd.sqrt and the like, not with NumPy."
            ) from None
        inside = None if result is None else coefficient({key: 1.0}, "The Storage")
        result = part if inside is None else ufl.conditional(inside > 0.5, part, result)
    return u if result is None else result


def stored_rate(
    storage: Storage | None, u: Any, rate: Any, coefficient: Callable[[Any, str], Any]
) -> Any:
    """Its derivative in time, given that of u. Where u rests, an infinite slope does no harm."""
    if storage is None:
        return rate
    unknown = ufl.variable(u)
    slope = ufl.diff(stored_in_ufl(storage, unknown, coefficient), unknown)
    return ufl.conditional(ufl.eq(rate, 0), 0.0, slope * rate)
