"""What a microscope or an author has added to a photograph: a banner, a scale bar, letters."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

#: They lie within this share of the picture from one of its sides.
MARGIN = 0.3
#: At a banner's edge, the share of pixels without any grain changes by at least this much.
GRAIN_STEP = 0.4
#: A mark has the picture's lightest or darkest tone, to within this share of their difference.
INK = 0.1
#: Smoothing and JPEG spread a mark by so many pixels.
HALO = 3


def banners(image: np.ndarray) -> np.ndarray:
    """A mask of the strips along the sides that are smooth, where the rest is grainy."""
    found = np.zeros(image.shape, bool)
    for turns in range(4):
        rows = np.rot90(image, turns)
        depth, middle = int(MARGIN * len(rows)), rows.shape[1] // 2
        if depth < 8 or middle < 8:
            continue
        steps = np.abs(np.diff(rows[: depth + 8, max(middle - 1000, 0) : middle + 1000], axis=1))
        smooth = np.mean(steps <= steps[depth:].mean() / 4, axis=1)
        for edge in range(depth, 2, -1):
            tissue = smooth[edge : edge + 8].max()
            if min(smooth[edge - 2 : edge].min(), np.median(smooth[:edge])) > tissue + GRAIN_STEP:
                np.rot90(found, turns)[: edge + HALO] = True
                break
    return found


def marks(image: np.ndarray, searched: np.ndarray) -> np.ndarray:
    """A mask of sharp shapes near the sides, in an ink that the tissue does not reach."""
    found, tones = np.zeros(image.shape, bool), image[searched]
    low, high = float(tones.min()), float(tones.max())
    middle = tuple(slice(int(MARGIN * size), size - int(MARGIN * size)) for size in image.shape)
    for distance in (high - image, image - low):
        ink = searched & (distance <= INK * (high - low))
        # The middle of the picture shows which tones the tissue has.
        if ink.mean() > 0.05 or distance[middle].min() < 2 * INK * (high - low):
            continue
        near = ndimage.maximum_filter(ink, 2 * HALO + 1)
        # Light that saturates the sensor fades gradually, and ink ends at once.
        beside = distance[searched & near & ~ndimage.maximum_filter(ink, 3)]
        is_sharp = beside.size and np.percentile(beside, 25) > np.median(distance[middle]) / 2
        if is_sharp and np.median(distance[ink]) < INK / 3 * (high - low):
            found |= near
    return found
