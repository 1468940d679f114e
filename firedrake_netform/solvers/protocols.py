"""The protocols through which the solvers use a medium, that is, a mesh or a graph.

c is defined on cells (or edges) and u on nodes. Arrays hold this rank's entries. A tensor c has a
row for each component. With several loads, u and `load` have one row per load, scaled by the
square root of its weight. Sums then run over the rows too, so no formula changes.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..model.laws import Array, CellLaw
from ..moved import keep_members
from .cell_gradients import Cells

#: The tolerance on the residual's 1-norm times the range of u, relative to the dissipated power.
BALANCE_TOLERANCE = 1e-5
#: The same for a single solve, whose error no further update has measured.
FIRST_BALANCE_TOLERANCE = 1e-7
#: Without Dirichlet data, the sources must sum to zero within this relative tolerance.
SOURCE_TOLERANCE = 1e-6
POISSON_RTOL = 1e-10


class StepFailure(Exception):
    """A step has failed. The solver may retry with a smaller or safer step."""


def factorised(matrix: sparse.csc_array) -> SuperLU:
    """The factors of a positive definite matrix. Raises `StepFailure`."""
    symmetric: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    try:
        # The supernodes of such sparse matrices are small, and the defaults take twice as long.
        return splu(matrix, "MMD_AT_PLUS_A", relax=1, panel_size=4, **symmetric)
    except RuntimeError:
        raise StepFailure("the matrix is singular") from None


@dataclass(frozen=True)
class Correction:
    """A solution of the block system."""

    dc: Array
    du: Array


class LinearTerm:
    """The operator of a quadratic term in the energy. This base class is the zero operator."""

    diagonal: Array = 0.0
    #: Half of the term's value at zero.
    constant = 0.0

    def __call__(self, values: Array) -> Array:
        return 0.0

    def __bool__(self) -> bool:
        return type(self) is not LinearTerm


class PoissonMedium(Protocol):
    """The operations that every solver needs: integrals, the gradient and linear solves."""

    law: CellLaw
    #: The weight of each value of c in an integral.
    volumes: Array
    #: The size of a cell's entries in the Poisson matrix, per unit of conductivity.
    stiffness: Array
    #: The load vector at the free nodes. `constant_work` is the constant part of load(u).
    load: Array
    constant_work: float = 0.0
    #: The Dirichlet values at the Dirichlet nodes, and zero elsewhere.
    lift: Array
    #: The matrix M of the reaction and the Robin conditions.
    reaction: LinearTerm = LinearTerm()
    #: -D^2 laplace(c).
    diffusion: LinearTerm = LinearTerm()
    #: With obstacles, a row of lower and one of upper bounds. They are infinite where u is free.
    bounds: Array = None

    def total(self, values: Array) -> float:
        return float(np.add.reduce(values, None, float))

    def largest(self, values: Array) -> float:
        return float(np.maximum.reduce(values, None, float, initial=-np.inf))

    def smallest(self, values: Array) -> float:
        return -self.largest(-np.asarray(values))

    def integral(self, density: Array) -> float:
        return self.total(self.volumes * density)

    def mean(self, density: Array) -> float:
        return self.integral(density) / self.integral(1.0)

    def norm(self, values: Array) -> float:
        return float(np.sqrt(self.integral(values * values)))

    def range_of(self, u: Array) -> float:
        return self.largest(u) - self.smallest(u)

    def is_at_rest(self) -> bool:
        """Whether u = 0 is the solution: it is admissible, and obstacles bear any load."""
        load = self.load
        if self.bounds is not None:
            load = np.where(np.where(load < 0, *self.bounds) == 0, 0.0, load)
        return self.largest(np.abs(load)) == 0 and self.largest(np.abs(self.admissible())) == 0

    def admissible(self) -> Array:
        """The u nearest to zero that meets the Dirichlet conditions and the bounds."""
        return self.lift if self.bounds is None else np.clip(self.lift, *self.bounds)

    def work(self, u: Array) -> float:
        """Evaluate the load functional, load(u)."""
        return self.total(self.load * u) + self.constant_work

    def reaction_work(self, u: Array) -> float:
        """Evaluate the quadratic form u . M u."""
        return self.total(u * self.reaction(u)) if self.reaction else 0.0

    def is_balanced(
        self,
        residual: Array,
        conductivity: Array,
        u: Array,
        power: float,
        absorbing: float = 1.0,
        is_refined: bool = True,
    ) -> bool:
        """Whether a Poisson residual is small, whatever the linear solver has reported.

        Rounding error is excused only once u `is_refined` by a second solve. On stretched cells the
        first can be far off with a residual at the level of rounding.
        """
        spread = self.range_of(u)
        rounding = 1e-14 * spread * self.node_sums(conductivity * self.stiffness)
        if self.reaction:
            rounding += 1e-14 * self.largest(np.abs(u)) * absorbing * self.reaction.diagonal
        excess = self.total(np.maximum(np.abs(residual) - is_refined * rounding, 0.0))
        tolerance = BALANCE_TOLERANCE if is_refined else FIRST_BALANCE_TOLERANCE
        return excess == 0 or (power > 0 and excess * spread <= tolerance * power)

    def poisson(self, conductivity: Array, guess: Array) -> Array:
        """Solve the Poisson problem by iterative refinement. Raises `StepFailure`."""
        if self.is_at_rest():  # no tolerance relative to u could be met on the way to zero
            return np.zeros_like(guess)
        u = guess
        for attempt in range(10):
            u = u + self.correct(conductivity, u, self.load, POISSON_RTOL).du
            power = self.integral(conductivity * self.squared_gradient(u))
            residual = self.imbalance(conductivity, u, self.load - self.reaction(u))
            if self.is_balanced(residual, conductivity, u, power, is_refined=attempt > 0):
                return u
        raise StepFailure("the linear solver leaves the sources unbalanced")

    @abstractmethod
    def counts(self) -> tuple[int, int]:
        """The linear solves and Krylov iterations so far."""

    @abstractmethod
    def squared_gradient(self, u: Array) -> Array:
        """The mean of |grad u|^2 in each cell, or for a tensor c of grad u (x) grad u."""

    @abstractmethod
    def mismatch(self, u: Array, target: Array) -> float:
        """The L2 norm of |grad u|^2 - target."""

    @abstractmethod
    def imbalance(self, conductivity: Array, u: Array, load: Array) -> Array:
        """The Poisson residual by node, which is zero at the Dirichlet nodes."""

    @abstractmethod
    def node_sums(self, values: Array) -> Array:
        """Sum over the cells around each free node. The result is zero at the other nodes."""

    @abstractmethod
    def correct(
        self,
        conductivity: Array,
        u: Array,
        load: Array,
        rtol: float,
        cell_equation: tuple[Array, Array] | None = None,
        absorbing: float = 1.0,
        springs: Array = None,
    ) -> Correction:
        """Solve the block system. With `cell_equation` = (a, b) it reads

            a dc - 2 mean(grad u . grad du) = b    in each cell
            -div(conductivity grad(u + du) + dc grad u) + absorbing M (u + du) = load

        and without it dc = 0, which is a Poisson solve. `springs` adds springs * du to the left
        side of the second equation, on a medium with `bounds`. Raises `StepFailure`.
        """


class CellwiseMedium(PoissonMedium, Protocol):
    """Adds unassembled element data, for the nodal optimality test and for peeling."""

    #: `given` masks the Dirichlet nodes. `is_fixed` adds one node in each pure Neumann component.
    is_dirichlet: Array
    is_fixed: Array
    sparse_solves: int = 0

    @property
    @abstractmethod
    def cell_gradients(self) -> Cells:
        """This rank's cells. Their nodes are positions in the array of `with_halo`."""

    def with_halo(self, values: Array) -> Array:
        """Values by node, extended to the nodes of this rank's cells that other ranks own."""
        return values

    def at_nodes(self, operation: np.ufunc, by_corner: Array) -> Array:
        """Reduce the corner values at each node with `np.add` or `np.maximum`."""
        result = np.full(self.with_halo(self.load).shape, 0.0 if operation is np.add else -np.inf)
        operation.at(result, self.cell_gradients.nodes.ravel(), by_corner.ravel())
        return result

    def diagonal(self, conductivity: Array) -> Array:
        """The diagonal of the Poisson matrix."""
        weights = conductivity * self.volumes
        return self.at_nodes(np.add, weights[:, None] * self.cell_gradients.basis_norms)

    def on_whole(self, action: Callable[..., Array], *by_node: Array) -> Array:
        """Gather all cells on one rank, call `action(cells, *by_node)`, and scatter its result."""
        return action(self.cell_gradients, *by_node)

    def solve_sparse(self, matrix: sparse.csc_array, rhs: Array) -> Array:
        """Solve a positive definite system on this rank alone. Raises `StepFailure`."""
        self.sparse_solves += 1
        return factorised(matrix).solve(rhs)


class SteadyMedium(CellwiseMedium, Protocol):
    """Adds what the steady Newton method and the interior-point method need."""

    #: The diameter and the outflow area, which set the typical gradient and the typical flux.
    length: float
    area: float
    #: The polynomial degree of u.
    degree: int = 1
    #: Whether each c must be accurate relative to itself, and not only to the largest.
    reports_each_cell: bool = False

    def mean_outflow(self) -> float:
        """A lower bound on the largest c |grad u| where u is is_dirichlet, from the net load."""
        return 0.0

    @abstractmethod
    def gradient_products(self, u: Array, v: Array) -> tuple[Array, Array, Array]:
        """The cell means of |grad u|^2, grad u . grad v and |grad v|^2."""


class FlowMedium(CellwiseMedium, Protocol):
    """Adds what the gradient flow needs."""

    #: Whether c is a scalar without diffusion under one load, so that its equation is cellwise.
    is_cellwise: bool = True
    time_dependent: bool = False
    #: The time to which `load` belongs.
    load_time: float = 0.0

    def load_at(self, t: float) -> Array:
        """The problem's own load at time t."""
        return self.load

    def set_time(self, t: float) -> None:
        """Update `load` to time t."""
        return


class Medium(SteadyMedium, FlowMedium):
    """A medium that supports every solver."""


keep_members(
    Medium,
    absorbed="reaction",
    absorbs="reaction",
    absorption="reaction.diagonal",
    absorbed_work="reaction_work",
    cells_one_by_one="cell_gradients",
    diffused="diffusion",
    diffusion_rate="diffusion.diagonal",
    is_plain="is_cellwise",
)
