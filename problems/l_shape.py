"""TC5 and TC6, on the L-shaped domain."""

from typing import Any

import firedrake as fd
from ufl.domain import extract_unique_domain

from firedrake_netform.model.conditions import Dirichlet, Flux
from firedrake_netform.model.problem import PLaplaceProblem

from .grids import LShape
from .radial import radius
from .torsion import Torsion


def angle(x: Any) -> Any:
    """The polar angle, from 0 to 3 pi / 2. Its jump lies in the missing quarter."""
    return 3 * fd.pi / 4 + fd.atan2(-x[0] - x[1], x[1] - x[0])


class TC5(LShape, PLaplaceProblem):
    """r^alpha sin(alpha theta), given on the re-entrant sides, with its flux on the others."""

    p: float = 4.0
    alpha: float = 2.0

    def exact(self, x: Any) -> Any:
        return radius(x) ** self.alpha * fd.sin(self.alpha * angle(x))

    def source(self, x: Any) -> Any:
        p, alpha = self.p, self.alpha
        height = -alpha * fd.Constant(abs(alpha)) ** (p - 2) * (alpha - 1) * (p - 2)
        return height * radius(x) ** (p * alpha - alpha - p) * fd.sin(alpha * angle(x))

    def boundary(self, x: Any) -> dict:
        normal = fd.FacetNormal(extract_unique_domain(x))
        return {
            "reentrant": Dirichlet(self.exact(x)),
            "outer": Flux(fd.dot(self.exact_flux(x), normal)),
        }


class TC6(LShape, Torsion):
    """The source 2 with u = 0 on the boundary. No exact solution is known."""

    p: float = 5.0
    strength: float = 2.0
    n: int = 58
