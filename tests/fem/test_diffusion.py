"""D^2 laplace(c): consistent on any mesh, positive, and dissipative."""

import warnings
from functools import cache, cached_property

import firedrake as fd
import numpy as np
import pytest
from conftest import slow
from scipy.spatial import Delaunay

import firedrake_netform as nf
from firedrake_netform.mesh.build import MeshArrays, build
from firedrake_netform.output import checkpoint

HEAT_DIFFUSION = 0.5
VEINS = {"gamma": 0.75, "nu": 0.03, "r": 1e-4, "eps": 1e-5}


def jittered(kind, n):
    """Its cells stay as irregular under refinement. The simplices have obtuse angles."""
    meshes = {
        "rectangles": lambda: fd.UnitSquareMesh(n, n, quadrilateral=True),
        "quadrilaterals": lambda: fd.UnitSquareMesh(n, n, quadrilateral=True),
        "triangles": lambda: fd.UnitSquareMesh(n, n),
        "tetrahedra": lambda: fd.UnitCubeMesh(n, n, n),
    }
    mesh = meshes[kind]()
    x = mesh.coordinates.dat.data
    if kind == "rectangles":
        x[:] = (x + x**2) / 2
    else:
        x += np.random.default_rng(0).uniform(-0.2, 0.2, x.shape) / n * ((x > 0) & (x < 1))
    return mesh


class Heat(nf.NetworkProblem):
    """With gamma = 2 and no source, each mode of c decays at its own rate."""

    gamma: float = 2.0
    nu: float = 1e-3
    eps: float = 0.0
    diffusion: float = HEAT_DIFFUSION
    t_end: float = 0.1

    def initial_conductivity(self, x):
        return self.at(x, 0)

    def at(self, x, t):
        mode = fd.cos(fd.pi * x[0]) * fd.cos(fd.pi * x[1])
        decay = fd.Constant(np.exp(-2 * (np.pi * HEAT_DIFFUSION) ** 2 * t))
        return fd.Constant(np.exp(-self.nu * t)) * (2 + decay * mode)


@pytest.mark.parametrize(
    ("kind", "n"),
    [("rectangles", 8), slow("quadrilaterals", 6), ("triangles", 6), slow("tetrahedra", 4)],
)
def test_it_converges_on_irregular_meshes(kind, n):
    errors = []
    for size in (n, 2 * n):
        c = nf.solve(Heat(), mesh=jittered(kind, size), tolerance=1e-5).c
        exact = Heat().at(fd.SpatialCoordinate(c.function_space().mesh()), 0.1)
        errors.append(np.sqrt(fd.assemble((c - exact) ** 2 * fd.dx(degree=2))))
    print(errors)
    assert 0.9 < np.log2(errors[0] / errors[1]) < 2.4 and errors[1] < 0.03


def test_the_values_of_a_five_point_code():
    problem = nf.Network(n=32, diffusion=3e-3, t_end=50, **VEINS)
    summary = nf.solve(problem, method="euler", tolerance=1e-3).summary
    assert summary["energy"] == pytest.approx(0.0020328, rel=1e-3)
    assert summary["c_max"] == pytest.approx(0.211, rel=0.02)
    assert not summary["resolved"] and "diffusion=0.006" in summary["warning"]


def obtuse():
    inner = np.random.default_rng(1).random((60, 2))
    points = np.vstack([inner, [(0, 0), (1, 0), (0, 1), (1, 1)]])
    return build(MeshArrays(points * [1, 0.2], Delaunay(points).simplices, 2))


@pytest.mark.parametrize("model", [nf.Network, nf.TensorNetwork])
def test_c_stays_positive_and_the_energy_falls_where_no_maximum_principle_holds(model):
    class Step(model):
        def source(self, x):
            return x[0] - 0.5

        def initial_conductivity(self, x):
            return fd.conditional(x[0] + x[1] < 0.5, 1.0, 0.0)

    result = nf.solve(Step(diffusion=0.02, r=0.1, t_end=30), mesh=obtuse(), tolerance=1e-3)
    history = result.history
    assert 0 <= history["c_min"].min() <= history["c_min"][1:].min() < 1e-12
    assert (history["energy"].diff()[1:] < 0).all()
    assert result.summary["failed_steps"] <= 5 and result.summary["steps"] < 200


@pytest.mark.slow
def test_the_solves_do_not_grow_with_the_mesh():
    problem = nf.Network(diffusion=0.2, t_end=40, **VEINS)
    coarse, fine = (
        nf.solve(problem.replace(n=n), method="euler", options="gamg", tolerance=1e-2).summary
        for n in (32, 80)
    )
    assert fine["linear_solves"] <= 1.1 * coarse["linear_solves"]
    assert fine["krylov_iterations"] <= 1.5 * coarse["krylov_iterations"]
    assert fine["thin_share"] == fine["checkerboard_share"] == 0 and "no veins" in fine["warning"]


def test_the_steady_state_minimises_the_energy_with_its_gradient_term():
    problem = nf.Network(n=8, cell="triangle", gamma=2, eps=0, nu=1, diffusion=0.1)
    result = nf.solve(problem, method="steady")
    c, u, b = result.c, result.u, fd.TestFunction(result.c.function_space())
    lumped = fd.dx(scheme="KMV", degree=1)
    drive = fd.grad(u) ** 2 * b * fd.dx
    defect = fd.assemble(c * b * lumped + 0.01 * fd.dot(fd.grad(c), fd.grad(b)) * fd.dx - drive)
    assert np.abs(defect.dat.data_ro).max() < 1e-6 * fd.assemble(drive).dat.data_ro.max()
    density = (c + problem.r) * fd.grad(u) ** 2 + 0.01 / 2 * fd.grad(c) ** 2
    energy = fd.assemble(density * fd.dx + c**2 / 2 * lumped)
    assert result.summary["energy"] == pytest.approx(energy, rel=1e-6)


@pytest.mark.parametrize(("n", "advice"), [(16, "Refine the mesh"), slow(32, "--set diffusion=")])
def test_the_command_line_says_what_to_change(netform, n, advice):
    words = ["--set", f"n={n}", "--set", "t_end=60", "--tolerance", 3e-2]
    said = netform("run", "BranchingNetwork", *words)
    assert "checkerboard" in said and "two cells wide" in said and advice in said


def test_bad_values_are_refused():
    for values, cause in (({"diffusion": -1}, "diffusion"), ({"diffusion": 1, "eps": 0}, "eps")):
        with pytest.raises(nf.InputError, match=f"{cause} must be"):
            nf.Network(**values)


def test_older_programs_keep_their_own_names():
    class Own(nf.Network):
        def diffusion(self, x):
            return 1.0

        def initial_conductivity(self, x):
            return self.diffusion(x)

    energies = [nf.solve(case(n=4, t_end=1)).summary["energy"] for case in (Own, nf.Network)]
    assert energies[0] == energies[1]
    for base, name in ((nf.Network, "diffusion_rate"), (nf.Torsion, "diffusion")):
        with pytest.warns(UserWarning, match=name):
            type("Case", (base,), {name: 1.0})()


READERS = {
    "initial_conductivity": lambda self, x: 2 * self.diffusion,
    "widths": property(lambda self: [self.diffusion * n for n in (1, 2)]),
    "width": cached_property(lambda self: self.parameters["diffusion"]),
    "remembered": cache(lambda self: self.diffusion),
}


@pytest.mark.parametrize("name", READERS)
def test_a_class_that_reads_its_diffusion_is_warned_of_both_meanings(name):
    base = type("Base", (nf.Network,), {name: READERS[name]})
    with pytest.warns(UserWarning, match=r"two meanings in Own.*rename it.*as in release 0\.1"):
        type("Own", (base,), {"diffusion": 0.5})()


def test_renaming_the_number_gives_the_old_result_and_no_warning():
    class Own(nf.Network):
        diffusion: float = 0.5

        def initial_conductivity(self, x):
            return 1 + self.diffusion * x[0]

    class Renamed(nf.Network):
        my_diffusion: float = 0.5

        def initial_conductivity(self, x):
            return 1 + self.my_diffusion * x[0]

        def spread(self):
            self.diffusion = 0.5  # to set it is not to read it
            return self

    def energy(problem):
        return nf.solve(problem.replace(n=4, t_end=1)).summary["energy"]

    with pytest.warns(UserWarning, match="Own.initial_conductivity reads it"):
        both = energy(Own())
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*diffusion")
        Own(diffusion=0)
        assert both == energy(Renamed().spread()) != pytest.approx(energy(Renamed()), rel=1e-4)


def test_a_run_of_format_1_resumes_without_diffusion(tmp_path, monkeypatch):
    class Own(nf.Network):
        diffusion: float = 0.5

        def initial_conductivity(self, x):
            return 2 * self.diffusion

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT_VERSION", 1)
        patch.setattr(Own, "_diffuses", False)
        nf.solve(problem := Own(n=4, t_end=1), method="euler", out=tmp_path)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*diffusion")
        resumed = nf.resume(tmp_path, t_end=2, problem=problem).summary["energy"]
    unbroken = nf.solve(nf.Network(n=4, t_end=2), method="euler", times=[1])
    assert resumed == pytest.approx(unbroken.summary["energy"])


@pytest.mark.slow
def test_a_box_of_hexahedra_has_the_energy_of_its_square():
    class Drained(nf.NetworkProblem):
        def source(self, x):
            return 1.0

        def boundary(self, x):
            return {1: nf.Dirichlet(0.0)}

    meshes = fd.UnitSquareMesh(4, 4, quadrilateral=True), fd.UnitCubeMesh(4, 4, 2, hexahedral=True)
    square, box = (nf.solve(Drained(diffusion=0.05, t_end=1), mesh=mesh) for mesh in meshes)
    assert box.summary["energy"] == pytest.approx(square.summary["energy"], 1e-4)
