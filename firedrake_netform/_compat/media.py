"""A medium as releases 0.1 and 0.2 had it, which held its load and took part in the solves."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..model.laws import Array
from ..solvers import poisson
from ..solvers.data import Data, ReactionMatrix
from ..solvers.protocols import Correction
from .members import aged, alias


class Medium:
    """It comes before a present medium among a class's bases. `now` are the centred data."""

    absorbed = absorbs = alias("now.reaction")
    absorption, diffusion_rate = alias("now.reaction.diagonal"), alias("diffusion.diagonal")
    lift, offset, given_work = alias("now.lift"), alias("now.offset"), alias("now.constant_work")
    given, held, pieces = alias("data.is_dirichlet"), alias("is_fixed"), alias("components")
    diffused, is_plain, spread = alias("diffusion"), alias("is_cellwise"), alias("range_of")
    on_whole = alias("on_one_rank")
    _now: Data | None = None
    data: Data
    centred: Any
    data_at: Any
    total: Any
    shares: Any
    cell_gradients: Any

    @property
    def now(self) -> Data:
        self._now = self._now or self.centred(self.data)
        return self._now

    @property
    def load(self) -> Array:
        return self.now.load

    @load.setter
    def load(self, load: Array) -> None:
        stated = (load + self.now.reaction(self.now.offset)) / self.shares
        self.data, self._now = replace(self.data, load=stated), None

    @property
    def cells_one_by_one(self) -> Any:
        return aged(self.cell_gradients)

    def set_time(self, t: float) -> None:
        self._now = self.centred(self.data_at(t), self.now.offset)

    def is_at_rest(self: Any) -> bool:
        return poisson.is_at_rest(self, self.now)

    def work(self, u: Array) -> float:
        return self.total(self.load * u) + self.now.constant_work

    def absorbed_work(self, u: Array) -> float:
        return self.total(u * self.now.reaction(u))

    def absorbing(self, factor: float) -> Data:
        """The data with M multiplied by a factor."""
        return replace(self.now, reaction=self.now.reaction.times(factor))

    def is_balanced(
        self: Any,
        residual: Array,
        conductivity: Array,
        u: Array,
        power: float,
        absorbing: float = 1,
    ) -> bool:
        return poisson.is_balanced(
            self, self.absorbing(absorbing), residual, conductivity, u, power
        )

    def poisson(self: Any, conductivity: Array, guess: Array) -> Array:
        return poisson.pressure(self, self.now, conductivity, guess)

    def correct(
        self,
        conductivity: Array,
        u: Array,
        load: Array,
        rtol: float,
        cell_equation: Any = None,
        absorbing: Any = 1.0,
        diagonal: Array = None,
    ) -> Correction:
        """A present solver passes M itself in place of its factor."""
        M = (
            absorbing
            if isinstance(absorbing, ReactionMatrix)
            else self.absorbing(absorbing).reaction
        )
        present: Any = super()
        return present.correct(conductivity, u, load, rtol, cell_equation, M, diagonal)


def data_of(medium: Any) -> Data:
    """The centred data of an old medium or of a present one."""
    return medium.now if isinstance(medium, Medium) else medium.centred(medium.data)
