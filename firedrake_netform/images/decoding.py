"""From a PNG, TIFF or JPEG file to its brightness and opacity, both from 0 to 1."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from ..errors import InputError
from . import tiff
from .blade import core, silhouette
from .distances import at_nearest
from .layout import require_one_picture, too_large, upright
from .previews import preview

FORMATS = ("PNG", "JPEG", "BMP", "GIF")
#: The shares of red, green and blue in the brightness (ITU-R BT.601).
LUMA = (0.299, 0.587, 0.114)
#: One colour channel takes the brightness's place if its contrast is so many times as large.
BETTER_CHANNEL = 2.5


def decode(path: Path) -> np.ndarray:
    """The pixels by row from the top, column and channel."""
    try:
        with path.open("rb") as stream:
            head = stream.read(32)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        return tiff.read(path) if head[:2] in (b"II", b"MM") else _other_than_tiff(path, head)
    except (InputError, MemoryError, Warning):
        raise
    except UnidentifiedImageError:
        raise InputError(f"{path} is no PNG, TIFF or JPEG. Save the picture as PNG.") from None
    except Image.DecompressionBombError:
        raise too_large(path, "more") from None
    except Exception as error:  # each codec has errors of its own
        raise InputError(f"Cannot decode {path}: {error}.") from None


def _other_than_tiff(path: Path, head: bytes) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # our limit is lower
        with Image.open(path, formats=FORMATS) as file:
            # A camera's JPEG may hold a preview.
            frames = getattr(file, "n_frames", 1) if file.format in ("PNG", "GIF") else 1
            require_one_picture(path, *file.size, frames)
            if file.format == "PNG" and head[24] == 16:  # Pillow would keep 8 bits of a colour
                from imagecodecs import png_decode

                pixels = png_decode(path.read_bytes())
            else:
                colours = "L" if file.mode in ("1", "L", "LA") else "RGB"
                pixels = np.asarray(file.convert(colours + "A" * file.has_transparency_data))
            return upright(pixels, file.getexif().get(ExifTags.Base.Orientation))


def unmasked(pixels: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """A plain array, and which of its pixels count, unless all do."""
    if not (np.ma.is_masked(pixels) and pixels.ndim in (2, 3)):
        return np.ma.getdata(pixels), None
    visible = ~np.atleast_3d(np.ma.getmaskarray(pixels)).any(axis=2)
    if not visible.any():
        raise InputError(f"All the pixels of {name} are masked.")
    # The tones go on under the mask, or its edge would look like a vein.
    channels = at_nearest(visible, *np.moveaxis(np.atleast_3d(np.ma.getdata(pixels)), 2, 0))
    return np.dstack(channels), visible


def brightness_and_opacity(pixels: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """The opacity is None unless some pixels are transparent."""
    pixels = np.atleast_3d(pixels) if pixels.ndim == 2 else pixels
    if (
        pixels.ndim != 3
        or not pixels.size
        or pixels.shape[2] > 4
        or pixels.dtype.kind not in "buif"
    ):
        raise InputError(
            f"{name} must have rows and columns of numbers, in at most four channels, but has the "
            f"shape {pixels.shape} and the type {pixels.dtype}."
        )
    if pixels.dtype.kind == "f" and not np.isfinite(pixels).all():
        raise InputError(f"{name} has pixels that are NaN or infinite.")
    opacity = None
    if pixels.shape[2] in (2, 4):
        pixels, alpha = pixels[..., :-1], pixels[..., -1]
        opacity = alpha / np.float32(alpha.max()) if alpha.min() < alpha.max() / 2 else None
    grey = np.zeros(pixels.shape[:2], np.float32)
    for channel, weight in enumerate(_channel_weights(pixels)):
        grey += np.float32(weight) * pixels[..., channel]
    # Masks are often saved as 0 and 1, and only 8 and 16 bits come with a level for white.
    low, high = min(float(pixels.min()), 0.0), max(float(pixels.max()), 1.0)
    if pixels.dtype.kind == "u" and pixels.itemsize < 3 and high > 1:
        high = np.iinfo(pixels.dtype).max
    return ((grey - np.float32(low)) / np.float32(high - low)).clip(0, 1), opacity


def _channel_weights(pixels: np.ndarray) -> np.ndarray:
    """Red veins in a green blade may differ from it in colour alone."""
    if pixels.shape[2] == 1:
        return np.ones(1)
    candidates = np.vstack([LUMA, np.eye(3)])
    shown = preview(pixels, 500).astype(float) @ candidates.T
    steps = shown[3:, 3:] - shown[:-3, :-3]
    if (blade := silhouette(shown[..., 0])) is not None:  # whose edge would outweigh its veins
        steps = steps[(inside := core(blade))[3:, 3:] & inside[:-3, :-3]]
    contrasts = (steps.reshape(-1, 4) ** 2).sum(axis=0) ** 0.5
    return candidates[np.argmax(contrasts * [BETTER_CHANNEL, 1, 1, 1])]
