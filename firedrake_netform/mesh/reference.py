"""The reference cell: its quadrature rules, its basis functions as tables, and its subdivision."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cache
from typing import Any

import FIAT
import firedrake as fd
import numpy as np
from finat.element_factory import as_fiat_cell, create_element
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule

#: No symmetric rule for tetrahedra reaches further.
HIGHEST_DEGREE = 8


@dataclass(frozen=True, eq=False)
class Rule:
    """Points with positive weights. `order` and `scheme` name them to Firedrake."""

    points: np.ndarray
    weights: np.ndarray
    order: int
    scheme: Any = "default"

    def measure(self, mesh: fd.MeshGeometry) -> fd.Measure:
        return fd.dx(mesh, degree=self.order, scheme=self.scheme)

    def space(self, mesh: fd.MeshGeometry) -> fd.FunctionSpace:
        """A value at each point."""
        element = fd.FiniteElement("Quadrature", mesh.ufl_cell(), self.order, quad_scheme=self.scheme)
        return fd.FunctionSpace(mesh, element)


@cache
def rule_for(cell: Any, degree: int) -> Rule:
    """The one rule for all products of gradients, or the gap would not be a true bound.

    It has the cell's symmetry, since the order of a cell's corners depends on the partition.
    """
    shape = as_fiat_cell(cell)
    if cell.cellname == "tetrahedron" and degree > 1:
        from modepy import VioreanuRokhlinSimplexQuadrature

        rules = (VioreanuRokhlinSimplexQuadrature(order, 3) for order in itertools.count(degree))
        found = next(rule for rule in rules if rule.exact_to >= 2 * degree - 2)
        points, weights = (found.nodes.T + 1) / 2, found.weights / 8
        return Rule(points, weights, found.exact_to, QuadratureRule(PointSet(points), weights, shape))
    order = 0 if degree == 1 and cell.is_simplex else 2 * degree
    found = FIAT.create_quadrature(shape, order)
    return Rule(found.get_points(), found.get_weights(), order)


def degree_of(space: fd.FunctionSpace) -> int:
    return space.ufl_element().degree()


def is_at_points(space: fd.FunctionSpace) -> bool:
    return space.ufl_element().family() == "Quadrature"


def rule_of(space: fd.FunctionSpace) -> Rule:
    """The rule at whose points a space lies."""
    rules = (rule_for(space.mesh().ufl_cell(), k) for k in range(2, HIGHEST_DEGREE + 1))
    return next(rule for rule in rules if rule.order == degree_of(space))


def scalar_element(space: fd.FunctionSpace) -> Any:
    element = space.ufl_element()
    return element.sub_elements[0] if space.value_shape else element


def tabulated(element: Any, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The basis by point and function, and its derivatives by direction, point and function."""
    tables = create_element(element).fiat_equivalent.tabulate(1, points)
    units = np.eye(points.shape[1], dtype=int)
    return tables[(0,) * len(units)].T, np.array([tables[tuple(unit)].T for unit in units])


@cache
def at_rule(element: Any, rule: Rule) -> tuple[np.ndarray, np.ndarray]:
    return tabulated(element, rule.points)


def corners(cell: Any) -> np.ndarray:
    return np.array(as_fiat_cell(cell).vertices)


def evaluated(field: fd.Function, points: np.ndarray) -> np.ndarray:
    """By cell of this rank and reference point. A field at quadrature points gives the nearest."""
    space = field.function_space()
    values = field.dat.data_ro_with_halos[space.cell_node_map().values]
    if is_at_points(space):
        return values[:, ((points[:, None] - rule_of(space).points) ** 2).sum(axis=2).argmin(axis=1)]
    return np.einsum("pf,cf...->cp...", tabulated(scalar_element(space), points)[0], values)


def subdivided(cell: Any, parts: int) -> np.ndarray:
    """The corners of the small cells into which `parts` along each edge cut the reference cell."""
    dimension = cell.topological_dimension
    origins = np.array(list(itertools.product(range(parts), repeat=dimension)))
    if not cell.is_simplex:
        return (origins[:, None] + corners(cell)) / parts
    # Kuhn's simplices of a cube fill the one in which the coordinates fall, and a shear rights it.
    walks = [
        np.vstack([np.zeros(dimension), np.cumsum(steps, axis=0)])
        for steps in itertools.permutations(np.eye(dimension))
    ]
    pieces = (origins[:, None, None] + walks).reshape(-1, dimension + 1, dimension)
    pieces = -np.diff(pieces, axis=2, append=0)
    return pieces[(pieces >= 0).all(axis=(1, 2))] / parts
