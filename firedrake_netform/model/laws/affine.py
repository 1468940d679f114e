"""`Anisotropic` and `Shifted` laws, taken apart into a plain law and one map of the gradient."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, expand_indices

from ... import laws
from ...errors import InputError

MATRIX, SHIFT = "The Anisotropic law's A", "The Shifted law's b"
#: Turns a value into a scalar of UFL. The string names it in error messages.
Coefficient = Callable[[Any, str], Any]


@dataclass(frozen=True, eq=False)
class Affine:
    """A law acts on z = grad u - b, with s^2 = z . A z, and its flux is mu(s) A z."""

    A: Any = None
    b: Any = None

    def __bool__(self) -> bool:
        return self.A is not None or self.b is not None

    def shifted(self, gradient: Any) -> Any:
        return gradient if self.b is None else gradient - self.b

    def times(self, z: Any) -> Any:
        return z if self.A is None else ufl.dot(self.A, z)

    def flux(self, gradient: Any) -> Any:
        """The flux where mu is 1."""
        return self.times(self.shifted(gradient))

    def square(self, gradient: Any) -> Any:
        """s^2."""
        return ufl.dot(self.flux(gradient), self.shifted(gradient))

    def by_entry(self, change: Coefficient) -> Affine:
        """With `change` applied to each entry of A and b."""
        return Affine(
            *(
                None
                if value is None
                else _tensor(value.ufl_shape, lambda at: change(value[at], what))  # noqa: B023
                for value, what in ((self.A, MATRIX), (self.b, SHIFT))
            )
        )


def _tensor(shape: tuple[int, ...], entry: Callable[[tuple], Any]) -> Any:
    entries = np.empty(shape, object)
    for at in np.ndindex(shape):
        entries[at] = entry(at)
    return ufl.as_tensor(entries.tolist())


def plain(stated: Any) -> Any:
    """The law, or the dict of laws, without their maps."""
    if isinstance(stated, dict):
        return {key: plain(part) for key, part in stated.items()}
    return plain(stated.law) if isinstance(stated, laws._Mapped) else stated


def affine_of(stated: Any, size: int, coefficient: Coefficient) -> Affine:
    """The map of a stated law in a space of this dimension, in whichever order it is wrapped."""
    if isinstance(stated, dict):
        parts = {key: affine_of(part, size, coefficient) for key, part in stated.items()}
        A = {key: 1.0 if part.A is None else part.A for key, part in parts.items()}
        b = {key: part.b for key, part in parts.items() if part.b is not None}
        has_matrix = any(part.A is not None for part in parts.values())
        return Affine(
            _in_ufl(A, (size, size), MATRIX, coefficient) if has_matrix else None,
            _in_ufl(b, (size,), SHIFT, coefficient) if b else None,
        )
    if not isinstance(stated, laws._Mapped):
        return Affine()
    inner = affine_of(stated.law, size, coefficient)
    if isinstance(stated, laws.Shifted):
        b = _in_ufl(stated.b, (size,), SHIFT, coefficient)
        return Affine(inner.A, b if inner.b is None else b + inner.b)
    if inner.A is not None:
        raise InputError("A law can be Anisotropic only once. Give one matrix for each region.")
    return Affine(_in_ufl(stated.A, (size, size), MATRIX, coefficient), inner.b)  # type: ignore[attr-defined]


def _in_ufl(value: Any, shape: tuple[int, ...], what: str, coefficient: Coefficient) -> Any:
    def entry(part: Any, at: tuple) -> Any:
        if isinstance(part, dict):
            return {key: entry(each, at) for key, each in part.items()}
        found = shape_of(part)
        if not found and (len(shape) == 2 or shape == (1,)):  # a multiple of the identity
            return part if len(set(at)) == 1 else 0.0
        if found != shape:
            wanted = (
                f"a {shape[0]} x {shape[0]} matrix"
                if shape[1:]
                else f"a vector of length {shape[0]}"
            )
            given = f"of shape {found}" if hasattr(part, "ufl_shape") else repr(part)
            raise InputError(f"{what} must be {wanted}, not {given}.")
        if isinstance(part, ufl.core.expr.Expr):
            # Firedrake cannot interpolate a formula with a Constant that a zero entry multiplies.
            return expand_indices(expand_derivatives(part[at]))
        return reduce(getitem, at, part)

    return _tensor(shape, lambda at: coefficient(entry(value, at), what))


def shape_of(value: Any) -> tuple[int, ...]:
    """That of UFL, of an array, or of nested lists. Rows of unequal lengths give none that fits."""
    if isinstance(value, list | tuple):
        first, *others = {shape_of(row) for row in value} or [()]
        return (len(value), *((-1,) if others else first))
    return getattr(value, "ufl_shape", value.shape if isinstance(value, np.ndarray) else ())
