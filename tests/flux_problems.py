"""A `FluxProblem` from its parts, each a value or a function of x."""

from functools import cache

import firedrake as fd
import numpy as np

import firedrake_netform as nf


def _at(value, x):
    is_function = callable(value) and not hasattr(value, "ufl_shape")
    return value(x) if is_function else value


class Stated(nf.FluxProblem):
    """`rim` is the value on the whole boundary, or else a dict of conditions."""

    def __init__(self, law, source=1.0, rim=0.0):
        self._parts = law, source, rim

    def law(self, x):
        return _at(self._parts[0], x)

    def source(self, x):
        return _at(self._parts[1], x)

    def boundary(self, x):
        rim = _at(self._parts[2], x)
        return rim if isinstance(rim, dict) else {"on_boundary": nf.Dirichlet(rim)}


@cache
def square(n=16):
    return fd.UnitSquareMesh(n, n)


@cache
def halves(n=8):
    """A square whose left half is the region 11, and whose right half is 12."""
    mesh = fd.UnitSquareMesh(n, 2)
    space, x = fd.FunctionSpace(mesh, "DG", 0), fd.SpatialCoordinate(mesh)
    marks = [
        fd.Function(space).interpolate(fd.conditional(test, 1, 0))
        for test in (x[0] < 0.5, x[0] > 0.5)
    ]
    return fd.RelabeledMesh(mesh, marks, [11, 12])


def solve(*parts, mesh=None, **settings):
    return nf.solve(Stated(*parts), mesh=mesh or square(), **settings)


def values(field):
    return field.dat.data_ro


def points(mesh):
    return mesh.coordinates.dat.data_ro


def nodal(mesh, formula):
    """A linear Function from a formula in NumPy, which needs no kernel of its own."""
    field = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    field.dat.data[:] = formula(*np.atleast_2d(points(mesh).T))
    return field


def integral(field):
    return fd.assemble(field * fd.dx)
