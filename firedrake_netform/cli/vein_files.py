"""`netform veins` and `netform compare`: from pictures and runs to measured networks."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..graph.output import folder as graph_folder
from ..images.picture import Picture, read_image
from ..installed import require_firedrake
from ..output import atomic
from ..venation import network
from ..venation.measure import veins
from . import scan_files
from .flags import numbers_in


def _is_checkpoint(file: Path) -> bool:
    with suppress(OSError), file.open("rb") as stream:
        return file.suffix == ".h5" or stream.read(4) == b"\x89HDF"
    return False


def _opened(path: Path, picture_flags: dict[str, Any]) -> Any:
    if not path.exists():
        raise InputError(f"There is no run and no picture at {path}.")
    if path.is_file() and not _is_checkpoint(path):
        return read_image(path, **picture_flags)
    if (
        path.is_dir()
        and not any(map(Path.exists, (path / "summary.json", *path.glob("*.h5"))))
        and scan_files.pictures_in(path)
    ):
        raise InputError(f"{path} holds no run. For a folder of pictures, use `netform scans`.")
    if picture_flags:
        raise InputError(f"--{next(iter(picture_flags))} is for pictures, and {path} is a run.")
    if graph_folder.holds_a_graph(path):
        return graph_folder.load(path)
    require_firedrake()
    from ..workflow import solve

    return solve.load(path)


def measure(
    path: Path,
    roots: tuple[str, ...],
    threshold: float | None = None,
    gap: float = 0.0,
    view: Any = None,
    out: Path | None = None,
    **picture_flags: Any,
) -> tuple[dict[str, Any], Path]:
    """Write the veins. Return their summary, without the warning that was shown, and the folder."""
    given = _opened(path, picture_flags)
    if isinstance(given, Picture):
        out = out or atomic.unused_folder(path.stem)
    out = out or (path.parent if path.is_file() else path)
    ids = {str(name): name for name in given.nodes["id"]} if hasattr(given, "nodes") else {}
    root = [ids[text] if text in ids else numbers_in(text, "--root") for text in roots]
    found = veins(given, threshold, root=root or None, gap=gap)
    found.write(out, view=view)
    return {key: value for key, value in found.summary.items() if key != "warning"}, out


def named(words: tuple[str, ...]) -> dict[str, network.Veins]:
    """Each word is a path, or NAME=path. A path's name is its last part, if that tells it apart."""
    pairs = [word.split("=", 1) if not Path(word).exists() else [word] for word in words]
    stems = [Path(pair[-1]).resolve().stem for pair in pairs]
    names = [
        pair[0] if len(pair) > 1 or stems.count(stem) > 1 else stem
        for pair, stem in zip(pairs, stems, strict=True)
    ]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two networks are named {repeated[0]!r}. Name them, as in NAME=NETWORK.")
    return {name: _measured(Path(pair[-1])) for name, pair in zip(names, pairs, strict=True)}


def _measured(path: Path) -> network.Veins:
    """The veins that were written to a folder, unless its run has gone on since."""
    written, run = path / network.TABLES[-1], path / "summary.json"
    if written.exists() and not (run.exists() and run.stat().st_mtime > written.stat().st_mtime):
        return network.read(path)
    return veins(_opened(path, {}))
