"""Assembly of the products of gradients in `forms`, from the tabulated basis functions.

One compiled library serves every problem on a kind of element, where each form would need its own
compilation and set-up. A tensor c has a row for each component, and u a row for each load.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import firedrake as fd
import numpy as np

from ... import parallel
from ...mesh import reference
from ...model.laws import Array, CellLaw, tensor
from ...solvers.cell_gradients import Cells
from .halo import Halo
from .kernels import Kernels, padded, padded_length

#: Element matrices are computed in batches of this many entries, which stay in the cache.
ENTRIES_AT_ONCE = 50_000


def _geometry(
    mesh: fd.MeshGeometry, rule: reference.Rule, order: np.ndarray, cartesian: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The gradients of the reference coordinates, and |det J|, by point and then by cell.

    Unless `cartesian` is set, gradients are expressed in the local orthonormal frame in which the
    map is triangular. On an embedded surface, this gives them only two components.
    """
    space = mesh.coordinates.function_space()
    table = reference.at_rule(reference.scalar_element(space), rule)[1]
    points = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
    corners = points.T.take(space.cell_node_map().values.take(order, axis=0).T, axis=1)
    corners = corners - corners[:, :1]
    tangents = table[:, None, :1] @ corners
    tolerance = 1e-14 * np.abs(tangents).max(axis=(1, 2), keepdims=True)
    changes = (table[:, None, [q]] - table[:, None, :1] for q in range(1, table.shape[1]))
    is_affine = all((np.abs(change @ corners) <= tolerance).all() for change in changes)
    if parallel.anywhere(mesh.comm, not is_affine):
        tangents = table[:, None] @ corners
    maps, sizes = np.zeros((len(table), len(table), *tangents.shape[2:])), np.ones(1)
    with np.errstate(all="ignore"):
        for i, tangent in enumerate(tangents):  # Gram-Schmidt, in place
            maps[i, i] = 1.0
            for j, earlier in enumerate(tangents[:i]):
                overlap = (tangent * earlier).sum(axis=0)
                tangent -= overlap * earlier
                maps[: j + 1, i] -= overlap * maps[: j + 1, j]
            length = np.sqrt((tangent * tangent).sum(axis=0))
            tangent /= length
            maps[: i + 1, i] /= length
            sizes = sizes * length
        return np.einsum("diqc,isqc->dsqc", maps, tangents) if cartesian else maps, sizes


def _contiguous(values: Array, shape: tuple[int, ...]) -> np.ndarray:
    """The kernels do not check the size of an array, so this must."""
    fitted = values if np.shape(values) == shape else np.broadcast_to(values, shape)
    return np.ascontiguousarray(fitted, float)


class Assembler:
    """Assembles for u in `nodes`, and for a c of shape `c_shape` with components in `space`.

    By default c has one value per cell at degree 1, and one per quadrature point at higher degree.
    `roots` has a matrix L for each value of c, if the gradient is to stand for L^T grad. The
    gradient of u, but not that of a change in u, is then less the `shift`.
    """

    def __init__(
        self,
        nodes: fd.FunctionSpace,
        space: Any = None,
        c_shape: tuple[int, ...] = (),
        roots: Array = None,
    ) -> None:
        mesh, self.comm, self.element = nodes.mesh(), nodes.comm, nodes.ufl_element()
        self.degree, self.halo = reference.degree_of(nodes), Halo(nodes)
        self.rule = reference.rule_for(mesh.ufl_cell(), self.degree)
        self.basis, self.table = reference.at_rule(self.element, self.rule)
        self.space, self.c_shape = self.rule.space(mesh) if space is None else space, c_shape
        self.is_nodal = reference.is_nodal(self.space)
        numbers = self.space.cell_node_map().values
        order = np.arange(len(numbers)) if self.is_nodal else numbers[:, 0].argsort(kind="stable")
        maps, sizes = _geometry(
            mesh, self.rule, order, cartesian=bool(c_shape) or roots is not None
        )
        if roots is not None:
            maps = np.einsum("dsqc,cqst->dtqc", maps, roots[numbers.take(order, axis=0)])
        self.shift: Array = None
        self.c_size, dimension = (
            self.space.node_count if self.is_nodal else numbers.size,
            len(maps[0]),
        )
        self.kernels = kernels = Kernels(
            self.comm,
            self.c_size,
            nodes.cell_node_map().values.take(order, axis=0).T,
            numbers.take(order, axis=0).T,
            maps,
            self.rule.weights[:, None] * sizes,
            (self.basis, self.table),
            tensor.basis(dimension) if c_shape else np.eye(dimension)[None],
            self.is_nodal,
        )
        #: The cell-to-node maps of u and of c. These and the next have the cell as last index.
        self.nodes, self.points = kernels.nodes, kernels.c_nodes
        self.maps, self.weights = kernels.maps, kernels.weights
        self.cell_volumes = self.weights.sum(axis=0)
        self.per_cell = 1 if self.is_nodal else len(self.points)
        #: The integrals of the basis functions of u, and of those of c.
        self.mass = self._assembled(self.basis.T @ self.weights)
        self.volumes = self._integrals(1.0)

    def weigh(self, k: np.ndarray) -> None:
        """Multiply the quadrature weights by k. `mass` and `cell_volumes` stay unweighted."""
        self.weights *= self._at_points(k)  # in place, where the kernels read them
        self.volumes = self.volumes * k

    def set_shift(self, shift: Array) -> None:
        """It is given by direction, point and cell, or is None."""
        shape = self.maps.shape[1], *self.weights.shape
        self.shift = None if shift is None else padded(np.broadcast_to(shift, shape), float)

    def inverse_square_widths(self) -> np.ndarray:
        """For each value of c, the sum of 1 / h^2 over its cell's directions."""
        return self._integrals(np.einsum("dsqc,dsqc->qc", self.maps, self.maps)) / self.volumes

    def largest_aspect_ratio(self) -> float:
        return parallel.largest(self.comm, np.linalg.cond(self.maps.T))

    def _at_points(self, values: Array) -> np.ndarray:
        """Evaluate a function in the space of c at the quadrature points."""
        by_cell = self._of_c(values, ()).take(self.points)
        return self.basis @ by_cell if self.is_nodal else by_cell

    def _integrals(self, by_point: Array) -> np.ndarray:
        """Integrate values at the quadrature points against each basis function of c."""
        weighted = self.weights * by_point
        if self.is_nodal:
            return self._assembled(self.basis.T @ weighted)
        result = np.empty(self.c_size)
        result[self.points] = weighted if self.degree > 1 else weighted.sum(axis=0)
        return result

    def _assembled(self, by_corner: np.ndarray) -> np.ndarray:
        """Add element vectors into the global vector. A single row serves all corners."""
        sums, stride = np.zeros(self.halo.size), by_corner.shape[-1] * (by_corner.ndim > 1)
        self.kernels("add_by_corner", stride, np.ascontiguousarray(by_corner), sums)
        return self.halo.combined(np.add, sums)

    def _of_u(self, u: Array) -> np.ndarray:
        """u as the kernels read it: a row for each load, with the ghost nodes."""
        loads = np.atleast_2d(self.halo.filled(u))
        return _contiguous(loads, (len(loads), self.halo.size))

    def _of_c(self, c: Array, shape: tuple[int, ...] | None = None) -> np.ndarray:
        """Values in the space of c as the kernels read them. `shape` is c's unless it is given."""
        values = self.halo.filled(c) if self.is_nodal and np.ndim(c) else c
        return _contiguous(values, (*(self.c_shape if shape is None else shape), self.c_size))

    def product(self, u: Array, du: Array) -> np.ndarray:
        """The mean of grad u . grad du, or for a tensor c of their symmetric outer product."""
        return self._product(u, du, self.shift, None)

    def square(self, u: Array, is_change: bool = False) -> np.ndarray:
        return self._product(u, u, *[None if is_change else self.shift] * 2)

    def _product(self, u: Array, v: Array, *shifts: Array) -> np.ndarray:
        sums, first = np.zeros((*self.c_shape, self.c_size)), self._of_u(u)
        for pair in zip(first, first if v is u else self._of_u(v), strict=True):
            self.kernels("add_products", *pair, *shifts, sums)
        return (self.halo.combined(np.add, sums) if self.is_nodal else sums) / self.volumes

    def outflow(self, conductivity: Array, u: Array, is_change: bool = False) -> np.ndarray:
        """The weak form of -div(conductivity grad u)."""
        c, loads = self._of_c(conductivity), self._of_u(u)
        sums = np.zeros(loads.shape)
        for load, own in zip(loads, sums, strict=True):
            self.kernels("add_outflow", c, load, None if is_change else self.shift, own)
        return self.halo.combined(np.add, sums if np.ndim(u) > 1 else sums[0])

    def diagonal(self, conductivity: Array) -> np.ndarray:
        by_corner = np.empty(self.nodes.shape)
        for cells, matrices in self.matrices(conductivity, 0.0, 0.0):
            by_corner[:, cells] = np.einsum("iic->ic", matrices)
        return self._assembled(by_corner)

    def mismatch(self, u: Array, target: Array) -> float:
        """The L2 norm of |grad u|^2 - target, evaluated at the quadrature points."""
        loads, square = self._of_u(u), np.zeros(1)
        self.kernels("mismatch", *loads.shape, loads, self.shift, self._of_c(target), square)
        return float(np.sqrt(parallel.total(self.comm, square)))

    def matrices(
        self, conductivity: Array, inverse: Array, u: Array
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the element matrices of C + B A^-1 Bt, by row, column and cell, in batches.

        If u is a number, B is zero.
        """
        size, cells = self.nodes.shape
        inverse = self._of_c(inverse, 2 * self.c_shape) if np.ndim(u) else None
        data = self._of_c(conductivity), inverse, self._of_c(self.volumes, ())
        loads = self._of_u(u) if np.ndim(u) else None
        most = padded_length(ENTRIES_AT_ONCE // size**2)
        for first in range(0, cells, most):
            count = min(most, padded_length(cells) - first)
            batch = np.empty((size, size, count))
            self.kernels("matrices", first, count, *data, loads, self.shift, batch)
            yield slice(first, first + count), batch[..., : cells - first]

    def node_sums(self, values: Array) -> np.ndarray:
        sizes = self._at_points(np.abs(values).sum(axis=0) if self.c_shape else values)
        return self._assembled(sizes.sum(axis=0) * (self.per_cell / len(sizes)))

    def corner_means(self, by_node: Array) -> np.ndarray:
        """For each value of c, the mean over its cell's nodes."""
        return self.halo.filled(by_node).take(self.nodes).mean(axis=0).repeat(self.per_cell)

    def _basis_gradients(self) -> np.ndarray:
        """By cell, point, direction and basis function."""
        return self.maps.transpose(3, 2, 1, 0) @ self.table.swapaxes(0, 1)

    def gradient(self, u: Array) -> list:
        """Each component of grad u, by point and cell."""
        values = self.halo.filled(u).take(self.nodes)
        return list(np.einsum("cqsi,ic->sqc", self._basis_gradients(), values - values[0]))

    def cells(self, law: CellLaw) -> Cells:
        """The local gradient matrix for each degree of freedom of c."""
        slopes = self._basis_gradients()
        _, points, dimension, size = slopes.shape
        if self.shift is not None:  # it is a last column, which multiplies 1
            slopes = np.concatenate([slopes, -self.shift.T[..., None]], axis=3)
        if self.degree == 1:
            slopes *= np.sqrt(self.weights / self.volumes).T[:, :, None, None]
            rows = slopes.reshape(-1, points * dimension, slopes.shape[3])
        else:
            rows = slopes.reshape(-1, *slopes.shape[2:])[self.points.T.argsort(axis=None)]
        nodes = self.nodes.T.astype(np.intp).repeat(self.per_cell, 0)
        shifts = None if self.shift is None else rows[..., size]
        return Cells(nodes, rows[..., :size], self.volumes, law, shifts)
