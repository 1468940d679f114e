"""Set up with Python, the compilers, Open MPI, HDF5 and PETSc from conda-forge, without root."""

from __future__ import annotations

import os
import platform
import shutil
import sys
import sysconfig
from functools import cached_property
from pathlib import Path

from . import environment, startup
from .stages import PETSC_VERSION, Stage, Stages, cache_root, require_plain_path

MANAGERS = ("micromamba", "mamba", "conda")
#: The one that the tests run with.
PYTHON_VERSION = "3.12"
OPEN_MPI_RELEASE = "5"
PACKAGES = (
    f"petsc={PETSC_VERSION}=real*", f"openmpi={OPEN_MPI_RELEASE}", "hdf5=*=mpi_openmpi*",
    "c-compiler", "cxx-compiler", "fortran-compiler", "cmake", "make", "ninja", "patchelf",
    "pkg-config",
)  # fmt: skip
#: A wheel fits each environment that has the same versions of these.
LINKED = ("openmpi", "hdf5", "gcc")
#: These are linked into a virtual environment, for its kernels and its user.
MPI_PROGRAMS = ("mpiexec", "mpirun", "mpicc", "mpicxx", "mpifort")
#: A cluster's modules or an active environment set these, for other compilers and libraries.
FOREIGN_VARIABLES = (
    "CC", "CXX", "FC", "F77", "F90", "CPP", "LD", "CFLAGS", "CXXFLAGS", "FFLAGS", "CPPFLAGS",
    "LDFLAGS", "CPATH", "C_INCLUDE_PATH", "CPLUS_INCLUDE_PATH", "LIBRARY_PATH", "PKG_CONFIG_PATH",
    "CMAKE_ARGS", "CMAKE_PREFIX_PATH", "MPI_HOME", "OPAL_PREFIX", "HDF5_INCLUDEDIR", "HDF5_LIBDIR",
    "PYTHONPATH",
)  # fmt: skip
#: Marks an environment in our cache, once it is whole.
STAMP = ".netform-complete"


def manager() -> str | None:
    """A shell that conda or mamba has initialised may have it as a function, and name its file."""
    named = (os.environ.get(variable) for variable in ("MAMBA_EXE", "CONDA_EXE"))
    found = filter(None, (shutil.which(each) for each in (*MANAGERS, *named) if each))
    return next((str(Path(program).absolute()) for program in found), None)


def is_ours(prefix: str | Path) -> bool:
    return Path(prefix, STAMP).exists()


def obstacle() -> str | None:
    """Why conda-forge's packages cannot go into the environment of this Python."""
    if sys.platform != "linux":
        return "that way needs Linux"
    if is_ours(sys.base_prefix):
        return None
    if not Path(sys.prefix, "conda-meta").is_dir():
        return f"{sys.prefix} is not a conda environment"
    if Path(sys.prefix, "condabin").is_dir():
        return f"{sys.prefix} is conda's base environment, which is left alone"
    return None if manager() else "none of micromamba, mamba and conda is on the PATH"


class CondaBuild(Stages):
    """`prefix` is a conda environment: by default the one in our cache for the `python` version."""

    def __init__(self, prefix: Path | None = None, python: str = environment.VERSION) -> None:
        cache = cache_root() / f"conda-petsc-{PETSC_VERSION}-{platform.machine()}"
        self.prefix, self.python = prefix or cache / f"python{python}", python
        remedy = "Use an environment" if prefix else "Point XDG_CACHE_HOME at a folder"
        require_plain_path(self.prefix, f"{remedy} without one.")
        super().__init__(cache, self.prefix)

    @cached_property
    def wheels(self) -> Path:
        """Read this only once the packages from conda-forge are installed."""
        records = (self.prefix / "conda-meta").glob("*.json")
        versions = dict(record.name.rsplit("-", 2)[:2] for record in records)
        marks = "".join(f"-{name}_{versions.get(name)}" for name in LINKED)
        return Path(f"{super().wheels}{marks}")

    def creation(self) -> Stage:
        title = f"Python {self.python}, compilers, Open MPI and PETSc from conda-forge"
        return Stage(title, "30 s", self.create, lambda: is_ours(self.prefix))

    def stages(self) -> list[Stage]:
        title = f"Compilers, Open MPI and PETSc from conda-forge, into {self.prefix}"
        packages = Stage(title, "30 s", lambda: self.call_manager("install"))
        return [
            *[packages] * (not is_ours(self.prefix)),
            Stage("Build tools", "10 s", self.install_build_tools),
            *super().stages(),
        ]

    def create(self) -> None:
        shutil.rmtree(self.prefix, ignore_errors=True)  # the downloads of an interrupted try stay
        self.call_manager("create")
        (self.prefix / STAMP).touch()

    def call_manager(self, action: str) -> None:
        program = str(manager())
        flags = ["--yes", "--override-channels", "--channel", "conda-forge"]
        flags += ["--no-default-packages"] * (action == "create" and Path(program).name == "conda")
        self.call(
            *[program, action, *flags, "--prefix", str(self.prefix), f"python={self.python}"],
            *PACKAGES,
            cwd=None,
            PATH=os.environ.get("PATH", os.defpath),
            CONDA_REGISTER_ENVS="false",
            CONDA_PKGS_DIRS=str(self.cache / "packages"),
        )

    def compilers(self) -> dict[str, str]:
        """Under these names their banners start with "gcc", by which PyOP2 picks its flags."""
        programs = {"OMPI_CC": "gcc", "OMPI_CXX": "g++", "OMPI_FC": "gfortran"}
        return {variable: str(self.prefix / "bin" / name) for variable, name in programs.items()}

    def variables(self) -> dict[str, str]:
        kept = {k: v for k, v in super().variables().items() if k not in FOREIGN_VARIABLES}
        path = f"{self.prefix / 'bin'}{os.pathsep}{kept.get('PATH', os.defpath)}"
        own = {"PATH": path, "HDF5_DIR": str(self.prefix), "PYTHONNOUSERSITE": "1"}
        return kept | self.compilers() | own

    def install_build_tools(self) -> None:
        self.make_self_contained()
        super().install_build_tools()

    def make_self_contained(self) -> None:
        """Let this Python find its own compilers and MPI without being activated."""
        scripts, packages = (Path(sysconfig.get_path(kind)) for kind in ("scripts", "purelib"))
        for name in MPI_PROGRAMS * (sys.prefix != sys.base_prefix):
            (scripts / name).unlink(missing_ok=True)
            (scripts / name).symlink_to(self.prefix / "bin" / name)
        # A copy, which goes on working when this package is upgraded or removed.
        shutil.copyfile(startup.__file__, packages / "_netform_startup.py")
        arguments = (str(scripts), self.compilers(), OPEN_MPI_RELEASE)
        line = f"import _netform_startup; _netform_startup.prepare{arguments!a}\n"
        (packages / "netform-startup.pth").write_text(line)

    def finish_wheel(self, wheel: Path) -> None:
        """Without absolute search paths, its libraries come from the Python that loads it."""
        if not wheel.stem.endswith(f"-linux_{platform.machine()}"):
            return  # it was not compiled here
        folder, tool = wheel.with_name("unpacked"), (sys.executable, "-m", "wheel")
        relative_only = ("--allowed-rpath-prefixes", "$ORIGIN")
        self.call(*tool, "unpack", "--dest", folder, wheel)
        for library in folder.rglob("*.so"):
            self.call("patchelf", "--force-rpath", "--shrink-rpath", *relative_only, library)
        self.call(*tool, "pack", "--dest-dir", wheel.parent, *folder.iterdir())

    def install_bindings(self) -> None:
        super().install_bindings()
        # Firedrake asks petsc4py where PETSc is, and the wheel names the place of its build.
        settings = Path(sysconfig.get_path("platlib"), "petsc4py/lib/petsc.cfg")
        settings.write_text(f"PETSC_DIR = {self.prefix}\nPETSC_ARCH =\n")
