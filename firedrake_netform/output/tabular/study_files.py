"""The files of a study, while it runs and once it has ended. All ranks call these."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from .. import atomic, ownership
from ..terminal import on_first_rank, say
from . import tables
from .columns import SWEEP_COLUMNS
from .export import save, to_latex


class Unfinished:
    """`stem-unfinished.csv`, which is rewritten after each row in case the process is killed."""

    def __init__(self, stem: Path) -> None:
        self.path = stem.with_name(f"{stem.name}-unfinished.csv")
        self.written = False
        self.displaced: list[Path] = []

    def write(self, table: pd.DataFrame) -> None:
        def on_one_rank() -> None:
            is_new = not self.written and self.path.exists()
            if is_new and self.path.read_bytes() != tables.to_csv(table).encode():
                with atomic.writing(self.path):
                    self.displaced = ownership.set_aside([self.path])
            with ownership.Owner(self.path.parent, overwrite=self.written).writing():
                tables.write_csv(table, self.path)
            self.written = True

        on_first_rank(on_one_rank)

    def withdraw(self) -> None:
        def on_one_rank() -> None:
            self.path.unlink(missing_ok=True)
            for path in self.displaced:
                path.rename(self.path)

        on_first_rank(on_one_rank)

    def announce(self) -> None:
        if self.displaced:
            say(ownership.notice(self.displaced))
        if self.written:
            say(f"The finished rows are in {self.path}")


@contextmanager
def keeping(stem: Path) -> Iterator[Callable[[pd.DataFrame], None]]:
    """Yields a function that stores the rows so far. The file is kept if the block raises."""
    on_first_rank(lambda: atomic.require_room(stem))
    unfinished = Unfinished(stem)
    try:
        yield unfinished.write
    except BaseException:
        unfinished.announce()
        raise
    unfinished.withdraw()


def prepare(out: Path) -> None:
    """Find out before the solves that their results can be written."""
    on_first_rank(lambda: atomic.require_room(out / "table"))


def write_sweep(table: pd.DataFrame, swept: list[str], out: Path) -> pd.DataFrame:
    """Returns the columns that went into the LaTeX table."""
    shown = list(dict.fromkeys(["case", *swept, *filter(table.__contains__, SWEEP_COLUMNS)]))
    say(on_first_rank(lambda: save(table, out / "sweep", to_latex(table, shown))))
    return table[shown]
