"""The picture in a TIFF file, as the TIFF 6.0 specification defines its pixels."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from .layout import require_one_picture, upright

#: How many samples of a pixel give its colour.
COLOURS = {
    **dict.fromkeys([PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.PALETTE], 1),
    **dict.fromkeys([PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR, PHOTOMETRIC.CIELAB], 3),
    PHOTOMETRIC.SEPARATED: 4,
}
JPEG = (tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG)


def read(path: Path) -> np.ndarray:
    """Grey or RGB, and perhaps opacity. It is masked if the file has a mask."""
    with tifffile.TiffFile(path) as file:
        pages = [each.aspage() for top in file.pages for each in (top, *(top.aspage().pages or ()))]
        page = _main(path, file, [each for each in pages if not each.is_mask])
        pixels = _meaning(path, page, _samples(page))
        for mask in (each for each in pages if each.is_mask and _size(each) == _size(page)):
            pixels = np.ma.array(pixels, mask=np.broadcast_to(_samples(mask) == 0, pixels.shape))
        return upright(pixels, page.tags.valueof("Orientation"))


def _size(page: Any) -> tuple[int, int]:
    return page.imagewidth, page.imagelength


def _main(path: Path, file: tifffile.TiffFile, pages: list) -> Any:
    """The largest picture. The first may be a thumbnail, as in TIFF/EP."""
    if not pages:
        raise ValueError("it holds no picture")
    page = max(pages, key=lambda each: np.prod(_size(each)))
    full = [each for each in pages if not each.is_reduced]
    # ImageJ may list only the first picture of a stack, and the series counts the others.
    counts = [each.size // page.size for each in file.series if each.keyframe.offset == page.offset]
    frames = max([sum(_size(each) == _size(page) for each in full), *counts])
    require_one_picture(path, *_size(page), frames * page.imagedepth)
    if others := sum(_size(each) != _size(page) for each in full):
        message = f"Of the {others + 1} pictures in {path}, only the largest is read."
        warnings.warn(message, stacklevel=2)
    return page


def _samples(page: Any) -> np.ndarray:
    """By row, column and sample."""
    if np.add(page.dataoffsets, page.databytecounts).max() > page.parent.filehandle.size:
        raise ValueError("it is cut short")
    pixels = page.asarray()
    return np.atleast_3d(np.moveaxis(pixels, 0, -1) if page.axes.startswith("S") else pixels)


def _meaning(path: Path, page: Any, samples: np.ndarray) -> np.ndarray:
    kind = page.photometric
    if kind not in COLOURS:
        raise ValueError(f"its colours are {getattr(kind, 'name', kind)}. Save it as grey or RGB")
    colours, extra = np.split(samples, [COLOURS[kind]], axis=2)
    roles = [*page.extrasamples, EXTRASAMPLE.UNASSALPHA][: extra.shape[2]]
    alpha = [at for at, role in enumerate(roles) if role != EXTRASAMPLE.UNSPECIFIED][:1]
    if unused := extra.shape[2] - len(alpha):
        warnings.warn(
            f"{path} has {unused} more channels, which are neither colour nor opacity, and are "
            "left out. To use one, give it as an array.",
            stacklevel=2,
        )
    if kind == PHOTOMETRIC.PALETTE:
        colours = page.colormap.T[colours[..., 0].astype(np.uint16)]
    elif samples.dtype.kind == "u" and page.bitspersample not in (8, 16, 32, 64):
        colours = colours / np.float32(2 ** np.array(page.bitspersample) - 1)
    if kind == PHOTOMETRIC.MINISWHITE:
        colours = _reversed(colours)
    elif kind == PHOTOMETRIC.SEPARATED:
        light = _reversed(colours).astype(np.float32)
        white = np.iinfo(colours.dtype).max if colours.dtype.kind == "u" else 1
        colours = light[..., :3] * light[..., 3:] / white**2
    elif kind == PHOTOMETRIC.CIELAB or (kind == PHOTOMETRIC.YCBCR and page.compression not in JPEG):
        colours = colours[..., :1]  # the brightness; a JPEG's decoder gives RGB
    return np.dstack([colours, extra[..., alpha].astype(colours.dtype)]) if alpha else colours


def _reversed(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "bu" and values.itemsize < 3:
        return ~values
    return max(float(values.max()), 1.0) + min(float(values.min()), 0.0) - values
