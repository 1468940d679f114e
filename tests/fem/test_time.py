"""Data that depend on time, fixed steps, and convergence studies of parabolic problems."""

import math

import firedrake as fd
import numpy as np
import pytest
from conftest import slow
from flux_problems import square, values
from scipy.integrate import solve_ivp

import firedrake_netform as nf


class Wave(nf.PLaplaceProblem):
    """Its source and its boundary values follow from `exact`."""

    p: float = 3.0
    offset: float = 0.0

    def mesh(self, level):
        return square(4 * 2**level)

    def exact(self, x, t):
        return self.offset + 3 * x[0] + fd.sin(2 * t + x[0] + x[1] ** 2) * fd.exp(-t)


class Everything(Wave):
    def flux_coefficient(self, x, t):
        return 1 + x[0] * fd.sin(3 * t) ** 2

    def source(self, x, t):
        return [nf.Reaction(1 + 4 * t * x[1]), nf.Storage(2 + x[0])]

    def boundary(self, x, t):
        u, flux = self.exact(x, t), self.exact_flux(x, t)
        h = 1 + t
        return {(1, 3): nf.Dirichlet(u), 2: nf.Flux(flux[0]), 4: nf.Robin(h, u + flux[1] / h)}


class Cubic(Wave):
    def source(self, x):
        return nf.Storage(lambda u: (1 + x[1]) * u + u**3)


@pytest.mark.parametrize(
    "problem", [Wave(), slow(Wave(p=1.5, offset=1e4)), slow(Everything()), slow(Cubic())], ids=repr
)
def test_the_order_is_two_in_space_and_time_together(problem):
    table = nf.convergence(problem, 4, t_end=1.0, dt=0.25)
    assert list(table["dt"]) == [0.25, 0.125, 0.0625, 0.03125] and list(table["steps"]) == [
        4,
        8,
        16,
        32,
    ]
    assert table["rate_lp"].iloc[-1] == pytest.approx(2, abs=0.15)
    assert table["rate_w1p"].iloc[-1] == pytest.approx(1, abs=0.1)
    assert r"\delta t" in nf.to_latex(table)


def rod(base=nf.PLaplaceProblem, cells=8, **methods):
    members = {"mesh": lambda _, level: fd.UnitIntervalMesh(cells * 2**level)} | methods
    return type("Rod", (base,), ({"p": 2.0} if base is nf.PLaplaceProblem else {}) | members)()


@pytest.mark.slow
def test_the_order_in_time_alone_is_two():
    """Elements of degree 2 hold this u exactly."""
    problem = rod(
        exact=lambda self, x, t: fd.cos(3 * t) * (1 + x[0] ** 2),
        flux_coefficient=lambda self, x, t: 1 + t,
    )
    table = nf.convergence(problem, 4, degree=2, t_end=1.0, dt=0.05)
    assert table["rate_lp"].iloc[-1] == pytest.approx(2, abs=0.1)
    result = nf.evolve(problem, lambda x: 1 + x[0] ** 2, 1.0, degree=2, tolerance=1e-7)
    assert result.summary["error_lp"] < 1e-5
    assert nf.errors(result.u, problem, t=1.0)["error_lp"] == pytest.approx(
        result.summary["error_lp"]
    )
    assert result.inflow(2) == pytest.approx(4 * math.cos(3), rel=1e-4)
    assert result.sample(0.5, "flux")["flux_x"][0] == pytest.approx(2 * math.cos(3), rel=1e-4)
    with pytest.raises(nf.InputError, match="give the time"):
        nf.errors(result.u, problem)


def test_a_study_without_an_exact_solution_starts_from_initial():
    problem = rod(boundary=lambda self, x, t: {1: nf.Dirichlet(t**2)})
    assert nf.convergence(problem, 4, t_end=1, initial=0.0)["rate_lp"].iloc[-1] > 1.9


def test_fixed_steps_land_on_the_times():
    history = nf.evolve(rod(source=lambda self, x: 1.0), 0.0, [0.3, 0.55], dt=0.1).history
    np.testing.assert_allclose(history["dt"][1:], [0.1] * 3 + [0.25 / 3] * 3)
    assert {0.3, 0.55} <= {*history["t"]} and not history["failed_steps"].any()
    with pytest.warns(UserWarning, match="no effect on steps of fixed dt"):
        nf.evolve(rod(), 0.0, 1, dt=0.5, tolerance=1e-3)


@pytest.mark.parametrize("options", [None, slow("paper"), slow("multigrid")])
def test_the_presets_follow_data_that_change(options):
    plain = nf.evolve(Everything(), lambda x: Wave().exact(x, 0), 1.0, dt=0.25)
    other = nf.evolve(Everything(), lambda x: Wave().exact(x, 0), 1.0, 0, options, dt=0.25)
    np.testing.assert_allclose(values(other.u), values(plain.u), atol=1e-6)
    assert other.summary["linear_solves"] < 2 * plain.summary["linear_solves"]


def test_each_state_has_the_data_of_its_own_time(tmp_path):
    problem = rod(
        boundary=lambda self, x, t: {1: nf.Dirichlet(300 + math.sin(t))},
        source=lambda self, x, t: [-50.0, nf.Obstacle(lower=299 + t * x[0] / 10)],
        flux_coefficient=lambda self, x, t: 1 + t,
    )
    whole = nf.evolve(problem, 300.0, [1, 2], dt=0.1, watch=lambda now: {"in": now.inflow(1)})
    nf.evolve(problem, 300.0, 1, dt=0.1, out=tmp_path)
    ended, resumed = nf.resume(tmp_path, problem=problem), nf.resume(tmp_path, 2, problem=problem)
    for t, result in ((1, whole.at(1)), (1, ended), (1, resumed.at(1)), (2, whole), (2, resumed)):
        ends = result.sample([[0.0], [1.0]])["u"]
        assert list(ends) == pytest.approx([300 + math.sin(t), 299 + t / 10], rel=1e-14)
        assert result.summary["contact_area"] > 0.5
        assert result.inflow(1) == pytest.approx(whole.history["in"][10 * t], rel=1e-6)
    edited = rod(
        boundary=lambda self, x, t: {1: nf.Dirichlet(300 + 1.01 * math.sin(t))},
        source=type(problem).source,
        flux_coefficient=type(problem).flux_coefficient,
    )
    with pytest.raises(nf.InputError, match="differs at t"):
        nf.resume(tmp_path, 3, problem=edited)


def test_a_short_pulse_of_a_boundary_value_is_not_lost():
    def heated(start):
        return rod(
            boundary=lambda self, x, t: {1: nf.Dirichlet(1.0 if start < t < start + 1e-3 else 0.0)}
        )

    early = nf.evolve(heated(0.0), 0.0, 0.5, tolerance=1e-3).summary["mass"]
    late = nf.evolve(heated(0.5), 0.0, [0.5, 1], tolerance=1e-3).summary["mass"]
    exact = 2 * 1e-3 * math.exp(-((math.pi / 2) ** 2) / 2)
    assert (early, late) == pytest.approx((exact, exact), rel=0.1)


@pytest.mark.parametrize(
    ("settings", "method"),
    [({}, "flow"), ({}, "euler"), ({"eps": 0.0}, "flow"), ({"diffusion": 0.1}, "flow")],
)
@pytest.mark.slow
def test_a_networks_boundary_data_may_depend_on_time(settings, method):
    """Between two pressures, |grad u| is their difference."""
    problem = rod(
        nf.NetworkProblem,
        boundary=lambda self, x, t: {1: nf.Dirichlet(1e3), 2: nf.Dirichlet(1e3 + fd.sin(3 * t))},
    ).replace(gamma=0.75, nu=0.5, t_end=2, **settings)

    def rate(t, c):
        return math.sin(3 * t) ** 2 - 0.5 * (c**2 + problem.eps) ** (0.75 / 2 - 1) * c

    exact = solve_ivp(rate, (0, 2), [1.0], rtol=1e-10).y[0, -1]
    result = nf.solve(problem, method=method, tolerance=1e-5)
    assert values(result.c) == pytest.approx(
        exact, rel=1e-2 if method == "euler" or "eps" in settings else 1e-3
    )
    assert result.summary["u_min"] == pytest.approx(1e3 + math.sin(6), rel=1e-12)
    assert result.inflow(2) == pytest.approx((exact + 1e-4) * math.sin(6), rel=1e-2)
    assert result.summary["steps"] < (2000 if method == "euler" else 300)


def test_the_forms_of_a_network_take_its_boundary_values_at_the_end_of_the_step():
    problem = rod(
        nf.NetworkProblem, boundary=lambda self, x, t: {1: nf.Dirichlet(0), 2: nf.Dirichlet(1 + t)}
    )
    model = nf.forms(problem)
    c, u = model.state.subfunctions
    fd.solve(model.step(c.copy(deepcopy=True), 0.1) == 0, model.state, model.bcs)
    assert values(u).max() == pytest.approx(1.1)


def held(value):
    return {1: nf.Dirichlet(value)}


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"exact": lambda self, x, t: math.exp(-t) * x[0]}, "formula of UFL in t"),
        ({"exact": lambda self, x, t: x[0] if t < 1 else t}, "formula of UFL in t"),
        (
            {"boundary": lambda self, x, t: held(0) if t < 0.5 else {}},
            "key of `boundary` has changed",
        ),
        (
            {"boundary": lambda self, x, t: held(0) if t < 0.5 else {1: nf.Flux(0)}},
            "kind of condition",
        ),
        (
            {"boundary": lambda self, x, t: held(fd.sqrt(0.5 - t))},
            "At t = 0.75: The Dirichlet value",
        ),
        ({"boundary": lambda self, x, tau: held(tau)}, "def boundary.self, x, t."),
        ({"flux_coefficient": lambda self, x, t: 0.6 - t}, "falls to -0.15 at t = 0.75"),
        ({"source": lambda self, x, t: [nf.Obstacle(0.0)] if t < 0.5 else 0.0}, "comes or goes"),
        ({"exponent": lambda self, x, t: 2 + t}, "may depend on t"),
        (
            {
                "exact": Wave.exact,
                "offset": 0,
                "source": lambda self, x: nf.PLaplaceProblem.source(self, x),
            },
            "must take t and pass it on",
        ),
    ],
)
def test_what_cannot_change_in_time(methods, message):
    with pytest.raises(nf.InputError, match=message):
        nf.evolve(rod(**methods), 0.0, 1.0, dt=0.25, mesh=square(2))


@pytest.mark.parametrize("dt", [0, -1, math.nan, math.inf, "0.1", True, 1e-12])
def test_a_bad_step(dt):
    with pytest.raises(nf.InputError, match="dt"):
        nf.evolve(rod(), 0.0, 1.0, dt=dt)


@pytest.mark.parametrize(
    ("problem", "settings", "message"),
    [
        (Wave(), {}, "use nf.evolve"),
        (Wave(), {"dt": 0.1}, "needs `t_end`"),
        (Wave(), {"t_end": -1}, "t_end must be"),
        (nf.Torsion(), {"t_end": 1}, "no `exact`"),
        (nf.Network(), {"t_end": 1}, "is a network"),
    ],
)
def test_a_bad_study(problem, settings, message):
    with pytest.raises(nf.InputError, match=message):
        nf.convergence(problem, 2, **settings)
