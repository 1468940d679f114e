"""The identities of the paper's section 2, against Firedrake's assembly."""

import firedrake as fd
import numpy as np
import pytest

from firedrake_netform.model.laws.metabolic import Metabolism
from firedrake_netform.paper import graph_limit
from firedrake_netform.paper.triangulation import Triangulation
from firedrake_netform.solvers import poisson


@pytest.fixture(scope="module")
def rhombus():
    return Triangulation(5, graph_limit.Rhombus().source, Metabolism(1.7, nu=0.8, r=0.05))


@pytest.fixture(scope="module")
def C(rhombus):
    return np.random.default_rng(0).uniform(0.1, 2, len(rhombus.graph.ends))


def test_kirchhoffs_law_is_the_finite_element_poisson_equation(rhombus, C):
    graph = rhombus.medium()
    data = graph.centred(graph.data)
    on_graph = graph.nodal_pressure(poisson.pressure(graph, data, C + 0.05, data.lift), data)
    on_mesh = graph.nodal_pressure(rhombus.semi_discrete_pressure(rhombus.Q(C)).dat.data_ro, data)
    np.testing.assert_allclose(on_graph, on_mesh, atol=1e-12)
    assert np.ptp(on_graph) > 0.1


def test_the_graph_energy_is_the_semi_discrete_one(rhombus, C):
    expected = rhombus.semi_discrete_energy(rhombus.Q(C))
    assert rhombus.rescaled_energy(C) == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
def test_on_a_triangle_the_tensor_is_half_the_identity(rhombus, C):
    c = rhombus.Z(C)
    linear = rhombus.continuum_energy(c, degree=1)
    assert rhombus.semi_discrete_energy(c) == pytest.approx(linear, rel=1e-12)
    assert linear < rhombus.continuum_energy(c)


def test_the_reconstructions_agree_in_the_mean_and_differ_by_the_papers_bound(rhombus, C):
    difference = rhombus.Q(C) - rhombus.Z(C)
    means = fd.assemble(difference * fd.TestFunction(rhombus.triangles) * fd.dx).dat.data_ro
    np.testing.assert_allclose(means, 0, atol=1e-15)
    largest = np.abs(fd.Function(rhombus.half_diamonds).interpolate(difference).dat.data_ro).max()
    spread = np.ptp(C[rhombus.edges_of_triangle.reshape(-1, 3)], axis=1).max()
    assert spread / 2 <= largest <= 2 / 3 * spread


@pytest.mark.slow
def test_two_limits_reach_the_continuum_and_free_edges_do_not():
    rows = graph_limit.study([8, 16]).query("r == 1e-6")
    print(rows.to_string())
    for name in ("sampled", "per_triangle"):
        coarse, fine = np.abs(1 - rows[f"{name}_ratio"])
        assert 3.3 < coarse / fine < 4.5 and fine < 0.01
    ratio = rows["free_edges_energy"] / rows["per_triangle_energy"]
    np.testing.assert_allclose(ratio, graph_limit.FREE_EDGE_RATIO, rtol=2e-3)
