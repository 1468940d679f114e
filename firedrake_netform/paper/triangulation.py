"""The paper's derivation: a graph of equilateral triangles, and its finite element forms."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import dot, grad

from ..fem.assembly.block_system import nodal_bc
from ..fem.data.values import function
from ..graph.medium import Graph, GraphMedium
from ..mesh.build import points_of
from ..mesh.shapes import search_tree
from ..model.laws.metabolic import Metabolism
from ..solvers import poisson
from ..solvers.energy import Energy

HEIGHT = np.sqrt(3) / 2
DEGREE = 11


def rhombus(n: int) -> fd.MeshGeometry:
    """A rhombus with sides of 1, cut into equilateral triangles with sides of 1 / n."""
    mesh = fd.UnitSquareMesh(n, n, diagonal="left", comm=fd.COMM_SELF)
    mesh.coordinates.dat.data[:] = mesh.coordinates.dat.data_ro @ [[1, 0], [0.5, HEIGHT]]
    return mesh


def along_sides(x: Any) -> tuple[Any, Any]:
    """The coordinates in which the rhombus is the unit square."""
    return x[0] - x[1] / (2 * HEIGHT), x[1] / HEIGHT


class Triangulation:
    """The rhombus as a mesh and as a graph, whose nodes are those of the linear space."""

    def __init__(self, n: int, source: Callable[[Any], Any], law: Metabolism) -> None:
        self.mesh, self.h, self.law = rhombus(n), 1 / n, law
        self.diamond_area = self.h**2 / (2 * np.sqrt(3))
        self.x = fd.SpatialCoordinate(self.mesh)
        self.source = source(self.x)
        self.linear = fd.FunctionSpace(self.mesh, "CG", 1)
        self.points = points_of(self.linear)
        self.triangles = fd.FunctionSpace(self.mesh, "DG", 0)
        #: Constant on the third of a triangle that lies nearest to an edge: half a diamond.
        self.half_diamonds = fd.FunctionSpace(self.mesh, "DG", 0, variant="alfeld")
        sides = np.sort(self.linear.cell_node_map().values[:, [[0, 1], [1, 2], [0, 2]]])
        ends, self.edges_of_triangle, triangles_at_edge = np.unique(
            sides.reshape(-1, 2), axis=0, return_inverse=True, return_counts=True
        )
        self.midpoints = self.points[ends].mean(axis=1)
        self.edge_of_half = search_tree(self.midpoints).query(points_of(self.half_diamonds))[1]
        load = fd.assemble(self.source * fd.TestFunction(self.linear) * fd.dx(degree=DEGREE))
        sources = self.h / (2 * self.diamond_area) * load.dat.data_ro
        # A boundary edge has only half of its diamond in the domain.
        self.graph = Graph(ends, np.full(len(ends), self.h), sources, triangles_at_edge / 2)

    def Q(self, C: np.ndarray) -> fd.Function:
        """Each edge's value on its diamond."""
        return function(self.half_diamonds, C[self.edge_of_half])

    def Z(self, C: np.ndarray) -> fd.Function:
        """On each triangle, the mean of its edges' values."""
        means = fd.Function(self.triangles)
        cells = self.triangles.cell_node_map().values[:, 0]
        means.dat.data_wo[cells] = C[self.edges_of_triangle.reshape(-1, 3)].mean(axis=1)
        return means

    def X(self) -> Any:
        """On each diamond, the unit vector along its edge."""
        start, end = self.points[self.graph.ends.T]
        return fd.as_vector([self.Q(component) for component in (end - start).T / self.h])

    def medium(self) -> GraphMedium:
        """The graph whose energy, times `energy_scale`, is the paper's rescaled one."""
        law = self.law
        return GraphMedium(self.graph, Metabolism(law.gamma, law.nu / 2, law.eps, law.r))

    @property
    def energy_scale(self) -> float:
        return 2 * self.diamond_area / self.h

    def rescaled_energy(self, C: np.ndarray) -> float:
        medium = self.medium()
        data = medium.centred(medium.data)
        u = poisson.pressure(medium, data, C + medium.law.r, data.lift)
        energy = Energy.of(medium, data, medium.law, C, u, medium.squared_gradient(u))
        return self.energy_scale * energy.value

    def semi_discrete_pressure(self, c: Any) -> fd.Function:
        """The linear finite element solution with the conductivity 2 (c + r) X X^T."""
        return self._pressure(self.linear, 2 * (c + self.law.r) * fd.outer(self.X(), self.X()))

    def semi_discrete_energy(self, c: Any) -> float:
        slope = dot(self.X(), grad(self.semi_discrete_pressure(c)))
        return self._energy(2 * (c + self.law.r) * slope**2, c)

    def continuum_energy(self, c: Any, degree: int = 4) -> float:
        """With the pressure from elements of a high degree."""
        u = self._pressure(fd.FunctionSpace(self.mesh, "CG", degree), c + self.law.r)
        return self._energy((c + self.law.r) * dot(grad(u), grad(u)), c)

    def _energy(self, pumping: Any, c: Any) -> float:
        return fd.assemble((pumping + self.law.cost(c)) * fd.dx(degree=DEGREE))

    def _pressure(self, space: fd.FunctionSpace, conductivity: Any) -> fd.Function:
        u, q, dx = fd.Function(space), fd.TestFunction(space), fd.dx(degree=DEGREE)
        residual = (dot(conductivity * grad(u), grad(q)) - self.source * q) * dx
        fd.solve(residual == 0, u, first_node(space), solver_parameters={"snes_type": "ksponly"})
        return u


def first_node(space: fd.FunctionSpace) -> fd.DirichletBC:
    """Fixes the constant that flux conditions leave free."""
    return nodal_bc(space, np.arange(space.dim()) == 0)
