"""The rule for files that are in the way: the package replaces or removes only what it wrote.

The proof is a file's SHA-256 in the `LEDGER` of its folder, so a file that the user has edited is
the user's. Any other file is renamed, unless the user has asked to overwrite it.
"""

from __future__ import annotations

import fcntl
import filecmp
import hashlib
import itertools
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from .terminal import say

#: By kind of output and by file, the checksums of the last two versions.
LEDGER = ".netform-files.json"
_ACTIVE: ContextVar[Owner | None] = ContextVar("owner", default=None)


@dataclass(frozen=True)
class Owner:
    """One `kind` of output in a folder, such as a run or its veins. Without one, nothing is listed.

    Only one rank may call the methods that read or write.
    """

    folder: Path
    kind: str | None = None
    overwrite: bool = False

    @contextmanager
    def writing(self) -> Iterator[None]:
        """The files that the block writes into the folder are this owner's."""
        token = _ACTIVE.set(self)
        try:
            yield
        finally:
            _ACTIVE.reset(token)

    def files(self) -> list[Path]:
        """Those that it has written. The user may have changed or removed them since."""
        names = map(Path, self._listed())
        return [self.folder / name for name in names if not (name.anchor or ".." in name.parts)]

    def owned(self, paths: Iterable[Path]) -> list[Path]:
        """Those of the files that are still as it wrote them."""
        listed = self._listed()
        return [
            p for p in paths if self._name(p) in listed and _checksum(p) in listed[self._name(p)]
        ]

    def adopt(self, contents: Mapping[Path, Path]) -> None:
        """List each path with the checksum of the file that it maps to: itself, or its draft."""
        if self.kind:
            checksums = {self._name(path): _checksum(file) for path, file in contents.items()}
            with self._editing() as listed:
                for name, checksum in checksums.items():
                    listed[name] = list(dict.fromkeys([*listed.get(name, [])[-1:], checksum]))

    def remove(self, paths: Iterable[Path]) -> None:
        """Remove those of the files that it owns, and the subfolders that this leaves empty."""
        if owned := self.owned(paths):
            with self._editing() as listed:
                for path in owned:
                    path.unlink()
                    del listed[self._name(path)]
        for subfolder in {path.parent for path in owned} - {self.folder}:
            with suppress(OSError):
                subfolder.rmdir()

    def _name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def _ledger(self) -> dict[str | None, dict[str, list[str]]]:
        """A ledger that is missing or damaged proves nothing."""
        try:
            return dict(json.loads((self.folder / LEDGER).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _listed(self) -> dict[str, list[str]]:
        return self._ledger().get(self.kind, {})

    @contextmanager
    def _editing(self) -> Iterator[dict[str, list[str]]]:
        """`make -j2 paper` has two processes in one folder, hence the lock."""
        with (self.folder / LEDGER).open("a") as stream:
            with suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(stream, fcntl.LOCK_EX)
            ledger = self._ledger()
            yield ledger.setdefault(self.kind, {})
            stream.truncate(0)
            stream.write(json.dumps(ledger, indent=1, sort_keys=True) + "\n")


def _checksum(path: Path) -> str:
    with suppress(OSError), path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
    return ""


def results(folder: Path) -> Owner:
    """The owner of the project's own experiments. The ledger of `results/` is part of a clone."""
    return Owner(folder, "results")


def owner_of(path: Path) -> Owner:
    owner = _ACTIVE.get()
    return owner if owner and path.is_relative_to(owner.folder) else Owner(path.parent)


def put(drafts: Mapping[Path, Path]) -> None:
    """Move each path's finished draft there. Every file that the package writes passes here."""
    owner = owner_of(next(iter(drafts)))
    present = [path for path in drafts if os.path.lexists(path)]
    for path in sorted(set(present) - set(owner.owned(present))):
        if not (path.is_file() and (owner.overwrite or filecmp.cmp(drafts[path], path, False))):
            say(notice(set_aside([path])))
    owner.adopt(drafts)  # first, so that a kill leaves the old or the new file listed
    for path, draft in drafts.items():
        draft.replace(path)


def set_aside(paths: Sequence[Path]) -> list[Path]:
    """Rename files to `stem-old-1` and so on, all with the same number."""
    choices = ([p.with_stem(f"{p.stem}-old-{n}") for p in paths] for n in itertools.count(1))
    names = next(names for names in choices if not any(map(os.path.lexists, names)))
    return [path.rename(name) for path, name in zip(paths, names, strict=True)]


def notice(kept: Sequence[Path]) -> str:
    names = ", ".join(path.name for path in kept)
    return f"The files that {kept[0].parent} held are kept as {names}."


def require_folder(out: str | Path | None, movie: bool, view: object) -> None:
    """These settings act only on the files in a run's folder."""
    if movie and out is None:
        raise InputError("A movie needs a folder: give `out`.")
    if view is not None and out is None:
        raise InputError(
            "`view` is for the pictures in a folder: give `out`, or give it to `plot`."
        )


def require_apart(inputs: Iterable[Path | None], outputs: Iterable[Path]) -> None:
    """An input keeps even its name, and even if the package has written it."""
    for given, path in itertools.product(filter(None, inputs), filter(Path.exists, outputs)):
        if given.exists() and path.samefile(given):
            raise InputError(
                f"The results would overwrite {path}. Write them elsewhere, so as not to "
                "overwrite the input."
            )
