"""Create a clone's `.venv`, for the Makefile. Nothing is installed yet, not even click."""

from __future__ import annotations

import os
import subprocess
import sys
import sysconfig
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from ...errors import SetupError
from ...installed import UnfitFiredrake
from . import conda, environment, installer, system

GET_A_MANAGER = "On Linux, put micromamba, mamba or conda on the PATH, which needs no root"

say = partial(print, flush=True)


def create(folder: Path) -> None:
    way = installer.chosen_way()
    if not os.environ.get(installer.CHOICE) and _has_firedrake(folder):
        _create_from_this_python(folder)
        # This reaches into another virtual environment, as --system-site-packages cannot.
        outer = [path for path in sys.path if path and Path(path) != Path.cwd()]
        packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
        lines = [f"import site; site.addsitedir({path!r})\n" for path in outer]
        (packages / "outer-firedrake.pth").write_text("".join(lines))
    elif sys.platform == "linux" and (way == "conda" or (way is None and conda.manager())):
        subprocess.run([_python_from_conda_forge(), "-m", "venv", folder], check=True)
    else:
        installer.apt_build(f"Or set up without apt. {GET_A_MANAGER}.")
        _create_from_this_python(folder)


def _has_firedrake(folder: Path) -> bool:
    try:
        return environment.firedrake_imports()
    except UnfitFiredrake:
        say(f"The Firedrake of {sys.executable} will not do, so {folder} will get its own.")
        return False


def _create_from_this_python(folder: Path) -> None:
    if find_spec("ensurepip") is None:
        for command in system.install_commands([f"{environment.PYTHON}-venv"]):
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)


def _python_from_conda_forge() -> Path:
    named = os.environ.get("PYTHON")
    build = conda.CondaBuild(python=environment.VERSION if named else conda.PYTHON_VERSION)
    if not (conda.manager() or conda.is_ours(build.prefix)):
        raise SetupError(f"{installer.CHOICE} is conda. {GET_A_MANAGER}.")
    if named:
        say(f"PYTHON gives the version alone. To use {named} itself, set {installer.CHOICE}=apt.")
    build.run([build.creation()], say)
    return build.prefix / "bin/python"


if __name__ == "__main__":
    try:
        create(Path(sys.argv[1]))
    except (SetupError, subprocess.CalledProcessError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
