"""The rule for an exponent that is above 2 in some cells and not in others."""

from __future__ import annotations

import numpy as np

from ....model.laws import Array
from ...protocols import NewtonMedium
from ..iterate import Iterate
from ..safeguards import MeritTest
from .degenerate import DegenerateRule
from .singular import SingularRule


class MixedRule(DegenerateRule, SingularRule):
    """Each cell takes the rule for its own exponent. The merit is the duality gap."""

    PLAIN_STATE = DegenerateRule.PLAIN_STATE | SingularRule.PLAIN_STATE
    is_regularised = True

    def __init__(self, medium: NewtonMedium, is_singular: Array) -> None:
        super().__init__(medium, ~is_singular)
        self.safeguard = MeritTest(lambda iterate: iterate.primal + iterate.dual)

    def equation(self, c: Array, g: Array, power: Array, tau: float) -> tuple[Array, Array]:
        a, b = self._by_cell("equation", c, g, power, tau)
        return a, b

    def conductivity(self, iterate: Iterate, least_regularisation: float) -> Array:
        return self._by_cell("conductivity", iterate, least_regularisation)

    def first_conductivity(self, iterate: Iterate) -> Array:
        return np.where(self.cells, iterate.c, self.at_gradient(iterate.g))

    def at_gradient(self, g: Array) -> Array:
        return self._by_cell("at_gradient", g)

    def _by_cell(self, method: str, *arguments: object) -> Array:
        rules = DegenerateRule, SingularRule
        return np.where(self.cells, *(getattr(rule, method)(self, *arguments) for rule in rules))
