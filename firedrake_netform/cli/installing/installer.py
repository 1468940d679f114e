"""`netform setup`: choose between conda-forge and apt, and build Firedrake into this Python."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from pathlib import Path

from ...errors import SetupError, unknown
from ...installed import require_vtk
from . import conda, environment, system
from .apt import Build, cache_folder
from .stages import (
    FIREDRAKE_VERSION,
    Say,
    Stages,
    require_plain_path,
)

#: Names the way to set up, in place of the first that is open.
CHOICE = "NETFORM_SETUP"
WAYS = ("conda", "apt")
USE_CONDA = (
    "With micromamba, mamba or conda on the PATH, no root is needed. In a clone, remove .venv and "
    "run `make install`. Elsewhere, install this package in a conda environment of its own, and "
    "run `netform setup` there."
)


def chosen_way() -> str | None:
    """The user's choice, if any. To name a system for apt is to choose apt."""
    way = os.environ.get(CHOICE) or ("apt" if os.environ.get(system.CHOICE) else None)
    if way and way not in WAYS:
        raise SetupError(str(unknown(CHOICE, way, WAYS)))
    return way


def apt_build(alternative: str) -> Build:
    """Stops before anything is installed, unless apt can give what this system lacks."""
    try:
        build = Build(cache_folder())
        if not build.petsc_stamp.exists():
            require_plain_path(build.cache, "Point XDG_CACHE_HOME at a folder without one.")
        if missing := system.missing_system_packages():
            system.install_commands(missing)
    except SetupError as error:
        raise SetupError(f"{error}\n\n{alternative}") from None
    return build


def chosen_build() -> Stages:
    way, obstacle = chosen_way(), conda.obstacle()
    if way != "apt" and not obstacle:
        return conda.CondaBuild(Path(sys.base_prefix))
    if way == "conda":
        raise SetupError(f"{CHOICE} is conda, but {obstacle}.\n{USE_CONDA}")
    build = apt_build(USE_CONDA)
    if conda.is_ours(sys.base_prefix):
        raise SetupError(
            f"apt was chosen, but this Python has conda-forge's MPI. Remove {sys.prefix} first."
        )
    return build


def setup(say: Say = print) -> None:
    """Make `import firedrake` work here, building only what the cache lacks."""
    # Half of a Firedrake may import, or pass for an old one of the user's own.
    unfinished = Path(sys.prefix, ".netform-unfinished")
    if not unfinished.exists() and environment.firedrake_imports():
        require_vtk()
        say("Firedrake already imports here: nothing to build.")
        return
    environment.require_installable()
    build = chosen_build()
    say(f"Setting up Firedrake {FIREDRAKE_VERSION}. Log: {build.log}")
    with suppress(OSError):  # pip may install elsewhere, for this user alone
        unfinished.touch()
    build.run(build.stages(), say)
    unfinished.unlink(missing_ok=True)
    say("Firedrake is ready.")
