"""Converts the values that a problem's methods return to UFL expressions."""

from __future__ import annotations

import numbers
from functools import cache
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import AdjFloat, annotate_tape
from ufl.algorithms.analysis import extract_type, has_type
from ufl.classes import (
    AndCondition,
    BaseFormOperator,
    BesselFunction,
    Condition,
    Conditional,
    Division,
    IntValue,
    NotCondition,
    OrCondition,
    Power,
    Product,
    RealValue,
    Sum,
)
from ufl.corealg.traversal import unique_post_traversal

from ..errors import InputError
from ..images.formula import Formula
from ..mesh import tags
from ..parallel import anywhere
from .conditions import Reaction

LOGIC = (AndCondition, OrCondition, NotCondition)


def scalar(value: Any, mesh: fd.MeshGeometry, what: str) -> Any:
    """`value` as a scalar UFL expression on `mesh`."""
    if isinstance(value, AdjFloat) and annotate_tape():
        return fd.Function(fd.FunctionSpace(mesh, "R", 0)).assign(value)
    if isinstance(value, numbers.Real | RealValue):
        return fd.Constant(float(value))
    if isinstance(value, dict):
        return _by_region(value, mesh, what)
    if isinstance(value, Formula):
        value = value(fd.SpatialCoordinate(mesh))
    if not isinstance(value, ufl.core.expr.Expr):
        hint = " Is a `return` missing?" if value is None else ""
        if isinstance(value, Reaction):
            hint = " List it beside the source, as in [1.0, nf.Reaction({'region': 4.0})]."
        raise InputError(
            f"{what} must be a number, a UFL expression or a Function, not {value!r}.{hint}"
        )
    if value.ufl_shape:
        raise InputError(f"{what} must be a scalar, but has the shape {value.ufl_shape}.")
    foreign = {
        function: _interpolated(function, mesh, what)
        for function in ufl.algorithms.extract_coefficients(value)
        if function.function_space().mesh() is not mesh
    }
    value = ufl.replace(value, foreign) if foreign else value
    if any(domain is not mesh for domain in ufl.domain.extract_domains(value)):
        raise InputError(f"{what} uses another mesh's coordinates. Write it in terms of `x`.")
    return with_constants(_with_indicators(value))


def _with_indicators(expression: Any) -> Any:
    """A test that is used as a number, as in 2 * (t < 1), is 1 where it holds and else 0."""
    if not has_type(expression, Condition):
        return expression
    rebuilt: dict[Any, Any] = {}
    for node in unique_post_traversal(expression):
        tests = 2 * isinstance(node, LOGIC) + isinstance(node, Conditional)  # the leading operands
        parts = [rebuilt[operand] for operand in node.ufl_operands]
        parts[tests:] = map(_as_number, parts[tests:])
        rebuilt[node] = node._ufl_expr_reconstruct_(*parts) if parts else node
    return _as_number(rebuilt[expression])


def _as_number(part: Any) -> Any:
    return fd.conditional(part, 1.0, 0.0) if isinstance(part, Condition) else part


def frozen(expression: Any) -> Any:
    """The expression with copies of its Constants and Functions."""
    copies = {
        each: fd.Constant(each.dat.data_ro.reshape(each.ufl_shape))
        for each in extract_type(expression, fd.Constant)
    }
    copies |= {each: each.copy(deepcopy=True) for each in extract_type(expression, fd.Function)}
    return ufl.replace(expression, copies)


def with_constants(expression: Any) -> Any:
    """Move the expression's numbers into a Constant, so that new values need no new kernel."""
    if has_type(expression, BaseFormOperator):
        return expression
    nodes = list(unique_post_traversal(expression))
    slots = [
        (node, position)
        for node in nodes
        for position in range(len(node.ufl_operands))
        if _is_data(node, position)
    ]
    if not slots:
        return expression
    data = fd.Constant([float(node.ufl_operands[position]) for node, position in slots])
    entries = {slot: data[number] for number, slot in enumerate(slots)}
    rebuilt: dict[Any, Any] = {}
    for node in nodes:
        operands = [
            entries.get((node, position), rebuilt[operand])
            for position, operand in enumerate(node.ufl_operands)
        ]
        rebuilt[node] = node._ufl_expr_reconstruct_(*operands) if operands else node
    return rebuilt[expression]


def _is_data(node: Any, position: int) -> bool:
    """Whether an operand is a number other than a sign, an integer power or a Bessel order."""
    operand = node.ufl_operands[position]
    if isinstance(node, BesselFunction) and position == 0:
        return False
    if isinstance(operand, IntValue):
        return int(operand) != -1 and not (isinstance(node, Power) and position == 1)
    return isinstance(operand, RealValue)


def _by_region(values: dict, mesh: fd.MeshGeometry, what: str) -> Any:
    """Build a piecewise expression, which is zero outside the listed regions."""
    space = fd.FunctionSpace(mesh, "DG", 0)
    expression, region_count = fd.Constant(0.0), np.zeros(space.dof_dset.size)
    for key, value in values.items():
        dx = fd.dx(tuple(tags.resolve(mesh, "region", key)), domain=mesh)
        inside = fd.Function(space)
        inside.dat.data_wo[:] = fd.assemble(fd.TestFunction(space) * dx).dat.data_ro > 0
        region_count += inside.dat.data_ro
        if anywhere(mesh.comm, region_count > 1):
            raise InputError(f"{what} gives some cells of the region {key!r} two values.")
        expression = expression + fd.conditional(inside > 0.5, scalar(value, mesh, what), 0.0)
    return expression


def _interpolated(function: fd.Function, mesh: fd.MeshGeometry, what: str) -> fd.Function:
    if function.ufl_element().family() == "Real":
        dx, number = (
            fd.dx(function.function_space().mesh()),
            fd.Function(fd.FunctionSpace(mesh, "R", 0)),
        )
        if annotate_tape():  # which `float` would leave
            return number.assign(fd.assemble(function * dx) / fd.assemble(1 * dx))
        return number.assign(float(function))
    space = fd.FunctionSpace(mesh, function.ufl_element().reconstruct(cell=mesh.ufl_cell()))
    moved = fd.Function(space).interpolate(
        function, allow_missing_dofs=True, default_missing_val=np.nan
    )
    if anywhere(mesh.comm, np.isnan(moved.dat.data_ro)):
        raise InputError(f"{what} is a Function that is NaN, or whose mesh misses the domain.")
    return moved


def magnitude(expression: Any) -> Any:
    """Sum the absolute values of a scalar's terms, which gives the scale of its rounding error."""

    @cache
    def of(part: Any) -> Any:
        operands = part.ufl_operands
        if isinstance(part, Sum):
            return of(operands[0]) + of(operands[1])
        if isinstance(part, Product):
            return of(operands[0]) * of(operands[1])
        if isinstance(part, Division):
            return of(operands[0]) / abs(operands[1])
        if isinstance(part, Conditional):
            return fd.conditional(operands[0], of(operands[1]), of(operands[2]))
        return abs(part)

    return of(expression)
