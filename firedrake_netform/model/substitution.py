"""A model with each of its values replaced, as a replay of pyadjoint's tape needs it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any

import firedrake as fd
import ufl
from pyadjoint import AdjFloat

from .. import laws
from ..images.formula import Formula
from .conditions import Loads
from .laws.tracing import Traced, formula_of
from .model import Model, law_on

Change = Callable[[Any], Any]


def substituted(model: Model, mesh: fd.MeshGeometry, change: Change) -> Model:
    """A steady model for u alone, with `change` applied to each value that is no plain number."""
    names = "boundary", "stated_law", "affine", "k", "reactions", "obstacles"
    changed = {name: _changed(getattr(model, name), change) for name in names}
    loads = Loads(_changed(model.loads.sources, change))
    return replace(model, law=law_on(mesh, changed["stated_law"]), loads=loads, **changed)


def _changed(value: Any, change: Change) -> Any:
    if isinstance(value, ufl.core.expr.Expr | AdjFloat | Formula):
        return change(value)
    if isinstance(value, dict):
        return {key: _changed(part, change) for key, part in value.items()}
    if isinstance(value, list):
        return [_changed(part, change) for part in value]
    if isinstance(value, laws.Power):
        return laws.Power(_changed(value.p, change))
    if isinstance(value, laws.Law) and not isinstance(value, laws.Table):
        return Traced(_changed(formula_of(value), change))
    if is_dataclass(value) and not isinstance(value, type):
        parts = {each.name: _changed(getattr(value, each.name), change) for each in fields(value)}
        return replace(value, **parts)
    return value
