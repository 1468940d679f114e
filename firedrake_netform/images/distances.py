"""Distance transforms that fit a large picture into memory: SciPy's take 40 bytes a pixel."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

BLOCK = 2**20


def _nearest(targets: np.ndarray) -> Iterator[tuple[slice, tuple[np.ndarray, ...]]]:
    """Block by block of rows, the indices of each pixel's nearest true pixel."""
    indices = ndimage.distance_transform_edt(~targets, None, False, True)
    step = BLOCK // targets[0].size + 1
    for start in range(0, len(targets), step):
        block = slice(start, min(start + step, len(targets)))
        yield block, tuple(indices[:, block])


def distance_to(targets: np.ndarray) -> np.ndarray:
    result = np.empty(targets.shape, np.float32)
    for block, nearest in _nearest(targets):
        own = np.ogrid[block, *map(slice, targets.shape[1:])]
        result[block] = np.sqrt(
            sum((far - near) ** 2 for far, near in zip(nearest, own, strict=True))
        )
    return result


def at_nearest(targets: np.ndarray, *images: np.ndarray) -> list[np.ndarray]:
    """Each image's value at the nearest true pixel."""
    results = [np.empty_like(image) for image in images]
    for block, nearest in _nearest(targets):
        for result, image in zip(results, images, strict=True):
            result[block] = image[nearest]
    return results
