"""The `netform` command: flags, messages and exit codes, over functions that Python can call.

`commands` has the commands, `console` turns exceptions into messages, `graph_files` takes a graph
from files to a folder, and `installer` builds Firedrake for a `system` and an `environment`.
`bootstrap` creates a clone's `.venv`. None imports Firedrake until it must.
"""

from importlib.util import find_spec
from typing import Any

from .. import moved


def __getattr__(name: str) -> Any:
    """`cli` was one module, and the scripts that pip has installed call `cli.main`."""
    if find_spec(f"{__name__}.{name}"):  # a module, which Python imports next
        raise AttributeError(name)
    return getattr(moved.module("cli"), name)
