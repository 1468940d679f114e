"""Private: keeps apart the kernels that are compiled for different processors.

PyOP2 compiles with -march=native, and its cache does not record for which processor. On a cluster
with a shared disk, an older node would load a newer one's kernel and die of an illegal instruction.
"""

from __future__ import annotations

import os
import sys
import zlib
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

CPUINFO = Path("/proc/cpuinfo")
#: The entries in it that tell the instruction set, on x86, Arm, POWER and RISC-V.
ENTRIES = ("vendor_id", "flags", "CPU implementer", "CPU part", "Features", "cpu", "isa")
PREFIX = "processor-"


def folder_name() -> str:
    entries = [os.uname().machine if hasattr(os, "uname") else ""]
    with suppress(OSError), CPUINFO.open() as file:  # only Linux has it
        first = takewhile(str.strip, file)
        entries += [line for line in first if line.partition(":")[0].strip() in ENTRIES]
    return f"{PREFIX}{zlib.crc32(''.join(entries).encode()):08x}"


def keep_kernels_apart() -> None:
    """Move PyOP2's cache into a subfolder, whether or not Firedrake has been imported."""
    loaded = sys.modules.get("pyop2.configuration")
    given = loaded.configuration["cache_dir"] if loaded else os.environ.get("PYOP2_CACHE_DIR")
    cache = Path(given or _firedrakes_default())
    if cache.name.startswith(PREFIX):  # inherited, perhaps from a process on another node
        cache = cache.parent
    os.environ["PYOP2_CACHE_DIR"] = own = str(cache / folder_name())
    if loaded:
        loaded.configuration["cache_dir"] = own
    if firedrake := sys.modules.get("firedrake.parameters"):  # which would restore its own copy
        firedrake.parameters["pyop2_options"]["cache_dir"] = own


def _firedrakes_default() -> Path:
    home = sys.prefix if os.access(sys.prefix, os.W_OK) else os.path.expanduser("~")  # noqa: PTH111
    return Path(os.environ.get("FIREDRAKE_CACHE_DIR") or Path(home, ".cache"), "pyop2")
