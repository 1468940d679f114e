"""Picks the rule for the cells, by what the law declares."""

from __future__ import annotations

import numpy as np

from ...data import Data
from ...protocols import NewtonMedium
from . import CellRule
from .degenerate import DegenerateRule
from .general import GeneralRule
from .mixed import MixedRule
from .singular import SingularRule


def rule_for(medium: NewtonMedium, data: Data) -> CellRule:
    if not medium.law.has_monotone_c:
        return GeneralRule(medium, data)
    is_singular = np.broadcast_to(medium.law.is_singular, medium.volumes.shape)
    if medium.largest(is_singular) <= 0:
        return DegenerateRule(medium)
    return (
        MixedRule(medium, is_singular) if medium.largest(~is_singular) > 0 else SingularRule(medium)
    )
