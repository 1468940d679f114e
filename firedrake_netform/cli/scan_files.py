"""`netform scans`: from a folder of pictures to a table with a row for each leaf."""

from __future__ import annotations

import math
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

from ..errors import InputError
from ..images.picture import Picture, read_image
from ..output import atomic
from ..output.tabular import export
from ..output.tabular.tables import to_text
from ..output.terminal import say
from ..venation.measure import require_gap, veins

PRINTED = ["file", "leaf", "area", "total_length", "length_per_area", "tips", "junctions", "loops"]
#: Cameras write these too. They get a row that says how to convert them.
CAMERAS = {".heic", ".heif", ".dng", ".cr2", ".nef"}


def pictures_in(folder: Path) -> list[Path]:
    """In the order of their names, in which 2 comes before 10."""
    suffixes = {*Image.registered_extensions(), *CAMERAS}
    files = [each for each in folder.glob("[!.]*") if each.suffix.lower() in suffixes]
    return sorted(
        files, key=lambda each: re.sub(r"\d+", lambda n: n[0].zfill(20), each.name.lower())
    )


def measure(
    paths: tuple[Path, ...],
    out: Path | None = None,
    dpi: float | None = None,
    gap: float = 0.0,
    **settings: Any,
) -> int:
    """Write the table and each leaf's folder, and return the exit status."""
    if dpi is not None:
        if "pixel" in settings or not 0 < dpi < math.inf:
            raise InputError("--dpi takes a positive number, in place of --pixel.")
        settings["pixel"] = 25.4 / dpi
    # A wrong flag is refused here, and does not cost every row.
    read_image(np.eye(2), **{name: settings[name] for name in settings.keys() - {"mask"}})
    require_gap(gap)
    files = [each for each in _files(paths) if each != settings.get("mask")]
    out = out or atomic.unused_folder("scans")
    atomic.require_room(out / "scans.csv")
    names = Counter(file.name for file in files)
    rows: list[dict[str, Any]] = []
    try:
        for number, file in enumerate(files, start=1):
            label = file.name if names[file.name] == 1 else str(file)
            say(f"{number} of {len(files)}: {label}")
            blades, remarks = _tried(lambda: read_image(file, **settings).blades())  # noqa: B023
            if blades is None:
                rows.append({"file": label} | remarks)
            for leaf, blade in enumerate(blades or (), start=1):
                folder = f"{number:03}-{file.stem[:100]}-{leaf}"
                row, own = _tried(partial(_row, blade, gap, out / folder))
                said = {key: " ".join(filter(None, (remarks[key], own[key]))) for key in own}
                rows.append({"file": label, "leaf": leaf} | (row or {}) | said)
    finally:  # an interrupted command keeps its rows
        if rows:
            _write(pd.DataFrame(rows), out)
    return int(any(row["error"] for row in rows))


def _files(paths: tuple[Path, ...]) -> Iterator[Path]:
    for path in paths:
        if not path.exists():
            raise InputError(f"There is no folder and no picture at {path}.")
        files = pictures_in(path) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path} holds no PNG, TIFF or JPEG. Subfolders are not searched.")
        if others := sorted(each.name for each in {*path.glob("[!.]*")} - {*files}):
            say(f"Left out of {path}, as no pictures: {', '.join(others)}")
        yield from files


def _tried(job: Callable[[], Any]) -> tuple[Any, dict[str, str]]:
    """Its result or None, and the texts of its warnings and its error, which are shown too."""
    result, error = None, ""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        try:
            result = job()
        except Exception as failure:  # whatever one picture does, the others are measured
            error = str(failure) if isinstance(failure, InputError) else repr(failure)
    texts = {"warning": " ".join(str(each.message) for each in caught), "error": error}
    for kind in filter(texts.get, texts):
        say(f"{kind.capitalize()}: {texts[kind]}", err=True)
    return result, texts


def _row(blade: Picture, gap: float, folder: Path) -> dict[str, Any]:
    found = veins(blade, gap=gap)
    found.write(folder)
    x, y = np.add(blade.corner, (blade.width / 2, blade.height / 2))
    return {"x": x, "y": y, "area": found.summary["area"]} | found.summary | {"folder": folder.name}


def _write(table: pd.DataFrame, out: Path) -> None:
    counts = ("leaf", "tips", "junctions", "loops", "areoles", "murray_junctions", "pieces")
    remarks = ["warning", "error"]
    table = table.reindex(
        columns=[*dict.fromkeys([*PRINTED, *table.columns.drop(remarks)]), *remarks]
    )
    table = table.astype({name: "Int64" for name in counts if name in table})
    say(to_text(table[PRINTED]))
    export.export(table, out / "scans", PRINTED)
