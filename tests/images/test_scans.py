"""Scans of several leaves, faint veins, masks, gaps, and veins that leave the picture."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from conftest import slow
from drawings import grid, ink, turned
from PIL import Image
from scipy import ndimage

import firedrake_netform as nf
from firedrake_netform.venation.tracing.skeleton import without_false_holes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FEATHER = np.array(
    [
        [(0, -120), (0, 120)],
        *([(0, y), (side * 70, y + 70)] for y, side in ((-80, 1), (-40, -1), (10, 1))),
    ],
    float,
)
#: In a leaf's picture.
MIDDLE = np.array([130, 170])


def leaf(contrast, seed=0, zoom=1, spots=0):
    """Its brightness and its blade. The grain has a standard deviation of 0.02."""
    random = np.random.default_rng(seed)
    lines = np.pad(ink(zoom * FEATHER, 3 * zoom, 50 * zoom), ((0, 0), (10 * zoom, 10 * zoom)))
    lines = ndimage.gaussian_filter(lines, (zoom - 1) / 2)  # as in an enlargement
    y, x = (np.indices(lines.shape) + 0.5) / zoom - MIDDLE[::-1, None, None]
    grain = ndimage.gaussian_filter(random.normal(size=lines.shape), zoom)
    stains = ndimage.binary_dilation(random.random(lines.shape) < spots / lines.size, iterations=3)
    tones = 0.35 + contrast * lines + 0.02 * grain / grain.std() - 0.25 * stains * (lines == 0)
    return tones, np.hypot(x / 120, y / 155) < 1


def sheet(*rows):
    """Leaves on white paper, which the scanner's lid darkens along one side."""
    tiles = [[np.where(blade, tones, 0.92) for tones, blade in row] for row in rows]
    scan = np.pad(np.block(tiles), 40, constant_values=0.92)
    scan[-10:, 200:] = 0.1
    return np.uint8(255 * scan.clip(0, 1))


def assert_is_the_feather(veins, corner=(0, 0), pixel=1.0):
    true = shapely.multilinestrings(FEATHER + MIDDLE)
    found = shapely.MultiLineString([(path + corner) / pixel for path in veins.paths])
    assert true.intersection(found.buffer(3)).length > 0.9 * true.length
    assert found.intersection(true.buffer(3)).length > 0.9 * found.length
    assert (veins.summary["loops"], veins.summary["pieces"]) == (0, 1)


@pytest.mark.parametrize(
    ("zoom", "sign", "spots"), [(1, 1, 0), (1, 1, 60), (1, -1, 0), slow(3, 1, 0), slow(5, -1, 0)]
)
def test_veins_that_are_as_faint_as_the_grain(zoom, sign, spots):
    (blade,) = nf.read_image(sheet([leaf(sign * 0.06, 1, zoom, spots)])).blades()
    veins = nf.veins(blade)
    assert blade.polarity == ("light" if sign > 0 else "dark")
    assert_is_the_feather(veins, np.subtract(blade.corner, 40), zoom)
    assert veins.segments["width"].median() == pytest.approx(3 * zoom, rel=0.35)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_grain_alone_has_no_veins(seed):
    (blade,) = nf.read_image(sheet([leaf(0, seed)])).blades()
    with pytest.warns(match="No veins were found"):
        assert nf.veins(blade).segments.empty


def test_the_leaves_of_a_scan_come_in_reading_order():
    pale = (leaf(0.1)[0] + 0.3, leaf(0)[1])
    scan = sheet(
        [leaf(0.3), pale, leaf(0.3)], [leaf(0.3), (0.92 + 0 * pale[0], pale[1]), leaf(0.3)]
    )
    scan[500:560, 350:480] = 90
    with pytest.warns(match="rectangular for a leaf: 1 of"):
        blades = nf.read_image(scan, pixel=0.1).blades()
    middles = [np.add(each.corner, (each.width / 2, each.height / 2)) for each in blades]
    expected = [(17, 55), (43, 55), (69, 55), (17, 21), (69, 21)]
    np.testing.assert_allclose(middles, expected, atol=0.1)
    for blade, middle in zip(blades, expected, strict=True):
        veins = nf.veins(blade)
        assert veins.summary["area"] == pytest.approx(np.pi * 12 * 15.5, rel=0.01)
        assert_is_the_feather(veins, np.add(blade.corner, 0.1 * MIDDLE) - middle, 0.1)


def test_the_blades_of_drawings():
    tree = nf.read_image(ink(FEATHER, 3))
    assert tree.blades() == [tree]
    nets = nf.read_image(1 - np.hstack([ink(turned(grid(2, 2), 30, 40), 4)] * 3)).blades()
    assert [nf.veins(each).summary["areoles"] for each in nets] == [4, 4, 4]


def test_a_mask_as_an_array_a_picture_and_a_polygon(tmp_path):
    image = ink(50 * grid(4, 2), 4)
    rows, columns = np.indices(image.shape)
    region = (columns < 150) & (rows > 50)
    Image.fromarray(region).save(tmp_path / "mask.png")
    for mask in (region, tmp_path / "mask.png", [(0, 0), (75, 0), (75, 49.5), (0, 49.5)]):
        summary = nf.veins(nf.read_image(image, 0.5, mask=mask)).summary
        assert (summary["areoles"], summary["tips"], summary["area"]) == (2, 5, region.sum() / 4)
        assert summary["total_length"] == pytest.approx((2 * 125 + 3 * 74) / 2, rel=0.02)
    for wrong, cause in ((region.T, "has the shape"), (0 * region, "keeps no"), ({}, "mask takes")):
        with pytest.raises(nf.InputError, match=cause):
            nf.read_image(image, mask=wrong)


def test_a_region_around_one_leaf():
    region = [(20, 20), (300, 20), (300, 400), (20, 400)]
    veins = nf.veins(nf.read_image(sheet([leaf(0.06), leaf(0.3)]), mask=region))
    assert_is_the_feather(veins, (-40, -40))
    assert veins.summary["area"] == pytest.approx(np.pi * 120 * 155, rel=0.01)


@pytest.mark.parametrize("degrees", [0, 35])
def test_small_gaps_are_closed(degrees):
    ring = [
        [(0, 0), (40, 0)],
        [(48, 0), (100, 0)],
        [(100, 0), (100, 60)],
        [(100, 60), (0, 60)],
        [(0, 60), (0, 0)],
    ]
    twigs = [
        [(50, 68), (50, 120)],
        [(50, 128), (50, 131)],
        [(50, 139), (50, 180)],
        [(125, 30), (190, 30)],
    ]
    picture = nf.read_image(ink(turned(ring + twigs, degrees), 4), pixel=0.01)
    found = [nf.veins(picture, gap=gap).summary for gap in (0, 0.02, 0.06)]
    assert [(each["pieces"], each["loops"]) for each in found] == [(4, 0), (4, 0), (2, 1)]
    assert found[2]["total_length"] == pytest.approx(3.2 + 1.2 + 0.65, rel=0.02)
    for wrong in (-1, "3", 3):
        with pytest.raises(nf.InputError, match="gap"):
            nf.veins(picture, gap=wrong)


@pytest.mark.parametrize("degrees", [0, 15, 35])
@pytest.mark.parametrize("width", [8, 30])
def test_a_thick_vein_runs_straight_to_the_frame(width, degrees):
    sides = [
        [(0, y), (side * 60, y + 25)]
        for y, side in zip(range(-75, 60, 17), (1, -1) * 8, strict=False)
    ]
    lines = turned(
        [[(0, -250), (0, 250)], [(-250, 0), (-250, 1)], [(250, 0), (250, 1)], *sides], degrees
    )
    image = ink(lines, [width, 0.1, 0.1, *[4] * len(sides)])
    middle = np.array(image.shape) // 2
    image = image[middle[0] - 100 : middle[0] + 100, middle[1] - 180 : middle[1] + 180]
    veins = nf.veins(nf.read_image(image))
    places = {node: np.array([data["x"], data["y"]]) for node, data in veins.graph.nodes(data=True)}
    ends = [
        np.add((180, 100), (-side * 100 * np.tan(np.radians(degrees)), side * 100))
        for side in (-1, 1)
    ]
    tips = [min(places, key=lambda node, end=end: np.hypot(*places[node] - end)) for end in ends]
    for tip, end in zip(tips, ends, strict=True):
        assert veins.graph.degree[tip] == 1 and abs(places[tip][1] - end[1]) < 1.5
    length = nx.shortest_path_length(veins.graph, *tips, "length")
    assert length == pytest.approx(200 / np.cos(np.radians(degrees)), rel=0.03)
    assert veins.summary["loops"] == 0


@pytest.mark.slow
def test_a_folder_becomes_one_table(netform, tmp_path):
    (scans := tmp_path / "my scans").mkdir()
    Image.fromarray(sheet([leaf(0.3), leaf(0.3)])).save(scans / "sheet 10.JPG", quality=95)
    Image.fromarray(sheet([leaf(0.3)])).save(scans / "sheet 2 é_50%.tif")
    (scans / "broken.png").write_bytes((scans / "sheet 10.JPG").read_bytes()[:900])
    (scans / "notes.txt").write_text("sunny")
    (scans / "._sheet 10.JPG").write_text("a Mac's")
    output = netform("scans", scans, "--dpi", 254, "--out", "out", status=1)
    table = pd.read_csv("out/scans.csv")
    assert table["file"].tolist() == ["broken.png", "sheet 2 é_50%.tif", *["sheet 10.JPG"] * 2]
    assert "Cannot decode" in table["error"][0] and table["error"][1:].isna().all()
    np.testing.assert_allclose(table["total_length"][1:], 24 + 21 * 2**0.5, rtol=0.03)
    assert (table["x"][3], table["leaf"][3]) == pytest.approx((43, 2), abs=0.1)
    assert "notes.txt" in output and (tmp_path / "out" / table["folder"][3] / "veins.png").exists()
    assert r"\_50\%" in (tmp_path / "out/scans.tex").read_text()
    assert "netform scans" in netform("veins", scans, status=2)
    assert "pixel must be" in netform("scans", scans, "--pixel", 0, status=2)


def cleared_leaf():
    """A photograph of a fine mesh that runs off the picture, with a midrib 24 pixels wide."""
    y, x = np.indices((400, 400))
    veins = (x % 20 // 3 == 3) | (y % 20 // 3 == 3) | (abs(x - 199.5) < 12)
    noise = 0.01 * np.random.default_rng(0).normal(size=x.shape)
    return np.uint8(255 * (0.9 - 0.6 * ndimage.gaussian_filter(1.0 * veins, 0.7) + noise))


def test_a_mesh_that_runs_off_the_picture_is_one_blade():
    picture = nf.read_image(cleared_leaf())
    assert picture.blades() == [picture]


def test_a_small_region_keeps_its_area_and_a_wide_midrib():
    region = [(140, 0), (260, 0), (260, 120), (140, 120)]
    (blade,) = (picture := nf.read_image(cleared_leaf(), mask=region)).blades()
    for veins in map(nf.veins, (blade, picture)):
        assert veins.summary["area"] == 120**2
        assert veins.segments["width"].max() == pytest.approx(24, rel=0.2)
    assert veins.plot().axes[0].axis() == (140, 260, 0, 120)


def test_a_large_hole_stays_open_where_a_faint_vein_has_no_height():
    ring = np.pad(np.pad(np.zeros((60, 60), bool), 3, constant_values=True), 5)
    contrast = np.where(ring, 1.0, 0.05)
    contrast[5:8, 30:33] = 1e-6
    assert (without_false_holes(ring, contrast) == ring).all()
