"""The mesh of each level: the problem's own, or a uniform refinement of a mesh the user gave."""

from __future__ import annotations

from pathlib import Path
from typing import Any, TypeAlias

import firedrake as fd

from ..errors import InputError
from ..mesh import memory, refine
from ..mesh.build import cell_count
from ..mesh.curved import curved
from ..mesh.read import read_mesh
from ..model.problem import Problem

MeshSource: TypeAlias = fd.MeshGeometry | str | Path | None
#: The module of the built-in grids, which depend only on `n` and `cell`.
GRIDS = "firedrake_netform.problems.grids"


class Levels:
    """Builds the meshes on demand, after checking that the level `finest` fits in memory.

    Problems that are given the same dict of `grids` share a built-in grid, while they follow each
    other. Building it takes longer than solving on it.
    """

    def __init__(
        self,
        problem: Problem,
        mesh: MeshSource,
        finest: int,
        degree: int = 1,
        grids: dict | None = None,
    ) -> None:
        self.problem, self.degree, self.grids = problem, degree, grids
        self.base = read_mesh(mesh) if isinstance(mesh, str | Path) else mesh
        cells = problem.expected_cells(min(finest, 100)) if mesh is None else None
        if cells is None:
            memory.require_level_fits(self._straight, finest, degree)
        else:
            shape = "triangle" if getattr(problem, "cell", "") == "triangle" else "quadrilateral"
            memory.require_fit(
                cells, shape, f"Level {finest} of {problem.name}", fd.COMM_WORLD, degree
            )

    def mesh(self, level: int) -> fd.MeshGeometry:
        mesh = self._straight(level)
        what = f"At degree {self.degree}, level {level}"
        memory.require_fit(cell_count(mesh), mesh.ufl_cell().cellname, what, mesh.comm, self.degree)
        return mesh if self.degree == 1 else curved(mesh)

    def _own(self, level: int) -> fd.MeshGeometry:
        problem: Any = self.problem
        if self.grids is None or getattr(problem.mesh, "__module__", "") != GRIDS:
            return problem.mesh(level)
        key = problem.mesh.__func__, problem.n, problem.cell
        if key not in self.grids:
            self.grids.clear()
        if level not in (built := self.grids.setdefault(key, {})):
            built[level] = problem.mesh(level)
        return built[level]

    def _straight(self, level: int) -> fd.MeshGeometry:
        mesh = self._own(level) if self.base is None else self.base
        if not isinstance(mesh, fd.MeshGeometry):
            raise InputError(f"`mesh` must give a Firedrake mesh, not {mesh!r}.")
        if mesh.extruded:
            raise InputError("Extruded meshes are not supported. Use hexahedra or tetrahedra.")
        return mesh if self.base is None else refine.refined(mesh, level)
