"""Conversion of a problem's data to validated arrays, and between arrays and Functions."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from ufl import H1
from ufl.algorithms import extract_coefficients
from ufl.classes import Zero

from ...errors import InputError
from ...mesh.build import data_degree
from ...mesh.reference import is_at_points, is_nodal
from ...model.laws.affine import shape_of
from ...model.values import scalar
from ...parallel import anywhere

#: Takes a value, a space and the value's name in messages, and gives its degrees of freedom.
Projection = Callable[[Any, fd.FunctionSpace, str], np.ndarray]


def require_finite(comm: Any, values: np.ndarray, what: str) -> np.ndarray:
    if anywhere(comm, ~np.isfinite(values)):
        raise InputError(
            f"{what} is NaN or infinite somewhere. "
            "Look for a division by zero, an overflow, or a root or logarithm of a negative number."
        )
    return values


def cell_means(value: Any, space: fd.FunctionSpace, what: str) -> np.ndarray:
    """The lumped L2 projection into `space`, or the point values in a quadrature space."""
    mesh = space.mesh()
    if isinstance(value, numbers.Real | Zero):
        return require_finite(mesh.comm, np.full(space.dof_dset.size, float(value)), what)
    if is_at_points(space):
        return require_finite(mesh.comm, at_nodes(value, space, what), what)
    if isinstance(value, fd.Function) and value.function_space() == space and not is_nodal(space):
        return require_finite(mesh.comm, value.dat.data_ro.copy(), what)  # without rounding
    dx, indicator = fd.dx(mesh, degree=data_degree(mesh)), fd.TestFunction(space)
    integrals = fd.assemble(scalar(value, mesh, what) * indicator * dx).dat.data_ro
    return require_finite(mesh.comm, integrals / fd.assemble(indicator * dx).dat.data_ro, what)


def kept_if_continuous(value: Any, space: fd.FunctionSpace, what: str) -> np.ndarray:
    """`cell_means`, which would smooth a continuous Function, so that is interpolated instead."""
    if is_nodal(space):
        fields = extract_coefficients(scalar(value, space.mesh(), what))
        if fields and all(field.ufl_element() in H1 for field in fields):
            return require_finite(space.comm, at_nodes(value, space, what).copy(), what)
    return cell_means(value, space, what)


def at_nodes(value: Any, space: fd.FunctionSpace, what: str) -> np.ndarray:
    """The interpolant's values on this rank."""
    value = scalar(value, space.mesh(), what)
    if isinstance(value, fd.Constant):
        return np.full(space.dof_dset.size, float(value))
    return fd.Function(space).interpolate(value).dat.data_ro


def function(space: fd.FunctionSpace, values: Any, name: str | None = None) -> fd.Function:
    return assign(fd.Function(space, name=name), values)


def assign(field: fd.Function, values: Any) -> fd.Function:
    """Set a field from an array whose last axis runs over this rank's cells or nodes."""
    data = field.dat.data_wo
    np.moveaxis(data.reshape(len(data), *field.function_space().value_shape), 0, -1)[...] = values
    return field


def values_of(field: fd.Function | fd.Cofunction) -> np.ndarray:
    """The inverse of `assign`, as a view."""
    data = field.dat.data_ro
    return np.moveaxis(data.reshape(len(data), *field.function_space().value_shape), 0, -1)


def with_shape(space: fd.FunctionSpace, shape: tuple[int, ...]) -> fd.FunctionSpace:
    """The vector or tensor space of a given shape whose components lie in the scalar `space`."""
    if not shape:
        return space
    if len(shape) == 1:
        return fd.VectorFunctionSpace(space.mesh(), space.ufl_element(), dim=shape[0])
    return fd.TensorFunctionSpace(space.mesh(), space.ufl_element(), shape=shape)


def vector_means(
    value: Any, space: fd.FunctionSpace, what: str, project: Projection = cell_means
) -> np.ndarray:
    """The projection of a vector, or of a dict of these by region, with a row by component."""
    size, parts = space.mesh().geometric_dimension, value if isinstance(value, dict) else {0: value}
    for part in (part for part in parts.values() if shape_of(part) != (size,)):
        found = f"of shape {part.ufl_shape}" if hasattr(part, "ufl_shape") else repr(part)
        raise InputError(f"{what} must be a vector of length {size}, such as a list, not {found}.")
    components = ({key: part[i] for key, part in parts.items()} for i in range(size))
    return np.array(
        [project(each if parts is value else each[0], space, what) for each in components]
    )


def matrix_means(
    value: Any, space: fd.FunctionSpace, what: str, project: Projection = cell_means
) -> np.ndarray:
    """The projection of a symmetric matrix, by cell. A scalar stands for a multiple of I."""
    size = space.mesh().geometric_dimension
    if isinstance(value, dict) and any(map(shape_of, value.values())):
        return sum(
            cell_means({key: 1.0}, space, what)[:, None, None] * matrix_means(part, space, what)
            for key, part in value.items()
        )
    if not shape_of(value):
        return project(value, space, what)[:, None, None] * np.eye(size)
    if shape_of(value) != (size, size):
        raise InputError(f"{what} must be a scalar or {size} x {size}, not {shape_of(value)}.")
    entry = (lambda i, j: value[i, j]) if hasattr(value, "ufl_shape") else lambda i, j: value[i][j]
    entries = [[project(entry(i, j), space, what) for j in range(size)] for i in range(size)]
    means = np.moveaxis(np.array(entries), -1, 0)
    skew = np.abs(means - means.transpose(0, 2, 1)).max(axis=(1, 2))
    if anywhere(space.comm, skew > 1e-10 * np.abs(means).max(axis=(1, 2))):
        raise InputError(f"{what} must be a symmetric matrix.")
    return means
