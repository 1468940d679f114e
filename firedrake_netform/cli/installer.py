"""`netform setup`: build PETSc and Firedrake from apt and PyPI into this Python environment."""

from __future__ import annotations

import fcntl
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from ..errors import SetupError
from ..installed import require_vtk
from . import environment, system

PETSC_VERSION = "3.26.0"
FIREDRAKE_VERSION = "2026.10.0"
BUILD_TOOLS = ("setuptools>=77", "wheel", "cython", "mpi4py", "pkgconfig", "pybind11")
# Firedrake compiles against these, so they are installed before it is built.
FIREDRAKE_BUILD_NEEDS = ("petsctools", "firedrake-rtree", "libsupermesh", "rtree")
LOG_LINES_ON_FAILURE = 30
#: PETSc's makefiles hand its path unquoted to the shell and the linker.
UNSAFE_IN_PATH = re.compile(r"""[\s"'`$&;:,#%()<>|*?\[\]\\]""")


@dataclass(frozen=True)
class Stage:
    title: str
    expected: str
    run: Callable[[], None]
    cached: Callable[[], bool] = lambda: False


def cache_folder() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    # PETSc links to the system's libraries. Release 0.1 left Debian 12's folder unmarked.
    mark = f"-{system.this_system().name}".removesuffix("-debian-12")
    name = f"petsc-{PETSC_VERSION}-{platform.machine()}{mark}"
    return home.resolve() / "firedrake-netform" / name


class Build:
    """The stages of a build. What is in the cache decides which of them run."""

    def __init__(self, cache: Path) -> None:
        self.cache = cache
        self.petsc = cache / "petsc"
        self.petsc_stamp = cache / "petsc.installed"
        major = environment.numpy_major()
        self.wheels = cache / f"wheels-{sys.implementation.cache_tag}-numpy{major}"
        #: Goes with each installation, or pip might move to a NumPy that the wheels do not fit.
        self.numpy = f"numpy=={major}.*"
        self.log = cache / "setup.log"

    def stages(self) -> list[Stage]:
        return [
            Stage(
                "System packages",
                "30 s",
                self.install_system_packages,
                lambda: not system.missing_system_packages(),
            ),
            Stage("Build tools", "15 s", self.install_build_tools),
            Stage("PETSc", "7 min", self.build_petsc, self.petsc_stamp.exists),
            Stage(
                "petsc4py and h5py",
                "90 s",
                self.build_bindings,
                lambda: self.has_wheel("petsc4py") and self.has_wheel("h5py"),
            ),
            Stage(
                "Firedrake",
                "2 min",
                self.build_firedrake,
                lambda: self.has_wheel(f"firedrake-{FIREDRAKE_VERSION}"),
            ),
            Stage("Install and check", "40 s", self.install),
        ]

    def call(self, *command: str | Path, cwd: Path | None = None, **variables: str) -> None:
        words = [str(word) for word in command]
        variables = {
            **os.environ,
            "PETSC_DIR": str(self.petsc),
            "HDF5_MPI": "ON",
            "OMP_NUM_THREADS": "1",
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
            **variables,
        }
        variables.pop("PETSC_ARCH", None)
        with self.log.open("a") as log:
            print(f"$ {shlex.join(words)}", file=log, flush=True)
            status = subprocess.call(
                words,
                cwd=cwd or self.cache,
                env=variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        if status:
            tail = self.log.read_text(errors="replace").splitlines()[-LOG_LINES_ON_FAILURE:]
            raise SetupError(
                "\n".join(["The build failed. Its log ends with:", "", *tail, ""])
                + f"\nThe whole log is {self.log}. `netform setup` resumes at this stage."
            )

    def pip(self, *arguments: str | Path, **variables: str) -> None:
        self.call(sys.executable, "-m", "pip", *arguments, cwd=None, **variables)

    def has_wheel(self, name: str) -> bool:
        return any(self.wheels.glob(f"{name}-*.whl"))

    def build_wheel(self, requirement: str, **variables: str) -> None:
        name = requirement.partition("==")[0]
        if self.has_wheel(requirement.replace("==", "-")):
            return
        # A wheel reaches the cache only once it is whole.
        staging = self.cache / f"building-{name}"
        shutil.rmtree(staging, ignore_errors=True)
        # Build isolation would compile petsc4py and mpi4py again, and pip's own cache may hold
        # a wheel that is linked to another PETSc.
        flags = ["--no-build-isolation", "--no-deps", "--no-cache-dir", "--no-binary", name]
        self.pip("wheel", *flags, "--wheel-dir", staging, requirement, **variables)
        self.wheels.mkdir(exist_ok=True)
        for wheel in staging.glob("*.whl"):
            wheel.replace(self.wheels / wheel.name)
        staging.rmdir()

    def install_system_packages(self) -> None:
        for command in system.install_commands(system.missing_system_packages()):
            self.call(*command)

    def install_build_tools(self) -> None:
        if not environment.has_pip():
            self.call(*environment.pip_installer())
        self.pip("install", *BUILD_TOOLS, self.numpy)

    def build_petsc(self) -> None:
        source = self.cache / f"petsc-{PETSC_VERSION}"
        configured = source / "configured"
        archive = self.cache / f"petsc-{PETSC_VERSION}.tar.gz"
        if not configured.exists():
            flags = ["--no-deps", "--no-build-isolation", "--no-binary", ":all:"]
            self.pip("download", *flags, f"petsc=={PETSC_VERSION}", PETSC_DIR="")
            shutil.rmtree(source, ignore_errors=True)
            with tarfile.open(archive) as tar:
                tar.extraction_filter = getattr(tarfile, "data_filter", None)
                tar.extractall(self.cache)
            # PETSc records this Python, and must outlive the virtual environment.
            python = Path(sys.executable).resolve()
            configure = [str(python), "configure", *self.petsc_options()]
            self.call(*configure, cwd=source, PETSC_DIR=str(source))
            configured.touch()
        cores = len(os.sched_getaffinity(0))
        self.call("make", f"MAKE_NP={cores}", "all", cwd=source, PETSC_DIR=str(source))
        self.call("make", "install", cwd=source, PETSC_DIR=str(source))
        self.petsc_stamp.touch()
        shutil.rmtree(source)
        archive.unlink(missing_ok=True)

    def petsc_options(self) -> list[str]:
        hdf5 = f"/usr/lib/{platform.machine()}-linux-gnu/hdf5/openmpi"
        # No hypre: this PETSc does not compile against the 2.26 that Debian 12 ships.
        return [
            f"--prefix={self.petsc}",
            "--with-debugging=0",
            "--with-fortran-bindings=0",
            "--with-shared-libraries=1",
            "--with-x=0",
            *(f"--{language}OPTFLAGS=-O2" for language in ("C", "CXX", "F")),
            "--with-hdf5-include=/usr/include/hdf5/openmpi",
            f"--with-hdf5-lib=[{hdf5}/libhdf5_hl.so,{hdf5}/libhdf5.so]",
            "--with-ptscotch-include=/usr/include/scotch",
            "--with-ptscotch-lib=-lptesmumps -lptscotch -lptscotcherr"
            " -lesmumps -lscotch -lscotcherr",
            "--with-scalapack-lib=-lscalapack-openmpi",
            *(
                f"--with-{library}"
                for library in ("bison", "hwloc", "metis", "mumps", "suitesparse", "zlib")
            ),
        ]

    def build_bindings(self) -> None:
        # Both are thin wrappers in huge generated files: optimising them costs minutes.
        with ThreadPoolExecutor() as pool:
            builds = [
                pool.submit(self.build_wheel, f"petsc4py=={PETSC_VERSION}", CFLAGS="-O0 -g0"),
                pool.submit(self.build_wheel, "h5py", CFLAGS="-O0 -g0", CC="mpicc"),
            ]
        for build in builds:
            build.result()

    def install_bindings(self) -> None:
        # Forced, since a serial h5py of the same version would otherwise stay.
        wheels = [*self.wheels.glob("petsc4py-*.whl"), *self.wheels.glob("h5py-*.whl")]
        self.pip("install", "--force-reinstall", "--no-deps", *wheels)

    def build_firedrake(self) -> None:
        self.install_bindings()
        self.pip("wheel", "--wheel-dir", self.wheels, "--no-deps", *FIREDRAKE_BUILD_NEEDS)
        self.pip("install", "--find-links", self.wheels, *FIREDRAKE_BUILD_NEEDS, self.numpy)
        requirement = f"firedrake=={FIREDRAKE_VERSION}"
        self.build_wheel(requirement, CFLAGS="-O2 -g0", CC="mpicc", CXX="mpicxx")

    def install(self) -> None:
        self.install_bindings()
        firedrake = self.wheels.glob(f"firedrake-{FIREDRAKE_VERSION}-*.whl")
        flags: list[str | Path] = ["--no-compile", "--find-links", self.wheels]
        self.pip("install", *flags, *firedrake, "vtk", self.numpy)
        self.call(sys.executable, "-c", "import firedrake; firedrake.UnitSquareMesh(1, 1)")


def setup(say: Callable[[str], None] = print) -> None:
    """Make `import firedrake` work here, building only what the cache lacks."""
    if environment.firedrake_imports():
        require_vtk()
        say("Firedrake already imports here: nothing to build.")
        return
    build = Build(cache_folder())
    environment.require_installable()
    if not build.petsc_stamp.exists() and (found := UNSAFE_IN_PATH.search(str(build.cache))):
        symbol = "a space" if found[0] == " " else repr(found[0])
        raise SetupError(
            f"PETSc cannot be built in {build.cache}, since that path has {symbol}. "
            "Point XDG_CACHE_HOME at a folder without one."
        )
    try:
        build.cache.mkdir(parents=True, exist_ok=True)
        lock = (build.cache / "lock").open("w")
    except OSError as error:
        raise SetupError(
            f"Cannot write to {build.cache}: {error.strerror}. Point XDG_CACHE_HOME elsewhere."
        ) from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say("Waiting for another `netform setup` that uses the same cache.")
            fcntl.flock(lock, fcntl.LOCK_EX)
        except OSError:
            pass  # some cluster file systems have no locks
        say(f"Setting up Firedrake {FIREDRAKE_VERSION}. Log: {build.log}")
        stages = build.stages()
        for number, stage in enumerate(stages, start=1):
            heading = f"[{number}/{len(stages)}] {stage.title}"
            if stage.cached():
                say(f"{heading}: already there")
                continue
            say(f"{heading}: about {stage.expected} on two cores")
            start = time.monotonic()
            stage.run()
            say(f"      done in {time.monotonic() - start:.0f} s")
    say("Firedrake is ready.")
