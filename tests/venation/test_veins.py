"""Veins of drawn fields and of graphs, whose answers are known."""

import json

import firedrake as fd
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import firedrake_netform as nf
from firedrake_netform.mesh.build import points_of

WIDTH = 0.04
ANGLES = np.linspace(0, 2 * np.pi, 121)
CIRCLE = 0.3 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
#: Lines about the origin, and the tips, junctions and loops that they make.
SHAPES = {
    "Y": ([[(0, -0.35), (0, 0)], [(0, 0), (-0.2, 0.3)], [(0, 0), (0.2, 0.3)]], (3, 1, 0)),
    "ring": (np.stack([CIRCLE[:-1], CIRCLE[1:]], axis=1), (0, 0, 1)),
    "ladder": (
        [[(x, -0.36), (x, 0.36)] for x in (-0.12, 0.12)]
        + [[(-0.12, y), (0.12, y)] for y in (-0.2, 0, 0.2)],
        (4, 6, 2),
    ),
    "cross": ([[(-0.3, 0), (0.3, 0)], [(0, -0.3), (0, 0.3)]], (4, 1, 0)),
}
MESHES = {}


def drawn(lines, cell="quad", widths=WIDTH, heights=1.0, smooth=False):
    if cell not in MESHES:
        MESHES[cell] = fd.UnitSquareMesh(128, 128, quadrilateral=cell == "quad")
    c = fd.Function(fd.FunctionSpace(MESHES[cell], "DG", 0))
    cos, sin = np.cos(np.pi / 6), np.sin(np.pi / 6)
    points = (points_of(c.function_space()) - 0.5) @ [[cos, -sin], [sin, cos]]
    start, end = np.moveaxis(np.array(lines, float), 1, 0)
    offsets = points[:, None] - start
    share = ((offsets * (end - start)).sum(2) / ((end - start) ** 2).sum(1)).clip(0, 1)
    distances = 2 * np.linalg.norm(offsets - share[..., None] * (end - start), axis=2) / widths
    c.dat.data[:] = 1e-3 + (heights * (0.5**distances**2 if smooth else distances < 1)).max(axis=1)
    return c


@pytest.mark.parametrize(("cell", "smooth"), [("quad", False), ("triangle", False), ("quad", True)])
@pytest.mark.parametrize("shape", SHAPES)
def test_drawn_shapes(shape, cell, smooth):
    lines, counts = SHAPES[shape]
    veins = nf.veins(drawn(lines, cell, smooth=smooth))
    assert tuple(veins.summary[key] for key in ("tips", "junctions", "loops")) == counts
    length = np.linalg.norm(np.diff(lines, axis=1), axis=2).sum()
    assert veins.summary["total_length"] == pytest.approx(length, rel=0.03)
    assert veins.summary["length_per_area"] == pytest.approx(veins.summary["total_length"])
    np.testing.assert_allclose(veins.segments["width"], WIDTH, rtol=0.15)
    assert veins.graph.number_of_edges() == len(veins.segments)


def test_a_fork_with_weak_branches():
    widths, heights = 0.05 * np.array([2 ** (1 / 3), 1, 1]), np.array([1, 0.1, 0.05])
    field = drawn(SHAPES["Y"][0], widths=widths, heights=heights)
    veins = nf.veins(field)
    np.testing.assert_allclose(veins.segments["width"], widths, atol=0.5 / 128)
    assert veins.summary["murray_junctions"] == 1 and np.isnan(veins.summary["murray_exponent"])
    assert veins.segments["order"].tolist() == [2, 1, 1]
    np.testing.assert_allclose(veins.segments["conductivity"], heights, rtol=0.05)
    np.testing.assert_allclose(veins.segments["length"], [0.35, 0.3606, 0.3606], rtol=0.03)
    trunk = nf.veins(field, threshold=0.5)
    assert len(trunk.segments) == 1 and trunk.summary["threshold"] == 0.5


def test_the_flux_along_a_vein_that_spans_the_domain():
    c = drawn(SHAPES["Y"][0])
    space = c.function_space()
    x, y = fd.SpatialCoordinate(space.mesh())
    c.interpolate(fd.conditional(abs(y - 0.5) < 1 / 32, 2.0, 0.0))
    u = fd.Function(fd.FunctionSpace(space.mesh(), "CG", 1)).interpolate(3 * x)
    (segment,) = nf.veins(nf.Result(u, c, pd.DataFrame(), {})).segments.itertuples()
    assert (segment.from_x, segment.to_x) == pytest.approx((1, 0), abs=0.005)
    assert segment.flux == pytest.approx(2 * 3 / 16, rel=0.02)


@pytest.mark.parametrize(("width", "threshold"), [(0.09, None), (WIDTH, 0), (WIDTH, 1e-3)])
def test_wide_skirts_do_not_hide_a_vein(width, threshold):
    veins = nf.veins(drawn(SHAPES["Y"][0], widths=width, smooth=True), threshold)
    np.testing.assert_allclose(veins.segments["width"], [width] * 3, rtol=0.15)
    assert veins.summary["total_length"] == pytest.approx(1.071, rel=0.03)


def test_veins_that_run_out_of_the_domain_or_lie_close():
    oblique = nf.veins(drawn([[(-2, 0), (2, 0)]])).summary
    assert oblique["total_length"] == pytest.approx(2 / np.sqrt(3), rel=0.03)
    stripes = [[(-0.3, y), (0.3, y)] for y in np.arange(-3, 4) / 13]
    assert len(nf.veins(drawn(stripes, widths=0.046)).segments) == 7


def test_the_flux_of_a_segment_with_a_sink_inside():
    path = nx.path_graph(3)
    nx.set_node_attributes(path, {0: 1.0, 1: -2.0, 2: 1.0}, "source")
    assert nf.veins(nf.solve_graph(path)).segments["flux"].item() == pytest.approx(1)


EMPTY = [
    "zero",
    "constant",
    "noise",
    "wild noise",
    "ramp",
    "steep",
    "step",
    "bowl",
    "bump",
    "early",
]


@pytest.mark.parametrize("kind", EMPTY)
def test_a_field_without_veins(kind, tmp_path):
    c = drawn(SHAPES["Y"][0])
    x, y = points_of(c.function_space()).T
    noise = np.random.default_rng(0).random(len(x))
    bump = np.exp(-40 * ((x - 0.4) ** 2 + (y - 0.5) ** 2))
    fields = {"constant": 1, "noise": noise, "ramp": x**3, "bump": bump, "step": x > 0.8}
    fields |= {"steep": np.exp(10 * x), "bowl": ((x - 0.5) ** 2 + (y - 0.5) ** 2) ** 2}
    fields["wild noise"] = np.random.default_rng(0).lognormal(size=len(x))
    c.dat.data[:] = fields.get(kind, 0)
    veins = nf.veins(nf.solve(nf.Network(n=48, t_end=30), tolerance=3e-2) if kind == "early" else c)
    assert veins.segments.empty and "width" in veins.segments and not len(veins.graph)
    assert veins.summary["total_length"] == veins.summary["loops"] == 0
    veins.write(tmp_path)
    assert json.loads((tmp_path / "veins.json").read_text())["murray_exponent"] is None


@pytest.mark.parametrize("gamma", [0.5, 0.75])
def test_murrays_law_on_a_graph(gamma):
    graph = nx.grid_2d_graph(7, 7)
    nx.set_node_attributes(graph, {node: node for node in graph}, "pos")
    nx.set_node_attributes(graph, dict.fromkeys(graph, -1.0) | {(0, 3): 48.0}, "source")
    summary = nf.veins(nf.solve_graph(graph, gamma=gamma)).summary
    assert summary["murray_exponent"] == pytest.approx(2 * (gamma + 1), rel=1e-5)
    assert (summary["total_length"], summary["loops"]) == (48, 0)
    assert summary["length_per_area"] == pytest.approx(48 / 36)


def test_the_orders_of_a_binary_tree():
    tree = nx.balanced_tree(2, 3)
    nx.add_path(tree, ["root", "stem", 0])
    nx.set_node_attributes(tree, dict.fromkeys(range(7, 15), -1.0) | {"root": 8.0}, "source")
    veins = nf.veins(nf.solve_graph(tree, gamma=0.5))
    assert veins.segments["order"].value_counts().to_dict() == {1: 8, 2: 4, 3: 2, 4: 1}
    stem = veins.segments.iloc[0]
    assert (stem["from"], stem["to"], stem["length"], stem["flux"]) == (
        "root",
        0,
        2,
        pytest.approx(8),
    )
    assert (veins.summary["tips"], veins.summary["junctions"]) == (9, 7)


def test_the_command_on_a_leaf_and_on_a_graph(netform, write, tmp_path):
    netform(
        "run",
        "Leaf",
        "--set",
        "n=40",
        "--set",
        "diffusion=0.008",
        "--tolerance",
        3e-2,
        "--out",
        "leaf",
    )
    write("nodes.csv", "id,x,y,source\na,0,0,2\nb,1,0,-1\nc,0,1,-1\n")
    write("edges.csv", "from,to\na,b\na,c\nb,c\n")
    netform(
        "graph", "nodes.csv", "edges.csv", "--moving-sink", "--set", "gamma=2", "--out", "graph"
    )
    for run in (tmp_path / "leaf", tmp_path / "graph"):
        assert "murray_exponent" in netform("veins", run)
        segments = pd.read_csv(run / "veins.csv")
        assert nx.read_graphml(run / "veins.graphml").number_of_edges() == len(segments) > 0
        assert (run / "veins.png").exists()
    assert segments["length"].item() == pytest.approx(2 + np.sqrt(2))
    assert "threshold must be" in netform("veins", "leaf", "--threshold", -1, status=2)
    with pytest.raises(nf.InputError, match="two-dimensional"):
        nf.veins(fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(4), "DG", 0)))


@pytest.mark.slow
def test_the_study_runs(netform, tmp_path):
    assert "total_length" in netform("vein-study", "--quick")
    table = pd.read_csv(tmp_path / "runs/veins-quick/veins.csv")
    assert len(table) == 8 and table["converged"].all()
