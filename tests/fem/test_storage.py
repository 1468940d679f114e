"""Capacities and stored quantities that are not linear in u."""

import math

import firedrake as fd
import numpy as np
import pytest
from conftest import bent, slow
from flux_problems import Stated, halves, integral, square, values
from scipy.optimize import brentq
from scipy.special import erf

import firedrake_netform as nf
from benchmarks import storage
from benchmarks.storage import profile as dome
from firedrake_netform import laws


def error_of(result, exact):
    return integral(abs(result.stored - exact)) / integral(exact)


def spread(p, m, height, n, unit=1.0, offset=0.0, **settings):
    """In a `unit` of u, which leaves v as it is."""
    law = laws.Power(p) if unit == 1 else nf.Law(lambda s: (s / unit) ** (p - 2) / unit)
    problem = Stated(law, nf.Storage(lambda u: ((u - offset) / unit) ** (1 / m)), {})
    start = offset + unit * dome(square(n), p, m, height, 1) ** m
    return nf.evolve(problem, start, 1.0, mesh=square(n), **settings)


@pytest.mark.parametrize(
    ("case", "percents"),
    [*zip(storage.CASES, [(1.5, 0.39, 0.11), (5.4, 1.8, 0.77), (2.7, 0.84, 0.27)], strict=True)],
)
def test_porous_media_and_halfars_dome(case, percents):
    for n, percent in zip((16, 32, 64), percents, strict=True):
        row = storage.spread(case, n)
        assert row["error_l1"] < percent / 100 and row["steps"] == n / 2
        assert row["most_in_a_step"] <= 5 and row["mass_drift"] < 1e-14


@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0.0), (1e12, 0.0), (1.0, 1e-2), (1e4, -300.0)])
def test_in_other_units_and_with_an_offset(unit, offset):
    plain, other = (spread(4, 8 / 3, 0.12, 16, *each, dt=0.125) for each in ((), (unit, offset)))
    assert error_of(other, plain.stored) < 1e-4


@pytest.mark.parametrize("settings", [{"dt": 0.5}, {}])
def test_long_steps_and_adaptive_ones(settings):
    result = spread(4, 8 / 3, 0.12, 32, **settings)
    assert error_of(result, dome(square(32), 4, 8 / 3, 0.12, 2)) < 0.01
    assert list(result.history["mass"]) == pytest.approx(
        [integral(result.stored)] * len(result.history), rel=1e-13
    )
    assert values(result.stored).min() > -1e-14


@pytest.mark.parametrize(
    ("quantity", "degree", "level"),
    [
        ({11: 3.6e6, 12: 1.2e6}, 1, 1 / 2.4),
        ({11: 3.6e6, 12: 1.2e6}, 2, 1 / 2.4),
        ({11: 2e6, 12: 0}, 1, 1.0),
        ({11: lambda u: 1e6 * u**3, 12: 1e6}, 1, 1.0),
    ],
)
@pytest.mark.slow
def test_a_closed_body_ends_at_the_temperature_that_its_heat_allows(quantity, degree, level):
    class Heated(Stated):
        def source(self, x, t):
            return [1e6 * 6 * t * fd.max_value(1 - t, 0) * 2 * x[0], nf.Storage(quantity)]

    problem = Heated(nf.Law(lambda s: 1e7 + 0 * s), rim={})
    result = nf.evolve(problem, 0.0, [1, 3], mesh=halves(), degree=degree, dt=0.02)
    assert result.summary["mass"] == pytest.approx(integral(result.stored), rel=1e-12)
    assert result.summary["mass"] == pytest.approx(1e6, rel=2e-3)
    assert values(result.u) == pytest.approx(level, rel=2e-3)


def test_a_capacity_only_rescales_time():
    plain = nf.evolve(Stated(laws.Power(3)), 0.0, 0.2, mesh=square(8))
    slower = nf.evolve(Stated(laws.Power(3), [1.0, nf.Storage(1e6)]), 0.0, 2e5, mesh=square(8))
    np.testing.assert_allclose(values(slower.u), values(plain.u), rtol=1e-6)
    np.testing.assert_allclose(values(slower.stored), 1e6 * values(plain.u), rtol=1e-6)
    assert slower.inflow(1) == pytest.approx(plain.inflow(1), rel=1e-5) and plain.stored is None


@pytest.mark.parametrize("law", [*map(laws.Power, (1.2, 2, 4)), laws.Bingham(1, 1)], ids=repr)
@pytest.mark.parametrize("start", [0.0, 300.0])
@pytest.mark.parametrize("heat", [0.0, 2.0])
def test_uniform_heating_stays_uniform(law, start, heat):
    problem = Stated(law, [heat, nf.Storage(lambda u: fd.sqrt(u))], {})
    result = nf.evolve(problem, start, 1.0, mesh=square(4))
    assert values(result.u) == pytest.approx((math.sqrt(start) + heat) ** 2, rel=1e-7)


def test_a_jump_is_latent_heat():
    """Neumann's solution of Stefan's problem."""
    heat = nf.Storage(lambda u: u + fd.conditional(u > 0, 2.0, 0.0))
    problem = Stated(laws.Power(2), heat, {1: nf.Dirichlet(1.0)})
    result = nf.evolve(problem, 0.0, 0.2, mesh=fd.UnitIntervalMesh(100), dt=0.002)
    root = brentq(lambda a: a * math.exp(a * a) * erf(a) - 0.5 / math.sqrt(math.pi), 0.1, 1)
    exact = 1 - erf(0.2 / 2 / math.sqrt(0.2)) / erf(root)
    assert result.sample(0.2)["u"][0] == pytest.approx(exact, rel=0.01)
    assert result.inflow(1) == pytest.approx(1 / erf(root) / math.sqrt(0.2 * math.pi), rel=0.05)


MELTING = nf.Storage(lambda u: u + fd.conditional(u > 0, 10.0, 0.0))


@pytest.mark.parametrize("dt", [None, 0.3, 4.0])
@pytest.mark.parametrize("rim", [{}, {1: nf.Flux(1.0)}])
@pytest.mark.slow
def test_a_closed_body_melts_and_a_later_run_goes_on(dt, rim):
    problem, mesh = (
        Stated(laws.Power(2), [0.0 if rim else 1.0, MELTING], rim),
        fd.UnitIntervalMesh(8),
    )
    half = nf.evolve(problem, -1.0, 8, mesh=mesh, dt=dt)
    assert half.summary["mass"] == pytest.approx(7) and abs(half.summary["u_min"]) < 1e-6
    whole = nf.evolve(problem, half, 8, dt=dt)
    assert whole.summary["mass"] == pytest.approx(15) and integral(whole.u) == pytest.approx(5)


@pytest.mark.parametrize("dt", [None, 0.25])
def test_a_root_beside_a_large_capacity(dt):
    problem = Stated(
        laws.Power(2), nf.Storage({11: 3.6e6, 12: lambda u: u**0.5}), {2: nf.Flux(1.0)}
    )
    result = nf.evolve(problem, 300.0, 1, mesh=halves(), dt=dt)
    assert (result.summary["u_min"], result.summary["u_max"]) == pytest.approx(
        (300, 300.5), abs=2e-3
    )


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.slow
def test_a_soil_takes_up_water_until_it_is_full(dt):
    water = nf.Storage(lambda u: np.interp(u, [-10, -1, -0.5, 0], [0, 0.1, 0.35, 0.4]))
    problem, mesh = Stated(laws.Power(2), water, {1: nf.Flux(1.0)}), fd.UnitIntervalMesh(20)
    assert nf.evolve(problem, -1.0, 0.2, mesh=mesh, dt=dt).summary["mass"] == pytest.approx(0.3)
    with pytest.raises(nf.ConvergenceError, match="cannot hold what the sources bring"):
        nf.evolve(problem, -1.0, 0.4, mesh=mesh, dt=dt)


def snow(x):
    return 1 - 14 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2)


THICKNESS = nf.Storage(lambda u: u ** (3 / 8))


@pytest.mark.parametrize("settings", [{"dt": 0.5}, slow({"tolerance": 1e-3})])
def test_an_ice_sheet_grows_from_nothing_to_its_steady_state(settings):
    problem = Stated(laws.Power(4), lambda x: [snow(x), THICKNESS, nf.Obstacle(lower=0.0)])
    steady = nf.solve(problem, mesh=square())
    grown = nf.evolve(problem, 0.0, [0.5, 20], mesh=square(), **settings)
    for name in ("u", "force", "contact"):
        np.testing.assert_allclose(
            *(values(getattr(each, name)) for each in (grown, steady)), atol=1e-4
        )
    assert values(grown.at(0.5).stored).min() == 0


def test_melting_without_an_obstacle_says_so():
    with pytest.warns(UserWarning, match=r"nf\.Obstacle.lower=0.0"):
        nf.evolve(
            Stated(laws.Power(4), lambda x: [snow(x), THICKNESS]), 0.0, 1, mesh=square(8), dt=0.25
        )


@pytest.mark.parametrize("is_skewed", [False, slow(True)])
def test_the_inflow_is_the_rate_of_the_mass(is_skewed):
    mesh = bent(fd.UnitSquareMesh(6, 6, quadrilateral=True)) if is_skewed else square(8)
    problem = Stated(laws.Power(2), nf.Storage(np.cbrt), {1: nf.Dirichlet(1.0)})
    result = nf.evolve(problem, 0.0, 0.1, mesh=mesh, dt=0.01)
    rate = np.dot(result.history["mass"][-3:], [0.5, -2, 1.5]) / 0.01
    assert result.inflow(1) == pytest.approx(rate, rel=1e-6)
    assert result.summary["mass"] == pytest.approx(integral(result.stored), rel=1e-12)


@pytest.mark.pictures
def test_stopped_and_resumed(tmp_path):
    def run(times, quantity=THICKNESS, **settings):
        problem = Stated(laws.Power(4), quantity, {})
        start = dome(square(), 4, 8 / 3, 0.12, 1) ** (8 / 3)
        return problem, nf.evolve(problem, start, times, mesh=square(), **settings)

    (problem, whole), _ = run([0.5, 1]), run(0.5, out=tmp_path)
    with pytest.raises(nf.InputError, match="different run"):
        run(0.5, nf.Storage(lambda u: u**0.4), out=tmp_path)
    resumed = nf.resume(tmp_path, 1, problem=problem)
    assert resumed.summary["steps"] == whole.summary["steps"]
    for result in (resumed, nf.load(tmp_path)):
        for t in (0.5, 1):
            found, right = (each.at(t).sample((0.2, 0.1), "stored") for each in (result, whole))
            assert found["stored"][0] == pytest.approx(right["stored"][0], rel=1e-6)
    assert [axes.get_title() for axes in whole.plot().axes][-1] == "stored quantity"
    assert b"stored" in next(tmp_path.glob("solution/*.vtu")).read_bytes()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (nf.Storage(lambda u: -u), "falls as u rises, from u = -inf on"),
        (nf.Storage(lambda u: u**2), "falls as u rises, from u = -inf to u = 0"),
        (nf.Storage(lambda u: fd.conditional(u < 2, u, 4 - u)), "from u = 2 on"),
        (nf.Storage(np.sin), "falls as u rises"),
        (lambda x: nf.Storage(lambda u: (x[0] - 0.1) * u), "falls as u rises"),
        (nf.Storage({11: 1.0, 12: lambda u: -u}), "in the region 12 falls"),
        (nf.Storage({11: 1.0}), "leaves out some cells"),
        (nf.Storage(-1.0), "must be positive"),
        (nf.Storage(0), "must be positive"),
        (nf.Storage(lambda u: 1.0), "does not rise"),
        (nf.Storage("steel"), "must be a number"),
        (nf.Storage(math.sqrt), "scalar formula in u"),
        (nf.Storage(lambda x, u: u), "scalar formula in u"),
        (nf.Storage(lambda u: fd.sqrt(u - 1)), "The initial u reaches 0"),
        ([nf.Storage(1), nf.Storage(2)], "one nf.Storage"),
    ],
)
def test_a_bad_storage(source, message):
    with pytest.raises(nf.InputError, match=message):
        nf.evolve(Stated(laws.Power(2), source), 0.0, 1, mesh=halves())


def test_where_a_storage_has_no_place():
    with pytest.raises(nf.InputError, match="needs degree 1"):
        nf.evolve(Stated(laws.Power(2), THICKNESS), 0.0, 1, mesh=square(2), degree=2)
    with pytest.raises(nf.InputError, match=r"A Storage needs nf\.evolve"):
        nf.solve(Stated(laws.Power(3), [1.0, THICKNESS]), method="flow", mesh=square(2))
    network = type("Net", (nf.Network,), {"source": lambda self, x: [1.0, THICKNESS]})
    with pytest.raises(nf.InputError, match=r"nf\.Storage needs a PLaplaceProblem"):
        nf.solve(network(n=2))


def test_a_law_in_u_is_shown_the_way():
    def made(base=nf.FluxProblem, **methods):
        return type("Hot", (base,), methods)()

    with pytest.raises(nf.InputError, match=r"nf\.Storage"):
        nf.solve(Stated(nf.Law(lambda s, u: 1 + u)), mesh=square(2))
    with pytest.raises(nf.InputError, match=r"nf\.Storage"):
        made(law=lambda self, x, u: nf.Law(lambda s: 1 + u))
    with pytest.warns(UserWarning, match=r"nf\.Storage"):
        nf.solve(Stated(nf.Law(lambda u: 1 + u)), mesh=square(2))
    with pytest.warns(UserWarning, match=r"nf\.Storage"):
        made(nf.PLaplaceProblem, flux_coefficient=lambda self, x, u: 1 + u)
