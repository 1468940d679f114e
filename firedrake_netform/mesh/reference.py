"""The reference cell: its quadrature rules, its basis functions as tables, and its subdivision."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

import FIAT
import firedrake as fd
import numpy as np
from finat import make_quadrature_element
from finat.element_factory import as_fiat_cell, convert, create_element
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule
from gem.interpreter import evaluate

#: No symmetric quadrature rule for tetrahedra is available for a higher degree of u.
HIGHEST_DEGREE = 8


@dataclass(frozen=True, eq=False)
class Rule:
    """A rule with positive weights for u of a `degree`. `order` and `scheme` are for `fd.dx`."""

    degree: int
    points: np.ndarray
    weights: np.ndarray
    order: int
    scheme: Any = "default"

    def measure(self, mesh: fd.MeshGeometry) -> fd.Measure:
        return fd.dx(mesh, degree=self.order, scheme=self.scheme)

    def space(self, mesh: fd.MeshGeometry) -> fd.FunctionSpace:
        """The space of c: a value at each point, or at degree 1 in each cell."""
        if self.degree == 1:
            return fd.FunctionSpace(mesh, "DG", 0)
        if not mesh.ufl_cell().is_simplex:  # spectral DQ has its nodes at the Gauss points
            return fd.FunctionSpace(mesh, "DQ", self.degree, variant="spectral")
        element = _AtPoints("Quadrature", mesh.ufl_cell(), self.degree, variant="netform")
        return fd.FunctionSpace(mesh, element)


class _AtPoints(fd.FiniteElement):
    """A quadrature element of u's degree. One that names a scheme could not be mixed with u's."""

    def reconstruct(self, *arguments: Any, **changes: Any) -> fd.FiniteElement:
        new = super().reconstruct(*arguments, **changes)
        return self if repr(new) == repr(self) else new


@convert.register(_AtPoints)
def _convert(element: _AtPoints, **options: Any) -> tuple[Any, set]:
    rule, shape = rule_for(element.cell, element.degree()), as_fiat_cell(element.cell)
    return make_quadrature_element(shape, rule.order, rule.scheme), set()


@cache
def rule_for(cell: Any, degree: int) -> Rule:
    """The one rule for all products of gradients, or the gap would not be a true bound.

    It has the cell's symmetry, since the order of a cell's corners depends on the partition.
    """
    shape = as_fiat_cell(cell)
    if cell.cellname == "tetrahedron" and degree > 1:
        from modepy import VioreanuRokhlinSimplexQuadrature

        # UFL identifies a rule by its str(), which is safe: it lists the points and weights.
        warnings.filterwarnings("ignore", r"Applying str\(\) to .* QuadratureRule")
        rules = (VioreanuRokhlinSimplexQuadrature(order, 3) for order in itertools.count(degree))
        found = next(rule for rule in rules if rule.exact_to >= 2 * degree - 2)
        points, weights = (found.nodes.T + 1) / 2, found.weights / 8
        scheme = QuadratureRule(PointSet(points), weights, shape)
        return Rule(degree, points, weights, 2 * degree - 2, scheme)
    order = 0 if degree == 1 and cell.is_simplex else 2 * degree
    found = FIAT.create_quadrature(shape, order)
    return Rule(degree, found.get_points(), found.get_weights(), order)


def degree_of(space: fd.FunctionSpace) -> int:
    return space.ufl_element().degree()


def is_at_points(space: fd.FunctionSpace) -> bool:
    element = space.ufl_element()
    is_gaussian = element.family() == "DQ" and element.variant() == "spectral"
    return element.family() == "Quadrature" or (is_gaussian and element.degree() > 1)


def is_nodal(space: fd.FunctionSpace) -> bool:
    """Whether a space for c is continuous."""
    return space.cell_node_map().arity > 1 and not is_at_points(space)


def lumped(mesh: fd.MeshGeometry) -> fd.Measure:
    """The trapezoidal rule."""
    return fd.dx(mesh, scheme="KMV", degree=1)


def rule_of(space: fd.FunctionSpace) -> Rule:
    """The rule at whose points a space lies."""
    return rule_for(space.mesh().ufl_cell(), degree_of(space))


def scalar_element(space: fd.FunctionSpace) -> Any:
    element = space.ufl_element()
    return element.sub_elements[0] if space.value_shape else element


def tabulated(element: Any, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The basis by point and function, and its derivatives by direction, point and function."""
    tables = create_element(element).basis_evaluation(1, PointSet(points))
    orders = np.eye(points.shape[1] + 1, dtype=int)[:, 1:].tolist()
    # A table that is the same at all points has no axis for them.
    flat = [
        result.arr.reshape(len(points) if result.fids else 1, -1)
        for result in evaluate([tables[tuple(order)] for order in orders])
    ]
    values, *derivatives = (np.broadcast_to(part, (len(points), part.shape[1])) for part in flat)
    return np.array(values), np.array(derivatives)


@cache
def at_rule(element: Any, rule: Rule) -> tuple[np.ndarray, np.ndarray]:
    return tabulated(element, rule.points)


def discontinuous(mesh: fd.MeshGeometry) -> str:
    """The name of the family. Firedrake warns of "DG" on other cells than simplices."""
    return "DG" if mesh.ufl_cell().is_simplex else "DQ"


def change_of_basis(old: fd.FunctionSpace, new: fd.FunctionSpace) -> np.ndarray:
    """The matrix that converts a cell's values between two spaces of the same polynomials."""
    points = FIAT.create_quadrature(
        as_fiat_cell(old.mesh().ufl_cell()), 2 * degree_of(old)
    ).get_points()
    return np.linalg.lstsq(*(tabulated(each.ufl_element(), points)[0] for each in (new, old)))[0]


def corners(cell: Any) -> np.ndarray:
    return np.array(as_fiat_cell(cell).vertices)


def evaluated(field: fd.Function, points: np.ndarray) -> np.ndarray:
    """Evaluate at reference points in each local cell. Quadrature data give the nearest value."""
    space = field.function_space()
    values = field.dat.data_ro_with_halos[space.cell_node_map().values]
    if is_at_points(space):
        return values[
            :, ((points[:, None] - rule_of(space).points) ** 2).sum(axis=2).argmin(axis=1)
        ]
    return np.einsum("pf,cf...->cp...", tabulated(scalar_element(space), points)[0], values)


def subdivided(cell: Any, parts: int) -> np.ndarray:
    """The corners of the small cells into which `parts` along each edge cut the reference cell."""
    dimension = cell.topological_dimension
    origins = np.array(list(itertools.product(range(parts), repeat=dimension)))
    if not cell.is_simplex:
        return (origins[:, None] + corners(cell)) / parts
    # Kuhn's triangulation subdivides the simplex x >= y >= z, which a shear maps to this cell.
    walks = [
        np.vstack([np.zeros(dimension), np.cumsum(steps, axis=0)])
        for steps in itertools.permutations(np.eye(dimension))
    ]
    pieces = (origins[:, None, None] + walks).reshape(-1, dimension + 1, dimension)
    pieces = -np.diff(pieces, axis=2, append=0)
    return pieces[(pieces >= 0).all(axis=(1, 2))] / parts
