"""The model on a graph: the paper's, or a rule."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

from .. import rules
from ..errors import InputError
from ..model.parameters import NetworkParameters
from ..model.rules.formulas import parts_of

OF_THE_PAPER = ("gamma", "nu", "eps")


class GraphParameters(NetworkParameters):
    """The defaults give the paper's graph model, run to its steady state."""

    gamma: float = 0.75
    nu: float | str | Any = 1.0
    r: float = 0.0
    eps: float = 0.0
    t_end: float = math.inf


def rule_under(model: GraphParameters, rule: Any) -> rules.Rule | rules.Cost:
    """The rule that is given, or else the paper's."""
    if rule is None:
        return rules.Metabolic(model.gamma, model.nu, model.eps)
    for name in (name for name in OF_THE_PAPER if name in vars(model)):
        raise InputError(f"With a `rule`, `{name}` has no meaning. Give the rule its parameters.")
    if isinstance(rule, Mapping):
        raise InputError("A graph takes one rule, whose parameters may differ from edge to edge.")
    return parts_of(rule)[None]


def columns_of(rule: rules.Rule | rules.Cost) -> list[str]:
    """The columns of the edges that its parameters name."""
    return [value for value in rule.parameters.values() if isinstance(value, str)]


def described(model: GraphParameters, rule: Any) -> dict[str, Any]:
    """The entries of a summary."""
    if rule is not None:
        return {"rule": repr(rule), "r": model.r, "t_end": model.t_end}
    is_plain = isinstance(model.nu, numbers.Real | str)
    return model.parameters | ({} if is_plain else {"nu": "by edge"})
