"""Create a clone's `.venv`, for the Makefile. Nothing is installed yet, not even click."""

from __future__ import annotations

import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

from ..errors import SetupError
from ..installed import UnfitFiredrake
from . import environment, system

OLDEST_PYTHON = (3, 11)


def create(folder: Path) -> None:
    if sys.version_info < OLDEST_PYTHON:
        raise SetupError(
            f"This needs Python 3.11 or later, and {sys.executable} is {sys.version.split()[0]}. "
            "Name another, as in `make install PYTHON=python3.12`."
        )
    try:
        borrows = environment.firedrake_imports()
    except UnfitFiredrake:
        print(f"The Firedrake of {sys.executable} is too old, so {folder} will get its own.")
        borrows = False
    if not borrows:
        system.this_system()
    if find_spec("ensurepip") is None:
        for command in system.install_commands([f"{environment.PYTHON}-venv"]):
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    if borrows:  # this reaches into another virtual environment, as --system-site-packages cannot
        outer = [path for path in sys.path if path and Path(path) != Path.cwd()]
        packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
        lines = [f"import site; site.addsitedir({path!r})\n" for path in outer]
        (packages / "outer-firedrake.pth").write_text("".join(lines))


if __name__ == "__main__":
    try:
        create(Path(sys.argv[1]))
    except (SetupError, subprocess.CalledProcessError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
