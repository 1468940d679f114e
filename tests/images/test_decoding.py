"""Each way of storing pixels gives the brightness that its specification defines."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import firedrake_netform as nf

#: It has no symmetry, and takes black and white.
RAMP = np.linspace(0, 1, 48 * 64).reshape(48, 64) ** 2
BYTES, WORDS = np.uint8(np.round(255 * RAMP)), np.uint16(np.round(65535 * RAMP))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def brightness(path):
    return nf.read_image(path, polarity="light").values[::-1]


def tiff(folder, pixels, **options):
    tifffile.imwrite(folder / "a.tif", pixels, **options)
    return folder / "a.tif"


def thrice(grey):
    return np.dstack([grey] * 3)


TIFFS = {
    "big-endian floats in LZW": (np.float32(RAMP), {"byteorder": ">", "compression": "lzw"}),
    "floats with a predictor": (np.float32(RAMP), {"compression": "zlib", "predictor": True}),
    "16-bit colours in LZW": (thrice(WORDS), {"compression": "lzw", "photometric": "rgb"}),
    "tiles in zstd": (WORDS, {"compression": "zstd", "tile": (16, 16)}),
    "white is zero, 8 bits": (~BYTES, {"photometric": "miniswhite"}),
    "white is zero, 16 bits": (~WORDS, {"photometric": "miniswhite"}),
    "white is zero, floats": (np.float32(1 - RAMP), {"photometric": "miniswhite"}),
    "12 bits": (WORDS >> 4, {"bitspersample": 12}),
    "white is zero, 10 bits": (~WORDS >> 6, {"bitspersample": 10, "photometric": "miniswhite"}),
    "palette": (~BYTES, {"colormap": np.uint16([257 * np.arange(255, -1, -1)] * 3)}),
    "black ink": (np.dstack([thrice(0 * BYTES), ~BYTES]), {"photometric": "separated"}),
    "JPEG": (thrice(BYTES), {"compression": "jpeg", "compressionargs": {"level": 100}}),
}


@pytest.mark.parametrize("name", TIFFS)
def test_the_tones_of_a_tiff(name, tmp_path):
    pixels, options = TIFFS[name]
    np.testing.assert_allclose(brightness(tiff(tmp_path, pixels, **options)), RAMP, atol=8e-3)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_each_orientation_in_tiff_and_png(orientation, tmp_path):
    (exif := Image.Exif())[274] = orientation
    Image.fromarray(BYTES).save(tmp_path / "a.png", exif=exif)
    right = np.asarray(ImageOps.exif_transpose(Image.open(tmp_path / "a.png"))) / 255
    turned = tiff(tmp_path, BYTES, extratags=[(274, "H", 1, orientation)])
    for path in (tmp_path / "a.png", turned):
        np.testing.assert_allclose(brightness(path), right, atol=1e-6)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_a_png_keeps_its_16_bits(channels, tmp_path):
    planes = [WORDS >> 6] * (3 if channels > 2 else 1) + [0 * WORDS + 65535] * (1 - channels % 2)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.dstack(planes).squeeze()))
    np.testing.assert_allclose(brightness(tmp_path / "a.png"), (WORDS >> 6) / 65535, atol=1e-7)


@pytest.mark.parametrize("nested", [True, False])
def test_a_thumbnail_may_come_first(nested, tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(BYTES[::4, ::4], subfiletype=1, subifds=int(nested) or None, metadata=None)
        file.write(BYTES, metadata=None)
    np.testing.assert_allclose(brightness(tmp_path / "a.tif"), RAMP, atol=3e-3)


def test_a_mask_in_a_tiff_is_no_second_picture(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(BYTES, metadata=None)
        file.write(RAMP < 0.25, subfiletype=4, photometric="mask", metadata=None)
    picture = nf.read_image(tmp_path / "a.tif", polarity="light")
    np.testing.assert_array_equal(picture._visible[::-1], RAMP < 0.25)


def test_what_a_tiff_holds_besides_is_named(tmp_path):
    selection = np.dstack([thrice(BYTES), np.uint8(255 * (RAMP > 0.5))])
    with pytest.warns(UserWarning, match="neither colour nor opacity"):
        found = brightness(tiff(tmp_path, selection, photometric="rgb", extrasamples=[0]))
    np.testing.assert_allclose(found, RAMP, atol=3e-3)
    tifffile.imwrite(tmp_path / "a.tif", BYTES[:9, :9], append=True)
    with pytest.warns(UserWarning) as said:
        brightness(tmp_path / "a.tif")
    assert "only the largest" in str(said[0].message)


@pytest.mark.parametrize("compression", [None, "zlib", "lzw", "packbits"])
def test_a_tiff_that_is_cut_short_is_refused(compression, tmp_path):
    path = tiff(tmp_path, WORDS, compression=compression)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(nf.InputError, match="cut short"):
        nf.read_image(path)
