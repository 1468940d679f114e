"""Exact derivatives of a formula in NumPy, by dual numbers (Griewank and Walther, 2008).

A difference quotient would fail where a cost is nearly constant, as (c^2 + eps)^(gamma/2) is.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..laws import Array

#: For each argument of a function, the derivative by it, from the result v and the arguments.
PARTIALS: dict[Any, tuple[Callable[..., Array], ...]] = {
    np.add: (lambda v, x, y: 1.0, lambda v, x, y: 1.0),
    np.subtract: (lambda v, x, y: 1.0, lambda v, x, y: -1.0),
    np.multiply: (lambda v, x, y: y, lambda v, x, y: x),
    np.divide: (lambda v, x, y: 1 / y, lambda v, x, y: -v / y),
    np.power: (lambda v, x, y: y * x ** (y - 1.0), lambda v, x, y: v * np.log(x)),
    np.hypot: (lambda v, x, y: x / v, lambda v, x, y: y / v),
    np.arctan2: (lambda v, x, y: y / (x * x + y * y), lambda v, x, y: -x / (x * x + y * y)),
    np.positive: (lambda v, x: 1.0,),
    np.negative: (lambda v, x: -1.0,),
    np.abs: (lambda v, x: np.sign(x),),
    np.square: (lambda v, x: 2 * x,),
    np.sqrt: (lambda v, x: 0.5 / v,),
    np.cbrt: (lambda v, x: v / x / 3,),
    np.exp: (lambda v, x: v,),
    np.expm1: (lambda v, x: np.exp(x),),
    np.log: (lambda v, x: 1 / x,),
    np.log2: (lambda v, x: 1 / x / np.log(2),),
    np.log10: (lambda v, x: 1 / x / np.log(10),),
    np.log1p: (lambda v, x: 1 / (1 + x),),
    np.sin: (lambda v, x: np.cos(x),),
    np.cos: (lambda v, x: -np.sin(x),),
    np.tan: (lambda v, x: 1 + v * v,),
    np.sinh: (lambda v, x: np.cosh(x),),
    np.cosh: (lambda v, x: np.sinh(x),),
    np.tanh: (lambda v, x: 1 - v * v,),
    np.arcsin: (lambda v, x: (1 - x * x) ** -0.5,),
    np.arccos: (lambda v, x: -((1 - x * x) ** -0.5),),
    np.arctan: (lambda v, x: 1 / (1 + x * x),),
    np.arcsinh: (lambda v, x: (1 + x * x) ** -0.5,),
    special.erf: (lambda v, x: 2 / np.sqrt(np.pi) * np.exp(-x * x),),
    special.expit: (lambda v, x: v * (1 - v),),
}
#: These are constant between their jumps.
STEPS = (
    np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal, np.sign,
    np.heaviside,
)  # fmt: skip
#: These take one of their arguments, the first where the test holds.
CHOICES = {np.maximum: np.greater_equal, np.minimum: np.less_equal}


class Dual(np.lib.mixins.NDArrayOperatorsMixin):
    """A value and its derivative. Both are dual numbers themselves in a second derivative."""

    def __init__(self, value: Array, slope: Array) -> None:
        self.value, self.slope = value, slope

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any, **_: Any) -> Any:
        values, slopes = zip(*map(_parts, arguments), strict=True)
        result = function(*values)
        if function in STEPS:
            return result
        if function in CHOICES:
            return Dual(result, np.where(CHOICES[function](*values), *slopes))
        if function not in PARTIALS or method != "__call__":
            raise TypeError(f"no derivative is known for {function.__name__}")
        first, *others = (
            partial(result, *values) * each.slope
            for partial, each in zip(PARTIALS[function], arguments, strict=True)
            if isinstance(each, Dual)
        )
        return Dual(result, sum(others, first))

    def __array_function__(self, function: Any, types: Any, arguments: tuple, _: Any) -> Any:
        if function is np.clip and len(arguments) == 3:
            x, low, high = arguments
            x = x if low is None else np.maximum(x, low)
            return x if high is None else np.minimum(x, high)
        if function is not np.where:
            raise TypeError(f"no derivative is known for {function.__name__}")
        test, *branches = arguments
        return Dual(*(np.where(test, *pair) for pair in zip(*map(_parts, branches), strict=True)))

    def __bool__(self) -> bool:
        raise TypeError("a variable has no single value")


def _parts(number: Any) -> tuple[Array, Array]:
    return (number.value, number.slope) if isinstance(number, Dual) else (number, 0.0)


def value_and_derivative(function: Callable[[Any], Any], x: Array) -> tuple[Array, Array]:
    """The derivative is NaN wherever the value is, even if its own formula has a value there."""
    value, slope = _parts(function(Dual(x, 1.0)))
    return value, slope + np.where(value != value, np.nan, 0.0)


def derivative(function: Callable[[Any], Any], x: Array) -> Array:
    return value_and_derivative(function, x)[1]
