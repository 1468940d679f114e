"""The meshes of a problem's levels: its own, or refinements of one given in their place."""

from __future__ import annotations

from pathlib import Path
from typing import TypeAlias

import firedrake as fd

from ..errors import InputError
from ..mesh import memory, refine
from ..mesh.gmsh import read_mesh
from ..model.problem import Problem

MeshSource: TypeAlias = fd.MeshGeometry | str | Path | None


class Levels:
    """Refuses at once if the level `finest` cannot fit in memory."""

    def __init__(self, problem: Problem, mesh: MeshSource, finest: int) -> None:
        self.problem = problem
        self.base = read_mesh(mesh) if isinstance(mesh, str | Path) else mesh
        cells = problem.expected_cells(min(finest, 100)) if mesh is None else None
        if cells is None:
            memory.require_level_fits(self.mesh, finest)
        else:
            shape = "triangle" if getattr(problem, "cell", "") == "triangle" else "quadrilateral"
            memory.require_fit(cells, shape, f"Level {finest} of {problem.name}", fd.COMM_WORLD)

    def mesh(self, level: int) -> fd.MeshGeometry:
        mesh = self.problem.mesh(level) if self.base is None else self.base
        if not isinstance(mesh, fd.MeshGeometry):
            raise InputError(f"`mesh` must give a Firedrake mesh, not {mesh!r}.")
        if mesh.extruded:
            raise InputError("Extruded meshes are not supported. Use hexahedra or tetrahedra.")
        return mesh if self.base is None else refine.refined(mesh, level)
