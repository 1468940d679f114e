"""What a problem's `boundary` and `source` may return, beside numbers and expressions."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from ..errors import InputError


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """u equals `value`: a number, a UFL expression or a Function."""

    value: Any


@dataclass(frozen=True, eq=False)
class Flux:
    """(c + r) du/dn equals `value`, with n the outward normal: a positive value flows in."""

    value: Any


@dataclass(frozen=True, eq=False)
class Robin:
    """What flows in is `h` (`value` - u), with h >= 0. Not for networks."""

    h: Any
    value: Any = 0.0


@dataclass(frozen=True, eq=False)
class Reaction:
    """Listed among the sources, it adds `a` u to the left side, with a >= 0."""

    a: Any

    def __add__(self, other: Any) -> NoReturn:
        raise InputError("A Reaction is listed beside the source: [1.0, nf.Reaction(4.0)].")

    __radd__ = __sub__ = __rsub__ = __add__


@dataclass(frozen=True, eq=False)
class Obstacle:
    """Listed among the sources, it keeps u at each node above `lower` and below `upper`."""

    lower: Any = None
    upper: Any = None

    def __post_init__(self) -> None:
        if self.lower is None and self.upper is None:
            raise InputError("An Obstacle needs a bound: nf.Obstacle(lower=0.0), or `upper`.")

    def __add__(self, other: Any) -> NoReturn:
        raise InputError("An Obstacle is listed beside the source: [1.0, nf.Obstacle(lower=0.0)].")

    __radd__ = __sub__ = __rsub__ = __add__


@dataclass(frozen=True, eq=False)
class Storage:
    """Listed among the sources, it puts d(`quantity`)/dt in the place of du/dt in `evolve`.

    Args:
        quantity: a function of u that does not fall, or a capacity by which u is multiplied, which
            may be any value. A dict has either kind for every region.
    """

    quantity: Any

    def __add__(self, other: Any) -> NoReturn:
        raise InputError("A Storage is listed beside the source: [1.0, nf.Storage(4.0)].")

    __radd__ = __sub__ = __rsub__ = __add__


class At:
    """As a key of `boundary`, the vertex that is nearest to a point: `At(0.5, 0.5)`."""

    def __init__(self, *point: Any) -> None:
        is_list = (
            len(point) == 1 and isinstance(point[0], Iterable) and not isinstance(point[0], str)
        )
        listed = point[0] if is_list else point
        try:
            self.point = tuple(map(float, listed))
        except (TypeError, ValueError):
            self.point = ()
        if not (self.point and all(map(math.isfinite, self.point))):
            raise InputError(f"At takes a point's finite coordinates, not {point!r}.")

    def __repr__(self) -> str:
        return f"At({', '.join(f'{x:g}' for x in self.point)})"


@dataclass(frozen=True, eq=False)
class PointSources:
    """Sources concentrated in points: `PointSources({(0.2, 0.5): 1.0, (0.8, 0.5): -1.0})`."""

    strengths: Mapping[Sequence[float] | float, float]


class Loads:
    """Sources that take turns, much faster than c adapts: `Loads([day, night], weights=[2, 1])`.

    On a mesh, each is anything that `source` may return. On a graph it is a dict by node.
    The weights are normalised, and are equal by default.
    """

    def __init__(self, sources: Iterable[Any], weights: Iterable[float] | None = None) -> None:
        is_one_source = isinstance(sources, Mapping | str) or hasattr(sources, "ufl_shape")
        if is_one_source or not isinstance(sources, Iterable) or not (sources := list(sources)):
            raise InputError(f"Loads takes a list of one or more sources, not {sources!r}.")
        try:
            if isinstance(weights, Mapping | str | set):  # these would give their keys or letters
                raise TypeError
            shares = [1.0] * len(sources) if weights is None else [float(w) for w in weights]
        except (TypeError, ValueError):
            raise InputError(f"The weights must be a list of numbers, not {weights!r}.") from None
        if len(shares) != len(sources):
            raise InputError(f"There are {len(sources)} loads, but {len(shares)} weights.")
        if not (all(0 <= share < math.inf for share in shares) and any(shares)):
            raise InputError(f"The weights must be finite, not negative and not all 0: {shares}.")
        if not all(shares):
            warnings.warn("The loads of weight 0 are left out.", stacklevel=2)
        self.sources = [source for source, share in zip(sources, shares, strict=True) if share]
        self.weights = [share / sum(shares) for share in shares if share]

    def __repr__(self) -> str:
        return f"Loads({self.sources!r}, weights={self.weights})"
