"""A progress display for solves that take more than a moment."""

from __future__ import annotations

import math
import sys
from typing import Any

from tqdm import tqdm


class Progress:
    """Counts time if the solve has an end time, and steps if not."""

    def __init__(self, title: str, t_end: float = math.inf, shown: bool = True) -> None:
        self.timed = math.isfinite(t_end)
        live = sys.stderr.isatty()
        counter = "{percentage:3.0f}% |{bar}| t = {n:.4g}" if self.timed else "step {n}"
        self.bar = tqdm(
            desc=title,
            total=t_end if self.timed else None,
            bar_format="{desc}: " + counter + " [{elapsed}{postfix}]" + ("" if live else "\n"),
            delay=2 if live else 20,
            mininterval=0.2 if live else 20,
            maxinterval=math.inf,
            miniters=0,
            leave=False,
            disable=not shown,
        )

    def show(self, row: dict[str, Any]) -> None:
        shown = {
            key: f"{row[key]:.3g}" for key in ("dt", "energy", "eigenvalue", "gap") if key in row
        }
        self.bar.set_postfix(shown, refresh=False)
        self.bar.update(row["t" if self.timed else "step"] - self.bar.n)

    def close(self) -> None:
        self.bar.close()
