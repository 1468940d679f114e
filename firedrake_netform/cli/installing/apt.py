"""Set up with the system's compilers and libraries from apt, and a PETSc built from source."""

from __future__ import annotations

import platform
import shutil
import sys
import tarfile
from pathlib import Path

from . import environment, system
from .stages import PETSC_VERSION, Stage, Stages, cache_root


def cache_folder() -> Path:
    # PETSc links to the system's libraries. Release 0.1 left Debian 12's folder unmarked.
    mark = f"-{system.this_system().name}".removesuffix("-debian-12")
    return cache_root() / f"petsc-{PETSC_VERSION}-{platform.machine()}{mark}"


class Build(Stages):
    def __init__(self, cache: Path) -> None:
        super().__init__(cache, cache / "petsc")
        self.petsc_stamp = cache / "petsc.installed"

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
            *super().stages(),
        ]

    def install_system_packages(self) -> None:
        for command in system.install_commands(system.missing_system_packages()):
            self.call(*command)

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
        jobs = f"MAKE_NP={environment.cores()}"
        self.call("make", jobs, "all", cwd=source, PETSC_DIR=str(source))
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
