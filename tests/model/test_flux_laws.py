"""`FluxProblem` and `nf.laws`, against known solutions and on bad input."""

import math

import firedrake as fd
import numpy as np
import pytest
from conftest import ROOT
from flux_problems import Stated, integral, nodal, points, solve, square, values

import firedrake_netform as nf
from firedrake_netform import laws

BLOOD = laws.Carreau(mu_0=0.056, mu_inf=0.0035, time=3.3, n=0.356)
IRON = laws.Table([0.1, 0.5, 1, 1.5, 1.8, 2, 2.3], [60, 110, 200, 1e3, 1.2e4, 6e4, 2.9e5])


class Pipe(Stated):
    """The unit disk in its radius, under a unit source."""

    def mesh(self, level):
        return fd.UnitIntervalMesh(4000)

    def flux_coefficient(self, x):
        return x[0]


def in_a_pipe(law):
    result = nf.solve(Pipe(law, lambda x: x[0], {2: nf.Dirichlet(0.0)}))
    radius, order = points(result.mesh), points(result.mesh).argsort()
    radius, u = radius[order], values(result.u)[order]
    return radius, u, 2 * np.pi * ((radius * u).sum() / 4000)


def test_a_carreau_fluid_in_a_pipe():
    _, u, discharge = in_a_pipe(BLOOD)
    assert (u[0], discharge) == pytest.approx((46.667826, 78.807795), rel=2e-7)
    disk = solve(BLOOD, mesh=fd.UnitDiskMesh(5))
    assert (disk.summary["u_max"], integral(disk.u)) == pytest.approx((46.6678, 78.8078), rel=2e-3)


def test_a_bingham_fluid_has_a_plug_and_stops():
    radius, u, discharge = in_a_pipe(laws.Bingham(viscosity=1, yield_stress=0.2))
    assert (u[0], discharge) == pytest.approx((0.09, 0.18661060), rel=1e-6)
    assert radius[u > u[0] - 1e-8].max() == pytest.approx(0.4, abs=1e-3)
    assert in_a_pipe(laws.Bingham(1, 0.49))[1][0] == pytest.approx(0.01**2, rel=1e-3)
    assert not in_a_pipe(laws.Bingham(1, 0.5))[1].any()


def test_a_bingham_fluid_in_a_square_stops_at_cheegers_constant():
    critical = 1 / (2 + math.sqrt(math.pi))
    slow, stopped = (solve(laws.Bingham(1, f * critical), mesh=square(48)) for f in (0.95, 1))
    assert slow.summary["u_max"] > 1e-5 and not values(stopped.u).any()
    assert stopped.inflow([1, 2, 3, 4]) == pytest.approx(-1, rel=1e-9)
    assert stopped.summary["c_min"] > 1e9


@pytest.mark.parametrize(("n", "expected"), [(0.5, 5.721), (0.8, 9.915), (1, 14.227), (1.5, 34.86)])
def test_the_friction_factor_of_a_square_duct(n, expected):
    coarse, fine = (
        0.5 / integral(solve(laws.Power(n + 1), mesh=square(k)).u) ** n for k in (48, 96)
    )
    assert (4 * fine - coarse) / 3 == pytest.approx(expected, rel=2e-4)


def test_scherks_surface_at_the_expected_rates():
    class Scherk(nf.FluxProblem):
        def mesh(self, level):
            return fd.RectangleMesh(16 * 2**level, 16 * 2**level, 1.2, 1.2, -1.2, -1.2)

        def law(self, x):
            return laws.MinimalSurface()

        def exact(self, x):
            return fd.ln(fd.cos(x[1]) / fd.cos(x[0]))

    table = nf.convergence(Scherk(), levels=3)
    assert table["rate_lp"].iloc[-1] == pytest.approx(2, abs=0.1)
    assert table["rate_w1p"].iloc[-1] == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_a_sweep_at_degree_two_with_a_derived_source():
    class Thinning(nf.FluxProblem):
        index: float = 0.5

        def mesh(self, level):
            return fd.UnitIntervalMesh(4)

        def law(self, x):
            return laws.Carreau(1.0, 0.1, 3.0, fd.Constant(self.index))

        def exact(self, x):
            return x[0] * (3 - x[0])

    table = nf.sweep(Thinning(), index=[0.4, 1.5], degree=2)
    assert table["energy"].nunique() == 2 and (table["error_w1p"] < 1e-4).all()


@pytest.mark.parametrize(
    ("law", "source", "most"),
    [
        (BLOOD, 1.0, 15),
        (laws.Carreau(1.0, 0.0, 100.0, 3.0, a=0.7), 100.0, 15),
        (laws.MinimalSurface(), 3.5, 15),
        (IRON, 1e5, 15),
        (nf.Law(lambda s: 1 + 5e4 * s**16 / (1 + s**16)), 1e3, 15),
        (nf.Law(lambda s: 3.8 * np.exp(2.17 * s * s) + 396), 1e5, 15),
        (nf.Law(lambda s: 1 / fd.sqrt(1 - s * s)), 20.0, 15),
        (nf.Law(lambda s: 1 + 0.1 * (1 - fd.exp(-1000 * s)) / s), 1.0, 15),
        (laws.Bingham(1.0, 0.2), 1.0, 30),
        (laws.HerschelBulkley(1.0, 0.5, 0.15), 1.0, 30),
    ],
)
def test_the_solves_are_few_in_any_units(law, source, most):
    first = solve(law, source, mesh=square(48))
    # Gradients 1e6 times as large, and fluxes 1e-9 times.
    other = solve(nf.Law(lambda s: 1e-15 * law.mu(s / 1e6)), 1e-9 * source, mesh=square(48))
    assert max(first.summary["linear_solves"], other.summary["linear_solves"]) <= most
    np.testing.assert_allclose(
        values(other.u) / 1e6, values(first.u), atol=1e-6 * values(first.u).max()
    )


@pytest.mark.parametrize("p", [1.2, 4.0, 10.0])
def test_a_power_as_a_formula_agrees_with_the_p_laplacian(p):
    expected = nf.solve(nf.Torsion(p=p), mesh=square())
    assert np.array_equal(values(solve(laws.Power(p)).u), values(expected.u))
    result = solve(nf.Law(lambda s: s ** (p - 2)))
    np.testing.assert_allclose(values(result.u), values(expected.u), rtol=1e-6)
    assert result.summary["energy"] == pytest.approx(expected.summary["energy"], rel=1e-8)


def test_a_table_is_met_at_its_points_and_is_straight_beyond():
    def flux(s):
        return solve(IRON, 0.0, {1: nf.Dirichlet(0.0), 2: nf.Dirichlet(s)}).inflow(2)

    assert [flux(1.5), flux(2.6)] == pytest.approx([1e3, 5.2e5], rel=1e-7)
    yields = solve(laws.Table([1, 0], [1.2, 0.2]))
    np.testing.assert_allclose(values(yields.u), values(solve(laws.Bingham(1, 0.2)).u), atol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_a_law_that_thickens_and_thins_by_turns(seed):
    gradients, fluxes = np.exp(2 * np.random.default_rng(seed).normal(size=(2, 6))).cumsum(axis=1)
    result = solve(laws.Table(gradients, fluxes), 4 * fluxes[3])
    assert result.summary["gap"] < 1e-8


def test_laws_by_region_and_parameters_that_vary():
    mesh = nf.read_mesh(ROOT / "tests/data/halves-4.1-text.msh")
    ends, half = (
        {"inlet": nf.Dirichlet(0.0), "far end": nf.Flux(3.0)},
        np.ptp(points(mesh)[:, 0]) / 2,
    )
    stated = {"left": laws.Bingham(2.0, 1.0), "right": laws.Power(3.0)}
    assert solve(stated, 0.0, ends, mesh=mesh).summary["u_max"] == pytest.approx(
        half * (1 + 3**0.5)
    )
    varying = laws.Bingham(2.0, {"left": 1.0, "right": 4.0})
    assert solve(varying, 0.0, ends, mesh=mesh).summary["u_max"] == pytest.approx(half)
    for partial in ({"left": BLOOD}, {"left": laws.Power(3)}, laws.Bingham({"left": 1.0}, 0.1)):
        with pytest.raises(nf.InputError, match=r"leave out x = \("):
            solve(partial, mesh=mesh)
    with pytest.raises(nf.InputError, match="in a region alone"):
        solve({"left": laws.Power(2), "right": laws.Power(math.inf)}, mesh=mesh)
    with pytest.raises(nf.InputError, match=r"falls.*in the region 'right'"):
        solve(stated | {"right": nf.Law(lambda s: 1 / (1 + s * s))}, mesh=mesh)


def test_a_formula_may_hold_a_function():
    k = nodal(square(), lambda x, y: 1 + 3 * x)

    class Weighted(Stated):
        def flux_coefficient(self, x):
            return k

    inside, outside = (
        solve(nf.Law(lambda s: k * BLOOD.mu(s))),
        nf.solve(Weighted(BLOOD), mesh=square()),
    )
    np.testing.assert_allclose(values(inside.u), values(outside.u), rtol=1e-6)
    assert inside.summary["energy"] == pytest.approx(outside.summary["energy"], rel=1e-7)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (
            nf.Law(lambda s: 1 / (1 + s**2)),
            r"falls as the gradient rises, from s = (1|0\.99\d*|1\.0\d) on",
        ),
        (nf.Law(lambda s: 0.05 + 1 / (1 + s**2)), r"from s = 1\.1\d* to s = 4\.\d+"),
        (laws.Carreau(1.0, 0.0, 1.0, -0.5), "falls"),
        (lambda x: laws.Carreau(1.0, 0.0, 1.0, 0.5 - x[0]), r"falls.*at x = \(0\.[5-9]"),
        (laws.Bingham(1.0, -0.2), r"negative up to s = 0\.(2|19)"),
        (nf.Law(lambda s: -1.0), "not a positive number"),
        (laws.Power(0.5), "above 1"),
        (nf.Law(lambda s: math.sqrt(s)), "fd.sqrt"),
        (nf.Law(lambda s: 1 if s < 1 else 2), "fd.conditional"),
        (nf.Law(lambda s: None), "scalar formula"),
        (lambda x: laws.MinimalSurface, "Call it"),
        (lambda x: lambda s: s, "Wrap a formula"),
        (laws.Bingham("thick", 1.0), "viscosity must be a number"),
    ],
)
def test_a_bad_law_is_refused(law, message):
    with pytest.raises(nf.InputError, match=message):
        solve(law)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (([1, 2, 3], [1, 3, 2]), "falls from 3 to 2 as the gradient rises from 2 to 3"),
        (([1, 1], [1, 2]), "two fluxes at the gradient 1"),
        (([1, 2], [1, np.nan]), "finite"),
        (([1, 2], [1]), "one length"),
        (([0], [0]), "positive gradient"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    with pytest.raises(nf.InputError, match=message):
        laws.Table(*table)


@pytest.mark.parametrize(
    "law", [laws.MinimalSurface(), laws.Power(1), nf.Law(lambda s: fd.tanh(s) / s)]
)
def test_a_source_beyond_a_bounded_flux_has_no_solution(law):
    with pytest.raises(nf.ConvergenceError, match=r"no solution.*below 1,") as caught:
        solve(law, 4.2)
    assert not caught.value.result.summary["converged"]
    assert solve(law, [4.2, nf.Obstacle(upper=0.3)]).summary["u_max"] == 0.3


@pytest.mark.parametrize("place", ["on_boundary", 1])
def test_a_coarse_mesh_does_not_hide_that_the_boundary_is_too_small(place, tmp_path):
    mesh, rim, most = fd.UnitIntervalMesh(8), {place: nf.Dirichlet(0.0)}, 1 + (place != 1)
    assert solve(laws.MinimalSurface(), 0.99 * most, rim, mesh=mesh).summary["converged"]
    with pytest.raises(nf.ConvergenceError, match="no solution") as caught:
        solve(laws.MinimalSurface(), -1.01 * most, rim, mesh=mesh, out=tmp_path)
    stored = nf.load(tmp_path)
    assert "no solution" in stored.summary["failure"]
    assert "not converged" in stored.plot("u").axes[0].get_title()
    with pytest.warns(UserWarning, match="not converged"):
        caught.value.result.inflow(1)


def test_a_law_in_the_wrong_kind_of_problem_is_not_dropped_silently():
    with pytest.warns(UserWarning, match="FluxProblem"):
        type("Mixed", (nf.Torsion,), {"law": lambda self, x: BLOOD})()
    with pytest.warns(UserWarning, match="List nf.Obstacle in `source`"):
        type("Guessed", (nf.Torsion,), {"obstacle": lambda self, x: 0.0})()
    with pytest.raises(nf.InputError, match="has no law"):
        nf.solve(nf.FluxProblem(), mesh=square())
    with pytest.raises(nf.InputError, match="no gradient flow"):
        solve(BLOOD, method="flow")


@pytest.mark.parametrize("a", [20.0, 3.0])
def test_total_variation_lowers_a_disk(a):
    """In its radius, on a disk so large that it stands for the plane."""
    mesh = fd.IntervalMesh(2000, 5.0)
    problem = Pipe(
        laws.Power(1),
        lambda x: [fd.conditional(x[0] < 0.5, a * x[0], 0.0), nf.Reaction(a * x[0])],
        {2: nf.Dirichlet(0.0)},
    )
    result = nf.solve(problem, mesh=mesh)
    expected = max(0, 1 - 2 / (a * 0.5)) * (points(mesh) < 0.5)
    away = np.abs(points(mesh) - 0.5) > 0.02
    np.testing.assert_allclose(values(result.u)[away], expected[away], atol=5e-3)
    assert result.summary["gap"] < 1e-8


def test_total_variation_denoises_a_picture():
    y, x = np.mgrid[:48, :48] + 0.5
    clean = 1.0 * (np.hypot(x - 24, y - 24) < 14)
    noisy = nf.read_image(clean + 0.2 * np.random.default_rng(0).normal(size=clean.shape))

    class Denoised(nf.PLaplaceProblem):
        def source(self, x):
            return [5 * noisy(x), nf.Reaction(5.0)]

    mesh = fd.SquareMesh(48, 48, 48.0, quadrilateral=True)
    u = values(nf.solve(Denoised(p=1), mesh=mesh).u)
    radius = np.hypot(*(points(mesh) - 24).T)
    assert u[radius < 11].std() < 0.01 and u[radius > 17].std() < 0.01
    assert u[radius < 11].mean() - u[radius > 17].mean() > 0.9 * np.ptp(noisy.values) / 2.6


def test_p_infinity_gives_the_distance():
    result = nf.solve(nf.Torsion(p=math.inf, strength=1e-3), mesh=square(48))
    distance = np.minimum(points(result.mesh), 1 - points(result.mesh)).min(axis=1)
    np.testing.assert_allclose(values(result.u), distance, atol=0.015)
    assert result.summary["gap"] < 1e-6
    for parts, message in (
        ((0.0, lambda x: nodal(square(), lambda x, y: x / 2)), "needs a source"),
        (([1.0, nf.Reaction(1.0)],), "no Reaction"),
    ):
        with pytest.raises(nf.InputError, match=message):
            solve(laws.Power(math.inf), *parts)


def test_a_law_may_use_what_has_no_extended_precision():
    interpolated = solve(nf.Law(lambda s: np.interp(s, [0, 9], [1, 10])))
    np.testing.assert_allclose(
        values(interpolated.u), values(solve(nf.Law(lambda s: 1 + s)).u), atol=1e-8
    )
