"""TC1 to TC4: Barrett and Liu's radial solutions, on the unit square with their own values."""

from typing import Any

import firedrake as fd

from firedrake_netform.model.problem import PLaplaceProblem

from .grids import UnitSquare


def radius(x: Any) -> Any:
    return fd.sqrt(fd.dot(x, x))


class TC1(UnitSquare, PLaplaceProblem):
    """A constant source, whose solution is singular at the origin."""

    p: float = 4.0
    sigma: float = 0.0

    def exact(self, x: Any) -> Any:
        p, sigma = self.p, self.sigma
        height = (p - 1) / (sigma + p) * (sigma + 2) ** (1 / (1 - p))
        return height * (1 - radius(x) ** ((sigma + p) / (p - 1)))

    def source(self, x: Any) -> Any:
        return radius(x) ** self.sigma

    def check(self) -> None:
        super().check()
        self.require("sigma", self.sigma > -1, "above -1")


class TC2(TC1):
    """The source r^7, whose solution is smooth enough for the best rates at degree 1."""

    sigma: float = 7.0


class TC3(UnitSquare, PLaplaceProblem):
    """A solution that vanishes inside the radius a."""

    p: float = 4.0
    a: float = 0.3

    def exact(self, x: Any) -> Any:
        return fd.max_value(radius(x) - self.a, 0) ** 4

    def source(self, x: Any) -> Any:
        p, a, r = self.p, self.a, radius(x)
        outside = fd.Constant(4.0) ** (p - 1) * (r - a) ** (3 * p - 4) * (2 - 3 * p + a / r)
        return fd.conditional(r > a, outside, 0.0)


class TC4(TC2):
    """TC2 at p = 20, where c falls to 1e-20 near the origin."""

    p: float = 20.0
