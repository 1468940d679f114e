"""Private: the `netform` command, with its flags, messages and exit codes.

`commands` has the commands with their `flags`, and `console` turns exceptions into messages.
`graph_files` and `vein_files` go from files to a folder. `installing` sets up Firedrake.
None imports Firedrake until it must.
"""

from importlib.util import find_spec
from typing import Any

from .. import moved


def __getattr__(name: str) -> Any:
    """`cli` was one module, and the scripts that pip has installed call `cli.main`."""
    if find_spec(f"{__name__}.{name}"):  # a module, which Python imports next
        raise AttributeError(name)
    return getattr(moved.module("cli"), name)
