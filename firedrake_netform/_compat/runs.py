"""Run folders of earlier releases."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from ..errors import InputError
from ..output import atomic, checkpoint
from ..output.figures.movie import FRAMES
from ..output.ownership import Owner
from ..output.paraview import entries
from ..output.tabular import tables
from ..workflow import checksums
from ..workflow.folder import CHECKPOINT, refinements_of
from ..workflow.run import Run


def adopt_unlisted(owner: Owner) -> None:
    """Without a ledger, as before format 4, a whole checkpoint shows which files are its run's."""
    folder = owner.folder
    try:
        record = checkpoint.read_record(folder / CHECKPOINT)
    except InputError:
        return
    texts = {
        "history.csv": tables.to_csv(pd.DataFrame(record["history"])),
        "summary.json": atomic.as_json(record["summary"]),
        "solution.pvd": record["series"],
        "refinements.csv": tables.to_csv(refinements_of(record)),
    }
    files = [
        file
        for name, text in texts.items()
        if (file := folder / name).is_file() and file.read_bytes() == text.encode()
    ]
    for _, name in entries(record["series"]):
        files += [*folder.glob(name), *folder.glob(f"{Path(name).with_suffix('')}_[0-9]*.vtu")]
    if record["run"]["settings"]["movie"]:
        files += (folder / "growth").glob(FRAMES)
    owner.adopt({file: file for file in (*files, folder / CHECKPOINT)})


def has_data(run: Run, stored: list[float]) -> bool:
    return checksums.starts_alike(run.medium, run.settings.has_time, stored)
