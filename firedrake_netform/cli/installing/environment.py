"""This Python environment: what it has, and whether anything may be installed in it."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

from ...errors import SetupError
from ...installed import UnfitFiredrake, version_of

VERSION = f"{sys.version_info.major}.{sys.version_info.minor}"
PYTHON = f"python{VERSION}"
UNFIT = 3
#: For a new process, which a broken Firedrake may crash. This package need not be installed.
PROBE = f"""
import sys
sys.path.insert(0, sys.argv.pop())
from firedrake_netform import installed
del sys.path[0]
try:
    installed.require_firedrake()
    import firedrake
    installed.require_real_doubles(firedrake.PETSc.ScalarType)
except installed.UnfitFiredrake as error:
    print(error)
    sys.exit({UNFIT})
"""


def firedrake_imports() -> bool:
    """Raises `UnfitFiredrake` for one that is too old, or has other numbers than doubles."""
    # With -P, a folder called firedrake in the working directory is not taken for it.
    command = [sys.executable, "-P", "-c", PROBE, str(Path(__file__).parents[3])]
    probe = subprocess.run(command, capture_output=True, text=True)
    if probe.returncode == UNFIT:
        raise UnfitFiredrake(probe.stdout.strip())
    return probe.returncode == 0


def numpy_major() -> str:
    """Extensions that were compiled with one major version may not load with another."""
    return (version_of("numpy") or "2").partition(".")[0]


def cores() -> int:
    return len(os.sched_getaffinity(0))


def has_pip() -> bool:
    return find_spec("pip") is not None


def pip_installer() -> list[str]:
    """The command that adds pip. Only pip can build a wheel against what is installed here."""
    if find_spec("ensurepip") is None and shutil.which("uv"):
        return ["uv", "pip", "install", "--python", sys.executable, "pip"]
    return [sys.executable, "-m", "ensurepip"]


def lacking_packages() -> list[str]:
    """The parts of Python that Debian and Ubuntu ship apart, and that are needed here."""
    has_headers = (Path(sysconfig.get_path("include")) / "Python.h").exists()
    gets_pip = has_pip() or find_spec("ensurepip") or shutil.which("uv")
    return [f"{PYTHON}-dev"] * (not has_headers) + [f"{PYTHON}-venv"] * (not gets_pip)


def require_installable() -> None:
    if sys.prefix != sys.base_prefix:
        if not os.access(packages := sysconfig.get_path("purelib"), os.W_OK):
            raise SetupError(f"Cannot write to {packages}. Use a virtual environment of your own.")
    elif (Path(sysconfig.get_path("stdlib")) / "EXTERNALLY-MANAGED").exists():
        # The user may have told pip to install all the same.
        trial = [sys.executable, "-m", "pip", "install", "--dry-run", "--no-index", "pip"]
        if subprocess.run(trial, capture_output=True).returncode:
            raise SetupError(
                f"{sys.executable} is managed by the system, and pip refuses to install in it. "
                f"Nothing was installed. Run\n\n    {shlex.quote(sys.executable)} -m venv env\n\n"
                "then install this package with env/bin/pip, and run env/bin/netform setup."
            )
