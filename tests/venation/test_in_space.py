"""Drawn tubes in a solid, on a surface and as a graph, whose measures are known."""

import itertools

import firedrake as fd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from conftest import slow
from drawings import as_graph
from PIL import Image
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage.measure import euler_number

import firedrake_netform as nf
from firedrake_netform.mesh.build import points_of
from firedrake_netform.venation.tracing.thinning import thinned

TURN = Rotation.from_rotvec([0.5, -0.8, 0.3]).as_matrix()
FORKS = [(-0.17, 0, 0.08), (0.17, 0, 0.08)]
TREE = [[(0, 0, -0.4), (0, 0, -0.12)], *([(0, 0, -0.12), fork] for fork in FORKS)]
TREE += [[fork, np.add(fork, (0, y, 0.2))] for fork in FORKS for y in (-0.18, 0.18)]
CIRCLE = 0.3 * np.array([(np.cos(t), np.sin(t), 0) for t in np.linspace(0, 2 * np.pi, 61)])
CORNERS = 0.23 * np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])
#: Lines about the origin, and the tips, junctions and loops that they make.
SHAPES = {
    "rod": ([[(-0.35, 0, 0), (0.35, 0, 0)]], (2, 0, 0)),
    "tree": (TREE, (5, 3, 0)),
    "ring": (list(itertools.pairwise(CIRCLE)), (0, 0, 1)),
    "tetrahedron": (list(itertools.combinations(CORNERS, 2)), (0, 4, 3)),
    "cross": ([[-0.35 * way, 0.35 * way] for way in np.eye(3)], (6, 1, 0)),
}
WIDTH = 0.08


def counts(veins):
    return tuple(veins.summary[key] for key in ("tips", "junctions", "loops"))


def length_of(lines):
    return np.linalg.norm(np.diff(np.array(lines, float), axis=1), axis=2).sum()


def distances(points, lines):
    found = np.full(len(points), np.inf)
    for start, end in np.array(lines, float):
        share = ((points - start) @ (end - start) / ((end - start) @ (end - start))).clip(0, 1)
        found = np.minimum(
            found, np.linalg.norm(points - start - share[:, None] * (end - start), axis=1)
        )
    return found


def tubes(lines, turn=TURN, scale=1.0, offset=0.0, n=40, hexahedral=True, smooth=False):
    mesh = fd.UnitCubeMesh(n, n, n, hexahedral=hexahedral)
    c = fd.Function(fd.FunctionSpace(mesh, *(("CG", 1) if smooth else ("DG", 0))))
    away = 2 * distances((points_of(c.function_space()) - 0.5) @ turn, lines) / WIDTH
    c.dat.data[:] = 1e-3 + (
        0.5**away**2 if smooth else (0.5 + (1 - away) * WIDTH * n / 2).clip(0, 1)
    )
    mesh.coordinates.dat.data[:] = offset + scale * (mesh.coordinates.dat.data_ro - 0.5)
    return c


@pytest.mark.parametrize(
    "settings",
    [
        {"turn": np.eye(3)},
        slow({"scale": 1e-6, "smooth": True}),
        slow({"turn": TURN.T, "scale": 300.0, "offset": 5e5, "hexahedral": False, "n": 32}),
    ],
    ids=["upright", "turned and small", "turned and far"],
)
@pytest.mark.parametrize("shape", [each if each == "tree" else slow(each) for each in SHAPES])
def test_tubes(shape, settings):
    (lines, expected), scale = SHAPES[shape], settings.get("scale", 1)
    veins = nf.veins(tubes(lines, **settings))
    assert counts(veins) == expected
    assert veins.summary["total_length"] == pytest.approx(scale * length_of(lines), rel=0.04)
    assert veins.summary["length_per_volume"] == pytest.approx(
        veins.summary["total_length"] / scale**3
    )
    np.testing.assert_allclose(veins.segments["width"], scale * WIDTH, rtol=0.15)
    assert veins.segments["served"].sum() == pytest.approx(scale**3)
    if angle := {"tetrahedron": 60, "cross": 90}.get(shape):
        assert veins.summary["smallest_angle"] == pytest.approx(angle, abs=5)


@pytest.mark.parametrize("kind", ["field", "graph"])
@pytest.mark.slow
def test_a_tree_from_its_root(kind, tmp_path):
    lines = np.array(TREE, float) @ TURN.T
    veins = nf.veins(tubes(TREE) if kind == "field" else as_graph(lines), root=lines[0, 0])
    assert sorted(veins.segments["order"]) == [1, 1, 1, 1, 2, 2, 3]
    trunk = veins.segments.set_index("order").loc[3]
    ends = [trunk[[f"{end}_{axis}" for axis in "xyz"]].tolist() for end in ("from", "to")]
    np.testing.assert_allclose(sorted(ends), sorted(lines[0].tolist()), atol=0.025)
    smallest = veins.angles.groupby("junction", sort=False)["angle"].min()
    np.testing.assert_allclose(np.sort(smallest), [80.7, 84, 84], atol=5)
    assert nf.solve_graph(veins.pipes(), law=nf.laws.Power(2)).nodes["z"].notna().all()
    veins.write(tmp_path, view=(10, 40))
    assert list(pd.read_csv(tmp_path / "veins_paths.csv")) == ["segment", *"xyz"]


@pytest.mark.parametrize("scale", [1.0, (1e-3)])
@pytest.mark.slow
def test_the_flux_along_a_tube_that_spans_the_box(scale):
    c = tubes([[(-1, 0, 0), (1, 0, 0)]], np.eye(3), scale, n=32, smooth=True)
    mesh = c.function_space().mesh()
    u = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(3 * mesh.coordinates[0])
    (segment,) = nf.veins(nf.Result(u, c, pd.DataFrame(), {})).segments.itertuples()
    assert (segment.from_x / scale, segment.to_x / scale) == pytest.approx((0.5, -0.5), abs=1 / 64)
    assert segment.flux == pytest.approx(3 * np.pi * (scale * WIDTH) ** 2 / 4 / np.log(2), rel=0.1)


def arcs(*pairs):
    points = [np.linspace(*pair, 20) for pair in pairs]
    points = [each / np.linalg.norm(each, axis=1, keepdims=True) for each in points]
    return [pair for each in points for pair in itertools.pairwise(each)]


POLE, EQUATOR = (0, 0, 1), [(np.cos(t), np.sin(t), 0) for t in np.radians([0, 80, 210])]
ON_A_SPHERE = {
    "fork": (arcs(*((POLE, end) for end in EQUATOR)), (3, 1, 0), [80, 130, 150]),
    "tetrahedron": (arcs(*itertools.combinations(CORNERS, 2)), (0, 4, 3), [120] * 12),
}


@pytest.mark.parametrize(
    ("shape", "sphere", "scale"),
    [
        ("fork", fd.UnitIcosahedralSphereMesh, 6.4e6),
        slow("tetrahedron", fd.UnitCubedSphereMesh, 1e-3),
    ],
)
def test_arcs_on_a_sphere(shape, sphere, scale):
    (lines, expected, angles), mesh = ON_A_SPHERE[shape], sphere(5)
    c = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    c.dat.data[:] = 1e-3 + (distances(points_of(c.function_space()) @ TURN, lines) < 0.08)
    mesh.coordinates.dat.data[:] *= scale
    veins = nf.veins(c)
    assert counts(veins) == expected
    length = veins.summary["total_length"]
    assert length == pytest.approx(scale * length_of(lines), rel=0.03)
    assert veins.summary["length_per_area"] == pytest.approx(
        length / 4 / np.pi / scale**2, rel=0.01
    )
    np.testing.assert_allclose(veins.segments["width"], 0.16 * scale, rtol=0.1)
    np.testing.assert_allclose(np.sort(veins.angles["angle"]), angles, atol=6)
    np.testing.assert_allclose(np.linalg.norm(np.vstack(veins.paths), axis=1), scale, rtol=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_thinning_keeps_pieces_and_loops(seed):
    mask = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(30,) * 3), 1.5) > 0.05
    thin = thinned(mask, ndimage.distance_transform_edt(mask))
    assert euler_number(thin, 3) == euler_number(mask, 3) and thin.sum() < mask.sum() / 3
    assert len({ndimage.label(each, np.ones((3, 3, 3)))[1] for each in (thin, mask)}) == 1


@pytest.mark.parametrize("kind", ["blob", "noise", "ramp"])
def test_a_solid_without_veins(kind, tmp_path):
    c = fd.Function(fd.FunctionSpace(fd.UnitCubeMesh(16, 16, 16, hexahedral=True), "DG", 0))
    x = points_of(c.function_space())
    fields = {"blob": np.exp(-30 * ((x - 0.4) ** 2).sum(axis=1)), "ramp": x[:, 0] ** 3}
    c.dat.data[:] = fields.get(kind, np.random.default_rng(0).random(len(x)))
    with pytest.warns(match="No veins were found"):
        nf.veins(c).write(tmp_path)


@pytest.mark.parametrize(
    ("diffusion", "fault"), [(0.05, "c has no veins"), (0, "The mesh decides")]
)
@pytest.mark.slow
def test_a_coarse_box_is_told_to_refine(diffusion, fault):
    problem, n = nf.BranchingNetwork(diffusion=diffusion, t_end=100), 12 if diffusion else 20
    result = nf.solve(problem, mesh=fd.UnitCubeMesh(n, n, n, hexahedral=True), tolerance=0.1)
    warning = result.summary["warning"]
    assert not result.summary["resolved"] and warning.startswith(fault)
    assert "Refine the mesh" in warning and "diffusion=" not in warning
    with pytest.warns(match=fault):
        veins = nf.veins(result)
    assert warning in veins.summary["warning"] and warning in nf.compare(veins)["warning"][0]


def brightest(axes):
    image = axes.images[0]
    values, (left, right, bottom, top) = image.get_array(), image.get_extent()
    rows, columns = np.nonzero(values.filled(0) > values.max() / 2)
    x = left + (columns.mean() + 0.5) * (right - left) / values.shape[1]
    return x, bottom + (rows.mean() + 0.5) * (top - bottom) / values.shape[0]


def test_a_solid_is_seen_from_the_view():
    c = tubes([[(0.3, 0.1, -0.25), (0.3, 0.1, -0.15)]], np.eye(3), n=20)
    u = fd.Function(fd.FunctionSpace(c.function_space().mesh(), "CG", 1))
    result = nf.Result(u, c, pd.DataFrame(), {})
    for view, place in {(90, -90): (0.3, 0.1), (0, -90): (0.3, -0.2), (0, 0): (0.1, -0.2)}.items():
        assert brightest(result.plot("c", view=view).axes[0]) == pytest.approx(place, abs=0.02)
    assert ["z =" in axes.get_title() for axes in result.plot().axes] == [True, False]
    assert "z =" in result.plot("c", view="slice").axes[0].get_title()
    for wrong in ("top", 30, (1, 2, 3), (np.nan, 0)):
        with pytest.raises(nf.InputError, match="elevation and an azimuth"):
            result.plot(view=wrong)
    with pytest.raises(nf.InputError, match="this one is plane"):
        nf.solve(nf.TC2(n=2)).plot(view=(20, 30))


@pytest.mark.pictures
@pytest.mark.slow
def test_a_graph_is_seen_from_the_view(tmp_path):
    graph = nx.grid_graph((3, 3, 3))
    nx.set_node_attributes(graph, {node: node for node in graph}, "pos")
    nx.set_node_attributes(graph, dict.fromkeys(graph, -1.0) | {(0, 0, 0): 26.0}, "source")
    result = nf.solve_graph(graph, out=tmp_path, movie=True, view=(20, 30))
    assert Image.open(tmp_path / "growth.gif").n_frames > 1
    for view, places in ((None, 27), ((90, -90), 9)):
        ends = np.vstack(result.plot("c", view=view).axes[0].collections[0].get_segments())
        assert len(np.unique(ends.round(6) + 0.0, axis=0)) == places


@pytest.mark.slow
@pytest.mark.pictures
@pytest.mark.parametrize(
    "mesh", [lambda: fd.UnitCubeMesh(6, 6, 6), lambda: fd.UnitCubedSphereMesh(3)]
)
def test_a_resumed_movie_keeps_its_view(mesh, tmp_path):
    settings = {"mesh": mesh(), "movie": True, "tolerance": 0.1, "out": tmp_path, "view": (5, 10)}
    nf.solve(nf.Network(t_end=1), **settings)
    frames = Image.open(tmp_path / "growth.gif").n_frames
    nf.resume(tmp_path, t_end=20)
    assert Image.open(tmp_path / "growth.gif").n_frames > frames
    assert len({np.load(each)["logs"].shape for each in tmp_path.glob("growth/*.npz")}) == 1


def in_parallel():
    result = nf.Result(
        fd.Function(fd.FunctionSpace((c := tubes(TREE)).function_space().mesh(), "CG", 1)),
        c,
        pd.DataFrame(),
        {},
    )
    veins = nf.veins(c)
    return [*counts(veins), veins.summary["total_length"], *brightest(result.plot("c").axes[0])]


@pytest.mark.slow
def test_on_two_ranks(two_ranks):
    assert eval(two_ranks(__file__)) == pytest.approx(in_parallel(), rel=1e-2, abs=1e-3)


if __name__ == "<run_path>":
    found = in_parallel()
    if fd.COMM_WORLD.rank == 0:
        print(list(map(float, found)))


def test_a_blob_with_a_dip_on_a_sphere_is_no_loop():
    c = fd.Function(fd.FunctionSpace(fd.UnitIcosahedralSphereMesh(5), "CG", 1))
    away = np.linalg.norm(points_of(c.function_space()) - TURN[0], axis=1)
    c.dat.data[:] = 0.03 + 1 / (1 + (away / 0.2) ** 2) - 0.6 * np.exp(-((away / 0.06) ** 2))
    with pytest.warns(match="No veins were found"):
        assert counts(nf.veins(c)) == (0, 0, 0)


def test_a_contact_sheet_takes_a_view():
    graph = nx.path_graph(2)
    graph.add_nodes_from(
        [(0, {"pos": (0, 0, 0), "source": 1}), (1, {"pos": (1, 2, 3), "source": -1})]
    )
    sheet = nf.contact_sheet([nf.solve_graph(graph)], view=(90, -90))
    np.testing.assert_allclose(
        sheet.axes[0].collections[0].get_segments(), [[(0, 0), (1, 2)]], atol=1e-9
    )
