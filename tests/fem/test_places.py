"""Conditions by a test on the coordinates, and at points, edges and regions."""

import math

import firedrake as fd
import numpy as np
import pytest
from conftest import ROOT, slow

import firedrake_netform as nf

DATA = ROOT / "tests/data"
MESHES = {
    "interval": lambda: fd.UnitIntervalMesh(4),
    "triangle": lambda: fd.UnitSquareMesh(4, 2),
    "quadrilateral": lambda: fd.UnitSquareMesh(4, 2, quadrilateral=True),
    "tetrahedron": lambda: fd.UnitCubeMesh(2, 2, 1),
    "hexahedron": lambda: fd.UnitCubeMesh(2, 2, 1, hexahedral=True),
}


def solve(mesh, boundary=lambda x: {}, source=lambda x: 0, p=2, **more):
    methods = {"boundary": lambda self, x: boundary(x), "source": lambda self, x: source(x)}
    return nf.solve(type("Case", (nf.PLaplaceProblem,), methods)(p=p), mesh=mesh, **more)


def points(result):
    space = fd.VectorFunctionSpace(result.mesh, result.u.ufl_element())
    places = fd.Function(space).interpolate(fd.SpatialCoordinate(result.mesh)).dat.data_ro
    return places.reshape(len(places), -1)


@pytest.mark.parametrize(
    ("cell", "degree"),
    [*(slow(cell, 1) if "hedron" in cell else (cell, 1) for cell in MESHES), ("triangle", 3)],
)
def test_a_test_selects_facets(cell, degree):
    def ends(x):
        return {x[0] < 1e-9: nf.Dirichlet(1), x[0] > 1 - 1e-9: nf.Flux(8)}

    result = solve(MESHES[cell](), ends, p=4, degree=degree)
    assert result.u.dat.data_ro == pytest.approx(1 + 2 * points(result)[:, 0], abs=1e-7)


def test_a_test_selects_a_circle_and_shares_out_a_side():
    rim = solve(fd.UnitDiskMesh(2), lambda x: {fd.dot(x, x) > 0.999: nf.Dirichlet(0)}, lambda x: 4)
    assert rim.summary["u_max"] == pytest.approx(1, abs=0.03)

    def halves(x):
        return {x[0] < 0.3: nf.Dirichlet(0), x[0] >= 0.3: nf.Dirichlet(0)}

    whole = nf.solve(nf.Torsion(p=2), mesh=MESHES["triangle"]()).summary["u_max"]
    assert solve(MESHES["triangle"](), halves, lambda x: 1).summary["u_max"] == pytest.approx(whole)


@pytest.mark.parametrize("degree", [1, 2])
def test_u_is_given_at_the_nearest_vertex(degree):
    def pins(x):
        return {
            nf.At(0.52, 0.45): nf.Dirichlet(3),
            nf.At(0, 0): nf.Dirichlet(1),
            1: nf.Dirichlet(0),
        }

    result = solve(MESHES["triangle"](), pins, p=4, degree=degree)
    at = {
        tuple(np.round(point, 9)): u
        for point, u in zip(points(result), result.u.dat.data_ro, strict=True)
    }
    assert (at[0.5, 0.5], at[0, 0], at[0, 1]) == (3, 1, 0) and sorted(at.values())[-2] < 2.99


@pytest.mark.parametrize(("level", "degree"), [(0, 1), (1, 2)])
def test_u_is_given_on_a_physical_point_edge_and_region(level, degree, tmp_path):
    held = {"tip": nf.Dirichlet(3), "wire": nf.Dirichlet(2), "anode": nf.Dirichlet(1)}
    solve(DATA / "electrodes.msh", lambda x: held, level=level, degree=degree, out=tmp_path)
    stored = nf.load(tmp_path)
    for result in (stored, solve(stored.mesh, lambda x: held, degree=degree)):
        (x, y, z), u = points(result).T.round(9), result.u.dat.data_ro
        assert np.array_equal(u == 3, (x == 2) & (y == 1) & (z == 1))
        assert np.array_equal(u == 2, (x == 2) & (y == 0))
        assert np.array_equal(u == 1, x <= 1)


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        (lambda x: {x[0] < -1: nf.Dirichlet(0)}, "No part of the boundary passes"),
        (lambda x: {x[0] == 0: nf.Dirichlet(0)}, r"abs\(x\[0\]\) < 1e-9"),
        (lambda x: {x[0] < 1e-9: nf.Dirichlet(0), "on_boundary": nf.Flux(1)}, "two conditions"),
        (lambda x: {nf.At(9, 9, 9): nf.Dirichlet(0)}, "outside the mesh"),
        (lambda x: {nf.At(1, 1): nf.Dirichlet(0)}, "needs 3 coordinates"),
        (lambda x: {(0.5, 0.5, 0.5): nf.Dirichlet(0)}, r"nf\.At\(0\.5"),
        (lambda x: {"tip": nf.Dirichlet(0), nf.At(2, 1, 1): nf.Dirichlet(1)}, "another value"),
        (lambda x: {"anode": nf.Flux(1)}, "only nf.Dirichlet"),
        (lambda x: {"anoed": nf.Dirichlet(1)}, "Did you mean 'anode'"),
        (lambda x: {"loose": nf.Dirichlet(1)}, "not a part of the mesh's cells"),
    ],
)
def test_a_wrong_place_is_refused(boundary, message):
    with pytest.raises(nf.InputError, match=message):
        solve(DATA / "electrodes.msh", boundary)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_point_source_on_a_curved_rim(dimension):
    mesh = (fd.UnitDiskMesh if dimension == 2 else fd.UnitBallMesh)(2)
    point = np.array([math.cos(0.1), math.sin(0.1), 0])[:dimension]

    def poles(size):
        return lambda x: nf.PointSources({tuple(size * point): 1, tuple(-size * point): -1})

    result = solve(mesh, source=poles(1))
    assert points(result)[result.u.dat.data_ro.argmax()] == pytest.approx(point, abs=0.2)
    with pytest.raises(nf.InputError, match="outside the mesh, at a distance"):
        solve(mesh, source=poles(1.3))


@pytest.mark.parametrize("boundary", [{}, {1: nf.Dirichlet(0)}])
def test_rounding_error_is_no_source_but_a_small_one_is(boundary):
    def nothing(x):
        return fd.sin(x[0]) ** 2 + fd.cos(x[0]) ** 2 - 1

    mesh = MESHES["triangle"]()
    assert solve(mesh, lambda x: boundary, nothing, p=50).summary["u_max"] == 0
    assert (
        solve(mesh, lambda x: boundary, lambda x: 1e-30 * (x[0] - 0.5), p=50).summary["u_max"]
        > 0.05
    )


def test_a_closed_surface_has_no_boundary():
    with (
        pytest.warns(UserWarning, match="no boundary"),
        pytest.raises(nf.InputError, match="no boundary"),
    ):
        nf.solve(nf.Torsion(), mesh=fd.UnitIcosahedralSphereMesh(0))


def test_a_test_that_misses_the_chords_is_named():
    def rim(x):
        return {fd.Or(fd.dot(x, x) > 0.999, x[0] > 0.8): nf.Dirichlet(0)}

    with pytest.warns(UserWarning, match="leave room for the chords"):
        solve(fd.UnitDiskMesh(1), rim, lambda x: 4, level=1)


def test_a_point_source_leaves_the_users_tolerance_for_finding_points():
    class Well(nf.Torsion):
        def source(self, x):
            return nf.PointSources({(0.3, 0.4): 1.0})

    mesh = fd.UnitSquareMesh(4, 4)
    mesh.tolerance = 0.25
    nf.solve(Well(), mesh=mesh)
    assert mesh.tolerance == 0.25
