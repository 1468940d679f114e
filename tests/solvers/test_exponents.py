"""Exponents at and below 2, very large ones, and those that vary in space."""

import firedrake as fd
import pytest
from conftest import slow

import firedrake_netform as nf


class Disk(nf.PLaplaceProblem):
    def mesh(self, level):
        return fd.UnitDiskMesh(3 + level)

    def source(self, x):
        return 2.0

    def boundary(self, x):
        return {"on_boundary": nf.Dirichlet(0.0)}


@pytest.mark.parametrize("p", [1.0001, 1.01, 1.1, 1.5, 1.999, 2.001, 2.02, 3, 100, 10000])
def test_any_exponent_converges_untuned(p):
    summary = nf.solve(nf.TC6(p=p, n=12)).summary
    assert summary["gap"] < 1e-8 and summary["linear_solves"] <= 40


@pytest.mark.parametrize("p", [1.2, 2, 7, 10000])
def test_the_disk_has_its_closed_form(p):
    assert nf.solve(Disk(p=p), level=2).summary["u_max"] == pytest.approx(1 - 1 / p, rel=0.02)


@pytest.mark.parametrize("preset", ["cholesky", "gamg"])
def test_p_equal_to_two_is_one_linear_solve(preset):
    summary = nf.solve(nf.TC1(p=2), options=preset).summary
    assert summary["linear_solves"] == 1 and summary["gap"] < 1e-14 and summary["error_lp"] < 1e-3


@pytest.mark.parametrize("p", [slow(1.1), 1.2, 1.5])
def test_the_regularisation_is_driven_down_and_reported(p):
    result = nf.solve(nf.TC6(p=p))
    assert result.summary["linear_solves"] <= 40 and result.summary["gap"] < 1e-8
    assert result.history["regularisation"].is_monotonic_decreasing
    assert result.summary["regularisation"] < 1e-5
    g = fd.Function(result.c.function_space()).project(fd.grad(result.u) ** 2)
    unregularised = fd.assemble((abs(g) ** (p / 2) / p - 2 * result.u) * fd.dx(degree=2))
    assert result.summary["p_energy"] == pytest.approx(unregularised, rel=1e-9)


class Wave(nf.PLaplaceProblem):
    """Its gradient vanishes in the middle, where c is infinite for p < 2."""

    slope: float = 0.0

    def mesh(self, level):
        return fd.UnitSquareMesh(8 * 2**level, 8 * 2**level)

    def exact(self, x):
        return fd.sin(2 * x[0] + 0.6) * fd.sin(2 * x[1] + 0.5)

    def exponent(self, x):
        return fd.Constant(self.p) + fd.Constant(self.slope) * x[0]


@pytest.mark.parametrize(("p", "slope"), [slow(1.2, 0), (1.6, 0), (1.5, 1), (1.3, 4), (3, 5)])
def test_manufactured_solutions_have_the_right_rates(p, slope):
    table = nf.convergence(Wave(p=p, slope=slope), levels=4)
    print(table.to_string())
    last = table.iloc[-1]
    assert 0.9 < last["rate_quasi"] < 1.1 and 0.9 < last["rate_w1p"] < 1.1
    assert 1.7 < last["rate_lp"] < 2.2 and last["error_lp"] < 1e-3
    assert table["linear_solves"].max() <= 40


@pytest.mark.parametrize("problem", [nf.TC1(p=2), nf.TC1(p=1.5), Wave(p=1.5, slope=2)], ids=repr)
def test_the_flow_needs_p_above_two(problem):
    with pytest.raises(nf.InputError, match=r'needs p > 2.*method="steady"'):
        nf.solve(problem, method="flow")


def test_the_flow_with_a_variable_exponent():
    flow, steady = (nf.solve(Wave(p=3, slope=3), method=m) for m in ("flow", "steady"))
    assert flow.summary["p_energy"] == pytest.approx(steady.summary["p_energy"], rel=1e-8)
