"""Writing files so that a failure names its cause and leaves the old file whole."""

from __future__ import annotations

import itertools
import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from . import ownership


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(
            f"Cannot write {path}: {cause}. What was saved before is untouched."
        ) from None


def partial(path: Path) -> Path:
    """Where a file is written until it is whole."""
    return path.with_name(f".{path.stem}.partial{path.suffix}")


def commit(path: Path) -> None:
    with partial(path).open("rb") as stream:
        os.fsync(stream.fileno())
    ownership.put({path: partial(path)})


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which then takes the place of `path` in one step."""
    try:
        with writing(path):
            yield partial(path)
            commit(path)
    finally:
        with suppress(OSError):
            partial(path).unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def as_json(values: dict[str, Any]) -> str:
    """JSON has no infinity or NaN: they become null."""
    finite = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in values.items()
    }
    return json.dumps(finite, indent=2, default=lambda number: number.item()) + "\n"


def write_json(path: Path, values: dict[str, Any]) -> None:
    write_text(path, as_json(values))


def require_room(path: Path, size: int = 1) -> None:
    """Fail now unless `size` bytes fit at `path`. HDF5 and MPI fail far less gracefully."""
    probe = path.with_name(f".{path.name}.{os.getpid()}.probe")
    with writing(path):
        with suppress(FileExistsError):  # the parent is a file, which `open` reports more clearly
            path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with probe.open("wb") as stream:
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(stream.fileno(), 0, size)
        finally:
            with suppress(OSError):
                probe.unlink()


def unused_folder(name: str) -> Path:
    """runs/name, or runs/name-2 and so on if that is taken."""
    stem = "".join(letter if letter.isalnum() else "_" for letter in name.lower())
    paths = (Path("runs") / (stem if n == 1 else f"{stem}-{n}") for n in itertools.count(1))
    return next(path for path in paths if not path.exists())
