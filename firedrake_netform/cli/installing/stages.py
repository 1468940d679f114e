"""What both ways of setting up share: the stages from an installed PETSc to Firedrake."""

from __future__ import annotations

import fcntl
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from ...errors import SetupError
from . import environment

PETSC_VERSION = "3.26.0"
FIREDRAKE_VERSION = "2026.10.0"
BUILD_TOOLS = ("setuptools>=77", "wheel", "cython", "mpi4py", "pkgconfig", "pybind11")
# Firedrake compiles against these, so they are installed before it is built.
FIREDRAKE_BUILD_NEEDS = ("petsctools", "firedrake-rtree", "rtree", "libsupermesh")
#: Firedrake would look for two of them in the environment that built its wheel, and only there.
NEIGHBOURS = ("libsupermesh/lib", "firedrake_rtree/firedrake_rtree")
LOG_LINES_ON_FAILURE = 30
#: PETSc's makefiles hand its path unquoted to the shell and the linker.
UNSAFE_IN_PATH = re.compile(r"""[\s"'`$&;:,#%()<>|*?\[\]\\]""")

Say = Callable[[str], None]


@dataclass(frozen=True)
class Stage:
    title: str
    expected: str
    run: Callable[[], None]
    cached: Callable[[], bool] = lambda: False


def cache_root() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return home.resolve() / "firedrake-netform"


def require_plain_path(folder: Path, remedy: str) -> None:
    if found := UNSAFE_IN_PATH.search(str(folder)):
        symbol = "a space" if found[0] == " " else repr(found[0])
        raise SetupError(f"PETSc cannot work in {folder}, since that path has {symbol}. {remedy}")


class Stages:
    """Builds wheels into a cache, and installs them. A subclass provides PETSc in `petsc`."""

    def __init__(self, cache: Path, petsc: Path) -> None:
        self.cache, self.petsc, self.log = cache, petsc, cache / "setup.log"
        self.numpy_major = environment.numpy_major()
        #: Goes with each installation, or pip might move to a NumPy that the wheels do not fit.
        self.numpy = f"numpy=={self.numpy_major}.*"

    @cached_property
    def wheels(self) -> Path:
        return self.cache / f"wheels-{sys.implementation.cache_tag}-numpy{self.numpy_major}"

    def stages(self) -> list[Stage]:
        def have_wheels(*names: str) -> Callable[[], bool]:
            return lambda: all(map(self.has_wheel, names))

        return [
            Stage(
                "petsc4py and h5py",
                "2 min",
                self.build_bindings,
                have_wheels("petsc4py", "h5py", *FIREDRAKE_BUILD_NEEDS),
            ),
            Stage(
                "Firedrake",
                "90 s",
                self.build_firedrake,
                have_wheels(f"firedrake=={FIREDRAKE_VERSION}"),
            ),
            Stage("Install and check", "30 s", self.install),
        ]

    def run(self, stages: list[Stage], say: Say) -> None:
        """Take the stages whose results the cache lacks."""
        with self._locked(say):
            for number, stage in enumerate(stages, start=1):
                heading = f"[{number}/{len(stages)}] " * (len(stages) > 1) + stage.title
                if stage.cached():
                    say(f"{heading}: already there")
                    continue
                say(f"{heading}: about {stage.expected} on two cores")
                start = time.monotonic()
                stage.run()
                say(f"      done in {time.monotonic() - start:.0f} s")

    @contextmanager
    def _locked(self, say: Say) -> Iterator[None]:
        try:
            self.cache.mkdir(parents=True, exist_ok=True)
            lock = (self.cache / "lock").open("w")
        except OSError as error:
            raise SetupError(
                f"Cannot write to {self.cache}: {error.strerror}. Point XDG_CACHE_HOME elsewhere."
            ) from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                say("Waiting for another `netform setup` that uses the same cache.")
                fcntl.flock(lock, fcntl.LOCK_EX)
            except OSError:
                pass  # some cluster file systems have no locks
            yield

    def variables(self) -> dict[str, str]:
        """The environment of each command."""
        return {name: value for name, value in os.environ.items() if name != "PETSC_ARCH"} | {
            "PETSC_DIR": str(self.petsc),
            "HDF5_MPI": "ON",
            "OMP_NUM_THREADS": "1",
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        }

    def call(self, *command: str | Path, cwd: Path | None = None, **variables: str) -> None:
        words = [str(word) for word in command]
        with self.log.open("a") as log:
            print(f"$ {shlex.join(words)}", file=log, flush=True)
            status = subprocess.call(
                words,
                cwd=cwd or self.cache,
                env=self.variables() | variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        if status:
            tail = self.log.read_text(errors="replace").splitlines()[-LOG_LINES_ON_FAILURE:]
            raise SetupError(
                "\n".join(["The set-up failed. Its log ends with:", "", *tail, ""])
                + f"\nThe whole log is {self.log}. The same command resumes at this stage."
            )

    def pip(self, *arguments: str | Path, **variables: str) -> None:
        self.call(sys.executable, "-m", "pip", *arguments, cwd=None, **variables)

    def wheels_of(self, *requirements: str) -> list[Path]:
        stems = (re.sub(r"-(?!\d)", "_", each).replace("==", "-") for each in requirements)
        return [wheel for stem in stems for wheel in self.wheels.glob(f"{stem}-*.whl")]

    def has_wheel(self, name: str) -> bool:
        return bool(self.wheels_of(name))

    def build_wheel(self, requirement: str, **variables: str) -> None:
        if self.has_wheel(requirement):
            return
        name = requirement.partition("==")[0]
        # A wheel reaches the cache only once it is whole.
        staging = self.cache / f"building-{name}"
        shutil.rmtree(staging, ignore_errors=True)
        # Build isolation would compile petsc4py and mpi4py again, and pip's own cache may hold
        # a wheel that is linked to another PETSc or MPI.
        flags = ["--no-build-isolation", "--no-binary", name] * (name not in FIREDRAKE_BUILD_NEEDS)
        flags += ["--no-deps", "--no-cache-dir", "--wheel-dir", str(staging)]
        self.pip("wheel", *flags, requirement, **variables)
        self.wheels.mkdir(exist_ok=True)
        for wheel in list(staging.glob("*.whl")):
            self.finish_wheel(wheel)
            wheel.replace(self.wheels / wheel.name)
        shutil.rmtree(staging)

    def finish_wheel(self, wheel: Path) -> None:
        """Change a new wheel before it reaches the cache."""

    def install_build_tools(self) -> None:
        if not environment.has_pip():
            self.call(*environment.pip_installer())
        self.pip("install", "--no-compile", *BUILD_TOOLS, self.numpy)

    def build_bindings(self) -> None:
        # Both are thin wrappers in huge generated files: optimising them costs minutes.
        unoptimised = partial(self.build_wheel, CFLAGS="-O0 -g0")
        with ThreadPoolExecutor(3) as pool:
            builds = [
                pool.submit(unoptimised, f"petsc4py=={PETSC_VERSION}"),
                pool.submit(unoptimised, "h5py", CC="mpicc"),
                *(pool.submit(self.build_wheel, name) for name in FIREDRAKE_BUILD_NEEDS),
            ]
            try:
                for build in builds:
                    build.result()
            finally:
                pool.shutdown(cancel_futures=True)

    def install_bindings(self) -> None:
        # Forced, since a serial h5py of the same version would otherwise stay.
        wheels = self.wheels_of("petsc4py", "h5py", *FIREDRAKE_BUILD_NEEDS)
        self.pip("install", "--no-compile", "--force-reinstall", "--no-deps", *wheels)

    def build_firedrake(self) -> None:
        self.install_bindings()
        self.pip("install", "--no-compile", *FIREDRAKE_BUILD_NEEDS, self.numpy)  # for their needs
        settings = self.cache / "setuptools.cfg"
        settings.write_text(f"[build_ext]\nparallel = {environment.cores()}\n")
        self.build_wheel(
            f"firedrake=={FIREDRAKE_VERSION}",
            CC="mpicc",
            CXX="mpicxx",
            CFLAGS="-O2 -g0",
            LDFLAGS=" ".join(f"-Wl,-rpath,$ORIGIN/../../{folder}" for folder in NEIGHBOURS),
            DIST_EXTRA_CONFIG=str(settings),
        )

    def install(self) -> None:
        self.install_bindings()
        firedrake = self.wheels_of(f"firedrake=={FIREDRAKE_VERSION}")
        self.pip("install", "--no-compile", *firedrake, "vtk", self.numpy)
        self.call(sys.executable, "-c", "import firedrake; firedrake.UnitSquareMesh(1, 1)")
