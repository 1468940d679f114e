import math

import firedrake as fd
import numpy as np
import pytest
from flux_problems import Stated, integral, nodal, square, values
from PIL import Image

import firedrake_netform as nf
from firedrake_netform import laws


def sine(x, y):
    return np.sin(np.pi * x) * np.sin(np.pi * y)


def barenblatt(mesh, p, t):
    k = 1 / (p - 2 + p / 2)
    q = (p - 2) / p * (k / 2) ** (1 / (p - 1))

    def profile(x, y):
        inside = 0.1 - q * (np.hypot(x, y) * t ** (-k / 2)) ** (p / (p - 1))
        return t**-k * np.maximum(inside, 0) ** ((p - 1) / (p - 2))

    return nodal(mesh, profile)


def test_it_converges_to_barenblatts_solution_and_keeps_its_mass():
    errors = []
    for n in (16, 32):
        mesh = fd.RectangleMesh(n, n, 2, 2, -2, -2)
        start, exact = barenblatt(mesh, 3, 1.0), values(barenblatt(mesh, 3, 21.0))
        result = nf.evolve(Stated(laws.Power(3), 0.0, {}), start, [2, 20], mesh=mesh)
        errors.append(np.abs(values(result.u) - exact).sum() / exact.sum())
        assert integral(result.u) == pytest.approx(integral(start), rel=1e-12)
        assert result.summary["u_min"] > -1e-12 and {2, 20} <= {*result.history["t"]}
    assert 3 < errors[0] / errors[1] < 5 and errors[1] < 0.01


def test_the_error_in_time_is_of_second_order():
    """The lumped mass leaves a sine on a line as it is, with a known rate of decay."""
    mesh, n = fd.UnitIntervalMesh(20), 20
    start, rate = nodal(mesh, lambda x: np.sin(np.pi * x)), (2 * n * math.sin(np.pi / n / 2)) ** 2
    runs = [
        nf.evolve(Stated(laws.Power(2), 0.0), start, 0.2, mesh=mesh, tolerance=t)
        for t in (1e-4, 1e-7)
    ]
    loose, tight = (abs(run.summary["u_max"] - math.exp(-0.2 * rate)) for run in runs)
    assert 50 < loose / tight < 200 and loose < 1e-3
    assert 5 < runs[1].summary["steps"] / runs[0].summary["steps"] < 12
    assert runs[1].inflow((1, 2)) == pytest.approx(-rate * integral(runs[1].u), rel=1e-4)


def test_a_bingham_fluid_stops_in_finite_time():
    result = nf.evolve(Stated(laws.Bingham(1, 0.5), 0.0), nodal(square(8), sine), 1, mesh=square(8))
    assert not values(result.u).any() and (np.diff(result.history["p_energy"]) <= 1e-12).all()


def test_an_ice_sheet_grows_to_its_steady_state():
    snow = nodal(square(8), lambda x, y: 1 - 14 * ((x - 0.5) ** 2 + (y - 0.5) ** 2))
    problem = Stated(laws.Power(4), [snow, nf.Obstacle(lower=0.0)])
    steady = nf.solve(problem, mesh=square(8))
    with pytest.warns(UserWarning, match="crosses the obstacle by 0.1"):
        grown = nf.evolve(problem, -0.1, 20, mesh=square(8), tolerance=1e-2)
    np.testing.assert_allclose(values(grown.u), values(steady.u), atol=1e-5)
    assert np.array_equal(values(grown.contact), values(steady.contact))


class Pulse(nf.Torsion):
    def source(self, x, t):
        return 3.0 * (0.4 < float(t) < 0.5)

    def boundary(self, x):
        return {}


def test_a_source_may_depend_on_time():
    assert values(nf.evolve(Pulse(n=2), 5.0, 1).u) == pytest.approx(5.3, abs=1e-3)

    class Rising(nf.Torsion):
        def source(self, x, t):
            return nf.Obstacle(lower=float(t) - 1)

        def boundary(self, x):
            return {}

    assert values(nf.evolve(Rising(n=2), 0.0, 1.5).u) == pytest.approx(0.5)


@pytest.mark.parametrize(("start", "width"), [(0.0, 1e-6), (0.5, 1e-2), (0.5, 1e-5)])
@pytest.mark.parametrize("is_after", [np.greater, np.greater_equal])
def test_a_short_pulse_at_a_given_time_is_not_lost(start, width, is_after):
    def source(self, x, t):
        return 1 / width if is_after(t, start) and t < start + width else 0.0

    mesh, times = fd.UnitIntervalMesh(2), [start, 1]
    closed = type("Closed", (nf.PLaplaceProblem,), {"source": source})
    result = nf.evolve(closed(p=2), 0.0, times, mesh=mesh, tolerance=1e-3)
    assert result.summary["mass"] == pytest.approx(1, abs=0.03)


def test_a_network_feels_a_short_pulse():
    class Flushed(nf.NetworkProblem):
        def source(self, x, t):
            return 0.0 if t <= 0.5 or t > 0.501 else 1e3

        def boundary(self, x):
            return {1: nf.Dirichlet(0.0)}

    result = nf.solve(Flushed(t_end=0.6), times=[0.5], mesh=fd.UnitIntervalMesh(1))
    # During the pulse, dc/dt = (500 / c)^2. The decay is small beside that.
    assert result.summary["c_max"] == pytest.approx((3 * 500**2 * 1e-3) ** (1 / 3), rel=0.02)


@pytest.mark.slow
def test_snapshots_a_movie_and_resuming(tmp_path):
    problem, settings = nf.Torsion(n=6, p=3), {"tolerance": 1e-1}
    whole = nf.evolve(problem, 0.0, [0.05, 0.1, 0.3], **settings)
    nf.evolve(problem, 0.0, [0.05, 0.1], out=tmp_path, movie=True, **settings)
    with pytest.raises(nf.InputError, match="other initial"):
        nf.evolve(problem, 1.0, [0.05, 0.1], out=tmp_path, movie=True, **settings)
    resumed = nf.resume(tmp_path, t_end=0.3)
    assert resumed.summary["steps"] == whole.summary["steps"]
    assert resumed.summary["mass"] == pytest.approx(whole.summary["mass"], rel=1e-6)
    assert (tmp_path / "solution.pvd").read_text().count("timestep") == 4
    assert Image.open(tmp_path / "growth.gif").n_frames > 5
    assert nf.load(tmp_path).inflow(1) == pytest.approx(whole.inflow(1), rel=1e-5)


@pytest.mark.parametrize(
    ("problem", "initial", "times", "message"),
    [
        (nf.Network(n=2), 0.0, 1, "network"),
        (nf.Torsion(n=2), 0.0, [], "time above 0"),
        (nf.Torsion(n=2), 0.0, [1, -1], "not negative"),
        (nf.Torsion(n=2), 0.0, "soon", "list of numbers"),
        (nf.Torsion(n=2), lambda x: None, 1, "initial u must be"),
        (nf.Torsion(n=2), lambda x, t: 0, 1, "x alone"),
        (nf.Torsion(n=2), math.nan, 1, "initial u is NaN"),
    ],
)
def test_bad_input(problem, initial, times, message):
    with pytest.raises(nf.InputError, match=message):
        nf.evolve(problem, initial, times)
