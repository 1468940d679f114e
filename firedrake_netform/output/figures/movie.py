"""A GIF of c, or after `evolve` of u. Its frames are kept as files, for a resumed run."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from ...errors import InputError
from ...mesh.build import is_embedded
from ...parallel import on_root
from ...result import Result
from .. import atomic, ownership
from . import pictures, style
from .raster import Raster

#: Frames are evenly spaced in time steps. At this many frames, every second one is dropped.
MOST_FRAMES = 64
FRAMES = f"{'[0-9]' * 7}.npz"
PIXELS = 700
DECADES = 3
#: How long each frame is shown, and how long the last one is, in milliseconds.
DURATION, PAUSE = 80, 2000


def _stride(step: int) -> int:
    return 1 << (step // MOST_FRAMES).bit_length()


def _field(frame: dict) -> np.ndarray:
    return frame["u"] if "u" in frame else 10 ** frame["logs"].astype(float)


def _look(frames: list[dict]) -> tuple[str, dict[str, Any]]:
    """The name of what the frames show, and the colours that they share."""
    if "u" in frames[0]:
        low = min(np.nanmin(frame["u"]) for frame in frames)
        high = max(np.nanmax(frame["u"]) for frame in frames)
        return "$u$", {"cmap": style.PRESSURE_MAP, "vmin": low, "vmax": high}
    scale = pictures.log_scale(_field(frames[-1]), decades=DECADES)
    return "conductivity $c$", {"cmap": style.CONDUCTIVITY_MAP, "norm": scale}


class Movie:
    """Keeps the frames in `folder`, and writes a GIF and its last frame beside it."""

    def __init__(self, folder: Path, mesh: fd.MeshGeometry) -> None:
        if mesh.topological_dimension == 1 or is_embedded(mesh):
            raise InputError("A movie needs a plane or a solid mesh. Use the ParaView series.")
        self.folder, self.comm = folder, mesh.comm
        self.raster: Raster | None = None

    def wants(self, step: int) -> bool:
        return step % _stride(step) == 0

    def add(self, result: Result) -> None:
        cells = pictures.gather(result)
        on_root(self.comm, lambda: self._store(cells, result.summary))

    def finish(self, result: Result) -> None:
        self.add(result)
        on_root(self.comm, self._write)

    def _store(self, cells: pictures.Cells, summary: dict[str, Any]) -> None:
        if self.raster is None:
            self.raster = Raster(cells.corners, np.ptp(cells.corners, axis=(0, 1)).max() / PIXELS)
        step = summary["steps"]
        if summary["method"] == "evolve":
            frame = {"u": self.raster.image(cells.u)}
        else:
            logs = np.log10(np.maximum(self.raster.image(cells.c), 1e-300))
            frame = {"logs": logs.astype(np.float16)}
        atomic.require_room(self.folder / "frame")
        ownership.owner_of(self.folder).remove(
            path
            for path in self._frames()
            if int(path.stem) > step or int(path.stem) % _stride(step)
        )
        with atomic.replacing(self.folder / f"{step:07}.npz") as draft, draft.open("wb") as stream:
            np.savez(stream, t=summary["t"], **frame)

    def _frames(self) -> list[Path]:
        return sorted({*self.folder.glob(FRAMES)} & {*ownership.owner_of(self.folder).files()})

    def _write(self) -> None:
        assert self.raster is not None
        intact = ownership.owner_of(self.folder).owned(self._frames())
        frames = [dict(np.load(path)) for path in intact]
        rows, columns = self.raster.shape
        height, images = 0.8 + 4.4 * min(rows / columns, 1), []
        with style.figure(self.folder, height, 5.8, formats=()) as figure:
            figure.set_dpi(150)
            canvas, axes = FigureCanvasAgg(figure), figure.add_subplot(xlabel="$x$", ylabel="$y$")
            label, look = _look(frames)
            shown = axes.imshow(
                _field(frames[0]), origin="lower", extent=self.raster.extent, **look
            )
            pictures.colour_bar(axes, shown, label)
            figure.draw_without_rendering()  # one pass of the layout leaves labels outside
            for frame in frames:
                shown.set_data(_field(frame))
                axes.set_title(f"t = {frame['t']:.4g}")
                canvas.draw()
                figure.set_layout_engine("none")
                images.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]))
        with atomic.replacing(self.folder.with_suffix(".png")) as draft:
            images[-1].save(draft)
        durations = [DURATION] * (len(images) - 1) + [PAUSE]
        with atomic.replacing(self.folder.with_suffix(".gif")) as draft:
            options = {"append_images": images[1:], "duration": durations, "loop": 0}
            images[0].save(draft, "GIF", save_all=True, **options)
