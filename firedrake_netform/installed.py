"""Private: whether the installed Firedrake will do. Nothing is imported to find out."""

from __future__ import annotations

import re
import shlex
import sys
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path

from .errors import NO_FIREDRAKE, SetupError

OLDEST_FIREDRAKE = (2026, 10)


class UnfitFiredrake(SetupError):
    """There is a Firedrake, which is not ours to replace."""


def version_of(name: str) -> str | None:
    from importlib import metadata

    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


@cache
def require_firedrake() -> None:
    spec, version = _spec("firedrake"), version_of("firedrake")
    if spec is None or (spec.origin is None and version is None):
        raise SetupError(NO_FIREDRAKE)
    folder = next(iter(spec.submodule_search_locations or [spec.origin or ""]))
    release = tuple(int(number) for number in re.findall(r"\d+", version or "")[:2])
    if release < OLDEST_FIREDRAKE:
        found = f"version {version}" if version else "of no known version"
        raise UnfitFiredrake(
            f"The Firedrake in {folder} is {found}, and too old: this package needs "
            f"{'.'.join(map(str, OLDEST_FIREDRAKE))} or later. Upgrade it, or install this "
            "package in a new virtual environment and run `netform setup` there."
        )
    if not any(Path(folder).glob("functionspace*")):
        raise UnfitFiredrake(
            f"{folder} hides the installed Firedrake. Rename it, or work elsewhere."
        )


def require_real_doubles(scalar_type: type) -> None:
    """The package's C loops take PETSc's arrays as doubles."""
    if scalar_type.__name__ != "float64":
        raise UnfitFiredrake(
            f"This PETSc computes with {scalar_type.__name__}, and this package needs real numbers "
            "in double precision, not complex ones or another precision. Install it in a new "
            "virtual environment, and run `netform setup` there."
        )


def require_vtk() -> None:
    if _spec("vtkmodules") is None:
        python = shlex.quote(sys.executable)
        install = f"{python} -m pip install" if _spec("pip") else f"uv pip install -p {python}"
        raise UnfitFiredrake(
            f"This Firedrake lacks VTK, with which a run's folder is written. Run `{install} vtk`."
        )


def _spec(name: str) -> ModuleSpec | None:
    try:
        return find_spec(name)
    except (ImportError, ValueError):
        return None
