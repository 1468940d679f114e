"""Tells the veins in a picture from their background."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage import filters, transform

from .blade import enclosed, filled, silhouette
from .distances import at_nearest
from .lines import SHORTEST, faint_lines
from .previews import WIDEST, frame, preview, window
from .tissue import tissue_in
from .tones import levels_of_drawing

#: The default threshold is at least so many standard deviations of the noise, and at least this
#: share of the strong veins' contrast. A vein must reach a multiple of it somewhere.
NOISE_LEVELS, FAINTEST, SEED = 3.5, 0.1, 2.0
#: Thin veins are told from the background within windows of this many pixels, then three times as
#: many, and so on.
FIRST_WINDOW = 15
#: A pixel below this share of the contrast two pixels away lies in the blur of a stronger vein.
SKIRT = 0.4
#: The smoothing against noise, in pixels.
BLUR = 1.0
#: Tissue is grainy if a quarter of its veins' pixels have less than so many standard deviations of
#: the noise as contrast. What has twice as many is a vein there too.
GRAINY = 6.0


@dataclass
class Segmentation:
    """Masks of the `veins` and the `blade`, and the `contrast` with the background."""

    veins: np.ndarray
    blade: np.ndarray
    contrast: np.ndarray
    #: NaN for faint lines, which their length decides.
    threshold: float
    #: Whether a banner, a scale bar or letters were left out.
    is_lettered: bool = False
    #: The standard deviation of the tissue's noise and grain, where that limits the veins.
    noise: float = 0.0


def segment(
    image: np.ndarray, threshold: float | None, visible: np.ndarray | None, widest: int = 0
) -> Segmentation:
    """`image` has light veins. `visible` masks a blade that was cut out.

    `widest` is the largest window in pixels, if it is not to follow from the blade's size.
    """
    if levels := levels_of_drawing(image, visible):
        return _of_drawing(image, levels, threshold, visible)
    tissue = tissue_in(image, visible)
    image, shown, blade, box = tissue.image, tissue.shown, tissue.blade, tissue.box
    if blade is not None and visible is None:
        small = preview(image)
        if np.median(frame(small)) > np.median(small[preview(blade)]):
            # The backdrop has the tone of the veins, so the margin's inlets would pass for some.
            (image,) = at_nearest(tissue.inside, image)
        shown = shown & blade
    veins, contrast = np.zeros_like(shown), np.zeros_like(image)
    ridges = _ridges(image[box], tissue.inside[box], threshold, widest or window(image[box]))
    veins[box], contrast[box], level, noise = ridges
    if threshold is None and noise > 0:
        heights = np.minimum(contrast, _above_tissue(image, widest / max(image.shape) or WIDEST))
        own = heights[_long(veins)]
        is_grainy = not own.size or np.percentile(own, 25) < GRAINY * noise
        lines, along = faint_lines(image, tissue.inside) if is_grainy else (np.False_, contrast)
        if lines.any():
            strong = _long(veins & (heights > 2 * GRAINY * noise))
            veins, contrast = lines | strong, np.where(strong, contrast, along)
            level, noise = np.nan, 0.0
    veins &= shown
    if blade is None:
        blade = np.zeros_like(veins)
        blade[box] = enclosed(veins[box])
    return Segmentation(veins, blade, contrast, level, tissue.is_lettered, noise)


def _long(veins: np.ndarray) -> np.ndarray:
    """Without the spots."""
    pieces = ndimage.label(veins, np.ones((3, 3)))[0]
    boxes = ndimage.find_objects(pieces)
    is_long = [max(side.stop - side.start for side in box) > SHORTEST for box in boxes]
    return np.array([False, *is_long])[pieces]


def _above_tissue(image: np.ndarray, share: float) -> np.ndarray:
    """An opening takes the tissue between two dark spots for a vein, and a percentile does not."""
    small = preview(image, 120)
    level = ndimage.percentile_filter(small, 25, window(small, share))
    return image - transform.resize(level, image.shape, mode="edge")


def _of_drawing(
    image: np.ndarray,
    levels: tuple[float, float],
    threshold: float | None,
    visible: np.ndarray | None,
) -> Segmentation:
    contrast = image - np.float32(levels[0]) if levels[0] else image
    threshold = (levels[1] - levels[0]) / 2 if threshold is None else threshold
    veins = contrast > threshold
    if visible is not None:
        return Segmentation(veins & visible, filled(visible), contrast, threshold)
    blade = enclosed(veins) if silhouette(image) is None else filled(veins)
    return Segmentation(veins, blade, contrast, threshold)


def _ridges(
    image: np.ndarray, inside: np.ndarray, threshold: float | None, widest: int
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The veins of a photograph, the contrast, the threshold and the noise.

    An opening removes all that is narrower than its window, and leaves the background (Serra, Image
    Analysis and Mathematical Morphology, 1982). Small windows separate crowded thin veins. Larger
    ones keep the inside of thick veins, which must have more contrast. The noise and the contrast
    are measured `inside` the tissue.
    """
    smooth = ndimage.gaussian_filter(image, BLUR)
    contrast, noise = _top_hat(smooth, inside, widest)
    strong = _strong_contrast(_sample(contrast, inside))
    default = max(NOISE_LEVELS * noise, FAINTEST * strong)
    threshold = default if threshold is None else threshold
    veins = contrast > max(threshold, strong / 2)
    size, level = FIRST_WINDOW, threshold
    while size < widest:
        veins |= _top_hat(smooth, inside, size)[0] > level
        size, level = 3 * size, 2 * level
    veins &= ~_skirts(contrast, threshold)
    pieces, count = ndimage.label(veins, np.ones((3, 3)))
    seeds = pieces[veins & (contrast > SEED * min(threshold, default))]
    return (np.bincount(seeds, minlength=count + 1) > 0)[pieces], contrast, threshold, noise


def _skirts(contrast: np.ndarray, threshold: float) -> np.ndarray:
    """The blur beside strong veins, except where the crest of a faint one runs through it."""
    skirts = contrast < SKIRT * ndimage.maximum_filter(contrast, 5)
    for step in ((0, 3), (3, 0), (2, 2), (2, -2)):
        ahead, behind = (np.roll(contrast, np.multiply(sign, step), (0, 1)) for sign in (1, -1))
        skirts &= contrast < np.maximum(ahead, behind) + threshold / 4
    return skirts


def _sample(image: np.ndarray, inside: np.ndarray) -> np.ndarray:
    shown = preview(image, 1000)[preview(inside, 1000)]
    return shown if shown.size else image[inside]


def _top_hat(image: np.ndarray, inside: np.ndarray, size: int) -> tuple[np.ndarray, float]:
    """The height above the background, and the standard deviation of the noise in that."""
    half = size // 2
    opened = ndimage.grey_opening(np.pad(image, half, "edge"), size)[half:-half, half:-half]
    height = image - opened
    # The veins lie in the upper tail. Of normal noise, these lie 1.64 and 0.67 deviations low.
    lower, low = np.percentile(_sample(height, inside), (5, 25)).tolist()
    noise = (low - lower) / 0.97
    height -= low + 0.67 * noise
    return height, noise


def _strong_contrast(contrast: np.ndarray) -> float:
    """The median above Otsu's threshold (IEEE Trans. Syst. Man Cybern. 9, 1979)."""
    return float(np.median(contrast[contrast >= filters.threshold_otsu(contrast)]))
