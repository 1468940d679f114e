"""The one mixed form: [[A, Bt], [B, -C]] for a constant dc and a continuous (bi)linear du."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import dot, grad
from firedrake.assemble import get_assembler

from ..model.law import Array
from .values import function


def repeated(form: fd.Form) -> Callable[[], np.ndarray]:
    """Assemble a 1-form again and again without Firedrake's set-up cost."""
    assembler = get_assembler(form)
    tensor = assembler.allocate()
    return lambda: assembler.assemble(tensor=tensor).dat.data_ro


class HeldNodes(fd.DirichletBC):
    """du = 0 on the nodes of a mask."""

    def __init__(self, space: fd.FunctionSpace, mask: np.ndarray) -> None:
        super().__init__(space, 0, "on_boundary")
        flags = function(space.collapse(), mask).dat.data_ro_with_halos
        self.nodes = np.flatnonzero(flags).astype(fd.PETSc.IntType)


class BlockSystem:
    """The coefficients `a`, `conductivity` and `u`, and the forms that they define."""

    def __init__(
        self,
        cells: fd.FunctionSpace,
        nodes: fd.FunctionSpace,
        dx: fd.Measure,
        held: np.ndarray,
        volumes: np.ndarray,
    ) -> None:
        self.cells, self.nodes, self.dx, self.held, self.volumes = cells, nodes, dx, held, volumes
        self.mixed = cells * nodes
        self.a, self.conductivity = fd.Function(cells), fd.Function(cells)
        self.u = fd.Function(nodes)

    def set(self, a: Array, conductivity: Array, u: Array) -> None:
        self.a.dat.data_wo[:] = a
        self.conductivity.dat.data_wo[:] = conductivity
        self.u.dat.data_wo[:] = u

    def A(self, dc: Any, b: Any) -> fd.Form:
        return self.a / 2 * dc * b * self.dx

    def B(self, dc: Any, q: Any) -> fd.Form:
        return -dc * dot(grad(self.u), grad(q)) * self.dx

    def C(self, du: Any, q: Any) -> fd.Form:
        return self.conductivity * dot(grad(du), grad(q)) * self.dx

    @cached_property
    def form(self) -> fd.Form:
        (dc, du), (b, q) = fd.TrialFunctions(self.mixed), fd.TestFunctions(self.mixed)
        return self.A(dc, b) + self.B(b, du) + self.B(dc, q) - self.C(du, q)

    @property
    def diagonal(self) -> np.ndarray:
        """The entries of A."""
        return self.volumes * self.a.dat.data_ro / 2

    def split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """This rank's part of a mixed vector holds its cells, then its nodes."""
        return vector[: len(self.volumes)], vector[len(self.volumes) :]
