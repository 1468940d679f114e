"""What a file's header says of its picture: its size, its number and its orientation."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..errors import InputError

#: A larger picture is refused. Measuring one takes about 40 bytes for each pixel.
MOST_PIXELS = 80_000_000


def too_large(path: Path, size: str) -> InputError:
    return InputError(
        f"A picture may have {MOST_PIXELS // 10**6} megapixels, and {path} has {size}. "
        "Crop it, or scale it down."
    )


def require_one_picture(path: Path, width: int, height: int, frames: int) -> None:
    if width * height > MOST_PIXELS:
        raise too_large(path, f"{width:,} x {height:,} pixels")
    if frames > 1:
        raise InputError(
            f"{path} holds a stack of {frames} pictures. Save one of them, or their projection."
        )


def upright(pixels: np.ndarray, orientation: int | None) -> np.ndarray:
    """`orientation` is the tag 274 of TIFF and Exif."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    rows, columns = (-1 if orientation in flips else 1 for flips in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return pixels[::rows, ::columns]
