"""What a Python on conda-forge's PETSc runs first, in place of activating its environment.

`netform setup` copies this file into that environment, so it imports nothing of the package.
"""

import os
import sys
import time

MPI_DEFAULTS = {
    # Without a fast network, probing this transport sleeps for a second at each start.
    "OMPI_MCA_btl": "^ofi",
    # The other way to pair network interfaces complains even between ranks on one machine.
    "OMPI_MCA_reachable": "weighted",
}


def prepare(scripts: str, compilers: dict[str, str], open_mpi_release: str) -> None:
    """Kernels are compiled at run time, by the `mpicc` that is first on the PATH."""
    others = os.environ.get("PATH", os.defpath).split(os.pathsep)
    os.environ["PATH"] = os.pathsep.join([scripts, *(each for each in others if each != scripts)])
    os.environ.pop("OPAL_PREFIX", None)  # a cluster's module sets it, for its own Open MPI
    for variable, value in (compilers | MPI_DEFAULTS).items():
        os.environ.setdefault(variable, value)
    if foreign := _foreign_launcher(open_mpi_release):
        import shlex  # only here, since this runs at each start of Python

        launcher, variable = foreign
        _stop(
            f"Error: This was started by the mpiexec of {launcher}, but this Python uses its own "
            f"Open MPI {open_mpi_release}. Start it with {shlex.quote(f'{scripts}/mpiexec')}. "
            f"For separate serial runs, unset {variable}."
        )


def _foreign_launcher(release: str) -> tuple[str, str] | None:
    """Its name, and the variable that shows it. Under it MPI may abort and give no cause."""
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        version = os.environ.get("OMPI_VERSION", "4 or older")
        if version.partition(".")[0] != release:
            return f"Open MPI {version}", "OMPI_COMM_WORLD_SIZE"
    elif "MPI_LOCALNRANKS" in os.environ:
        return "MPICH or a relative of it", "MPI_LOCALNRANKS and PMI_SIZE"
    return None


def _stop(message: str) -> None:
    if os.environ.get("OMPI_COMM_WORLD_RANK", os.environ.get("PMI_RANK", "0")) == "0":
        print(message, file=sys.stderr, flush=True)
    else:
        time.sleep(2)  # the launcher may kill rank 0 as soon as another rank fails
    os._exit(2)  # while Python starts, SystemExit would be reported as a crash
