"""For each safeguard of the steady solvers, a problem that goes wrong or slow without it.

Some have their test beside their feature:

- the merit test, the warm start's tolerance and the damping below p = 2: `test_steady.py` and
  `test_exponents.py`, with the amplitude of u;
- the secant method for c under a reaction: `test_terms.py`, and polishing: `test_degree.py`;
- stagnation and the floor after peeling: `test_peeling.py`, and weak edges: `test_hard_graphs.py`;
- the waits under a yield stress and the gap of a bounded flux: `test_flux_laws.py`;
- the barrier's first width and its floor: `test_obstacles.py`, and a far start: `test_seam.py`.
"""

from contextlib import closing

import firedrake as fd
import networkx as nx
import numpy as np
import pytest
from conftest import slow
from flux_problems import nodal, points, solve, square, values
from with_terms import WithObstacle, WithReaction

import firedrake_netform as nf
from benchmarks import stress
from firedrake_netform import laws
from firedrake_netform.fem.medium import MeshMedium
from firedrake_netform.solvers.stationary import active_set, peeling, steady, transport, units
from firedrake_netform.solvers.stationary.rules import degenerate, general
from firedrake_netform.solvers.stationary.terms import obstacle

pytestmark = pytest.mark.filterwarnings("ignore:u may be wrong")
LINE = fd.UnitIntervalMesh(16)
ENDS = {1: nf.Dirichlet(0.0), 2: nf.Dirichlet(0.325)}


def right(trial):
    def solves(seed):
        row = trial(seed)
        assert row["outcome"] == "right"
        return row["linear_solves"]

    return solves


def count(result):
    return result.summary["linear_solves"]


#: Each gives the linear solves for a seed, for p, or for the yield stress of a duct.
KINDS = {
    "mesh": right(stress.trial),
    "graph": right(stress.graph_trial),
    "law": right(stress.law_trial),
    "reaction": lambda seed: count(nf.solve(WithReaction.draw(seed))),
    "obstacle": lambda seed: count(nf.solve(WithObstacle.draw(seed))),
    "TC6": lambda p: count(nf.solve(nf.TC6(p=p, n=58))),
    "duct": lambda stress: count(solve(laws.Bingham(1, stress), mesh=square(64))),
}
ANY = np.inf


@pytest.mark.parametrize(
    ("safeguard", "kind", "seed", "most"),
    [
        ("damping by the residual", "graph", 107, 20),
        ("damping by tau", "mesh", 255, 100),
        ("the growth of tau", "mesh", 16, 12),
        ("the restart of tau", "mesh", 455, 150),
        ("the limit on a shrinking c", "graph", 21, 30),
        ("shrinking by Newton's step", "mesh", 107, 50),
        ("the floor", "graph", 277, 120),
        ("holding c on the floor", "graph", 35, 150),
        ("the noise of a flux", "graph", 11, 10),
        ("flat cells are settled", "graph", 322, 10),
        ("a reaction settles a node", "reaction", 185, 12),
        ("the reaction's part in the gap", "reaction", 250, 15),
        ("the window of merits", "mesh", 225, 60),
        ("the slack of a merit", "mesh", 152, 130),
        ("the first Kacanov step", "graph", 30, 4),
        ("the amplitude of the flux", "mesh", 69, 70),
        ("the amplitude under a reaction", "reaction", 77, 20),
        ("the first c of a general law", "law", 806, 15),
        ("the alignment", "mesh", 28, 30),
        slow("the least alignment", "mesh", 1408, 30),
        ("the least regularisation", "law", 146, ANY),
        ("the point of the flux", "law", 662, 10),
        ("the last steps from the gradient", "law", 570, 5),
        ("damping a lagging gradient", "law", 850, 11),
        ("the line search", "law", 882, 40),
        ("the line search under an obstacle", "law", 277, ANY),
        ("waiting for a flux below the yield stress", "duct", 0.4, 25),
        ("the last regularisation under a yield stress", "duct", 0.05, 18),
        slow("waiting ever longer where the fluid all but stops", "duct", 0.27, 40),
        ("the overshoot", "obstacle", 233, 40),
        ("the stiffness of the edge of contact", "obstacle", 195, 19),
        ("a width that follows the change", "law", 297, 20),
        slow("peeling after a failure", "mesh", 216, 600),
        slow("a further pass", "mesh", 22, ANY),
        slow("rigid cells in a further pass", "mesh", 31, ANY),
        slow("flat cells and the shift of an island", "graph", 458, 1000),
        slow("the noise of a force", "graph", 292, 800),
        slow("the least weight of a flat cell", "graph", 143, ANY),
        ("the momentum of the descent", "graph", 215, 50),
        ("cutting a dying edge", "graph", 149, 18),
    ],
)
def test_a_random_problem_is_right_in_few_solves(safeguard, kind, seed, most):
    assert KINDS[kind](seed) <= most


@pytest.mark.parametrize(
    ("module", "name", "without", "kind", "seeds"),
    [
        (units, "AMPLITUDE_TOLERANCE", 0.0, "mesh", [61]),
        (degenerate, "REVIVAL", 0.0, "TC6", [100]),
        (general, "SAME_POINT", 0.0, "law", [962, 1526]),
        (general, "WITHOUT_YIELD", 1.0, "law", [76, 164]),
        (general, "SHAPING_RTOL", 1e-1, "duct", [0.3]),
        (obstacle, "NARROW", 1e-100, "obstacle", [29]),
        (obstacle, "CONTACT_SHARE", 2.0, "obstacle", [177]),
        (transport, "CENTRING", (0.1, 0.1), "graph", [394, 413]),
        (peeling, "TRUSTED", 2.0, "graph", [102]),
        (peeling, "FIRST_POWER", 1e100, "graph", [122]),
        slow(peeling, "STAGE_TOLERANCE", 1e-3, "mesh", [146, 418]),
        slow(active_set, "SEEN", 1e-24, "mesh", [111, 418]),
    ],
)
def test_a_constant_saves_solves(module, name, without, kind, seeds, monkeypatch):
    solves = sum(map(KINDS[kind], seeds))
    monkeypatch.setattr(module, name, without)
    assert sum(map(KINDS[kind], seeds)) > 1.03 * solves


def left_half(mesh, rest=0.0):
    """A source that is 1 in the left half, and `rest` in the other."""
    source = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    x = points(mesh).reshape(mesh.num_vertices(), -1)[mesh.coordinates.cell_node_map().values, 0]
    source.dat.data[source.cell_node_map().values[:, 0]] = np.where(x.mean(axis=1) < 0.5, 1, rest)
    return source


def test_peeling_moves_a_node_whose_load_is_all_that_acts_on_it():
    source, ends = (
        fd.conditional(LINE.coordinates[0] < 0.5, 1.0, 0.0),
        {1: ENDS[1], 2: nf.Flux(1e-90)},
    )
    result = solve(laws.Power(301), source, ends, mesh=LINE)
    u = values(result.u)[points(LINE).argsort()]
    assert (u[-1] - u[8]) / 0.5 == pytest.approx(1e-90 ** (1 / 300)) and count(result) < 200


@pytest.mark.slow
def test_a_smooth_u_on_the_floor_does_not_pass_on_a_fine_mesh():
    """The solver must also wait until c has fallen to the floor."""
    mesh, ends = fd.UnitIntervalMesh(30_000), {1: ENDS[1], 2: nf.Dirichlet(0.55)}
    assert solve(laws.Power(301), left_half(mesh, 1e-90), ends, mesh=mesh).summary["u_max"] > 0.64


def test_the_floor_rises_if_u_oscillates_under_an_obstacle():
    mesh, ends = fd.UnitSquareMesh(8, 8, quadrilateral=True), {1: ENDS[1], 2: nf.Dirichlet(1e-3)}
    dipole = nodal(mesh, lambda x, y: np.sign(np.round(x - 0.5, 9)))
    assert count(solve(laws.Power(12), [dipole, nf.Obstacle(lower=0.0)], ends, mesh=mesh)) < 400


def test_the_floor_never_rises_so_far_that_it_shows_in_the_gap():
    problem = nf.Torsion(p=8)
    with closing(MeshMedium(problem, square(8))) as medium:
        solver = steady.Steady(medium)
        for _ in range(20):
            solver.newton.rule.raise_floor()
        solver.finish("Torsion")
    assert len(solver.history) < 30


def test_single_nodes_are_tested_only_under_a_large_contrast(monkeypatch):
    tested = []
    monkeypatch.setattr(units, "suboptimal_nodes", lambda *_: tested.append(True))
    solve(laws.Carreau(1.0, 0.1, 3.0, 0.4))
    assert not tested
    solve(laws.Bingham(1.0, 0.1))
    assert tested


def test_a_barrier_outlasts_a_flat_u():
    dipole = nodal(LINE, lambda x: np.sign(np.round(0.5 - x, 9)))
    result = solve(laws.Power(1.02), [dipole, nf.Obstacle(lower=0.0)], {1: ENDS[1]}, mesh=LINE)
    assert count(result) < 40


def test_a_law_stays_as_smooth_as_the_barrier():
    assert count(solve(laws.Power(1.01), [5.0, nf.Obstacle(-1, 1)], mesh=square(12))) < 32


def test_loads_that_cancel_up_to_rounding_do_not_move_an_island(monkeypatch):
    monkeypatch.setattr(steady, "LAST_RESORT", 2)
    sources = nf.PointSources({0.25: -0.3, 0.375: 0.1, 0.5: 0.2})
    u = values(solve(laws.Power(500), sources, ENDS, mesh=LINE).u)[points(LINE).argsort()]
    assert u[4] == pytest.approx(0.025, rel=0.02)


def thin_rod(width):
    return fd.RectangleMesh(16, 2, 1, width, quadrilateral=True)


def test_the_floor_rises_if_an_island_breaks_the_linear_solver():
    mesh, weights = thin_rod(0.01), {0: 0.0025, 0.005: 0.005, 0.01: 0.0025}
    sources = {(x, y): s * w for x, s in ((0.25, -1), (0.5, 1)) for y, w in weights.items()}
    result = solve(laws.Power(20), nf.PointSources(sources), ENDS, mesh=mesh)
    exact = np.interp(points(mesh)[:, 0], [0, 0.25, 0.5, 1], [0, 0.025, 0.275, 0.325])
    np.testing.assert_allclose(values(result.u), exact, atol=1e-3)


@pytest.mark.filterwarnings("error")
def test_what_the_test_of_single_nodes_cannot_see_has_a_warning():
    def solved(mesh):
        return solve(laws.Power(301), left_half(mesh), {1: ENDS[1], 2: nf.Flux(1e-90)}, mesh=mesh)

    with pytest.warns(UserWarning, match="u may be wrong .* aspect ratios up to 1.2e.04"):
        assert "row of nodes" in solved(thin_rod(1e-5)).summary["warning"]
    assert "warning" not in solved(thin_rod(0.01)).summary


def test_below_a_large_p_a_failure_is_named_and_not_peeled():
    options = "-fieldsplit_u_pc_type jacobi -fieldsplit_u_ksp_max_it 8"
    with pytest.raises(nf.ConvergenceError, match=r"At step \d+, the linear solver"):
        nf.solve(nf.TC4(p=6, n=8), options=options)


@pytest.mark.parametrize(("p", "strength"), [(1.001, 100.0), (300, 1e-3)])
def test_a_reaction_that_takes_all_the_load_stays_in_range(p, strength):
    result = solve(laws.Power(p), [strength, nf.Reaction(1.0)], mesh=square(8))
    assert strength / 2 < result.summary["u_max"] < 2 * strength


def test_where_p_is_exactly_two_no_solve_fails():
    def law(x):
        return laws.Power(fd.conditional(x[0] < 0.5, 2.0, 3.0))

    summary = solve(law, 1e12, options="direct").summary
    assert summary["failed_steps"] == 0 and summary["linear_solves"] <= 5


def test_a_rising_law_is_not_smoothed_past_its_pole():
    dipole = nodal(LINE, lambda x: 1e3 * np.sign(np.round(x - 0.5, 9)))
    ends = {1: nf.Robin(1.0, 0.0), 2: nf.Robin(5.0, 0.3)}
    result = solve(nf.Law(lambda s: 1 / fd.sqrt(1 - s * s)), dipole, ends, mesh=LINE)
    assert 0.99 < np.ptp(values(result.u)) < 1


def test_a_flux_beyond_its_bound_gives_no_point_on_the_law():
    mesh = fd.UnitSquareMesh(8, 8, quadrilateral=True)
    dipole = nodal(mesh, lambda x, y: 1e3 * np.sign(np.round(x - 0.5, 9)))
    law = nf.Law(lambda s: s / (1 + s * s))
    assert count(solve(law, [dipole, nf.Obstacle(-0.01, 0.5)], mesh=mesh)) <= 25


def test_a_fluid_at_rest_has_a_flux_below_its_yield_stress():
    result = solve(laws.Bingham(1, 0.24), mesh=square(12))
    assert not values(result.u).any()
    assert np.linalg.norm(values(result.flux), axis=1).max() <= 0.24


def test_bounds_that_coincide_report_their_force():
    lower = nodal(LINE, lambda x: np.where(abs(x - 0.5) < 0.07, 0.0, -1.0))
    upper = nodal(LINE, lambda x: np.where(abs(x - 0.5) < 0.07, 0.0, 1.0))
    source = nodal(LINE, lambda x: 1.0 * (x < 0.5))
    result = solve(laws.Power(12), [source, nf.Obstacle(lower, upper)], mesh=LINE)
    assert result.summary["contact_force"] == pytest.approx(-0.25, rel=1e-6)


def lattice(side, sources, **parameters):
    graph = nx.grid_2d_graph(side, side)
    nx.set_node_attributes(graph, sources, "source")
    return nf.solve_graph(graph, **parameters)


def test_routes_of_equal_length_share_the_flux_as_in_earlier_releases():
    result = lattice(4, dict.fromkeys(np.ndindex(4, 4), -1) | {(0, 0): 15}, gamma=1)
    assert result.edges["conductivity"][2] == pytest.approx(3.3343, abs=2e-3)
    assert result.summary["gap"] < 2e-11


def test_a_tiny_sink_gets_its_route():
    result = lattice(20, {(0, 0): 1, (19, 3): -1 + 1e-8, (3, 19): -1e-8}, gamma=1)
    arriving = sum(abs(flux) for *_, flux in result.graph.edges((3, 19), data="flux"))
    assert arriving == pytest.approx(1e-8, rel=1e-2) and count(result) < 40


def test_transport_sets_idle_cells_to_zero_in_few_solves():
    result = nf.solve(nf.Torsion(p=np.inf, n=24), options="gamg")
    assert (values(result.c) == 0).any() and count(result) <= 17


def test_the_descent_leaves_a_symmetric_saddle_and_restarts_its_momentum():
    assert lattice(2, {(0, 0): 1, (1, 1): -1}, gamma=0.5).summary["active_edges"] == 2
    assert count(lattice(10, {(0, 0): 1, (9, 5): -1}, gamma=0.7, eps=1e-6)) < 100
