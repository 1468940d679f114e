"""The botanists' measures of drawn networks, alike as pictures, fields and plane graphs."""

import firedrake as fd
import numpy as np
import pandas as pd
import pytest
from drawings import as_graph, grid, ink, turned

import firedrake_netform as nf
from firedrake_netform.mesh.build import points_of

VIEWS = [("picture", 0, 1), ("picture", 33, 2.5), ("field", 62, 1), ("graph", 17, 1e-3)]
views = pytest.mark.parametrize(("kind", "degrees", "scale"), VIEWS)


def field_of(image):
    rows, columns = image.shape
    mesh = fd.RectangleMesh(columns, rows, columns, rows, quadrilateral=True)
    c = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    x, y = points_of(c.function_space()).astype(int).T
    c.dat.data[:] = image[::-1][y, x]
    return c


def measured(lines, widths, kind, degrees, scale):
    lines = turned(lines, degrees, scale)
    if kind == "graph":
        return nf.veins(as_graph(lines, widths))
    image = ink(lines, scale * np.array(widths), round(20 * scale))
    return nf.veins(field_of(1e-3 + image) if kind == "field" else nf.read_image(image))


@views
def test_a_grid_of_squares(kind, degrees, scale):
    veins = measured(50 * grid(3, 3), 4, kind, degrees, scale)
    side, summary = scale * (50 if kind == "graph" else 46), veins.summary
    assert (summary["areoles"], summary["junctions"], len(veins.angles)) == (9, 12, 40)
    np.testing.assert_allclose(veins.areoles["area"], side**2, rtol=0.03)
    np.testing.assert_allclose(veins.areoles["perimeter"], 4 * side, rtol=0.04)
    assert summary["junction_angle"] == pytest.approx(90, abs=2)
    assert summary["smallest_angle"] == pytest.approx(90, abs=3)
    # Four of the twenty segments turn a corner.
    assert summary["tortuosity"] == pytest.approx(0.8 + 0.2 * 2**0.5, rel=0.01)
    if kind != "field":  # whose blade is the whole mesh
        assert summary["distance_to_vein"] == pytest.approx(scale * 50 / 6, rel=0.06)


@views
@pytest.mark.parametrize(("rungs", "nesting"), [((3, 5, 7), 11 / 18), ((3, 7, 4), 1.0)])
def test_the_nesting_of_four_areoles(rungs, nesting, kind, degrees, scale):
    lines = grid(4, 1)
    widths = [(8, *rungs, 8)[int(x)] if x == other else 8 for (x, _), (other, _) in lines]
    summary = measured(45 * lines, widths, kind, degrees, scale).summary
    assert summary["areoles"] == 4 and summary["nesting"] == pytest.approx(nesting)


@views
def test_the_angles_of_a_fork(kind, degrees, scale):
    lines = [[(0, 0), turned((70, 0), angle)] for angle in (0, 50, 190)]
    veins = measured(lines, 5, kind, degrees, scale)
    np.testing.assert_allclose(np.sort(veins.angles["angle"]), [50, 140, 170], atol=3)
    assert veins.summary["areoles"] == 0 and np.isnan(veins.summary["nesting"])


@views
def test_the_tortuosity_of_half_a_circle(kind, degrees, scale):
    points = np.array([turned((60, 0), angle) for angle in range(0, 181, 6)])
    veins = measured(np.stack([points[:-1], points[1:]], axis=1), 4, kind, degrees, scale)
    assert veins.summary["tortuosity"] == pytest.approx(np.pi / 2, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "degrees", "scale"), VIEWS[:3])
@pytest.mark.parametrize(("midrib", "slant"), [(10, 90), (15, 55), (24, 90), (32, 50)])
def test_side_veins_along_a_thick_vein_keep_their_junctions(midrib, slant, kind, degrees, scale):
    feet = [(12.5 * number, 0) for number in range(6)]
    lines = [[foot, foot + turned((70, 0), slant * (-1) ** i)] for i, foot in enumerate(feet)]
    veins = measured([[(-60, 0), (130, 0)], *lines], [midrib, *[5] * 6], kind, degrees, scale)
    assert (veins.summary["junctions"], veins.summary["tips"]) == (6, 8)
    assert veins.summary["smallest_angle"] == pytest.approx(slant, abs=6)


@pytest.mark.parametrize(("thick", "slant"), [(5, 50), (16, 90), (16, 55)])
def test_a_crossing_is_one_junction(thick, slant):
    lines = [[(-70, 0), (70, 0)], turned([(-70, 0), (70, 0)], slant)]
    summary = measured(lines, [thick, 5], "picture", 12, 1).summary
    assert (summary["junctions"], summary["tips"]) == (1, 4)


@pytest.mark.slow
def test_a_fine_mesh_keeps_its_resolution():
    stripes = np.full((30, 1500), 1e-3)
    stripes[3:-3, 5::8] = stripes[3:-3, 6::8] = 1
    segments = nf.veins(field_of(stripes)).segments
    assert len(segments) == 187 and segments["width"].median() == pytest.approx(2, rel=0.1)


def test_an_empty_network_says_why():
    image = ink(40 * grid(2, 1), 5)
    faint = field_of(1 + 0.3 * image)
    with pytest.warns(match="threshold=1.1") as caught:
        assert nf.veins(faint).segments.empty
    assert nf.veins(faint, float(str(caught[0].message).split("=")[1][:-1])).summary["loops"] == 2
    with pytest.warns(match="If the field is inverted"):
        assert nf.veins(field_of(1.01 - image)).segments.empty
    with pytest.warns(match="above the largest c"):
        nf.veins(faint, 2.0)


def test_graphs_that_are_not_plane_or_have_islands():
    square = grid(1, 1)
    with pytest.warns(match="cross without a node"):
        crossed = nf.veins(as_graph(np.array([*square, [(0, 0), (1, 1)], [(0, 1), (1, 0)]])))
    assert np.isnan(crossed.summary["areoles"]) and crossed.summary["loops"] == 3
    island = nf.veins(as_graph(np.vstack([3 * square, 1 + square])))
    assert sorted(island.areoles["area"]) == [1, 8] and island.summary["nesting"] == 1


@pytest.mark.slow
@pytest.mark.pictures
def test_networks_side_by_side(netform, tmp_path):
    from PIL import Image

    for name, degrees, scale in (("small", 0, 1), ("large", 40, 2)):
        image = ink(turned(50 * grid(3, 2), degrees, scale), 5 * scale)
        Image.fromarray(np.uint8(255 * image)).save(f"{name}.png")
    netform("veins", "large.png", "--pixel", 1e-3, "--out", "measured")
    netform("compare", "small.png", "50% $more=measured", "--out", "both")
    table = pd.read_csv("both/compare.csv", index_col="network")
    assert list(table.index) == ["small", "50% $more"] and table["areoles"].tolist() == [6, 6]
    small, large = table.drop(columns="nesting").to_numpy()  # equal widths leave that to chance
    np.testing.assert_allclose(small, large, rtol=0.06)
    assert r"50\% \$more" in (tmp_path / "both/compare.tex").read_text()
    assert (tmp_path / "both/compare.png").exists()
    tree = as_graph(np.array([[(0, 0), (1, 0)]]))
    assert nf.compare([tree], {"a": tree}, out="trees")["network"].tolist() == ["network 1", "a"]
    nf.compare([tree], out="trees")
    (tmp_path / "small.tex").write_text("A paper of the user's own.")
    with pytest.raises(nf.InputError, match=r"would overwrite small\.png"):
        nf.compare("small.png", out="small")
    assert "Two networks are named" in netform("compare", "small.png", "small.png", status=2)
