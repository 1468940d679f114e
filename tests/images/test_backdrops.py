"""What lies around a leaf does not change its veins."""

import numpy as np
import pytest
from drawings import grid, ink, turned
from PIL import Image, ImageDraw
from scipy import ndimage

import firedrake_netform as nf

LINES = np.pad(ink(turned(grid(4, 4), 0, 50), 4), 20)
RANDOM = np.random.default_rng(0)
GRAIN = ndimage.gaussian_filter(RANDOM.normal(size=LINES.shape), 1.5)
NOISE = RANDOM.normal(size=LINES.shape)
LEAVES = {
    "grainy": np.uint8(80 + 45 * LINES + 4 * GRAIN / GRAIN.std() + 2 * NOISE),
    "faint": np.uint8(60 + 18 * LINES + 1.2 * NOISE),
    "dark veins": np.uint8(170 - 40 * LINES + 2.5 * NOISE),
}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def measured(pixels, **settings):
    return nf.veins(nf.read_image(pixels, **settings)).summary


def assert_same_veins(pixels, leaf):
    found, alone = measured(pixels), measured(leaf)
    assert (found["areoles"], found["polarity"]) == (16, alone["polarity"])
    assert found["total_length"] == pytest.approx(40 * 50, rel=0.03)
    assert found["threshold"] == pytest.approx(alone["threshold"], rel=0.1)


def lettered(pixels, tone):
    image = Image.fromarray(pixels)
    draw, bottom = ImageDraw.Draw(image), image.height
    draw.rectangle([20, bottom - 14, 110, bottom - 9], fill=tone)
    draw.text((120, bottom - 18), "500 um", fill=tone)
    return np.asarray(image)


@pytest.mark.parametrize("name", LEAVES)
@pytest.mark.parametrize("paper", [5, 240])
@pytest.mark.slow
def test_paper_around_the_blade_with_a_label_on_it(name, paper):
    for margin in (40, 300):
        scan = np.pad(LEAVES[name], margin, constant_values=paper)
        assert_same_veins(lettered(scan, 255 * (paper < 128)), LEAVES[name])


@pytest.mark.parametrize("name", LEAVES)
@pytest.mark.parametrize("tone", [0, 255])
@pytest.mark.slow
def test_a_scale_bar_and_a_banner_are_left_out(name, tone):
    banner = np.pad(LEAVES[name], ((0, 30), (0, 0)), constant_values=40)
    for pixels in (LEAVES[name], banner):
        with pytest.warns(UserWarning, match="scale bar, lettering or a frame .* is left out"):
            assert_same_veins(lettered(pixels, tone), LEAVES[name])


def test_a_frame_around_the_blade_and_a_card_beside_it():
    image = Image.fromarray(np.pad(LEAVES["dark veins"], 120, constant_values=240))
    draw = ImageDraw.Draw(image)
    draw.rectangle([20, 20, image.width - 20, image.height - 20], outline=40, width=3)
    draw.rectangle([50, 40, 200, 100], fill=180)
    draw.text((60, 60), "No. 1234", fill=30)
    assert_same_veins(np.asarray(image), LEAVES["dark veins"])
    assert measured(np.asarray(image))["area"] == pytest.approx(LINES.size, rel=0.02)


def test_veins_that_differ_in_colour_alone_on_white_paper():
    blade = np.add((0.1, 0.6, 0.1), LINES[..., None] * (0.3, -0.153, 0)) + 0.004 * NOISE[..., None]
    assert measured(np.pad(blade, ((60, 60), (60, 60), (0, 0)), constant_values=1))["areoles"] == 16


def test_a_dim_blade_that_was_cut_out():
    grey = np.pad(np.uint16(300 + 400 * LINES + 16 * NOISE), 100)
    summary = measured(np.dstack([grey, np.uint16(65535 * (grey > 0))]))
    assert (summary["areoles"], summary["area"]) == (16, LINES.size)


def test_what_an_array_masks_is_not_measured():
    right_half = np.indices(LINES.shape)[1] > LINES.shape[1] / 2 + 10
    for pixels in (LEAVES["faint"], LINES, np.where(right_half, np.nan, LINES)):
        summary = measured(np.ma.array(pixels, mask=right_half))
        assert (summary["areoles"], summary["area"]) == (8, np.sum(~right_half))
    with pytest.raises(nf.InputError, match="All the pixels"):
        nf.read_image(np.ma.masked_all((9, 9)))


def test_a_doubtful_segmentation_says_so():
    with pytest.warns(UserWarning, match="Noise may flood"):
        measured(LEAVES["grainy"], threshold=0.001)
    with pytest.warns(UserWarning, match="flood the blade"):
        measured(ndimage.grey_dilation(LINES, 25), polarity="light")
    with pytest.warns(UserWarning, match="is a bar"):
        measured(np.pad(np.ones((6, 90)), 100))
