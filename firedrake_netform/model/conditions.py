"""What a problem's `boundary` and `source` may return, beside numbers and expressions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """u equals `value`: a number, a UFL expression or a Function."""

    value: Any


@dataclass(frozen=True, eq=False)
class Flux:
    """(c + r) du/dn equals `value`, with n the outward normal: a positive value flows in."""

    value: Any


@dataclass(frozen=True, eq=False)
class PointSources:
    """Sources concentrated in points: `PointSources({(0.2, 0.5): 1.0, (0.8, 0.5): -1.0})`."""

    strengths: Mapping[Sequence[float] | float, float]
