"""Fields at the quadrature points of straight cells, as arrays by component, cell and point."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np

from ... import parallel
from ...mesh import reference
from ...model.laws import Array
from ..assembly.halo import Halo
from ..data.values import at_nodes, require_finite


class Quadrature:
    """The points of the rule for elements of a `degree`, and the map of each cell there."""

    def __init__(self, mesh: fd.MeshGeometry, degree: int) -> None:
        self.mesh, self.comm, self.dimension = mesh, mesh.comm, mesh.topological_dimension
        self.rule = reference.rule_for(mesh.ufl_cell(), degree)
        self.space = self.rule.space(mesh)
        coordinates = mesh.coordinates.function_space()
        corners = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, self.dimension)
        corners = corners[coordinates.cell_node_map().values].transpose(2, 0, 1)
        table = self.table(reference.scalar_element(coordinates))[1]
        jacobian = np.array([[(x - x[:, :1]) @ along[0].T for along in table] for x in corners])
        if (np.ptp(jacobian, axis=3) <= 1e-13 * np.abs(jacobian).max(axis=(0, 1, 3))).all():
            jacobian = jacobian[..., :1]
        #: By row, column, cell and point. It has one point if all cells are affine.
        self.jacobian, self.inverse = jacobian, inverted(jacobian)
        self.determinant = np.linalg.det(jacobian.transpose(2, 3, 0, 1))
        self.weights = np.abs(self.determinant) * self.rule.weights

    def table(self, element: Any) -> tuple[np.ndarray, np.ndarray]:
        """A reference basis by component, point and function, and the same for each derivative."""
        values, derivatives = reference.at_rule(element, self.rule)
        shape = len(self.rule.points), -1, element.reference_value_size
        return (
            values.reshape(shape).transpose(2, 0, 1),
            derivatives.reshape(self.dimension, *shape).transpose(0, 3, 1, 2),
        )

    def total(self, values: Array) -> float:
        return parallel.total(self.comm, values)

    def integral(self, density: Array) -> float:
        return self.total(self.weights * density)

    def of_formula(self, value: Any, what: str) -> Array:
        """A scalar value of a problem. A constant one stays a number."""
        if isinstance(value, int | float | fd.Constant):
            return float(value)
        values = require_finite(self.comm, at_nodes(value, self.space, what), what)
        return values[self.space.cell_node_map().values]

    def of_field(self, field: fd.Function) -> np.ndarray:
        """A Function of Lagrange elements, with a row for each component."""
        basis = self.table(reference.scalar_element(field.function_space()))[0][0]
        return self._by_cell(field) @ basis.T

    def gradient(self, field: fd.Function) -> np.ndarray:
        values, table = self._by_cell(field)[0], self.table(field.ufl_element())[1]
        along = (values - values[:, :1]) @ table[:, 0].swapaxes(1, 2)
        return times(self.inverse.swapaxes(0, 1), along)

    def _by_cell(self, field: fd.Function) -> np.ndarray:
        values = field.dat.data_ro_with_halos
        return values.reshape(len(values), -1 if len(values) else field.dat.cdim).T[
            :, field.cell_node_map().values
        ]


class Basis:
    """Vector fields on the reference cell, one for each degree of freedom of a space."""

    def __init__(self, space: fd.FunctionSpace, table: np.ndarray) -> None:
        self.space, self.table, self.halo = space, table, Halo(space)
        self.numbers = space.cell_node_map().values

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        return self.halo.filled(values)[self.numbers]

    def field(self, by_cell: np.ndarray) -> np.ndarray:
        return by_cell @ self.table.swapaxes(1, 2)

    def sums(self, by_cell: np.ndarray) -> np.ndarray:
        """Add the cells' values of each degree of freedom."""
        sums = np.bincount(self.numbers.ravel(), by_cell.ravel(), self.halo.size).astype(float)
        return self.halo.combined(np.add, sums)

    def tested(self, field: np.ndarray) -> np.ndarray:
        """The sums over the points of its products with the basis."""
        return self.sums((field @ self.table).sum(axis=0))

    def diagonal(self, weights: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """By cell, the weighted sums of |matrix phi|^2 for each phi."""
        pairs = np.ndindex(matrix.shape[:2])
        return sum(
            (weights * (matrix[:, i] * matrix[:, j]).sum(axis=0)) @ (self.table[i] * self.table[j])
            for i, j in pairs
        )


def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Their product at each point."""
    return np.einsum("ij...,j...->i...", matrix, vector)


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("i...,i...->...", first, second)


def inverted(matrix: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.linalg.inv(matrix.transpose(2, 3, 0, 1)).transpose(2, 3, 0, 1))
