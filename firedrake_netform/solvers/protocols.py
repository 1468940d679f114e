"""What each solver asks of a medium, that is, of a mesh or a graph.

A medium is geometry, a law and linear algebra, and no solver changes it. c is defined on cells (or
edges) and u on nodes. Arrays hold this rank's entries. A tensor c has a row for each component.
With several loads, u has a row for each, scaled by the square root of its weight. Sums then run
over the rows too, so no formula changes. Under an affine map of the gradient, grad u stands for its
image, and the gradient of a change in u for its image under the linear part.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ..model.laws import Array, CellLaw
from .cell_gradients import Cells
from .data import NO_REACTION, Data, LinearTerm, ReactionMatrix


class StepFailure(Exception):
    """A step has failed. The solver may retry with a smaller or safer step."""


@dataclass(frozen=True)
class Correction:
    """A solution of the block system."""

    dc: Array
    du: Array


class CellEquation(NamedTuple):
    """a dc - 2 w mean(grad u . grad du) = b, in each cell."""

    a: Array
    b: Array
    w: Array = 1.0


class SolverMedium(Protocol):
    """For every solver."""

    #: The problem's own data at t = 0.
    data: Data

    def centred(self, data: Data, offset: Array = None) -> Data:
        """The data for the unknown u - offset. By default that is small, to avoid cancellation."""

    def counts(self) -> tuple[int, int]:
        """The linear solves and Krylov iterations so far."""

    def total(self, values: Array) -> float:
        """The sum over all ranks."""


class PoissonMedium(SolverMedium, Protocol):
    """For a Poisson solve and the test of its residual."""

    law: CellLaw
    #: The weight of each value of c in an integral.
    volumes: Array
    #: The size of a cell's entries in the Poisson matrix, per unit of conductivity.
    stiffness: Array
    #: Zero, or the least `range_of` u, if the problem sets a scale for u that a solver must keep.
    least_range: float

    def largest(self, values: Array) -> float: ...

    def range_of(self, u: Array) -> float:
        """The largest value minus the smallest."""

    def integral(self, density: Array) -> float: ...

    def squared_gradient(self, u: Array) -> Array:
        """The mean of |grad u|^2 in each cell, or for a tensor c of grad u (x) grad u."""

    def imbalance(self, conductivity: Array, u: Array, load: Array) -> Array:
        """The Poisson residual by node, which is zero at the fixed nodes."""

    def node_sums(self, values: Array) -> Array:
        """Sum over the cells around each free node. The result is zero at the fixed nodes."""

    def correct(
        self,
        conductivity: Array,
        u: Array,
        load: Array,
        rtol: float,
        cell_equation: tuple[Array, ...] | None = None,
        reaction: ReactionMatrix = NO_REACTION,
        diagonal: Array = None,
    ) -> Correction:
        """Solve the block system, of a `CellEquation` and, with `reaction` = M, of

            -div(conductivity grad(u + du) + dc grad u) + M (u + du) + diagonal du = load

        Without a cell equation dc = 0, which is a Poisson solve. Raises `StepFailure`.
        """


class DescentMedium(PoissonMedium, Protocol):
    """For the descent to a local minimum, and for a step under a frozen flux."""

    def smallest(self, values: Array) -> float: ...


class IterateMedium(PoissonMedium, Protocol):
    """For a step whose duality gap is measured."""

    def mean(self, density: Array) -> float: ...

    def gradient_products(self, u: Array, v: Array) -> tuple[Array, Array, Array]:
        """The cell means of |grad u|^2, grad u . grad v and |grad v|^2, for a change v of u."""


class TransportMedium(IterateMedium, Protocol):
    """For the interior-point method."""

    #: A typical cross-section of the domain. The load over it is a typical flux.
    area: float


class NewtonMedium(IterateMedium, Protocol):
    """For Newton's method, with its rules for cells and nodes."""

    #: The diameter of the domain. The range of u over it is a typical gradient.
    length: float
    #: Whether each c must be accurate relative to itself, and not only to the largest.
    needs_relative_accuracy: bool

    def smallest(self, values: Array) -> float: ...


class ElementMedium(PoissonMedium, Protocol):
    """For the test of each node, which scales the element data cell by cell."""

    #: The Dirichlet nodes, and one node of each component on which u is free up to a constant.
    is_fixed: Array

    @property
    def cell_gradients(self) -> Cells:
        """This rank's cells. Their nodes are positions in the array of `with_halo`."""

    def with_halo(self, values: Array) -> Array:
        """Values by node, extended to the nodes of this rank's cells that other ranks own."""

    def at_nodes(self, operation: np.ufunc, by_corner: Array) -> Array:
        """Reduce the corner values at each node with `np.add` or `np.maximum`."""

    def diagonal(self, conductivity: Array) -> Array:
        """The diagonal of the Poisson matrix."""


class PeelingMedium(Protocol):
    """For peeling, which works on one rank."""

    def on_one_rank(self, action: Callable[..., Array], *by_node: Array) -> Array:
        """Gather all cells on one rank, call `action(cells, *by_node)`, and scatter its result."""

    def solve_sparse(self, matrix: sparse.csc_array, rhs: Array) -> Array:
        """Solve a positive definite system on this rank alone. Raises `StepFailure`."""


class SteadyMedium(NewtonMedium, TransportMedium, ElementMedium, PeelingMedium, Protocol):
    """For the whole steady solver."""

    #: The polynomial degree of u.
    degree: int

    def outlet_area(self) -> float:
        """The area of the Dirichlet boundary. It is infinite if u is given anywhere else."""

    def mismatch(self, u: Array, target: Array) -> float:
        """The L2 norm of |grad u|^2 - target."""


class SteppingMedium(SolverMedium, Protocol):
    """For the choice of time steps."""

    time_dependent: bool

    def data_at(self, t: float) -> Data:
        """The problem's own data at time t."""


class FlowMedium(DescentMedium, IterateMedium, SteppingMedium, ElementMedium, Protocol):
    """For the gradient flow."""

    #: -D^2 laplace(c).
    diffusion: LinearTerm
    #: Whether each cell has one scalar equation for its c: no tensor, diffusion or second load.
    is_cellwise: bool

    def norm(self, values: Array) -> float:
        """The L2 norm of a field in the space of c."""

    def mismatch(self, u: Array, target: Array) -> float:
        """The L2 norm of |grad u|^2 - target."""
