"""Faint veins in grainy tissue, as in the scan of a fresh leaf.

There the grain has as much contrast as the veins, and a ridge filter such as Sato's or Frangi's
turns it into a web. Only their length tells the veins apart. So the picture is averaged along
lines in each direction, as by the matched filter of Chaudhuri et al. (IEEE Trans. Med. Imaging 8,
1989), and a vein must stand out along a smooth curve in position and direction.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from skimage import morphology, transform

from ..mesh.shapes import components
from . import gaps
from .distances import at_nearest, distance_to

DIRECTIONS = 24
#: The filter's standard deviations in pixels: across a thin and a thick vein, and along both.
WIDTHS, LENGTH = (1.2, 2.2), 8.0
#: The background is the median of a square of so many pixels.
BACKGROUND = 21
#: Spots count as no more than so many standard deviations of the grain.
CLIPPED = 2.5
#: The grain is measured over so many pixels, since it differs between patches of a leaf.
PATCH = 25.0
#: In standard deviations of the filtered grain, a vein exceeds the first, and its mean the second.
FAINTEST, TYPICAL = 3.0, 4.0
#: A vein is at least so many pixels long. The filter breaks it off within `GAP` of a stronger one.
SHORTEST, GAP = 40, 14
#: A picture is searched at a half, a quarter, ... of its resolution too, within so many pixels.
SMALLEST, LARGEST = 120**2, 2000**2
#: Its polarity is judged by at most so many.
GLANCE = 600**2
#: The standard deviation of normal noise, over its median size.
DEVIATION = 1.48


class Curves(NamedTuple):
    """What the filter finds at one resolution."""

    #: The veins' length times their significance, by which resolutions and polarities compete.
    evidence: float
    scale: int
    veins: np.ndarray
    #: Each pixel's best direction.
    directions: np.ndarray


def faint_lines(image: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The light lines in each piece of `inside`, and the contrast averaged along them."""
    veins, contrast, pieces = np.zeros_like(inside), np.zeros_like(image), ndimage.label(inside)[0]
    for number, box in enumerate(ndimage.find_objects(pieces), start=1):
        own = pieces[box] == number
        curves = _best_curves(image[box], own, LARGEST)
        if curves and curves.evidence > np.sqrt(own.size) / 2:  # more than the odd line of chance
            found, heights = _with_flanks(image[box], curves)
            found, heights = gaps.closed(
                found & own, heights, GAP * curves.scale, closes_loops=False
            )
            # The filter cannot tell a hole that is smaller than itself from the vein.
            found = morphology.remove_small_holes(found, max_size=int(LENGTH * curves.scale) ** 2)
            veins[box][own], contrast[box][own] = found[own], heights[own]
    return veins, contrast


def _with_flanks(image: np.ndarray, curves: Curves) -> tuple[np.ndarray, np.ndarray]:
    """At the full resolution, the veins down to half of their height, and the contrast."""
    scale, whole = curves.scale, tuple(map(slice, image.shape))
    crests, directions = (
        each.repeat(scale, 0).repeat(scale, 1)[whole]
        for each in (curves.veins, *at_nearest(curves.veins, curves.directions))
    )
    contrast, detail = np.zeros_like(image), np.float32(image - _background(image, 2 * scale))
    for turn, means in enumerate(_along_lines(detail, 0.4 * scale**0.5, 0, scale * LENGTH)):
        np.copyto(contrast, means, where=directions == turn)
    (heights,) = at_nearest(crests, ndimage.maximum_filter(contrast, 2 * scale + 1))
    flanks = (contrast > heights / 2) & (distance_to(crests) <= 2 * scale)
    return ndimage.binary_propagation(crests, mask=crests | flanks), contrast


def tone_of_lines(image: np.ndarray, inside: np.ndarray) -> str | None:
    """In grainy tissue, "light" or "dark", if the lines of one tone outweigh the other's."""
    detail, core = _detail(image, inside, int(np.sqrt(image.size / GLANCE)) + 1)
    usual, strong = np.percentile(np.abs(detail[core]), (50, 90)) if core.any() else (0, 0)
    if strong >= 4.5 * usual:  # grain has 2.4, so the veins speak for themselves
        return None
    light, dark = (
        getattr(_best_curves(sign * image, inside, GLANCE), "evidence", 0) for sign in (1, -1)
    )
    if max(light, dark) < 1.5 * min(light, dark) + 2 * SHORTEST:
        return None
    return "light" if light > dark else "dark"


def _best_curves(image: np.ndarray, inside: np.ndarray, most_pixels: int) -> Curves | None:
    found = []
    for scale in (2**k for k in range(8) if SMALLEST <= image.size / 4**k <= most_pixels):
        # A coarser filter overshoots the tips further, so it must be clearly better.
        veins, evidence = _long_curves(scores := _scores(*_detail(image, inside, scale)))
        found.append(Curves(scale**0.5 * evidence, scale, veins, scores.argmax(axis=0)))
    return max(found, key=lambda each: each.evidence, default=None)


def _detail(image: np.ndarray, inside: np.ndarray, scale: int) -> tuple[np.ndarray, np.ndarray]:
    """At a lower resolution, the picture without its background, and `inside`."""
    padded = np.pad(image, [(0, -n % scale) for n in image.shape], "edge")
    small, inside = transform.downscale_local_mean(padded, scale), inside[::scale, ::scale]
    inside = ndimage.binary_erosion(inside, iterations=2)  # a light rim is no vein
    return np.float32(small - _background(small, 1)) * inside, inside


def _background(image: np.ndarray, scale: int) -> np.ndarray:
    small = transform.resize(
        image, np.maximum(np.array(image.shape) // (3 * scale), 1), mode="edge"
    )
    level = ndimage.median_filter(small, BACKGROUND // 3, mode="nearest")
    return transform.resize(level, image.shape, mode="edge")


def _along_lines(
    image: np.ndarray, width: float, derivatives: int, length: float = LENGTH
) -> Iterator[np.ndarray]:
    """By direction, the mean under a long Gaussian, or a derivative of that across the line."""
    size = [fft.next_fast_len(n + int(4 * length), True) for n in image.shape]
    down, right = 2 * np.pi * fft.fftfreq(size[0])[:, None], 2 * np.pi * fft.rfftfreq(size[1])
    spectrum = fft.rfft2(image, size)
    for way in np.exp(1j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS):
        along = np.float32(length * (way.real * right + way.imag * down))
        across = np.float32(width * (way.real * down - way.imag * right))
        kernel = np.exp(-(along**2 + across**2) / 2) * (1j * across) ** derivatives
        yield fft.irfft2(spectrum * kernel, size)[tuple(map(slice, image.shape))]


def _scores(detail: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """By direction, how far a ridge stands out, in standard deviations of the grain around it."""
    limit = CLIPPED * DEVIATION * np.median(np.abs(detail[inside])) if inside.any() else 0.0
    cover, scores = ndimage.gaussian_filter(np.float32(inside), PATCH) + 1e-6, np.float32(0)
    for width in WIDTHS:
        ridges = -np.array([*_along_lines(clipped := detail.clip(-limit, limit), width, 2)])
        # A vein raises the response in few directions, so the median of all is the grain's.
        typical = np.sort(np.abs(ridges), axis=0)[DIRECTIONS // 2] * inside
        # The flank of a step, or of a line of the other tone, is as steep as it is curved.
        for ridge, slope in zip(ridges, _along_lines(clipped, width, 1), strict=True):
            np.minimum(ridge, 3 * (ridge - np.abs(slope)), out=ridge)
        ridges *= inside / (DEVIATION * ndimage.gaussian_filter(typical, PATCH) / cover + 1e-12)
        scores = np.maximum(scores, ridges)
    return scores


def _long_curves(scores: np.ndarray) -> tuple[np.ndarray, float]:
    """Noise that crosses a vein has another direction, so here it does not hang on to the vein."""
    is_line, veins = scores > FAINTEST, np.zeros(scores.shape[1:], bool)
    for step in (1, -1):
        is_line &= scores >= np.roll(scores, step, axis=0)
    if not is_line.any():
        return veins, 0.0
    # The direction after the last is the first.
    labels, count = ndimage.label(np.concatenate([is_line, is_line[:1]]), np.ones((3, 3, 3)))
    curves = components(labels[[0, -1]][:, is_line[0]].T, count + 1)[labels[:-1][is_line]]
    curves, places = np.unique(curves, return_inverse=True)[1], np.array(np.nonzero(is_line)[1:])
    by_curve = curves, np.arange(curves.max() + 1)
    spans = np.hypot(
        *(ndimage.maximum(x, *by_curve) - ndimage.minimum(x, *by_curve) for x in places)
    )
    means = ndimage.mean(scores[is_line], *by_curve)
    is_vein = (spans > SHORTEST) & (means > TYPICAL)
    veins[*places[:, is_vein[curves]]] = True
    return veins, float((spans * (means - FAINTEST))[is_vein].sum())
