import firedrake as fd
import meshio
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, bent, slow

import firedrake_netform as nf
from firedrake_netform.fem.medium import MeshMedium
from firedrake_netform.mesh import reference

DISK = ROOT / "tests/data/disk.msh"
MESHES = {
    "interval": fd.UnitIntervalMesh,
    "triangle": lambda n: fd.UnitSquareMesh(n, n),
    "quadrilateral": lambda n: fd.UnitSquareMesh(n, n, quadrilateral=True),
    "tetrahedron": lambda n: fd.UnitCubeMesh(n, n, n),
    "hexahedron": lambda n: fd.UnitCubeMesh(n, n, n, hexahedral=True),
}


class Smooth(nf.PLaplaceProblem):
    """Its gradient does not vanish."""

    cell: str = "triangle"
    n: int = 4

    def mesh(self, level):
        return MESHES[self.cell](self.n * 2**level)

    def exact(self, x):
        return x[0] + 0.05 * fd.sin(1 + sum((3 - i) * x[i] for i in range(len(x))))


@pytest.mark.parametrize("p", [1.5, 4, 20])
@pytest.mark.parametrize(
    ("cell", "degree"),
    [
        ("interval", 4),
        ("triangle", 2),
        ("triangle", 3),
        ("quadrilateral", 2),
        ("quadrilateral", 4),
    ],
)
@pytest.mark.slow
def test_the_rates_are_those_of_the_degree(cell, degree, p):
    table = nf.convergence(Smooth(cell=cell, p=p), levels=3, degree=degree)
    print(table.to_string())
    last = table.iloc[-1]
    assert last["rate_lp"] == pytest.approx(degree + 1, abs=0.25)
    assert last["rate_w1p"] == pytest.approx(degree, abs=0.2)
    assert last["error_lp"] < (1 / 16) ** (degree + 1)


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
def test_a_solid_converges_at_degree_2(cell):
    last = nf.convergence(Smooth(cell=cell, n=3), levels=2, degree=2).iloc[-1]
    assert (last["rate_lp"], last["rate_w1p"]) == pytest.approx((3, 2), abs=0.3)


@pytest.mark.parametrize("cell", MESHES)
@pytest.mark.parametrize("degree", [2, 3, 4])
def test_a_rule_is_positive_and_sees_every_gradient(cell, degree):
    element = fd.FiniteElement("CG", cell, degree)
    rule = reference.rule_for(element.cell, degree)
    table = reference.at_rule(element, rule)[1]
    assert rule.weights.min() > 0
    assert np.linalg.matrix_rank(table.reshape(-1, table.shape[2])) == table.shape[2] - 1


@pytest.mark.parametrize(
    ("cell", "degree"),
    [("triangle", 3), ("quadrilateral", 1), slow("quadrilateral", 2), slow("tetrahedron", 2)],
)
def test_the_tables_give_the_forms(cell, degree):
    random, solutions = np.random.default_rng(0), []
    for preset in ("cholesky", "direct"):
        medium = MeshMedium(nf.Torsion(), bent(MESHES[cell](2)), preset, degree=degree)
        if not solutions:
            c, a, b = 1 + random.random((3, len(medium.volumes)))
            u = random.random(len(medium.mass))
        step = medium.correct(c, u, medium.data.load, 1e-13, (a, b))
        solutions.append(np.concatenate([step.dc, step.du]))
        medium.close()
    assert solutions[0] == pytest.approx(solutions[1], rel=1e-7, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("p", [1.3, 6])
def test_the_gap_bounds_the_error_in_the_energy(p):
    result = nf.solve(nf.Torsion(n=4, p=p), options="direct", degree=3)
    history, least = result.history, result.summary["p_energy"]
    excess, bound = history["p_energy"] - least, history["p_energy"] + history["energy"] / 2
    assert (excess <= bound + 1e-14 * abs(least)).all() and (excess > bound / 100).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem", [nf.TC6(n=4, p=p) for p in (1.2, 5, 100)] + [nf.TC2(n=8)], ids=repr
)
def test_a_degree_takes_few_more_solves(problem):
    counts = nf.sweep(problem, degree=[2, 4])["linear_solves"]
    assert counts.max() <= 1.5 * nf.solve(problem, level=1).summary["linear_solves"]


@pytest.mark.slow
def test_the_iteration_leaves_less_error_than_the_mesh():
    assert nf.solve(nf.TC2(n=8), degree=8).summary["error_lp"] < 1e-10


def test_krylov_counts_stay_bounded():
    table = nf.convergence(Smooth(n=8), levels=4, degree=3, options="gamg")
    per_solve = table["krylov_iterations"] / table["linear_solves"]
    assert per_solve.max() < 15 and per_solve.iloc[-1] < 1.5 * per_solve.iloc[1]


@pytest.mark.slow
def test_the_flow_and_every_preset_agree():
    problem = nf.Torsion(n=3, p=4)
    runs = [
        nf.solve(problem, options=name, degree=2)
        for name in ("cholesky", "gamg", "paper", "direct")
    ]
    runs.append(nf.solve(problem, method="flow", tolerance=1e-2, degree=2))
    for run in runs[1:]:
        assert run.u.dat.data_ro == pytest.approx(runs[0].u.dat.data_ro, abs=1e-6)


class Disk(nf.PLaplaceProblem):
    def exact(self, x):
        return fd.exp(x[0] / 2) * (1 - fd.dot(x, x))

    def boundary(self, x):
        return {"on_boundary": nf.Dirichlet(0.0)}  # true on the circle alone


@pytest.mark.slow
def test_a_disk_of_second_order_converges_at_full_order(tmp_path):
    class Remeshed(Disk):
        def mesh(self, level):
            straight = fd.UnitDiskMesh(level + 1)
            corners = straight.coordinates.cell_node_map().values
            points = straight.coordinates.dat.data_ro
            ends = points[corners], points[np.roll(corners, -1, axis=1)]
            middles = (ends[0] + ends[1]) / 2
            on_rim = np.isclose(np.linalg.norm(ends, axis=3), 1).all(axis=0)
            middles[on_rim] /= np.linalg.norm(middles[on_rim], axis=1, keepdims=True)
            cells = np.hstack([corners, len(points) + np.arange(corners.size).reshape(-1, 3)])
            file = meshio.Mesh(np.vstack([points, *middles]), [("triangle6", cells)])
            file.write(tmp_path / "disk.msh", "gmsh22")
            return nf.read_mesh(tmp_path / "disk.msh")

    last = nf.convergence(Remeshed(p=2), levels=3, degree=2).iloc[-1]
    assert (last["rate_lp"], last["rate_w1p"]) == pytest.approx((3, 2), abs=0.25)


@pytest.mark.slow
def test_refinement_keeps_the_curved_cells():
    areas = [
        fd.assemble(1 * fd.dx(nf.solve(Disk(p=2), level, mesh=DISK, degree=degree).mesh))
        for level, degree in ((0, 1), (0, 2), (2, 2))
    ]
    assert areas[0] < 3 and areas[1] == pytest.approx(np.pi, abs=3e-3)
    assert areas[2] == pytest.approx(areas[1], rel=1e-12)


@pytest.mark.slow
def test_a_run_is_drawn_stored_and_resumed_on_two_ranks(netform, two_ranks, tmp_path, monkeypatch):
    from firedrake_netform.solvers.stationary import stopping

    words = ["run", "Torsion", "--mesh", DISK, "--degree", 3, "--out"]
    netform(*words, "whole")
    with monkeypatch.context() as patch:
        patch.setattr(stopping, "MOST_STEPS", 2)
        netform(*words, "cut", status=1)
    two_ranks("resume", "cut")
    whole, cut = nf.load("whole"), nf.load("cut")
    assert cut.summary["degree"] == 3 and cut.summary["steps"] == whole.summary["steps"]
    for name in "uc":
        values = [np.sort(getattr(run, name).dat.data_ro) for run in (whole, cut)]
        assert values[0] == pytest.approx(values[1], abs=1e-6)
    law = fd.dot(fd.grad(cut.u), fd.grad(cut.u)) ** 4
    assert fd.Function(cut.c.function_space()).interpolate(law).dat.data_ro == pytest.approx(
        cut.c.dat.data_ro, abs=1e-5
    )
    assert all((tmp_path / "cut" / name).exists() for name in ("solution.png", "solution.pvd"))


@pytest.mark.slow
def test_adaptivity_reaches_the_rate_of_the_degree():
    rows = nf.solve(nf.TC1(n=2, cell="triangle"), degree=2, adapt=600).refinements
    print(rows.to_string())
    order = np.polyfit(np.log(rows["cells"][2:]), np.log(rows["error_quasi"][2:]), 1)[0]
    assert -1.3 < order < -0.85


def test_the_commands_take_a_degree(netform):
    netform("convergence", "TC2", "--set", "n=2", "--levels", 2, "--degree", 2)
    assert pd.read_csv("results/convergence.csv")["degree"].tolist() == [2, 2]
    netform("sweep", "TC2", "--set", "n=2", "--over", "degree=1,2")
    assert pd.read_csv("results/sweep.csv")["error_lp"].is_monotonic_decreasing


def test_a_problem_keeps_its_own_degree():
    class Own(nf.Torsion):
        degree: int = 1

        def source(self, x):
            return float(self.degree)

    table = nf.sweep(Own(n=4, p=2), degree=[1, 3])
    assert table["degree"].tolist() == [1, 3]
    assert table["u_max"][1] == pytest.approx(3 * table["u_max"][0])


@pytest.mark.parametrize(
    ("problem", "degree", "message"),
    [(nf.TC1(), k, "whole number from 1 to 8") for k in (0, 9, 2.5, True)]
    + [(nf.Network(), 2, "needs a PLaplaceProblem")],
)
def test_a_wrong_degree_is_refused(problem, degree, message):
    with pytest.raises(nf.InputError, match=message):
        nf.solve(problem, degree=degree)
