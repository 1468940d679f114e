"""What a picture's tones mean: its transparency, whether it is a drawing, and its polarity."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage import filters

from .distances import at_nearest
from .lines import tone_of_lines
from .previews import PLAIN_FRAME, frame, preview, window
from .tissue import tissue_in

#: A picture has two tones if the split between them explains this share of its variance.
BIMODAL = 0.85
#: Detail is more than noise if its skewness exceeds this.
SKEWED = 0.3


def flattened(grey: np.ndarray, opacity: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Give the transparent pixels a brightness, and mask the others if they are a cut-out blade."""
    if opacity is None:
        return grey, None
    opaque = opacity > 0.5
    shown, tones = preview(opaque), grey[opaque]
    solid = ndimage.grey_opening(shown, window(shown))
    # A dim blade in 16 bits varies little too, but has many tones.
    is_even = (
        tones.std() < 0.01
        and len(np.unique(np.percentile(tones, range(5, 95), method="lower"))) < 12
    )
    if solid.sum() <= shown.sum() / 2 or is_even:  # the opaque pixels are the drawing
        return (opacity if tones.mean() > 0.5 else 1 - opacity), None
    # Continue the blade's tones outwards, or its edge would look like a vein.
    return at_nearest(opacity > 0.98, grey)[0], opaque


def two_levels(image: np.ndarray) -> tuple[float, float] | None:
    """The two levels of a drawing or a mask, whose edges may be smoothed."""
    low, high = float(image.min()), float(image.max())
    shown = (preview(image, 1000) - low) / (high - low or 1.0)
    between, away = np.abs(shown - 0.5) < 0.4, np.abs(shown - np.median(shown))
    # A third tone lies away from the edges. One hot pixel makes all others seem alike.
    third = between & (ndimage.morphological_gradient(shown, 5) < 0.8)
    is_sharp = (
        between.mean() < 0.1 and third.sum() <= 0.2 * between.sum() + 0.01 * (away > 0.9).sum()
    )
    is_flat = np.mean(away < 0.03) > 0.3 and np.mean(away > 0) < 0.01 + 50 * np.mean(away > 0.9)
    return (low, high) if is_sharp and is_flat else None


def levels_of_drawing(image: np.ndarray, visible: np.ndarray | None) -> tuple[float, float] | None:
    """`two_levels`, unless one of them is only lettering on a faint photograph."""
    levels = two_levels(image)
    if levels and visible is None:
        shown = preview(image, 1000)
        ink = np.abs(shown - np.median(shown)) > (levels[1] - levels[0]) / 2
        rest = shown[~ndimage.maximum_filter(ink, 9)]
        if (
            rest.size
            and np.ptp(np.percentile(rest, (5, 95)))
            and tissue_in(image, None).is_lettered
        ):
            return None
    return levels


def polarity_of(grey: np.ndarray, visible: np.ndarray | None = None) -> str:
    """The tone of the thin lines, or else of the shape."""
    if levels := levels_of_drawing(grey, visible):
        return "light" if _is_foreground(grey > np.mean(levels)) else "dark"
    tissue = tissue_in(grey, visible)
    if tissue.blade is not None:
        # Spots of the other tone may outweigh faint veins in the skewness.
        if tone := tone_of_lines(tissue.image[tissue.box], tissue.inside[tissue.box]):
            return tone
        shown, inside = (preview(each[tissue.box]) for each in (tissue.image, tissue.inside))
        inside = ndimage.binary_erosion(inside, iterations=2)
        if inside.any() and abs(skew := _skewness(at_nearest(inside, shown)[0], inside)) > SKEWED:
            return "light" if skew > 0 else "dark"
    else:
        grey = tissue.image[tissue.box]
    shown = preview(grey)
    light = shown > (level := filters.threshold_otsu(shown))
    if (
        light.any()
        and ndimage.variance(shown, light, (0, 1)) @ np.bincount(light.ravel())
        < (1 - BIMODAL) * shown.var() * shown.size
    ):
        return "light" if _is_foreground(grey > level) else "dark"
    return "light" if _skewness(shown, np.ones_like(light)) >= 0 else "dark"


def _skewness(image: np.ndarray, inside: np.ndarray) -> float:
    """Of the detail that a median filter removes, without the odd hot or dead pixel."""
    detail = (image - ndimage.median_filter(image, window(image)))[inside].astype(float)
    detail = detail.clip(*np.percentile(detail, (0.05, 99.95)))
    return float(np.mean(detail**3) / (np.mean(detail**2) ** 1.5 or 1.0))


def _is_foreground(mask: np.ndarray) -> bool:
    """Whether a mask, and not its complement, is the network or the shape."""
    if not (mask.any() and (~mask).any()):
        return True
    if max(share := frame(preview(mask)).mean(), 1 - share) > PLAIN_FRAME:
        return bool(share < 0.5)
    # A network cuts its background into areoles, and a shape that fills the frame into corners.
    pieces = []
    for tone in (mask, ~mask):
        labels = ndimage.label(tone)[0]
        is_large = (sizes := np.bincount(labels.ravel())[1:]) > max(sizes.max() / 20, 4)
        pieces.append(max(is_large.sum(), 1))
    corners = mask[[0, 0, -1, -1], [0, -1, 0, -1]].mean()
    for own, other, area, corner in ((0, 1, mask.mean(), 0), (1, 0, 1 - mask.mean(), 1)):
        if pieces[other] >= 3 * pieces[own] and (area < 0.8 or corners == corner):
            return own == 0
    return bool(mask.mean() <= 2 / 3)
