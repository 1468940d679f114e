"""What the movies of a mesh and of a graph share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from .. import atomic

Frame = TypeVar("Frame")
#: Frames are evenly spaced in steps. At this many frames, every second one is dropped.
MOST_FRAMES = 64
#: How long each frame is shown, and how long the last one is, in milliseconds.
DURATION, PAUSE = 80, 2000


def stride(step: int) -> int:
    """By this step, only the frames at multiples of so many steps are kept."""
    return 1 << (step // MOST_FRAMES).bit_length()


def write(
    figure: Figure, show: Callable[[Frame], None], frames: Sequence[Frame], stem: Path
) -> None:
    """Write `stem`.gif, and its last frame as `stem`.png. `show` puts a frame into the figure."""
    figure.set_dpi(150)
    canvas, images = FigureCanvasAgg(figure), []
    figure.draw_without_rendering()  # one pass of the layout leaves labels outside
    for frame in frames:
        show(frame)
        canvas.draw()
        figure.set_layout_engine("none")
        images.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]))
    with atomic.replacing(stem.with_suffix(".png")) as draft:
        images[-1].save(draft)
    durations = [DURATION] * (len(images) - 1) + [PAUSE]
    with atomic.replacing(stem.with_suffix(".gif")) as draft:
        options = {"append_images": images[1:], "duration": durations, "loop": 0}
        images[0].save(draft, "GIF", save_all=True, **options)
