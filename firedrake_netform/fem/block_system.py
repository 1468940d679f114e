"""The one mixed form: [[A, Bt], [B, -C]] for dc and a continuous (bi)linear du."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import grad, inner
from firedrake.assemble import get_assembler

from ..model import tensor
from ..model.law import Array
from .diffusion import Diffusion, is_nodal, lumped
from .values import assign, function, values_of, with_shape


def repeated(form: fd.Form) -> Callable[[], np.ndarray]:
    """Assemble a 1-form again and again without Firedrake's set-up cost."""
    assembler = get_assembler(form)
    result = assembler.allocate()
    return lambda: values_of(assembler.assemble(tensor=result))


class HeldNodes(fd.DirichletBC):
    """du = 0 on the nodes of a mask."""

    def __init__(self, space: fd.FunctionSpace, mask: np.ndarray) -> None:
        super().__init__(space, 0, "on_boundary")
        scalars = fd.FunctionSpace(space.mesh(), "CG", space.ufl_element().degree())
        flags = function(scalars, mask).dat.data_ro_with_halos
        self.nodes = np.flatnonzero(flags).astype(fd.PETSc.IntType)


class BlockSystem:
    """The coefficients `a`, `conductivity` and `u`, and the forms that they define.

    `cells` has components if c is a tensor, and `nodes` if there are several loads.
    """

    def __init__(
        self,
        cells: fd.FunctionSpace,
        nodes: fd.FunctionSpace,
        dx: fd.Measure,
        held: np.ndarray,
        volumes: np.ndarray,
        diffusion: Diffusion | None = None,
    ) -> None:
        self.cells, self.nodes, self.dx, self.held, self.volumes = cells, nodes, dx, held, volumes
        self.mixed, self.diffusion, mesh = cells * nodes, diffusion, cells.mesh()
        self.c_shape, self.u_shape = cells.value_shape, nodes.value_shape
        scalars = cells.sub(0).collapse() if self.c_shape else cells
        #: The space of `a`, which is a matrix for a tensor c.
        self.blocks = with_shape(scalars, 2 * self.c_shape)
        self.a, self.conductivity = fd.Function(self.blocks), fd.Function(cells)
        self.u = fd.Function(nodes)
        self.lumped, self.lumping = dx, 1.0
        self.sizes = function(scalars, volumes)
        if is_nodal(cells):
            self.lumped = lumped(mesh)
            # On skewed quadrilaterals the rule's weights are not quite the volumes.
            weights = fd.assemble(fd.TestFunction(scalars) * self.lumped).dat.data_ro
            self.lumping = function(scalars, volumes / weights)

    def set(self, a: Array, conductivity: Array, u: Array) -> None:
        """For a tensor c, a number `a` stands for a multiple of the identity."""
        if self.c_shape and not np.ndim(a):
            a = a * np.eye(*self.c_shape)[:, :, None]
        for field, values in ((self.a, a), (self.conductivity, conductivity), (self.u, u)):
            assign(field, values)

    def moment(self, u: Any, v: Any) -> Any:
        """What c multiplies in the power: grad u . grad v, or the rows of their outer product."""
        if not self.c_shape:
            return inner(grad(u), grad(v))
        product = grad(u).T * grad(v) if u.ufl_shape else fd.outer(grad(u), grad(v))
        return fd.as_vector(
            [
                sum(unit[i, j] * product[i, j] for i, j in np.argwhere(unit).tolist())
                for unit in tensor.basis(product.ufl_shape[0])
            ]
        )

    def A(self, dc: Any, b: Any) -> fd.Form:
        form = inner(self.lumping * self.a / 2 * dc, b) * self.lumped
        return form + 0.5 * self.diffusion.form(dc, b) if self.diffusion else form

    def B(self, dc: Any, q: Any) -> fd.Form:
        return -inner(dc, self.moment(self.u, q)) * self.dx

    def C(self, du: Any, q: Any) -> fd.Form:
        return inner(self.conductivity, self.moment(du, q)) * self.dx

    @cached_property
    def form(self) -> fd.Form:
        (dc, du), (b, q) = fd.TrialFunctions(self.mixed), fd.TestFunctions(self.mixed)
        return self.A(dc, b) + self.B(b, du) + self.B(dc, q) - self.C(du, q)

    @property
    def diagonal(self) -> np.ndarray:
        """The entries of A, or its blocks, without diffusion."""
        return self.volumes * values_of(self.a) / 2

    def split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """This rank's part of a mixed vector holds its cells, then its nodes."""
        size = len(self.volumes) * math.prod(self.c_shape)
        return vector[:size].reshape(-1, *self.c_shape).T, vector[size:].reshape(
            -1, *self.u_shape
        ).T

    def join(self, by_cell: np.ndarray, by_node: np.ndarray) -> np.ndarray:
        return np.concatenate([by_cell.T.ravel(), by_node.T.ravel()])
