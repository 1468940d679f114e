"""The flux coefficient, the reaction and Robin's condition, against closed forms."""

import firedrake as fd
import numpy as np
import pytest
from conftest import ROOT

import firedrake_netform as nf

HALVES = ROOT / "tests/data/halves-4.1-text.msh"
EXPONENTS = [1.5, 4, 50]


def problem(p, **methods):
    wrapped = {name: lambda self, x, f=f: f(x) for name, f in methods.items()}
    return type("Case", (nf.PLaplaceProblem,), wrapped)(p=p)


def along_x(result):
    x = fd.Function(result.u.function_space()).interpolate(fd.SpatialCoordinate(result.mesh)[0])
    return x.dat.data_ro, result.u.dat.data_ro


def solves(result):
    return result.summary["linear_solves"]


@pytest.mark.parametrize("p", EXPONENTS)
@pytest.mark.parametrize(("degree", "left"), [(1, 1e6), (1, 1e-6), (2, 1e6)])
def test_two_materials_in_series(p, degree, left):
    ends = {"inlet": nf.Dirichlet(0), "far end": nf.Dirichlet(1)}
    case = problem(
        p, flux_coefficient=lambda x: {"left": left, "right": 1}, boundary=lambda x: ends
    )
    result = nf.solve(case, 1, mesh=HALVES, degree=degree)
    ratio = left ** (-1 / (p - 1))
    x, u = along_x(result)
    assert u == pytest.approx(np.interp(x, [0, 1, 2], [0, ratio / (1 + ratio), 1]), abs=1e-7)
    assert result.summary["h"] == pytest.approx(0.25) and solves(result) <= 20


@pytest.mark.parametrize("p", EXPONENTS)
@pytest.mark.parametrize("h", [1e-3, 10, 1e6])
def test_a_robin_condition_passes_on_the_flux(p, h):
    case = problem(p, boundary=lambda x: {1: nf.Flux(0.5), 2: nf.Robin(h, 300)})
    result = nf.solve(case, mesh=fd.UnitSquareMesh(6, 6))
    x, u = along_x(result)
    slope = 0.5 ** (1 / (p - 1))
    assert u == pytest.approx(300 + 0.5 / h + slope * (1 - x), abs=1e-7)
    assert solves(result) <= 10


@pytest.mark.parametrize("p", EXPONENTS)
@pytest.mark.parametrize("slope", [0.5, 1.2])
def test_two_robin_values_drive_a_flux(p, slope):
    drop = slope + 2 * slope ** (p - 1) / 10
    case = problem(p, boundary=lambda x: {1: nf.Robin(10, drop), 2: nf.Robin(10)})
    result = nf.solve(case, mesh=fd.UnitSquareMesh(6, 6))
    x, u = along_x(result)
    assert u == pytest.approx(drop / 2 + slope * (0.5 - x), abs=1e-7 * drop)
    energy = slope**p / p + slope ** (2 * p - 2) / 10
    assert result.summary["p_energy"] == pytest.approx(energy, rel=1e-7, abs=1e-12)
    assert solves(result) <= 15


@pytest.mark.parametrize("p", EXPONENTS)
def test_a_reaction_with_its_first_integral(p):
    """u = (x + 1/2)^m solves it without a source, for one a."""
    m = p / (p - 2)
    a, mesh = abs(m) ** (p - 2) * m * (m - 1) * (p - 1), fd.UnitIntervalMesh(32)
    case = problem(
        p, exact=lambda x: (x[0] + 0.5) ** fd.Constant(m), source=lambda x: [0, nf.Reaction(a)]
    )
    result = nf.solve(case, mesh=mesh, degree=3)
    assert result.summary["error_lp"] < 2e-6 and solves(result) <= 15


@pytest.mark.parametrize("p", EXPONENTS)
@pytest.mark.slow
def test_the_derived_source_has_every_term(p):
    class All(nf.PLaplaceProblem):
        def exact(self, x):
            return x[0] + 0.03 * fd.sin(3 * x[0] + 2 * x[1])

        def flux_coefficient(self, x):
            return 1 + 4 * x[0] * x[1]

        def source(self, x):
            return [super().source(x), nf.Reaction(20 * x[0])]

        def boundary(self, x):
            value = self.exact(x) + self.exact_flux(x)[0] / 3
            return {x[0] > 1 - 1e-9: nf.Robin(3, value), (1, 3, 4): nf.Dirichlet(self.exact(x))}

    table = nf.convergence(All(p=p), levels=3, mesh=fd.UnitSquareMesh(8, 8))
    print(table.to_string())
    assert table["rate_lp"].iloc[-1] == pytest.approx(2, abs=0.2)
    assert table["rate_w1p"].iloc[-1] == pytest.approx(1, abs=0.1)
    assert table["linear_solves"].max() <= 20


def mixed(p):
    return problem(
        p,
        source=lambda x: [fd.sin(5 * x[0]), nf.Reaction(2)],
        flux_coefficient=lambda x: {"left": 7, "right": 1},
        boundary=lambda x: {"seam": nf.Robin(3, 1), "inlet": nf.Robin(1)},
    )


@pytest.mark.slow
def test_every_method_reaches_the_least_energy_within_the_gap():
    result = nf.solve(mixed(4), mesh=HALVES)
    u, x = result.u, fd.SpatialCoordinate(result.mesh)
    power = fd.dot(fd.grad(u), fd.grad(u)) ** 2 / 4
    energy = fd.assemble(
        7 * power * fd.dx(degree=0)
        - 6 * fd.conditional(x[0] > 1, power, 0) * fd.dx(degree=0)
        + (u**2 - fd.sin(5 * x[0]) * u) * fd.dx(degree=11)
        + 1.5 * fd.avg(u - 1) ** 2 * fd.dS(13)
        + u**2 / 2 * fd.ds(11)
    )
    history = result.history
    assert result.summary["p_energy"] == pytest.approx(energy, rel=1e-10)
    assert (-history["energy"] / 2 <= energy + 1e-12).all() and (
        history["p_energy"] >= energy - 1e-12
    ).all()
    for more in ({"options": "gamg"}, {"options": "direct"}, {"method": "flow", "tolerance": 1e-2}):
        other = nf.solve(mixed(4), mesh=result.mesh, **more)
        assert other.u.dat.data_ro == pytest.approx(u.dat.data_ro, abs=1e-6)
        assert other.summary["p_energy"] == pytest.approx(energy, rel=1e-7)


def test_a_constant_balances_its_reaction():
    result = nf.solve(
        problem(50, source=lambda x: [6, nf.Reaction(2)]), mesh=fd.UnitSquareMesh(4, 4)
    )
    assert result.u.dat.data_ro == pytest.approx(3, rel=1e-12)
    assert result.summary["p_energy"] == pytest.approx(-9)


def test_a_run_resumes_and_is_told_from_one_with_another_reaction(tmp_path):
    class Decay(nf.Torsion):
        _a = 1.0

        def source(self, x):
            return [1.0, nf.Reaction(self._a)]

    first = nf.solve(Decay(n=4), out=tmp_path)
    assert nf.resume(tmp_path, problem=Decay(n=4)).summary["u_max"] == first.summary["u_max"]
    Decay._a = 2.0
    with pytest.raises(nf.InputError, match="not those that the checkpoint"):
        nf.resume(tmp_path, problem=Decay(n=4))


@pytest.mark.slow
def test_the_estimate_falls_with_every_term():
    rows = nf.solve(mixed(3), mesh=HALVES, adapt=1500).refinements
    assert -0.65 < np.polyfit(np.log(rows["cells"][2:]), np.log(rows["estimate"][2:]), 1)[0] < -0.4


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"flux_coefficient": lambda x: {"left": 2}}, "must be positive.*not listed get zero"),
        ({"source": lambda x: nf.Reaction(x[0] - 1)}, "a must not be negative"),
        ({"source": lambda x: {"left": nf.Reaction(1)}}, "List it beside the source"),
        ({"boundary": lambda x: {"inlet": nf.Robin(-1)}}, "h of the Robin condition on 'inlet'"),
        ({"source": lambda x: [1, nf.Reaction(0)]}, "must balance"),
    ],
)
def test_wrong_terms_are_refused(methods, message):
    with pytest.raises(nf.InputError, match=message):
        nf.solve(problem(3, **methods), mesh=HALVES)


def test_a_network_has_none_of_them():
    for method, value in (("source", nf.Reaction(1)), ("boundary", {1: nf.Robin(1)})):
        with pytest.raises(nf.InputError, match="needs a PLaplaceProblem"):
            nf.solve(type("Case", (nf.Network,), {method: lambda self, x, v=value: v})(n=2))


def test_a_flux_coefficient_that_is_no_method_stays_the_users():
    class Own(nf.Torsion):
        flux_coefficient: float = 8.0

        def source(self, x):
            return self.flux_coefficient

    plain = nf.solve(nf.Torsion(n=4, p=4)).summary["u_max"]
    assert nf.solve(Own(n=4, p=4)).summary["u_max"] == pytest.approx(2 * plain)
    with pytest.warns(UserWarning, match="`flux_coefficient` is ignored"):
        type("Idle", (nf.Torsion,), {"flux_coefficient": 8.0})()
