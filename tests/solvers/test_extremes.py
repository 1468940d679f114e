"""Sound problems whose scales lie far apart."""

import math

import firedrake as fd
import numpy as np
import pytest
from conftest import slow

import firedrake_netform as nf


def problem(base=nf.PLaplaceProblem, **members):
    return type("Extreme", (base,), members)()


def held(self, x):
    return {"on_boundary": nf.Dirichlet(0.0)}


@pytest.mark.parametrize(("p", "k"), [(1.2, 1e-10), (1.1, 1e-6), (2.0, 1e-14), (4.0, 1e-10)])
def test_layers_in_series_carry_one_flux(p, k):
    layered = problem(
        p=p,
        flux_coefficient=lambda self, x: fd.conditional(abs(x[0] - 0.5) < 0.25, k, 1.0),
        boundary=lambda self, x: {1: nf.Dirichlet(300.0), 2: nf.Dirichlet(301.0)},
    )
    result = nf.solve(layered, mesh=fd.UnitSquareMesh(12, 4))
    flux = (0.5 + 0.5 * k ** (-1 / (p - 1))) ** (1 - p)
    np.testing.assert_allclose([result.inflow(2), -result.inflow(1)], flux, rtol=1e-4)
    np.testing.assert_allclose(result.flux.dat.data_ro[:, 0], flux, rtol=1e-4)


@pytest.mark.parametrize("side", [1e-4, 1e-8])
def test_the_outflow_of_a_small_cube(side):
    heated = problem(p=2.0, source=lambda self, x: 1.0, boundary=held)
    result = nf.solve(heated, mesh=fd.CubeMesh(4, 4, 4, side))
    assert result.inflow("on_boundary") / side**3 == pytest.approx(-1)


@pytest.mark.parametrize(
    ("strength", "parameters"),
    [
        (lambda t: t < 50, {}),
        slow(lambda t: t < 50, {"eps": 0.0}),
        slow(lambda t: math.exp(-t * t / 25), {}),
    ],
)
def test_a_network_withers_without_its_source(strength, parameters):
    class Drought(nf.Network):
        def source(self, x, t):
            return fd.Constant(float(strength(float(t)))) * super().source(x)

    assert nf.solve(Drought(n=8, **parameters), times=[50]).summary["c_max"] < 1e-20


@pytest.mark.parametrize(
    ("base", "parameters"),
    [
        (nf.TensorNetworkProblem, {}),
        (nf.NetworkProblem, {"r": 0}),
        *((nf.NetworkProblem, {"gamma": g, "r": 0, "eps": 0, "nu": 1}) for g in (0.5, 1, 1.5)),
    ],
)
@pytest.mark.slow
def test_any_model_withers_in_few_steps(base, parameters):
    dry = problem(base, source=lambda self, x, t: 1.0 * (t < 1), boundary=held).replace(
        **parameters
    )
    summary = nf.solve(dry, mesh=fd.UnitSquareMesh(4, 4), times=[1]).summary
    assert summary["c_max"] < 1e-20 and summary["steps"] < 400


@pytest.mark.parametrize("p", [50.0, slow(200.0)])
def test_a_steep_pile_collapses_to_the_separable_solution(p):
    pile = problem(p=p, boundary=held)
    result = nf.evolve(pile, lambda x: fd.sin(fd.pi * x[0]), [1.0], mesh=fd.UnitIntervalMesh(16))
    # u = t^(-1 / (p - 2)) F(x), where the flux is the integral of F / (p - 2) from the top.
    x, height = (np.arange(500) + 0.5) / 1000, np.ones(500)
    for _ in range(20):
        slopes = (np.cumsum(height) * x[0] * 2 / (p - 2)) ** (1 / (p - 1))
        height = np.cumsum(slopes[::-1])[::-1] * 2 * x[0]
    assert result.summary["u_max"] == pytest.approx(height[0], rel=0.01)


def test_a_mesh_under_a_threshold_law():
    mud = nf.laws.Table([1, 2, 9], [0, 1, 8])
    channel = problem(nf.FluxProblem, law=lambda self, x: mud, boundary=held, source=lambda *_: 8.0)
    assert nf.solve(channel, mesh=fd.UnitSquareMesh(8, 8)).inflow("on_boundary") == pytest.approx(
        -8
    )


def test_a_plug_at_rest_stays_below_its_yield_stress():
    paste = nf.laws.Bingham(1.0, 0.28)
    duct = problem(nf.FluxProblem, law=lambda self, x: paste, boundary=held, source=lambda *_: 1.0)
    result = nf.solve(duct, mesh=fd.UnitSquareMesh(12, 12))
    assert result.summary["u_max"] == 0
    assert np.linalg.norm(result.flux.dat.data_ro, axis=1).max() < 0.28 * (1 + 1e-6)


@pytest.mark.parametrize("data", [{"diffusion": 8e-3}, {"r": 0.0, "eps": 0.0}])
def test_a_network_starts_from_its_own_c_as_it_is(data):
    data = data | {"n": 12, "nu": 0.03, "cell": "triangle"}
    grown = nf.solve(nf.BranchingNetwork(t_end=40, **data), tolerance=1e-2)
    again = problem(nf.BranchingNetwork, initial_conductivity=lambda self, x: grown.c)
    start = nf.solve(again.replace(t_end=0, **data), mesh=grown.mesh)
    np.testing.assert_allclose(start.c.dat.data_ro, grown.c.dat.data_ro, atol=1e-12)
    assert start.summary["energy"] == pytest.approx(grown.summary["energy"])
