"""`netform setup`: build PETSc and Firedrake from apt and PyPI into this Python environment."""

from __future__ import annotations

import fcntl
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from ..errors import SetupError

PETSC_VERSION = "3.26.0"
FIREDRAKE_VERSION = "2026.10.0"
SYSTEM_PACKAGES = (
    "build-essential", "gfortran", "pkg-config", "bison", "flex", "cmake", "ninja-build",
    "zlib1g-dev", "libopenmpi-dev", "openmpi-bin", "libhdf5-openmpi-dev", "libopenblas-dev",
    "libhwloc-dev", "libmumps-dev", "libscalapack-openmpi-dev", "libptscotch-dev", "libmetis-dev",
    "libsuitesparse-dev",
)  # fmt: skip
BUILD_TOOLS = ("setuptools>=77", "wheel", "cython", "numpy", "mpi4py", "pkgconfig", "pybind11")
# Firedrake compiles against these, so they are installed before it is built.
FIREDRAKE_BUILD_NEEDS = ("petsctools", "firedrake-rtree", "libsupermesh", "rtree")
LOG_LINES_ON_FAILURE = 30


@dataclass(frozen=True)
class Stage:
    title: str
    expected: str
    run: Callable[[], None]
    cached: Callable[[], bool] = lambda: False


def cache_folder() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return home.resolve() / "firedrake-netform" / f"petsc-{PETSC_VERSION}-{platform.machine()}"


def firedrake_imports() -> bool:
    probe = subprocess.run([sys.executable, "-c", "import firedrake"], capture_output=True)
    return probe.returncode == 0


def missing_system_packages() -> list[str]:
    """The Debian packages that the build needs and this machine lacks."""
    needed = list(SYSTEM_PACKAGES)
    if not (Path(sysconfig.get_paths()["include"]) / "Python.h").exists():
        needed.append("python3-dev")
    if not shutil.which("dpkg-query"):
        return needed
    query = ["dpkg-query", "--show", "--showformat=${Package} ${db:Status-Status}\n", *needed]
    states = subprocess.run(query, capture_output=True, text=True).stdout.splitlines()
    return [name for name in needed if f"{name} installed" not in states]


def apt_command() -> list[str] | None:
    """How to call apt-get with the right to install, if that is possible without a prompt."""
    if not shutil.which("apt-get"):
        return None
    if os.geteuid() == 0:
        return ["apt-get"]
    if shutil.which("sudo"):
        passwordless = subprocess.run(["sudo", "-n", "true"], capture_output=True).returncode == 0
        return ["sudo", "-n", "apt-get"] if passwordless else None
    return None


class Build:
    """The stages of a build. What is in the cache decides which of them run."""

    def __init__(self, cache: Path) -> None:
        self.cache = cache
        self.petsc = cache / "petsc"
        self.petsc_stamp = cache / "petsc.installed"
        self.wheels = cache / f"wheels-{sys.implementation.cache_tag}"
        self.log = cache / "setup.log"

    def stages(self) -> list[Stage]:
        return [
            Stage(
                "System packages",
                "30 s",
                self.install_system_packages,
                lambda: not missing_system_packages(),
            ),
            Stage("Build tools", "15 s", lambda: self.pip("install", *BUILD_TOOLS)),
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
        environment = {
            **os.environ,
            "PETSC_DIR": str(self.petsc),
            "HDF5_MPI": "ON",
            "OMP_NUM_THREADS": "1",
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
            **variables,
        }
        environment.pop("PETSC_ARCH", None)
        with self.log.open("a") as log:
            print(f"$ {shlex.join(words)}", file=log, flush=True)
            status = subprocess.call(
                words,
                cwd=cwd or self.cache,
                env=environment,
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
        missing, apt = missing_system_packages(), apt_command()
        if apt is None:
            raise SetupError(
                "The build needs system packages, and installing them needs root and apt. Run\n\n"
                f"    sudo apt-get install {' '.join(missing)}\n\n"
                "and then `netform setup` again. On a system without apt, install Firedrake "
                "(https://www.firedrakeproject.org/install.html) and this package beside it."
            )
        self.call(*apt, "update")
        install = ["install", "--yes", "--no-install-recommends", *missing]
        self.call(*apt, *install, DEBIAN_FRONTEND="noninteractive")

    def build_petsc(self) -> None:
        source = self.cache / f"petsc-{PETSC_VERSION}"
        configured = source / "configured"
        archive = self.cache / f"petsc-{PETSC_VERSION}.tar.gz"
        if not configured.exists():
            flags = ["--no-deps", "--no-build-isolation", "--no-binary", ":all:"]
            self.pip("download", *flags, f"petsc=={PETSC_VERSION}", PETSC_DIR="")
            shutil.rmtree(source, ignore_errors=True)
            with tarfile.open(archive) as tar:
                tar.extractall(self.cache)
            configure = [sys.executable, "configure", *self.petsc_options()]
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
        self.pip("install", "--find-links", self.wheels, *FIREDRAKE_BUILD_NEEDS)
        requirement = f"firedrake=={FIREDRAKE_VERSION}"
        self.build_wheel(requirement, CFLAGS="-O2 -g0", CC="mpicc", CXX="mpicxx")

    def install(self) -> None:
        self.install_bindings()
        firedrake = self.wheels.glob(f"firedrake-{FIREDRAKE_VERSION}-*.whl")
        self.pip("install", "--no-compile", "--find-links", self.wheels, *firedrake, "vtk")
        self.call(sys.executable, "-c", "import firedrake; firedrake.UnitSquareMesh(1, 1)")


def setup(say: Callable[[str], None] = print) -> None:
    """Make `import firedrake` work here, building only what the cache lacks."""
    if firedrake_imports():
        say("Firedrake already imports here: nothing to build.")
        return
    build = Build(cache_folder())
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
