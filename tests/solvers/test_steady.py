import firedrake as fd
import numpy as np
import pytest
from conftest import reference, slow
from ufl.domain import extract_unique_domain

import firedrake_netform as nf
from benchmarks import expert
from benchmarks.laws import DUCTS, ball, ice_sheet
from firedrake_netform.solvers.stationary import newton, stopping
from firedrake_netform.solvers.stationary.rules import degenerate


@pytest.mark.parametrize("case", ["TC1", "TC2", "TC3", "TC4", "TC5"])
def test_tables_agree_with_the_reference_using_gamg(case):
    table = nf.convergence(getattr(nf, case)(), levels=3, options="gamg")
    expected = reference("convergence").query("case == @case").head(3)
    print(table.to_string())
    assert table["n"].tolist() == expected["n"].tolist()
    assert table["cells"].tolist() == expected["cells"].tolist()
    np.testing.assert_allclose(table["p_energy"], expected["p_energy"], rtol=1e-7)
    for name in ("lp", "w1p", "quasi"):
        errors = expected[f"error_{name}"].to_numpy()
        np.testing.assert_allclose(table[f"error_{name}"], errors, rtol=0.01)
        rates = np.log2(errors[:-1] / errors[1:])
        np.testing.assert_allclose(table[f"rate_{name}"][1:], rates, atol=0.01)
    assert table["linear_solves"][1:].max() <= 15


@pytest.mark.parametrize("row", list(reference("tc6").itertuples()), ids=lambda row: f"p={row.p}")
def test_tc6_agrees_with_the_reference_in_few_solves(row):
    summary = nf.solve(nf.TC6(p=row.p)).summary
    assert summary["cells"] == row.cells
    assert summary["p_energy"] == pytest.approx(row.p_energy, rel=1e-7)
    assert summary["u_max"] == pytest.approx(row.max_u, rel=1e-5)
    assert summary["gap"] < 1e-8
    assert summary["linear_solves"] <= 30


@pytest.mark.parametrize("preset", ["cholesky", "multigrid", "gamg", "paper", "direct"])
def test_every_preset_resolves_the_flat_corner_of_tc4(preset):
    summary = nf.solve(nf.TC4(), level=1, options=preset).summary
    expected = reference("convergence").query("case == 'TC4' and n == 32").iloc[0]
    assert summary["preset"] == preset
    assert summary["p_energy"] == pytest.approx(expected["p_energy"], rel=1e-7)
    assert summary["error_lp"] == pytest.approx(expected["error_lp"], rel=1e-3)


def test_on_triangles_it_is_the_usual_p1_solution():
    result = nf.solve(nf.Torsion(p=3, n=8, cell="triangle"))
    u = result.u.copy(deepcopy=True)
    u *= 0.7
    energy = (fd.dot(fd.grad(u), fd.grad(u)) + 1e-20) ** 1.5 / 3 * fd.dx - u * fd.dx
    boundary = fd.DirichletBC(u.function_space(), 0, "on_boundary")
    fd.solve(fd.derivative(energy, u) == 0, u, boundary, solver_parameters={"snes_rtol": 1e-12})
    np.testing.assert_allclose(result.u.dat.data_ro, u.dat.data_ro, atol=1e-8)
    assert result.summary["p_energy"] == pytest.approx(fd.assemble(energy), rel=1e-9)


def test_the_gap_bounds_the_error_of_every_step():
    history = nf.solve(nf.TC6(p=10, n=8), options="cholesky").history
    least = history["p_energy"].iloc[-1]
    assert (history["p_energy"] >= least - 1e-12).all()
    assert (-history["energy"] / 2 <= least + 1e-12).all()
    assert history["gap"].iloc[0] > 1e-3 and history["gap"].iloc[-1] < 1e-8


def test_pure_flux_conditions_give_the_solution_of_zero_mean():
    class AllFlux(nf.TC2):
        def boundary(self, x):
            normal = fd.FacetNormal(extract_unique_domain(x))
            return {"on_boundary": nf.Flux(fd.dot(self.exact_flux(x), normal))}

        def exact(self, x):
            u = super().exact(x)
            return u - fd.Constant(fd.assemble(u * fd.dx(degree=11)))

    table = nf.convergence(AllFlux(), levels=3)
    assert 1.8 < table["rate_lp"].iloc[-1] < 2.2
    assert table["error_lp"].iloc[-1] < 1e-4
    assert fd.assemble(nf.solve(AllFlux()).u * fd.dx) == pytest.approx(0, abs=1e-14)


def test_the_safeguard_rescues_a_reckless_iteration(monkeypatch):
    expected = nf.solve(nf.TC6(p=200, n=12)).summary["p_energy"]
    monkeypatch.setattr(degenerate, "DAMPING", 0.0)
    monkeypatch.setattr(newton, "TAU_GROWTH", (30.0, 30.0))
    monkeypatch.setattr(degenerate, "SHRINK_LIMIT", 1e-3)
    summary = nf.solve(nf.TC6(p=200, n=12)).summary
    assert summary["failed_steps"] > 0
    assert summary["p_energy"] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        "-pc_type none -ksp_type richardson -ksp_max_it 1",
        "-fieldsplit_u_ksp_type preonly -fieldsplit_u_pc_type jacobi",
        "-fieldsplit_u_ksp_atol 1e200",
    ],
)
@pytest.mark.parametrize("method", ["steady", "flow"])
def test_a_crippled_linear_solver_never_looks_converged(options, method, monkeypatch):
    monkeypatch.setattr(stopping, "MOST_STEPS", 60)
    with pytest.raises(nf.ConvergenceError) as failure:
        nf.solve(nf.TC1(n=32), method=method, options=options)
    assert failure.value.result.summary["converged"] is False
    assert np.isfinite(failure.value.result.u.dat.data_ro).all()


@pytest.mark.parametrize("eps", [0.0, 1e-3])
def test_a_convex_network_has_one_steady_state(eps):
    problem = nf.Network(n=12, gamma=1.5, r=0.01, eps=eps, t_end=np.inf)
    direct, flowed = (nf.solve(problem, method=method) for method in ("steady", "flow"))
    assert direct.summary["energy"] == pytest.approx(flowed.summary["energy"], rel=1e-7)
    np.testing.assert_allclose(direct.u.dat.data_ro, flowed.u.dat.data_ro, atol=1e-6)


def test_a_large_solve_starts_from_a_coarser_level():
    warm, cold = nf.solve(nf.TC4(), level=3).summary, nf.solve(nf.TC4(n=128)).summary
    assert warm["linear_solves"] < cold["linear_solves"] / 2
    assert warm["start_solves"] > 0 and "start_solves" not in cold
    assert warm["error_lp"] == pytest.approx(cold["error_lp"], rel=1e-3)


def test_a_mesh_in_a_hierarchy_starts_from_a_coarser_one():
    mesh = fd.MeshHierarchy(fd.UnitSquareMesh(26, 26, quadrilateral=True), 2)[-1]
    warm, cold = nf.solve(nf.TC4(), mesh=mesh).summary, nf.solve(nf.TC4(n=104)).summary
    assert warm["linear_solves"] < cold["linear_solves"] / 2
    assert warm["error_lp"] == pytest.approx(cold["error_lp"], rel=1e-3)

    class OnThisMeshAlone(nf.Torsion):
        def source(self, x):
            return fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(1.0) * (1 + 0 * x[0])

    u_max = nf.solve(nf.Torsion(p=3), mesh=mesh).summary["u_max"]
    assert nf.solve(OnThisMeshAlone(p=3), mesh=mesh).summary["u_max"] == pytest.approx(u_max)
    mesh.coordinates.dat.data[:] += 5  # the coarser meshes stay behind
    assert "start_solves" not in nf.solve(nf.Torsion(p=3), mesh=mesh).summary


@pytest.mark.parametrize(
    ("case", "most"),
    [
        (expert.torsion(1.5), 5),
        (expert.torsion(3), 5),
        (DUCTS[0], 5),
        (ball(2), 5),
        slow(expert.torsion(20), 9),
        slow(ice_sheet(4), 9),
        slow(DUCTS[1], 16),
    ],
    ids=lambda each: getattr(each, "name", each),
)
def test_every_law_and_obstacle_starts_from_the_whole_coarser_state(case, most):
    nested = nf.solve(case, 4, mesh=fd.UnitSquareMesh(8, 8)).summary
    cold = nf.solve(case, mesh=fd.UnitSquareMesh(128, 128)).summary
    assert nested["linear_solves"] <= most and nested["linear_solves"] < cold["linear_solves"]
    assert nested["p_energy"] == pytest.approx(cold["p_energy"], rel=1e-7)
    assert nested["u_max"] == pytest.approx(cold["u_max"], rel=1e-5)


def test_at_large_p_a_grid_starts_from_a_coarser_grid():
    summary = nf.solve(nf.TC6(p=1000, n=90)).summary
    assert summary["start_solves"] > 0 and summary["linear_solves"] <= 20


def test_a_problem_need_not_have_the_coarser_level():
    class Stateful(nf.Torsion):
        def mesh(self, level):
            self._size = {0: 20, 1: 101}[level] if self.strength == 1 else {1: 101}[level]
            return fd.UnitSquareMesh(self._size, self._size, quadrilateral=True)

        def source(self, x):
            return self._size / 101

    started, cold = (nf.solve(Stateful(p=3, strength=s), level=1).summary for s in (1, 2))
    assert "start_solves" in started and "start_solves" not in cold
    assert started["u_max"] == pytest.approx(cold["u_max"], rel=1e-6)
