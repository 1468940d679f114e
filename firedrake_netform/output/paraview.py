"""The ParaView series of a run."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import firedrake as fd

from ..mesh.build import cell_count
from ..parallel import on_root
from ..result import Result
from . import atomic, ownership
from .at_points import as_polynomials


class Series:
    """`index` is the text of the .pvd file. A checkpoint holds it, to undo later snapshots."""

    def __init__(self, path: Path, comm: Any, index: str | None = None) -> None:
        self.path, self.comm, self._index = path, comm, index
        with self._drafted(1):
            pass

    @property
    def index(self) -> str:
        return self._index or ""

    @property
    def times(self) -> list[float]:
        return [t for t, _ in entries(self.index)]

    def write(self, result: Result, t: float) -> None:
        corners = result.u.function_space().cell_node_map().arity
        with self._drafted(10_000 + 60 * corners * cell_count(result.mesh)) as file:
            further = filter(None, [result.contact, result.force, result.m, result.stored])
            file.write(result.u, as_polynomials(result.c), *further, time=t)

    @contextmanager
    def _drafted(self, size: int) -> Iterator[fd.VTKFile]:
        """Firedrake replaces whatever is in its way, so it writes into a folder of its own."""
        drafts = atomic.partial(self.path.with_suffix(""))
        index, snapshots = drafts / self.path.name, drafts / self.path.stem

        def prepare() -> None:
            shutil.rmtree(drafts, ignore_errors=True)
            atomic.require_room(self.path, size)
            snapshots.mkdir(parents=True)
            if self._index:
                index.write_text(self._index)

        def publish() -> str:
            written = {self.path.with_suffix("") / file.name: file for file in snapshots.iterdir()}
            self.path.with_suffix("").mkdir(exist_ok=True)
            ownership.put(written | {self.path: index})
            shutil.rmtree(drafts)
            return self.path.read_text()

        with atomic.writing(self.path):
            on_root(self.comm, prepare)
            yield fd.VTKFile(str(index), comm=self.comm, mode="a" if self._index else "w")
            self.comm.barrier()
            self._index = on_root(self.comm, publish)


def entries(index: str) -> list[tuple[float, str]]:
    """The time and the file of each snapshot in a .pvd file's text."""
    sets = ElementTree.fromstring(index).iter("DataSet")
    return [(float(entry.attrib["timestep"]), entry.attrib["file"]) for entry in sets]
