"""Messages for the terminal, printed once however many ranks there are. This does not start MPI."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click


def parallel_world() -> Any:
    """MPI's world, if it is running and has several ranks."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not hasattr(mpi, "Is_initialized"):  # it may warn while it is imported
        return None
    return mpi.COMM_WORLD if mpi.Is_initialized() and mpi.COMM_WORLD.size > 1 else None


def shell_word(path: Path) -> str:
    """A path as it is typed in a command, where a leading dash would make it a flag."""
    return shlex.quote("./" * str(path).startswith(("-", "~")) + str(path))


def say(message: str, err: bool = False) -> None:
    if not parallel_world() or parallel_world().rank == 0:
        click.echo(message, err=err)


def on_first_rank(action: Callable[[], Any]) -> Any:
    """`parallel.on_root`, for code that may run without MPI."""
    if world := parallel_world():
        from ..parallel import on_root

        return on_root(world, action)
    return action()
