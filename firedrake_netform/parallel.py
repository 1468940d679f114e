"""Private: collective helpers. Every rank gets the same value, or the same exception."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from .launcher import require_one_job

T = TypeVar("T")
# Each finite element run imports this module before it does anything.
require_one_job()


def total(comm: MPI.Comm, values: Any) -> float:
    local = float(np.add.reduce(values, None, float))
    return comm.allreduce(local) if comm.size > 1 else local


def largest(comm: MPI.Comm, values: Any) -> float:
    # MPI's own maximum may drop a NaN on some ranks and keep it on others.
    local = np.maximum.reduce(values, None, float, initial=-np.inf)
    return float(np.max(comm.allgather(local)) if comm.size > 1 else local)


def anywhere(comm: MPI.Comm, flags: Any) -> bool:
    local = bool(np.logical_or.reduce(flags, None))
    return bool(comm.allreduce(local, op=MPI.LOR)) if comm.size > 1 else local


def on_root(comm: MPI.Comm, action: Callable[[], T], share: bool = True) -> T:
    """Run `action` on rank 0. All ranks raise its exception, and with `share` get its value."""
    value: Any = None
    failure = None
    if comm.rank == 0:
        try:
            value = action()
        except Exception as error:
            failure = error
    shared_failure = comm.bcast(failure)
    if shared_failure is not None:
        raise failure or shared_failure
    return comm.bcast(value) if share else value
