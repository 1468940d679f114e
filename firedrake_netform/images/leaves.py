"""Which parts of a picture to measure: the leaves of a scan, and a region of interest."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy import ndimage
from skimage import draw, filters

from ..errors import InputError
from . import decoding
from .blade import RECTANGULAR, filled, without_frames
from .distances import at_nearest
from .previews import frame, preview, stride, window

#: Leaves are looked for with so many pixels along the picture's longer side.
SEARCHED = 1200
#: The backdrop fills this share of the frame. The rest may be leaves, or a scanner's edge.
PLAIN = 0.6
#: A leaf is somewhere as wide as this share of that side.
NARROWEST = 0.008
#: It has this share of the area of the largest leaf, and of its own convex hull.
SMALLEST, SOLID = 0.02, 0.35
#: A shape that meets the frame in more places is a network that runs off the picture.
CROSSINGS = 8
#: Within so many pixels of its rim, its tone mixes with the backdrop's.
RIM = 3
#: The picture of a leaf has so many pixels around it.
MARGIN = 5
#: Within a region of interest, smaller shapes than this share of it are spots, and no leaves.
FILLING = 0.15

Box = tuple[slice, ...]


def region_of(mask: Any, shape: tuple[int, ...], pixel: float) -> np.ndarray:
    """The pixels that `read_image`'s mask keeps, with the first row at the top."""
    if isinstance(mask, str | os.PathLike):
        mask = decoding.decode(Path(mask).expanduser())
    try:
        given = np.asarray(mask)
        given = given if given.dtype.kind in "bu" else given.astype(float)
    except (TypeError, ValueError):
        raise InputError(
            f"mask takes a picture's path, an array or corners, not {mask!r}."
        ) from None
    if given.shape[:2] == shape and given.ndim < 4:
        brightness, opacity = decoding.brightness_and_opacity(given, "The mask")
        region = brightness > brightness.max() / 2 if opacity is None else opacity > 0.5
    elif given.shape[1:] == (2,) and len(given) > 2 and np.isfinite(given).all():
        region = draw.polygon2mask(shape, given[:, ::-1] / pixel - 0.5)[::-1]
    else:
        raise InputError(
            f"The mask has the shape {given.shape}. It needs the picture's {shape[0]} rows and "
            f"{shape[1]} columns, or three or more corners (x, y)."
        )
    if not region.any():
        raise InputError(
            "The mask keeps no pixel. It keeps what is white, true or within its corners."
        )
    return region


def on_backdrop(image: np.ndarray) -> np.ndarray | None:
    """The solid shapes that stand out from a plain frame, or None if the picture shows none."""
    step, shown = stride(image, SEARCHED), ndimage.median_filter(preview(image, SEARCHED), 3)
    away = np.abs(shown - (backdrop := np.median(frame(shown))))
    # Half of Otsu's level keeps a pale leaf beside dark ones.
    if not away.any() or np.mean(frame(away) < (level := filters.threshold_otsu(away) / 2)) < PLAIN:
        return None
    is_wide = ndimage.grey_opening(away > level, window(away, NARROWEST))
    shapes = filled(without_frames(away > level, is_wide))
    pieces = ndimage.label(shapes)[0]
    sizes, found = np.bincount(pieces.ravel()), np.zeros(image.shape, bool)
    wide = np.unique(pieces[ndimage.grey_opening(shapes, window(away, NARROWEST))])
    boxes, covered = ndimage.find_objects(pieces), 0
    sides = np.concatenate([*pieces[[0, -1]], *pieces.T[[0, -1]]])
    for number in wide:
        own = pieces[box := boxes[number - 1]] == number
        if ndimage.label(sides == number)[1] > CROSSINGS and sizes[number] > shapes.sum() / 2:
            return None
        if sizes[number] < SOLID * shapely.multipoints(np.argwhere(own)).convex_hull.area:
            continue
        covered += sizes[number]
        if np.count_nonzero(sides == number) > 3 * np.sqrt(sizes[number]):  # the scanner's edge
            continue
        # At the full resolution, its rim lies half-way between its own tone and the backdrop's.
        whole = tuple(slice(max(step * (s.start - 1), 0), step * (s.stop + 1)) for s in box)
        own = ndimage.binary_dilation(np.pad(own, 1))[
            int(not box[0].start) :, int(not box[1].start) :
        ]
        fine = np.abs(image[whole] - backdrop)
        near = own.repeat(step, 0).repeat(step, 1)[: fine.shape[0], : fine.shape[1]]
        found[whole] |= filled(near & (fine > np.median(fine[near & (fine > level)]) / 2))
    return found if covered > shapes.sum() / 2 else None


def separated(shapes: np.ndarray, name: str) -> list[tuple[Box, np.ndarray]]:
    """Each leaf's box and its pixels in that, row by row from the top, and from the left."""
    pieces = ndimage.label(shapes)[0]
    sizes, leaves = np.bincount(pieces[shapes]), []
    for number, box in enumerate(ndimage.find_objects(pieces), start=1):
        if sizes[number] < SMALLEST / 10 * sizes.max():  # dust
            continue
        own = pieces[box] == number
        corners = shapely.multipoints(np.argwhere(own & ~ndimage.binary_erosion(own)))
        is_card = sizes[number] > RECTANGULAR * corners.minimum_rotated_rectangle.area
        leaves.append((box, own, is_card, sizes[number]))
    largest = max((size for *_, is_card, size in leaves if not is_card), default=0)
    kept = [
        (box, own)
        for box, own, is_card, size in leaves
        if not largest or (not is_card and size >= SMALLEST * largest)
    ]
    if others := len(leaves) - len(kept):
        message = (
            f"Left out of {name}, as too small or rectangular for a leaf: {others} of its shapes."
        )
        warnings.warn(message, stacklevel=3)
    rows: list[list] = []
    for leaf in sorted(kept, key=lambda leaf: -_middle(leaf[0])):
        if not rows or _middle(leaf[0]) < rows[-1][0][0][0].start:
            rows.append([])
        rows[-1].append(leaf)
    return [leaf for row in rows for leaf in sorted(row, key=lambda leaf: leaf[0][1].start)]


def _middle(box: Box) -> float:
    return (box[0].start + box[0].stop) / 2


def without_backdrop(image: np.ndarray, blade: np.ndarray) -> np.ndarray:
    """The blade's tones go on outwards, or its rim would look like a vein."""
    core = ndimage.binary_erosion(blade, iterations=RIM)
    return at_nearest(core if core.any() else blade, image)[0]
