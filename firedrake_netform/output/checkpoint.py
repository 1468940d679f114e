"""The checkpoint file: Firedrake's HDF5 layout, a JSON record, and a checksum at its end."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import chdir, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np

from .. import _compat
from ..errors import InputError
from ..mesh import tags
from ..mesh.build import cell_count
from ..mesh.reference import is_at_points
from ..parallel import on_root
from . import at_points, atomic

FORMAT_VERSION = 4
DIGEST_SIZE = hashlib.sha256().digest_size
#: Open MPI appends to a file's path in a buffer of 256 bytes, and aborts if that overflows.
LONGEST_PATH = 150


def save(path: Path, fields: dict[str, fd.Function], record: dict[str, Any]) -> None:
    """Replace the checkpoint in one step, or leave the old one and raise `InputError`."""
    mesh = fields["u"].function_space().mesh()
    packed = [name for name, field in fields.items() if is_at_points(field.function_space())]
    draft, size = atomic.partial(path), _size_bound(mesh, fields, record)
    fields = fields | {name: at_points.packed(fields[name]) for name in packed}
    record = record | {
        "mesh": mesh.name,
        "fields": list(fields),
        "packed": packed,
        "names": {kind: tags.names(mesh, kind) for kind in tags.LABELS},
    }

    def prepare() -> None:
        with atomic.writing(path):
            draft.unlink(missing_ok=True)
        atomic.require_room(path, size)

    def append_record() -> None:
        with atomic.replacing(path):
            with _hdf5(draft, "r+") as file:
                group = file.create_group("netform")
                group.attrs["format_version"] = FORMAT_VERSION
                group["record"] = np.frombuffer(json.dumps(record).encode(), np.uint8)
            digest = _digest(draft, draft.stat().st_size)
            with draft.open("ab") as stream:
                stream.write(digest)

    on_root(mesh.comm, prepare)
    # This name holds a partition that the user gave, and HDF5 hangs if it differs between ranks.
    mesh.topology._distribution_name = mesh.comm.bcast(mesh.topology._distribution_name)
    try:
        with _opened(draft, "w", mesh.comm) as file:
            file.save_mesh(mesh)
            for name, field in fields.items():
                file.save_function(field, name=name)
    except (fd.PETSc.Error, OSError) as error:
        atomic.require_room(path, size)
        raise InputError(f"Cannot write {path}. The last checkpoint stays. {error}") from None
    on_root(mesh.comm, append_record)


@contextmanager
def _opened(path: Path, mode: str, comm: Any) -> Iterator[fd.CheckpointFile]:
    long = len(os.fsencode(path)) > LONGEST_PATH
    with chdir(path.parent) if long else nullcontext():
        file = fd.CheckpointFile(path.name if long else str(path), mode, comm=comm)
        try:
            yield file
        except BaseException:
            # Closing is collective, and the other ranks may not have raised the exception.
            if comm.size == 1:
                file.close()
            raise
        file.close()


@contextmanager
def _hdf5(path: Path, mode: str) -> Iterator[h5py.File]:
    """Given a stream, HDF5 asks for no lock, which many cluster file systems would refuse."""
    with path.open(f"{mode}b") as stream, h5py.File(stream, mode) as file:
        yield file


def _size_bound(
    mesh: fd.MeshGeometry, fields: dict[str, fd.Function], record: dict[str, Any]
) -> int:
    per_cell = 500 if mesh.topological_dimension < 3 else 1500
    values = sum(field.function_space().dim() for field in fields.values())
    return 500_000 + 8 * values + per_cell * cell_count(mesh) + 500 * len(record["history"])


def _digest(path: Path, size: int) -> bytes:
    digest = hashlib.sha256()
    with path.open("rb") as stream:
        for start in range(0, size, 1 << 22):
            digest.update(stream.read(min(1 << 22, size - start)))
    return digest.digest()


def read_record(path: Path) -> dict[str, Any]:
    """Verify a checkpoint's checksum and return its JSON record. Call it on one rank."""
    try:
        size = path.stat().st_size - DIGEST_SIZE
        with path.open("rb") as stream:
            stream.seek(max(size, 0))
            sound = stream.read() == _digest(path, size)
    except OSError as error:
        raise InputError(f"Cannot read the checkpoint {path}: {error.strerror}.") from None
    version = None
    # The version is checked first, since a later format may define the checksum differently.
    with suppress(Exception), _hdf5(path, "r") as file:
        version = int(file["netform"].attrs["format_version"])
    if version is not None and version > FORMAT_VERSION:
        raise InputError(
            f"The checkpoint {path} has format version {version}, which is newer than this "
            f"release reads ({FORMAT_VERSION}). Upgrade firedrake-netform."
        )
    if not sound:
        raise InputError(
            f"The checkpoint {path} is damaged: its checksum does not match. "
            "It may have been cut short in a copy."
        )
    if version is None:
        raise InputError(f"The checkpoint {path} is whole, but HDF5 cannot open it here.")
    with _hdf5(path, "r") as file:
        record = json.loads(file["netform/record"][:].tobytes())
    return (
        record if version == FORMAT_VERSION else _compat.part("records").upgraded(record, version)
    )


def load(path: Path, comm: Any = fd.COMM_WORLD) -> tuple[dict[str, fd.Function], dict[str, Any]]:
    """The fields and the record, on any number of ranks."""
    record = on_root(comm, lambda: read_record(path))
    with _opened(path, "r", comm) as file:
        mesh = file.load_mesh(record["mesh"])
        fields = {name: file.load_function(mesh, name) for name in record["fields"]}
    for name in record["packed"]:
        fields[name] = at_points.unpacked(fields[name], record["run"]["settings"]["degree"])
    for kind, names in record["names"].items():
        for name, its_tags in names.items():
            for tag in its_tags:
                tags.name_tag(mesh.topology_dm, kind, name, tag)
    return fields, record
