"""A leaf whose blade drains through its stem."""

from typing import Any

import firedrake as fd
import numpy as np

from firedrake_netform.mesh.outline import triangulated
from firedrake_netform.model.conditions import Dirichlet
from firedrake_netform.model.problem import NetworkProblem

#: The blade reaches from x = 0 to 1, and the stem lies to the left of it.
STEM_LENGTH, STEM_RADIUS, BLADE_RADIUS = 0.14, 0.012, 0.29


class Leaf(NetworkProblem):
    """Veins in an ovate leaf, with n triangles along its blade."""

    gamma: float = 0.75
    nu: float | Any = 0.03
    r: float | Any = 1e-4
    eps: float = 1e-5
    diffusion: float = 1.6e-3
    t_end: float = 40.0
    n: int = 260
    strength: float = 0.03

    def mesh(self, level: int) -> fd.MeshGeometry:
        x = np.linspace(0, 1, 2001)
        shape = np.sin(np.pi * x**0.72) ** 1.15 * (1 - 0.35 * x**4)
        y = BLADE_RADIUS * shape + STEM_RADIUS * (1 - x)
        upper = np.vstack([(-STEM_LENGTH, STEM_RADIUS), np.column_stack([x, y])])
        lower = upper * [1, -1]
        sides = {"stem": np.array([upper[0], lower[0]]), "lower": lower, "upper": upper[::-1]}
        return triangulated(sides, 1 / (self.n * 2**level))

    def source(self, x: Any) -> Any:
        return self.strength

    def boundary(self, x: Any) -> dict:
        return {"stem": Dirichlet(0.0)}

    def initial_conductivity(self, x: Any) -> Any:
        """As in a real leaf, the midrib is laid down first. All other veins grow by themselves."""
        return 0.003 + 2 * fd.exp(-((x[1] / 0.008) ** 2)) * fd.max_value(1.02 - x[0], 0)

    def check(self) -> None:
        super().check()
        self.require("n", self.n >= 20, "at least 20")
