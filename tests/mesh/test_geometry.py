"""Periodic meshes, surfaces, moved coordinates, and files whose parts do not fit."""

import warnings

import firedrake as fd
import meshio
import numpy as np
import pytest
from conftest import ROOT, slow

import firedrake_netform as nf
from firedrake_netform.mesh.refine import refined
from firedrake_netform.mesh.shapes import search_tree
from firedrake_netform.output.figures import pictures

DATA = ROOT / "tests/data"


def problem(p=2, **methods):
    wrapped = {name: lambda self, x, f=f: f(x) for name, f in methods.items()}
    return type("Case", (nf.PLaplaceProblem,), wrapped)(p=p)


def size(mesh, measure=fd.dx):
    return fd.assemble(1 * measure(domain=mesh))


@pytest.mark.parametrize("file", ["periodic-4.1.msh", slow("periodic-2.2-quads.msh")])
def test_a_periodic_file_stays_periodic(file, tmp_path):
    sine = problem(source=lambda x: 4 * fd.pi**2 * fd.sin(2 * fd.pi * x[0]))
    result = nf.solve(sine, level=2, mesh=DATA / file, out=tmp_path)
    assert result.summary["u_max"] == pytest.approx(1, abs=0.02)
    for stored in (result, nf.load(tmp_path), nf.resume(tmp_path, problem=sine)):
        assert (size(stored.mesh), size(stored.mesh, fd.ds)) == pytest.approx((1, 2))
    assert np.ptp(pictures.gather(result).corners, axis=1).max() < 0.15


def test_periodic_sides_can_be_left_apart():
    sides = problem(boundary=lambda x: {"left": nf.Dirichlet(0), "right": nf.Dirichlet(1)})
    with pytest.raises(nf.InputError, match=r"two conditions.*periodic=False"):
        nf.solve(sides, mesh=DATA / "periodic-4.1.msh")
    apart = nf.read_mesh(DATA / "periodic-4.1.msh", periodic=False)
    assert nf.solve(sides, mesh=apart).summary["p_energy"] == pytest.approx(0.5)
    with pytest.raises(nf.InputError, match="cannot adapt a periodic mesh"):
        nf.solve(nf.Torsion(), mesh=DATA / "periodic-4.1.msh", adapt=500)


def written(path, points, cells, physical=None, extra=""):
    points = np.pad(np.array(points, float), ((0, 0), (0, 3 - len(points[0]))))
    tags = physical or [[1] * len(rows) for _, rows in cells]
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.Mesh(points, cells, cell_data=data).write(path / "mesh.msh", "gmsh22", binary=False)
    (path / "mesh.msh").write_text((path / "mesh.msh").read_text() + extra)
    return path / "mesh.msh"


@pytest.mark.parametrize("count", [2, 3])
def test_a_periodic_link_that_gives_only_its_map(tmp_path, count):
    points = [(i / count, j) for i in range(count + 1) for j in (0, 1)]
    cells = [("quad", [[2 * i, 2 * i + 2, 2 * i + 3, 2 * i + 1] for i in range(count)])]
    link = "$Periodic\n1\n1 2 1\nAffine 1 0 0 1 0 1 0 0 0 0 1 0 0 0 0 1\n0\n$EndPeriodic\n"
    path = written(tmp_path, points, cells, extra=link)
    if count == 2:
        with pytest.raises(nf.InputError, match="fewer than three cells"):
            nf.read_mesh(path)
    else:
        assert size(nf.read_mesh(path), fd.ds) == pytest.approx(2)


def test_one_name_for_a_boundary_and_a_region():
    case = problem(source=lambda x: {"bottom": 2}, boundary=lambda x: {"bottom": nf.Dirichlet(0)})
    summary = nf.solve(case, 1, mesh=DATA / "periodic-4.1.msh").summary
    assert summary["u_max"] == pytest.approx(1, abs=0.01)


SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


@pytest.mark.parametrize("line", [[1, 3], [4, 5]], ids=["across a cell", "own nodes"])
def test_a_curve_that_is_not_embedded_is_named(tmp_path, line):
    cells = [("line", [[0, 1], line]), ("triangle", [[0, 1, 2], [0, 2, 3]])]
    path = written(tmp_path, [*SQUARE, (0.2, 0.5), (0.8, 0.5)], cells, [[7, 7], [1, 1]])
    with pytest.warns(UserWarning, match="1 of the 2 elements of the boundary 7"):
        assert fd.assemble(1 * fd.ds(7, domain=nf.read_mesh(path))) == pytest.approx(1)


@pytest.mark.parametrize(
    ("gap", "height", "warns"), [(0, 1, True), (0, 0.7, True), (0.1, 1, False)]
)
def test_pieces_that_touch_but_are_not_fused(tmp_path, gap, height, warns):
    points = [*SQUARE, *((x + 1 + gap, y * height) for x, y in SQUARE)]
    path = written(tmp_path, points, [("quad", [[0, 1, 2, 3], [4, 5, 6, 7]])])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nf.read_mesh(path)
    assert any("touch without sharing" in str(each.message) for each in caught) == warns


@pytest.mark.filterwarnings("error::UserWarning")
def test_sound_files_give_no_warning():
    for path in [*DATA.glob("*.msh"), ROOT / "examples/plate.msh"]:
        assert size(nf.read_mesh(path)) > 0


def test_refinement_keeps_moved_coordinates():
    mesh = fd.UnitSquareMesh(4, 4)
    mesh.coordinates.dat.data[:, 0] **= 3
    x = nf.solve(nf.Torsion(p=2), 1, mesh=mesh).mesh.coordinates.dat.data_ro[:, 0]
    assert x[x > 0].min() == pytest.approx(1 / 128)
    with pytest.raises(nf.InputError, match="coordinates were changed"):
        nf.solve(nf.Torsion(p=2), mesh=mesh, adapt=100)
    ring = nf.read_mesh(DATA / "periodic-4.1.msh")
    ring.coordinates.dat.data[:, 1] *= 3
    assert size(refined(ring, 1)) == pytest.approx(3)


def test_a_sphere_is_refined_as_a_sphere_unless_it_was_moved():
    sphere = fd.UnitIcosahedralSphereMesh(1)
    assert np.linalg.norm(refined(sphere, 1).coordinates.dat.data_ro, axis=1) == pytest.approx(1)
    sphere.coordinates.dat.data[:, 2] *= 2
    assert size(refined(sphere, 1)) == pytest.approx(size(sphere))
    with pytest.raises(nf.InputError, match="curved cells"):
        refined(fd.UnitIcosahedralSphereMesh(1, degree=2), 1)


@pytest.mark.slow
def test_an_exact_solution_on_a_sphere(tmp_path):
    height = problem(3, exact=lambda x: x[2] + 5)
    last = nf.convergence(height, 3, mesh=fd.UnitIcosahedralSphereMesh(1)).iloc[-1]
    # z is linear on each cell, so it is the discrete solution too.
    assert max(last["error_lp"], last["error_w1p"], last["error_quasi"]) < 1e-6
    curved = problem(3, exact=lambda x: x[2] + x[0] * x[1])
    last = nf.convergence(curved, 3, mesh=fd.UnitIcosahedralSphereMesh(2)).iloc[-1]
    assert 1.8 < last["rate_lp"] < 2.2 and 0.9 < last["rate_w1p"] < 1.1 and last["error_lp"] < 5e-3


@pytest.mark.slow
@pytest.mark.pictures
def test_the_derived_source_can_be_used_by_a_subclass_on_a_sphere(tmp_path):
    class Own(nf.PLaplaceProblem):
        def exact(self, x):
            return x[2]

        def source(self, x):
            return super().source(x)

    result = nf.solve(Own(p=3), mesh=fd.UnitIcosahedralSphereMesh(2), out=tmp_path)
    assert result.summary["error_w1p"] < 1e-6 and (tmp_path / "solution.png").exists()
    assert pictures.gather(result).corners.shape[2] == 3


@pytest.mark.parametrize("sphere", [fd.UnitIcosahedralSphereMesh, fd.UnitCubedSphereMesh])
def test_point_sources_on_and_off_a_surface(sphere):
    def poles(point):
        return problem(source=lambda x: nf.PointSources({point: 1, (0, 0, -1): -1}))

    mesh, point = sphere(2), (0.48, 0.6, 0.64)
    result = nf.solve(poles(point), mesh=mesh)
    peak = mesh.coordinates.dat.data_ro[result.u.dat.data_ro.argmax()]
    assert np.linalg.norm(peak - point) < 0.25
    for level, far in ((0, (0.8, 0.8, 0.8)), (2, (0.3, 0.3, 0.3))):
        if sphere is fd.UnitIcosahedralSphereMesh or level:
            with pytest.raises(nf.InputError, match="outside the mesh, at a distance"):
                nf.solve(poles(far), mesh=sphere(level))


def test_many_points_at_zero_are_searched_after_a_kernel_has_run():
    size(fd.UnitSquareMesh(1, 1))
    points = np.zeros((100, 3))
    points[:, 1], points[-10:, 0] = np.linspace(0, 0.5, 100), 1.0
    assert search_tree(points).query(points)[1].tolist() == list(range(100))
