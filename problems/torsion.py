"""The p-torsion problem. As p grows, u tends to the distance from the boundary."""

from typing import Any

from firedrake_netform.model.conditions import Dirichlet
from firedrake_netform.model.problem import PLaplaceProblem

from .grids import UnitSquare


class Torsion(UnitSquare, PLaplaceProblem):
    """A constant source with u = 0 on the boundary, on the unit square or any mesh."""

    p: float = 10.0
    strength: float = 1.0

    def source(self, x: Any) -> float:
        return self.strength

    def boundary(self, x: Any) -> dict:
        return {"on_boundary": Dirichlet(0.0)}
