"""The ParaView series of a run."""

from __future__ import annotations

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import firedrake as fd

from ..mesh.build import cell_count
from ..parallel import on_root
from ..result import Result
from . import atomic
from .at_points import as_polynomials


class Series:
    """`index` is the text of the .pvd file. A checkpoint holds it, to undo later snapshots."""

    def __init__(self, path: Path, comm: Any, index: str | None = None) -> None:
        self.path, self.comm = path, comm
        on_root(comm, lambda: atomic.require_room(path.with_suffix("") / "snapshot"))
        if index is not None:
            on_root(comm, lambda: atomic.write_text(path, index))
        with atomic.writing(path):
            mode = "w" if index is None else "a"
            self.file = fd.VTKFile(str(path), comm=comm, mode=mode, adaptive=True)

    @property
    def index(self) -> str:
        return on_root(self.comm, self.path.read_text)

    @property
    def times(self) -> list[float]:
        return [t for t, _ in entries(self.index)]

    def write(self, result: Result, t: float) -> None:
        corners = result.u.function_space().cell_node_map().arity
        size = 10_000 + 60 * corners * cell_count(result.mesh)
        on_root(self.comm, lambda: atomic.require_room(self.path, size))
        with atomic.writing(self.path):
            obstacle = (result.contact, result.force) if result.contact else ()
            self.file.write(result.u, as_polynomials(result.c), *obstacle, time=t)


def entries(index: str) -> list[tuple[float, str]]:
    """The time and the file of each snapshot in a .pvd file's text."""
    sets = ElementTree.fromstring(index).iter("DataSet")
    return [(float(entry.attrib["timestep"]), entry.attrib["file"]) for entry in sets]
