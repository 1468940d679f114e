import firedrake as fd
import numpy as np
import pytest
from flux_problems import integral, nodal, points, solve, square, values
from scipy.optimize import nnls

import firedrake_netform as nf
from firedrake_netform import laws

RADIUS, SLOPE = 0.697965148223, 0.680259411892


def ball(law, n):
    mesh = fd.RectangleMesh(n, n, 2, 2, -2, -2)
    r = np.hypot(*points(mesh).T)
    lower = nodal(mesh, lambda *_: np.where(r < 1, np.sqrt(np.abs(1 - r * r)), -1))
    outside = -SLOPE * np.log(np.maximum(r, 1e-9) / 2)
    exact = nodal(mesh, lambda *_: np.where(r < RADIUS, values(lower), outside))
    return solve(law, nf.Obstacle(lower=lower), exact, mesh=mesh), values(lower), values(exact), r


def ice(p, n):
    snow = nodal(square(n), lambda x, y: 1 - 14 * ((x - 0.5) ** 2 + (y - 0.45) ** 2))
    return solve(laws.Power(p), [snow, nf.Obstacle(lower=0.0)], mesh=square(n))


def test_the_ball():
    errors = []
    for n in (24, 96):
        result, lower, exact, r = ball(laws.Power(2), n)
        errors.append(np.abs(values(result.u) - exact).max())
    assert 8 < errors[0] / errors[1] < 32 and errors[1] < 1e-3
    touches = values(result.contact) == 1
    assert (values(result.u) >= lower).all() and np.array_equal(touches, values(result.u) == lower)
    assert touches[r < RADIUS - 4 / n].all() and not touches[r > RADIUS + 4 / n].any()
    assert (values(result.force)[touches] > 0).all() and not values(result.force)[~touches].any()
    summary = result.summary
    assert summary["contact_area"] == pytest.approx(
        np.pi * RADIUS**2, abs=2 * np.pi * RADIUS * 4 / n
    )
    assert summary["contact_force"] == pytest.approx(2 * np.pi * SLOPE, rel=1e-3)
    assert integral(result.force) == pytest.approx(-result.inflow("on_boundary"), rel=1e-8)


@pytest.mark.parametrize(("p", "most"), [(1.5, 30), (2, 30), (4, 30), (20, 60)])
def test_the_solves_are_few(p, most):
    for result in (ball(laws.Power(p), 64)[0], ice(p, 64)):
        assert result.summary["linear_solves"] <= most
        assert values(result.force).min() >= 0 and result.summary["gap"] < 1e-8


@pytest.mark.parametrize("options", [None, "paper"])
def test_against_an_active_set_method(options):
    mesh, n = fd.UnitIntervalMesh(40), 40
    order = points(mesh).argsort()[1:-1]
    lower = nodal(mesh, lambda x: 0.1 * np.sin(25 * x) - 0.05 - 0.3 * (x - 0.5) ** 2)
    result = solve(laws.Power(2), [-1.0, nf.Obstacle(lower)], mesh=mesh, options=options)
    matrix = n * (2 * np.eye(n - 1) - np.eye(n - 1, k=1) - np.eye(n - 1, k=-1))
    factor, bound = np.linalg.cholesky(matrix), values(lower)[order]
    slack = nnls(factor.T, np.linalg.solve(factor, -1 / n - matrix @ bound))[0]
    np.testing.assert_allclose(values(result.u)[order], bound + slack, atol=1e-8)
    force = n * matrix @ (bound + slack) + 1
    np.testing.assert_allclose(values(result.force)[order], force, atol=1e-5)


@pytest.mark.parametrize(
    "law", [laws.Power(1.2), laws.Power(100), laws.Bingham(1, 0.3), laws.MinimalSurface()]
)
def test_two_bounds_under_any_law(law):
    wave = nodal(square(), lambda x, y: 40 * np.sin(2 * np.pi * x))
    result = solve(law, [wave, nf.Obstacle(-0.03, 0.05)])
    u, force = values(result.u), values(result.force)
    assert (u.min(), u.max()) == (-0.03, 0.05)
    assert (u[force > 1e-4] == -0.03).all() and (u[force < -1e-4] == 0.05).all()
    assert result.inflow("on_boundary") + integral(result.force) == pytest.approx(0, abs=1e-6)


def test_an_obstacle_that_is_not_reached_changes_nothing():
    free, bounded = solve(laws.Power(3)), solve(laws.Power(3), [1.0, nf.Obstacle(-1e30, 5.0)])
    np.testing.assert_allclose(values(bounded.u), values(free.u), atol=1e-7)
    assert bounded.summary["contact_area"] == 0 and free.contact is None


def test_bounds_that_coincide_hold_u_like_a_dirichlet_value():
    held = solve(laws.Power(3), 1.0, {1: nf.Dirichlet(0.0), 2: nf.Dirichlet(0.3)})
    pinched = solve(laws.Power(3), [1.0, nf.Obstacle({2: 0.3}, {2: 0.3})], {1: nf.Dirichlet(0.0)})
    np.testing.assert_allclose(values(pinched.u), values(held.u), atol=1e-7)
    assert pinched.summary["contact_force"] == pytest.approx(held.inflow(2), rel=1e-6)


@pytest.mark.parametrize("lower", [0.0, -0.1])
def test_a_small_p_lifts_a_thin_layer_off_a_flat_obstacle(lower):
    mesh, inflow = fd.UnitIntervalMesh(60), 0.03 * (1 - lower)
    result = solve(laws.Power(1.2), [-2, nf.Obstacle(lower)], {1: nf.Robin(0.03, 1.0)}, mesh=mesh)
    # The first cell carries the inflow, less the sink of its first half.
    assert np.ptp(values(result.u)) == pytest.approx((inflow - 1 / 60) ** 5 / 60, rel=1e-4, abs=0)
    assert result.summary["linear_solves"] <= 30


def test_a_test_selects_inner_nodes_too():
    result = solve(laws.Power(2), lambda x: [-8.0, nf.Obstacle({x[0] > 0.5: -0.25})])
    u, is_right = values(result.u), points(square())[:, 0] > 0.5
    assert u[is_right].min() == -0.25 and u.min() < -0.3
    with pytest.warns(UserWarning, match="at no node where it is free"):
        solve(laws.Power(2), [1.0, nf.Obstacle({1: -1.0})])


def test_the_pictures_show_where_it_touches():
    result = ice(4, 16)
    contact, force, flux = (
        axes.collections[0].get_array() for axes in result.plot(["contact", "force", "flux"]).axes
    )
    assert contact.mean() == pytest.approx(result.summary["contact_area"])
    assert force.mask[contact == 0].all() and force[contact == 1].min() > 0
    assert flux.max() == np.linalg.norm(values(result.flux), axis=1).max()


def test_an_obstacle_alone_can_bear_the_load():
    flat = solve(laws.Power(3), [-2.0, nf.Obstacle(lower=1.0)], {})
    assert (values(flat.u) == 1).all() and values(flat.force) == pytest.approx(2)
    edge = solve(laws.Power(3), [-2.0, nf.Obstacle(lower={1: 1.0})], {})  # Signorini's condition
    assert edge.summary["u_max"] == 1 and edge.summary["contact_force"] == pytest.approx(2)
    assert edge.summary["u_min"] == pytest.approx(1 - 2**1.5 / 3, abs=5e-3)


@pytest.mark.parametrize(
    ("source", "rim", "message"),
    [
        (nf.Obstacle(1.0, 0.5), {}, "lower bound 1 lies above the upper bound 0.5"),
        ([nf.Obstacle(lower=1.0), nf.Obstacle(upper=0.5)], {}, "lies above the upper"),
        (nf.Obstacle(lower=1.0), 0.0, r"at x = \(.*lower bound 1 lies above the Dirichlet value 0"),
        (nf.Obstacle(upper=-1.0), 0.0, "Dirichlet value 0 lies above the upper bound -1"),
        (nf.Obstacle(lower=np.nan), 0.0, "NaN"),
        ([1.0, nf.Obstacle(lower=0.0)], {}, "no solution"),
        ([0.0, nf.Obstacle(lower=0.0)], {}, "arbitrary"),
    ],
)
def test_contradictions_are_refused(source, rim, message):
    with pytest.raises(nf.InputError, match=message):
        solve(laws.Power(2), source, rim)


@pytest.mark.parametrize("call", [nf.eigenvalue, lambda problem: nf.solve(problem, method="flow")])
def test_a_method_that_cannot_keep_a_bound_says_so(call):
    capped = type("Capped", (nf.Torsion,), {"source": lambda self, x: [1, nf.Obstacle(upper=0.1)]})
    with pytest.raises(nf.InputError, match="Obstacle"):
        call(capped(n=4))
