import gc
from contextlib import closing

import firedrake as fd
import numpy as np
import pytest
from conftest import slow
from scipy.integrate import solve_ivp

import firedrake_netform as nf
from firedrake_netform.fem.implicit_step import BackwardEuler
from firedrake_netform.fem.linalg.condensation import Condensation
from firedrake_netform.fem.medium import MeshMedium
from firedrake_netform.solvers.transient.step_size import StepController


def assert_is_a_gradient_flow(history):
    assert (history["c_min"] >= 0).all()
    assert history["energy"].diff().max() <= 1e-12 * history["energy"].abs().max()
    np.testing.assert_allclose(history["t"].diff()[1:], history["dt"][1:], rtol=1e-6)


@pytest.mark.parametrize(
    "problem",
    [nf.TC1(), nf.TC2(), nf.TC3(), nf.TC4(), nf.TC5()]
    + [nf.TC6(p=p, n=10) for p in (5, 10, 20, 50)],
    ids=lambda problem: f"{problem.name}-{problem.p:g}",
)
def test_the_flow_reaches_the_steady_state(problem):
    flow, steady = (nf.solve(problem, method=method) for method in ("flow", "steady"))
    assert flow.summary["p_energy"] == pytest.approx(steady.summary["p_energy"], rel=1e-8)
    np.testing.assert_allclose(flow.u.dat.data_ro, steady.u.dat.data_ro, atol=1e-5)
    assert_is_a_gradient_flow(flow.history)


@pytest.mark.slow
def test_tc2_costs_the_same_on_every_level():
    table = nf.convergence(nf.TC2(), levels=3, method="euler", options="paper")
    print(table.to_string())
    for count in ("steps", "linear_solves"):
        assert table[count].max() <= 1.2 * table[count].min()
    assert (table["krylov_iterations"] <= 4 * table["linear_solves"]).all()


def test_the_network_has_the_reference_energies():
    expected = {0: 0.0667086, 5: 0.053322, 10: 0.037187, 25: 0.00610106}
    result = nf.solve(nf.Network(n=64, t_end=25), times=expected)
    energies = result.history.set_index("t")["energy"]
    np.testing.assert_allclose(energies[list(expected)], list(expected.values()), rtol=5e-3)
    assert_is_a_gradient_flow(result.history)


def test_veins_form_with_few_failed_steps():
    result = nf.solve(nf.BranchingNetwork(n=32, t_end=40))
    assert result.summary["failed_steps"] < 0.05 * result.summary["steps"]
    assert result.summary["c_max"] > 20 * np.median(result.c.dat.data_ro)
    assert_is_a_gradient_flow(result.history)


@pytest.mark.parametrize("gamma", [0.5, 1.0])
def test_without_regularisation_cells_die_and_stay_at_zero(gamma):
    result = nf.solve(nf.Network(n=12, gamma=gamma, eps=0, t_end=40), tolerance=1e-3)
    assert result.summary["c_min"] < 1e-6 * result.summary["c_max"]
    assert_is_a_gradient_flow(result.history)


class Pipe:
    """The flux is the inflow, so c' = inflow^2 / (c + r)^2 - m'(c) in every cell."""

    def mesh(self, level):
        return fd.UnitIntervalMesh(2)

    def boundary(self, x):
        return {1: nf.Dirichlet(0.0)}

    def source(self, x, t):
        return nf.PointSources({1.0: self.inflow(float(t))})

    def inflow(self, t):
        return np.exp(2 * t)


class Network(Pipe, nf.NetworkProblem):
    pass


class TensorNetwork(Pipe, nf.TensorNetworkProblem):
    pass


class TwoLoads(Network):
    def source(self, x, t):
        return nf.Loads([super().source(x, t)] * 2)


class Switched(Network):
    def inflow(self, t):
        return 1.0 if t < 0.7 else 3.0


def errors_and_steps(problem, method, tolerances):
    def rate(t, c):
        decay = problem.nu * (c * c + problem.eps) ** (problem.gamma / 2 - 1)
        return (problem.inflow(t) / (c + problem.r)) ** 2 - decay * c

    right = solve_ivp(rate, (0, problem.t_end), [1.0], rtol=1e-12, atol=0).y[0, -1]
    runs = [nf.solve(problem, method=method, tolerance=each).summary for each in tolerances]
    assert {run["method"] for run in runs} == {method}
    return np.transpose([(abs(run["c_max"] / right - 1), run["steps"]) for run in runs])


@pytest.mark.parametrize(("method", "order"), [("flow", 2), ("euler", 1)])
@pytest.mark.parametrize(
    ("kind", "parameters"),
    [
        (Network, {}),
        (Network, {"diffusion": 0.1}),
        (Network, {"eps": 0}),
        slow(TensorNetwork, {}),
        slow(TwoLoads, {}),
        slow(TwoLoads, {"eps": 0}),
    ],
)
def test_the_order_in_time(kind, parameters, method, order):
    problem = kind(nu=1, t_end=1, **parameters)
    errors, steps = errors_and_steps(problem, method, [1e-5, 1e-7] if order == 2 else [1e-3, 1e-5])
    measured = np.log(errors[0] / errors[1]) / np.log(steps[1] / steps[0])
    assert measured == pytest.approx(order, abs=0.3) and errors[1] < (1e-4 if order == 2 else 1e-2)


def test_a_source_that_jumps_costs_no_accuracy():
    assert errors_and_steps(Switched(nu=1, t_end=1), "flow", [1e-5])[0] < 2e-4


def test_the_default_tolerance_gives_a_network_to_one_per_cent():
    problem = nf.Network(n=24, nu=0.03, eps=1e-5, diffusion=1.2e-2, t_end=60)
    mesh = problem.mesh(0)
    fine, default = (nf.solve(problem, mesh=mesh, tolerance=each) for each in (1e-6, 1e-4))
    right, c = fine.c.dat.data_ro, default.c.dat.data_ro
    assert np.linalg.norm(c - right) < 0.01 * np.linalg.norm(right)
    assert default.summary["linear_solves"] < 300
    assert_is_a_gradient_flow(default.history)


def test_a_failed_newton_solve_shortens_the_step():
    problem = nf.TC4(n=8)
    strained = nf.solve(problem, method="flow", options="-snes_max_it 2", tolerance=1e-2)
    assert strained.summary["failed_steps"] > 0
    assert strained.summary["p_energy"] == pytest.approx(nf.solve(problem).summary["p_energy"])


def test_the_controller_settles_on_the_step_that_meets_the_tolerance():
    controller = StepController(dt=1e-3)
    for _ in range(40):
        controller.accept(controller.dt, (controller.dt / 0.5) ** 2)
    assert controller.dt == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize("preset", ["direct", "paper", "cholesky"])
@pytest.mark.parametrize(
    "problem", [nf.TC5(n=2), nf.Network(n=4, cell="triangle")], ids=["TC5", "Network"]
)
def test_the_jacobian_matches_finite_differences(problem, preset):
    random = np.random.default_rng(0)
    with closing(MeshMedium(problem, problem.mesh(0), preset)) as medium:
        scheme = BackwardEuler(medium, 1e-4)
        cells, nodes = len(medium.volumes), len(medium.mass)
        scheme.data = medium.centred(medium.data)
        scheme.old_c, scheme.dt, scheme.floor = np.ones(cells), 0.1, 0.0
        state, direction = scheme.unknown, scheme.unknown.duplicate()
        state.array[:] = random.uniform(0.5, 1.5, cells + nodes)
        free = np.concatenate([np.ones(cells, bool), ~medium.system.is_fixed])
        direction.array[:] = free * random.normal(size=cells + nodes)

        def residual(shift):
            value = state.duplicate()
            scheme.snes.computeFunction(state + shift * direction, value)
            return value.array_r.copy()

        jacobian, product = medium.linear.matrix.petscmat, state.duplicate()
        scheme.snes.computeJacobian(state, jacobian)
        jacobian.mult(direction, product)
        differences = (residual(1e-6) - residual(-1e-6)) / 2e-6
        assert np.abs(differences).max() > 0.1
        np.testing.assert_allclose(product.array_r, differences, atol=1e-7)

        # The preset inverts that very matrix.
        solved = medium.linear.solve(product.array_r, rtol=1e-12)
        np.testing.assert_allclose(solved, direction.array_r, atol=1e-7)


def test_a_collection_of_young_garbage_leaves_newtons_callbacks(monkeypatch):
    """Compiling a kernel inside a callback leaves its arguments in a reference cycle."""
    create, residual, set_up = BackwardEuler.__init__, BackwardEuler._residual, Condensation.setUp
    littered = []

    def creating(self, *arguments):
        gc.collect()  # the solver's handle grows old before its callbacks are set
        create(self, *arguments)

    def littering(self, snes, *vectors):
        cycle = [snes] * (not littered)
        cycle.append(cycle)
        littered.append(True)
        residual(self, snes, *vectors)

    def collecting(self, pc):
        if littered:
            gc.collect(1)
        set_up(self, pc)

    expected = nf.solve(problem := nf.Network(n=4, t_end=1)).summary["energy"]
    monkeypatch.setattr(BackwardEuler, "__init__", creating)
    monkeypatch.setattr(BackwardEuler, "_residual", littering)
    monkeypatch.setattr(Condensation, "setUp", collecting)
    assert nf.solve(problem).summary["energy"] == expected


@pytest.mark.parametrize("method", ["flow", "euler"])
def test_times_that_differ_by_rounding_cost_no_steps(method):
    times = [0.3, 0.1 * 3, np.nextafter(4, 0)]
    plain, crowded = (
        nf.solve(nf.Network(n=8, t_end=4), method=method, times=each) for each in ([0.3], times)
    )
    assert {*times, 4} <= set(crowded.history["t"])
    assert len(crowded.history) == len(plain.history) + 2
    assert crowded.summary["energy"] == pytest.approx(plain.summary["energy"], rel=1e-9)
