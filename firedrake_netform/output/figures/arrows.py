"""The direction of a vector field, as arrows over the picture of its size."""

from __future__ import annotations

from typing import Any

import numpy as np

#: There are so many arrows along the longer side.
ACROSS = 22
#: A vector below this fraction of the longest gets no arrow.
SHORTEST = 0.04


def paint(axes: Any, corners: np.ndarray, vectors: np.ndarray) -> None:
    """Each square of a coarse grid gets an arrow, near its centre or on a vein."""
    centres, lengths = corners.mean(axis=1), np.linalg.norm(vectors, axis=1)
    spacing = np.ptp(corners, axis=(0, 1)).max() / ACROSS
    squares, within = np.divmod((centres - corners.min(axis=(0, 1))) / spacing, 1)
    best_first = np.argsort(-lengths * np.exp(-8 * ((within - 0.5) ** 2).sum(axis=1)))
    shown = best_first[np.unique(squares[best_first], axis=0, return_index=True)[1]]
    shown = shown[lengths[shown] > SHORTEST * lengths.max()]
    arrows = (0.8 * spacing * vectors[shown] / lengths[shown, None]).T[: centres.shape[1]]
    look = {"color": "white", "edgecolor": "black", "linewidth": 0.25, "width": 0.006}
    look |= {"angles": "xy", "scale_units": "xy", "scale": 1}
    if axes.name == "3d":
        look = {"color": "black", "linewidth": 0.4}
    axes.quiver(*centres[shown].T, *arrows, pivot="middle", **look)
