"""Starts from whole states, media that do not change, and what each solver asks of one."""

import re
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from flux_problems import Stated, nodal, square, values

import firedrake_netform as nf
from firedrake_netform import laws, solvers
from firedrake_netform.fem.medium import MeshMedium
from firedrake_netform.solvers import protocols
from firedrake_netform.solvers.data import State
from firedrake_netform.solvers.stationary.steady import Steady, minimise


def snow(x):
    return nodal(square(32), lambda x, y: 1 - 14 * ((x - 0.5) ** 2 + (y - 0.45) ** 2))


STARTS = [laws.Power(p) for p in (1.2, 2, 3, 20)] + [laws.Bingham(1, 0.02), laws.MinimalSurface()]


@pytest.mark.parametrize("law", STARTS, ids=repr)
@pytest.mark.parametrize("floor", [None, 0.0, 1e3], ids=["free", "obstacle", "offset"])
def test_a_solve_from_its_own_result_ends_within_two_linear_solves(law, floor):
    obstacles = [] if floor is None else [nf.Obstacle(lower=floor)]
    problem = Stated(law, lambda x: [snow(x), *obstacles], floor or 0.0)
    if floor and law is STARTS[0]:  # its u would be lost in the offset's rounding error
        problem = Stated(law, lambda x: [30 * snow(x), *obstacles], floor)
    result = nf.solve(problem, mesh=square(32))
    assert result.summary["linear_solves"] > 2 or law is STARTS[1]
    with closing(MeshMedium(problem, square(32))) as medium:
        force = 0.0 if floor is None else medium.load_of(result.force)
        regularisation = result.summary.get("regularisation", 0.0)
        start = State(values(result.c), values(result.u), force, regularisation)
        state = minimise(medium, medium.data, start)
        assert medium.counts()[0] <= 2
    np.testing.assert_allclose(state.u, start.u, rtol=0, atol=1e-6 * np.ptp(start.u))


@pytest.mark.parametrize("law", STARTS, ids=repr)
@pytest.mark.parametrize("factor", [1.0001, 1.01, 3, -1])
def test_a_start_from_other_data_ends_where_a_cold_one_does(law, factor):
    problem = Stated(law, lambda x: [snow(x), nf.Obstacle(-1e-3, 1.0)])
    with closing(MeshMedium(problem, square(32))) as medium:
        other = replace(medium.data, load=factor * medium.data.load)
        before = medium.data.load.copy()
        warm = minimise(medium, other, minimise(medium, medium.data))
        cold = minimise(medium, other)
        assert np.array_equal(medium.data.load, before)
    np.testing.assert_allclose(warm.u, cold.u, rtol=0, atol=1e-5 * np.ptp(cold.u))


def test_a_far_start_under_an_obstacle_costs_one_solve_more_than_a_cold_one():
    problem = Stated(laws.Power(20), lambda x: [snow(x), nf.Obstacle(-1e-3, 1.0)])
    with closing(MeshMedium(problem, square(32))) as medium:
        far = minimise(medium, replace(medium.data, load=-medium.data.load))
        solves = [medium.counts()[0]]
        for start in (None, far):
            minimise(medium, medium.data, start)
            solves.append(medium.counts()[0])
    cold, warm = np.diff(solves)
    assert warm <= cold + 1


def test_an_evolution_and_an_eigenvalue_leave_the_medium_as_it_was():
    from firedrake_netform.fem.eigen import InverseIteration
    from firedrake_netform.fem.evolution import Evolution

    class Heated(nf.Torsion):
        def source(self, x, t):
            return 1 + 5 * t

    for problem, evolves in ((nf.Torsion(n=4), False), (Heated(n=4), True)):
        with closing(MeshMedium(problem, problem.mesh(0), evolves=evolves)) as medium:
            first = minimise(medium, medium.data)
            solver = Evolution(medium, 0.0, [0.1], 1e-2) if evolves else InverseIteration(medium)
            solver.finish("Torsion")
            (again := Steady(medium)).finish("Torsion")
            np.testing.assert_allclose(again.state().u, first.u, rtol=1e-12)


#: The modules that each protocol serves, beside those of the protocols that it extends.
USERS = {
    "SolverMedium": "iteration.py energy.py",
    "PoissonMedium": "poisson.py",
    "DescentMedium": "transient/schemes.py",
    "IterateMedium": "stationary/iterate.py stationary/transport.py",
    "TransportMedium": "stationary/transport.py",
    "NewtonMedium": "stationary/rules/*.py stationary/terms/*.py",
    "ElementMedium": "optimality.py",
    "PeelingMedium": "stationary/steady.py stationary/active_set.py",
    "SteadyMedium": "stationary/steady.py stationary/existence.py",
    "SteppingMedium": "transient/stepping.py",
    "FlowMedium": "transient/flow.py",
}


def test_each_protocol_has_only_what_its_solver_calls():
    """mypy checks the converse."""
    assert set(USERS) == {name for name in vars(protocols) if name.endswith("Medium")}
    for name, patterns in USERS.items():
        files = [f for each in patterns.split() for f in Path(solvers.__file__).parent.glob(each)]
        called = set(re.findall(r"medium\.(\w+)", "".join(map(Path.read_text, files))))
        own = vars(getattr(protocols, name))
        members = {each for each in (*own, *own.get("__annotations__", ())) if each[0] != "_"}
        assert members and members <= called, name
