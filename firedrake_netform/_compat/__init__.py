"""Private: all that exists only for programs and runs of earlier releases.

This module is the only way in, and loads the others when an old name or an old run calls for them.
`paths` maps the old modules to the present ones, and `members` gives subclasses their old names.
`media`, `solvers`, `newton`, `fem`, `graph`, `meshes` and `tables` adapt what has changed more.
`records` and `runs` open what these releases stored.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

PACKAGE = __name__.rpartition(".")[0]


def part(name: str) -> Any:
    """One of the modules in this folder."""
    return import_module(f"{__name__}.{name}")


def old_names_in(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module or a folder that has lost names."""
    return lambda name: part("paths").attribute(module, name)


class Importer:
    """Python asks this last, once it has found no file for a path."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        known = package == PACKAGE and old in part("paths").MOVED
        return ModuleSpec(name, self) if known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        name = placeholder.__name__
        sys.modules[name] = part("paths").module(name.partition(".")[2])
