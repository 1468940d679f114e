"""The distributions on which Firedrake can be built, and their packages."""

from __future__ import annotations

import os
import platform
import shutil
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass

from ...errors import SetupError, unknown
from . import environment

SYSTEM_PACKAGES = (
    "build-essential", "gfortran", "pkg-config", "bison", "flex", "cmake", "ninja-build",
    "zlib1g-dev", "libopenmpi-dev", "openmpi-bin", "libopenblas-dev", "libhwloc-dev",
    "libscalapack-openmpi-dev", "libptscotch-dev", "libmetis-dev", "libsuitesparse-dev",
)  # fmt: skip
#: Names the system whose packages to use, in place of the one that is running.
CHOICE = "NETFORM_SYSTEM"


@dataclass(frozen=True)
class System:
    name: str
    codename: str
    #: Beside `SYSTEM_PACKAGES`.
    packages: tuple[str, ...]


SYSTEMS = (
    System("debian-12", "bookworm", ("libhdf5-openmpi-dev", "libmumps-dev")),
    System("debian-13", "trixie", ("libhdf5-openmpi-dev", "libmumps-dev")),
    # The names in Firedrake's own list for this release.
    System("ubuntu-24.04", "noble", ("libhdf5-mpi-dev", "libmumps-ptscotch-dev")),
)


def _release() -> dict[str, str]:
    try:
        return platform.freedesktop_os_release()
    except OSError:
        return {"PRETTY_NAME": platform.platform(terse=True)}


def this_system(release: dict[str, str] | None = None) -> System:
    """By the entries of /etc/os-release. A derivative, such as Mint, counts as its base."""
    by_name = {system.name: system for system in SYSTEMS}
    if chosen := os.environ.get(CHOICE):
        if chosen not in by_name:
            raise SetupError(str(unknown(CHOICE, chosen, by_name)))
        return by_name[chosen]
    release = release or _release()
    codenames = {release.get(f"{base}_CODENAME") for base in ("VERSION", "UBUNTU", "DEBIAN")}
    name = f"{release.get('ID')}-{release.get('VERSION_ID')}"
    for system in SYSTEMS:
        if system.name == name or system.codename in codenames:
            return system
    message = (
        f"`netform setup` builds on {', '.join(by_name)}, and this is "
        f"{release.get('PRETTY_NAME', name)}. Nothing was installed.\nInstall Firedrake "
        "(https://www.firedrakeproject.org/install.html), and then this package beside it."
    )
    family = f"{release.get('ID')} {release.get('ID_LIKE')}"
    if "ubuntu" in family or "debian" in family:
        nearest = "ubuntu-24.04" if "ubuntu" in family else "debian-13"
        message += f"\nOr try with the packages of a system like it: export {CHOICE}={nearest}"
    raise SetupError(message)


def missing_system_packages() -> list[str]:
    """The packages that the build needs and this machine lacks."""
    needed = [*SYSTEM_PACKAGES, *this_system().packages, *environment.lacking_packages()]
    if not shutil.which("dpkg-query"):
        return needed
    query = ["dpkg-query", "--show", "--showformat=${Package} ${db:Status-Status}\n", *needed]
    states = subprocess.run(query, capture_output=True, text=True).stdout.splitlines()
    return [name for name in needed if f"{name} installed" not in states]


def apt_command() -> list[str] | None:
    """How to call apt-get with the right to install, if that is possible without a prompt."""
    if not shutil.which("apt-get"):
        return None
    # On the command line, since sudo clears the environment.
    apt = ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get"]
    if os.geteuid() == 0:
        return apt
    if shutil.which("sudo"):
        passwordless = subprocess.run(["sudo", "-n", "true"], capture_output=True).returncode == 0
        return ["sudo", "-n", *apt] if passwordless else None
    return None


def install_commands(packages: Iterable[str]) -> list[list[str]]:
    apt, packages = apt_command(), list(packages)
    if apt is None:
        raise SetupError(
            "The build needs system packages, and installing them needs root and apt. Run\n\n"
            f"    sudo apt-get update\n    sudo apt-get install {' '.join(packages)}\n\n"
            "and then try again."
        )
    return [[*apt, "update"], [*apt, "install", "--yes", "--no-install-recommends", *packages]]
