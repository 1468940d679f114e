"""A GIF of c, or after `evolve` of u. Its frames are kept as files, for a resumed run."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from ...errors import InputError
from ...parallel import on_root
from ...result import Result
from .. import atomic, ownership
from . import pictures, projection, style, views
from .frames import stride, write
from .raster import Raster

FRAMES = f"{'[0-9]' * 7}.npz"
PIXELS = 700
DECADES = 3


def _field(frame: dict) -> np.ndarray:
    return frame["u"] if "u" in frame else 10 ** frame["logs"].astype(float)


def _look(frames: list[dict]) -> tuple[str, dict[str, Any]]:
    """The field that the frames show, and the colours that they share."""
    if "u" in frames[0]:
        low = min(np.nanmin(frame["u"]) for frame in frames)
        high = max(np.nanmax(frame["u"]) for frame in frames)
        return "u", {"cmap": style.PRESSURE_MAP, "vmin": low, "vmax": high}
    scale = pictures.log_scale(_field(frames[-1]), decades=DECADES)
    return "c", {"cmap": style.CONDUCTIVITY_MAP, "norm": scale}


class Movie:
    """Keeps the frames in `folder`, and writes a GIF and its last frame beside it."""

    def __init__(self, folder: Path, mesh: fd.MeshGeometry, view: Any = None) -> None:
        if mesh.topological_dimension == 1:
            raise InputError(
                "A movie needs a plane, a surface or a solid. Use the ParaView series."
            )
        self.folder, self.comm, self.view = folder, mesh.comm, view
        self.raster: Raster | projection.OfSolid | None = None
        #: The box around a mesh that is shown in space.
        self.box: np.ndarray | None = None

    def wants(self, step: int) -> bool:
        return step % stride(step) == 0

    def add(self, result: Result) -> None:
        cells = pictures.gather(result, view=self.view)
        self.titles, self.seen_from = cells.titles, cells.view
        on_root(self.comm, lambda: self._store(cells, result.summary))

    def finish(self, result: Result) -> None:
        self.add(result)
        on_root(self.comm, self._write)

    def _store(self, cells: pictures.Cells, summary: dict[str, Any]) -> None:
        step, name = summary["steps"], "u" if summary["method"] == "evolve" else "c"
        cells, is_solid = cells.solids.get(name, cells), name in cells.solids
        if self.raster is None:
            self.raster = self._raster(cells.corners, is_solid)
        if name == "u":
            frame = {"u": self.raster.image(cells.u)}
        else:
            logs = np.log10(np.maximum(self.raster.image(cells.c), 1e-300))
            frame = {"logs": logs.astype(np.float16)}
        atomic.require_room(self.folder / "frame")
        ownership.owner_of(self.folder).remove(
            path
            for path in self._frames()
            if int(path.stem) > step or int(path.stem) % stride(step)
        )
        with atomic.replacing(self.folder / f"{step:07}.npz") as draft, draft.open("wb") as stream:
            np.savez(stream, t=summary["t"], **frame)

    def _raster(self, corners: np.ndarray, is_solid: bool) -> Raster | projection.OfSolid:
        if corners.shape[2] == 2:
            return Raster(corners, np.ptp(corners, axis=(0, 1)).max() / PIXELS)
        self.box = views.box_of(corners)
        if is_solid:
            return projection.OfSolid(corners, self.seen_from)
        return projection.OfSurface(corners, self.seen_from, PIXELS)

    def _frames(self) -> list[Path]:
        return sorted({*self.folder.glob(FRAMES)} & {*ownership.owner_of(self.folder).files()})

    def _write(self) -> None:
        assert self.raster is not None
        intact = ownership.owner_of(self.folder).owned(self._frames())
        frames = [dict(np.load(path)) for path in intact]
        rows, columns = self.raster.shape
        height, (name, look) = 0.8 + 4.4 * min(rows / columns, 1), _look(frames)
        with style.figure(self.folder, height, 5.8, formats=()) as figure:
            axes = figure.add_subplot(xlabel=self.titles["x"], ylabel=self.titles["y"])
            shown = axes.imshow(
                _field(frames[0]), origin="lower", extent=self.raster.extent, **look
            )
            if self.box is not None:
                views.paint_box(axes, self.seen_from, self.box, self.titles)
            pictures.colour_bar(axes, shown, self.titles[name].partition(", and the direction")[0])

            def show(frame: dict) -> None:
                shown.set_data(_field(frame))
                axes.set_title(f"t = {frame['t']:.4g}")

            write(figure, show, frames, self.folder)
