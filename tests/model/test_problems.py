"""A stranger's own problem: cells, sources, mistakes, and data that must simply work."""

import math

import firedrake as fd
import numpy as np
import pytest

import firedrake_netform as nf

MESHES = {
    "interval": lambda n: fd.UnitIntervalMesh(4 * n),
    "triangle": lambda n: fd.UnitSquareMesh(2 * n, 2 * n),
    "quadrilateral": lambda n: fd.UnitSquareMesh(2 * n, 2 * n, quadrilateral=True),
    "tetrahedron": lambda n: fd.UnitCubeMesh(n, n, n),
    "hexahedron": lambda n: fd.UnitCubeMesh(n, n, n, hexahedral=True),
}


def problem(base=nf.Torsion, n=8, **methods):
    """A subclass whose methods are given as functions of x, or as what they return."""

    def as_method(value):
        return lambda self, x: value(x) if callable(value) else value

    return type("Case", (base,), {key: as_method(value) for key, value in methods.items()})(n=n)


def values(result):
    return result.u.dat.data_ro


@pytest.mark.parametrize("cell", MESHES)
@pytest.mark.pictures
@pytest.mark.slow
def test_rates_on_every_cell(cell, tmp_path):
    class Smooth(nf.PLaplaceProblem):
        def mesh(self, level):
            return MESHES[cell](3 * 2**level)

        def exact(self, x):
            return fd.exp(sum(x[i] / (i + 1) for i in range(len(x))))

    last = nf.convergence(Smooth(p=3), levels=3).iloc[-1]
    print(last)
    assert 1.8 < last["rate_lp"] < 2.2 and last["error_lp"] < 1e-2
    assert 0.9 < last["rate_w1p"] < 1.1 and 0.9 < last["rate_quasi"] < 1.1
    nf.solve(Smooth(p=3), out=tmp_path)
    assert (tmp_path / "solution.png").exists()


def test_the_derived_source_is_the_papers():
    class Derived(nf.TC2):
        source = nf.PLaplaceProblem.source

    class Strong(nf.TC2):
        def source(self, x):
            return nf.PLaplaceProblem.source(self, x)

    expected = nf.solve(nf.TC2(n=4)).summary["p_energy"]
    for case in (Derived, Strong):
        assert nf.solve(case(n=4)).summary["p_energy"] == pytest.approx(expected, rel=1e-7)


def test_a_source_may_be_a_function_on_any_mesh():
    other = fd.UnitSquareMesh(3, 5)
    field = fd.Function(fd.FunctionSpace(other, "CG", 1)).interpolate(
        fd.SpatialCoordinate(other)[0]
    )
    expected = nf.solve(problem(source=lambda x: x[0]))
    moved = nf.solve(problem(source=lambda x: field))
    np.testing.assert_allclose(values(moved), values(expected), atol=1e-9)


def test_a_point_source_gives_the_greens_function():
    case = problem(source=[nf.PointSources({0.25: 1.0}), 0.0]).replace(p=2)
    result = nf.solve(case, mesh=fd.UnitIntervalMesh(8))
    assert result.summary["u_max"] == pytest.approx(3 / 16)


def test_a_source_may_depend_on_time():
    class Ramp(nf.NetworkProblem):
        def mesh(self, level):
            return fd.UnitIntervalMesh(2)

        def source(self, x, t):
            return nf.PointSources({1.0: math.sqrt(t)})

        def boundary(self, x):
            return {1: nf.Dirichlet(0)}

    # (c + r)^2 dc/dt = t, as long as the cost is negligible.
    summary = nf.solve(Ramp(nu=1e-9, r=1, t_end=4), tolerance=1e-6).summary
    assert summary["c_max"] == pytest.approx((8 + 1.5 * 16) ** (1 / 3) - 1, rel=1e-3)


def test_r_and_the_first_c_may_vary():
    case = problem(
        nf.Network,
        r=lambda x: fd.conditional(x[0] < 0.5, 1.0, 0.0),
        initial_conductivity=lambda x: fd.conditional(x[0] < 0.5, 1.0, 4.0),
        source=0.0,
        boundary={1: nf.Dirichlet(0), 2: nf.Flux(1)},
    )
    assert nf.solve(case.replace(t_end=0)).summary["u_max"] == pytest.approx(0.5 / 2 + 0.5 / 4)
    assert nf.solve(case.replace(t_end=1)).summary["converged"]


@pytest.mark.parametrize("method", ["steady", "flow"])
@pytest.mark.parametrize("constant", [0.0, 7.0])
def test_data_that_drive_nothing(method, constant):
    case = problem(source=0.0, boundary={"on_boundary": nf.Dirichlet(constant)})
    result = nf.solve(case, method=method)
    assert (values(result) == constant).all() and result.summary["converged"]
    assert result.summary["gap"] == 0


@pytest.mark.parametrize("p", [1.5, 20])
def test_a_large_offset_costs_nothing(p):
    plain = nf.solve(problem().replace(p=p))
    raised = nf.solve(problem(boundary={"on_boundary": nf.Dirichlet(1e9)}).replace(p=p))
    np.testing.assert_allclose(values(raised) - 1e9, values(plain), atol=2e-7)
    assert raised.summary["linear_solves"] == plain.summary["linear_solves"]


@pytest.mark.parametrize("p", [1.3, 4, 50])
def test_a_source_that_is_zero_almost_everywhere(p):
    case = problem(n=16, source=lambda x: fd.conditional(x[0] + x[1] < 0.3, 1, 0)).replace(p=p)
    first, second = (nf.solve(case, options=preset) for preset in ("cholesky", "gamg"))
    assert first.summary["undetermined_nodes"] == 0
    np.testing.assert_allclose(values(first), values(second), atol=1e-5 * values(first).max())


def test_a_mismatch_like_the_quadrature_error_is_projected_out():
    def disk(x):
        return fd.conditional((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2 < 0.09, 1, 0) - 0.09 * math.pi

    assert nf.solve(problem(source=disk, boundary={})).summary["converged"]
    with pytest.raises(nf.InputError, match="must balance"):
        nf.solve(problem(source=lambda x: disk(x) + 0.05, boundary={}))


WALL = nf.Dirichlet(0)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"boundary": {7: WALL}}, r"no boundary 7.*\[1, 2, 3, 4\]"),
        ({"boundary": {"on_boundry": WALL}}, "Did you mean 'on_boundary'"),
        ({"boundary": {"on_boundary": WALL, 2: nf.Flux(1)}}, "two conditions"),
        ({"boundary": {(1, 2): WALL, (2, 3): WALL}}, "two conditions"),
        ({"boundary": {1: 0.0}}, "nf.Dirichlet"),
        ({"boundary": None}, "must return a dict"),
        ({"boundary": {}}, "must balance, but they sum to 1"),
        ({"boundary": lambda x: {1: nf.Dirichlet(1 / x[0])}}, "Dirichlet value on 1 is NaN"),
        ({"boundary": {1: WALL, 2: nf.Flux(math.inf)}}, "flux on 2 is NaN"),
        ({"source": lambda x: fd.ln(x[0] - 0.5)}, "source is NaN"),
        ({"source": lambda x: fd.exp(-1e5 * fd.dot(x, x)), "boundary": {}}, "must balance"),
        ({"source": None}, "`return` missing"),
        ({"source": lambda x: x}, "must be a scalar"),
        ({"source": nf.PointSources({(2, 2): 1})}, "outside the mesh"),
        ({"source": {"rock": 1}}, "no region 'rock'"),
        ({"exact": lambda x: fd.sqrt(x[0] - 0.5)}, "exact solution is NaN"),
        ({"exponent": lambda x: 0.5 + x[0]}, "above 1 everywhere"),
        ({"sorce": 1.0}, "Did you mean `source`"),
        ({"boundary_conditions": {}}, "Did you mean `boundary`"),
    ],
)
def test_mistakes_in_the_data(methods, message):
    with pytest.raises(nf.InputError, match=message):
        nf.solve(problem(**methods))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: nf.TC1(q=3), "Unknown parameter"),
        (lambda: nf.TC1(p=0.99), "above 1"),
        (lambda: nf.TC1(p=math.nan), "must be a number"),
        (lambda: nf.TC1(n=2.5), "whole number"),
        (lambda: nf.TC1(cell="hex"), "'quad' or 'triangle'"),
        (lambda: nf.Network(gamma=0), "positive"),
        (lambda: nf.Network(r=-1), "zero or positive"),
        (lambda: type("Case", (nf.Network,), {"gama": 2})(), "Did you mean `gamma`"),
        (lambda: type("Case", (nf.TC1,), {"P": 9, "__annotations__": {"P": float}})(), "mean `p`"),
        (lambda: type("Case", (nf.TC1,), {"gamma": 2})(), "belongs to a NetworkProblem"),
        (lambda: type("Case", (nf.TC1,), {"source": lambda self: 1})(), r"source\(self, x\)"),
        (
            lambda: type("Case", (nf.NetworkProblem,), {"exact": lambda s, x: 1})(),
            "Define `source`",
        ),
        (lambda: type("Case", (nf.Torsion,), {"source": 2})(), "must be a method"),
        (lambda: nf.solve(nf.PLaplaceProblem()), "has no mesh"),
        (lambda: nf.solve("TC1"), "Expected a PLaplaceProblem"),
        (lambda: nf.solve(nf.TC1(), level=-1), "0 or more"),
        (lambda: nf.solve(nf.Network(), method="steady"), "depends on the way"),
        (lambda: nf.solve(problem(nf.Network, initial_conductivity=-1)), "not be negative"),
        (lambda: nf.sweep(nf.TC1(), p=[3, 0.5]), "above 1"),
    ],
)
def test_mistakes_in_the_call(attempt, message):
    with pytest.raises(nf.InputError, match=message):
        attempt()


def test_a_helper_may_have_a_similar_name():
    class Case(nf.Torsion):
        def source_height(self):
            return 2.0

        def source(self, x):
            return self.source_height()

    assert nf.solve(Case(n=2)).summary["converged"]


def test_a_level_that_cannot_fit_is_never_built(monkeypatch):
    built = []

    class Disk(nf.Torsion):
        def mesh(self, level):
            built.append(level)
            return fd.UnitDiskMesh(1 + level)

    with pytest.raises(nf.InputError, match=r"about 3.5e\+13 cells.*NETFORM_MEMORY_GB"):
        nf.convergence(Disk(), levels=21)
    assert built == [0, 1]
    monkeypatch.setenv("NETFORM_MEMORY_GB", "1e-6")
    with pytest.raises(nf.InputError, match="memory"):
        nf.solve(nf.TC1(n=4))
    monkeypatch.setenv("NETFORM_MEMORY_GB", "inf")
    assert nf.solve(nf.TC1(n=4)).summary["converged"]
