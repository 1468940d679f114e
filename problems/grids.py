"""The built-in problems' domains, with n cells per unit length at level 0."""

import firedrake as fd

from firedrake_netform.mesh import build
from firedrake_netform.model.problem import Problem


class UnitSquare(Problem):
    n: int = 16
    cell: str = "quad"

    def mesh(self, level: int) -> fd.MeshGeometry:
        return build.unit_square(self.n * 2**level, self.cell)

    def expected_cells(self, level: int) -> float | None:
        squares = {UnitSquare.mesh: 1, LShape.mesh: 3}.get(type(self).mesh)
        return squares and squares * (self.n * 2**level) ** 2 * (1 if self.cell == "quad" else 2)

    def check(self) -> None:
        super().check()
        self.require("n", self.n >= 1, "at least 1")
        self.require("cell", self.cell in build.CELL_SHAPES, "'quad' or 'triangle'")


class LShape(UnitSquare):
    """Three unit squares around the origin."""

    def mesh(self, level: int) -> fd.MeshGeometry:
        return build.l_shape(self.n * 2**level, self.cell)
