"""Anisotropic and shifted laws."""

import math

import firedrake as fd
import numpy as np
import pandas as pd
import pytest
from conftest import bent, slow
from flux_problems import Stated, halves, integral, points, solve, square, values

import firedrake_netform as nf
from firedrake_netform import laws
from firedrake_netform.laws import Anisotropic, Shifted

TURN = np.array([[math.cos(0.6), -math.sin(0.6)], [math.sin(0.6), math.cos(0.6)]])
#: A = L L^T. Its determinant is 1, so the mapped mesh has the same volumes.
L = TURN @ np.diag([3, 1 / 3])
A = L @ L.T
LAWS = [
    laws.Power(2),
    laws.Power(1.5),
    laws.Power(30),
    laws.Bingham(1, 0.05),
    laws.Carreau(2, 0.1, 3, 0.4),
]
SIDES = {1: nf.Dirichlet(300.0), 2: nf.Dirichlet(300.1)}


def mapped(mesh, matrix):
    coordinates = mesh.coordinates.copy(deepcopy=True)
    coordinates.dat.data[:] = points(mesh) @ matrix.T
    return fd.Mesh(coordinates)


@pytest.mark.parametrize(
    ("law", "degree", "quadrilateral"),
    [*((law, 1, False) for law in LAWS), slow(LAWS[1], 2, False), slow(LAWS[4], 1, True)],
    ids=repr,
)
def test_a_rotated_medium_is_an_isotropic_one_on_the_mapped_mesh(law, degree, quadrilateral):
    mesh = fd.UnitSquareMesh(8, 8, quadrilateral=quadrilateral)
    result = solve(Anisotropic(law, A), 1.0, SIDES, mesh=mesh, degree=degree)
    plain = solve(law, 1.0, SIDES, mesh=mapped(mesh, np.linalg.inv(L)), degree=degree)
    np.testing.assert_allclose(
        values(result.u), values(plain.u), rtol=0, atol=1e-6 * np.ptp(values(plain.u))
    )
    assert result.summary["p_energy"] == pytest.approx(plain.summary["p_energy"])
    assert result.inflow((1, 2)) == pytest.approx(-1)
    if not isinstance(law, laws.Bingham):  # a plug's stress is not unique
        flux = values(plain.flux) @ L.T
        np.testing.assert_allclose(values(result.flux), flux, atol=1e-4 * np.abs(flux).max())
        assert result.inflow(1) == pytest.approx(plain.inflow(1), rel=1e-4)


@pytest.mark.parametrize("unit", [1e-12, 1e8])
@pytest.mark.parametrize("law", [laws.Power(4), laws.Bingham(1, 0.05)], ids=repr)
def test_the_unit_of_the_matrix_costs_nothing(law, unit):
    plain = solve(Anisotropic(law, A))
    scaled = solve(Anisotropic(law, unit**2 * A), unit)
    np.testing.assert_allclose(
        unit * values(scaled.u), values(plain.u), atol=1e-6 * values(plain.u).max()
    )
    assert scaled.summary["linear_solves"] <= plain.summary["linear_solves"] + 2


class Manufactured(nf.FluxProblem):
    def mesh(self, level):
        return square(4 * 2**level)

    def law(self, x):
        matrix = [[2 + x[0], x[1]], [x[1], 1]]
        return Shifted(Anisotropic(laws.Power(3), matrix), fd.as_vector([x[1], -x[0] - 2]))

    def exact(self, x):
        return fd.sin(x[0] + 2 * x[1]) / 2


@pytest.mark.parametrize("degree", [1, (2)])
@pytest.mark.slow
def test_a_manufactured_solution_under_both_maps(degree):
    last = nf.convergence(Manufactured(), 4, degree=degree).iloc[-1]
    assert (last["rate_lp"], last["rate_quasi"]) == pytest.approx((degree + 1, degree), abs=0.1)
    result = nf.solve(Manufactured(), 3, degree=degree)
    exact = Manufactured().exact_flux(fd.SpatialCoordinate(result.mesh))
    assert fd.errornorm(exact, result.flux) < 0.03**degree * fd.norm(exact)
    assert result.inflow(2) == pytest.approx(fd.assemble(exact[0] * fd.ds(2)), rel=0.01)


def disk(refinements):
    """The cells within the radius 1/2 are the region 11, and the others 12."""
    mesh = fd.UnitDiskMesh(refinements)
    radii = np.hypot(*points(mesh).T)
    cells = fd.FunctionSpace(mesh, "DG", 0)
    marks = [fd.Function(cells), fd.Function(cells)]
    marks[0].dat.data[:] = (radii < 0.5 + 1e-9)[mesh.coordinates.cell_node_map().values].all(axis=1)
    marks[1].dat.data[:] = 1 - values(marks[0])
    return fd.RelabeledMesh(mesh, marks, [11, 12])


@pytest.mark.parametrize(("permeability", "size"), [(1.0, 1.0), (1.05, 9e5), (50.0, 1e-3)])
def test_a_round_magnet_in_air(permeability, size):
    """The magnet's field is uniform, and that in the air is a dipole's."""
    mu, errors = 4e-7 * math.pi, []
    inside = size * permeability / (1 + permeability)

    def exact(x):
        return inside * x[0] * fd.min_value(1, 0.25 / (fd.dot(x, x) + 1e-30))

    magnet = Shifted(nf.Law(lambda s: permeability * mu), [size, 0])
    problem = Stated({11: magnet, 12: nf.Law(lambda s: mu)}, 0.0, exact)
    for refinements in (4, 5):
        result = nf.solve(problem, mesh=disk(refinements))
        right = exact(fd.SpatialCoordinate(result.mesh))
        errors.append(fd.errornorm(right, result.u) / fd.norm(right))
    assert 3 < errors[0] / errors[1] < 5 and errors[1] < 2e-3
    flux = result.sample((0.01, 0.02), "flux")
    assert flux["flux_x"][0] == pytest.approx(-mu * inside, rel=2e-3)
    assert abs(result.inflow("on_boundary")) < 1e-8 * mu * size


@pytest.mark.parametrize("law", [*LAWS, laws.Power(300)], ids=repr)
@pytest.mark.parametrize("source", [0.0, 0.01, 1.0])
def test_gravity_is_a_change_of_the_unknown(law, source):
    top = {4: nf.Dirichlet(1e5)}
    head = solve(law, source, top, mesh=square(8))
    result = solve(Shifted(law, (0, -9.81)), source, top, mesh=square(8))
    pressure = values(head.u) + 9.81 * (1 - points(square(8))[:, 1])
    np.testing.assert_allclose(values(result.u), pressure, rtol=0, atol=1e-6)
    assert result.inflow(4) == pytest.approx(-source, abs=1e-8)


@pytest.mark.parametrize("law", LAWS, ids=repr)
@pytest.mark.parametrize("options", [None, slow("paper")])
def test_a_slope_drives_a_flow_round_a_ring(law, options):
    """u is zero, and has no range by which to measure an error."""
    ring = fd.PeriodicUnitSquareMesh(4, 4, direction="x")
    result = solve(Shifted(law, [-1.5, 0]), 0.0, {}, mesh=ring, options=options)
    assert np.abs(values(result.u)).max() < 1e-7
    assert integral(result.flux[0]) == pytest.approx(1.5 * law.mu(1.5))


@pytest.mark.parametrize("law", [*LAWS[:2], laws.Power(8), *LAWS[3:]], ids=repr)
def test_the_torsion_of_a_bar_by_its_warping(law):
    """The shift is no gradient. Whatever the law, a round bar does not warp."""
    result = solve(lambda x: Shifted(law, [x[1], -x[0]]), 0.0, {}, mesh=fd.UnitDiskMesh(4))
    x = fd.SpatialCoordinate(result.mesh)
    torque = integral(x[0] * result.flux[1] - x[1] * result.flux[0])
    r = np.linspace(0, 1, 2001)[1:] - 1 / 4000
    assert torque == pytest.approx(2 * math.pi * np.mean(r**3 * law.mu(r)), rel=0.02)


def test_the_ways_to_wrap_by_region_agree():
    law, other, b = laws.Power(3), laws.Carreau(2, 0.1, 3, 0.4), [0.5, 1.0]
    ways = [
        {11: Anisotropic(Shifted(law, b), A), 12: other},
        {11: Shifted(Shifted(Anisotropic(law, A.tolist()), [0.5, 0]), [0, 1]), 12: other},
        Shifted(
            Anisotropic({11: law, 12: other}, {11: fd.as_matrix(A), 12: 1}), {11: fd.Constant(b)}
        ),
    ]
    first, *others = (values(solve(way, mesh=halves()).u) for way in ways)
    np.testing.assert_allclose(others, [first] * 2, atol=1e-9)
    assert np.abs(first - values(solve({11: law, 12: other}, mesh=halves()).u)).max() > 0.01


@pytest.mark.parametrize("stored", [1.0, lambda u: u + u**3])
def test_an_evolution_ends_in_the_steady_state(stored):
    def law(x):
        return Shifted(Anisotropic(laws.Power(3), A), [x[1], 1])

    problem = Stated(
        law, [1.0, nf.Storage(stored), nf.Obstacle(upper=0.05)], {1: nf.Dirichlet(0.0)}
    )
    steady, late = (
        nf.solve(problem, mesh=square(6)),
        nf.evolve(problem, 0.0, 200, mesh=square(6), dt=10),
    )
    np.testing.assert_allclose(values(late.u), values(steady.u), atol=1e-5)
    assert late.summary["p_energy"] == pytest.approx(steady.summary["p_energy"])
    assert late.inflow(1) == pytest.approx(steady.inflow(1), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2])
def test_adaptivity_follows_the_edge_of_a_magnet(degree):
    problem = Stated(Shifted(Anisotropic(laws.Power(2), 1e-6), {11: [0, 1e3]}), 0.0)
    energies = [
        nf.solve(problem, mesh=halves(2), degree=degree, **each).summary["p_energy"]
        for each in ({"level": 4}, {"adapt": 600})
    ]
    assert energies[1] < energies[0] or energies[1] == pytest.approx(energies[0], rel=1e-4)


@pytest.mark.slow
def test_on_a_sphere_only_the_tangential_part_of_a_shift_acts():
    mesh = fd.UnitIcosahedralSphereMesh(2)
    result = solve(Shifted(laws.Power(3), [0, 0, 1]), 0.0, {}, mesh=mesh)
    np.testing.assert_allclose(values(result.u), points(mesh)[:, 2], atol=1e-9)
    assert np.abs(values(result.flux)).max() < 1e-12


@pytest.mark.slow
def test_a_shift_on_skewed_cells_balances():
    mesh = bent(fd.UnitCubeMesh(2, 2, 2, hexahedral=True))
    result = solve(lambda x: Shifted(laws.Power(1.5), [x[1], 0, 1]), 1.0, SIDES, mesh=mesh)
    assert result.inflow((1, 2)) == pytest.approx(-fd.assemble(1 * fd.dx(mesh)))


def test_a_stored_run_knows_its_map(tmp_path):
    solve(Shifted(Anisotropic(LAWS[0], A), [1, 0]), out=tmp_path)
    for other in (
        Shifted(Anisotropic(LAWS[0], A), [0, 1]),
        Shifted(Anisotropic(LAWS[0], A * [[1, -1], [-1, 1]]), [1, 0]),
    ):
        with pytest.raises(nf.InputError, match="different run"):
            solve(other, out=tmp_path)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (Anisotropic(LAWS[0], [[1, 0.5], [0, 1]]), "must be a symmetric matrix"),
        (Anisotropic(LAWS[0], [[1, 2], [2, 1]]), "positive definite, but .* -1, 3"),
        (Anisotropic(LAWS[0], [[1, 1], [1, 1]]), "positive definite"),
        (lambda x: Anisotropic(LAWS[0], [[1, 0], [0, x[0] - 0.2]]), "positive definite"),
        (Anisotropic(LAWS[0], {11: A}), "needs every region"),
        (Anisotropic(LAWS[0], [1, 2]), "a 2 x 2 matrix"),
        (Anisotropic(LAWS[0], [[1, 0], [1]]), "a 2 x 2 matrix"),
        (Anisotropic(LAWS[0], [[1, 0], [0, math.nan]]), "NaN"),
        (Anisotropic(Anisotropic(LAWS[0], A), A), "only once"),
        (Anisotropic(A, LAWS[0]), "must be"),
        (Shifted(LAWS[0], 1.0), "a vector of length 2"),
        (Shifted(LAWS[0], [0, 0, -9.81]), "a vector of length 2"),
        (Shifted(laws.Power(math.inf), {11: [0, 1]}), "only if b is a gradient"),
    ],
)
def test_a_bad_map(law, message):
    with pytest.raises(nf.InputError, match=message):
        solve(law, mesh=halves())


def test_pipes_take_no_map():
    nodes, edges = (
        pd.DataFrame({"id": [0, 1], "source": [1, -1]}),
        pd.DataFrame({"from": [0], "to": [1], "length": 1}),
    )
    with pytest.raises(nf.InputError, match="Shifted needs a mesh"):
        nf.solve_graph(nodes, edges, law=Shifted(LAWS[0], 1.0))
