"""The `netform` command: flags, messages and exit codes, over functions that Python can call.

`commands` has the commands, `console` turns exceptions into messages, `graph_files` takes a graph
from files to a folder, and `installer` builds Firedrake. None imports Firedrake until it must.
"""

from typing import Any

from .. import moved


def __getattr__(name: str) -> Any:
    """`cli` was one module, and the scripts that pip has installed call `cli.main`."""
    return getattr(moved.module("cli"), name)
