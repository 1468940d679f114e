import codecs

import firedrake as fd
import meshio
import numpy as np
import pytest
from conftest import ROOT

import firedrake_netform as nf

DATA = ROOT / "tests/data"
FORMS = ["2.2-text", "2.2-binary", "4.1-text", "4.1-binary", "save-all", "second-order", "quads"]


def halves(form="4.1-text"):
    return DATA / f"halves-{form}.msh"


class Channel(nf.PLaplaceProblem):
    """All that the left half gives leaves by the far end."""

    p: float = 3.0

    def source(self, x):
        return {"left": 4.0}

    def boundary(self, x):
        return {"far end": nf.Dirichlet(0.0)}


def assert_channel(mesh, level=0):
    u = nf.solve(Channel(), level, mesh=mesh).u
    # In the right half the flux is 4, so the slope is 2.
    assert fd.assemble(fd.avg(u) * fd.dS(13)) == pytest.approx(2, rel=5e-3)
    assert fd.assemble(1 * fd.dx(u.function_space().mesh())) == pytest.approx(2)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_keeps_its_names(form):
    assert_channel(halves(form))
    both_ends = type("Case", (Channel,), {"boundary": lambda self, x: {"ends": nf.Dirichlet(1)}})
    u = nf.solve(both_ends(), mesh=halves(form)).u
    assert fd.assemble(u * fd.ds((11, 12))) == pytest.approx(2)


@pytest.mark.parametrize("form", ["2.2-text", "4.1-text"])
@pytest.mark.parametrize("saved", ["CRLF", "byte-order mark", "UTF-16"])
def test_files_saved_on_windows(tmp_path, form, saved):
    text = halves(form).read_text()
    content = {
        "CRLF": text.replace("\n", "\r\n").encode(),
        "byte-order mark": codecs.BOM_UTF8 + text.encode(),
        "UTF-16": text.encode("utf-16"),
    }
    (tmp_path / "MESH.MSH").write_bytes(content[saved])
    assert_channel(tmp_path / "MESH.MSH")


def test_overlapping_groups_without_names(tmp_path):
    head, rest = halves().read_text().split("$PhysicalNames\n")
    (tmp_path / "mesh.msh").write_text(head + rest.split("$EndPhysicalNames\n")[1])
    mesh = nf.read_mesh(tmp_path / "mesh.msh")
    assert [fd.assemble(1 * fd.ds(tag, domain=mesh)) for tag in (11, 14)] == pytest.approx([1, 2])


def test_names_survive_refinement():
    assert_channel(halves(), level=2)


def test_a_flux_on_an_interior_line():
    class Seam(nf.PLaplaceProblem):
        def boundary(self, x):
            return {"ends": nf.Dirichlet(0.0), "seam": nf.Flux(16.0)}

    assert nf.solve(Seam(p=4), mesh=halves()).summary["u_max"] == pytest.approx(2)


@pytest.mark.parametrize("problem", ["Torsion", "Network"])
@pytest.mark.pictures
def test_a_mesh_alone_gives_a_picture(netform, tmp_path, problem):
    settings = ["--set", "t_end=1"] * (problem == "Network")
    netform("run", problem, "--mesh", halves("ungrouped"), *settings, "--out", "out")
    assert nf.load("out").summary["cells"] == 16 and (tmp_path / "out/solution.png").exists()


def test_mistaken_names_list_the_meshs_own():
    class Misspelt(Channel):
        def boundary(self, x):
            return {"inlte": nf.Dirichlet(0)}

    class Twice(Channel):
        def source(self, x):
            return {"all": 1.0, "left": 2.0}

    with pytest.raises(nf.InputError, match=r"Did you mean 'inlet'.*'far end', 'seam'"):
        nf.solve(Misspelt(), mesh=halves())
    with pytest.raises(nf.InputError, match="two values"):
        nf.solve(Twice(), mesh=halves())


def written(path, points, **cells):
    points = np.pad(np.array(points, float), ((0, 0), (0, 3 - len(points[0]))))
    meshio.Mesh(points, cells).write(path / "mesh.msh", "gmsh22", binary=False)
    return path / "mesh.msh"


CUBE = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (2, 0), (2, 1), (0, 1))]


@pytest.mark.parametrize(
    ("points", "cells", "volume"),
    [
        ([(0,), (1,), (3,)], {"line": [[0, 1], [1, 2]]}, 3),
        (CUBE, {"tetra": [[0, 1, 3, 4]]}, 1 / 3),
        (CUBE, {"hexahedron": [list(range(8))]}, 2),
    ],
)
def test_other_dimensions(tmp_path, points, cells, volume):
    mesh = nf.read_mesh(written(tmp_path, points, **cells))
    assert fd.assemble(1 * fd.dx(mesh)) == pytest.approx(volume)


def test_each_piece_of_a_disconnected_mesh_must_balance(tmp_path):
    corners = [(0, 0), (1, 0), (0, 1), (5, 0), (6, 0), (5, 1)]
    mesh = written(tmp_path, corners, triangle=[[0, 1, 2], [3, 4, 5]])

    class Across(nf.PLaplaceProblem):
        def source(self, x):
            return fd.conditional(x[0] < 3, 1, -1)

    class Within(nf.PLaplaceProblem):
        def source(self, x):
            return x[1] - 1 / 3

    with pytest.raises(nf.InputError, match="on the piece of the mesh that holds the point"):
        nf.solve(Across(), mesh=mesh)
    u = nf.solve(Within(), 2, mesh=mesh).u
    x = fd.SpatialCoordinate(u.function_space().mesh())
    assert fd.assemble(fd.conditional(x[0] < 3, u, 0) * fd.dx) == pytest.approx(0, abs=1e-12)
    assert np.ptp(u.dat.data_ro) > 0.1


def test_files_that_are_no_use(tmp_path):
    def refused(path, message):
        with pytest.raises(nf.InputError, match=message):
            nf.read_mesh(path)

    refused(tmp_path / "missing.msh", "No such file")
    refused(ROOT / "README.md", "not a Gmsh mesh")
    for form in ("2.2-text", "4.1-binary"):
        (tmp_path / "short.msh").write_bytes(halves(form).read_bytes()[:-60])
        refused(tmp_path / "short.msh", "cut short")
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (2, 0)]
    refused(written(tmp_path, points, triangle=[[0, 1, 2], [0, 1, 4]]), "1 cells of no volume")
    solids = {"hexahedron": [list(range(8))], "tetra": [[0, 1, 3, 4]]}
    refused(written(tmp_path, CUBE, **solids), "mixed cells")
