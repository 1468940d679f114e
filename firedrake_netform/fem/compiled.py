"""The package's own C loops, compiled and cached by Firedrake's means."""

from __future__ import annotations

import ctypes
from functools import cache
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from pyop2 import compilation, mpi

from ..installed import require_real_doubles

#: The solvers must see infinities and NaN, and differences must be taken where they are written.
#: The compiler's own vectorisation slows down the short loops over sparse rows.
FLAGS = ("-fno-fast-math", "-fno-tree-vectorize")


def prepare(comm: Any) -> None:
    """Call it on all ranks, before any of the loops is compiled."""
    require_real_doubles(fd.PETSc.ScalarType)
    # PyOP2 would split the ranks by node only on a miss in its cache. Nodes with different
    # processors have different caches, and those that miss would wait for the others for ever.
    holder = mpi.temp_internal_comm(comm)
    mpi.compilation_comm(holder.internal_comm, holder)


@cache
def _source_beside(module: str) -> str:
    return Path(module).with_suffix(".c").read_text()


class Library:
    """The C file beside the file `module`, with these `macros`. Making one is collective."""

    def __init__(self, module: str, comm: Any, **macros: object) -> None:
        header = "".join(f"#define {name} {value}\n" for name, value in macros.items())
        self.functions = compilation.load(header + _source_beside(module), "c", FLAGS, comm=comm)

    def __call__(self, name: str, *arguments: np.ndarray | int | None) -> int:
        """Call a function with contiguous arrays, numbers of type long, or None for NULL."""
        words = (each.ctypes.data if isinstance(each, np.ndarray) else each for each in arguments)
        return getattr(self.functions, name)(*map(ctypes.c_void_p, words))
