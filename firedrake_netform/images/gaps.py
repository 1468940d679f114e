"""Closes the small gaps in veins."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage import draw
from skimage.morphology import skeletonize

TOUCHING = np.ones((3, 3))
#: A gap closes a loop only if the cosine between it and the vein's end exceeds this.
AHEAD = 0.8
#: A vein's direction at its end is taken over at least so many pixels.
END = 6


def closed(
    veins: np.ndarray, contrast: np.ndarray, gap: float, closes_loops: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each vein on from its end, to one at most `gap` pixels away, the nearest first."""
    veins, contrast, thin = veins.copy(), contrast.copy(), skeletonize(veins)
    ends = np.argwhere(
        thin & (ndimage.convolve(thin.view(np.uint8), TOUCHING, mode="constant") < 3)
    )
    pieces = ndimage.label(veins, TOUCHING)[0]
    joined = np.arange(pieces.max() + 1)

    def bridge(end: np.ndarray) -> tuple[float, np.ndarray]:
        """The width of the narrowest gap at this end, and the pixel beyond it."""
        reach = int(2 * gap) + 2 * END
        low = (end - reach).clip(0)
        box = tuple(map(slice, low, end + reach + 1))
        local = ndimage.label(veins[box], TOUCHING)[0]
        own, others, ground = (
            low + np.argwhere(each) - end
            for each in (
                local == local[*end - low],
                (local > 0) & (local != local[*end - low]),
                local == 0,
            )
        )
        radius = np.hypot(*ground.T).min(initial=np.inf)
        way = -own[np.hypot(*own.T) < END + radius].mean(axis=0)
        distances = np.hypot(*others.T)
        is_apart = joined[pieces[*(end + others).T]] != joined[pieces[*end]]
        is_ahead = closes_loops & (others @ way > AHEAD * distances * np.hypot(*way))
        if not (allowed := is_apart | is_ahead).any():
            return np.inf, end
        target = others[allowed][distances[allowed].argmin()]
        cap = own[np.hypot(*own.T) <= radius + 2]
        return np.hypot(*(cap - target).T).min() - 1, end + target

    widths = np.array([bridge(end)[0] for end in ends])
    for end in ends[np.argsort(widths)[: np.count_nonzero(widths <= gap)]]:
        width, target = bridge(end)  # which the gaps closed so far may have changed
        if width <= gap:
            line = draw.line(*end, *target)
            joined[joined == joined[pieces[*target]]] = joined[pieces[*end]]
            veins[line], pieces[line] = True, pieces[*end]
            contrast[line] = np.maximum(contrast[line], contrast[*end])
    return veins, contrast
