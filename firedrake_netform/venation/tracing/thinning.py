"""Thins voxels to curves, and keeps their pieces and loops.

A voxel is simple if its removal changes no topology (Bertrand and Malandain, Pattern Recognit.
Lett. 15, 1994). Simple voxels are removed from the rim inwards, but not the ends of curves. This
stands in for scikit-image's `skeletonize`, which erases a tube that is an even number of voxels
wide. The 27 voxels around one are held as the bits of an integer.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

STEPS = np.indices((3, 3, 3)).reshape(3, -1).T - 1


def _bits(chosen: np.ndarray) -> int:
    return sum(1 << int(bit) for bit in np.flatnonzero(chosen))


#: The neighbours that share a face with the middle voxel, at least an edge, and at least a corner.
FACES, EDGES, CORNERS = (
    _bits(STEPS.any(axis=1) & (abs(STEPS).sum(axis=1) <= n)) for n in (1, 2, 3)
)
#: By axis, the shift of a step along it, and the bits that can take that step up and down.
AXES = [(3 ** (2 - i), _bits(STEPS[:, i] < 1), _bits(STEPS[:, i] > -1)) for i in range(3)]


def thinned(mask: np.ndarray, depths: np.ndarray) -> np.ndarray:
    padded = np.pad(mask, 1)
    kept, voxels = padded.ravel(), np.flatnonzero(padded)
    offsets, levels = STEPS @ padded.strides, np.floor(2 * depths[mask])
    # Voxels of the same parities do not touch, so they can be removed together.
    parities = np.argwhere(mask) % 2 @ (4, 2, 1)
    for level in np.unique(levels):
        exposed, left = (levels <= level) & kept[voxels], -1
        groups = [voxels[exposed & (parities == each)] for each in (0, 7, 1, 6, 2, 5, 4, 3)]
        while left != (left := sum(map(len, groups))):
            for number, group in enumerate(groups):
                around = kept[group[:, None] + offsets] @ (1 << np.arange(27))
                kept[group] = ~_are_removable(around & CORNERS)
                groups[number] = group[kept[group]]
    return padded[1:-1, 1:-1, 1:-1]


def _are_removable(vein: np.ndarray) -> np.ndarray:
    """The vein around such a voxel is one piece, and so is the background at its faces."""
    rim = ~vein & FACES
    is_inner = np.bitwise_count(vein) > 1
    is_whole = _piece(vein, vein, _by_corners) == vein
    return is_inner & is_whole & (rim > 0) & (_piece(rim, ~vein & EDGES, _by_faces) & rim == rim)


def _piece(seeds: np.ndarray, within: np.ndarray, grown: Callable) -> np.ndarray:
    """The piece that holds the lowest bit of the seeds."""
    piece = seeds & -seeds
    while (piece != (piece := grown(piece) & within)).any():
        pass
    return piece


def _along(bits: np.ndarray, shift: int, up: int, down: int) -> np.ndarray:
    return bits | (bits & up) << shift | (bits & down) >> shift


def _by_corners(bits: np.ndarray) -> np.ndarray:
    for axis in AXES:
        bits = _along(bits, *axis)
    return bits


def _by_faces(bits: np.ndarray) -> np.ndarray:
    return np.bitwise_or.reduce([_along(bits, *axis) for axis in AXES])
