"""`netform paper`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import firedrake as fd

from ..errors import unknown
from ..output import atomic, ownership
from ..output.terminal import say
from ..parallel import on_root
from . import report
from .experiments import RUNNERS, Plan
from .figures import PAINTERS

REPORT = "report"


def reproduce(names: Sequence[str], plan: Plan, out: Path, solve: bool = True) -> None:
    """Run and draw the named experiments, or all of them and the report."""
    known = [*RUNNERS, REPORT]
    for name in names:
        if name not in known:
            raise unknown("experiment", name, known)
    world = fd.COMM_WORLD
    on_root(world, lambda: atomic.require_room(out / "README.md"))
    on_root(world, plan.claim_folder)
    for name in names or known:
        if name == REPORT:
            with ownership.results(out).writing():
                claims = on_root(world, lambda: report.write(plan, out))
            held = (claims["Verdict"] == "holds").sum()
            say(f"{held} of {len(claims)} claims hold: see {out / 'README.md'}")
            continue
        if solve:
            RUNNERS[name](plan, name)
        with ownership.results(out).writing():
            on_root(world, partial(PAINTERS[name], plan, name, out))
        say(f"Drew {name} in {out}")
