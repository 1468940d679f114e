"""Steady solves on pyadjoint's tape."""

import firedrake as fd
import firedrake.adjoint as adjoint
import numpy as np
import pytest
from conftest import bent, slow
from flux_problems import Stated, halves, square, values
from pyadjoint import AdjFloat, set_working_tape

import firedrake_netform as nf
from firedrake_netform import laws


@pytest.fixture(autouse=True)
def recording():
    with set_working_tape():
        adjoint.continue_annotation()
        yield
        adjoint.pause_annotation()


def number(mesh, value):
    return fd.Function(fd.FunctionSpace(mesh, "R", 0), val=value)


def field(mesh, value):
    with adjoint.stop_annotating():
        x = fd.SpatialCoordinate(mesh)
        return fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(
            value * (1 + x[0] * x[1] / 4)
        )


def reduced(result, *controls):
    x = fd.SpatialCoordinate(result.mesh)
    misfit = fd.assemble((result.u - x[0] ** 2) ** 2 * fd.dx)
    return adjoint.ReducedFunctional(misfit, [adjoint.Control(each) for each in controls])


def assert_order_two(functional, control):
    """The remainder alone would pass for a derivative that is a little wrong."""
    adjoint.pause_annotation()
    assert adjoint.taylor_test(functional, [control], [control._ad_copy()]) == pytest.approx(
        2, abs=0.15
    )
    functional([control])
    slope = control._ad_dot(functional.derivative()[0])
    up, down = (functional([control._ad_mul(1 + step)]) for step in (1e-3, -1e-3))
    assert slope == pytest.approx((up - down) / 2e-3, rel=1e-4)


class Coated(Stated):
    def flux_coefficient(self, x):
        return self._k(x)


def with_k(k, *parts):
    problem = Coated(*parts)
    problem._k = k
    return problem


CUBIC, LEFT = laws.Power(3), {1: nf.Dirichlet(0.0)}
#: By name, a problem with the control m, whose value is near 1.
USES = {
    "source": lambda m: Stated(CUBIC, lambda x: m**2 + x[0]),
    "flux": lambda m: Stated(CUBIC, 1.0, LEFT | {2: nf.Flux(m)}),
    "Dirichlet": lambda m: Stated(
        CUBIC,
        1.0,
        lambda x: {
            3: nf.Dirichlet(0.0),
            1: nf.Dirichlet(m**2 * (1 + x[1])),
            nf.At(0, 1): nf.Dirichlet(0.0),
        },
    ),
    "Robin": lambda m: Stated(CUBIC, 1.0, {1: nf.Robin(m, 300 * m)}),
    "reaction": lambda m: Stated(CUBIC, lambda x: [1 + x[1], nf.Reaction(m)], {}),
    "k": lambda m: with_k(lambda x: fd.conditional(x[0] < 0.3, fd.exp(m), 1), laws.Power(1.5)),
    "p": lambda m: Stated(laws.Power(3 * m)),
    "Carreau": lambda m: Stated(laws.Carreau(2, 0.1, 9 * m, 0.4)),
    "formula": lambda m: Stated(nf.Law(lambda s: 1 + fd.tanh(4 * m * s))),
    "table": lambda m: Stated(laws.Table([0.1, 0.3, 2], [0.1, 0.5, 5]), m),
    "yield stress": lambda m: Stated(laws.Bingham(1, 0.1 * m)),
    "by region": lambda m: Stated({11: laws.Bingham({11: m}, 0.01), 12: CUBIC}, {12: m}),
    "matrix": lambda m: Stated(laws.Anisotropic(CUBIC, [[2, m], [m, 3]])),
    "shift": lambda m: Stated(lambda x: laws.Shifted(CUBIC, [m * x[1], 1]), 1.0, LEFT),
    "obstacle": lambda m: Stated(CUBIC, [4 * m, nf.Obstacle(upper={11: 0.2 * m})], LEFT),
    "no Dirichlet": lambda m: with_k(lambda x: m, CUBIC, lambda x: x[0] - 0.5, {}),
}
FAST = {"source", "flux", "Dirichlet", "k", "p", "Carreau"}


@pytest.mark.parametrize("make", [number, slow(field)])
@pytest.mark.parametrize("use", [use if use in FAST else slow(use) for use in USES])
def test_the_derivative_passes_taylors_test(use, make):
    control = make(halves(), 1.0)
    assert_order_two(reduced(nf.solve(USES[use](control), mesh=halves()), control), control)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("use", "settings", "quadrilateral"),
    [
        ("p", {"degree": 2}, False),
        ("Dirichlet", {"degree": 2}, False),
        ("shift", {}, True),
        ("k", {"options": "multigrid"}, False),
    ],
)
def test_on_other_elements_and_solvers(use, settings, quadrilateral):
    mesh = bent(fd.UnitSquareMesh(5, 5, quadrilateral=quadrilateral))
    control = field(mesh, 1.0)
    assert_order_two(reduced(nf.solve(USES[use](control), mesh=mesh, **settings), control), control)


def test_a_number_of_pyadjoint_is_a_control_too():
    m = AdjFloat(1.0)
    problem = Stated(laws.Bingham(m, 0.01 * m), nf.PointSources({(0.3, 0.4): m}), m)
    assert_order_two(reduced(nf.solve(problem, mesh=square(4)), m), m)


@pytest.mark.slow
def test_the_exponent_of_a_manufactured_problem_on_its_own_mesh():
    p = number(square(1), 3.0)

    class Own(nf.PLaplaceProblem):
        def mesh(self, level):
            return fd.UnitSquareMesh(3, 3)

        def exponent(self, x):
            return p

        def exact(self, x):
            return fd.exp(2 * x[0] * x[1] + x[0])

    result = nf.solve(Own())
    assert_order_two(reduced(result, p), p)


def test_a_yield_stress_is_fitted_to_a_flow_rate():
    def rate(stress):
        return fd.assemble(nf.solve(Stated(laws.Bingham(1, stress)), mesh=square(8)).u * fd.dx)

    stress, measured = number(square(8), 0.1), float(rate(0.15))
    misfit = adjoint.ReducedFunctional((rate(stress) / measured - 1) ** 2, adjoint.Control(stress))
    adjoint.pause_annotation()
    assert float(adjoint.minimize(misfit, bounds=(0.0, 1.0))) == pytest.approx(0.15, rel=1e-4)


def test_p_and_k_are_fitted_together():
    def u(p, k):
        return nf.solve(with_k(lambda x: k, laws.Power(p)), mesh=square(8)).u

    p, k, measured = number(square(8), 2.0), number(square(8), 1.0), u(3.2, 0.6)
    misfit = fd.assemble(1e4 * (u(p, k) - measured) ** 2 * fd.dx)
    functional = adjoint.ReducedFunctional(misfit, [adjoint.Control(p), adjoint.Control(k)])
    adjoint.pause_annotation()
    fitted = adjoint.minimize(functional, bounds=[[1.2, 0.1], [6.0, 10.0]])
    assert list(map(float, fitted)) == pytest.approx([3.2, 0.6], rel=1e-3)


def test_each_solve_keeps_the_data_that_it_had():
    control, drop, total = number(square(4), 1.0), fd.Constant(0.0), 0
    for strength in (1.0, 2.0):
        drop.assign(strength)
        law = nf.Law(lambda s: control * strength + s)  # noqa: B023
        total += fd.assemble(nf.solve(Stated(law, drop**2), mesh=square(4)).u * fd.dx)
    functional = adjoint.ReducedFunctional(total, [adjoint.Control(control)])
    assert functional([control]) == pytest.approx(float(total), rel=1e-12)
    assert_order_two(functional, control)


@pytest.mark.slow
def test_a_method_may_compute_from_a_control_on_another_mesh():
    control = field(square(3), 1.0)

    def k(x):
        return fd.Function(control.function_space()).interpolate(fd.exp(control))

    assert_order_two(reduced(nf.solve(with_k(k, CUBIC), mesh=square(4)), control), control)


def network(m):
    return type(
        "Net", (nf.NetworkProblem,), {"source": lambda self, x: m, "boundary": lambda self, x: LEFT}
    )(t_end=0.1)


@pytest.mark.parametrize(
    "solve",
    [
        lambda m: nf.solve(network(m), mesh=square(2)),
        lambda m: nf.evolve(Stated(CUBIC, m), 0.0, 0.1, mesh=square(2)),
        lambda m: nf.evolve(Stated(CUBIC), m, [0.05, 0.1], mesh=square(2)).at(0.05),
        lambda m: nf.solve(Stated(laws.Power(np.inf), m), mesh=square(2)),
        slow(lambda m: nf.solve(Stated(CUBIC, m), mesh=square(2), adapt=20)),
    ],
)
def test_a_solve_without_a_derivative_refuses_one(solve):
    control = number(square(2), 1.0)
    with pytest.warns(UserWarning, match="has no derivative"):
        functional = reduced(solve(control), control)
    with pytest.raises(nf.InputError, match="cannot differentiate"):
        functional.derivative()


@pytest.mark.parametrize(
    "measure",
    [
        lambda r: fd.assemble(r.c * fd.dx),
        lambda r: fd.assemble(r.flux[0] * fd.dx),
        lambda r: r.inflow(1) ** 2,
        lambda r: fd.assemble(nf.forms(r).state[1] * fd.dx),
    ],
)
@pytest.mark.filterwarnings("ignore:A result's `inflow`")
def test_so_does_what_follows_from_u(measure):
    control = number(square(4), 1.0)
    result = nf.solve(Stated(CUBIC, control), mesh=square(4))
    misfit = measure(result) + fd.assemble(result.u * fd.dx)
    functional = adjoint.ReducedFunctional(misfit, adjoint.Control(control))
    with pytest.raises(nf.InputError, match="cannot differentiate a result's"):
        functional.derivative()
    with pytest.warns(UserWarning, match="keeps the old value"):
        functional(control)


def test_what_else_is_refused():
    control, constant = number(square(4), 1.0), fd.Constant(1.0)
    result = nf.solve(Stated(CUBIC, control * constant), mesh=square(4))
    with pytest.raises(nf.InputError, match="by a Constant"):
        reduced(result, constant).derivative()
    with pytest.raises(nf.InputError, match="return that from `exponent`"):
        reduced(nf.solve(nf.Torsion(n=4, p=(p := AdjFloat(3)))), p).derivative()
    (functional := reduced(result, control)).derivative()
    with pytest.raises(nf.InputError, match="no Hessian"):
        functional.hessian([control])
    with pytest.warns(UserWarning, match="`inflow` has no derivative"):
        result.inflow(1)
    by_cell = fd.Function(fd.FunctionSpace(square(4), "DG", 0))
    with pytest.raises(nf.InputError, match="no single value at a node"):
        reduced(nf.solve(Stated(CUBIC, 1.0, by_cell), mesh=square(4)), by_cell).derivative()
    resting = Stated(laws.Shifted(CUBIC, [0, -control]), 0.0, {4: nf.Dirichlet(0.0)})
    with pytest.raises(nf.InputError, match="Nothing flows"):
        reduced(nf.solve(resting, mesh=square(4)), control).derivative()
    with pytest.raises(nf.InputError, match="law in UFL"):
        reduced(nf.solve(Stated(nf.Law(np.sqrt), control), mesh=square(4)), control).derivative()
    with pytest.raises(nf.InputError, match="Nothing flows"):
        reduced(nf.solve(Stated(CUBIC, control - 1), mesh=square(4)), control).derivative()


@pytest.mark.slow
def test_on_two_ranks(two_ranks):
    found = two_ranks(__file__)
    assert float(found.split()[-1]) == pytest.approx(slopes(), rel=1e-6)


def slopes():
    mesh = fd.UnitSquareMesh(6, 6)
    m, f = number(mesh, 1.0), field(mesh, 1.0)
    law = laws.Shifted(laws.Bingham(f, 0.05 * m), [f, 0])
    problem = Stated(law, nf.PointSources({(0.3, 0.4): 2 * m}), {1: nf.Dirichlet(m * f)})
    functional = reduced(nf.solve(problem, mesh=mesh), m, f)
    functional([m, f])
    by_m, by_f = functional.derivative()
    return float(values(by_m)[0]) + f._ad_dot(by_f)


if __name__ == "<run_path>":
    adjoint.continue_annotation()
    print(slopes())
    adjoint.pause_annotation()  # later tests share these ranks
    adjoint.get_working_tape().clear_tape()
