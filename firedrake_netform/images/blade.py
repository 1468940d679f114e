"""The blade, which is the part of a picture that its veins lie in."""

from __future__ import annotations

import numpy as np
import shapely
from PIL import Image, ImageDraw
from scipy import ndimage

from .previews import PLAIN_FRAME, frame, preview, stride, window

#: Veins outline their blade if they enclose this share of their convex hull.
ENCLOSED = 0.5
#: A piece below this share of the largest does not belong to the blade.
SPECK = 0.003
#: A silhouette is traced with so many pixels along the picture's longer side.
TRACED = 600
#: Each of its pieces is somewhere as wide as this share of that side.
SOLID = 0.03
#: A card fills this share of the least rectangle around it, and an ellipse 0.79.
RECTANGULAR = 0.93


def silhouette(image: np.ndarray) -> np.ndarray | None:
    """A solid shape with a sharp edge, which stands out from a plain frame."""
    shown = ndimage.median_filter(preview(image, TRACED), 5)
    away = np.abs(shown - np.median(frame(shown)))
    # Veins may stand out much further than the blade that they lie in.
    solid = ndimage.grey_opening(away, window(away))
    if not (step := solid.max()) or np.mean(frame(away) < step / 4) < PLAIN_FRAME:
        return None
    is_wide = ndimage.grey_opening(away, window(away, SOLID)) > step / 4
    shape = filled(without_frames(away > np.median(solid[solid > step / 2]) / 2, is_wide))
    rim = shape & ~ndimage.binary_erosion(shape)
    is_sharp = np.median(ndimage.morphological_gradient(away, 7)[rim]) > step / 2
    if not (is_sharp and np.mean(solid[shape] > step / 4) > 0.5):
        return None
    shape = _without_labels(shape, is_wide)
    for axis, size in enumerate(image.shape):
        nearest = np.rint(np.arange(size) / stride(image, TRACED)).astype(int)
        shape = shape.take(nearest, axis, mode="clip")
    return shape


def without_frames(mask: np.ndarray, is_wide: np.ndarray) -> np.ndarray:
    """A thin line around the blade would make the paper a part of it."""
    pieces = ndimage.label(mask, np.ones((3, 3)))[0]
    blades = np.isin(pieces, pieces[mask & is_wide])
    if not blades.any():
        return mask
    (span,) = ndimage.find_objects(blades.view(np.uint8))
    for number, box in enumerate(ndimage.find_objects(pieces), start=1):
        sides = zip(box, span, strict=True)
        if all(outer.start < inner.start and inner.stop < outer.stop for outer, inner in sides):
            mask = mask & (pieces != number)
    return mask


def _without_labels(shape: np.ndarray, is_wide: np.ndarray) -> np.ndarray:
    """Beside the blade, bars and letters are thin, and a card is a smaller rectangle."""
    pieces = ndimage.label(shape)[0]
    sizes, kept = np.bincount(pieces[shape]), []
    for number in np.unique(pieces[shape & is_wide]):
        corners = shapely.multipoints(np.argwhere(pieces == number)).minimum_rotated_rectangle
        if sizes[number] > sizes.max() / 2 or sizes[number] < RECTANGULAR * corners.area:
            kept.append(number)
    return np.isin(pieces, kept)


def core(blade: np.ndarray) -> np.ndarray:
    """A silhouette without the rim in which its tone mixes with the backdrop's."""
    return ndimage.minimum_filter(blade, window(blade, 0.01))


def filled(mask: np.ndarray) -> np.ndarray:
    """The same as SciPy's `binary_fill_holes`, and much faster on a large picture."""
    gaps = ndimage.label(np.pad(~mask, 1, constant_values=True))[0]
    return (gaps != gaps.flat[0])[(slice(1, -1),) * mask.ndim]


def enclosed(veins: np.ndarray) -> np.ndarray:
    """What the veins enclose, without specks. If that is little, it is their convex hull."""
    pieces = ndimage.label(filled(veins), np.ones((3, 3)))[0]
    sizes = np.append(0, np.bincount(pieces[pieces > 0], minlength=1)[1:])
    if not (blade := (sizes > SPECK * sizes.max())[pieces]).any():
        return blade
    if all(ndimage.label(side)[1] > 1 for side in (*blade[[0, -1]], *blade.T[[0, -1]])):
        return np.ones_like(blade)  # veins run off on all sides, so this is a piece of a blade
    rows = np.flatnonzero(blade.any(axis=1))
    left, right = (blade[:, ::way].argmax(axis=1)[rows] for way in (1, -1))
    ends = np.column_stack([np.append(left, blade.shape[1] - 1 - right), np.tile(rows, 2)])
    if blade.sum() >= ENCLOSED * (hull := shapely.multipoints(ends).convex_hull).area:
        return blade
    image = Image.fromarray(blade)
    ImageDraw.Draw(image).polygon(list(hull.exterior.coords), fill=1)
    return np.asarray(image.convert("L")) > 0
