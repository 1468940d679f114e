"""The flow under rules and costs of one's own. The references are from a Runge-Kutta method."""

import math

import firedrake as fd
import networkx as nx
import numpy as np
import pytest
from conftest import slow
from rule_problems import HuCai, Papers, Ruled, distance, squares, values
from scipy.integrate import solve_ivp

import firedrake_netform as nf
from firedrake_netform.rules import Facca, Metabolic, RonellenfitschKatifori, Tero

REFERENCE = {
    "paper": (Ruled(Metabolic(0.75, 0.5, 1e-3)), 1.0080535, 2.0898350),
    "mobility": (Ruled(Metabolic(0.75, 0.5, mobility=lambda c: c**1.25)), 1.1127056, 2.4783425),
    "diffusion": (
        Ruled(Metabolic(0.75, 0.5, 1e-3, lambda c: c), diffusion=0.05), 1.0892860, 2.2685578
    ),
    "logarithm": (Ruled(nf.Cost(lambda c: fd.ln(1 + 4 * c) / 2)), 1.1065909, 2.2966707),
    "Facca": (Ruled(Facca(1.2)), 0.7689428, 1.7399719),
    "Tero": (Ruled(Tero(1.8)), 0.4344405, 0.7369784),
    "growth": (Ruled(RonellenfitschKatifori(0.5, 1.0, 1.0)), 1.0389128, 2.0934465),
}  # fmt: skip


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name):
    problem, integral, largest = REFERENCE[name]
    result = nf.solve(problem, tolerance=1e-7)
    assert fd.assemble(result.c * fd.dx) == pytest.approx(integral, rel=1e-4)
    assert result.summary["c_max"] == pytest.approx(largest, rel=1e-4)


def test_the_reference_values_of_the_vector_model():
    result = nf.solve(HuCai(), tolerance=1e-7)
    m = values(result.m)
    np.testing.assert_allclose(m.mean(axis=0), (0.9789532, 0.1101698), rtol=1e-4)
    np.testing.assert_allclose(values(result.c), m[:, :, None] * m[:, None], rtol=1e-12)
    assert (m**2).sum(axis=1).mean() == pytest.approx(1.0978825, rel=1e-4)
    assert result.summary["c_max"] == pytest.approx(2.4591915, rel=1e-4)
    assert (np.diff(result.history["energy"]) < 0).all()


def test_the_papers_cost_as_a_formula_takes_the_built_in_steps():
    class Own(nf.RuleProblem, nf.Leaf):
        def rule(self, x):
            return nf.Cost(lambda c: self.nu / self.gamma * (c**2 + self.eps) ** (self.gamma / 2))

    mesh = nf.Leaf(n=40).mesh(0)
    ours, own = (nf.solve(kind(t_end=5), mesh=mesh) for kind in (nf.Leaf, Own))
    assert distance(own.c, ours.c) < 1e-6
    assert own.summary["energy"] == pytest.approx(ours.summary["energy"], rel=1e-8)
    assert own.summary["linear_solves"] <= 1.2 * ours.summary["linear_solves"]


@pytest.mark.parametrize("n", [24, slow(96), slow(256)])
def test_faccas_rule_takes_few_solves(n):
    result, tight = (
        nf.solve(Ruled(Facca(1.2)), mesh=squares(n), tolerance=each) for each in (1e-4, 1e-6)
    )
    assert distance(result.c, tight.c) < 2e-3 and result.summary["linear_solves"] <= 60


def test_faccas_rule_ends_at_the_transport_density():
    class Transported(nf.RuleProblem, nf.Network):
        def rule(self, x):
            return Facca(beta=1)

    steady = nf.solve(nf.Network(n=16, gamma=1, nu=1, r=0, eps=0), method="steady")
    flow = nf.solve(Transported(n=16, r=0, t_end=math.inf), mesh=steady.mesh)
    assert distance(flow.c, steady.c) < 1e-4


MAZE = """\
S....#...
.###.#.#.
.#.....#.
.#.###.#.
.#...#.#.
.###.#.#.
.......#E"""
OPEN = np.array([[each != "#" for each in row] for row in MAZE.split()])


def corridors():
    graph = nx.grid_2d_graph(*OPEN.shape)
    graph.remove_nodes_from(map(tuple, np.argwhere(~OPEN)))
    return graph, nx.shortest_path(graph, (0, 0), (6, 8))


@pytest.mark.parametrize("flux", [0.1, 1e-5])
def test_slime_mould_finds_the_shortest_route_on_a_graph(flux):
    graph, route = corridors()
    nx.set_node_attributes(graph, {route[0]: flux, route[-1]: -flux}, "source")
    result = nf.solve_graph(graph, rule=Tero(1.8))
    left = result.edges[result.edges["conductivity"] > 1e-9 * result.summary["c_max"]]
    assert {*left["from"], *left["to"]} == set(route)
    np.testing.assert_allclose(left["conductivity"], flux**1.8 / (1 + flux**1.8), rtol=1e-4)


@pytest.mark.parametrize("flux", [0.1, 1e-4])
def test_slime_mould_finds_the_shortest_route_on_a_mesh(flux):
    class Maze(nf.RuleProblem):
        def rule(self, x):
            return Tero(1.8)

        def source(self, x):
            return nf.PointSources({(0.5, 0.5): flux, (6.5, 8.5): -flux})

    whole = fd.RectangleMesh(14, 18, 7, 9, quadrilateral=True)
    points = whole.coordinates.dat.data_ro
    cells = whole.coordinates.cell_node_map().values[:, [0, 1, 3, 2]]
    cells = cells[OPEN[tuple(points[cells].mean(axis=1).astype(int).T)]]
    used, cells = np.unique(cells, return_inverse=True)
    mesh = fd.Mesh(fd.mesh.plex_from_cell_list(2, cells.reshape(-1, 4), points[used], whole.comm))
    result = nf.solve(Maze(r=0, t_end=200), mesh=mesh)
    centres = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(mesh.coordinates)
    left = values(centres)[values(result.c) > 1e-6 * result.summary["c_max"]]
    left, route = set(map(tuple, left.astype(int).tolist())), set(corridors()[1])
    assert left <= route and len(route - left) <= 6  # it cuts the corners


#: On a line, the sources alone decide each cell's flux.
FLUXES = np.array([1, 3, 5, 7]) / 8


class Rod(Ruled):
    r: float = 0.1

    def mesh(self, level):
        return fd.UnitIntervalMesh(4)

    def source(self, x):
        return 1.0


class TwiceLoaded(Rod):
    def source(self, x):
        return nf.Loads([1.0, -1.0])


def on_path(rule, loads=False, **settings):
    graph, sources = nx.path_graph(5), dict(enumerate(np.diff([0, *FLUXES, 0])))
    nx.set_node_attributes(graph, sources, "source")
    if loads:
        graph, settings["loads"] = nx.path_graph(5), nf.Loads([sources, sources])
    result = nf.solve_graph(graph, rule=rule, r=0.1, **settings)
    return result.edges["conductivity"].to_numpy(), result


def on_rod(rule, loads=False, t_end=2.0, **settings):
    result = nf.solve((TwiceLoaded if loads else Rod)(rule, t_end=t_end), **settings)
    return values(result.c)[::-1], result


#: Each rule, and its dc/dt.
EQUATIONS = {
    "in time": (
        RonellenfitschKatifori(1.0, 2.0, 0.5),
        lambda c, s, t: c * s - c + 2 * np.exp(-2 * t),
    ),
    "falls with s": (nf.Rule(lambda c, s: 1 / (1 + s) - c), lambda c, s, t: 1 / (1 + s) - c),
    "without s": (nf.Rule(lambda c, s, t: math.cos(t) * c), lambda c, s, t: np.cos(t) * c),
    "a table": (
        nf.Rule(lambda c, s, t: np.interp(t, [0, 1], [2, 3]) - c),
        lambda c, s, t: np.interp(t, [0, 1], [2, 3]) - c,
    ),
    "a jump": (nf.Rule(lambda c, s, t: s * (t < 0.7) - c), lambda c, s, t: s * (t < 0.7) - c),
    "a well": (nf.Cost(lambda c: (c - 2) ** 2), lambda c, s, t: s * s - 2 * (c - 2)),
    "mobile": (nf.Cost(np.sqrt, lambda c: c), lambda c, s, t: c * (s * s - 0.5 / c**0.5)),
}


@pytest.mark.parametrize("loads", [False, True], ids=["one load", "two"])
@pytest.mark.parametrize("solve", [on_rod, on_path])
@pytest.mark.parametrize("name", EQUATIONS)
def test_each_cell_follows_its_equation(name, solve, loads):
    rule, rate = EQUATIONS[name]
    c, result = solve(rule, loads, t_end=2.0, tolerance=1e-7)
    path = solve_ivp(lambda t, c: rate(c, FLUXES / (c + 0.1), t), (0, 2), [1.0] * 4, rtol=1e-10)
    np.testing.assert_allclose(np.sort(c), np.sort(path.y[:, -1]), rtol=1e-3)
    if isinstance(rule, nf.Cost):
        assert (np.diff(result.history["energy"]) <= 1e-12).all()
    else:
        assert "energy" not in {*result.history, *result.summary} and "energy" not in repr(result)


@pytest.mark.parametrize("loads", [False, True], ids=["one load", "two"])
@pytest.mark.parametrize("solve", [on_rod, on_path])
def test_a_rule_that_would_make_c_negative_leaves_it_at_zero(solve, loads):
    c, result = solve(nf.Rule(lambda c, s: s - 4.0), loads, t_end=math.inf)
    np.testing.assert_allclose(np.sort(c), np.maximum(FLUXES / 4 - 0.1, 0), atol=1e-5)
    assert result.history["c_min"].min() >= 0


@pytest.mark.parametrize("solve", [on_rod, on_path])
def test_a_pulse_of_the_rule_is_not_stepped_over(solve):
    c, _ = solve(nf.Rule(lambda c, s, t: fd.conditional(abs(t - 150) < 4, 1, 0)), t_end=300)
    np.testing.assert_allclose(c, 9, rtol=3e-3)


def test_a_jump_of_the_source_is_found_where_c_reaches_zero():
    class Switched(Rod):
        def source(self, x, t):
            return 1.0 if t < 0.77 else 3.0

    def rate(t, c):
        return (FLUXES * (1 + 2 * (t > 0.77)) / (c + 0.1)) ** 2 - 0.2

    c = np.sort(values(nf.solve(Switched(Metabolic(1.0, 0.2), t_end=1), tolerance=1e-5).c))
    np.testing.assert_allclose(c, solve_ivp(rate, (0, 1), [1.0] * 4, rtol=1e-9).y[:, -1], rtol=2e-3)


@pytest.mark.parametrize("solve", [on_rod, on_path])
def test_a_steady_state_waits_for_a_rule_that_changes_later(solve):
    c, _ = solve(nf.Rule(lambda c, s, t: np.where(t > 1e4, 2, 1) - c), t_end=math.inf)
    np.testing.assert_allclose(c, 2, rtol=1e-5)


def test_a_steady_state_waits_for_a_trace_that_grows():
    graph = nx.cycle_graph(3)
    nx.set_node_attributes(graph, {0: 1, 1: -1}, "source")
    nx.set_edge_attributes(graph, {(0, 1): 1e-40}, "initial_conductivity")
    result = nf.solve_graph(graph, rule=Facca(1))
    np.testing.assert_allclose(result.edges["conductivity"], [1, 0, 0], atol=1e-6)


def test_without_a_flux_a_rule_still_has_its_steady_state():
    class Dry(Rod):
        def source(self, x):
            return 0.0

    result = nf.solve(Dry(nf.Rule(lambda c, s: 3 - c), t_end=math.inf))
    np.testing.assert_allclose(values(result.c), 3, rtol=1e-5)


@pytest.mark.parametrize(("solve", "place"), [(on_rod, r"x = \("), (on_path, "the edge from")])
@pytest.mark.parametrize(
    ("rate", "cause"),
    [
        (lambda c, s: c * c, r"t = (0.99|1.00)\d*, the rule blows up"),
        (lambda c, s, t: 1 / (1 - t), "t = 1, the rule blows up"),
        (lambda c, s: fd.ln(c - 2), "t = 0, the rule gives NaN"),
        (lambda c, s: 0.01 * np.sqrt(c - 0.5) - 1, r"t = 0.5\d*, the rule gives NaN"),
    ],
)
def test_a_rule_that_fails_names_the_cause_and_the_place(solve, place, rate, cause):
    with pytest.raises(nf.ConvergenceError, match=f"{cause} at {place}") as caught:
        solve(nf.Rule(rate), t_end=2.0)
    assert not caught.value.result.summary["converged"]


@pytest.mark.parametrize("solve", [on_rod, on_path])
def test_a_constant_rate_of_decay_is_followed_closely(solve):
    np.testing.assert_allclose(solve(nf.Rule(lambda c, s: -1), t_end=0.9)[0], 0.1, rtol=1e-3)


def test_a_rule_that_closes_the_only_route_says_so():
    with pytest.raises(
        nf.ConvergenceError, match=r"t = 1, c reaches zero at x = .* give r above 0"
    ):
        nf.solve(Rod(nf.Rule(lambda c, s: -1), r=0))


def test_the_place_is_where_it_blows_up():
    with pytest.raises(nf.ConvergenceError, match=r"blows up at x = \(0.625\)"):
        on_rod(lambda x: nf.Rule(lambda c, s: fd.conditional(abs(x[0] - 0.6) < 0.15, c * c, 0)))


@pytest.mark.parametrize("rule", [Facca(1.3), nf.Rule(lambda c, s: s * s - 0.5 * c**0.5)])
def test_a_rule_with_diffusion_solves_its_form(rule):
    """Its Schur complement is not symmetric."""
    problem = Ruled(rule, diffusion=0.2, t_end=math.inf)
    result = nf.solve(problem, options="multigrid")
    model = nf.forms(result)
    assert np.abs(fd.assemble(model.residual, bcs=model.bcs).dat[0].data_ro).max() < 1e-9
    assert result.summary["linear_solves"] < 1.5 * result.summary["steps"]


@pytest.mark.parametrize(
    "cost", [lambda c: c * c, lambda c: c + c * c, lambda c: 2 * c, lambda c: fd.sqrt(c * c + 0.01)]
)
@pytest.mark.parametrize("solve", [on_rod, on_path])
def test_a_convex_cost_has_the_steady_state_of_its_flow(solve, cost):
    steady, _ = solve(nf.Cost(cost), method="steady", t_end=math.inf)
    np.testing.assert_allclose(steady, solve(nf.Cost(cost), t_end=math.inf)[0], atol=1e-3)


def test_other_units_and_an_offset_give_the_same_network():
    length, flux, time = 1e3, 1e-5, 3600.0

    class Scaled(Ruled):
        def source(self, x):
            return flux / length * (1 + x[1] / length)

        def boundary(self, x):
            return {1: nf.Dirichlet(1e3)}

    rule = nf.Rule(lambda c, s: ((c * s / flux) ** 1.2 - c) / time)
    mesh = fd.SquareMesh(12, 12, length, quadrilateral=True)
    scaled = nf.solve(Scaled(rule, t_end=2 * time, diffusion=0.05 * length / time**0.5), mesh=mesh)
    assert distance(scaled.c, nf.solve(Ruled(Facca(1.2), diffusion=0.05)).c) < 1e-6


def test_a_nu_that_varies_prices_each_cell():
    class Priced(Papers):
        def nu(self, x):
            return fd.conditional(x[0] < 0.5, 8.0, 1.0)

        def source(self, x):
            return 1.0

    prices, settings = np.array([1, 1, 8, 8]), {"r": 0, "eps": 0, "t_end": math.inf}
    for gamma, method in ((2, "steady"), (1, "steady"), (0.5, "flow")):
        result = nf.solve(Priced(gamma=gamma, **settings), method=method, mesh=Rod().mesh(0))
        right = (FLUXES**2 / prices) ** (1 / (1 + gamma))
        np.testing.assert_allclose(np.sort(values(result.c)), np.sort(right), rtol=1e-4)
