"""Roots, Murray's exponent, and the flow through a measured network."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from drawings import as_graph, grid, ink
from PIL import Image

import firedrake_netform as nf
from firedrake_netform.venation.laws import murray

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
POISEUILLE = {"law": nf.laws.Power(2)}
#: In the picture of a tree, whose margin is 25 pixels.
STEM, TWIG = (165, 25), (25, 265)


def tree(taper):
    """Three times forked, with the widths that fall by this factor."""
    lines, widths, ends = [[(0, -60), (0, 0)]], [14], [0]
    for depth in range(3):
        forks = [(x, x + side * 80 / 2**depth) for x in ends for side in (-1, 1)]
        lines += [[(x, 60 * depth), (end, 60 * depth + 60)] for x, end in forks]
        widths, ends = widths + [14 / taper ** (depth + 1)] * len(forks), [end for _, end in forks]
    return ink(np.array(lines, float), widths)


@pytest.mark.parametrize("pixel", [1.0, 2e-6])
def test_orders_count_towards_the_root(pixel):
    picture = nf.read_image(tree(1), pixel)
    segments = nf.veins(picture, root=np.multiply(STEM, pixel)).segments
    assert segments["order"].value_counts().to_dict() == {1: 8, 2: 4, 3: 2, 4: 1}
    assert (segments["from_y"] < segments["to_y"]).all()
    upside_down = nf.veins(picture, root=np.multiply(TWIG, pixel)).segments
    assert upside_down.loc[upside_down["to_y"].idxmin(), "order"] == 1


def test_a_tapering_tree_has_its_stem_and_its_exponent():
    veins = nf.veins(nf.read_image(tree(2 ** (1 / 3))))
    assert veins.graph.nodes[veins.roots[0]] == pytest.approx({"x": 165, "y": 25}, abs=3)
    summary = veins.summary
    assert summary["murray_exponent"] == pytest.approx(3, rel=0.05)
    assert summary["murray_junctions"] == 7 and 0 < summary["murray_error"] < 0.2
    with pytest.warns(match="which is a guess"):
        veins.pipes()


def noisy_forks(count, noise, random):
    widths = np.column_stack(
        [np.ones(count), (share := random.uniform(0.3, 0.7, count)), 1 - share]
    )
    widths = widths ** (1 / 3) * random.lognormal(0, noise, widths.shape)
    return murray([np.column_stack([each, [1, -1, -1]]) for each in widths])


def test_murrays_error_is_the_scatter_of_the_exponent():
    random = np.random.default_rng(0)
    fits = pd.DataFrame(noisy_forks(30, 0.05, random) for _ in range(150))
    assert fits["murray_error"].mean() == pytest.approx(fits["murray_exponent"].std(), rel=0.2)
    assert fits["murray_exponent"].mean() == pytest.approx(3, rel=0.02)
    rough = pd.DataFrame(noisy_forks(4, 0.25, random) for _ in range(50))
    assert rough["murray_exponent"].isna().mean() > 0.8


@pytest.mark.parametrize("pixel", [1.0, 1e-5])
@pytest.mark.parametrize(("x", "drop"), [(25, 1 / 2), (175, 1 / 8)])
def test_the_pressure_along_a_vein_with_a_uniform_sink(x, drop, pixel):
    image = ink(np.array([[(0, 0), (300, 0)]], float), 10)
    opaque = np.dstack([image, np.pad(np.ones((48, 350 - 2)), 1)])
    picture = nf.read_image(np.ma.array(image, mask=opaque[..., 1] == 0), pixel)
    with pytest.warns(match="is a bar"):
        veins = nf.veins(picture, root=(x * pixel, 25 * pixel))
    pressures = nf.solve_graph(veins.pipes(), **POISEUILLE).nodes["pressure"]
    resistance = 128 * 300 / (np.pi * 10**4 * pixel**3)
    assert (pressures.max(), pressures.min()) == pytest.approx((0, -drop * resistance), rel=0.04)


def test_each_vein_serves_the_tissue_that_is_nearest_to_it():
    lines = np.array([[(x, y), (x + 1, y)] for x in (0, 1) for y in (0, 1, 4)], float)
    rails = np.array([[(x, a), (x, b)] for x in (0, 2) for a, b in ((0, 1), (1, 4))], float)
    veins = nf.veins(as_graph(np.vstack([lines, rails]) + 1e5), root=(1e5, 1e5 + 1))
    rung = veins.segments.query("length == 2")
    assert veins.segments["served"].sum() == pytest.approx(8)
    assert rung["served"].item() == pytest.approx(0.75 + 1, rel=0.02)
    pipes = veins.pipes()
    assert sum(dict(pipes.nodes("source")).values()) == pytest.approx(0, abs=1e-12)
    assert sorted(key for *_, key in pipes.edges) == list(veins.segments.index)


def test_pieces_without_a_root_are_named():
    picture = nf.read_image(np.hstack([tree(1)] * 2))
    with pytest.warns(match="15 of the 30 segments are not joined to a root"):
        assert nf.veins(picture, root=STEM).pipes().number_of_edges() == 15
    both = nf.veins(picture, root=[STEM, (165 + 330, 25)])
    flow = nf.solve_graph(both.pipes(), **POISEUILLE)
    assert flow.edges["flux"].abs().nlargest(2).sum() > 0.9


def test_a_root_on_a_graph_is_a_point_or_an_id():
    path = nx.path_graph("abcd")
    nx.set_node_attributes(path, {"a": 1.0, "d": -1.0}, "source")
    result = nf.solve_graph(path)
    assert nf.veins(result).roots == ["a"]
    assert sorted(nf.veins(result, root="b").segments["length"]) == [1, 2]
    assert nf.veins(result, root=["d"]).pipes().nodes["d"]["source"] == 0.5
    with pytest.raises(nf.InputError, match="not the id"):
        nf.veins(result, root=(0, 0))
    assert nf.veins(as_graph(grid(2, 1)), root=(2.1, 0.9)).roots == [(2, 1)]


def test_a_root_that_misses_the_veins():
    picture = nf.read_image(tree(1), 0.01)
    with pytest.raises(nf.InputError, match="far from the veins"):
        nf.veins(picture, root=STEM)
    with pytest.warns(match="far from the veins"):
        nf.veins(picture, root=(0, 0))
    for wrong in ("stem", (1, 2, 3), (np.nan, 1), [], 3):
        with pytest.raises(nf.InputError, match=r"root must be a point \(x, y\)"):
            nf.veins(picture, root=wrong)


def test_the_command_takes_roots(netform):
    Image.fromarray(np.uint8(255 * tree(1))).save("tree.png")
    netform("veins", "tree.png", "--root", "165,25", "--gap", 2, "--out", "tree")
    assert pd.read_csv("tree/veins.csv")["order"].max() == 4
    assert "this one is plane" in netform("veins", "tree.png", "--view", "20,30", status=2)


def test_a_floor_under_c_gets_a_warning():
    ring = nx.cycle_graph(5)
    nx.set_node_attributes(ring, {0: 1.0, 2: -1.0}, "source")
    result = nf.solve_graph(ring, rule=nf.Rule(lambda c, s: (c * s) ** 1.5 - c + 1e-4))
    with pytest.warns(match="No edge has died out.*threshold=0.0002"):
        assert nf.veins(result).summary["loops"] == 1
    assert nf.veins(result, threshold=2e-4).summary["loops"] == 0
