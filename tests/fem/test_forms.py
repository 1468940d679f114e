"""The fast assembly against the forms that it accelerates, and the forms in users' hands."""

from contextlib import closing
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from conftest import bent, slow
from flux_problems import Stated

import firedrake_netform as nf
from firedrake_netform.fem.data.values import function
from firedrake_netform.fem.implicit_step import BackwardEuler
from firedrake_netform.fem.linalg.schur import SCALE
from firedrake_netform.fem.medium import MeshMedium
from firedrake_netform.model.laws import tensor
from firedrake_netform.solvers.energy import Energy, of_flux

MESHES = {
    "interval": lambda: fd.UnitIntervalMesh(4),
    "triangle": lambda: fd.UnitSquareMesh(2, 2),
    "quadrilateral": lambda: fd.UnitSquareMesh(2, 2, quadrilateral=True),
    "rectangle": lambda: fd.RectangleMesh(2, 3, 1, 1, quadrilateral=True),
    "tetrahedron": lambda: fd.UnitCubeMesh(1, 1, 2),
    "hexahedron": lambda: fd.UnitCubeMesh(1, 1, 2, hexahedral=True),
    "sphere": lambda: fd.UnitIcosahedralSphereMesh(0),
}


def mesh_of(cell):
    return MESHES[cell]() if cell == "rectangle" else bent(MESHES[cell]())


class Rod(nf.PLaplaceProblem):
    """It has every term that a p-Laplace problem can have."""

    def exponent(self, x):
        return self.p + x[0]

    def flux_coefficient(self, x):
        return 2 + x[0]

    def source(self, x):
        return [1 + x[0], nf.Reaction(3 + x[0]), nf.PointSources({(0.3,) * len(x): 0.5})]

    def boundary(self, x):
        return {1: nf.Robin(2.0, 0.7), 2: nf.Dirichlet(5.0)}


class Mapped(nf.FluxProblem):
    flux_coefficient, source, boundary = Rod.flux_coefficient, Rod.source, Rod.boundary

    def law(self, x):
        matrix = (2 + x[0]) * fd.Identity(len(x)) + fd.outer(x, x)
        return nf.laws.Shifted(
            nf.laws.Anisotropic(nf.laws.Power(3), matrix), [x[len(x) - 1] ** 2] * len(x)
        )


class Veins(nf.NetworkProblem):
    gamma: float = 1.5
    nu: float = 0.7
    eps: float = 0.01
    loads: int = 1

    def r(self, x):
        return 2 + x[0]

    def source(self, x):
        return nf.Loads([1 + x[0], 2.0][: self.loads], [1, 3][: self.loads])

    def boundary(self, x):
        return {nf.At(*[0.5] * len(x)): nf.Dirichlet(5.0)}


class TensorVeins(Veins, nf.TensorNetworkProblem):
    pass


class VectorVeins(nf.VectorNetworkProblem, Veins):
    def nu(self, x):
        return 2 + x[0]


class Mobile(nf.RuleProblem, Veins):
    def rule(self, x):
        return nf.Cost(
            lambda c: (2 + x[0]) * (self.eps + c) ** self.gamma * self.nu, lambda c: c**0.5
        )


class Slime(Mobile):
    def rule(self, x):
        return nf.Rule(lambda c, s, t: (c * s) ** 1.5 - (2 + x[0]) * c * c + t)


COMBINATIONS = [
    ("interval", 1, Slime()),
    slow("rectangle", 1, Slime(diffusion=0.3, loads=2)),
    slow("triangle", 1, Mobile(diffusion=0.3)),
    slow("quadrilateral", 1, VectorVeins()),
    slow("triangle", 1, VectorVeins(diffusion=0.3, loads=2)),
    ("interval", 1, Rod()),
    ("triangle", 1, Mapped()),
    slow("triangle", 2, Mapped()),
    slow("quadrilateral", 1, Mapped()),
    slow("quadrilateral", 2, Mapped()),
    slow("tetrahedron", 1, Mapped()),
    slow("triangle", 3, Rod()),
    slow("quadrilateral", 1, Rod()),
    slow("quadrilateral", 2, Rod()),
    slow("tetrahedron", 2, Rod()),
    slow("hexahedron", 1, Veins(eps=0)),
    ("triangle", 1, Veins(diffusion=0.3)),
    slow("quadrilateral", 1, TensorVeins()),
    slow("quadrilateral", 1, TensorVeins(diffusion=0.3, loads=2)),
    slow("rectangle", 1, Veins(diffusion=0.3, loads=2)),
    slow("sphere", 1, TensorVeins()),
]


def assert_close(fast, form, scale):
    np.testing.assert_allclose(fast, form, rtol=0, atol=1e-10 * np.abs(scale).max())


@pytest.mark.parametrize(("cell", "degree", "problem"), COMBINATIONS, ids=str)
def test_the_fast_assembly_gives_what_ufl_gives(cell, degree, problem):
    mesh, random, dt = mesh_of(cell), np.random.default_rng(0), 0.1
    model = nf.forms(problem, mesh=mesh, degree=degree)
    space, exact = model.state.function_space(), "cholesky -fieldsplit_c_ksp_rtol 1e-15"
    with closing(MeshMedium(problem, mesh, exact, degree=degree)) as medium:
        system, scheme = medium.system, BackwardEuler(medium, 1e-4)
        data = scheme.data = replace(medium.centred(medium.data), t=dt)

        def of_unknown(c):
            return (
                function(system.cells, c) if medium.model.unknown_shape else medium.conductivity(c)
            )

        def as_function(c, u):
            """The solvers hold a tensor by its components, and each load's u times a share."""
            field = fd.Function(space)
            field.dat[0].data_wo[:] = of_unknown(c).dat.data_ro
            field.dat[1].data_wo[:] = (u / medium.shares).T
            return field

        def assembled(of_step, direction):
            weight.assign(of_step)
            change.assign(direction)
            c, u = (part.data_ro for part in fd.assemble(form, bcs=model.bcs).dat)
            return system.join(tensor.to_rows(c) if c.ndim > 2 else c.T, u.T / medium.shares)

        def drawn():
            c, u = system.split(random.uniform(-0.1, 0.1, system.size))
            return c, np.where(medium.is_fixed, 0.0, u)

        (c, u), (dc, du) = drawn(), drawn()
        c, u = c + (old_c := medium.initial_conductivity()), u + data.lift
        model.state.assign(as_function(c, u + medium.shares * data.offset))
        # One form gives the residual or a product with the Jacobian, which saves kernels.
        weight, change = fd.Constant(0.0), fd.Function(space)
        step = model.step(of_unknown(old_c), dt)
        form = weight * step + fd.derivative(step, model.state, change)

        if scheme.law.has_energy:
            energy = Energy.of(medium, data, scheme.law, c, u, medium.squared_gradient(u))
            assert_close(energy.value + 2 * data.constant_work, fd.assemble(model.energy), energy)

        scheme.old_c, scheme.dt, scheme.floor = old_c, dt, 0.0
        scheme.unknown.array[:] = system.join(c, u)
        scheme.snes.computeFunction(scheme.unknown, residual := scheme.unknown.duplicate())
        assert_close(residual.array, assembled(1, 0), residual.array)

        if np.ndim(scheme.mobility):  # Newton's matrix has no derivative of the factor 1 / mobility
            return
        scheme.snes.computeJacobian(scheme.unknown, medium.linear.matrix.petscmat)
        product = system.apply(system.join(dc, du))
        assert_close(product, assembled(0, as_function(dc, du)), product)

        # With dc = -A^-1 Bt du, the Jacobian's product must be (0, -S du).
        (schur := medium.linear.condensation.complement).update()
        (vector := schur.operator.createVecRight()).array[:] = du.T.ravel()
        product = -schur.by_load((schur.operator * vector).array) / SCALE
        by_cell, by_node = system.split(assembled(0, as_function(schur.eliminated(0.0, du), du)))
        assert_close(0.0, by_cell, system.apply_Bt(du))
        assert_close(product, by_node, product)


def test_the_energy_in_terms_of_the_flux_is_that_of_the_form():
    class Grounded(Veins):
        def boundary(self, x):
            return {1: nf.Dirichlet(0.0)}

    result = nf.solve(Grounded(t_end=0), mesh=(mesh := mesh_of("interval")))
    with closing(MeshMedium(Grounded(), mesh)) as medium:
        c, g = result.c.dat.data_ro, medium.squared_gradient(result.u.dat.data_ro)
        energy = of_flux(medium, medium.law, c, (c + medium.law.r) ** 2 * g)
    assert energy == pytest.approx(fd.assemble(nf.forms(result).energy), rel=1e-10)


def size_of(form, model):
    return np.linalg.norm([np.linalg.norm(d.data_ro) for d in fd.assemble(form, bcs=model.bcs).dat])


@pytest.mark.parametrize(
    ("cell", "degree", "quantity"),
    [
        ("interval", 1, lambda x: lambda u: (1 + x[0]) * u**0.5),
        ("quadrilateral", 1, lambda x: lambda u: u**3),
        ("triangle", 1, lambda x: 2 + x[0]),
        ("triangle", 2, lambda x: 2 + x[0]),
    ],
)
@pytest.mark.slow
def test_a_step_with_storage_and_changing_data_solves_its_form(cell, degree, quantity):
    class Storing(Mapped):
        def source(self, x, t):
            return [1 + t, nf.Reaction(t * (1 + x[0])), nf.Storage(quantity(x))]

        def flux_coefficient(self, x, t):
            return 1 + 10 * t * x[0]

        def boundary(self, x, t):
            return {1: nf.Robin(2 + t, 5 * t), 2: nf.Dirichlet(5 + t)}

    result = nf.evolve(Storing(), 5.0, [0, 0.1], mesh=mesh_of(cell), degree=degree, dt=0.1)
    model = nf.forms(result)
    right, wrong = (size_of(model.time_step(result.at(0).u, dt), model) for dt in (0.1, 0.11))
    assert right < 1e-4 * wrong


@pytest.mark.parametrize("p", [1.2, 1.9, 6])
def test_a_steady_result_has_its_energy_and_no_residual(p):
    result = nf.solve(Rod(p=p), mesh=mesh_of("interval"))
    model = nf.forms(result)
    assert fd.assemble(model.energy) == pytest.approx(result.summary["energy"], rel=1e-9)
    at_result = size_of(model.residual, model)
    model.state.subfunctions[0].dat.data[:] *= 1.1
    assert at_result < 1e-5 * size_of(model.residual, model)


@pytest.mark.slow
def test_where_p_is_two_the_form_makes_c_one():
    class PartlyLinear(Rod):
        def exponent(self, x):
            return fd.conditional(x[0] < 0.5, 2.0, 3.0)

    result = nf.solve(PartlyLinear(), mesh=mesh_of("interval"))
    model = nf.forms(result)
    assert fd.assemble(model.energy) == pytest.approx(result.summary["energy"], rel=1e-9)
    model.state.subfunctions[0].dat.data[:] *= 1.1
    fd.solve(model.residual == 0, model.state, model.bcs)
    for solved, field in zip(model.state.subfunctions, (result.c, result.u), strict=True):
        np.testing.assert_allclose(solved.dat.data_ro, field.dat.data_ro, rtol=1e-7)


@pytest.mark.slow
def test_firedrake_and_pyadjoint_take_a_flux_law():
    import firedrake.adjoint as adjoint

    mesh = fd.UnitIntervalMesh(10)
    time = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(3.0)
    result = nf.solve(Stated(nf.laws.Carreau(2.0, 0.1, time, 0.4), 4.0), mesh=mesh)
    adjoint.continue_annotation()
    try:
        model = nf.forms(result)
        assert fd.assemble(model.energy) == pytest.approx(result.summary["energy"], rel=1e-9)
        model.state.dat[1].data[:] *= 1.1
        fd.solve(model.residual == 0, model.state, model.bcs)
        np.testing.assert_allclose(model.state.dat[1].data_ro, result.u.dat.data_ro, rtol=1e-6)
        discharge = fd.assemble(fd.split(model.state)[1] * fd.dx)
        functional = adjoint.ReducedFunctional(discharge, adjoint.Control(time))
    finally:
        adjoint.pause_annotation()
    assert adjoint.taylor_test(functional, time, time.copy(deepcopy=True)) > 1.9
    adjoint.get_working_tape().clear_tape()


def test_petsc_keeps_the_bounds_of_an_obstacle():
    problem = Stated(nf.laws.Power(2), [4.0, nf.Obstacle(upper=0.2)])
    result = nf.solve(problem, mesh=fd.UnitIntervalMesh(10))
    model = nf.forms(problem, mesh=result.mesh)
    fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(-model.residual, model.state, model.bcs),
        solver_parameters={"snes_type": "vinewtonrsls"},
    ).solve(bounds=model.bounds)
    np.testing.assert_allclose(model.state.dat[1].data_ro, result.u.dat.data_ro, atol=1e-8)


@pytest.mark.slow
def test_a_stored_flow_with_every_term_has_its_energy(tmp_path):
    problem = TensorVeins(diffusion=0.3, loads=2, t_end=0.1)
    result = nf.solve(problem, mesh=mesh_of("quadrilateral"), out=tmp_path)
    model = nf.forms(nf.load(tmp_path), problem=problem)
    assert fd.assemble(model.energy) == pytest.approx(result.summary["energy"], rel=1e-10)


def test_firedrake_takes_the_step_of_the_flow_with_the_papers_solver(tmp_path):
    problem = nf.Network(n=8, t_end=0.01)
    result = nf.solve(problem, tolerance=1e-5)
    assert result.summary["steps"] == 1
    model = nf.forms(problem)
    c, u = model.state.subfunctions
    options = model.solver_parameters | {"snes_view": f":{tmp_path}/view", "snes_rtol": 1e-6}
    old = model.state.copy(deepcopy=True)
    old_c, step = old.subfunctions[0], model.step(fd.split(old)[0], 0.01)
    fd.solve(step == 0, model.state, model.bcs, solver_parameters=options)
    change = np.abs(c.dat.data_ro - old_c.dat.data_ro).max()
    np.testing.assert_allclose(c.dat.data_ro, result.c.dat.data_ro, atol=1e-4 * change)
    assert np.ptp(u.dat.data_ro - result.u.dat.data_ro) < 1e-6 * np.ptp(u.dat.data_ro)
    assert "gamg" in (tmp_path / "view").read_text()


def test_a_step_takes_the_source_at_its_end():
    class Ramp(Veins):
        def source(self, x, t):
            return t

    model = nf.forms(Ramp(), mesh=fd.UnitIntervalMesh(2))
    c = model.state.subfunctions[0].copy(deepcopy=True)
    for step, t in ((model.step(c, 0.5), 0.5), (model.step(c, 0.5, t=3), 3)):
        assert fd.assemble(step).dat[1].data_ro.sum() == pytest.approx(t)
    assert fd.assemble(model.residual).dat[1].data_ro.sum() == pytest.approx(3)
    for t in (None, fd.Constant(4)):
        with pytest.raises(nf.InputError, match="depends on time"):
            model.step(c, 0.5, t)


def test_what_has_no_form_is_refused():
    result = nf.solve(nf.Torsion(n=2))
    model = nf.forms(result)
    c = model.state.subfunctions[0]
    calls = {
        "own mesh": lambda: nf.forms(result, level=1),
        "goes with a result": lambda: nf.forms(nf.TC1(), problem=nf.TC1()),
        "Expected a": lambda: nf.forms("TC1"),
        "eigenfunction": lambda: nf.forms(nf.eigenvalue(nf.Torsion(n=2))),
        "change with the state": lambda: model.step(c.copy(), 1.0),
        "deepcopy": lambda: model.step(fd.split(model.state)[0], 1.0),
        "another mesh": lambda: model.step(nf.solve(nf.Torsion(n=2)).c, 1.0),
        "needs p > 2": lambda: nf.forms(nf.Torsion(n=2, p=1.5)).step(1.0, 1.0),
        "shape": lambda: model.step(fd.Identity(2), 1.0),
        "positive": lambda: model.step(result.c, 0.0),
    }
    for cause, call in calls.items():
        with pytest.raises(nf.InputError, match=cause):
            call()
