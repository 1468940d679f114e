"""The veins in a picture, at its own resolution."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..images import gaps
from ..images.distances import distance_to
from ..images.picture import Picture
from ..images.previews import WIDEST, stride
from ..images.segmentation import Segmentation
from . import roots
from .network import Veins
from .picture import Backdrop
from .tracing import profiles, skeleton
from .tracing.from_pixels import traced

#: Centre lines are smoothed over at least so many pixels.
RESOLUTION = 2.0
#: Veins that cover more of their blade than this are in doubt.
FLOODED = 0.6
#: So are those that all lie within this share of the picture from one of its sides.
STRIP = 0.2
#: So are those whose median contrast is below so many standard deviations of the noise.
CLEAR = 5.0
#: The overlay shows the picture with at most so many pixels along its longer side.
SHOWN_PIXELS = 2400
#: In the overlay, the share of red, green and blue that the blade and its veins leave.
BLADE_TINT, VEIN_TINT = (1.0, 1.0, 0.88), (1.0, 0.85, 0.6)


def from_picture(
    picture: Picture, threshold: float | None, root: Any = None, gap: float = 0.0
) -> Veins:
    places, pixel = roots.places_of(root, 2), picture.pixel
    if gap > (widest := WIDEST * max(picture.width, picture.height)):
        raise InputError(
            f"gap is a length like `pixel`, and here at most {widest:.3g}, not {gap:g}."
        )
    found = picture._segmented(threshold)
    mask, contrast = found.veins, found.contrast
    if gap:
        mask, contrast = gaps.closed(mask, contrast, gap / pixel)
    mask = skeleton.without_false_holes(mask, contrast)
    inside = np.ones_like(mask) if picture._visible is None else picture._visible
    images = profiles.Images(contrast, [], inside, distance_to(~mask), RESOLUTION)
    network, blade = traced(mask, images, np.full(2, pixel / 2), pixel, found.blade, places)
    backdrop, fed = _backdrop(picture, mask, found.blade), roots.in_network(network, places)
    veins = Veins.of(network, found.threshold, blade.area, False, backdrop, blade, fed)
    veins.summary |= {"area": blade.area, "polarity": picture.polarity, "pixel": pixel}
    veins._file = picture._file
    doubts = [_doubt(picture, found) if network else _why_empty(picture, found.threshold)]
    if found.is_lettered:
        doubts.append(
            f"What looks like a scale bar, lettering or a frame in {picture.name} is left out."
        )
    if any(doubts):
        veins.summary["warning"] = " ".join(filter(None, doubts))
    return veins


def _doubt(picture: Picture, found: Segmentation) -> str:
    """Why what was found may be no network."""
    share = np.count_nonzero(found.veins & found.blade) / max(np.count_nonzero(found.blade), 1)
    (box,) = ndimage.find_objects(found.veins.view(np.uint8))
    sides = zip(box, found.veins.shape, strict=True)
    is_at_a_side = any(part.stop < STRIP * n or part.start > (1 - STRIP) * n for part, n in sides)
    height, width = (inked := found.veins[box]).shape
    if is_at_a_side or (inked.mean() > 0.8 and max(height / width, width / height) > 4):
        return (
            f"All that was found in {picture.name} is a bar, or lies in a strip along one side. "
            "If that is a scale bar or lettering, crop it or mask it."
        )
    if np.isnan(found.threshold):
        sizes = np.bincount(ndimage.label(found.veins, np.ones((3, 3)))[0][found.veins])
        if sizes.max() < sizes.sum() / 2:
            return (
                f"{picture.name} is grainy, so only long lines count as veins, and these fall into "
                "many pieces. Look at the overlay. Set a threshold, or measure its `blades` apart."
            )
    if share > FLOODED:
        return (
            f"The veins flood the blade in {picture.name}: they cover {share:.0%} of it. Look at "
            "the overlay, and raise the threshold or change the polarity."
        )
    if (contrast := np.median(found.contrast[found.veins])) < CLEAR * found.noise:
        return (
            f"The veins in {picture.name} barely stand out from the tissue's grain, by "
            f"{contrast / found.noise:.1f} standard deviations, and cover {share:.0%} of the "
            "blade. Noise may flood it, or veins may be missing. Look at the overlay."
        )
    return ""


def _why_empty(picture: Picture, threshold: float) -> str:
    if not np.ptp(picture.values):
        return f"No veins were found: {picture.name} is blank."
    other = "dark" if picture.polarity == "light" else "light"
    return (
        f"No veins were found: {picture.name} has no {picture.polarity} lines with a contrast "
        f"above {threshold:.3g} that are thinner than {WIDEST:.0%} of it. If it shows veins, lower "
        f'the threshold, or set the polarity "{other}".'
    )


def _backdrop(picture: Picture, veins: np.ndarray, blade: np.ndarray) -> Backdrop:
    """The picture in pale grey with dark veins, tinted where they and the blade were found."""
    rows, columns = box = tuple(slice(0, count) for count in veins.shape)
    if picture._widest:  # only a region of interest is shown
        rows, columns = box = ndimage.find_objects(blade.view(np.uint8))[0]
    shown = tuple(slice(side.start, side.stop, stride(veins[box], SHOWN_PIXELS)) for side in box)
    values = picture.values[shown]
    low, high = np.percentile(values, (0.5, 99.9))
    grey = 1 - 0.3 * ((values - low) / (high - low or 1.0)).clip(0, 1)
    tints = np.uint8(255 * np.array([(1, 1, 1), BLADE_TINT, VEIN_TINT]))
    colours = grey[..., None].astype(np.float32) * tints[np.where(veins[shown], 2, blade[shown])]
    if picture._visible is not None:
        colours[~picture._visible[shown]] = 255
    left, right, bottom, top = (
        picture.pixel * end for side in (columns, rows) for end in (side.start, side.stop)
    )
    return colours.astype(np.uint8), (left, right, bottom, top)
