"""Which pixels of a photograph show tissue. Only these decide what counts as a vein."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from . import lettering
from .blade import core, filled, silhouette
from .distances import at_nearest

#: Fewer pixels than this are a sensor's hot or dead ones, and no lettering.
LEAST_LETTERING = 200


@dataclass
class Tissue:
    """In `image`, the tissue's tones go on under any lettering, and `shown` masks the rest."""

    image: np.ndarray
    shown: np.ndarray
    #: The blade, if it was cut out or has a silhouette, and where its tones are its own.
    blade: np.ndarray | None
    inside: np.ndarray
    is_lettered: bool = False

    @property
    def box(self) -> tuple[slice, ...]:
        """The rows and the columns that hold the blade, or else all that is shown."""
        mask = self.shown if self.blade is None else self.blade
        return ndimage.find_objects(mask.view(np.uint8))[0]


def tissue_in(image: np.ndarray, visible: np.ndarray | None) -> Tissue:
    """`visible` masks a blade that was cut out."""
    if visible is not None:
        return Tissue(image, visible, filled(visible), visible)
    shown = np.ones(image.shape, bool)
    if (blade := silhouette(image)) is None and min(image.shape) > 8:
        shown = ~lettering.banners(image)
        shown &= ~lettering.marks(image, shown)
        if not shown.all():
            (image,) = at_nearest(shown, image)
            blade = silhouette(image)
    inner = shown if blade is None else core(blade)
    inside = shown & inner if inner.any() else shown
    return Tissue(image, shown, blade, inside, np.count_nonzero(~shown) > LEAST_LETTERING)
