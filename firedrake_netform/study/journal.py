"""The finished rows of a study: on disk in case it is killed, and in the end as its table."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..output import atomic
from ..output.tabular.columns import with_norms_noted
from ..output.tabular.export import as_stem, export
from ..output.tabular.study_files import keeping
from ..output.terminal import on_first_rank
from .fingerprint import digest
from .interruption import CtrlC


class Journal:
    """`identity` has all that the rows share, by its name in messages. Without `out`, it is idle.

    Its file holds the `rows` exactly, and the `arrays` with which a study goes on from the last.
    """

    def __init__(self, out: Any, resume: Any, identity: dict[str, Any]) -> None:
        if resume not in (True, False):
            raise InputError(f"resume must be True or False, not {resume!r}.")
        if resume and out is None:
            raise InputError("resume=True needs `out`, where the finished rows are kept.")
        self.stem, self.resume = None if out is None else as_stem(out), resume
        self.rows: dict[str, dict[str, Any]] = {}
        self.arrays: dict[str, np.ndarray] = {}
        if self.stem:
            self.path = self.stem.with_name(f".{self.stem.name}-study.npz")
            self.identity = on_first_rank(
                lambda: {
                    name: [digest(each, False), digest(each)] for name, each in identity.items()
                }
            )
        if self.stem and resume:
            self.rows, self.arrays = on_first_rank(self._read)

    def _read(self) -> tuple[dict, dict]:
        assert self.stem
        if not self.path.exists():
            for name in (f"{self.stem.name}{end}.csv" for end in ("", "-unfinished")):
                if self.stem.with_name(name).exists():
                    message = f"{name} has no record of its study, so all rows are solved anew."
                    warnings.warn(message, stacklevel=2)
            return {}, {}
        try:
            arrays = dict(np.load(self.path))
            record = json.loads(str(arrays.pop("record")))
        except Exception as error:
            raise InputError(f"Cannot read {self.path}: {error}. Leave `resume` out.") from None
        for kind in (0, 1):
            stored, present = (
                {n: each[kind] for n, each in side.items()}
                for side in (record["identity"], self.identity)
            )
            other = [name for name in stored | present if stored.get(name) != present.get(name)]
            if other and not kind:
                raise InputError(
                    f"The rows of {self.stem} belong to another study: its {' and '.join(other)} "
                    "differed, if only in a value that it reads from outside. "
                    "Choose another `out`, or leave `resume` out to solve all rows."
                )
            if other:
                message = (
                    f"A flag, a list or a dict that the {other[0]} reads has changed. "
                    "The finished rows are kept."
                )
                warnings.warn(message, stacklevel=2)
        return record["rows"], arrays

    def add(self, key: str, row: dict[str, Any], **arrays: np.ndarray) -> None:
        self.rows[key], self.arrays = row, arrays

        def write() -> None:
            record = json.dumps(
                {"identity": self.identity, "rows": self.rows}, default=np.generic.item
            )
            with atomic.writing(self.path):
                with (draft := atomic.partial(self.path)).open("wb") as stream:
                    np.savez(stream, record=record, **arrays)
                draft.replace(self.path)

        if self.stem:
            on_first_rank(write)

    def final_table(self, growing: Iterator[pd.DataFrame]) -> pd.DataFrame:
        """The last of a sequence of growing tables. An exception keeps the finished rows."""
        table, stem = pd.DataFrame(), self.stem
        try:
            with (
                keeping(stem) if stem else nullcontext(lambda table: None) as keep,
                CtrlC() as ctrl_c,
            ):
                for longer in growing:
                    with ctrl_c.postponed():
                        keep(table := with_norms_noted(longer))
                if stem:
                    on_first_rank(lambda: export(table, stem))
        except BaseException as error:
            error.table = table  # type: ignore[attr-defined]
            if len(table) and not stem:
                error.add_note(
                    "The finished rows are this exception's `table`: "
                    "at a prompt, sys.last_value.table"
                )
            raise
        if stem and not self.resume:
            on_first_rank(lambda: self.path.unlink(missing_ok=True))
        return table
