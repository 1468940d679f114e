"""A formula is compiled once, whatever the numbers in it."""

import math

import firedrake as fd
import numpy as np
import pytest
from conftest import slow
from pyop2 import global_kernel

import firedrake_netform as nf
from firedrake_netform.fem.analysis import norms
from firedrake_netform.model.values import with_constants


class Derived(nf.TC2):
    source = nf.PLaplaceProblem.source


class Pulse(nf.Network):
    waves: int = 2

    def source(self, x, t):
        return (2 + math.sin(t)) * (x[0] - 0.5)

    def initial_conductivity(self, x):
        return 2 + fd.sin(self.waves * x[0])


@pytest.mark.parametrize(
    ("problem", "values"),
    [
        slow(nf.TC2(), {"p": 6.5, "sigma": 2.5}),
        slow(nf.TC3(), {"p": 4.2, "a": 0.2}),
        slow(nf.TC5(p=5, alpha=2.2), {"p": 5.5, "alpha": 2.5}),
        (Derived(), {"p": 7.5}),
        (Pulse(t_end=0.5), {"waves": 3, "gamma": 1.5, "t_end": 2}),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_other_parameters_need_no_other_kernel(problem, values, monkeypatch):
    first, loaded = nf.solve(problem.replace(n=2)), []
    load = global_kernel.load
    monkeypatch.setattr(global_kernel, "load", lambda *a, **k: (loaded.append(a), load(*a, **k))[1])
    second = nf.solve(problem.replace(n=2, **values))
    assert not loaded and second.summary["energy"] != pytest.approx(first.summary["energy"])


def test_an_error_that_overflows_leaves_the_others_in_its_kernel_finite():
    mesh = fd.UnitSquareMesh(2, 2, quadrilateral=True)
    u, x = fd.Function(fd.FunctionSpace(mesh, "CG", 1)), fd.SpatialCoordinate(mesh)
    errors = norms.errors(u, 50 * x[0], fd.Constant(1000.0), 1000.0)
    assert errors["quasi"] == math.inf and errors["w1p"] == pytest.approx(50)
    assert errors["lp"] == pytest.approx(50, rel=0.02)


def test_the_constants_change_no_value_or_derivative():
    mesh = fd.UnitIntervalMesh(4)
    (x,) = fd.SpatialCoordinate(mesh)
    marked = fd.variable(1.5 * x)
    formula = (x - 0.5) ** 2.0 + (x - 2) ** 3 + fd.conditional(x < 0.6, 3, 0.25) * fd.sin(2 * x)
    parts = [formula, formula.dx(0).dx(0), fd.diff(0.5 * marked**2, marked), fd.bessel_J(1, 2 * x)]
    plain, rewritten = (
        fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1, dim=4)).interpolate(each).dat.data_ro
        for each in (fd.as_vector(parts), with_constants(fd.as_vector(parts)))
    )
    np.testing.assert_allclose(rewritten, plain, rtol=1e-13, equal_nan=False)
