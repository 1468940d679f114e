"""A mesh in space as the pixels that a view sees."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from . import views
from .raster import Raster
from .voxels import Voxels

#: A solid has two voxels to a cell, within these bounds along its longest side.
VOXELS = (64, 128)
#: Its picture has so many pixels to a voxel.
FINENESS = 1.5


class OfSurface(Raster):
    """Its near side, with so many pixels across."""

    def __init__(self, corners: np.ndarray, view: views.View, pixels: int) -> None:
        self._order = views.far_to_near(seen := view.of(corners))
        super().__init__(
            seen[self._order, :, :2], np.ptp(seen[..., :2], axis=(0, 1)).max() / pixels
        )

    def image(self, values: np.ndarray) -> np.ndarray:
        return super().image(values[self._order])


class OfSolid:
    """The largest value along each line of sight, as in an angiogram."""

    def __init__(self, corners: np.ndarray, view: views.View) -> None:
        side, cell = np.ptp(corners, axis=(0, 1)).max(), np.median(np.ptp(corners, axis=1))
        self._voxels = voxels = Voxels(corners, side / np.clip(2 * side / cell, *VOXELS), True)
        seen, steps = (
            view.of(views.box_of(corners)),
            voxels.pixel / np.array([FINENESS, FINENESS, 1]),
        )
        low, counts = seen.min(axis=0), (np.ptp(seen, axis=0) / steps).astype(int) + 2
        (left, bottom, _), (right, top, _) = low - steps / 2, low + (counts - 0.5) * steps
        self.extent, self.shape = (left, right, bottom, top), (counts[1], counts[0])
        self._rays = {
            "matrix": (view.axes.T * steps / voxels.pixel)[::-1],
            "offset": ((low @ view.axes - voxels.origin) / voxels.pixel)[::-1],
            "output_shape": tuple(counts),
        }
        self._is_seen = self._largest(np.isfinite(voxels.image(np.ones(len(corners))))) > 0.5

    def _largest(self, volume: np.ndarray) -> np.ndarray:
        return (
            ndimage.affine_transform(volume.astype(np.float32), order=1, **self._rays).max(axis=2).T
        )

    def image(self, values: np.ndarray) -> np.ndarray:
        """As a `Raster`'s."""
        low, span = np.nanmin(values), np.nanmax(values) - np.nanmin(values) or 1.0
        shares = self._largest(np.nan_to_num((self._voxels.image(values) - low) / span))
        return np.where(self._is_seen, low + span * shares.astype(float), np.nan)
