"""The Jacobian [[A, Bt], [B, -C]] for the updates dc and du, in UFL and as a matrix-free action."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler

from ...mesh import reference
from ...model.laws import Array, tensor
from ...model.laws.affine import Affine
from ...solvers.data import NO_REACTION, ReactionMatrix
from .. import forms
from ..data.values import assign, function, values_of, with_shape
from ..terms.diffusion import Diffusion
from ..terms.reaction import MassMatrix
from .assembler import Assembler


def repeated(form: fd.Form) -> Callable[[], np.ndarray]:
    """A function that reassembles a 1-form without repeating Firedrake's set-up."""
    assembler = get_assembler(form)
    result = assembler.allocate()
    return lambda: values_of(assembler.assemble(tensor=result))


def nodal_bc(space: fd.FunctionSpace, mask: np.ndarray, value: Any = 0) -> fd.DirichletBC:
    """A Dirichlet condition on the nodes of a mask."""
    scalars = fd.FunctionSpace(space.mesh(), reference.scalar_element(space))
    nodes = np.flatnonzero(function(scalars, mask).dat.data_ro_with_halos).astype(fd.PETSc.IntType)
    # Firedrake and pyadjoint copy a condition by calling its class, so the class holds the nodes.
    return type("NodalBC", (fd.DirichletBC,), {"nodes": nodes})(space, value, "on_boundary")


class Coupling(NamedTuple):
    """How c and the gradient act on each other, where that is not as in the paper.

    Bt stands for w J^T Bt, and B for B J. J is the derivative of the conductivity by the unknown,
    with the shape (rows, rows of the unknown, cells), or None if the two are the same.
    """

    w: Array = 1.0
    J: Array = None

    def of_unknown(self, dc: Array) -> Array:
        return dc if self.J is None else np.einsum("kin,in->kn", self.J, dc)

    def of_gradient(self, dg: Array) -> Array:
        return self.w * (dg if self.J is None else np.einsum("kin,kn->in", self.J, dg))

    def around(self, inverse: Array) -> Array:
        """The weight J A^-1 w J^T of a cell's term in the Schur complement."""
        if self.J is None:
            return self.w * inverse
        return np.einsum(
            "kin,lin->kln", np.einsum("kin,ijn->kjn", self.J, self.w * inverse), self.J
        )


class BlockSystem:
    """The Hessian of E / 2 at a `conductivity` and a `u`, with `a` in the place of m''(c).

    Each solver sets its own `a`: the flow adds 1 / dt, and the steady solver adds damping. `shapes`
    are the value shapes of the unknowns. `is_fixed` marks the constrained nodes, where du is zero.
    `masses` are the matrices of which the first solves combine their M.
    """

    def __init__(
        self,
        assembler: Assembler,
        spaces: tuple[fd.FunctionSpace, fd.FunctionSpace],
        shapes: tuple[tuple[int, ...], tuple[int, ...]],
        is_fixed: np.ndarray,
        volumes: np.ndarray,
        diffusion: Diffusion | None = None,
        masses: Sequence[MassMatrix] = (),
        k: Any = 1,
        affine: Affine | None = None,
    ) -> None:
        self.assembler, self.is_fixed, self.volumes, self.k = assembler, is_fixed, volumes, k
        (self.scalar_cells, self.scalar_nodes), (self.c_shape, self.u_shape) = spaces, shapes
        self.cells, self.nodes = map(with_shape, spaces, shapes)
        self.size = len(volumes) * math.prod(self.c_shape) + len(is_fixed) * math.prod(self.u_shape)
        self.diffusion, self.affine = diffusion, affine or Affine()
        self.factors: dict[Any, fd.Constant] = {mass: fd.Constant(0.0) for mass in masses}
        self.set(1.0, 1.0, 0.0)

    def set(
        self,
        a: Array,
        conductivity: Array,
        u: Array,
        reaction: ReactionMatrix = NO_REACTION,
        nodal: Array = None,
        coupling: Coupling | None = None,
    ) -> None:
        """For a tensor c, a number `a` is a multiple of the identity. A number u makes B zero.

        `nodal` is a diagonal matrix that is added to C. It is not in `form`.
        """
        if not reaction.factors.keys() <= self.factors.keys():  # a reaction has changed in time
            self.factors = {mass: fd.Constant(0.0) for mass in reaction.factors}
            vars(self).pop("form", None)
        if self.c_shape and not np.ndim(a):
            a = a * np.eye(*self.c_shape)[:, :, None]
        self.a, self.conductivity, self.u = a, conductivity, u
        self.reaction, self.nodal = reaction, nodal
        shape = self.assembler.c_shape
        plain = Coupling(J=None if shape == self.c_shape else np.zeros((*shape, *self.c_shape, 1)))
        self.coupling = self.w, self.J = coupling or plain
        for mass, factor in self.factors.items():
            factor.assign(reaction.factors.get(mass, 0.0))
        for name, field in vars(self).get("fields", {}).items():
            assign(field, getattr(self, name))

    @cached_property
    def fields(self) -> dict[str, fd.Function]:
        """The coefficients as Functions, which only `form` needs."""
        shapes = {"a": 2 * self.c_shape, "conductivity": self.assembler.c_shape, "w": ()}
        shapes |= {} if self.J is None else {"J": self.J.shape[:2]}
        spaces = {name: with_shape(self.scalar_cells, shape) for name, shape in shapes.items()}
        spaces["u"] = self.nodes
        return {name: function(space, getattr(self, name)) for name, space in spaces.items()}

    @cached_property
    def mixed(self) -> fd.MixedFunctionSpace:
        return self.cells * self.nodes

    def form_data(self, **coefficients: Any) -> forms.Data:
        """The data of `forms`, with the quadrature rules of the assembler."""
        mesh, weight = self.nodes.mesh(), 1
        dx = dx_of_c = self.assembler.rule.measure(mesh)
        if self.assembler.is_nodal:
            # On skewed quadrilaterals, the trapezoidal rule's weights are not quite the volumes.
            dx_of_c = reference.lumped(mesh)
            weights = fd.assemble(fd.TestFunction(self.scalar_cells) * dx_of_c).dat.data_ro
            weight = function(self.scalar_cells, self.volumes / weights)
        diffusion = self.diffusion.term if self.diffusion else None
        return forms.Data(
            dx, lambda f: weight * f * dx_of_c, self.assembler.degree, diffusion, **coefficients
        )

    @cached_property
    def form(self) -> fd.Form:
        a, c, w, u = (self.fields[name] for name in ("a", "conductivity", "w", "u"))
        terms = [(factor, term) for mass, factor in self.factors.items() for term in mass.terms]
        data = self.form_data(
            cost=lambda size, g: 0 * size,
            loads=[forms.Load()] * math.prod(self.u_shape),
            k=self.k,
            affine=self.affine,
            reactions=[term._replace(a=factor * term.a, v=0) for factor, term in terms],
        )
        unknown, matrix = fd.Function(self.cells), c
        of_cells = data.integral(self.k * fd.inner(a * unknown, unknown) / 2)
        of_cells += forms.diffusion(data.diffusion, unknown) if data.diffusion else 0
        if c.ufl_shape:
            units = tensor.basis(self.nodes.mesh().geometric_dimension)
            matrix = fd.as_matrix(np.tensordot(units, np.array(list(c), object), (0, 0)).tolist())
        coupled, J = forms.energy(replace(data, diffusion=None), matrix, u), self.fields.get("J", 1)
        (b, q), (dc, du) = fd.TestFunctions(self.mixed), fd.TrialFunctions(self.mixed)
        return forms.hessian(0.5 * of_cells, (unknown, u), self.mixed) + forms.derivatives(
            0.5 * coupled, (c, u), (w * (J * b), q), (J * dc, du)
        )

    @property
    def is_symmetric(self) -> bool:
        """Whether the Schur complement is. Diffusion does not commute with a w that varies."""
        return not (self.diffusion and np.ndim(self.w))

    @property
    def diagonal(self) -> np.ndarray:
        """The entries of A, or its blocks, without diffusion."""
        return self.volumes * self.a / 2

    def apply_B(self, dc: np.ndarray) -> Array:
        if not np.ndim(self.u):
            return 0.0
        return -self.assembler.outflow(self.coupling.of_unknown(dc), self.u)

    def apply_Bt(self, du: np.ndarray) -> Array:
        if not np.ndim(self.u):
            return 0.0
        return -self.volumes * self.coupling.of_gradient(self.assembler.product(self.u, du))

    def apply_second_row(self, dc: Array, du: np.ndarray) -> np.ndarray:
        """B dc - C du."""
        product = self.apply_B(dc) - self.assembler.outflow(self.conductivity, du, is_change=True)
        if self.nodal is not None:
            product -= self.nodal * du
        return product - self.reaction(du) if self.reaction else product

    def apply(self, vector: np.ndarray) -> np.ndarray:
        """The action of the whole matrix, with identity rows at the constrained nodes."""
        dc, du = self.split(vector)
        free = np.where(self.is_fixed, 0.0, du)
        by_cell = block_product(self.diagonal, dc) + self.apply_Bt(free)
        if self.diffusion:
            by_cell += self.volumes * self.diffusion(dc) / 2
        return self.join(by_cell, np.where(self.is_fixed, du, self.apply_second_row(dc, free)))

    def split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """This rank's part of a mixed vector holds its values of c, then those of u."""
        size = len(self.volumes) * math.prod(self.c_shape)
        c, u = vector[:size], vector[size:]
        return c.reshape(-1, *self.c_shape).T, u.reshape(-1, *self.u_shape).T

    def join(self, by_cell: np.ndarray, by_node: np.ndarray) -> np.ndarray:
        return np.concatenate([by_cell.T.ravel(), by_node.T.ravel()])


def block_product(blocks: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Multiply c by a block diagonal matrix, given as a number or a matrix for each cell."""
    return blocks * c if c.ndim == 1 else np.einsum("ijn,jn->in", blocks, c)
